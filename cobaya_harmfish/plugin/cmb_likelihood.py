"""The likelihood of a mock of the primary CMB.

Examples
--------
With the `lcdm` of ``help(cobaya_harmfish)``, the amplitude from a clean map of the temperature. Its
relative error is sqrt(2 / modes), and there are 10,000 modes:

>>> from cobaya_harmfish import run_forecast
>>> channels = [{"beam": 5, "noise_t": 10}]
>>> experiment = {"f_sky": 1, "ell_t": [2, 99], "channels": channels}
>>> run = {
...     "theory": {"camb": {"extra_args": {"lens_potential_accuracy": 0}}},  # enough at low l
...     "likelihood": {"cobaya_harmfish.CMBForecast": {"experiment": experiment}},
...     "params": lcdm | {"As": {"prior": [1e-9, 3e-9], "ref": 2.1e-9, "proposal": 1e-11}},
... }
>>> print(f"{run_forecast(run, convergence=False).sigma['As'] / 2.1e-9:.3f}")
0.014
"""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.model import Model
from cobaya.theory import Provider

from .._version import __version__
from ..analysis.cmb_probe import CMBProbe
from ..arrays import Array
from ..errors import check_choice, check_values
from ..statistics.cmb import CMBFit
from ..statistics.forms import FORMS
from ..survey.cmb_experiments import parse_experiment
from .fiducial import check_theories, fiducial_point, supplied_at
from .logged import stops_the_run
from .theory import CACHED_STATES, AngularSpectra

log = logging.getLogger("harmfish")

_SPECTRA = ("tt", "ee", "te")


class CMBForecast(Likelihood):
    r"""
    The likelihood of a noiseless mock of the CMB's lensed TT, TE and EE spectra at the fiducial
    point, with no lensing reconstruction \cite{Abramo:2022harmonic}.
    """

    experiment: Any
    form: str
    fiducial: Any

    @stops_the_run
    def initialize(self) -> None:
        self.stated_fiducial = check_values(self.fiducial, "fiducial")
        self.nuisance: dict[str, Any] = {}  # read from every likelihood that states a fiducial
        check_choice(self.form, FORMS, "form")
        self._regions = parse_experiment(self.experiment)
        self._ell_max = max(region.ell_max for region in self._regions)
        self._centre: dict[str, float] | None = None
        self._forecasting = False

    def get_version(self) -> str:
        return __version__

    def get_requirements(self) -> dict[str, Any]:
        # Lensing brings power from l of thousands to any l, so a short range does not save time.
        return {"Cl": dict.fromkeys(_SPECTRA, max(self._ell_max, 2500))}

    @stops_the_run
    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        ours = [one for one in provider.model.theory.values() if isinstance(one, AngularSpectra)]
        for theory in ours:  # its late requests to the Boltzmann code must hold for the mock
            theory.initialize_with_provider(provider)
        if not ours:
            check_theories(provider.model)
        _warn_of_company(provider.model)
        self.prepare()
        self.mpi_info(self.fit.describe())

    @stops_the_run
    def prepare(self) -> None:
        """Make the mock at the fiducial point, which is that of the surveys if there are any."""
        model = self.provider.model
        points = (getattr(theory, "fiducial_values", None) for theory in model.theory.values())
        self._mock_at(next(filter(None, points), {}))

    def set_forecasting(self, forecasting: bool) -> None:
        """A forecast needs only the `state`."""
        self._forecasting = forecasting
        self.set_cache_size(CACHED_STATES)

    def probe(self, space: str, fiducial: Mapping[str, float]) -> CMBProbe:
        """What a forecast about the `fiducial` point differentiates. The mock moves there."""
        self._mock_at(fiducial)
        return CMBProbe(self.fit)

    def state(self) -> Array:
        """TT, EE and TE in muK^2, from l = 0, at the point that the model last evaluated."""
        return self.current_state["spectra"]

    def calculate(self, state: dict, want_derived: bool = True, **params_values: float) -> None:
        spectra = state["spectra"] = self._spectra()
        skipped = self._forecasting and np.isfinite(spectra).all()
        state["logp"] = 0.0 if skipped else -0.5 * self.fit.chi2(spectra)

    def _mock_at(self, moved: Mapping[str, float]) -> None:
        model = self.provider.model
        needed = [name for name, users in model.sampled_dependence.items() if self in users]
        point = fiducial_point(model, needed, moved)
        if point != self._centre:
            supplied_at(self, point)
            self.fit, self._centre = CMBFit(self._regions, self.form, self._spectra()), point
            self.set_cache_size(CACHED_STATES)

    def _spectra(self) -> Array:
        spectra = self.provider.get_Cl(ell_factor=False, units="FIRASmuK2")
        return np.array([spectra[name][: self._ell_max + 1] for name in _SPECTRA])


def _warn_of_company(model: Model) -> None:
    """Of the likelihoods with which a mock of the CMB is misleading."""
    asked = [one.options for own in model.requested().values() for one in own if one.name == "Cl"]
    # A likelihood of the lensing reconstruction asks for the primary spectra too, to normalise it.
    kinds = [{name.lower() for name in options} for options in asked]
    primary = sum("pp" not in names and not names.isdisjoint(_SPECTRA) for names in kinds)
    likelihoods = model.likelihood.values()
    if max(primary, sum(isinstance(one, CMBForecast) for one in likelihoods)) > 1:
        log.warning(
            "More than one likelihood uses the CMB's primary spectra, so any sky and multipoles "
            "that they share count twice. 'simons' and 's4' already include Planck."
        )
    if any(hasattr(one, "stated_fiducial") and getattr(one, "data", None) for one in likelihoods):
        log.warning(
            "The survey has 'data', but CMBForecast is a mock: it pulls the fit towards the "
            "fiducial point, not towards what any experiment measured."
        )
