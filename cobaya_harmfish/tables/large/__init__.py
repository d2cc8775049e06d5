"""Tables of millions of rows, of which only the chosen columns are read."""

from .columns import LargeTable
from .formats import open_table
from .writing import WRITERS, write_columns

__all__ = ["WRITERS", "LargeTable", "open_table", "write_columns"]
