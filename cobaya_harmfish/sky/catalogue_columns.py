"""Which columns of a catalogue hold the positions, the redshifts and the weights."""

import logging
import re
from dataclasses import dataclass

from ..errors import InputError
from ..tables import Table
from ..tables.names import UNIT, plain_name
from .catalogue_option import CatalogueFile
from .file_options import Selector

log = logging.getLogger("harmfish")

# Patterns for names as `plain_name` leaves them. Of those in a tuple, the first to match wins.
_TAIL = r"(_?(j?2000|icrs))?(_?(deg(rees?)?|rad(ians?)?|h(ou)?rs?))?"
_ANGLES = {
    "equatorial": (
        ("ra", f"(ra|right_?ascension|alpha(?=.)){_TAIL}", "(target|obj)_?ra|ra_(gal|obj)"),
        ("dec", f"(de|dec|decl|declination|delta(?=.)){_TAIL}", "(target|obj)_?dec|dec_(gal|obj)"),
    ),
    "galactic": (
        (f"(g_?long?|gal(actic)?_?l(ong?|ongitude)?|l_?gal|lii){_TAIL}", f"l{_TAIL}"),
        (f"(g_?lat|gal(actic)?_?(b|lat|latitude)|b_?gal|bii){_TAIL}", f"b{_TAIL}"),
    ),
    "ecliptic": ((f"e(cl|cliptic)?_?long?{_TAIL}",), (f"e(cl|cliptic)?_?lat{_TAIL}",)),
    "any": ((f"(long?|longitude){_TAIL}",), (f"(lat|latitude){_TAIL}",)),
}
_Z = ("z|redshift", "(z|redshift)_?(spec|phot|photo|obs|cmb|hel|helio|best)|(spec|photo?)_?z")
_CZ = ("cz(_?(cmb|hel|helio))?(_km_?s)?",)
_WEIGHT = ("weight", "weights|wgt|wt|w")
_ANY_WEIGHT = r".*weight.*|w_?(fkp|sys\w*|comp|tot|cp|noz|zfail)"
SYNTAX = "{file: ..., ra: COLUMN, dec: COLUMN, z: COLUMN, weight: COLUMN}"


@dataclass(frozen=True)
class Columns:
    """Positions in a table, and the frame of its angles. `redshift` is in km/s if `is_cz`."""

    longitude: int
    latitude: int
    redshift: int | None
    is_cz: bool
    weights: tuple[int, ...]
    cuts: tuple[int, ...]
    frame: str

    @property
    def values(self) -> list[int]:
        """Those that make up the catalogue, as against those that only select its rows."""
        redshift = [] if self.redshift is None else [self.redshift]
        return [self.longitude, self.latitude, *redshift, *self.weights]


def under_header(table: Table, source: CatalogueFile) -> Table:
    """The table under its header, where a comment or a title could also be taken for one."""
    if isinstance(source.longitude, str):
        return table.headed_by(re.escape(plain_name(source.longitude)))
    return table.headed_by("|".join(name for names, _ in _ANGLES.values() for name in names))


def has_positions(table: Table) -> bool:
    """Whether a table has columns for right ascension and declination."""
    return all(table.find("|".join(names)) for names in _ANGLES["equatorial"])


def choose_columns(table: Table, source: CatalogueFile) -> Columns:
    """The columns that the option names, and the usual ones for the rest."""
    count = table.values.shape[1]
    stated = (source.longitude, source.latitude, source.z, source.cz, source.weights or None)
    if not table.names and set(stated) == {None} and 2 + source.needs_z <= count <= 3:
        log.warning(
            "%s: '%s' has no header, so its columns are taken for %s. To confirm it, give "
            "their numbers: {file: ..., ra: 0, dec: 1%s}.",
            source.where,
            table.path,
            *(("ra, dec and z", ", z: 2") if count == 3 else ("ra and dec", "")),
        )
        cuts = tuple(_stated(table, cut[0], "select", source) for cut in source.select)
        return Columns(
            0, 1, 2 if count == 3 else None, False, (), cuts, source.frame or "equatorial"
        )
    longitude, latitude = _angles(table, source)
    columns = Columns(
        longitude,
        latitude,
        *_redshift(table, source),
        _weights(table, source),
        tuple(_stated(table, cut[0], "select", source) for cut in source.select),
        _frame(table, source, longitude, latitude),
    )
    if twice := [i for i in columns.values if columns.values.count(i) > 1]:
        raise InputError(f"column {table.label(twice[0])} of '{table.path}' is used twice.")
    return columns


def _listing(table: Table) -> str:
    if not table.names:
        last = table.values.shape[1] - 1
        return f"It has no header: give the columns' numbers, from 0 to {last}, as in {SYNTAX}."
    more = ", ..." * (len(table.names) > 200)
    return f"Its columns are: {', '.join(table.names[:200])}{more}. Name them as in {SYNTAX}."


def _stated(table: Table, selector: Selector, key: str, source: CatalogueFile) -> int:
    if isinstance(selector, str) and not table.find(re.escape(plain_name(selector))):
        selector = UNIT.sub("", selector)  # names between spaces are kept without their units
    try:
        return table.index(selector, f"{source.where}.{key}")
    except InputError as error:
        message = re.sub(r" (Choose from: |It has no header).*", "", str(error))
        raise InputError(f"{message} {_listing(table)}") from None


def _usual(table: Table, patterns: tuple[str, ...], key: str) -> int | None:
    """The column with one of the usual names, which must not have a rival."""
    found = next((found for pattern in patterns if (found := table.find(pattern))), [])
    if len(found) > 1:
        raise InputError(
            f"in '{table.path}', {' and '.join(map(table.label, found))} could each be '{key}'. "
            f"Choose one, as in {{file: ..., {key}: {table.names[found[-1]]}}}."
        )
    return found[0] if found else None


def _angles(table: Table, source: CatalogueFile) -> tuple[int, int]:
    keys, stated = ("ra", "dec"), (source.longitude, source.latitude)
    frames = [source.frame, "any", "equatorial"] if source.frame else list(_ANGLES)[:3]
    missing = keys[stated[0] is not None]
    for frame in frames:
        longitude, latitude = (
            _usual(table, names, key) if given is None else _stated(table, given, key, source)
            for key, given, names in zip(keys, stated, _ANGLES[frame], strict=True)
        )
        if longitude is not None and latitude is not None:
            return longitude, latitude
        if frame == "equatorial" and longitude is not None:
            missing = "dec"
    advice = " If they are not equatorial, add 'frame'." * (source.frame is None)
    raise InputError(f"'{table.path}' has no column '{missing}'. {_listing(table)}{advice}")


def _frame(table: Table, source: CatalogueFile, longitude: int, latitude: int) -> str:
    """The frame that is stated, or else the one that the columns' names tell."""

    def told(column: int, axis: int) -> str | None:
        fits = (f for f, names in _ANGLES.items() if column in table.find("|".join(names[axis])))
        return next(fits, None)

    pair = f"the columns {table.label(longitude)} and {table.label(latitude)} of '{table.path}'"
    if told(longitude, 1) and told(latitude, 0):
        raise InputError(f"{pair} are given as longitude and latitude. Are they swapped?")
    named = {told(longitude, 0), told(latitude, 1)} - {None, "any"}
    if len(named) > 1:
        raise InputError(f"{pair} belong to different frames.")
    frame = source.frame or next(iter(named), None) or "equatorial"
    if named - {frame}:
        log.warning("%s: %s are taken as %s, despite their names.", source.where, pair, frame)
    elif not (source.frame or named) and longitude in table.find(r".*lon.*|sgl"):
        log.warning("%s: %s are taken as equatorial. State 'frame'.", source.where, pair)
    if longitude in table.find(".*1950.*"):
        log.warning("%s: %s are taken as J2000; B1950 is up to 0.7 deg off.", source.where, pair)
    return frame


def _redshift(table: Table, source: CatalogueFile) -> tuple[int | None, bool]:
    if source.cz is not None:
        return _stated(table, source.cz, "cz", source), True
    if source.z is not None:
        return _stated(table, source.z, "z", source), False
    try:
        column = _usual(table, _Z, "z")
        for others, meaning in (("xy", "a Cartesian coordinate"), ("ri", "a magnitude")):
            if column in table.find("z") and all(map(table.find, others)):
                raise InputError(
                    f"'{table.path}' has columns {' and '.join(others)}, so its z may be "
                    f"{meaning}. Name the column of redshifts, as in {{file: ..., z: z}}."
                )
        if column is None and (column := _usual(table, _CZ, "cz")) is not None:
            return column, True
    except InputError:
        if source.needs_z:
            raise
        return None, False
    if column is None and source.needs_z:
        raise InputError(
            f"'{table.path}' has no column 'z'. {_listing(table)} For km/s, write 'cz' for 'z'."
        )
    return column, False


def _weights(table: Table, source: CatalogueFile) -> tuple[int, ...]:
    if source.weights is not None:
        return tuple(_stated(table, column, "weight", source) for column in source.weights)
    column = _usual(table, _WEIGHT, "weight")
    if others := [table.names[i] for i in table.find(_ANY_WEIGHT) if i != column]:
        log.log(
            logging.WARNING if column is None else logging.INFO,
            "%s: the columns %s of '%s' are not used. 'weight' takes a list of columns to "
            "multiply, or none.",
            source.where,
            ", ".join(others),
            table.path,
        )
    return () if column is None else (column,)
