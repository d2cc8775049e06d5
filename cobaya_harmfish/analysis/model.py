"""A request's spectra at any point, projecting no cosmology twice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

from ..arrays import Array
from ..errors import InputError
from ..spectra.cosmology import Cosmology, ModifiedGrowth, TabulatedCosmology
from ..spectra.result import Projection, Spectra
from .request import Request


@dataclass(frozen=True, eq=False)
class Point:
    """One cosmology, the values of the slow nuisance parameters, and z and Omega_m(z)."""

    tables: Cosmology
    slow: Mapping[str, float]
    matter: tuple[Array, Array] | None = None

    def cosmology(self, values: Mapping[str, float]) -> Cosmology:
        """With the growth index applied, if it is among the `values`."""
        if "growth_index" not in values:
            return self.tables
        if self.matter is None:
            raise InputError("growth_index: without Cobaya, put the growth into the cosmology.")
        return ModifiedGrowth(self.tables, values["growth_index"], *self.matter)

    def power_ratio(self, other: "Point") -> float | None:
        """The factor by which all power exceeds `other`'s, if the tables differ in nothing else."""
        ours, theirs = self.tables, other.tables
        if isinstance(ours, TabulatedCosmology) and isinstance(theirs, TabulatedCosmology):
            return ours.power_ratio(theirs)
        return 1.0 if ours is theirs else None


class SpectraModel:
    """The survey of a `request`, laid out at the `fiducial` point. `constants` never change."""

    def __init__(
        self, request: Request, fiducial: Point, constants: Mapping[str, float], accuracy: float
    ) -> None:
        self.request, self.fiducial, self.accuracy = request, fiducial, accuracy
        self._constants = constants
        self.projector = request.projector(fiducial.tables, constants, accuracy)
        # A projection lives for as long as somebody holds its point.
        self._known: WeakKeyDictionary[Point, Projection] = WeakKeyDictionary()

    def __call__(self, point: Point, values: Mapping[str, float]) -> Spectra:
        """The spectra at a point, for these values of the free nuisance parameters."""
        free = {name: value for name, value in values.items() if name in self.projector.free}
        return self.projector.spectra(self.project(point), free)

    @cached_property
    def whole(self) -> "SpectraModel":
        """The model whose spectra are right for every pair of shells, unlike a lean one's."""
        if not (self.request.lean and self.request.scale_cut):
            return self
        return SpectraModel(
            replace(self.request, lean=False), self.fiducial, self._constants, self.accuracy
        )

    def project(self, point: Point) -> Projection:
        """The slow half. If only the amplitude differs from a known point's, that is scaled."""
        if point not in self._known:
            parts = [self._project(point, i) for i in range(len(self.projector.parts))]
            self._known[point] = Projection.joined(parts)
        return self._known[point]

    def forget(self, point: Point) -> None:
        """Free a point's projection, although somebody still holds the point."""
        if point is not self.fiducial:
            self._known.pop(point, None)

    def _project(self, point: Point, i: int) -> Projection:
        part = self.projector.parts[i]
        values = {name: point.slow[name] for name in self.request.params if name in point.slow}
        cosmology, slow = point.cosmology(values), {n: values[n] for n in part.slow & set(values)}
        for other, known in self._known.items():
            if slow.items() <= other.slow.items() and (ratio := point.power_ratio(other)):
                own = known.parts[i]
                return own if ratio == 1 else part.scaled(own, ratio, cosmology, slow)
        return part.project(cosmology, slow)
