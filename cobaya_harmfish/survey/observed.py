"""A survey's sky, and the densities that its catalogues give."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_flag, check_integer, check_keys, check_number
from ..sky.boxes import BOX_KEYS, Boxes
from ..sky.catalogue import Catalogue, CatalogueFile, read_catalogue
from ..sky.footprint import Footprint, ring_maps
from ..sky.map_files import MapFile, read_maps
from ..sky.placing import Placed, place, subset
from ..sky.redshifts import smooth_counts
from .profiles import SQUARE_DEGREES_PER_STERADIAN, is_list
from .windows import Shell, Window

log = logging.getLogger("harmfish")

AREA_KEYS = ("f_sky", "area", "mask", "randoms")
FULL_SKY = 4 * np.pi * SQUARE_DEGREES_PER_STERADIAN
_FEW_OBJECTS = 30


@dataclass(frozen=True, eq=False)
class Census:
    """What a measurement found, with which a survey is laid out without reading its files.

    `counts` holds z and dN/dz by tracer, and `noise` is by field.
    """

    f_sky: float
    counts: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)


# For the names of a survey's parameters, which no catalogue changes.
UNCOUNTED = Census(1.0)


@dataclass(frozen=True, eq=False)
class Sky:
    """A `stated` fraction of the sky, or a `mask`, or `randoms`. Each file is read when needed."""

    stated: float | None = None
    mask: MapFile | Boxes | None = None
    randoms: CatalogueFile | None = None
    completeness: bool | None = None
    bands: int | tuple[int, ...] | None = None
    tables: dict[CatalogueFile, tuple[Array, Array]] = field(default_factory=dict, init=False)
    _placed: dict[CatalogueFile, Placed] = field(default_factory=dict, init=False)
    _members: dict[str, list[Catalogue]] = field(default_factory=dict, init=False)

    @property
    def masked(self) -> bool:
        return bool(self.mask or self.randoms)

    @property
    def f_sky(self) -> float:
        return self.stated or self.footprint.f_sky

    @cached_property
    def footprint(self) -> Footprint:
        if self.randoms:
            randoms = read_catalogue(self.randoms)
            order = np.random.default_rng(0).permutation(len(randoms.weight))
            return Footprint.from_randoms(subset(randoms, order))
        if isinstance(self.mask, Boxes):
            return Footprint.from_weights(self.mask.weights(), self.mask.frame, "survey.mask", True)
        if self.mask is None:
            if self.stated != 1:
                raise InputError(
                    "survey.mask: is missing. Objects and maps need a 'mask' or 'randoms' in place "
                    "of 'f_sky' or 'area', unless they cover the whole sky."
                )
            return Footprint(np.ones(12, np.float32), 1.0, "equatorial", "the whole sky")
        maps = read_maps(self.mask)
        if len(maps.values) > 1:
            raise InputError(
                f"survey.mask: {maps.name} holds {len(maps.values)} maps. Choose one, as "
                "{file: ..., column: 0}."
            )
        if maps.frame is None:
            log.info("survey.mask: %s states no frame, and is taken as equatorial.", maps.name)
        frame = maps.frame or "equatorial"
        return Footprint.from_weights(ring_maps(maps)[0], frame, maps.name, self.completeness)

    def placed(self, source: CatalogueFile) -> Placed:
        """The objects of a catalogue that lie in the footprint, in its frame."""
        if source not in self._placed:
            if self.masked or self.stated == 1:
                footprint = self.footprint
                self._placed[source] = place(read_catalogue(source, footprint.frame), footprint)
            else:
                self._placed[source] = Placed(read_catalogue(source), True)
        return self._placed[source]

    def counts(
        self, source: CatalogueFile, low: float, high: float, margin: float
    ) -> tuple[Array, Array]:
        """z and the smooth dN/dz per square degree, for shells from `low` to `high`.

        The result is also kept in `tables`.
        """
        objects = self.placed(source).objects
        assert objects.z is not None
        if not np.any((objects.z >= low) & (objects.z <= high)):
            raise InputError(
                f"{objects.name}: its redshifts run from {objects.z.min():.4g} to "
                f"{objects.z.max():.4g}, and none lies in the shells, from {low:g} to {high:g}."
            )
        z, counts = smooth_counts(objects.z, objects.weight, low, high, margin)
        self.tables[source] = z, counts / (FULL_SKY * self.f_sky)
        return self.tables[source]

    def members(
        self, tracer: str, sources: Sequence[CatalogueFile], windows: Sequence[Window]
    ) -> list[Catalogue]:
        """The objects in each of the windows of one tracer."""
        if tracer not in self._members:
            parts, where = [self.placed(one).objects for one in sources], f"survey.tracers.{tracer}"
            if isinstance(windows[0], Shell):
                parts = _sliced(parts[0], windows, f"{where}.z_edges")
            elif len(parts) != len(windows):
                raise InputError(
                    f"{where}.catalogue: has {len(parts)} entries for {len(windows)} bins. Give "
                    "one for each, or slice one with 'z_edges'."
                )
            self._members[tracer] = parts
        return self._members[tracer]


def shell_numbers(z: Array, shells: Sequence[Window]) -> Array:
    """For each redshift, the position of its shell among the `shells`, or else their number."""
    low, high = np.array([(one.z_min, one.z_max) for one in shells]).T
    number = np.searchsorted(low, z, side="right") - 1
    inside = (number >= 0) & ((z < high[number]) | (z == high[-1]))
    return np.where(inside, number, len(shells)).astype(np.uint16)


def split(objects: Catalogue, numbers: Array, count: int) -> list[Catalogue]:
    """The objects that have each of the first `count` numbers."""
    ends = np.cumsum(np.bincount(numbers, minlength=count))[:count]
    rows = np.split(np.argsort(numbers, kind="stable"), ends)[:count]
    return [subset(objects, own) for own in rows]


def _sliced(objects: Catalogue, shells: Sequence[Window], where: str) -> list[Catalogue]:
    assert objects.z is not None
    parts = split(objects, shell_numbers(objects.z, shells), len(shells))
    sizes = np.array([len(part.weight) for part in parts])

    def listed(chosen: Array) -> str:
        windows = [shells[i] for i in np.flatnonzero(chosen).tolist()]
        ranges = ", ".join(f"{one.z_min:g}-{one.z_max:g}" for one in windows[:6])
        return ranges + (f" and {len(windows) - 6} more" if len(windows) > 6 else "")

    if not sizes.all():
        raise InputError(
            f"{where}: the shells at z = {listed(sizes == 0)} are empty in {objects.name}, whose "
            f"redshifts run from {objects.z.min():.4g} to {objects.z.max():.4g}. Change the edges."
        )
    if sizes.min() < _FEW_OBJECTS:
        log.warning(
            "%s: the shells at z = %s have under %d objects, too few for a Gaussian likelihood.",
            *(where, listed(sizes < _FEW_OBJECTS), _FEW_OBJECTS),
        )
    log.info(
        "%s: %s objects lie in the %d shells, and %s outside them.",
        *(objects.name, f"{sizes.sum():,}", len(shells), f"{len(objects.z) - sizes.sum():,}"),
    )
    return parts


def sky_fraction(spec: Mapping, fraction_key: str, area_key: str, zero: bool = False) -> float:
    if (fraction_key in spec) == (area_key in spec):
        more = ", or a 'mask'" if area_key == "area" else ""
        raise InputError(
            f"survey: give either '{fraction_key}' or '{area_key}' (square degrees){more}."
        )
    key = fraction_key if fraction_key in spec else area_key
    value = check_number(spec[key], f"survey.{key}")
    whole = 1 if key == fraction_key else round(FULL_SKY)
    if not (0 < value <= whole or (zero and value == 0)):
        raise InputError(
            f"survey.{key}: must be in {'[' if zero else '('}0, {whole}], got {value:g}."
        )
    return value if key == fraction_key else min(1.0, value / FULL_SKY)


def parse_sky(spec: Mapping, folders: Sequence[Path], census: Census | None) -> Sky:
    """The keys of the sky. A `census` stands in for the files, and for any missing key."""
    sky, given = Sky(bands=_bands(spec.get("bands"))), [key for key in AREA_KEYS if key in spec]
    if not {"mask", "randoms"} & spec.keys():
        known = census.f_sky if census and not given else None
        return replace(sky, stated=known or sky_fraction(spec, "f_sky", "area"))
    if len(given) > 1:
        raise InputError(f"survey: give only one of '{given[0]}' and '{given[1]}'.")
    sky = replace(sky, stated=census.f_sky if census else None)
    if "randoms" in spec:
        own = spec["randoms"], "survey.randoms", folders
        return replace(sky, randoms=CatalogueFile.parse(*own, needs_z=False, must_exist=False))
    option = spec["mask"]
    if isinstance(option, Mapping) and "file" not in option:
        check_keys(option, ("file", *BOX_KEYS), "survey.mask")
        return replace(sky, mask=Boxes.parse(option, "survey.mask"))
    mask = MapFile.parse(
        option, "survey.mask", folders, must_exist=False, more_keys=["completeness"]
    )
    if (stated := option.get("completeness") if isinstance(option, Mapping) else None) is not None:
        check_flag(stated, "survey.mask.completeness")
    return replace(sky, mask=mask, completeness=stated)


def _bands(value: Any) -> int | tuple[int, ...] | None:
    if not is_list(value):
        return None if value is None else check_integer(value, "survey.bands", at_least=1)
    edges = tuple(check_integer(edge, "survey.bands") for edge in value)
    if len(edges) < 2 or np.diff(edges).min() <= 0:
        raise InputError(f"survey.bands: expected a width, or increasing edges; got {value!r}.")
    return edges
