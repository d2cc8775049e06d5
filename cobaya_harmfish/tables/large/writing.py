"""Writing long columns in the format that a suffix names."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...arrays import Array

# The package that each format needs.
WRITERS = {
    ".fits": "astropy",
    ".csv": "numpy",
    ".txt": "numpy",
    ".parquet": "pyarrow",
    ".h5": "h5py",
    ".hdf5": "h5py",
}
_BLOCK = 1 << 16


def write_columns(
    path: Path, suffix: str, columns: Mapping[str, Array], units: Mapping[str, str]
) -> None:
    """Write vectors of one length, in full precision. FITS and HDF5 hold their `units` too."""
    if suffix == ".fits":
        from astropy.table import Table

        Table(dict(columns), units=dict(units), copy=False).write(path, format="fits")
    elif suffix == ".parquet":
        import pyarrow
        from pyarrow import parquet

        parquet.write_table(pyarrow.table(dict(columns)), path)
    elif WRITERS[suffix] == "h5py":
        import h5py

        with h5py.File(path, "w", track_order=True) as file:
            for name, values in columns.items():
                file.create_dataset(name, data=values).attrs["unit"] = units.get(name, "")
    else:
        start, separator = ("", ",") if suffix == ".csv" else ("# ", " ")
        row = separator.join(["%r"] * len(columns)) + "\n"
        with path.open("w") as file:
            file.write(start + separator.join(columns) + "\n")
            for first in range(0, max(map(len, columns.values())), _BLOCK):
                block = np.column_stack([v[first : first + _BLOCK] for v in columns.values()])
                file.write(row * len(block) % tuple(block.ravel().tolist()))
