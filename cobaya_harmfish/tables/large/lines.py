"""Large text tables: the layout is found from the first lines, and the rest is streamed."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cells import decimal_mark, find_separator, is_data, is_number, parse_rows, split
from ..delimited import read_table, sort_lines
from ..headers import headers, in_sequence
from ..names import UNIT
from ..stored import markup, read_marked_up
from ..table import Table, counts_rows
from ..text import text_blocks
from ..truncation import check_last_cell
from .columns import LargeTable, check_size, from_table, numbers, unit_in

_BLOCK = 1 << 20
_SAMPLE = 300
_UNITS = re.compile(r"(?i)deg(ree)?s?|\u00b0|rad(ian)?s?|hours?|hourangle|km ?(/s|s\^?-1)")


@dataclass(frozen=True)
class _Layout:
    """Rows of `width` cells, of which the columns are those `used`, follow `skipped` lines."""

    head: Table
    separator: str | None
    skipped: int
    width: int
    used: list[int]
    sample: list[list[str]]


def open_text(path: Path) -> LargeTable:
    """Delimited text or ECSV. Other texts that declare their format are read whole."""
    text = next(text_blocks(path, _BLOCK), "")
    if (kind := markup(text)) not in (None, "ascii.ecsv"):
        check_size(path, 30 * path.stat().st_size)
        return from_table(read_table(path))
    layout, units = _find_layout(path, text)
    if kind:
        declared = read_marked_up(path, "\n".join(text.split("\n")[: layout.skipped + 1]) + "\n")
        if declared and len(declared.names) == len(units):
            units = tuple(map(unit_in, declared.names))
    length = (text.count("\n") + 1) * max(1, path.stat().st_size // len(text.encode()))
    return LargeTable(layout.head, units, length, lambda columns: _load(layout, columns))


def _sorted_lines(text: str, separator: str | None) -> tuple[list[str], list[int], dict[int, str]]:
    """As `sort_lines`, but a # with further cells after it is part of a cell, as in "HCG #3"."""
    if separator and "#" in text:
        cell = f"[^\\n{separator}#]"
        text = re.sub(f'(?<=[^\\s\\d{separator}]) #(?=[^\\s]{cell}*["{separator}])', " _", text)
    return sort_lines(text)


def _find_layout(path: Path, text: str) -> tuple[_Layout, tuple[str, ...]]:
    """The layout of a file that starts with `text`, and its columns' units."""
    lines, content, _ = sort_lines(text)
    separator = _separator([lines[n] for n in content[:_SAMPLE][-40:]])
    lines, content, notes = _sorted_lines(text, separator)
    content = content[:_SAMPLE]
    cells = [split(lines[n], separator) for n in content]
    if (first := _first_row(cells)) is None:
        raise InputError(f"'{path}' has no rows of numbers.")
    notes |= {n: lines[n].rstrip() for n in content[:first]}
    above = [notes[n] for n in sorted(notes) if n < content[first]]
    body, sample = np.array(content[first:]) + 1, cells[first:]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    _check_widths(path, sample, body.tolist(), width, separator)
    rows = [lines[n] for n in content[first:]]
    values, faults, used = parse_rows(path, rows, body, separator, above[-1] if above else "")
    titles = [lines[n] for n in content[:first]]
    found = headers(above, titles, separator, used, values[:, 0])
    found = tuple(names for names in found if sum(map(_is_unit, names)) < 2)
    head = Table(path, values, found[0] if found else (), tuple(above), body, faults, found[1:])
    if head.names[:1] == ("",) and len(used) > 1 and counts_rows(values[:, 0]):
        head, used = head.select(range(1, len(used))), used[1:]
    layout = _Layout(head, separator, content[first], width, used, sample)
    return layout, _units(layout, above)


def _separator(sample: list[str]) -> str | None:
    """As `find_separator`, which takes spaces in names such as "NGC 253" for separators."""
    if separator := find_separator(sample):
        return separator
    rows = sample[-5:]
    if len({row.count("\t") for row in rows}) == 1:
        words = [cell.split() for row in rows for cell in split(row, "\t")]
        packed = any(len(cell) > 1 and all("." in word for word in cell) for cell in words)
        if "\t" in rows[0] and not packed:
            return "\t"
    glued = (any("," in word and not is_number(word) for word in split(r, None)) for r in rows)
    even = len({len(split(row, ",")) for row in rows}) == 1
    return "," if even and all(glued) and any(map(is_number, split(rows[-1], ","))) else None


def _first_row(cells: list[list[str]]) -> int | None:
    """The first line that is data. Most of a catalogue's cells may be words, or blank."""
    last = [row for row in cells[-20:] if any(map(is_number, row))]
    if not last:
        return None
    width = Counter(map(len, last)).most_common(1)[0][0]
    numeric = {i for row in last if len(row) == width for i in range(width) if is_number(row[i])}
    headed = False
    for n, row in enumerate(cells):
        labels = row if row[0] else row[1:]
        if n == 0 and len(labels) > 1 and len(cells) > 1 and in_sequence(labels, (0,)):
            continue  # what pandas calls unnamed columns
        if is_data(row) or sum("." in cell and is_number(cell) for cell in row) > 1:
            return n
        if len(row) == width:
            filled = [row[i] for i in numeric if row[i].strip("-")]
            count = sum(map(is_number, filled))
            if 2 * count >= len(filled) and (count or headed):
                return n
            headed = headed or len(filled) == len(numeric)
    return None


def _is_unit(cell: str) -> bool:
    return bool(_UNITS.fullmatch(cell.strip("[]() ")))


def _units(layout: _Layout, above: list[str]) -> tuple[str, ...]:
    """Each column's unit, from brackets after its name or from a row of units."""
    units = [""] * len(layout.used)
    for row in (split(line, layout.separator) for line in above[-3:]):
        if len(row) > layout.used[-1] and sum(map(_is_unit, row)) > 1:
            units = [row[i].strip("[]() ") if _is_unit(row[i]) else "" for i in layout.used]
    for i, name in enumerate(layout.head.names):
        # Names that are separated by spaces have lost their brackets.
        after = re.search(rf"(?<!\w){re.escape(name)}({UNIT.pattern})", "\n".join(above[-3:]))
        units[i] = unit_in(name) or (unit_in(after[1]) if name and after else "") or units[i]
    return tuple(units)


def _load(layout: _Layout, columns: Sequence[int]) -> list[Array]:
    path, skipped = layout.head.path, layout.skipped
    sources = [layout.used[i] for i in columns]
    decimal = decimal_mark(row[i] for row in layout.sample for i in sources if i < len(row))
    parts: list[list[Array]] = [[] for _ in columns]
    line, tail = skipped + 1, ""
    for text in text_blocks(path, _BLOCK):
        if skipped:
            text, skipped = text.split("\n", skipped)[-1], 0
        block = _parse(layout, columns, text, line, decimal)
        for part, values in zip(parts, block, strict=False):
            part.append(values)
        line += text.count("\n")
        tail = (tail + text)[-(1 << 16) :]
        check_size(path, 8.0 * line * (len(columns) + 1))
    lines, content, _ = _sorted_lines(tail, layout.separator)
    if content:
        place = f"'{path}', line {line - len(lines) + content[-1] + 1}"
        rows = [lines[n] for n in content[-12:]]
        check_last_cell(place, rows, layout.separator, content[-1] < len(lines) - 1)
    return [np.concatenate(parts.pop(0)) for _ in columns]


def _parse(
    layout: _Layout, columns: Sequence[int], text: str, line: int, decimal: str
) -> list[Array]:
    """The columns in a block of `text` that starts at this `line`."""
    separator, sources = layout.separator, [layout.used[i] for i in columns]
    clean = text.strip() and not any(mark in text for mark in ("#", "%", "!", "//"))
    if clean and (found := _parse_fast(layout, sources, text, decimal)):
        return found
    lines, content, _ = _sorted_lines(text, separator)
    if not content:
        return []
    rows, places = [lines[n] for n in content], [line + n for n in content]
    if not clean and (found := _parse_fast(layout, sources, "\n".join(rows), decimal)):
        return found
    cells = [split(row, separator) if '"' in row else row.split(separator) for row in rows]
    path = layout.head.path
    _check_widths(path, cells, places, layout.width, separator, layout.used[-1] + 1)
    return [
        numbers(
            [r[source] for r in cells], decimal, f"'{path}', line", places, layout.head.label(i)
        )
        for i, source in zip(columns, sources, strict=True)
    ]


def _parse_fast(layout: _Layout, sources: list[int], text: str, decimal: str) -> list[Array]:
    """The columns by NumPy's parser, or none if a cell or a row is irregular."""
    separator = layout.separator
    if decimal == ",":
        if separator == ",":
            return []
        text = text.replace(".", "?").replace(",", ".")
    if separator:
        text = text.replace(2 * separator, f"{separator}nan{separator}")
        text = text.replace(f"{separator}\n", f"{separator}nan\n")
    rows = text.split("\n")
    # With a field for every cell, a row that has too many or too few is refused.
    record = [(str(i), "f8" if i in sources else "U1") for i in range(layout.width)]
    with suppress(ValueError):
        found = np.loadtxt(rows, record, None, separator, quotechar='"', ndmin=1)
        if len(found) == len(rows) - rows.count(""):  # a stray quote would swallow rows
            return [found[str(i)].copy() for i in sources]
    return []


def _check_widths(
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
