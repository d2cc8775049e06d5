"""A catalogue's angles in radians and its redshifts in the CMB frame, and the usual slips."""

import logging
import re
from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..tables.large import SEXAGESIMAL, LargeTable
from ..tables.names import plain_name
from .catalogue_columns import Columns
from .catalogue_option import ANGLE_UNITS, CatalogueFile
from .frames import rotation, unit_vectors

log = logging.getLogger("harmfish")

LIGHT_SPEED = 299792.458  # km/s
# The Sun's motion from the CMB dipole (Planck 2018 I): km/s, and galactic l and b in degrees.
SUN_SPEED, SUN_L, SUN_B = 369.82, 264.021, 48.253

_DEGREES = {"deg": 1.0, "rad": 180 / np.pi, "hour": 15.0, "arcmin": 1 / 60, "arcsec": 1 / 3600}
_HIGHEST_Z = 15.0


def _declared_unit(table: LargeTable, column: int) -> str | None:
    """The unit of an angle that the file gives, or that ends its name, as in RA_deg."""
    unit = table.units[column].strip('" ').lower()
    name = plain_name(table.head.names[column]) if table.head.names else ""
    suffix = re.sub(r"^(ra|dec?)(?=deg|rad|hour)|.*_", "", name) if len(name) > 4 else ""
    return unit if unit in _DEGREES else ANGLE_UNITS.get(unit) or ANGLE_UNITS.get(suffix)


def _angle_units(
    table: LargeTable, notations: Mapping[int, str], columns: Columns, option: str | None
) -> list[str | None]:
    pair = (columns.longitude, columns.latitude)
    written = {column: unit for column, unit in notations.items() if unit != SEXAGESIMAL}
    declared = [written.get(column) or _declared_unit(table, column) for column in pair]
    if option is None:
        shared = next((unit for unit in declared if unit in ("deg", "rad")), None)
        return [declared[0] or (shared if shared == "rad" else None), declared[1] or shared]
    stated: list[str | None] = [option, "deg" if option == "hour" else option]
    for column, own, given in zip(pair, declared, stated, strict=True):
        if own not in (None, given) or (given == "rad" and column in notations):
            raise InputError(
                f"'angle_unit' is {option}, but '{table.head.path}' gives column "
                f"{table.head.label(column)} in {own or 'sexagesimal form'}. Remove the option, "
                "or mend the file."
            )
    return stated


def polar_angles(
    longitude: Array,
    latitude: Array,
    table: LargeTable,
    notations: Mapping[int, str],
    columns: Columns,
    source: CatalogueFile,
) -> tuple[Array, Array]:
    """The colatitude and the longitude in radians, of columns in the file's units.

    `notations` has the units of those that were sexagesimal.
    """
    units = _angle_units(table, notations, columns, source.angle_unit)
    west, east, south, north = (
        float(f(a)) for a in (longitude, latitude) for f in (np.min, np.max)
    )
    ranges = (
        f"in '{source.path}', column {table.head.label(columns.longitude)} runs from {west:g} to "
        f"{east:g}, and {table.head.label(columns.latitude)} from {south:g} to {north:g}"
    )
    hours = columns.frame == "equatorial" and west >= 0 and east <= 24
    if columns.longitude in notations:
        units[0] = units[0] or ("hour" if hours else "deg")
    # Up to pi, for a colatitude; and with room for rounding to a few decimals.
    radians = max(-west, east) < 6.3 and south > -1.58 and north < 3.15
    if radians and not any(units):
        raise InputError(
            f"{ranges}, which looks like radians. State 'angle_unit: rad', or 'angle_unit: deg' "
            "if the field is that small."
        )
    across, up = (_DEGREES[unit or "deg"] for unit in units)
    if max(-south, north) * up > 90.003 or units[1] == "hour":
        raise InputError(
            f"{ranges}: these are not latitudes, within 90 degrees, if in {units[1] or 'deg'}. Are "
            "ra and dec swapped, or is it a colatitude? Use 'select' to remove marks such as -999."
        )
    if west * across < -360.01 or east * across > (360.01 if units[0] == "hour" else 720):
        raise InputError(
            f"{ranges}: these are not longitudes in {units[0] or 'deg'}. Check 'angle_unit', or "
            "use 'select' to remove marks such as -999."
        )
    if hours and units[0] is None and west < 1 and east > 23:
        raise InputError(
            f"{ranges}, which looks like a right ascension in hours. State 'angle_unit: hour', or "
            "'angle_unit: deg' if the field is that narrow."
        )
    if across == 1 and not source.angle_unit and (radians or hours):
        log.warning(
            "%s: %s. That may be in %s, and is taken in degrees. State 'angle_unit'.",
            *(source.where, ranges, "radians" if radians else "hours"),
        )
    if len(longitude) > 100 and not np.any(longitude[:: len(longitude) // 100] % 1):
        log.warning(
            "%s: %s, in whole numbers. If other columns hold the minutes and seconds, join them, "
            "as in 12:30:45.6.",
            *(source.where, ranges),
        )
    theta = np.multiply(latitude, -np.radians(up), dtype=float)
    theta += np.pi / 2
    return theta.clip(0, np.pi, out=theta), np.multiply(longitude, np.radians(across), dtype=float)


def redshifts(values: Array, table: LargeTable, column: int, is_cz: bool) -> Array:
    """z, from a column of z or of cz in km/s."""
    name = f"column {table.head.label(column)} of '{table.head.path}'"
    unit = re.sub(r"[\s.^*]", "", table.units[column].lower()).replace("s-1", "/s")
    positive = values[values > 0]
    typical = float(np.median(positive[:: len(positive) // 10**5 + 1])) if len(positive) else 0.0
    if not is_cz and (typical > _HIGHEST_Z or unit in ("km/s", "m/s")):
        raise InputError(
            f"{name} has values like {typical:g}{f' {unit}' if unit else ''}, which are not "
            "redshifts. If they are in km/s, name the column with 'cz:' in place of 'z:'. If they "
            "mark missing values, remove them with 'select'."
        )
    if is_cz and 0 < typical < _HIGHEST_Z:
        raise InputError(
            f"{name} has values like {typical:g}, which are not cz in km/s. If they are "
            "redshifts, name the column with 'z:' in place of 'cz:'."
        )
    if is_cz:
        return np.divide(values, LIGHT_SPEED * (1e3 if unit == "m/s" else 1), dtype=float)
    return values.astype(float, copy=False)


def to_cmb_frame(z: Array, theta: Array, phi: Array, frame: str) -> Array:
    """Heliocentric redshifts as seen from rest: 1 + z = (1 + z_cmb) gamma (1 - beta . n)."""
    beta = SUN_SPEED / LIGHT_SPEED
    apex = rotation("galactic", frame) @ unit_vectors(*np.radians([90 - SUN_B, SUN_L]))
    cosine = np.cos(phi - np.arctan2(apex[1], apex[0]))
    cosine *= np.hypot(*apex[:2]) * np.sin(theta)
    cosine += apex[2] * np.cos(theta)
    return (1 + z) * np.sqrt(1 - beta**2) / (1 - beta * cosine) - 1
