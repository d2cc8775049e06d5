"""HEALPix maps, read from a file."""

import logging
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError, check_choice, check_integer
from ..files import PathLike, find_file
from ..machine import require_memory
from ..tables import read_head
from ..tables.large import LargeTable, open_table
from .catalogue_columns import has_positions
from .file_options import Selector, check_selector, file_and_keys, naming
from .frames import parse_frame

log = logging.getLogger("harmfish")

UNSEEN = -1.6375e30
_ORDERINGS = {"ring": "ring", "nested": "nested", "nest": "nested"}
_PIXEL = r"(i|hp|hpx|heal|healpix)?_?pix(el)?s?(_?(id|index))?|hpix"
_CONVERT = "Convert it to a HEALPix map"


@dataclass(frozen=True)
class MapFile:
    """A file of maps and how to read it. None is whatever the user left unsaid."""

    path: Path
    where: str
    column: Selector | None = None
    hdu: Selector | None = None
    ordering: str | None = None
    frame: str | None = None
    nside: int | None = None

    @classmethod
    def parse(
        cls,
        option: Any,
        where: str,
        folders: Iterable[PathLike],
        *,
        must_exist: bool = True,
        more_keys: Iterable[str] = (),
    ) -> "MapFile":
        """Check a file name or a mapping, whose `more_keys` are the caller's. Opens no file."""
        checks: dict[str, Callable[[Any, str], Any]] = {
            "column": check_selector,
            "hdu": check_selector,
            "ordering": _parse_ordering,
            "frame": parse_frame,
            "nside": partial(check_integer, at_least=1),
        }
        path, given = file_and_keys(option, (*checks, *more_keys), where, folders, must_exist)
        stated: dict[str, Any] = {
            key: check(given[key], f"{where}.{key}")
            for key, check in checks.items()
            if given.get(key) is not None
        }
        return cls(path, where, **stated)


@dataclass(frozen=True, eq=False)
class Maps:
    """Maps of the whole sphere.

    Attributes
    ----------
    values
        (maps, pixels) in the file's ordering, with NaN where a pixel is unseen or left out.
    frame, unit
        None if they are not known, or if the maps' units differ.
    name
        What messages call them.
    """

    values: Array
    nside: int
    nested: bool
    frame: str | None
    unit: str | None
    name: str


def _parse_ordering(value: Any, where: str) -> str:
    return check_choice(
        _ORDERINGS.get(str(value).strip().lower(), value), ("ring", "nested"), where
    )


def read_maps(source: MapFile) -> Maps:
    """Read the chosen column of a file, or else all of its maps."""
    with naming(source.where):
        path = find_file(source.path, source.where)
        if re.match(rb"\s*\d+ polygons", read_head(path)):
            raise InputError(f"'{path}' holds mangle polygons. {_CONVERT}.")
        table = open_table(path, source.hdu, first=True)
        _refuse_other_kinds(table, source)
        index, columns = _map_columns(table, source)
        nside = _stated_nside(table, source)
        _check_size(path, len(columns), 12 * nside**2 if nside else table.length)
        arrays = [array.reshape(-1) for array in table.read([*index, *columns])[0]]
        if len({len(array) for array in arrays}) > 1:
            raise InputError(f"the columns of '{path}' differ in size. Choose one with 'column'.")
        if not index and len(arrays) > 1 and np.array_equal(arrays[0], np.arange(len(arrays[0]))):
            index, columns = columns[:1], columns[1:]  # pixel numbers under some other name
        if index and np.isnan(arrays[0]).any():  # a spreadsheet's empty rows
            filled = ~np.isnan(arrays).all(axis=0)
            arrays = [array[filled] for array in arrays]
        if not (nside and index):
            nside = _nside(len(arrays[0]), nside, table, bool(index))
        pixels = _check_pixels(arrays.pop(0), nside, path) if index else slice(None)
        nested = _ordering(table, source) == "nested"
        if nested and nside & (nside - 1):
            raise InputError(f"'{path}' cannot be nested: its nside, {nside}, is no power of 2.")
    dtype = np.result_type(np.float32, *{array.dtype for array in arrays})
    values = np.empty((len(arrays), 12 * nside**2), dtype)
    for row in values:
        row[:] = np.nan
        row[pixels] = arrays.pop(0)
        row[(row > UNSEEN * 1.03) & (row < UNSEEN * 0.97)] = np.nan  # text may round it
        if isinstance(bad := table.keywords.get("BAD_DATA"), Real):
            row[row == bad] = np.nan
    if unseen := sum(np.count_nonzero(np.isnan(row)) for row in values):
        counts = f"{unseen:,} of the {values.size:,}"
        log.info("%s: %s pixels of '%s' have no value.", source.where, counts, path)
    units = {table.units[column].strip() for column in columns}
    unit = units.pop() if len(units) == 1 else ""
    known = unit.lower() not in ("", "unknown")
    return Maps(values, nside, nested, _frame(table, source), unit if known else None, str(path))


def _keyword(table: LargeTable, key: str) -> str:
    value = table.keywords.get(key)
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return "" if value is None else str(value).strip().upper()


def _refuse_other_kinds(table: LargeTable, source: MapFile) -> None:
    head, name = table.head, f"'{source.path}'"
    if _keyword(table, "PIXTYPE") == "HEALSPARSE":
        raise InputError(f"{name} is a healsparse map. {_CONVERT}, with generate_healpix_map.")
    if _keyword(table, "ORDERING") in ("NUNIQ", "RANGE") or head.find("n?uniq"):
        raise InputError(f"{name} is a multi-order map (MOC). {_CONVERT} of one nside.")
    if head.find("xcaps"):
        raise InputError(f"{name} holds mangle polygons. {_CONVERT}.")
    if has_positions(head) and source.column is None and not _stated_nside(table, source):
        raise InputError(f"{name} is a catalogue, with columns of positions, and not a map.")
    axes = sorted(size for size in table.shape if size > 1)
    projected = re.match(r"(RA--|DEC-|.LON|.LAT)", _keyword(table, "CTYPE1"))
    if len(axes) == 2 and (projected or 12 < axes[0] >= axes[1] / 2):
        raise InputError(f"{name} is a flat image of shape {table.shape}. {_CONVERT}.")


def _map_columns(table: LargeTable, source: MapFile) -> tuple[list[int], list[int]]:
    """The column of pixel numbers if there is one, and those of the maps."""
    head = table.head
    # Under a HEALPix header, a lone column is the map, whatever it is called.
    index = [] if len(table.units) == 1 and "NSIDE" in table.keywords else head.find(_PIXEL)[:1]
    listed = source.nside and not head.names and len(table.units) > 1
    if listed or _keyword(table, "INDXSCHM") == "EXPLICIT":
        index = index or [0]
    if not (maps := head.others(index + head.text_columns())):
        raise InputError(f"'{head.path}' lists pixels, but no values for them.")
    if source.column is None:
        return index, maps
    return index, [maps[head.select(maps).index(source.column, f"{source.where}.column")]]


def _stated_nside(table: LargeTable, source: MapFile) -> int | None:
    if not (word := _keyword(table, "NSIDE") or _keyword(table, "HPXNSIDE")):
        return source.nside
    nside = check_integer(word, f"NSIDE in '{source.path}'", at_least=1)
    if source.nside not in (None, nside):
        raise InputError(
            f"'{source.path}' has NSIDE {nside}, and 'nside: {source.nside}' does not resample it."
        )
    return nside


def _check_size(path: Path, maps: int, pixels: int) -> None:
    require_memory(
        8.0 * pixels * (2 * maps + 1),
        f"Reading {maps} map(s) of {pixels:,} pixels from '{path}'",
        "Lower their nside, or choose one with 'column'.",
    )


def _nside(count: int, stated: int | None, table: LargeTable, indexed: bool) -> int:
    """The nside of a full map of `count` pixels."""
    path, nside = table.head.path, math.isqrt(count // 12)
    if stated and count != 12 * stated**2:
        raise InputError(
            f"'{path}' has {count:,} pixels, but an nside of {stated} needs {12 * stated**2:,}. "
            "Is it truncated, or a partial map without its column PIXEL?"
        )
    if not count or count != 12 * nside**2:
        advice = "Is it truncated, a catalogue or a flat image?"
        advice = "A partial map needs its nside: {file: ..., nside: ...}." if indexed else advice
        raise InputError(
            f"'{path}' has {count:,} values to a map, which is not 12 nside^2, so it is no "
            f"HEALPix map. {advice}"
        )
    return nside


def _check_pixels(pixels: Array, nside: int, path: Path) -> IntArray:
    count = 12 * nside**2
    if (wrong := ~((pixels >= 0) & (pixels < count) & (pixels == np.round(pixels)))).any():
        raise InputError(
            f"'{path}' lists pixel {pixels[wrong][0]}, but those of nside {nside} are numbered "
            f"from 0 to {count - 1}."
        )
    pixels = pixels.astype(np.int64)
    listed = np.zeros(count, bool)
    listed[pixels] = True
    if repeats := len(pixels) - np.count_nonzero(listed):
        raise InputError(f"'{path}' lists {repeats:,} pixel(s) more than once.")
    return pixels


def _prefer_option(key: str, option: str | None, header: str | None, source: MapFile) -> str | None:
    if option and header and option != header:
        log.warning(
            "%s: the header of '%s' says %s, but '%s: %s' is used.",
            *(source.where, source.path, header, key, option),
        )
    return option or header


def _ordering(table: LargeTable, source: MapFile) -> str:
    flag = {"TRUE": "nested", "FALSE": "ring"}.get(_keyword(table, "HPXNEST"), "")
    word = _keyword(table, "ORDERING").lower() or flag
    if word and word not in _ORDERINGS and not source.ordering:
        raise InputError(f"'{source.path}' has the unknown ORDERING '{word}'. State 'ordering'.")
    if ordering := _prefer_option("ordering", source.ordering, _ORDERINGS.get(word), source):
        return ordering
    log.warning(
        "%s: '%s' gives no ordering, and is taken as ring. State 'ordering: ring' or 'nested'.",
        *(source.where, source.path),
    )
    return "ring"


def _frame(table: LargeTable, source: MapFile) -> str | None:
    header, word = None, _keyword(table, "COORDSYS")
    try:
        header = parse_frame(word, "COORDSYS")
    except InputError:
        if word not in ("", "UNKNOWN") and not source.frame:
            log.warning(
                "%s: '%s' has the unknown COORDSYS '%s'. State 'frame'.",
                *(source.where, source.path, word),
            )
    return _prefer_option("frame", source.frame, header, source)
