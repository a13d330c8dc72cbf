"""Any table as an array of floats with NaN for gaps, and the way back to its own kind."""

from .arrays import Named
from .base import Container, Labels, Names
from .cells import is_gap
from .labelling import by_column, numbers
from .levels import Levels
from .opening import open_table

__all__ = ["Container", "Labels", "Levels", "Named", "Names", "by_column", "is_gap", "numbers", "open_table"]
