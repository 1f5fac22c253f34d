"""Files in and out. The names here are public, so that other readers and writers can share them."""

from mixopt.io.cells import parse_label, warn_of_lookalikes
from mixopt.io.text import read_text, write_atomically

__all__ = ["parse_label", "read_text", "warn_of_lookalikes", "write_atomically"]
