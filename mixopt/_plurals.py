"""Counts as text. This imports nothing, so that the command can use it as it starts."""


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 state" or "1,000 states"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
