"""A survey as a list of fields, each one tracer in one redshift shell."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import Array, BoolArray, IntArray
from ..errors import InputError
from ..sky.catalogue import CatalogueFile
from .free import FREE, Free, bin_of
from .observed import Sky
from .pairs import PairCut
from .profiles import SQUARE_DEGREES_PER_STERADIAN, Background, Profile
from .scales import MAX_MULTIPOLE
from .sources import MapSource
from .windows import Window, sample


class NoiseModel(Protocol):
    """How a kind of tracer is observed."""

    def level(self, window: Window) -> float:
        """White noise in C_l of the contrast."""

    def beam(self, window: Window) -> float:
        """Standard deviation of a Gaussian beam, in radians."""


@dataclass(frozen=True)
class ShotNoise:
    """Poisson noise of discrete objects, or a `stated` value in its place."""

    stated: float | None = None

    def level(self, window: Window) -> float:
        return self.stated or 1 / float(sample(window)[1].sum() * SQUARE_DEGREES_PER_STERADIAN)

    def beam(self, window: Window) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class Tracer:
    """What the fields of one tracer share.

    `ell_max` is only a bound if the user gave none, until the survey is bound. `k_max` is None
    unless it is one number in 1/Mpc. `bias_nodes` are redshifts, or "shells". `lorentzian` is the
    velocity dispersion in km/s of Lorentzian Fingers of God; Gaussian ones are in the windows.
    """

    name: str
    ell_min: int
    ell_max: int
    k_max: float | None = None
    bias_nodes: Array | str | None = None
    foreground_modes: int = 0
    kind: str = "galaxies"
    radial_cut: bool = False
    derives_ell_max: bool = False
    lorentzian: Profile | None = None
    free: Mapping[str, Free] = dataclasses.field(default_factory=dict)
    nonlinear: bool = False
    catalogues: tuple[CatalogueFile, ...] = ()
    maps: MapSource | None = None

    @property
    def lensing(self) -> bool:
        return self.kind in ("shear", "cmb_lensing")


@dataclass(frozen=True, eq=False)
class Field:
    """One map. `profiles` holds ``bias`` and the tracer's other functions of z, by their keys."""

    name: str
    tracer: Tracer
    index: int
    window: Window
    profiles: Mapping[str, Profile]
    noise: NoiseModel

    def parameters(self, key: str) -> tuple[str, ...]:
        """The parameters for a key of ``free``: the tracer's, and that of this field's bin."""
        name, free = f"{FREE[key][0]}_{self.tracer.name}", self.tracer.free.get(key)
        if free and free.each:
            return name, f"{name}_{self.index}"
        if free is None or free.bins is None or (n := bin_of(free.bins, self.window.z_mid)) < 0:
            return (name,)
        return name, f"{name}_bin{n}"


@dataclass(frozen=True)
class Region:
    """A fraction of the sky, and the tracers that cover it."""

    f_sky: float
    tracers: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Survey:
    """Fields, ordered by tracer and then by redshift, and how they are modelled."""

    fields: tuple[Field, ...]
    regions: tuple[Region, ...]
    terms: tuple[str, ...]
    growth_bins: Array | None = None
    nonlinear: bool = False
    bao_damping: float = 0.0
    power_model: Callable[..., Array] | None = None
    distance_bins: Array | None = None
    pair_cuts: tuple[PairCut, ...] = ()
    sky: Sky | None = None

    @property
    def masked(self) -> bool:
        """Whether a mask or randoms take the place of f_sky."""
        return bool(self.sky and self.sky.masked)

    @cached_property
    def tracers(self) -> list[Tracer]:
        return list(dict.fromkeys(field.tracer for field in self.fields))

    @property
    def ell_min(self) -> int:
        return min(tracer.ell_min for tracer in self.tracers)

    @property
    def ell_max(self) -> int:
        return max(tracer.ell_max for tracer in self.tracers)

    @cached_property
    def edges(self) -> Array:
        """(N, 2) the redshifts between which each field was selected."""
        return np.array([(field.window.z_min, field.window.z_max) for field in self.fields])

    @cached_property
    def z_mid(self) -> Array:
        return np.array([field.window.z_mid for field in self.fields])

    @cached_property
    def lensing(self) -> BoolArray:
        """Which fields are shear or convergence."""
        return np.array([field.tracer.lensing for field in self.fields])

    @property
    def radial_cut(self) -> BoolArray:
        """Which fields are cut in three dimensions."""
        return np.array([field.tracer.radial_cut for field in self.fields])

    @cached_property
    def z_signal(self) -> Array:
        """Where each field's signal arises: for lensing, about half way to the sources."""
        return np.where(self.lensing, self.z_mid / (2 + 0.35 * self.z_mid), self.z_mid)

    @property
    def distance_bin(self) -> IntArray:
        """For each field, the distance bin that holds its middle, or -1."""
        if self.distance_bins is None:
            return np.full(len(self.fields), -1)
        return bin_of(self.distance_bins, self.z_mid)

    @cached_property
    def k_max(self) -> Array:
        """For each field of a bound survey, in 1/Mpc. It is infinite where there is no cut."""
        cuts = [field.profiles.get("k_max") for field in self.fields]
        return np.array(
            [cut(z) if cut else np.inf for cut, z in zip(cuts, self.z_mid, strict=True)]
        )

    @property
    def beam_multipoles(self) -> Array:
        """For each field, 4.5 / beam: beyond it, the beam has removed all but 2e-9 of the power."""
        return 4.5 / np.maximum([field.noise.beam(field.window) for field in self.fields], 1e-30)

    def fields_of(self, *tracers: str) -> IntArray:
        """Positions of the fields of the named tracers."""
        return np.flatnonzero([field.tracer.name in tracers for field in self.fields])

    def named(self, name: str) -> BoolArray:
        """Which fields have this name, or belong to the tracer that has it."""
        return np.array([name in (field.name, field.tracer.name) for field in self.fields])

    def pairs_in_use(self, ell: Array | float, i: IntArray, j: IntArray) -> BoolArray:
        """Whether the `pair_cuts` keep the spectra of fields i and j. The three broadcast."""
        kept = np.ones(np.broadcast(ell, i, j).shape, dtype=bool)
        for cut in self.pair_cuts:
            first, second = map(self.named, cut.names)
            meant = (first[i] & second[j]) | (first[j] & second[i])
            kept &= (
                ~meant
                | ((i == j) & cut.spares_autos)
                | ((cut.span[0] <= ell) & (ell <= cut.span[1]))
            )
        return kept

    def bind(self, fiducial: Background) -> "Survey":
        """Convert whatever was given in comoving units or as b0/D(z)."""
        fields = [
            replace(
                field,
                window=field.window.bind(fiducial),
                profiles={key: value.bind(fiducial) for key, value in field.profiles.items()},
            )
            for field in self.fields
        ]
        bound = replace(self, fields=tuple(fields))
        if not any(tracer.derives_ell_max for tracer in self.tracers):
            return bound
        tops, tracers = bound.cut_multipoles(fiducial), {}
        for tracer in (tracer for tracer in self.tracers if tracer.derives_ell_max):
            top = max(int(tops[self.fields_of(tracer.name)].max()), tracer.ell_min)
            if top > MAX_MULTIPOLE:
                raise InputError(
                    f"survey.k_max (for {tracer.name}): reaches l = {top:,}, above the limit of "
                    f"{MAX_MULTIPOLE:,}. Lower it, or give 'ell_max'."
                )
            tracers[tracer] = replace(tracer, ell_max=top)
        fields = [replace(one, tracer=tracers.get(one.tracer, one.tracer)) for one in fields]
        return replace(self, fields=tuple(fields))

    def cut_multipoles(self, fiducial: Background, radial: bool = True) -> Array:
        """The l at which `k_max` ends each field, or would without any cut that is `radial`."""
        k_max = self.k_max
        last = k_max * fiducial.distance(self.z_mid)
        for tracer in (tracer for tracer in self.tracers if radial and tracer.radial_cut):
            own = self.fields_of(tracer.name)
            far = k_max[own] * fiducial.distance(self.edges[own, 1])
            # A radial mode fades over about l^(1/3) inside the distance at which it turns.
            last[own] = np.minimum(far + 2 * np.cbrt(far), far.max())
        return last

    def last_multipoles(self, fiducial: Background, radial: bool = True) -> IntArray:
        """The highest multipole at which each field is used, after the scale cut."""
        last = np.array([field.tracer.ell_max for field in self.fields], dtype=float)
        last = np.minimum(last, self.cut_multipoles(fiducial, radial))
        last = np.minimum(last, self.beam_multipoles)
        if all(cut < field.tracer.ell_min for cut, field in zip(last, self.fields, strict=True)):
            raise InputError(
                f"survey.k_max: the scale cut leaves no data. It keeps l <= k_max * chi, which is "
                f"at most {last.max():.1f} here, and ell_min is {self.ell_min}. k_max is in 1/Mpc."
            )
        return last.astype(int)
