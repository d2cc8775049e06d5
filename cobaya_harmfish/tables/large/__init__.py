"""Tables of millions of rows, of which only the chosen columns are read."""

from .columns import LargeTable
from .formats import open_table
from .values import SEXAGESIMAL
from .writing import WRITERS, write_columns

__all__ = ["SEXAGESIMAL", "WRITERS", "LargeTable", "open_table", "write_columns"]
