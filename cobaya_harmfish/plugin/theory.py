"""The Theory.

Examples
--------
A likelihood asks for spectra under a name of its own. With the names of ``help(cobaya_harmfish)``:

>>> from cobaya import get_model
>>> def mine(_self):
...     print(_self.provider.get_angular_spectra("mine").cl(20).shape)
...     return 0.0
>>> request = {"angular_spectra": {"mine": {"survey": survey, "ell": [20]}}}
>>> likelihood = {"mine": {"external": mine, "requires": request}}
>>> _ = get_model(info | {"likelihood": likelihood, "params": lcdm}).logposterior({})
(2, 2)
"""

from collections.abc import Mapping
from typing import Any

from cobaya import mpi
from cobaya.theory import Provider, Theory

from .._version import __version__
from ..analysis.model import Point, SpectraModel
from ..analysis.request import Request, Tables
from ..errors import InputError
from ..machine import limit_library_threads
from ..spectra.projector import Projector, check_accuracy
from ..spectra.result import Spectra
from .boltzmann import Boltzmann
from .fiducial import check_theories, fiducial_point, supplied_at
from .internals import required_parameters
from .logged import stops_the_run

CACHED_STATES = 3  # Cobaya's default. Setting the size is the public way to empty a cache.


class AngularSpectra(Theory):
    r"""
    Exact angular spectra of many tracers in redshift shells \cite{Abramo:2022harmonic}.
    """

    accuracy: float

    @stops_the_run
    def initialize(self) -> None:
        self.accuracy = check_accuracy(self.accuracy)
        self._requests: dict[str, Request] = {}
        self._tables = Tables()
        self._slow: set[str] = set()
        self._models: dict[str, SpectraModel] = {}
        self._moved_fiducial: Mapping[str, float] = {}
        self._forecasting = False

    def get_version(self) -> str:
        return __version__

    @stops_the_run
    def must_provide(self, **requirements: Any) -> list[tuple[str, Any]]:
        super().must_provide(**requirements)
        options = requirements.get("angular_spectra")
        if not isinstance(options, Mapping) or not options:
            raise InputError("angular_spectra: request it as {name: {'survey': ...}}.")
        for name, own in options.items():
            request = self._requests[name] = Request.parse(name, own)
            self._tables |= request.tables(self.accuracy)
            if not request.tables_only:
                self._slow |= {key for key in request.params if request.nuisance[key].slow}
        self._code = Boltzmann(self._tables)
        return self._code.requirements() + [(name, None) for name in sorted(self._slow)]

    @stops_the_run
    def initialize_with_provider(self, provider: Provider) -> None:
        # Likelihoods are initialised first, and call this themselves.
        if provider is self.provider:
            return
        super().initialize_with_provider(provider)
        if not self._requests:
            return
        model = provider.model
        check_theories(model)
        if mpi.more_than_one_process():
            limit_library_threads()
        self._code.request_primordial(provider)
        # Cobaya caches by required parameters, but does not count them when it orders speeds.
        required = required_parameters(model)
        required[self] = required.get(self, set()) | self._slow
        for name, inputs in model.parameterization.sampled_input_dependence().items():
            users = model.sampled_dependence[name]
            users += [c for c, own in required.items() if own & {name, *inputs} and c not in users]
        self.move_fiducial(self._moved_fiducial)

    def move_fiducial(self, values: Mapping[str, float]) -> None:
        """Set some fiducial values, and lay out every survey at the fiducial point."""
        model = self.provider.model
        users = [self, *(c for c in model.components if hasattr(c, "stated_fiducial"))]
        needed = [name for name, own in model.sampled_dependence.items() if set(users) & set(own)]
        self._moved_fiducial = values
        self.fiducial_values = fiducial_point(model, needed, values)
        self.fiducial = self.point_at(self.fiducial_values)
        self.set_cache_size(CACHED_STATES)
        constants = model.parameterization.constant_params()
        self._models = {
            name: SpectraModel(request, self.fiducial, constants, self.accuracy)
            for name, request in self._requests.items()
            if not request.tables_only
        }

    def point_at(self, sampled: Mapping[str, float]) -> Point:
        """The cosmology at any values of the sampled parameters, outside the sampler's loop."""
        values = supplied_at(self, sampled)
        return self._code.point(self.provider, {name: values[name] for name in self._slow})

    def covers(self, request: Request) -> bool:
        """Whether the Boltzmann code's tables already reach as far as a request needs."""
        return self._tables | request.tables(self.accuracy) == self._tables

    def projector(self, name: str) -> Projector:
        return self.spectra_model(name).projector

    def spectra_model(self, name: str) -> SpectraModel:
        if name not in self._models:
            raise InputError(f"angular_spectra: nobody requested '{name}'.")
        return self._models[name]

    def set_forecasting(self, forecasting: bool) -> None:
        """A forecast projects only where it needs spectra.

        A chain projects in `calculate`, so that Cobaya sees the cost here, not in the likelihood.
        """
        self._forecasting = forecasting
        self.set_cache_size(CACHED_STATES)

    def calculate(self, state: dict, want_derived: bool = True, **params_values: float) -> None:
        slow = {name: self.provider.get_param(name) for name in self._slow}
        point = state["point"] = self._code.point(self.provider, slow)
        if not self._forecasting:
            for model in self._models.values():
                model.project(point)

    @stops_the_run
    def get_angular_spectra(self, name: str | None = None, **values: float) -> Spectra:
        """The spectra requested under `name`, at these values of the nuisance parameters."""
        if name is None and len(self._models) == 1:
            (name,) = self._models
        return self.spectra_at(self.current_state["point"], str(name), values)

    def spectra_at(self, point: Point, name: str, values: Mapping[str, float]) -> Spectra:
        projector = self.projector(name)
        declared = self._requests[name].params
        for key in set(values) - projector.free:
            if key not in declared or values[key] != projector.values[key]:
                cause = (
                    "is fixed in 'params'"
                    if key in declared
                    else "is not in the request's 'params'"
                )
                raise InputError(f"angular_spectra.{name}: '{key}' {cause}.")
        return self.spectra_model(name)(point, values)
