"""chi2 and a forecast in a few lines of Python."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from ..errors import InputError, check_choice, check_keys, check_number, check_values
from ..forecast import Forecast, binned_measurement
from ..forecast.assembly import Assembly
from ..forecast.differences import Evaluation, Posterior, Team
from ..forecast.gaussianity import with_gaussianity
from ..logs import recording
from ..spectra import Cosmology, Spectra
from ..spectra.direct import check_coverage
from ..spectra.nuisance import check_parameters
from .comparison import Comparison
from .inputs import Inputs
from .model import Point, SpectraModel
from .probes import PROBES, BinsProbe


class Analysis:
    """The likelihood of a survey, and its forecast, with no Cobaya component in between.

    Parameters
    ----------
    survey
        A mapping, the name of a preset, or a YAML file.
    cosmology
        A `Cosmology`, or a function that makes one from keyword arguments.
    params
        The free parameters with their fiducial values: the function's arguments, and any of the
        survey's nuisance parameters. Those that the survey declares are free unless `fixed`.
    fixed
        Other values of nuisance parameters.
    accuracy, options
        As in a run file: ``form``, ``data``, ``truth`` and ``inverse``.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``. At 1 sigma, chi2 is 1:

    >>> analysis = Analysis(survey, cosmology, {"bias_lrg": 1})
    >>> sigma = analysis.forecast().sigma["bias_lrg"]
    >>> print(f"{sigma:.3f}, {analysis.chi2(bias_lrg=1 + sigma):.0f}")
    0.026, 1
    """

    def __init__(
        self,
        survey: Any,
        cosmology: Cosmology | Callable[..., Cosmology],
        params: Mapping[str, float] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        accuracy: float = 1.0,
        **options: Any,
    ) -> None:
        check_keys(options, ("form", "data", "truth", "inverse"), "Analysis")
        self._warnings: list[str] = []
        with recording(self._warnings):
            self._prepare(Inputs(survey, **options), cosmology, params, fixed, accuracy)

    def _prepare(
        self, inputs: Inputs, cosmology: Any, params: Any, fixed: Any, accuracy: float
    ) -> None:
        self._known, self._fixed = inputs.nuisance, check_values(fixed, "fixed")
        self.fiducial = check_values(params, "params")
        for name, item in self._known.items():
            if item.declared and name not in self._fixed:
                self.fiducial.setdefault(name, item.default)
        if both := self.fiducial.keys() & self._fixed.keys():
            raise InputError(f"fixed.{min(both)}: is also among the free 'params'.")
        check_parameters(
            [*self._fixed, *(() if callable(cosmology) else self.fiducial)], self._known
        )
        make = cosmology if callable(cosmology) else lambda: cosmology
        self._make = functools.lru_cache(2)(make)
        self._points: list[Point] = []
        point, values = self._locate({})
        model = SpectraModel(inputs.request(values), point, self._fixed, accuracy)
        self._comparison = Comparison(inputs, model, values, list(self.fiducial), self._locate)
        check_coverage(self._comparison.survey, point.tables, self._comparison.cuts.last, accuracy)

    def spectra(self, cosmology: Cosmology | None = None, **values: float) -> Spectra:
        """The spectra with these parameters changed, or in another `cosmology` altogether."""
        return self._comparison.model.whole(*self._locate(values, cosmology))

    def chi2(self, cosmology: Cosmology | None = None, **values: float) -> float:
        """-2 ln L, for the arguments of `spectra`."""
        return self._comparison.fit.chi2(self._comparison.model(*self._locate(values, cosmology)))

    def forecast(
        self,
        priors: Mapping[str, float] | None = None,
        *,
        steps: Mapping[str, float] | None = None,
        convergence: bool = True,
        space: str = "harmonic",
        linear_share: bool = True,
        gaussianity: bool = False,
    ) -> Forecast:
        """With Gaussian `priors` of the given widths. The other options are the sampler's."""
        declared = {
            name: one.prior for name, one in self._known.items() if one.declared and one.prior
        }
        widths = {name: declared[name] for name in self.fiducial if name in declared}
        widths |= check_keys(priors or {}, self.fiducial, "priors")
        posterior = Posterior(
            self.fiducial,
            lambda point: Evaluation(np.zeros(1), {"survey": self._locate(point)}),
            {"survey": PROBES[check_choice(space, PROBES, "space")](self._comparison)},
            likelihoods=["survey"],
            distributions={
                name: stats.norm(
                    self.fiducial[name], check_number(width, f"priors.{name}", above=0)
                )
                for name, width in widths.items()
            },
            slow=[n for n in self.fiducial if n not in self._known or self._known[n].slow],
            labels={name: item.label for name, item in self._known.items()},
        )
        with recording(warnings := list(self._warnings)):
            stencils = posterior.stencils(steps, convergence)
            forecast = Assembly(posterior, stencils, linear_share=linear_share).forecast()
            forecast = with_gaussianity(forecast, posterior, Team()) if gaussianity else forecast
        return replace(forecast, warnings=[*warnings, *forecast.warnings])

    def _locate(
        self, changes: Mapping[str, float], cosmology: Cosmology | None = None
    ) -> tuple[Point, dict[str, float]]:
        values = {**self._fixed, **self.fiducial, **check_keys(changes, self.fiducial, "params")}
        own = {name: values.pop(name) for name in list(values) if name in self._known}
        slow = {name: value for name, value in own.items() if self._known[name].slow}
        # The last point is held, and with it its projection.
        self._points = [*self._points[-1:], Point(cosmology or self._make(**values), slow)]
        return self._points[-1], own


def project_bins(
    forecast: Forecast,
    cosmology: Callable[..., Cosmology],
    params: Mapping[str, float],
    *,
    steps: Mapping[str, float] | None = None,
) -> Forecast:
    """Turn a forecast of growth and distances in bins into one of a cosmological model.

    `cosmology` makes the model from the `params`, which are given with their fiducial values.

    Examples
    --------
    With the names of ``help(cobaya_harmfish)``. P(k) goes as the square of f sigma8, so its
    amplitude has twice the relative error:

    >>> from cobaya_harmfish import Analysis
    >>> binned = Analysis(survey | {"growth_bins": [0.6, 0.8]}, cosmology).forecast()
    >>> def scaled(amplitude):
    ...     return TabulatedCosmology(k, z, amplitude * power, z, hubble=hubble)
    >>> projected = project_bins(binned, scaled, {"amplitude": 1})
    >>> print(f"{projected.sigma['amplitude'] / binned.sigma['amp_f_0']:.2f}")
    2.00
    """
    fiducial = check_values(params, "params")
    posterior = Posterior(
        fiducial,
        lambda point: Evaluation(np.zeros(1), {"bins": cosmology(**point)}),
        {"bins": BinsProbe(binned_measurement(forecast), cosmology(**fiducial))},
        likelihoods=["bins"],
    )
    return Assembly(posterior, posterior.stencils(steps, True), linear_share=False).forecast()
