"""The separator, the header and the first row of a large text table, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..cells import find_separator, is_data, is_number, parse_rows, split
from ..delimited import sort_lines
from ..headers import headers, in_sequence
from ..names import UNIT
from ..table import Table, counts_rows
from .columns import named, unit_in
from .values import is_missing, is_sexagesimal

_SAMPLE = 300
_UNITS = re.compile(
    r"(?i)deg(ree)?s?|\u00b0|rad(ian)?s?|hours?|hourangle|[hd]+:m+:s+|km ?(/s|s\^?-1)"
)


@dataclass(frozen=True)
class Layout:
    """Rows of `width` cells, of which the columns are those `used`, follow `skipped` lines."""

    head: Table
    separator: str | None
    skipped: int
    width: int
    used: list[int]
    sample: list[list[str]]


def sorted_lines(text: str, separator: str | None) -> tuple[list[str], list[int], dict[int, str]]:
    """As `sort_lines`, but a # with further cells after it is part of a cell, as in "HCG #3"."""
    if separator and "#" in text:
        cell = f"[^\\n{separator}#]"
        text = re.sub(f'(?<=[^\\s\\d{separator}]) #(?=[^\\s]{cell}*["{separator}])', " _", text)
    return sort_lines(text)


def find_layout(path: Path, text: str) -> tuple[Layout, tuple[str, ...]]:
    """The layout of a file that starts with `text`, and its columns' units."""
    lines, content, _ = sort_lines(text)
    separator = _separator([lines[n] for n in content[:_SAMPLE]])
    lines, content, notes = sorted_lines(text, separator)
    content = content[:_SAMPLE]
    cells = [split(lines[n], separator) for n in content]
    plain = [["0.0" if _is_other_value(cell) else cell for cell in row] for row in cells]
    if (first := _first_row(plain)) is None:
        raise InputError(f"'{path}' has no rows of numbers.")
    notes |= {n: lines[n].rstrip() for n in content[:first]}
    above = [notes[n] for n in sorted(notes) if n < content[first]]
    body, sample = np.array(content[first:]) + 1, cells[first:]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    check_widths(path, sample, body.tolist(), width, separator)
    rows = [lines[n] for n in content[first:]]
    values, _, used = parse_rows(path, rows, body, separator, above[-1] if above else "")
    titles = [lines[n] for n in content[:first]]
    found = headers(above, titles, separator, used, values[:, 0])
    found = tuple(names for names in found if not _are_units(names))
    faults = {
        place: (0, f"'{words[0]}' is not a number")
        for place, i in enumerate(used)
        if (words := [r[i] for r in plain[first:] if not (is_number(r[i]) or is_missing(r[i]))])
    }
    head = Table(path, values, found[0] if found else (), tuple(above), body, faults, found[1:])
    if not found:  # a column that starts empty may fill later, so it keeps its number
        used = list(range(used[-1] + 1))
        head = named(path, (), len(used))
    elif head.names[0] == "" and len(used) > 1 and counts_rows(values[:, 0]):
        head, used = head.select(range(1, len(used))), used[1:]
    layout = Layout(head, separator, content[first], width, used, sample)
    return layout, _units(layout, above)


def _is_other_value(cell: str) -> bool:
    return cell.lower() in ("true", "false") or is_sexagesimal(cell)


def _separator(lines: list[str]) -> str | None:
    """As `find_separator`, which takes spaces in names such as "NGC 253" for separators."""
    commas = [line.strip() for line in lines if "," in line]
    if 0 < len(commas) < len(lines) and all(map(is_number, commas + lines[-1:])):
        return None  # one column, with decimal commas
    if separator := find_separator(lines[-40:]):
        return separator
    rows = lines[-5:]
    if len({row.count("\t") for row in rows}) == 1:
        words = [cell.split() for row in rows for cell in split(row, "\t")]
        packed = any(len(cell) > 1 and all("." in word for word in cell) for cell in words)
        if "\t" in rows[0] and not packed:
            return "\t"
    glued = (any("," in word and not is_number(word) for word in split(r, None)) for r in rows)
    if len({len(split(row, ",")) for row in rows}) != 1 or not all(glued):
        return None
    return "," if any(is_number(c) or is_sexagesimal(c) for c in split(rows[-1], ",")) else None


def _first_row(cells: list[list[str]]) -> int | None:
    """The first line that is data. Most of a catalogue's cells may be words, or blank."""
    last = [row for row in cells[-20:] if any(map(is_number, row))]
    if not last:
        return None
    width = Counter(map(len, last)).most_common(1)[0][0]
    numeric = {i for row in last if len(row) == width for i in range(width) if is_number(row[i])}

    def tally(row: list[str]) -> tuple[int, int]:
        """How many numbers, and how many words, stand where the rows have numbers."""
        filled = [row[i] for i in numeric if not is_missing(row[i])] if len(row) == width else []
        count = sum(map(is_number, filled))
        return count, len(filled) - count

    header = None
    for n, row in enumerate(cells):
        count, words = tally(row)
        worded = words and not count and words >= len(numeric) - (not row[0])
        if worded or (n == 0 and _numbers_columns(row, cells[1:])):
            header = n
        elif count and not words:
            break
    # Whatever stands above the header is a title, and any number below it starts the data.
    headed = header is not None
    for n in range(0 if header is None else header + 1, len(cells)):
        row, (count, words) = cells[n], tally(cells[n])
        if is_data(row) or sum("." in cell and is_number(cell) for cell in row) > 1:
            return n
        likely = (count or not words) if headed else count >= max(words, 1)
        if likely and len(row) == width and not _are_units(row):
            return n
    return None


def _numbers_columns(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row is the 0, 1, ... with which pandas heads unnamed columns."""
    if not (below and in_sequence(row if row[0] else row[1:], (0,))):
        return False
    # It may also be the first pixel of a mask, but pandas writes a point in each of its floats.
    floats = (all("." in cell for cell in column) for column in zip(*below, strict=False))
    return not row[0] or len(row) > 2 or any(floats)


def _is_unit(cell: str) -> bool:
    return bool(_UNITS.fullmatch(cell.strip('[]()" ')))


def _are_units(cells: tuple[str, ...] | list[str]) -> bool:
    return sum(map(_is_unit, cells)) > 1


def _units(layout: Layout, above: list[str]) -> tuple[str, ...]:
    """Each column's unit, from brackets after its name or from a row of units."""
    units = [""] * len(layout.used)
    for row in (split(line, layout.separator) for line in above[-3:]):
        if len(row) > layout.used[-1] and _are_units(row):
            units = [row[i].strip('[]()" ') if _is_unit(row[i]) else "" for i in layout.used]
    for i, name in enumerate(layout.head.names):
        # Names that are separated by spaces have lost their brackets.
        after = re.search(rf"(?<!\w){re.escape(name)}({UNIT.pattern})", "\n".join(above[-3:]))
        units[i] = unit_in(name) or (unit_in(after[1]) if name and after else "") or units[i]
    return tuple(units)


def check_widths(
    path: Path,
    cells: list[list[str]],
    lines: list[int],
    width: int,
    separator: str | None,
    least: int = 1,
) -> None:
    """Refuse a row with fewer cells than the `least`, or with more than `width` that are filled."""
    for row, line in zip(cells, lines, strict=True):
        if len(row) != width and (len(row) < least or "".join(row[width:]).strip()):
            raise InputError(
                f"'{path}', line {line}: {len(row)} cell(s), where most rows have {width}. Is the "
                "file truncated, or a cell missing or split? Start lines that are not data with "
                f"'#'{'' if separator else ', and quote names that have spaces'}."
            )
