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
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cobaya import mpi
from cobaya.output import Output

from ..analysis.probes import PROBES
from ..chains import load_chain
from ..chains.roots import belongs_to
from ..errors import InputError, check_choice, check_flag
from ..forecast import SingularFisherError
from ..forecast.assembly import Assembly
from ..forecast.gaussianity import with_gaussianity
from ..logs import log
from .cmb_likelihood import CMBForecast
from .fiducial import fiducial_point
from .internals import save_caches
from .logged import stops_the_run, warnings_of
from .posterior import Ranks, posterior, renames
from .sampler_base import DerivativeSampler, forecasting, mocks, spectra_theories
from .samples import check_sample_count, draw_samples, write_samples


class Fisher(DerivativeSampler):
    r"""
    A Fisher forecast from the derivatives of the model that a chain would sample
    \cite{Abramo:2022harmonic}.
    """

    convergence: bool
    linear_share: bool
    gaussianity: bool
    chain: Any
    burn_in: float
    centre_on_chain: bool
    space: str

    @stops_the_run
    def initialize(self) -> None:
        model = self.model
        self._names = list(model.parameterization.sampled_params())
        check_flag(self.linear_share, "linear_share")
        check_flag(self.gaussianity, "gaussianity")
        check_choice(self.space, PROBES, "space")
        self.n_samples = check_sample_count(model, self.n_samples)
        self._chain = None if self.chain is None else load_chain(self.chain, self.burn_in)
        self._warn_of_cmb_twice()
        self._fiducial = fiducial_point(model, self._names, self._move_to_chain())
        self._posterior = posterior(model, self._fiducial, self.space)
        self._stencils = self._posterior.stencils(self.steps, self.convergence)
        self._products = {}
        self._restore_caches = save_caches(model)

    @stops_the_run
    def run(self) -> None:
        self.mpi_info(
            "Fiducial point: %s", ", ".join(f"{k} = {v:g}" for k, v in self._fiducial.items())
        )
        self._restore_caches()
        with forecasting(self.model):
            assembly = Assembly(self._posterior, self._stencils, Ranks(), self.linear_share)
            forecast = assembly.forecast(self._chain)
            with contextlib.suppress(SingularFisherError):
                if self.gaussianity:
                    forecast = with_gaussianity(forecast, self._posterior, Ranks())
        warned = [text for item in (*self.model.components, self) for text in warnings_of(item)]
        forecast = replace(forecast, warnings=[*warned, *forecast.warnings])
        self._products = {"forecast": forecast}
        try:
            if self.output and mpi.is_main_process():
                # Of an output that is a folder, these files lie beside it, where -f left them.
                asked = self.output.is_resuming() or self.output.force
                forecast.save(self.output.add_suffix("", ""), overwrite=asked)
        finally:  # a full disk must not cost the result
            self.mpi_info("Forecast:\n%s", forecast.summary())
        if self.n_samples and mpi.is_main_process():
            sample = draw_samples(self.model, forecast, assembly, self.n_samples, self.random_state)
            self._products["sample"] = sample
            if self.output:
                write_samples(sample, self.output)
        if self.output:
            self.mpi_info("Wrote %s.*", self.output.add_suffix("", ""))

    @classmethod
    def check_output(cls, output: Output, options: Mapping | None) -> None:
        """Also refuse one that would replace the chain."""
        super().check_output(output, options)
        chain = (options or {}).get("chain")
        if output and chain and belongs_to(str(chain), output.add_suffix("", "")):
            message = f"chain: '{chain}' is also the output. Choose another output."
            if output.force:
                message += (
                    " Its samples are intact, but with 'force' Cobaya deletes any .input.yaml and "
                    ".updated.yaml of that name before it loads a sampler."
                )
            raise InputError(message)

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
        for theory in spectra_theories(self.model):
            theory.move_fiducial(means)
        for likelihood in mocks(self.model):
            likelihood.prepare()
        return means

    def _warn_of_cmb_twice(self) -> None:
        from_cmb = self._chain and {"tau", "tau_reio"} & set(self._chain.names)
        if from_cmb and any(isinstance(one, CMBForecast) for one in mocks(self.model)):
            log.warning(
                "chain: has the optical depth, so it probably holds the CMB, which CMBForecast "
                "then counts a second time."
            )
