"""How large a table may be. It is judged before the file is read."""

import os
from pathlib import Path

from ...errors import InputError
from ...machine import require_memory
from ..text import open_unpacked

MAX_ROWS = 1_000_000_000  # a map of nside 8192 has 0.8e9
_ADVICE = "Save only the rows and columns that are needed."


def check_size(path: Path, size: float) -> None:
    """Refuse to read `size` bytes of a file if they would not fit in memory."""
    require_memory(size, f"Reading '{path}'", _ADVICE)


def check_rows(path: Path, rows: int) -> None:
    """Refuse more than `MAX_ROWS`, or more than fit in memory even as one column."""
    if rows > MAX_ROWS:
        raise InputError(f"'{path}' has about {rows:,} rows, and may have {MAX_ROWS:,}. {_ADVICE}")
    check_size(path, 24.0 * rows)


def unpacked_size(path: Path) -> float:
    """The bytes in a file. If it is compressed, an estimate from how well its start is."""
    with open_unpacked(path) as stream:
        taken = 0
        while taken < 1 << 20 and stream.tell() < 1 << 26 and stream.read(1 << 20):
            taken = os.lseek(stream.fileno(), 0, os.SEEK_CUR)
        return path.stat().st_size * stream.tell() / max(taken, 1)
