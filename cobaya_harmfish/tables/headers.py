"""Where the rows of a text table start, and what the lines above call its columns."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..arrays import Array
from .cells import is_data, is_number, split
from .names import UNIT, plain_name
from .table import counts_rows

log = logging.getLogger("harmfish")

_CORNER = re.compile(r"|table|name|label|tracer|sample|index|id|bin|band|z|redshift|l|ell")
_PROSE = {"vs", "vs.", "versus", "against", "of", "the", "for", "per", "from", "with", "and"}
_DELIMITED = re.compile(r"[,;|\t\"]|  ")
_BARE_UNIT = re.compile(
    r"(?i).*([/^%]|-\d).*|1|deg(rees?)?\d?|rad|sr|arc(min|sec)\d?|[kmg]pc\d?|[mu]?k\d?|[mg]?hz|mag"
)
_NUMBERED = re.compile(r"(?i)\s*(?:col(?:umn)?\.?\s*)?\(?(\d+)\s*[-:=.)\s]\s*([^\W\d][^\s,;]*).*")


def first_row(path: Path, lines: list[str], separator: str | None, remark: str) -> int | None:
    """The position of the first row of data among the lines that are not comments.

    `remark` is the last comment above them, which may be the header.
    """

    def cells(line: int) -> list[str]:
        return split(lines[line], separator)

    def layout(line: int) -> list[bool]:
        return [is_number(cell) for cell in cells(line) if cell]

    first = next((n for n in range(len(lines)) if is_data(cells(n))), None)
    if first is None:
        if len(lines) < 2 or not any(layout(-1)) or (len(lines) > 2 and layout(-1) != layout(-2)):
            return None
        first = len(lines) - 1
    # A labelled row such as "QSO 0 1" looks like a header, until it is seen beside the others.
    while first and not _is_corner(cells(first - 1)[0], cells(first)[0]):
        upper, lower = layout(first - 1), layout(first)
        if upper != lower and (all(lower) or sum(upper) != sum(lower)):
            break
        first -= 1
    below = [cells(n) for n in range(first + 1, min(first + 200, len(lines)))]
    if below and _labels_columns(cells(first), below, len(lines) - first - 1):
        return first + 1
    top = cells(first - 1) if first else []
    if len(top) == len(cells(first)):
        numbers = [cell for cell in top if is_number(cell)]
        odd = 2 * len(numbers) >= len(top) and not _is_corner(top[0], cells(first)[0])
        if odd and not in_sequence(numbers, (0, 1)):
            log.warning("'%s': '%s' is taken for a header, not a row.", path, lines[first - 1])
    elif below and in_sequence(cells(first), (0,)) and len(cells(first)) > 1:
        named = _names(remark, separator, list(range(len(cells(first)))))
        if not any({"z", "redshift"} & set(map(plain_name, names)) for names in named):
            return first + _is_pandas_header(path, lines[first], below, separator)
    return first


def _is_corner(cell: str, below: str) -> bool:
    """Whether the first cell of a line is a word that starts headers, and no row's label."""
    return cell != below and "?" not in cell and bool(_CORNER.fullmatch(plain_name(cell)))


def in_sequence(cells: list[str], starts: tuple[int, ...] | None = None) -> bool:
    """Whether cells are whole numbers in steps of one, written with no decimal point."""
    if not cells or not all(cell.isdecimal() for cell in cells):
        return False
    start = int(cells[0])
    return start in (starts or [start]) and cells == [str(start + i) for i in range(len(cells))]


def _labels_columns(row: list[str], below: list[list[str]], count: int) -> bool:
    """Whether a row holds numbers that label the columns, beside a corner above the index."""
    width = len(below[0])
    if len(row) == width - 1:
        row = ["", *row]
    if len(row) != width or is_number(row[0]) or not all(cells[0] for cells in below):
        return False
    labels = row[1:] if row[-1] else row[1:-1]  # each line may end with a separator
    if len(labels) == count > 1 and labels[: len(below)] == [cells[0] for cells in below]:
        return True  # a matrix, with the same labels on both sides
    starts = None if len(labels) > 2 else (0,)
    return _is_corner(row[0], below[0][0]) and in_sequence(labels, starts)


def _is_pandas_header(path: Path, line: str, below: list[list[str]], separator: str | None) -> bool:
    """Whether a first row 0, 1, ... is the header that pandas gives to unnamed columns."""
    width = len(split(line, separator))
    if any(len(row) != width for row in below):
        return False
    # pandas writes a decimal point in every cell of a column of floats.
    whole = [
        {cell.lstrip("-").isdecimal() for cell in column} for column in zip(*below, strict=True)
    ]
    typed = {False} in whole and {False, True} not in whole
    if width > 3 or (typed and width > 2) or re.fullmatch(r"0([.,]0*)?", below[0][0]):
        return True
    # With spaces, "0 1" above "0.5 1.3" is more likely a function that is 1 at 0.
    header = typed and (separator is not None or not re.fullmatch(r"\d([.,]\d*)?", below[0][1]))
    log.warning(
        "'%s': the first row, '%s', may be data or the header that pandas writes. It is taken "
        "for %s. To settle it, start the file with the names of the columns.",
        path,
        line.strip(),
        "a header" if header else "data",
    )
    return header


def headers(
    above: list[str], titles: list[str], separator: str | None, used: list[int], index: Array
) -> tuple[tuple[str, ...], ...]:
    """The sets of names for the `used` columns in the lines `above` the data, the nearest first.

    `titles` are those lines that are not comments, and `index` is the first column.
    """
    brief = [line for line in above if len(line) < 2000 + 200 * len(used)]
    named = [(line, names) for line in reversed(brief) for names in _names(line, separator, used)]

    def doubtful(line: str, names: tuple[str, ...]) -> bool:
        """Whether a dash may stand for no unit, or be the punctuation of a comment."""
        remark = line not in titles and not _DELIMITED.search(line)
        return any(map(_is_dash, line.split() if remark else names))

    found = [names for _, names in sorted(named, key=lambda pair: doubtful(*pair))]
    listed = [match for line in above if (match := _NUMBERED.fullmatch(line))]
    if len(listed) == len(used) > 1 and in_sequence([match[1] for match in listed], (0, 1)):
        found.insert(0, tuple(match[2] for match in listed))
    # R and pandas may give no cell at all to the index; nor do people to a column of labels.
    line = above[-1] if above else ""
    indexed = titles[-1:] == [line] and line.startswith((" ", '"')) and counts_rows(index)
    if (
        len(used) > 1
        and (indexed or np.isnan(index).all())
        and not any(_names(line, separator, used))
    ):
        shorter = _names(line, separator, list(range(len(used) - 1)))
        found[:0] = [("", *names) for names in shorter if not doubtful(line, names)]
    if found and not found[0][0]:
        return (found[0],)
    # pandas' own numbers say nothing of a column.
    return tuple(names for names in found if not in_sequence(list(names), (0,)))


def _is_dash(word: str) -> bool:
    return "-" in word and not word.strip('-"')


def _names(line: str, separator: str | None, used: list[int]) -> Iterator[tuple[str, ...]]:
    """The names in a line, if it has one for each of the `used` columns."""
    line = re.sub(r"(?i)^\s*(the )?(columns?|cols)( are\b:?|\s*[:=])\s*", "", line)
    words = UNIT.sub("", re.sub(r"[,;|]", " ", line)).split()
    others = [word.strip('"') for word in words if not _is_dash(word)]
    units = [word for word in others if _BARE_UNIT.fullmatch(word)]
    if not others or (len(others) < len(words) and 2 * len(units) > len(others)):
        return  # a row of units: all in brackets, or with a dash for a column that has none
    if _PROSE.intersection(words) and not _DELIMITED.search(line):
        return
    for mark in dict.fromkeys((separator or ",", ",", ";", "\t", None, "|")):
        cells = split(line if mark else UNIT.sub("", line), mark)
        if mark == separator and len(cells) > used[-1] and not any(cells[used[-1] + 1 :]):
            if all(cells[i] for i in used[1:]):
                yield tuple(cells[i] for i in used)
                return
        elif len(cells := [cell for cell in cells if cell]) == len(used):
            yield tuple(cells)
            return
    if len(cells := re.split(r"\s{2,}", line.strip())) == len(used) > 1:
        yield tuple(cells)  # names of several words, aligned with spaces
    elif len(cells := re.findall(r"\S+(?: -+ \S+)*", UNIT.sub("", line))) == len(used):
        yield tuple(cells)  # a difference, such as "lrg - elg"
