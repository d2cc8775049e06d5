"""A catalogue of objects on the sky, read from a file or written to one."""

import importlib.util
import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array, BoolArray
from ..errors import InputError
from ..files import PathLike, atomic_path, check_writable, find_file
from ..machine import require_memory
from ..tables import Table
from ..tables.large import WRITERS, LargeTable, open_table, write_columns
from .catalogue_columns import Columns, choose_columns, under_header
from .catalogue_option import CatalogueFile
from .catalogue_units import polar_angles, redshifts, to_cmb_frame
from .file_options import naming
from .frames import rotate

__all__ = [
    "Catalogue",
    "CatalogueFile",
    "check_catalogue_output",
    "read_catalogue",
    "write_catalogue",
]

log = logging.getLogger("harmfish")


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Objects on the sky.

    Attributes
    ----------
    theta, phi
        (objects,) colatitude and longitude in `frame`, in radians.
    z
        (objects,) redshifts, or None if there are none.
    weight
        (objects,) positive weights.
    name
        What messages call it.
    """

    theta: Array
    phi: Array
    z: Array | None
    weight: Array
    frame: str
    name: str


def read_catalogue(source: CatalogueFile, frame: str | None = None) -> Catalogue:
    """Read a catalogue, with its angles in `frame` or else in the file's. Logs what is dropped."""
    with naming(source.where):
        table = open_table(find_file(source.path, source.where), source.hdu)
        if "NSIDE" in table.keywords and len(table.units) == 1:
            raise InputError(f"'{source.path}' is a HEALPix map, and not a catalogue.")
        head = under_header(table.head, source)
        table = replace(table, head=head)
        columns = choose_columns(head, source)
        used = list(dict.fromkeys([*columns.values, *columns.cuts]))
        require_memory(
            8.0 * table.length * (len(used) + 6),
            f"Reading the {table.length:,} rows of '{source.path}'",
            "Save a part of them, such as a range of redshift.",
        )
        data, notations = _read_columns(table, used, columns)
        kept = _usable_rows(data, head, columns, source)
        rows = slice(None) if kept.all() else kept
        theta, phi = polar_angles(
            data.pop(columns.longitude)[rows],
            data.pop(columns.latitude)[rows],
            table,
            notations,
            columns,
            source,
        )
        z = None
        if columns.redshift is not None:
            z = redshifts(data.pop(columns.redshift)[rows], table, columns.redshift, columns.is_cz)
            if source.redshift_frame == "heliocentric":
                z = to_cmb_frame(z, theta, phi, columns.frame)
            elif not source.redshift_frame and columns.redshift in head.find(".*hel(io.*)?"):
                log.warning(
                    "%s: column %s seems heliocentric, and is used as it is. State "
                    "'redshift_frame: heliocentric' to convert it, or 'redshift_frame: cmb'.",
                    source.where,
                    head.label(columns.redshift),
                )
    weight = np.ones(len(theta))
    for column in columns.weights:
        weight *= data.pop(column)[rows]
    frame = frame or columns.frame
    return Catalogue(*rotate(theta, phi, columns.frame, frame), z, weight, frame, str(source.path))


def _read_columns(
    table: LargeTable, used: list[int], columns: Columns
) -> tuple[dict[int, Array], dict[int, str]]:
    """The `used` columns as vectors, and the units of those that were sexagesimal."""
    arrays, notations = table.read(used, (columns.longitude, columns.latitude))
    # IDL saves a structure of arrays as one row of vectors.
    one_row = len({array.size for array in arrays}) == 1 and len(arrays[0]) == 1
    for column, values in zip(used, arrays, strict=True):
        if values.size != len(values) and not one_row:
            raise InputError(
                f"column {table.head.label(column)} of '{table.head.path}' has "
                f"{values[0].size} numbers in each row, and not one."
            )
    return {i: values.reshape(-1) for i, values in zip(used, arrays, strict=True)}, notations


def _usable_rows(
    data: dict[int, Array], head: Table, columns: Columns, source: CatalogueFile
) -> BoolArray:
    """The rows that are selected, whole, and of some weight. The others are counted in the log."""
    total = len(data[columns.longitude])
    kept = np.ones(total, bool)
    for column, (_, low, high) in zip(columns.cuts, source.select, strict=True):
        kept &= ~((data[column] < low) | (data[column] > high))
    selected = int(kept.sum())
    finite = {column: np.isfinite(values) for column, values in data.items()}
    gaps = ", ".join(head.label(column) for column, good in finite.items() if not good[kept].all())
    kept &= np.logical_and.reduce(list(finite.values()))
    whole = int(kept.sum())
    for column in columns.weights:
        if (negative := kept & (data[column] < 0)).any():
            row = int(negative.argmax())
            raise InputError(
                f"column {head.label(column)} of '{head.path}' has {negative.sum():,} negative "
                f"weight(s), the first in row {row + 1} ({data[column][row]:g}). If they mark bad "
                "rows, remove them with 'select'."
            )
    for column in columns.weights:
        kept &= data[column] > 0
    left = int(kept.sum())
    dropped = {
        "by 'select'": total - selected,
        f"for a NaN, infinite or blank value in {gaps}": selected - whole,
        "for zero weight": whole - left,
    }
    counts = "".join(f", {n:,} dropped {cause}" for cause, n in dropped.items() if n)
    if not left:
        raise InputError(f"no rows of '{head.path}' are left: {total:,} read{counts}.")
    log.log(
        logging.WARNING if selected - whole > 0.01 * selected else logging.INFO,
        "%s: %s",
        source.where,
        f"'{head.path}': {total:,} rows read{counts}, {left:,} kept (columns "
        f"{', '.join(map(head.label, columns.values))}; {columns.frame}).",
    )
    return kept


def check_catalogue_output(path: PathLike, overwrite: bool) -> Path:
    """Refuse a path that `write_catalogue` could not write. Call before long work."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"'{path}': a catalogue's name must end in one of {', '.join(WRITERS)}.")
    if importlib.util.find_spec(WRITERS[suffix]) is None:
        raise InputError(f"Writing '{path}' needs the package {WRITERS[suffix]}.")
    return check_writable(path, overwrite)


def write_catalogue(path: PathLike, catalogue: Catalogue, overwrite: bool) -> None:
    """Write equatorial ra and dec in degrees, z, and weights unless all are 1, by the suffix."""
    suffix = check_catalogue_output(path, overwrite).suffix.lower()
    theta, phi = rotate(catalogue.theta, catalogue.phi, catalogue.frame, "equatorial")
    columns = {"ra": np.degrees(phi, out=phi), "dec": 90 - np.degrees(theta, out=theta)}
    if catalogue.z is not None:
        columns["z"] = catalogue.z
    if np.any(catalogue.weight != 1):
        columns["weight"] = catalogue.weight
    with atomic_path(path, overwrite=overwrite) as temporary:
        write_columns(temporary, suffix, columns, {"ra": "deg", "dec": "deg"})
