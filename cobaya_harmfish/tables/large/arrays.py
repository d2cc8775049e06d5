"""Large tables in NumPy's formats, HDF5 and Parquet."""

import io
import math
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, suggestion
from ..stored import NPY, reading
from ..text import open_unpacked, read_bytes, read_head
from .columns import LargeTable, named
from .limits import check_size

_NUMPY = "NumPy's format"


def from_array(
    path: Path,
    shape: tuple[int, ...],
    fields: Sequence[str] | None,
    fetch: Callable[[], Any],
    keywords: Mapping[str, Any],
) -> LargeTable:
    """The fields of the array that `fetch` gives, or its vectors along the longer axis."""
    axes = [size for size in shape if size != 1] or [1]
    if len(axes) > 2 or not math.prod(shape):
        raise InputError(f"'{path}' holds an array of shape {shape}, which is no table.")
    count = len(fields) if fields else math.prod(axes) // max(axes)

    def load(columns: Sequence[int]) -> list[Array]:
        array = fetch()
        if fields:
            return [np.array(array[fields[i]]) for i in columns]
        array = array.reshape(axes[0], -1)
        return [np.array(array[i] if len(array) < array.shape[1] else array[:, i]) for i in columns]

    head = named(path, fields or (), count)
    return LargeTable(head, ("",) * count, max(axes), load, keywords, () if fields else shape)


def _source(path: Path) -> Any:
    """The path, or the unpacked content of a compressed file, for a library that must seek."""
    with open_unpacked(path) as stream:
        packed = not isinstance(stream, io.BufferedReader)
    return io.BytesIO(read_bytes(path)) if packed else path


def open_numpy(path: Path) -> LargeTable:
    """A .npy file, or a .npz file with one array or with a vector for each column."""
    source = _source(path)
    with reading(path, _NUMPY):
        if read_head(path).startswith(NPY):
            array = np.load(source, mmap_mode="r" if source is path else None, allow_pickle=False)
            return from_array(path, array.shape, array.dtype.names, lambda: array, {})
        with zipfile.ZipFile(source) as archive:
            headers = {name[:-4]: _npy_header(archive, name) for name in archive.namelist()}
    shapes = {name: shape for name, (shape, _, _) in headers.items() if math.prod(shape) > 1}
    names = list(shapes or headers)

    def fetch(name: str) -> Array:
        shape, _, dtype = headers[name]
        check_size(path, 2 * math.prod(shape) * dtype.itemsize)
        with reading(path, _NUMPY), zipfile.ZipFile(source) as file, file.open(f"{name}.npy") as f:
            return np.lib.format.read_array(f, allow_pickle=False)

    if len(names) == 1:
        shape, _, dtype = headers[names[0]]
        if dtype.names or len(shape) > 1:
            return from_array(path, shape, dtype.names, lambda: fetch(names[0]), {})
    length = max(math.prod(headers[name][0]) for name in names)
    return LargeTable(
        named(path, names), ("",) * len(names), length, lambda c: [fetch(names[i]) for i in c]
    )


def _npy_header(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            return np.lib.format.read_array_header_1_0(file)
        return np.lib.format.read_array_header_2_0(file)


def open_hdf5(path: Path, hdu: int | str | None) -> LargeTable:
    """A compound or plain dataset, or a group with a dataset for each column."""
    source = _source(path)
    with reading(path, "HDF5"):
        import h5py

        with h5py.File(source) as file:
            found: dict[str, Any] = {}
            file.visititems(found.__setitem__)
            sets = {
                f"/{name}": item
                for name, item in found.items()
                if isinstance(item, h5py.Dataset) and item.shape and "__table_column" not in name
            }
            chosen = _hdf5_datasets(path, sets, hdu)
            items = [sets[name] for name in chosen]
            keywords = {
                k.upper(): v for it in (items[0].parent, *items) for k, v in it.attrs.items()
            }
            shape, fields = items[0].shape, items[0].dtype.names
            units = [item.attrs.get("unit", item.attrs.get("units", "")) for item in items]
            length = max(item.size for item in items)

    def fetch(name: str, only: list[str] | None = None) -> Array:
        with reading(path, "HDF5"), h5py.File(source) as file:
            check_size(path, 16 * length * len(only or "1"))
            return file[name].fields(only)[()] if only else file[name][()]

    def load(columns: Sequence[int]) -> list[Array]:
        if not fields:
            return [fetch(chosen[i]) for i in columns]
        rows = fetch(chosen[0], [fields[i] for i in columns])
        return [np.array(rows[fields[i]]) for i in columns]

    if len(chosen) == 1 and len(shape) > 1 and not fields:
        return from_array(path, shape, None, lambda: fetch(chosen[0]), keywords)
    names = fields or [name.rpartition("/")[2] for name in chosen]
    units = [u.decode() if isinstance(u, bytes) else str(u) for u in units]
    units = [""] * len(names) if fields else units
    return LargeTable(named(path, names), tuple(units), length, load, keywords)


def _hdf5_datasets(path: Path, sets: Mapping[str, Any], hdu: int | str | None) -> list[str]:
    """The datasets of the table that `hdu` names, or of the only one."""
    tables: dict[str, list[str]] = {}
    for name, item in sets.items():
        tables.setdefault(name if item.dtype.names else item.parent.name, []).append(name)
    if not tables:
        raise InputError(f"'{path}' holds no table.")
    if hdu is None:
        if len(tables) > 1:
            raise InputError(
                f"'{path}' holds several tables: {', '.join(tables)}. Choose one with 'hdu'."
            )
        return next(iter(tables.values()))
    choices = {name: [name] for name in sets} | tables
    wanted = "/" + str(hdu).strip("/")
    for name in (wanted, *(name for name in choices if name.lower() == wanted.lower())):
        if name in choices:
            return choices[name]
    raise InputError(f"'{path}' has no table '{hdu}'. {suggestion(wanted, tables)}")


def open_parquet(path: Path) -> LargeTable:
    """A Parquet file, whose nulls become NaN."""
    source = _source(path)
    with reading(path, "Parquet"):
        from pyarrow import parquet

        with parquet.ParquetFile(source) as file:
            names, rows = file.schema_arrow.names, file.metadata.num_rows

    def load(columns: Sequence[int]) -> list[Array]:
        with reading(path, "Parquet"), parquet.ParquetFile(source) as file:
            return [np.array(file.read([names[i]]).column(0).to_numpy()) for i in columns]

    return LargeTable(named(path, names), ("",) * len(names), rows, load)
