"""A table whose columns are known, and are read when they are asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..names import UNIT
from ..table import Table
from .values import is_sexagesimal, numbers, sexagesimal


@dataclass(frozen=True, eq=False)
class LargeTable:
    """The columns of a file.

    Attributes
    ----------
    head
        Finds and names the columns. It need have no rows.
    units
        The unit of each column as the file writes it, or "".
    length
        The number of values in the longest column. For text, an estimate.
    load
        Reads the columns at some positions, as they are stored.
    keywords
        The FITS header, or the HDF5 attributes.
    shape
        That of the one plain array which the columns were cut from, or ().
    """

    head: Table
    units: tuple[str, ...]
    length: int
    load: Callable[[Sequence[int]], list[Array]]
    keywords: Mapping[str, Any] = field(default_factory=dict)
    shape: tuple[int, ...] = ()

    def read(
        self, columns: Sequence[int], angles: Sequence[int] = ()
    ) -> tuple[list[Array], dict[int, str]]:
        """Columns of numbers in native byte order, with NaN where a cell is blank or masked.

        Each keeps its type, and has shape (rows,) unless its cells are vectors. The `angles` may
        be sexagesimal; the unit that `sexagesimal` gives each of those is returned too.
        """
        path, names = self.head.path, self.head.names
        # Astropy may store the mask of a column beside it.
        masks = {i: names.index(m) for i in columns if names and (m := f"{names[i]}.mask") in names}
        wanted = sorted({*columns, *masks.values()})
        found = dict(zip(wanted, self.load(wanted), strict=True))
        if len(lengths := {len(array) for array in found.values()}) > 1:
            raise InputError(
                f"'{path}': the columns {', '.join(map(self.head.label, wanted))} differ in "
                f"length, from {min(lengths):,} to {max(lengths):,}."
            )
        notations = {}
        for i, array in found.items():
            if array.dtype.kind in "fiub":
                found[i] = array.astype(array.dtype.newbyteorder("="), copy=False)
                continue
            cells = [_text(cell) for cell in array.ravel().tolist()]
            place, label = f"'{path}', row", self.head.label(i)
            if i in angles and any(is_sexagesimal(cell.strip(" \t'")) for cell in cells[:1000]):
                values, notations[i] = sexagesimal(cells, place, label)
            else:  # one bad cell makes a whole column text
                values = numbers(cells, ".", place, range(1, len(cells) + 1), label)
            found[i] = values.reshape(array.shape)
        for i, mask in masks.items():
            found[i] = np.where(found[mask], np.nan, found[i])
        return [found[i] for i in columns], notations


def _text(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def named(path: Path, names: Sequence[str], count: int | None = None) -> Table:
    """A table with no rows, and these `names` or else `count` unnamed columns."""
    values = np.empty((0, len(names) if count is None else count))
    return Table(path, values, tuple(names), (), np.empty(0, int), {})


def unit_in(name: str) -> str:
    """The unit in brackets after a column's name, or ""."""
    return match[0].strip(" \t[]()") if (match := UNIT.search(name)) else ""


def from_table(table: Table) -> LargeTable:
    """A table that was read whole."""

    def load(columns: Sequence[int]) -> list[Array]:
        for i in columns:
            row, cause = table.faults.get(i, (0, "''"))
            if cell := cause.removesuffix(" is not a number").lstrip("b").strip("'\""):
                numbers([cell], ".", f"'{table.path}', row", [row + 1], table.label(i))
        return [table.values[:, i].copy() for i in columns]

    units = tuple(map(unit_in, table.names)) or ("",) * table.values.shape[1]
    return LargeTable(table, units, len(table.values), load)
