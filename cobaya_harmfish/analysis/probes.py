"""What a forecast differentiates: a survey's spectra or flat-sky powers, or quantities in bins."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..forecast.bins import BinnedMeasurement
from ..forecast.differences import Probe
from ..spectra.cosmology import Cosmology
from ..spectra.validity import nonlinear_wavenumber, wavenumbers_reached
from ..statistics.cuts import Cuts
from ..statistics.derivatives import SpectraDerivative, derivative_size
from ..statistics.fit import Information
from ..statistics.flat_sky import FlatSky
from ..statistics.mock import MockFit, nodes_of
from .comparison import Comparison
from .model import Point

State = tuple[Point, Mapping[str, float]]

_WAVENUMBERS = np.geomspace(2e-3, 0.2, 16)
_MANY_FIELDS = 250  # beyond which the linear share would take longer than the Fisher matrix


class _SurveyProbe(Probe):
    def __init__(self, comparison: Comparison) -> None:
        self._comparison, self.bins, self.notes = comparison, comparison.bins, comparison.notes

    def derived(self, state: State) -> dict[str, float]:
        return self._comparison.binned_values(*state)

    def fingerprint(self, state: State) -> Array:
        """ln P, and the distances with the weight that they have in a volume."""
        tables, z = state[0].tables, np.quantile(self._comparison.survey.z_signal, [0, 0.5, 1])
        k = _WAVENUMBERS[getattr(tables, "k_max", np.inf) >= _WAVENUMBERS]
        parts = tables.transfer(k, z).ravel() ** 2, tables.distance(z) ** 3, tables.hubble(z) ** 3
        return np.log(np.concatenate(parts))


class HarmonicProbe(_SurveyProbe):
    def __init__(self, comparison: Comparison) -> None:
        super().__init__(comparison)
        self._fiducial, self._views = comparison.spectra, comparison.views
        self.size = sum(b.nbytes for own in self._fiducial.projection.parts for b in own.blocks)
        self.derivative_size = derivative_size(self._fiducial, self._views)
        # A mock's information is a sum over nodes, while measured bands each need many.
        self.divisible = isinstance(comparison.fit, MockFit)
        self._mocks: list[MockFit | None] = []
        self._last: Point | None = None

    def start(self) -> SpectraDerivative:
        return SpectraDerivative()

    def add(self, derivative: SpectraDerivative, coefficient: float, state: State) -> None:
        # Cobaya's cache and the stencil hold several points, but each is needed only once.
        if self._last and self._last is not state[0]:
            self._comparison.model.forget(self._last)
        self._last = state[0]
        derivative.add(coefficient, self._comparison.model(*state), self._fiducial, self._views)

    def portion(self, derivative: SpectraDerivative, share: slice) -> SpectraDerivative:
        nodes = nodes_of(share, len(self._fiducial.multipoles.nodes))
        return derivative.at_nodes(nodes) if self.divisible else derivative

    def information(self, derivatives: Sequence[SpectraDerivative], share: slice) -> Information:
        return self._comparison.information(derivatives, share)

    def chi2(self, state: State) -> float:
        return self._comparison.fit.chi2(self._comparison.model(*state))

    def watch_linear_modes(self) -> bool:
        own, tables = self._comparison, self._comparison.model.fiducial.tables
        limit, cuts = nonlinear_wavenumber(tables, own.survey.z_signal), own.cuts
        reached = np.hypot(*wavenumbers_reached(own.survey, cuts.last, tables, cuts.k_max))
        if np.all(np.minimum(reached, cuts.k_max) <= limit):
            return False

        def mock(within: Array | None) -> MockFit:
            span, radial = own.spectra.ell[[0, -1]].tolist(), bool(np.isfinite(cuts.k_max).any())
            chosen = Cuts(own.survey, tables, radial=radial, within=within, span=tuple(span))
            group, rough = own.model.projector.group_of, len(own.survey.fields) > _MANY_FIELDS
            return MockFit(chosen, "exact", own.spectra, group, name="linear", rough=rough)

        # Measured spectra may lack what a radial cut needs, so a mock of them stands in.
        self._mocks = [mock(None) if own.inputs.banded else None, linear := mock(limit)]
        self._views = self._views if own.inputs.banded else [*self._views, *linear.views]
        return True

    def linear_information(
        self, derivatives: Sequence[SpectraDerivative], share: slice
    ) -> list[Information | None]:
        return [
            self._comparison.information(derivatives, share, fit) if fit else None
            for fit in self._mocks
        ]


class FourierProbe(_SurveyProbe):
    def __init__(self, comparison: Comparison) -> None:
        super().__init__(comparison)
        for option in ("data", "truth"):
            if getattr(comparison.inputs, option) is not None:
                raise InputError(f"space: the fourier forecast cannot be used with '{option}'.")
        if comparison.survey.masked:
            raise InputError("space: the fourier forecast cannot be used with a 'mask'.")
        projector, point = comparison.model.projector, comparison.model.fiducial
        if shifts := [name for name in projector.free if name.startswith("z_shift")]:
            raise InputError(f"space: the fourier forecast cannot represent {shifts[0]}.")
        self._defaults = projector.values
        self._flat = FlatSky(projector.survey, comparison.cuts.last, point.tables, projector.free)
        self._fiducial = self._gamma(point, comparison.values)

    def start(self) -> list[Array]:
        return [np.zeros_like(gamma) for gamma in self._fiducial]

    def add(self, derivative: list[Array], coefficient: float, state: State) -> None:
        for total, gamma, start in zip(
            derivative, self._gamma(*state), self._fiducial, strict=True
        ):
            total += coefficient * (gamma - start)

    def information(
        self, derivatives: Sequence[list[Array]], share: slice, linear: bool = False
    ) -> Information:
        fisher = self._flat.fisher(self._fiducial, derivatives, linear) * (not share.start)
        return Information(fisher, np.zeros(len(fisher)))

    def chi2(self, state: State) -> float:
        return self._flat.chi2(self._fiducial, self._gamma(*state))

    def watch_linear_modes(self) -> bool:
        return True

    def linear_information(
        self, derivatives: Sequence[list[Array]], share: slice
    ) -> list[Information | None]:
        return [None, self.information(derivatives, share, linear=True)]

    def _gamma(self, point: Point, values: Mapping[str, float]) -> list[Array]:
        return self._flat.gamma(point.cosmology(values), {**self._defaults, **values})


class BinsProbe(Probe):
    """A saved `measurement` in bins, about a `fiducial` cosmology. Its states are cosmologies."""

    def __init__(self, measurement: BinnedMeasurement, fiducial: Cosmology) -> None:
        self._measurement, self._fiducial = measurement, measurement.predict(fiducial)

    def start(self) -> Array:
        return np.zeros_like(self._fiducial)

    def add(self, derivative: Array, coefficient: float, state: Cosmology) -> None:
        derivative += coefficient * (self._measurement.predict(state) - self._fiducial)

    def information(self, derivatives: Sequence[Array], share: slice) -> Information:
        own = [derivative * (not share.start) for derivative in derivatives]
        return self._measurement.information(own, self._fiducial)

    def fingerprint(self, state: Cosmology) -> Array:
        return 2 * np.log(np.abs(self._measurement.predict(state)))

    def chi2(self, state: Cosmology) -> float:
        return self._measurement.chi2(self._measurement.predict(state))


PROBES: dict[str, Callable[[Comparison], Probe]] = {
    "harmonic": HarmonicProbe,
    "fourier": FourierProbe,
}
