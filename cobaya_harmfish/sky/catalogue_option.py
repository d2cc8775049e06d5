"""The option that names a catalogue and says how to read it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice, check_keys, check_number
from ..files import PathLike
from .file_options import Selector, check_selector, file_and_keys
from .frames import parse_frame

_LONGITUDES, _LATITUDES, _REDSHIFTS = ("ra", "lon", "l"), ("dec", "lat", "b"), ("z", "cz")
_COLUMNS = (*_LONGITUDES, *_LATITUDES, *_REDSHIFTS, "weight")
_KEYS = (*_COLUMNS, "columns", "frame", "angle_unit", "redshift_frame", "hdu", "select")
ANGLE_UNITS = {
    spelling: spellings[0]
    for spellings in (
        ("deg", "degs", "degree", "degrees", "\u00b0", "d:m:s", "dd:mm:ss"),
        ("rad", "rads", "radian", "radians"),
        ("hour", "hours", "hourangle", "h", "hr", "hrs", "h:m:s", "hh:mm:ss"),
    )
    for spelling in spellings
}


@dataclass(frozen=True)
class CatalogueFile:
    """A catalogue's file and how to read it. None is whatever the user left unsaid.

    Attributes
    ----------
    where
        The option, for messages.
    longitude, latitude, z, cz
        Columns.
    weights
        The columns whose product is the weight.
    select
        (column, lowest, highest) for each cut.
    """

    path: Path
    where: str
    longitude: Selector | None = None
    latitude: Selector | None = None
    z: Selector | None = None
    cz: Selector | None = None
    weights: tuple[Selector, ...] | None = None
    frame: str | None = None
    angle_unit: str | None = None
    redshift_frame: str | None = None
    hdu: Selector | None = None
    select: tuple[tuple[Selector, float, float], ...] = ()
    needs_z: bool = True

    @classmethod
    def parse(
        cls,
        option: Any,
        where: str,
        folders: Iterable[PathLike],
        *,
        needs_z: bool = True,
        must_exist: bool = True,
    ) -> "CatalogueFile":
        """Check a file name or a mapping. The file is not opened."""
        path, given = file_and_keys(option, _KEYS, where, folders, must_exist)
        nested = check_keys(given.pop("columns", None) or {}, _COLUMNS, f"{where}.columns")
        if twice := sorted(given.keys() & nested.keys()):
            raise InputError(f"{where}: '{twice[0]}' is given both beside and under 'columns'.")
        given |= nested
        weights = _weights(given.pop("weight"), f"{where}.weight") if "weight" in given else None
        given = {key: value for key, value in given.items() if value is not None}
        for group in (_LONGITUDES, _LATITUDES, _REDSHIFTS):
            if len(both := [key for key in group if key in given]) > 1:
                raise InputError(f"{where}: give '{both[0]}' or '{both[1]}', not both.")

        def selector(*keys: str) -> Selector | None:
            return next(
                (check_selector(given[k], f"{where}.{k}") for k in keys if k in given), None
            )

        def word(key: str, known: Mapping[str, str]) -> str | None:
            if key not in given:
                return None
            value = known.get(str(given[key]).lower(), given[key])
            return check_choice(value, dict.fromkeys(known.values()), f"{where}.{key}")

        redshift_frames = {"cmb": "cmb", "heliocentric": "heliocentric", "helio": "heliocentric"}
        return cls(
            path,
            where,
            selector(*_LONGITUDES),
            selector(*_LATITUDES),
            selector("z"),
            selector("cz"),
            weights,
            _frame(given, where),
            word("angle_unit", ANGLE_UNITS),
            word("redshift_frame", redshift_frames),
            selector("hdu"),
            _cuts(given.get("select", {}), f"{where}.select"),
            needs_z,
        )


def _frame(given: Mapping[str, Any], where: str) -> str | None:
    frame = parse_frame(given["frame"], f"{where}.frame") if "frame" in given else None
    if not given.keys() & {"l", "b"}:
        return frame
    if frame not in (None, "galactic") or given.keys() & {"ra", "dec"}:
        raise InputError(
            f"{where}: 'l' and 'b' are galactic, and go together. For another frame, name the "
            "columns with 'lon' and 'lat'."
        )
    return "galactic"


def _weights(value: Any, where: str) -> tuple[Selector, ...]:
    if value is None or value is False or (isinstance(value, str) and value.lower() == "none"):
        return ()
    columns = value if isinstance(value, list | tuple) else [value]
    return tuple(check_selector(column, where) for column in columns)


def _cuts(option: Any, where: str) -> tuple[tuple[Selector, float, float], ...]:
    if not isinstance(option, Mapping):
        raise InputError(f"{where}: expected {{column: [low, high]}}, got {option!r}.")
    cuts = []
    for column, limits in option.items():
        here = f"{where}.{column}"
        if not isinstance(limits, list | tuple) or len(limits) != 2:
            raise InputError(f"{here}: expected [low, high], with null for open, got {limits!r}.")
        low, high = (
            end if limit is None or limit == end else check_number(limit, here)
            for limit, end in zip(limits, (-math.inf, math.inf), strict=True)
        )
        if low > high:
            raise InputError(f"{here}: the lower limit, {low:g}, is above the upper, {high:g}.")
        cuts.append((check_selector(column, where), low, high))
    return tuple(cuts)
