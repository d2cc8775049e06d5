"""A saved forecast of growth and distances in bins, as a likelihood for any cosmological model.

Examples
--------
With the names of ``help(cobaya_harmfish)``. As goes as the square of f sigma8, so it has twice the
relative error:

>>> from cobaya_harmfish import Analysis, run_forecast
>>> binned = Analysis(survey | {"growth_bins": [0.6, 0.8]}, cosmology).forecast()
>>> binned.save("growth")
>>> run = {
...     "theory": {"camb": None},
...     "likelihood": {"cobaya_harmfish.BinnedLikelihood": {"forecast": "growth"}},
...     "params": lcdm | {"As": {"prior": [1e-9, 3e-9], "ref": 2.1e-9, "proposal": 1e-11}},
... }
>>> print(f"{run_forecast(run).sigma['As'] / 2.1e-9 / binned.sigma['amp_f_0']:.1f}")
2.0
"""

from collections.abc import Mapping
from typing import Any

from cobaya.likelihood import Likelihood

from ..analysis.probes import BinsProbe
from ..analysis.request import Tables
from ..errors import InputError
from ..forecast import Forecast
from ..forecast.bins import binned_measurement
from ..spectra.cosmology import Cosmology
from .boltzmann import Boltzmann
from .fiducial import check_theories, supplied_at
from .internals import take_unassigned
from .logged import stops_the_run
from .routes import check_unused


class BinnedLikelihood(Likelihood):
    r"""
    The Gaussian likelihood of the f sigma8, D_M / r_d and D_H / r_d of a saved forecast, which a
    Boltzmann code predicts \cite{Abramo:2022harmonic}.
    """

    forecast: str | None

    @stops_the_run
    def initialize(self) -> None:
        if not self.forecast:
            raise InputError("forecast: give the output root of a Fisher run.")
        self._measurement = binned_measurement(Forecast.load(self.forecast))

    def get_can_support_params(self) -> list[str]:
        return ["growth_index"]

    def initialize_with_params(self) -> None:
        self._unassigned = take_unassigned()

    def get_requirements(self) -> list[tuple[str, Any]]:
        bins, variables = self._measurement.bins, set()
        variables |= {"matter"} if "growth_index" in self.input_params else set()
        variables |= {"ruler" for one in bins if one.radius or one.quantity != "fsigma8"}
        self._code = Boltzmann(Tables(max(one.z for one in bins), 2.0, frozenset(variables)))
        return self._code.requirements()

    @stops_the_run
    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        check_unused(provider.model, self._unassigned)
        check_theories(provider.model)
        self._code.request_primordial(provider)

    def probe(self, space: str, fiducial: Mapping[str, float]) -> BinsProbe:
        """What a forecast about the `fiducial` point differentiates."""
        return BinsProbe(self._measurement, self.state(supplied_at(self, fiducial)))

    def state(self, values: Mapping[str, float] | None = None) -> Cosmology:
        """The cosmology with which the model was last evaluated."""
        if values is None:
            return self.current_state["cosmology"]
        own = {name: values[name] for name in self.input_params}
        return self._code.point(self.provider, {}).cosmology(own)

    def calculate(self, state: dict, want_derived: bool = True, **params_values: float) -> None:
        cosmology = state["cosmology"] = self.state(params_values)
        state["logp"] = -0.5 * self._measurement.chi2(self._measurement.predict(cosmology))
