"""The Sampler.

Examples
--------
With the `info` of ``help(cobaya_harmfish)``:

>>> from cobaya import run
>>> _, sampler = run(info | {"sampler": {"cobaya_harmfish.Fisher": {"n_samples": 0}}})
>>> print(f"{sampler.products()['forecast'].sigma['bias_lrg']:.3f}")
0.026
"""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.log import LoggedError, get_logger
from cobaya.output import Output
from cobaya.sampler import Sampler

from .._version import __version__
from ..analysis.probes import PROBES
from ..chains import load_chain
from ..chains.roots import belongs_to
from ..errors import InputError, check_choice, check_flag, check_integer
from ..files import check_writable
from ..forecast import SUFFIXES, SingularFisherError
from ..forecast.assembly import Assembly
from ..forecast.gaussianity import with_gaussianity
from ..logs import log
from ..machine import require_memory
from .cmb_likelihood import CMBForecast
from .fiducial import fiducial_point
from .internals import caller_variable, save_caches
from .likelihood import HarmonicLikelihood
from .logged import stops_the_run, warnings_of
from .posterior import Ranks, posterior, renames
from .samples import draw_samples, write_samples
from .theory import AngularSpectra

_MOST_SAMPLES = 10_000_000


class Fisher(Sampler):
    r"""
    A Fisher forecast from the derivatives of the model that a chain would sample
    \cite{Abramo:2022harmonic}.
    """

    steps: Any
    convergence: bool
    linear_share: bool
    gaussianity: bool
    chain: Any
    burn_in: float
    centre_on_chain: bool
    space: str
    n_samples: int
    sampler_type: str

    @stops_the_run
    def initialize(self) -> None:
        model = self.model
        self._names = list(model.parameterization.sampled_params())
        check_flag(self.linear_share, "linear_share")
        check_flag(self.gaussianity, "gaussianity")
        check_choice(self.space, PROBES, "space")
        self.n_samples = check_integer(self.n_samples, "n_samples")
        if self.n_samples > _MOST_SAMPLES:
            raise InputError(f"n_samples: the limit is {_MOST_SAMPLES:,}, got {self.n_samples:,}.")
        columns = len(self._names) + len(model.derived_params) + len(model.likelihood) + 5
        require_memory(32 * columns * self.n_samples, "n_samples: the sample", "Ask for fewer.")
        self._theories: list[Any] = [
            t for t in model.theory.values() if isinstance(t, AngularSpectra)
        ]
        self._chain = None if self.chain is None else load_chain(self.chain, self.burn_in)
        self._warn_of_cmb_twice()
        self._fiducial = fiducial_point(model, self._names, self._move_to_chain())
        self._posterior = posterior(model, self._fiducial, self.space)
        self._stencils = self._posterior.stencils(self.steps, self.convergence)
        self._products: dict[str, Any] = {}
        self._restore_caches = save_caches(model)

    def get_version(self) -> str:
        return __version__

    @stops_the_run
    def run(self) -> None:
        self.mpi_info(
            "Fiducial point: %s", ", ".join(f"{k} = {v:g}" for k, v in self._fiducial.items())
        )
        self._restore_caches()
        try:
            self._set_forecasting(True)
            assembly = Assembly(self._posterior, self._stencils, Ranks(), self.linear_share)
            forecast = assembly.forecast(self._chain)
            with contextlib.suppress(SingularFisherError):
                if self.gaussianity:
                    forecast = with_gaussianity(forecast, self._posterior, Ranks())
        finally:
            self._set_forecasting(False)
        warned = [text for item in (*self.model.components, self) for text in warnings_of(item)]
        forecast = replace(forecast, warnings=[*warned, *forecast.warnings])
        self._products = {"forecast": forecast}
        try:
            if self.output and mpi.is_main_process():
                forecast.save(self.output.add_suffix("", ""), overwrite=self.output.is_resuming())
        finally:  # a full disk must not cost the result
            self.mpi_info("Forecast:\n%s", forecast.summary())
        if self.n_samples and mpi.is_main_process():
            sample = draw_samples(self.model, forecast, assembly, self.n_samples, self.random_state)
            self._products["sample"] = sample
            if self.output:
                write_samples(sample, self.output)
        if self.output:
            self.mpi_info("Wrote %s.*", self.output.add_suffix("", ""))

    def products(self, **kwargs: Any) -> dict[str, Any]:
        """The `Forecast` as "forecast" and, on the root process, its samples as "sample"."""
        return dict(self._products)

    def samples(self, to_getdist: bool = False, **kwargs: Any) -> Any:
        """The Gaussian samples, as a ``SampleCollection`` or as GetDist's ``MCSamples``."""
        sample: SampleCollection | None = self._products.get("sample")
        return sample.to_getdist(model=self.model) if sample is not None and to_getdist else sample

    @classmethod
    def output_files_regexps(
        cls, output: Output, info: Any = None, minimal: bool = False
    ) -> list[tuple[re.Pattern, None]]:
        ours = [re.compile(output.prefix_regexp_str + re.escape(end[1:]) + "$") for end in SUFFIXES]
        return [(pattern, None) for pattern in (output.collection_regexp(name=None), *ours)]

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """The only hook that runs before Cobaya writes its YAML files under the output's name."""
        if isinstance(output := caller_variable("cobaya.run", "out"), Output):
            _check_output(output, input_options)
        return defaults

    @classmethod
    def check_force_resume(cls, output: Output, info: Any = None) -> None:
        _check_output(output, info)
        super().check_force_resume(output, info)

    def _move_to_chain(self) -> dict[str, float]:
        means = {}
        if self._chain:
            derived = self.model.parameterization.derived_params()
            means = self._chain.match(self._names, renames(self.model), derived).means
        if not check_flag(self.centre_on_chain, "centre_on_chain"):
            return {}
        if not means:
            raise InputError("centre_on_chain: needs a 'chain' with samples; a covmat has no mean.")
        self.mpi_info("Moving the fiducial values of %s to the chain's mean.", ", ".join(means))
        for theory in self._theories:
            theory.move_fiducial(means)
        for likelihood in self._mocks():
            likelihood.prepare()
        return means

    def _mocks(self) -> list[Any]:
        kinds = HarmonicLikelihood | CMBForecast
        return [one for one in self.model.likelihood.values() if isinstance(one, kinds)]

    def _warn_of_cmb_twice(self) -> None:
        from_cmb = self._chain and {"tau", "tau_reio"} & set(self._chain.names)
        if from_cmb and any(isinstance(one, CMBForecast) for one in self._mocks()):
            log.warning(
                "chain: has the optical depth, so it probably holds the CMB, which CMBForecast "
                "then counts a second time."
            )

    def _set_forecasting(self, forecasting: bool) -> None:
        for component in self._theories + self._mocks():
            component.set_forecasting(forecasting)


def _check_output(output: Output, options: Mapping | None) -> None:
    """Refuse an output that cannot be written, or that would replace the chain."""
    try:
        for end in (*SUFFIXES, ".1.txt") if output else ():
            check_writable(output.add_suffix("", "") + end, overwrite=True)
    except InputError as error:
        raise LoggedError(get_logger("fisher"), "output: %s", str(error)) from None
    chain = (options or {}).get("chain")
    if output and chain and belongs_to(str(chain), output.add_suffix("", "")):
        message = f"chain: '{chain}' is also the output. Choose another output."
        if output.force:
            message += (
                " Its samples are intact, but with 'force' Cobaya deletes any .input.yaml and "
                ".updated.yaml of that name before it loads a sampler."
            )
        raise LoggedError(get_logger("fisher"), "%s", message)
