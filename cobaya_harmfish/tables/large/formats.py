"""Which reader a large table needs."""

from pathlib import Path

from ...errors import InputError
from ...files import PathLike
from ..stored import FITS, HDF5, NPY, NPZ
from ..text import read_head
from .arrays import open_hdf5, open_numpy, open_parquet
from .columns import LargeTable
from .fits import open_fits
from .limits import check_rows
from .lines import open_text


def open_table(path: PathLike, hdu: int | str | None = None, *, first: bool = False) -> LargeTable:
    """Find the format and the columns of a table, from the file's content.

    `hdu` is a FITS extension, or an HDF5 group or dataset. Without it, a FITS file with several
    tables is refused, unless the `first` will do.
    """
    table = _open(Path(path), hdu, first)
    check_rows(Path(path), table.length)
    return table


def _open(path: Path, hdu: int | str | None, first: bool) -> LargeTable:
    head = read_head(path)
    if head.startswith(FITS):
        return open_fits(path, hdu, first)
    if head.startswith(HDF5):
        return open_hdf5(path, hdu)
    if hdu is not None:
        raise InputError(f"'{path}' is neither FITS nor HDF5, so it has no 'hdu'.")
    if head.startswith(b"PAR1"):
        return open_parquet(path)
    if head.startswith(NPY) or (head.startswith(NPZ) and b".npy" in head[:300]):
        return open_numpy(path)
    return open_text(path)
