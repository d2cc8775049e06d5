"""The one reader of users' tables, and its handling of delimited text."""

import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike
from .cells import find_separator, parse_rows
from .headers import first_row, headers
from .stored import read_binary, read_marked_up
from .table import Table, counts_rows
from .text import read_text
from .truncation import check_last_cell, unfinished

_COMMENT = ("#", "%", "!", "//")
_FILLER = ' \t,;|"'
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None}
)
_SHEET_ERROR = re.compile(r"#(?=(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|#+[,;\t]\s*[-\d]))")


def read_table(path: PathLike, *, growing: bool = False, hdu: int | str | None = None) -> Table:
    """Read a table of numbers in any format, which is found from the file's content.

    A `growing` file is still being written, so a last row that may be unfinished is dropped.
    `hdu` chooses among the tables of a FITS file.

    Examples
    --------
    >>> np.savetxt("nz.csv", [[0.65, 832], [0.75, 986]], delimiter=",", header="z,dndz")
    >>> table = read_table("nz.csv")
    >>> table.names, table.column("dndz", where="my option").tolist()
    (('z', 'dndz'), [832.0, 986.0])
    """
    path = Path(path)
    if table := read_binary(path, hdu):
        return table
    text = read_text(path)
    return read_marked_up(path, text) or _read_delimited(path, text, growing)


def sort_lines(text: str) -> tuple[list[str], list[int], dict[int, str]]:
    """The lines in plain characters, the positions of those with content, and the comments."""
    text = _SHEET_ERROR.sub("?", text)  # a spreadsheet's error is not a comment
    lines = (text if text.isascii() else text.translate(_PLAIN)).split("\n")
    starts = [line.lstrip(_FILLER)[:2] for line in lines]
    remarks = [n for n, start in enumerate(starts) if start.startswith(_COMMENT)]
    content = [n for n, start in enumerate(starts) if start and not start.startswith(_COMMENT)]
    if text.count("#") > sum(lines[n].count("#") for n in remarks):
        for n in content:
            lines[n] = re.split(r"\s#", lines[n], maxsplit=1)[0]
    content = [n for n in content if lines[n].strip("-=+:|_` \t")]  # rules under a header
    notes = {n: lines[n].strip(_FILLER).lstrip("#%!/ \t") for n in remarks}
    return lines, content, notes


def _read_delimited(path: Path, text: str, growing: bool) -> Table:
    """Find the separator, the decimal mark and the header."""
    lines, content, notes = sort_lines(text)
    if growing and content and unfinished([lines[n] for n in content[-3:]], text):
        content.pop()
    separator = find_separator([lines[n] for n in content[-40:]])
    remark = notes.get(content[0] - 1, "") if content else ""
    first = first_row(path, [lines[n] for n in content], separator, remark)
    if first is None:
        raise InputError(f"'{path}' has no rows of numbers.")
    body, rows = np.array(content[first:]) + 1, [lines[n] for n in content[first:]]
    notes |= {n: lines[n].rstrip() for n in content[:first]}
    above = [notes[n] for n in sorted(notes) if n < content[first]]
    try:
        values: Array = np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
        faults: dict[int, tuple[int, str]] = {}
        used = list(range(values.shape[1]))
    except ValueError:
        values, faults, used = parse_rows(path, rows, body, separator, above[-1] if above else "")
    if not growing:
        ended = body[-1] < len(lines)
        check_last_cell(f"'{path}', line {body[-1]}", rows, separator, ended)
    titles = [lines[n] for n in content[:first]]
    found = headers(above, titles, separator, used, values[:, 0])
    comments = tuple(notes[n] for n in sorted(notes))
    table = Table(path, values, found[0] if found else (), comments, body, faults, found[1:])
    if table.names[:1] == ("",) and len(used) > 1 and counts_rows(values[:, 0]):
        return table.select(range(1, len(used)))  # the unnamed index that pandas and R write
    return table
