"""Files in and out. `read_text` and `write_atomically` are public, for other formats."""

from mixopt.io.text import read_text, write_atomically

__all__ = ["read_text", "write_atomically"]
