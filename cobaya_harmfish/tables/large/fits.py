"""Large FITS tables and images.

Astropy reads the headers. The rows are streamed, since it would hold every column of a
compressed file in memory.
"""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, suggestion
from ..delimited import read_table
from ..stored import reading
from ..text import open_unpacked
from .arrays import from_array
from .columns import LargeTable, from_table, named
from .limits import check_rows, check_size

log = logging.getLogger("harmfish")

_RECORD = 2880
_BLOCK = 1 << 23
_NUMERIC = {"L": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_BITS = {"X": 1, "A": 8, "C": 64, "M": 128, "P": 64, "Q": 128}
_PIXELS = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


class _Part(NamedTuple):
    """An extension that has data, which begin at byte `start`."""

    number: int
    name: str
    header: dict[str, Any]
    shape: tuple[int, ...]
    start: int


def open_fits(path: Path, hdu: int | str | None, first: bool) -> LargeTable:
    """The extension `hdu`, or else the only table, or the `first`. Tables go before images."""
    with reading(path, "FITS"):
        primary, parts = _parts(path)
        if not parts:
            raise InputError(f"'{path}' holds no rows. Is it truncated?")
        if hdu is None:
            chosen = [part for part in parts if "TFIELDS" in part.header] or parts
        else:
            chosen = [p for p in parts if str(hdu).upper() in (str(p.number), p.name.upper())]
        if not chosen:
            names = [part.name for part in parts]
            raise InputError(f"'{path}' has no table '{hdu}'. {suggestion(hdu, names)}")
        if len(chosen) > 1:
            several = ", ".join(f"{part.number} ({part.name})" for part in chosen)
            if not first:
                raise InputError(
                    f"'{path}' holds several tables: {several}. Choose one with 'hdu'."
                )
            log.info("'%s' holds %s. The first is read; 'hdu' chooses another.", path, several)
        part = chosen[0]
        keywords = primary | part.header
        if part.header.get("ZIMAGE") or part.header.get("ZTABLE"):
            raise InputError(f"'{path}' is compressed in tiles. Unpack it with funpack.")
        if part.header.get("XTENSION") == "TABLE":
            return replace(from_table(read_table(path, hdu=part.number)), keywords=keywords)
        if "TFIELDS" in part.header:
            return _table(path, part, keywords)
        table = from_array(path, part.shape, None, lambda: _image(path, part), keywords)
        return replace(table, units=(str(keywords.get("BUNIT") or ""),) * len(table.units))


def _parts(path: Path) -> tuple[dict[str, Any], list[_Part]]:
    """The primary header, and the extensions that have data."""
    from astropy.io import fits

    headers: list[dict[str, Any]] = []
    parts = []
    with open_unpacked(path) as stream:
        while stream.peek(8)[:1] in (b"S", b"X"):  # type: ignore[attr-defined]
            header: dict[str, Any] = {}
            for card in fits.Header.fromfile(stream).cards:
                card.verify("silentfix+ignore")
                header[card.keyword] = None if card.value is fits.card.UNDEFINED else card.value
            shape = tuple(header[f"NAXIS{n}"] for n in range(header["NAXIS"], 0, -1))
            count = (math.prod(shape) if shape else 0) + header.get("PCOUNT", 0)
            size, start = count * abs(header["BITPIX"]) // 8, stream.tell()
            if size > 0:
                name = str(header.get("EXTNAME") or len(headers))
                parts.append(_Part(len(headers), name, header, shape, start))
                if "TFIELDS" in header:  # before seeking, which unpacks all of a compressed file
                    check_rows(path, shape[0])
                else:
                    check_size(path, size)
                stream.seek(start + size - 1)
                if not stream.read(1):
                    raise InputError(
                        f"'{path}' is truncated: it ends before the {size:,} bytes of data that "
                        f"extension {len(headers)} should have."
                    )
                stream.read(-size % _RECORD)
            headers.append(header)
    return headers[0], parts


def _table(path: Path, part: _Part, keywords: dict[str, Any]) -> LargeTable:
    header, (rows, width) = part.header, part.shape
    numbers = range(1, header["TFIELDS"] + 1)
    head = named(path, [str(header.get(f"TTYPE{n}") or "") for n in numbers])
    codes, layout, repeats = [], [], []
    for n in numbers:
        count, code = re.findall(r"(\d*)([A-Z])", header[f"TFORM{n}"].upper())[0]
        repeat = int(count or 1)
        if code in _NUMERIC:
            layout.append((str(n), _NUMERIC[code], () if repeat == 1 else (repeat,)))
            repeats.append(repeat)
        else:
            layout.append((str(n), f"S{math.ceil(repeat * _OTHER_BITS[code] / 8)}", ()))
        codes.append(code)
    record = np.dtype(layout)
    if record.itemsize != width:
        raise InputError(f"'{path}' is damaged: its columns do not add up to its rows' width.")

    def load(columns: Sequence[int]) -> list[Array]:
        for i in columns:
            if codes[i] not in (*_NUMERIC, "A"):
                form = header[f"TFORM{i + 1}"]
                raise InputError(f"'{path}': column {head.label(i)} ({form}) is not plain numbers.")
        check_size(path, rows * sum(record[i].itemsize for i in columns))
        arrays = [np.empty(rows, record[i].newbyteorder("=")) for i in columns]
        step = _BLOCK // width + 1
        with open_unpacked(path) as stream:
            stream.seek(part.start)
            for row in range(0, rows, step):
                block = np.frombuffer(stream.read(min(step, rows - row) * width), record)
                for array, i in zip(arrays, columns, strict=True):
                    array[row : row + step] = block[str(i + 1)]
        for place, i in enumerate(columns):
            stored = arrays[place]
            if codes[i] == "L":  # T, F, or a zero byte for no value
                arrays[place] = np.where(stored, stored == ord("T"), np.float32(np.nan))
            elif codes[i] != "A":
                scaling = (header.get(f"{key}{i + 1}") for key in ("TSCAL", "TZERO", "TNULL"))
                arrays[place] = _physical(stored, *scaling)
        return arrays

    units = tuple(str(header.get(f"TUNIT{n}") or "") for n in numbers)
    return LargeTable(head, units, rows * min(repeats, default=1), load, keywords)


def _image(path: Path, part: _Part) -> Array:
    dtype = np.dtype(_PIXELS[part.header["BITPIX"]])
    check_size(path, 2 * (size := math.prod(part.shape) * dtype.itemsize))
    with open_unpacked(path) as stream:
        stream.seek(part.start)
        stored = np.frombuffer(stream.read(size), dtype).reshape(part.shape)
    return _physical(stored, *map(part.header.get, ("BSCALE", "BZERO", "BLANK")))


def _physical(stored: Array, scale: Any, zero: Any, null: Any) -> Array:
    """zero + scale * stored, with NaN for the integer `null`."""
    values = stored
    if stored.dtype.kind == "i" and scale in (None, 1) and zero == 2 ** (8 * stored.itemsize - 1):
        values = stored.astype(f"u{stored.itemsize}") ^ int(zero)  # unsigned, to the last digit
    elif scale not in (None, 1) or zero:
        values = stored.astype(float) * (1 if scale is None else scale) + float(zero or 0)
    if stored.dtype.kind in "iu" and isinstance(null, int) and (blank := stored == null).any():
        values = np.where(blank, np.nan, values)
    return values
