"""Large text tables: the layout is found from the first lines, and the rest is streamed."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...arrays import Array
from ..cells import decimal_mark, split
from ..delimited import read_table
from ..stored import markup, read_marked_up
from ..text import text_blocks
from ..truncation import check_last_cell
from .columns import LargeTable, from_table, unit_in
from .layout import Layout, check_widths, find_layout, sorted_lines
from .limits import check_rows, check_size, unpacked_size
from .values import is_sexagesimal, numbers

_BLOCK = 1 << 20
_NO_VALUE = ("<NA>", "NA", "N/A", "null", "NULL", "None", "--", '""')


def open_text(path: Path) -> LargeTable:
    """Delimited text or ECSV. Other texts that declare their format are read whole."""
    text = next(text_blocks(path, _BLOCK), "")
    size = unpacked_size(path)
    if (kind := markup(text)) not in (None, "ascii.ecsv"):
        check_size(path, 30 * size)
        return from_table(read_table(path))
    length = round((text.count("\n") + 1) * max(1, size / (len(text.encode()) + 1)))
    check_rows(path, length)
    layout, units = find_layout(path, text)
    if kind:
        declared = read_marked_up(path, "\n".join(text.split("\n")[: layout.skipped + 1]) + "\n")
        if declared and len(declared.names) == len(units):
            units = tuple(map(unit_in, declared.names))
    return LargeTable(layout.head, units, length, lambda columns: _load(layout, columns))


def _load(layout: Layout, columns: Sequence[int]) -> list[Array]:
    path, skipped = layout.head.path, layout.skipped
    samples = [[row[layout.used[i]] for row in layout.sample] for i in columns]
    decimal = decimal_mark(cell for sample in samples for cell in sample)
    angles = {i for i, own in zip(columns, samples, strict=True) if any(map(is_sexagesimal, own))}
    parts: list[list[Array]] = [[] for _ in columns]
    line, tail = skipped + 1, ""
    for text in text_blocks(path, _BLOCK):
        if skipped:
            text, skipped = text.split("\n", skipped)[-1], 0
        block = _parse(layout, columns, angles, text, line, decimal)
        for part, values in zip(parts, block, strict=False):
            part.append(values)
        line += text.count("\n")
        tail = (tail + text)[-(1 << 16) :]
        check_rows(path, line)
        check_size(path, 8.0 * line * (len(columns) + 1))
    lines, content, _ = sorted_lines(tail, layout.separator)
    if content:
        place = f"'{path}', line {line - len(lines) + content[-1] + 1}"
        rows = [lines[n] for n in content[-12:]]
        check_last_cell(place, rows, layout.separator, content[-1] < len(lines) - 1)
    return [np.concatenate(parts.pop(0)) for _ in columns]


def _parse(
    layout: Layout, columns: Sequence[int], angles: set[int], text: str, line: int, decimal: str
) -> list[Array]:
    """The columns in a block of `text` that starts at this `line`. The `angles` stay text."""
    separator, sources = layout.separator, [layout.used[i] for i in columns]
    clean = text.strip() and not any(mark in text for mark in ("#", "%", "!", "//"))
    if clean and not angles and (found := _parse_fast(layout, sources, text, decimal)):
        return found
    lines, content, _ = sorted_lines(text, separator)
    if separator and layout.width > 1:  # pandas writes a row of NaN so, and it must be counted
        empty = separator * (layout.width - 1)
        content = sorted(content + [n for n, row in enumerate(lines) if row == empty])
    if not content:
        return []
    rows, places = [lines[n] for n in content], [line + n for n in content]
    if not angles and (found := _parse_fast(layout, sources, "\n".join(rows), decimal)):
        return found
    cells = [split(row, separator) if '"' in row else row.split(separator) for row in rows]
    path = layout.head.path
    check_widths(path, cells, places, layout.width, separator, layout.used[-1] + 1)
    texts = ([row[source] for row in cells] for source in sources)
    return [
        np.array(own, np.dtypes.StringDType())
        if i in angles
        else numbers(own, decimal, f"'{path}', line", places, layout.head.label(i))
        for i, own in zip(columns, texts, strict=True)
    ]


def _parse_fast(layout: Layout, sources: list[int], text: str, decimal: str) -> list[Array]:
    """The columns by NumPy's parser, or none if a cell or a row is irregular."""
    separator = layout.separator
    if decimal == ",":
        if separator == ",":
            return []
        text = text.replace(".", "?").replace(",", ".")
    # With a field for every cell, a row that has too many or too few is refused.
    record = [(str(i), "f8" if i in sources else "U1") for i in range(layout.width)]
    for fill in (False, True):
        rows = (_with_nan(text, separator) if fill else text).split("\n")
        with suppress(ValueError):
            found = np.loadtxt(rows, record, None, separator, quotechar='"', ndmin=1)
            if len(found) == len(rows) - rows.count(""):  # a stray quote would swallow rows
                return [found[str(i)].copy() for i in sources]
    return []


def _with_nan(text: str, separator: str | None) -> str:
    """The text with nan in its empty cells, and for the commonest marks of no value."""
    for mark in _NO_VALUE:
        text = text.replace(mark, "nan")
    if separator:
        text = f"\n{text}\n"
        # Neighbouring empty cells share a separator, so they take two passes.
        inner = separator, separator
        for before, after in (inner, inner, (separator, "\n"), ("\n", separator)):
            text = text.replace(before + after, f"{before}nan{after}")
    return text
