"""A saved forecast as a Cobaya likelihood.

Examples
--------
With the `forecast` of ``help(cobaya_harmfish)``, whose error on H0 is 1. Its bias is marginalised:

>>> from cobaya import get_model
>>> forecast.save("survey")
>>> likelihood = {"cobaya_harmfish.ForecastLikelihood": {"forecast": "survey"}}
>>> model = get_model({"likelihood": likelihood, "params": {"H0": {"prior": [60, 80]}}})
>>> print(f"chi2 = {-2 * model.loglike({'H0': 69.4}, return_derived=False):.2f}")
chi2 = 4.00
"""

import logging
from typing import Any

from cobaya.likelihood import Likelihood

from ..chains.names import EXTENSIONS, base_name, find_link, is_cosmological, spellings
from ..chains.neutrinos import with_mass_share
from ..errors import InputError
from ..forecast import Forecast
from ..forecast.chain_prior import describe
from ..forecast.quadratic import reduce_forecast
from .fiducial import fiducial_settings, settings
from .logged import stops_the_run

log = logging.getLogger("harmfish")


class ForecastLikelihood(Likelihood):
    """The Gaussian likelihood of a saved Fisher forecast (arXiv:2204.05057).

    Parameters of the forecast that the run lacks are marginalised, with their priors. The others
    take their priors from the run. A chain that the forecast included is left out.
    """

    forecast: str | None
    from_theory: list[str] | str | None

    @stops_the_run
    def initialize(self) -> None:
        if not self.forecast:
            raise InputError("forecast: give the output root of a Fisher run.")
        self._forecast = Forecast.load(self.forecast)
        wanted = self.from_theory or []
        self._computed = [wanted] if isinstance(wanted, str) else list(wanted)
        for name in self._computed:
            if name not in self.get_can_support_params():
                raise InputError(f"from_theory: the forecast has no '{name}'.")

    def get_can_support_params(self) -> list[str]:
        f = self._forecast
        return [other for name in f.values for other in spellings(name, f.renames)]

    def get_requirements(self) -> dict[str, None]:
        return dict.fromkeys(self._computed)

    @stops_the_run
    def initialize_with_params(self) -> None:
        if not self.input_params and not self._computed:
            raise InputError(
                f"The run has no parameter in common with the forecast, which varies "
                f"{', '.join(self._forecast.names)}. List under `from_theory` those that a theory "
                "computes."
            )

    @stops_the_run
    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        f, given = self._forecast, [*self.input_params, *self._computed]
        model = provider.model
        # Without CLASS's settings, as in post, nothing tells how many species share the mass.
        counted = {"N_ncdm", "deg_ncdm"} & {*settings(model), *model.input_params}
        shares = with_mass_share({}, fiducial_settings(model)) if counted else {}
        links = {n: link for n in f.values if (link := find_link(n, f.renames, given, shares))}
        supplied = ([name for name in own if name in links] for own in (f.names, f.derived))
        self._quadratic = reduce_forecast(f, *supplied)
        self._links = {name: links[name] for name in self._quadratic.names}
        self._check_run(model)
        if not self._links:
            raise InputError(f"The forecast does not constrain {', '.join(given)}.")
        self.mpi_info("Using %s.", describe(self._links))
        if marginalised := self._quadratic.marginalised:
            self.mpi_info("Marginalised: %s.", ", ".join(marginalised))
        if loose := [name for name in marginalised if base_name(name, f.renames) in EXTENSIONS]:
            log.warning(
                "The run lacks %s, which the forecast leaves free. To hold it fixed, give it a "
                "value under `params`.",
                ", ".join(loose),
            )
        if not counted and any(n != x.source == "m_ncdm" for n, x in self._links.items()):
            log.warning(
                "m_ncdm is taken for the sum of the neutrino masses. If several species have that "
                "mass, give their number as `deg_ncdm` under `params`."
            )
        amplitude = find_link("As", {}, model.parameterization.input_params(), {})
        lost = find_link("sigma8", {}, marginalised, f.renames)
        if amplitude and lost and not find_link("As", {}, self._links, f.renames):
            log.warning(
                "The forecast's %s is marginalised, so it says nothing of this run's %s. To use "
                "it, add `from_theory: [sigma8]`.",
                lost.source,
                amplitude.source,
            )

    def _check_run(self, model: Any) -> None:
        """Refuse a run in which a parameter would silently miss this or another component."""
        f, parameters = self._forecast, model.parameterization
        listed = [*parameters.sampled_params(), *parameters.derived_params()]
        renames = parameters.sampled_params_renames()
        for name in self._quadratic.marginalised:
            if link := find_link(name, f.renames, listed, renames):
                raise InputError(
                    f"The forecast's '{name}' is in this run as '{link.source}', but not as an "
                    f"input. If a theory computes it, add `from_theory: [{name}]`; otherwise "
                    "define an input of that name."
                )
        # A theory such as classy takes only the parameters that no other component claims.
        for title, theory in model.theory.items():
            lost = [n for n in self.input_params if n not in theory.input_params]
            lost = [name for name in lost if is_cosmological(name)]
            if lost and theory.get_allow_agnostic():
                raise InputError(
                    f"Cobaya gives {', '.join(lost)} to this likelihood and so not to '{title}'. "
                    "List all of that theory's parameters in its `input_params` option."
                )

    def logp(self, **params_values: Any) -> float:
        """Minus half the forecast's chi2."""
        given = params_values | {name: self.provider.get_param(name) for name in self._computed}
        values = {name: link(given[link.source]) for name, link in self._links.items()}
        return -0.5 * float(self._quadratic.chi2(values))
