"""The files in which a tracer was observed: catalogues of objects, or maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice, check_flag
from ..sky.catalogue import CatalogueFile
from ..sky.map_files import MapFile
from .profiles import is_list

_MAP_KEYS = ("unit", "order", "pixel_window")


@dataclass(frozen=True)
class MapSource:
    """Files whose maps are a tracer's shells, by redshift or else `by_frequency`.

    `unit` and `pixel_window` are None if the user did not state them.
    """

    files: tuple[MapFile, ...]
    unit: str | None
    by_frequency: bool
    pixel_window: bool | None


def parse_catalogues(
    spec: Mapping, where: str, folders: Sequence[Path]
) -> tuple[CatalogueFile, ...]:
    """One for all the shells of ``z_edges``, or else one for each bin. None is read yet."""
    given, sliced = spec.get("catalogue", []), "z_edges" in spec
    if is_list(given) and len(given) > 1 and sliced:
        raise InputError(f"{where}.catalogue: 'z_edges' slices one catalogue, not a list of them.")
    return tuple(
        CatalogueFile.parse(one, f"{where}.catalogue", folders, needs_z=sliced, must_exist=False)
        for one in (given if is_list(given) else [given])
    )


def parse_maps(option: Any, where: str, folders: Sequence[Path]) -> MapSource | None:
    """A file or a list of them, or a mapping whose ``file`` is either."""
    if option is None:
        return None
    own = dict(option) if isinstance(option, Mapping) else {"file": option}
    names = own.get("file")
    files = tuple(
        MapFile.parse(own | {"file": one}, where, folders, must_exist=False, more_keys=_MAP_KEYS)
        for one in (names if names and is_list(names) else [names])
    )
    order = check_choice(own.get("order", "redshift"), ("redshift", "frequency"), f"{where}.order")
    window = own.get("pixel_window")
    return MapSource(
        files,
        None if own.get("unit") is None else str(own["unit"]),
        order == "frequency",
        None if window is None else check_flag(window, f"{where}.pixel_window"),
    )
