"""The values of cells of text: numbers, marks of no value, and sexagesimal angles."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cells import is_number, parse_number

# "?n/a" is a spreadsheet's #N/A, as `sort_lines` leaves it.
_MISSING = {"", "na", "n/a", "?n/a", "<na>", "null", "none", "-", "--", "---", "...", "\\n"}
_SIXTIETHS = r"([0-5]?\d(?:[.,]\d*)?|60(?:[.,]0*)?)"  # rounding leaves some at 60
_SEXAGESIMAL = re.compile(
    rf"([+-]?) ?(\d{{1,3}})([:hd\u00b0 ]) *{_SIXTIETHS}"
    rf"(?:[:m'\u2032 ] *{_SIXTIETHS}[s\"\u2033]?|[m\u2032])?"
)
_MARKS = {"h": "hour", "d": "deg", "\u00b0": "deg"}
SEXAGESIMAL = "sexagesimal"


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_sexagesimal(cell: str) -> bool:
    return bool(_SEXAGESIMAL.fullmatch(cell)) and not is_number(cell)  # 1d3 is Fortran's 1000


def numbers(cells: list[str], decimal: str, place: str, rows: Sequence[int], label: str) -> Array:
    """The values of the cells of a column, with NaN for those that say they have none."""
    other = "," if decimal == "." else "."
    plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
    values = []
    for cell, simple, row in zip(cells, plain, rows, strict=True):
        try:
            if other in cell or "_" in cell:
                raise ValueError
            values.append(float(simple))
        except ValueError:
            cell = cell.strip(" \t'")
            try:
                values.append(_unusual(cell, decimal))
            except InputError as error:
                advice = ". Convert sexagesimal angles to decimal degrees" * is_sexagesimal(cell)
                cause = str(error).replace("'?", "'#")  # a spreadsheet's error, as it was written
                raise InputError(f"{place} {row}, column {label}: {cause}{advice}.") from None
    return np.array(values)


def _unusual(cell: str, decimal: str) -> float:
    if (word := cell.lower()) in _MISSING:
        return math.nan
    return float(word == "true") if word in ("true", "false") else parse_number(cell, decimal)


def sexagesimal(cells: list[str], place: str, label: str) -> tuple[Array, str]:
    """The decimal values of angles such as 12:30:00, 12 30 00 or 12h30m00s, and their unit.

    The unit is "hour" or "deg" if the cells say so, and otherwise `SEXAGESIMAL`.
    """
    values, units = np.full(len(cells), np.nan), set()
    for row, cell in enumerate(cells):
        if match := _SEXAGESIMAL.fullmatch(cell := cell.strip(" \t'").replace(",", ".")):
            sign, whole, mark, minutes, seconds = match.groups("0")
            value = int(whole) + float(minutes) / 60 + float(seconds) / 3600
            values[row] = -value if sign == "-" else value  # -00:30 keeps its sign
            units.add(_MARKS.get(mark, SEXAGESIMAL))
        elif not is_missing(cell) and cell.lower() != "nan":
            raise InputError(
                f"{place} {row + 1}, column {label}: '{cell}' is not a sexagesimal angle, as "
                "others in that column are."
            )
        if len(units) > 1:
            raise InputError(
                f"{place} {row + 1}, column {label}: '{cell}' is not written as the angles above "
                "it are, so it may be in another unit."
            )
    return values, units.pop() if units else SEXAGESIMAL
