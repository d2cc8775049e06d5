"""The Likelihood.

Examples
--------
With the `info` of ``help(cobaya_harmfish)``. The mock has a bias of 1, known to 0.026:

>>> from cobaya import get_model
>>> model = get_model(info)
>>> [round(-2 * model.loglike({"bias_lrg": b}, return_derived=False)) for b in (1, 1.026)]
[0, 1]
"""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.model import Model
from cobaya.theory import Provider
from cobaya.tools import resolve_packages_path
from numpy.typing import ArrayLike

from .._version import __version__
from ..analysis.comparison import Comparison
from ..analysis.inputs import Inputs, read_survey
from ..analysis.model import Point
from ..analysis.probes import PROBES
from ..arrays import IntArray
from ..errors import InputError, check_values
from ..forecast.differences import Probe
from ..logs import quiet, recording
from ..spectra.binned import binned_quantities
from ..spectra.nuisance import Nuisance, check_parameters, nuisance_parameters, possible_parameters
from ..spectra.result import Spectra
from ..statistics.covariance import SpectraCovariance
from ..survey.observed import UNCOUNTED
from .fiducial import input_values
from .internals import caller_variable, model_being_built, required_parameters, take_unassigned
from .logged import stops_the_run, warnings_of
from .routes import check_outputs, check_received, check_unused
from .theory import CACHED_STATES, AngularSpectra

_MINOR = re.compile(r".*\d|(b_phi|p_shift)_.*")


class HarmonicLikelihood(Likelihood):
    r"""
    The likelihood of all angular spectra of a survey, with their analytic Gaussian covariance
    \cite{Abramo:2022harmonic}.
    """

    survey: Any
    form: str
    data: Any
    fiducial: Any
    truth: Any
    inverse: str
    path: str | None

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """Sample the nuisance parameters that the survey declares."""
        known = _nuisance({**defaults, **(input_options or {})})
        declared = {name: _sampled(item) for name, item in known.items() if item.declared}
        return {**defaults, "params": declared} if declared else defaults

    @stops_the_run
    def initialize(self) -> None:
        self.stated_fiducial = check_values(self.fiducial, "fiducial")
        options = {key: getattr(self, key) for key in ("form", "data", "truth", "inverse")}
        self._inputs = Inputs(self.survey, file_folders(self.path, self.packages_path), **options)
        self.nuisance = self._inputs.nuisance
        self._forecasting = False
        self._point_warnings: list[str] = []

    def get_version(self) -> str:
        return __version__

    @stops_the_run
    def get_can_support_params(self) -> list[str]:
        # Cobaya asks this just before it refuses such outputs, without a hint.
        if self.provider is None and (model := model_being_built()):
            check_outputs(model)
        # Also those that would do nothing, in order to say why.
        return [*self.nuisance, *possible_parameters(self._inputs.survey)]

    def get_can_provide_params(self) -> list[str]:
        return list(binned_quantities(self._inputs.survey, self.nuisance))

    def initialize_with_params(self) -> None:
        self._unassigned = take_unassigned()

    @stops_the_run
    def get_requirements(self) -> dict[str, Any]:
        self.request = self._inputs.request(self.input_params)
        requests = {self.get_name(): self.request}
        if truth := self._inputs.truth_request(self.input_params):
            requests[f"{self.get_name()} (truth)"] = truth
        return {"angular_spectra": requests}

    @stops_the_run
    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        check_received(provider.model, self, self.nuisance)
        check_unused(provider.model, self._unassigned)
        check_parameters(set(self.input_params) - _used_parameters(provider.model), self.nuisance)
        self.theory: AngularSpectra = provider.requirement_providers["angular_spectra"]
        self.theory.initialize_with_provider(provider)
        self.prepare()
        self._log_fixed_parameters()

    @stops_the_run
    def prepare(self) -> None:
        """Make the mock, the cuts and the covariance at the theory's fiducial point."""
        theory, model = self.theory, self.provider.model
        self.set_cache_size(CACHED_STATES)

        def locate(changes: Mapping[str, float]) -> tuple[Point, Mapping[str, float]]:
            point = {**theory.fiducial_values, **changes}
            return theory.point_at(point), input_values(model, point)

        spectra, sampled = theory.spectra_model(self.get_name()), theory.fiducial_values
        values = input_values(model, sampled)
        # What was said of an earlier fiducial point no longer holds.
        warnings_of(self)[:] = [x for x in warnings_of(self) if x not in self._point_warnings]
        self._point_warnings = []
        with recording(self._point_warnings):
            own = self.comparison = Comparison(self._inputs, spectra, values, list(sampled), locate)
        self.projector, self.fit, self.last_multipoles = spectra.projector, own.fit, own.cuts.last
        self.fiducial_values = own.values
        if self.inverse != "direct" and self.form == "exact":
            self.mpi_info("The exact form inverts Gamma directly; 'inverse' acts on a forecast.")
        self.mpi_info(own.fit.describe())

    @property
    def fiducial_spectra(self) -> Spectra:
        return self.comparison.whole_spectra

    def set_forecasting(self, forecasting: bool) -> None:
        """A forecast differentiates the spectra, and has no use for chi2."""
        self._forecasting = forecasting
        self.set_cache_size(CACHED_STATES)

    @stops_the_run
    def logp(self, _derived: Any = None, **params_values: float) -> float:
        state = self.state(params_values)
        if _derived is not None and self.output_params:
            binned = self.comparison.binned_values(*state)
            _derived.update({name: binned[name] for name in self.output_params})
        return 0.0 if self._forecasting else -0.5 * self.fit.chi2(self.comparison.model(*state))

    def probe(self, space: str, fiducial: Mapping[str, float]) -> Probe:
        """What a forecast in this `space` differentiates."""
        return PROBES[space](self.comparison)

    def state(self, values: Mapping[str, float] | None = None) -> tuple[Point, dict[str, float]]:
        """The cosmology and the nuisance parameters with which the model was last evaluated."""
        values = self.current_state["params"] if values is None else values
        return self.theory.current_state["point"], {k: values[k] for k in self.request.params}

    def current_spectra(self) -> Spectra:
        """The spectra at the point that the model last evaluated."""
        return self.comparison.model.whole(*self.state())

    def fields_in_use(self, ell: int) -> IntArray:
        """Positions of the fields that pass the cuts at a multipole."""
        return self.comparison.cuts.in_use(ell)

    def covariance(self, ell: ArrayLike, counts: bool = False) -> SpectraCovariance:
        """The covariance and Fisher matrix of the spectra, at the fiducial point.

        `ell` is one multipole, or all those of a band. The fields are `fields_in_use` throughout.
        With `counts`, the spectra are those of counts per steradian and not of contrasts.
        """
        return self.comparison.covariance(ell, counts)

    def _log_fixed_parameters(self) -> None:
        values, free = self.projector.values, self.projector.free
        # Those of single shells, and those of fnl, are named only where the user lists them.
        fixed = [
            f"{name} = {values[name]:g}"
            for name in self.nuisance
            if name not in free and (name in self.input_params or not _MINOR.fullmatch(name))
        ]
        self.mpi_info("Nuisance parameters held fixed: %s.", ", ".join(fixed) or "none")


def _sampled(item: Nuisance) -> dict[str, Any]:
    """Cobaya's description of a declared parameter."""
    width = min(item.prior or 1.0, np.ptp(item.limits) / 500)
    gaussian = {"dist": "norm", "loc": item.default, "scale": item.prior}
    return {
        "prior": gaussian if item.prior else dict(zip(("min", "max"), item.limits, strict=True)),
        "ref": {"dist": "norm", "loc": item.default, "scale": float(width / 2)},
        "proposal": float(width),
        "latex": item.label,
    }


def _used_parameters(model: Model) -> set[str]:
    return {
        name
        for component in model.components
        for name in component.input_params
        if not isinstance(component, HarmonicLikelihood) or name in component.nuisance
    }.union(*(own for c, own in required_parameters(model).items() if c in model.theory.values()))


def file_folders(path: str | None, packages_path: str | None) -> list[Path]:
    """The option `path`, the working directory, and then Cobaya's folder of data."""
    folders = [Path(path).expanduser()] if path else []
    return [*folders, Path.cwd(), *([Path(packages_path, "data")] if packages_path else [])]


def _nuisance(options: Mapping[str, Any]) -> dict[str, Nuisance]:
    """The survey's parameters, reading the data only for their n(z). Errors are reported later."""
    # No component exists yet, so only the input that Cobaya is reading has its `packages_path`.
    info = caller_variable("cobaya.input", "info")
    packages = info.get("packages_path") if isinstance(info, Mapping) else None
    folders = file_folders(options.get("path"), packages or resolve_packages_path())
    for data in (None, options.get("data")):
        with contextlib.suppress(InputError), quiet():
            return nuisance_parameters(
                read_survey(options.get("survey"), data, folders, UNCOUNTED)[0]
            )
    return {}
