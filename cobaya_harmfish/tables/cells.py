"""The cells of a line of text, and the numbers in them."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError

# The exponent may be Fortran's: 1.0D-03, or 1.0-103 when it has three digits.
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+"
    r"|\d{1,3}(?:,\d{3})+(?:\.\d*)?|\d{1,3}(?:\.\d{3})+(?:,\d+)?))"
    r"(?:[eEdD](?P<power>[+-]?\d+)|(?<=\d)(?P<bare>[+-]\d{3}))?",
    re.ASCII,
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+\.\d*"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+,\d*"),
}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line. A `separator` of None is any white space."""
    cells = line.split(separator)
    if '"' in line:
        line = line if separator else line.replace("\t", " ").strip()
        with suppress(csv.Error):  # a quote that is never closed, in a very long line
            cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    return [cell.strip(" \t'") for cell in cells]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower().lstrip("+-") in ("nan", "inf", "infinity")


def find_separator(sample: list[str]) -> str | None:
    """The separator that leaves the least text outside numbers; the first one if they tie."""
    sample = [line[:2000] for line in sample]
    tabs = {line.count("\t") for line in sample if is_data(split(line, "\t"))}

    def unread(separator: str | None) -> int:
        rows = (split(line, separator) for line in sample)
        return sum(sum(map(str.isdigit, c)) for row in rows for c in row if not is_number(c))

    # An uneven number of tabs is alignment, and an even one may enclose empty cells.
    candidates = [";", "|", *(["\t"] if len(tabs) == 1 else []), ","]
    present = [mark for mark in candidates if any(mark in line for line in sample[-3:])]
    for mark in present:  # nothing else explains these, even if some cells are damaged
        if mark in ";|" and all(mark in line for line in sample[-3:]):
            return mark
    return min([*present, None], key=unread)


def is_data(cells: list[str]) -> bool:
    """Whether a line starts the data. A damaged first row must not pass for a title."""
    cells = [cell for cell in cells if cell]
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers or len(numbers) == len(cells):
        return bool(numbers)
    if is_number(cells[0]):
        return not re.fullmatch(r"(19|20)\d\d", cells[0]) and 3 * len(numbers) >= len(cells)
    # Labelled rows and mistyped numbers, but not a header such as "z 1 2 3" or "Table 2".
    mistyped = bool(re.search(r"\d[.,]|[.,]\d|^\?|^(?i:n/?a)$", cells[0]))
    return 2 * len(numbers) >= len(cells) and (mistyped or not all(map(str.isdigit, numbers)))


def parse_rows(
    path: Path, rows: list[str], lines: IntArray, separator: str | None, header: str
) -> tuple[Array, dict[int, tuple[int, str]], list[int]]:
    """Read cell by cell. Returns the values, the faults, and the columns with a name or data."""
    cells = [split(row, separator) for row in rows]
    filled = [max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in cells]
    width = max(filled)
    for row, line in zip(cells, lines, strict=True):
        if len(row) < width:
            raise InputError(
                f"'{path}', line {line}: {len(row)} cell(s), but line "
                f"{lines[filled.index(width)]} has {width}. Is the file truncated, or a cell "
                "missing or split? Start lines that are not data with '#'."
            )
    named = split(header, separator)
    named = named if len(named) == len(cells[0]) else [""] * width
    present = range(min(len(named), *map(len, cells)))
    used = [i for i in present if named[i] or any(row[i] for row in cells)]
    decimal = decimal_mark(cell for row in cells for cell in row)
    values = np.empty((len(cells), len(used)))
    faults: dict[int, tuple[int, str]] = {}
    for index, source in enumerate(used):
        for number, row in enumerate(cells):
            try:
                values[number, index] = parse_number(row[source], decimal)
            except InputError as error:
                values[number, index] = np.nan
                faults.setdefault(index, (number, str(error)))
    return values, faults, used


def decimal_mark(cells: Iterable[str]) -> str:
    """A comma if any of these cells can only be read with a decimal comma, and else a point."""
    marked = (c for c in cells if "," in c and _NUMBER.fullmatch(c))
    sure = (c for c in marked if not _THOUSANDS.fullmatch(c) and c.count(",") == 1)
    return "," if any(c.rfind(",") > c.rfind(".") for c in sure) else "."


def parse_number(cell: str, decimal: str) -> float:
    """The value of a cell in a table whose decimal mark is `decimal`."""
    other = "," if decimal == "." else "."
    if not is_number(cell):
        raise InputError(f"'{cell}' is not a number" if cell else "the cell is empty")
    if not (match := _NUMBER.fullmatch(cell)):
        return float(cell)
    digits = match["digits"]
    if other in digits and not _GROUPED[decimal].fullmatch(digits):
        raise InputError(
            f"'{cell}' is ambiguous, as '{other}' may mark decimals or thousands. Use one "
            "decimal mark throughout, and no thousands separators"
        )
    if digits.count(decimal) > 1 or (match["bare"] and decimal not in digits):
        raise InputError(f"'{cell}' is not a number")
    power = match["power"] or match["bare"] or 0
    return float(f"{digits.replace(other, '').replace(decimal, '.')}e{power}")
