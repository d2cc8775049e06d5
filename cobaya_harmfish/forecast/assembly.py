"""From derivatives to a forecast: every likelihood's matrix, the priors and derived parameters."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..chains import Chain
from ..logs import quiet
from ..statistics.algebra import SingularFisherError
from ..statistics.fit import Information
from .chain_prior import with_chain
from .differences import Differences, Differentiator, Posterior, Probe
from .gaussian import warned
from .priors import with_priors
from .result import Forecast
from .stencils import Stencil
from .team import Team

log = logging.getLogger("harmfish")

_TOLERATED_SHARE = 0.1
_TOLERATED_CHANGE = 0.02
_TRUSTED_ESTIMATE = 0.01  # of that change. A larger one is worked out with every point.


class Assembly:
    """Differentiates a posterior on each set of `stencils`.

    `scalars` are those of the fiducial point. `terms` are the likelihoods and priors, and
    `derived_gradient` is (derived, n), both from the first set.
    """

    def __init__(
        self,
        posterior: Posterior,
        stencils: Sequence[Mapping[str, Stencil]],
        team: Team | None = None,
        linear_share: bool = True,
    ) -> None:
        self._posterior = posterior
        self._team = team = team or Team()
        self._notes = [note for probe in posterior.probes.values() for note in probe.notes]
        watched = [
            n for n, p in posterior.probes.items() if linear_share and p.watch_linear_modes()
        ]
        self._differentiator = differentiator = Differentiator(
            posterior, stencils, team, divide=True
        )
        self.scalars, differences = differentiator.scalars, differentiator.run()
        self._stencils = differentiator.stencils
        log.info("Summing over multipoles.")
        self._sets, self._estimated = self._terms(differences), differences[-1].estimated
        self.terms = self._sets[0]
        for i, name in enumerate(posterior.terms):
            if name != "one" and (i >= len(posterior.likelihoods) or name not in posterior.probes):
                self._describe(name, self.terms[i])
        self.derived_gradient = differences[0].gradient[len(self.terms) :]
        # The terms with all the modes, and with the linear ones alone.
        self._compared = [list(self.terms), list(self.terms)] if linear_share else []
        for name in watched:
            own = posterior.probes[name].linear_information(differences[0].probes[name], team.mine)
            for terms, part in zip(self._compared, own, strict=True):
                if part:
                    terms[posterior.terms.index(name)] = _total(part, team)

    def forecast(self, chain: Chain | None = None) -> Forecast:
        """The forecast, with a `chain` as prior information, and with its checks."""
        forecast = self._forecast(self.terms, chain)
        try:
            sigma = forecast.sigma
        except SingularFisherError:
            return forecast
        if self._compared:
            whole, linear = (self._errors(terms, chain) for terms in self._compared)
            share = {
                n: max(0.0, 1 - (whole[n] / linear[n]) ** 2) if linear else 1.0
                for n in whole
                if whole[n]
            }
            forecast = replace(forecast, nonlinear_share=share)
            if worst := sorted(
                (n for n in share if share[n] > _TOLERATED_SHARE), key=share.__getitem__
            ):
                listed = ", ".join(f"{name} ({share[name]:.0%})" for name in worst[::-1][:8])
                forecast = warned(
                    forecast,
                    f"Modes beyond the linear scale give much of the information on {listed}"
                    f"{' and others' * (len(worst) > 8)}. Lower 'k_max' or 'ell_max'.",
                )
        if len(self._sets) == 1:
            return forecast
        sigma = {name: sigma[name] for name in forecast.names}
        change = self._step_change(sigma, chain)
        if self._estimated and max(map(abs, change.values()), default=1) > _TRUSTED_ESTIMATE:
            log.info("Evaluating the remaining points of the doubled steps.")
            self._sets[1], self._estimated = (
                self._terms([self._differentiator.exactly(1)])[0],
                False,
            )
            change = self._step_change(sigma, chain)
        if not change:
            return warned(
                forecast, "With doubled steps the matrix is singular: it has not converged."
            )
        doubts = (
            f"The error on {name} moves by {change[name]:+.1%} when the steps are doubled, so the "
            "derivatives have not converged. Try other 'steps', or raise the Boltzmann code's "
            "accuracy."
            for name in change
            if abs(change[name]) > _TOLERATED_CHANGE
        )
        return warned(replace(forecast, step_change=change), *doubts)

    def _terms(self, differences: list[Differences]) -> list[list[Information]]:
        """Every likelihood's and prior's information, for each set of steps."""
        posterior = self._posterior
        sets = [
            [Information(-own.hessian[i], own.gradient[i]) for i in range(len(posterior.terms))]
            for own in differences
        ]
        for i, name in enumerate(posterior.likelihoods):
            if name in posterior.probes:
                derivatives = [own.probes[name] for own in differences]
                results = _information(posterior.probes[name], derivatives, self._team)
                for terms, result in zip(sets, results, strict=True):
                    terms[i] = result
        return sets

    def _step_change(self, sigma: Mapping[str, float], chain: Chain | None) -> dict[str, float]:
        """How each error moves with doubled steps; empty if the matrix is then singular."""
        other = self._errors(self._sets[1], chain)
        return {name: other[name] / sigma[name] - 1 for name in sigma if other}

    def _errors(self, terms: list[Information], chain: Chain | None) -> dict[str, float]:
        """Those of a forecast from other terms, or none if it is singular."""
        with contextlib.suppress(SingularFisherError), quiet():
            return self._forecast([Information(t.fisher, t.score) for t in terms], chain).sigma
        return {}

    def _forecast(self, terms: list[Information], chain: Chain | None) -> Forecast:
        posterior, count = self._posterior, len(self._posterior.likelihoods)
        fisher = np.sum([term.fisher for term in terms[:count]], axis=0)
        curves = [term.by_ell for term in terms if term.by_ell is not None]
        by_ell = np.zeros((max(map(len, curves), default=0), *fisher.shape))
        for curve in curves:
            by_ell[: len(curve)] += curve
        ell = np.flatnonzero(by_ell.any(axis=(1, 2)))
        names, values = [*posterior.derived, *posterior.bins], self.scalars[len(terms) :]
        forecast = Forecast(
            names=tuple(posterior.fiducial),
            fiducial=np.array(list(posterior.fiducial.values())),
            fisher=fisher,
            prior=sum((term.fisher for term in terms[count:]), 0 * fisher),
            labels={**posterior.labels, **{n: one.label for n, one in posterior.bins.items()}},
            bounds=posterior.bounds,
            renames=posterior.renames,
            fixed=posterior.fixed,
            derived={
                name: (value, row)
                for name, value, row in zip(names, values, self.derived_gradient, strict=True)
                if not name.startswith("chi2__") and np.isfinite([value, *row]).all()
            },
            bins=posterior.bins,
            score=np.sum([term.score for term in terms], axis=0),
            ell=ell if len(ell) else None,
            fisher_by_ell=np.cumsum(by_ell, axis=0)[ell] if len(ell) else None,
            steps={name: abs(stencil.step) for name, stencil in self._stencils[0].items()},
            notes=self._notes,
        )
        external = {
            name: (*posterior.prior_texts[name], term.fisher, term.score)
            for name, term in zip(posterior.priors, terms[count:], strict=True)
        }
        forecast = with_priors(forecast, posterior.distributions, external)
        return with_chain(forecast, chain) if chain else forecast

    def _describe(self, name: str, term: Information) -> None:
        scale = np.sqrt(np.abs(np.diag(term.fisher)))
        used = scale > 0
        if not used.any():
            self._note(f"'{name}' is flat at the fiducial point, and adds no information.")
            return
        self._note(f"'{name}' is included through its numerical curvature.")
        scaled = term.fisher[np.ix_(used, used)] / np.outer(scale[used], scale[used])
        if np.linalg.eigvalsh(scaled)[0] < -1e-3:
            log.warning(
                "The curvature of '%s' is negative in some direction, so the fiducial point is not "
                "near its best fit, or the steps are too long. The forecast may be wrong.",
                name,
            )

    def _note(self, text: str) -> None:
        log.info(text)
        self._notes.append(text)


def _information(probe: Probe, sets: list[list], team: Team) -> list[Information]:
    """One survey's information for each set of steps, from a single pass over the multipoles."""
    derivatives = [derivative for own in sets for derivative in own]
    total = _total(probe.information(derivatives, team.mine), team)
    return [total.mapped(rows) for rows in np.split(np.eye(len(derivatives)), len(sets))]


def _total(share: Information, team: Team) -> Information:
    first, *others = team.gather(share)
    return sum(others, first)
