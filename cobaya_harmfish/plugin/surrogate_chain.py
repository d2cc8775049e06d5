"""The Sampler that runs a chain on a surrogate.

It takes the place of any run file's sampler. Here the posterior is 1 +- 0.5:

>>> import cobaya
>>> toy = {
...     "likelihood": {"toy": "lambda x: -2 * (x - 1)**2"},
...     "params": {"x": {"prior": {"min": -5, "max": 5}, "ref": 0}},
...     "sampler": {"cobaya_harmfish.SurrogateChain": None},
... }
>>> products = cobaya.run(toy)[1].products()
>>> products["report"].splitlines()[0]
'PASSED, with a tolerance of 0.2.'
>>> x = products["sample"]["x"]
>>> print(f"{x.mean():.1f} +- {x.std():.1f}")
1.0 +- 0.5
"""

import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from cobaya import mpi
from cobaya.output import Output

from ..arrays import Array
from ..chains.roots import belongs_to, sample_files
from ..errors import InputError, check_integer, check_number
from ..forecast.assembly import Assembly
from ..forecast.storage import covmat_text, write_text
from ..logs import log, quiet
from ..surrogate.evaluations import CHECK, EVALUATIONS, load_evaluations, save_evaluations
from ..surrogate.peak import Parabola, find_peak, with_own_priors
from ..surrogate.refinement import Goal, Result, refine
from ..surrogate.report import doubts, report
from .fiducial import fiducial_point
from .internals import caller_variable, save_caches
from .logged import stops_the_run, warnings_of
from .posterior import Ranks, posterior
from .sampler_base import DerivativeSampler, forecasting
from .samples import check_sample_count, write_samples
from .surrogate_target import ExactModel


class SurrogateChain(DerivativeSampler):
    r"""
    A chain on a fit to the posterior, which starts from the Fisher matrix and is refined until it
    passes a check at fresh exact points \cite{Abramo:2022harmonic}.
    """

    Rminus1_stop: float
    tolerance: float
    max_evaluations: int

    _at_resume_prefer_new = [  # noqa: RUF012
        "version",
        *("Rminus1_stop", "tolerance", "max_evaluations", "n_samples", "seed", "steps"),
    ]

    @stops_the_run
    def initialize(self) -> None:
        model = self.model
        self._goal = Goal(
            check_number(self.Rminus1_stop, "Rminus1_stop", above=0),
            check_number(self.tolerance, "tolerance", above=0),
            check_sample_count(model, self.n_samples, at_least=1000),
            check_integer(self.max_evaluations, "max_evaluations", at_least=1),
        )
        if self._goal.tolerance > 1:
            raise InputError(
                "tolerance: a scatter above 1 would prove nothing. The default is 0.2."
            )
        if not model.parameterization.sampled_params():
            raise InputError("params: a chain needs at least one parameter with a prior.")
        self._posterior = posterior(model, fiducial_point(model, [], {}), "harmonic")
        with quiet():
            self._stencils = self._posterior.stencils(self.steps, False)
        self._exact, self._products = ExactModel(model), {}
        self._restore_caches = save_caches(model)

    @stops_the_run
    def run(self) -> None:
        started, start = time.monotonic(), self._starting_gaussian()
        if not mpi.is_main_process():
            self._exact.serve()
            return
        target, root = self._exact.target, self.output and self.output.add_suffix("", "")

        def save(known: Array) -> None:
            if root:
                save_evaluations(root, target, known)

        with self._exact.shared():
            known = np.empty((0, len(target.names) + 1 + len(target.outputs)))
            if root and self.output.is_resuming():
                known = load_evaluations(root, target)
            # A seeded run that is resumed must not draw its earlier points again.
            rng = np.random.default_rng([self.random_state.integers(2**63), len(known)])
            result = refine(target, find_peak(target, start), self._goal, known, save, rng)
        self._finish(result, root)
        self.mpi_info(
            "Done in %.0f s, with %d exact evaluations after the derivatives.%s",
            time.monotonic() - started,
            self._exact.count,
            f" Wrote {root}.*" if root else "",
        )

    def _starting_gaussian(self) -> Parabola:
        self.mpi_info("Taking the Fisher matrix at the reference point.")
        self._restore_caches()
        # What a forecast would warn of does no harm here, since the result is checked.
        with forecasting(self.model), quiet():
            terms = Assembly(self._posterior, self._stencils, Ranks(), False).terms
        return with_own_priors(
            self._exact.target,
            np.array(list(self._posterior.fiducial.values())),
            np.sum([term.score for term in terms], axis=0),
            np.sum([term.fisher for term in terms], axis=0),
        )

    def _finish(self, result: Result, root: str) -> None:
        target, cloud = self._exact.target, result.chain.cloud
        for text in [] if result.faults else doubts(target, result, self._goal):
            log.warning("%s", text)
        warned = [text for item in (*self.model.components, self) for text in warnings_of(item)]
        text = report(target, result, self._goal, warned)
        self.mpi_info("The check of the surrogate:\n%s", text)
        self._products = {"check": result.checks[-1], "report": text}
        if not result.faults:
            self._products["sample"] = self._exact.chain(cloud, result.rows)
        # A chain from before a failed --resume keeps the report that speaks of it.
        if root and not (result.faults and sample_files(root)):
            if not result.faults:
                write_samples(self._products["sample"], self.output)
            write_text(Path(root + CHECK), text + "\n")
            covariance = np.atleast_2d(np.cov(cloud.T))
            write_text(Path(root + ".covmat"), covmat_text(covariance, target.names))
        if result.faults:
            raise InputError(self._advice(result, root))

    def _advice(self, result: Result, root: str) -> str:
        exact = f"mcmc, with 'covmat: {root}.covmat' and another output" if root else "mcmc"
        advice = (
            "If the scatter is still falling from round to round, continue with --resume or a "
            "higher 'max_evaluations'. If it has levelled off, the theory may be noisy: raise its "
            "accuracy, or 'tolerance'."
        )
        if not result.checks[-1].faults(self._goal.tolerance):
            advice = "The posterior may have several peaks."
        elif result.checks[-1].failed:
            advice = (
                "A fit cannot follow the edge of a region where the model fails: exclude that "
                f"region with a prior. {self._posterior.hint}"
            )
        return (
            f"The surrogate is not good enough, so this run gives no chain: "
            f"{', and '.join(result.faults)}. {advice} Or run {exact}."
        )

    @classmethod
    def check_output(cls, output: Output, options: Mapping | None) -> None:
        super().check_output(output, options)
        if not output:
            return
        root, blocks = output.add_suffix("", ""), caller_variable("cobaya.run", "info")
        entries = blocks.get("likelihood") if isinstance(blocks, Mapping) else None
        for name, own in (entries if isinstance(entries, Mapping) else {}).items():
            saved = own.get("forecast") if isinstance(own, Mapping) else None
            if saved and belongs_to(str(saved), root):
                raise InputError(f"{name}: its forecast is also the output. Choose another output.")
        if output.is_resuming() and sample_files(root) and not Path(root + EVALUATIONS).is_file():
            raise InputError(
                f"output: cannot resume '{root}' without '{root}{EVALUATIONS}'. Choose another "
                "output, or overwrite it with --force."
            )
