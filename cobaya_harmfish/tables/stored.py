"""Tables in the formats that NumPy and astropy read."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from ..machine import require_memory
from .table import Table
from .text import read_bytes, read_head
from .truncation import check_last_cell

FITS, HDF5, NPZ = b"SIMPLE  =", b"\x89HDF", b"PK\x03\x04"
NPY = b"\x93NUMPY"
_MARKUP = {
    "ascii.ecsv": re.compile(r"\s*# %ECSV"),
    "ascii.ipac": re.compile(r"(?:\\.*\n|[ \t]*\n)*(?:\|.*\|[ \t]*\n){1,4}\n*[^|\n]+(?:\n|$)"),
    "ascii.mrt": re.compile(r"(?s).*\nByte-by-byte Description"),
    "votable": re.compile(r"(?s)\s*<.*<VOTABLE|\s*<VOTABLE"),
}


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a file of this `kind` into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Astropy only warns of a file that stops short, and of a choice among tables.
            warnings.filterwarnings("error", "(?s).*(truncated|validating header|multiple tables)")
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"'{path}' is {kind}, which needs another package: {error}") from None
    except Exception as error:  # each library has its own
        raise InputError(
            f"'{path}' is truncated, or is not a table of plain numbers in {kind} ({error})."
        ) from None


def read_binary(path: Path, hdu: int | str | None) -> Table | None:
    """The table in a FITS, HDF5, .npy or .npz file, or None for any other."""
    head = read_head(path)
    if head.startswith(FITS):
        with reading(path, "FITS"):
            return _read_fits(path, hdu)
    if hdu is not None:
        raise InputError(f"'{path}' is not a FITS file, so it has no 'hdu'.")
    if head.startswith(HDF5):
        with reading(path, "HDF5"):
            return _read_hdf5(path)
    if head.startswith(NPY):
        with reading(path, "NumPy's format"):
            return _from_arrays(
                path, {"": np.load(io.BytesIO(read_bytes(path)), allow_pickle=False)}
            )
    if head.startswith(NPZ) and b".npy" in head[:300]:
        with reading(path, "NumPy's format"):
            stream = io.BytesIO(read_bytes(path))
            _check_size(path, sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()))
            stream.seek(0)
            return _from_arrays(path, dict(np.load(stream, allow_pickle=False)))
    return None


def markup(text: str) -> str | None:
    """Astropy's name for the format that a text declares, if it declares one."""
    return next((kind for kind, mark in _MARKUP.items() if mark.match(text, 0, 1 << 14)), None)


def read_marked_up(path: Path, text: str) -> Table | None:
    """The table in a text that declares its own format, such as ECSV or IPAC, or else None."""
    if (kind := markup(text)) is None:
        return None
    from astropy.table import Table as AstropyTable

    lines = text.rstrip("\n").split("\n")
    source: Any = io.BytesIO(read_bytes(path)) if kind == "votable" else lines
    options: dict[str, Any] = {"format": kind} | ({} if kind == "votable" else {"guess": False})
    rows = [line for line in lines if line.strip() and line[0] not in "#|\\"]
    if kind == "ascii.ipac":
        header = next(line for line in lines if line.startswith("|"))
        bars = [i for i, mark in enumerate(header) if mark == "|"]
        if any(row[i : i + 1].strip() for row in rows for i in bars):
            # Astropy would drop the digits that stand under a bar.
            names = [name.strip(" -") for name in header.strip().strip("|").split("|")]
            source, options = rows, options | {"format": "ascii.no_header", "names": names}
    with reading(path, kind.removeprefix("ascii.").upper()):
        table = _from_astropy(path, AstropyTable.read(source, **options))
    if kind != "votable":
        rows, separator = rows[-len(table.values) :], "," if "," in rows[-1] else None
        check_last_cell(f"'{path}', last line", rows, separator, text.endswith("\n"))
    return table


def _check_size(path: Path, size: float) -> None:
    require_memory(4 * size, f"Reading '{path}'", "Save only the arrays that are needed.")


def _read_fits(path: Path, hdu: int | str | None) -> Table:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with fits.open(io.BytesIO(read_bytes(path)), lazy_load_hdus=False) as file:
        filled = {i: part.name or str(i) for i, part in enumerate(file) if part.size}
        chosen = [
            i
            for i, name in filled.items()
            if hdu is None or str(hdu).upper() in (str(i), name.upper())
        ]
        if not filled:
            raise InputError(f"'{path}' holds no table. Is it truncated?")
        if not chosen:
            raise InputError(f"'{path}' has no table '{hdu}'. {suggestion(hdu, filled.values())}")
        if len(chosen) > 1:
            raise InputError(
                f"'{path}' holds several tables: {', '.join(filled[i] for i in chosen)}. Save one "
                "in a file of its own or, for a function of z, choose it with 'hdu'."
            )
        part = file[chosen[0]]
        if part.is_image:
            return _from_arrays(path, {"": part.data})
        return _from_astropy(path, AstropyTable.read(part))


def _read_hdf5(path: Path) -> Table:
    import h5py

    found: dict[str, Any] = {}
    with h5py.File(io.BytesIO(read_bytes(path))) as file:
        file.visititems(found.__setitem__)
        sets = {name: item for name, item in found.items() if isinstance(item, h5py.Dataset)}
        _check_size(path, sum(item.nbytes for item in sets.values()))
        wanted = [name for name in sets if not name.endswith("__table_column_meta__")]
        return _from_arrays(path, {name: np.asarray(sets[name]) for name in wanted})


def _from_astropy(path: Path, table: Any) -> Table:
    arrays = {}
    for name, column in table.columns.items():
        array = np.asarray(column)
        if array.dtype.kind in "fiu" and np.ma.is_masked(column):
            array = np.where(column.mask, np.nan, array)
        unit = str(getattr(column, "unit", None) or "")
        # One row may hold a whole array in each cell.
        arrays[f"{name} [{unit}]" if unit else name] = (
            array[0] if len(array) == 1 and array.ndim > 1 else array
        )
    return _from_arrays(path, arrays)


def _from_arrays(path: Path, arrays: Mapping[str, Array]) -> Table:
    """A column for each vector, and ``name_0``, ``name_1``, ... for a matrix among them."""
    arrays = {name: array for name, array in arrays.items() if array.ndim and array.size}
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).dtype.names:
        arrays = {name: only[name] for name in only.dtype.names}
    rows = {len(array) for array in arrays.values() if array.ndim == 1}
    rows |= {count - 1 for count in rows}  # a vector may hold the edges of the rows
    columns: list[tuple[str, Array]] = []
    for name, array in arrays.items():
        if array.ndim > 2:
            raise InputError(f"'{path}' holds an array of shape {array.shape}, which is no table.")
        if array.ndim == 1:
            columns.append((name, array))
        else:
            across = len(array) not in rows and array.shape[1] in rows
            columns += [(f"{name}_{i}", c) for i, c in enumerate(array if across else array.T)]
    if not columns:
        raise InputError(f"'{path}' has no rows of numbers.")
    lengths = tuple(len(column) for _, column in columns)
    _check_size(path, 2.0 * max(lengths) * len(columns))
    values = np.full((max(lengths), len(columns)), np.nan)
    faults: dict[int, tuple[int, str]] = {}
    for index, (_, column) in enumerate(columns):
        if column.dtype.kind in "fiub":
            values[: len(column), index] = column
            continue
        for row, cell in enumerate(column.tolist()):  # one bad cell makes the column text
            try:
                values[row, index] = float(cell)
            except (TypeError, ValueError):
                faults.setdefault(index, (row, f"{cell!r} is not a number"))
    matrix = len(arrays) == 1 and len(columns) > 1
    unnamed = matrix or all(re.fullmatch(r"|(arr_|col)\d+", name) for name in arrays)
    names = () if unnamed else tuple(name for name, _ in columns)
    return Table(path, values, names, (), np.arange(len(values)) + 1, faults, lengths=lengths)
