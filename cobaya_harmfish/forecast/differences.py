"""A posterior on the stencils of a forecast, with the work shared among processes."""

import contextlib
import functools
import itertools
import logging
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_flag, check_keys, check_number
from ..logs import quiet
from ..machine import require_memory
from ..spectra.binned import Binned
from ..statistics.fit import Information
from .jumps import Jump, find_jump
from .stencils import NON_NEGATIVE, Stencil, choose_stencil, default_step, is_massless
from .team import Team

log = logging.getLogger("harmfish")

CACHED_POINTS = 5  # the fiducial, a sampler's three states, and the one in progress
FORECAST_POINTS = 2  # the fiducial, and the one that is being differenced


class Probe(ABC):
    """A likelihood whose model is differentiated, in place of its value.

    Its model takes `size` bytes, and a derivative by a slow parameter `derivative_size`, which
    processes can split if it is `divisible`. It has `notes` for the summary, and measures `bins`.
    """

    size = derivative_size = 0
    divisible = False
    notes: Sequence[str] = ()
    bins: Mapping[str, Binned] = MappingProxyType({})

    @abstractmethod
    def start(self) -> Any:
        """An empty derivative."""

    @abstractmethod
    def add(self, derivative: Any, coefficient: float, state: Any) -> None:
        """Add a multiple of the change in the model from the fiducial point to a `state`."""

    @abstractmethod
    def information(self, derivatives: Sequence[Any], share: slice) -> Information:
        """One process's `share`; the shares of all add up to the whole."""

    @abstractmethod
    def chi2(self, state: Any) -> float:
        """-2 ln L."""

    def portion(self, derivative: Any, share: slice) -> Any:
        """As much of a derivative as `information` needs for one `share`."""
        return derivative

    def derived(self, state: Any) -> dict[str, float]:
        """The values of its `bins`."""
        return {}

    def fingerprint(self, state: Any) -> Array:
        """A few logarithms, cheap to compute, in which a jump of the theory would show."""
        return np.empty(0)

    def watch_linear_modes(self) -> bool:
        """Prepare for `linear_information`, before any derivative. False if all are linear."""
        return False

    def linear_information(
        self, derivatives: Sequence[Any], share: slice
    ) -> list[Information | None]:
        """That of all the modes, or None if it is `information`, and that of the linear ones."""
        raise NotImplementedError


class Evaluation(NamedTuple):
    """The log-likelihoods, log-priors and derived parameters at a point, and each probe's state."""

    scalars: Array
    states: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Posterior:
    """What a forecast needs to know of a model.

    Attributes
    ----------
    fiducial
        The sampled parameters and their values.
    evaluate
        Its scalars are the `likelihoods`, the `priors` and the `derived` parameters, in that order.
        One that is NaN or infinite is a failure, for which `hint` is the advice.
    probes
        The likelihoods that are probes, by name.
    distributions, widths
        By name: a parameter's own prior from `scipy.stats`, and its typical scale.
    slow
        The parameters that need a new projection, the slowest last.
    fixed
        The values of the parameters that are not sampled.
    prior_texts
        For each of the `priors`, its definition if that is text, and the parameters that it takes.
    processes
        How many share the forecast.
    """

    fiducial: Mapping[str, float]
    evaluate: Callable[[Mapping[str, float]], Evaluation]
    probes: Mapping[str, Probe]
    likelihoods: Sequence[str]
    priors: Sequence[str] = ()
    derived: Sequence[str] = ()
    distributions: Mapping[str, Any] = field(default_factory=dict)
    widths: Mapping[str, float] = field(default_factory=dict)
    slow: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    renames: Mapping[str, Sequence[str]] = field(default_factory=dict)
    hint: str = ""
    fixed: Mapping[str, float] = field(default_factory=dict)
    prior_texts: Mapping[str, tuple[str | None, Sequence[str]]] = field(default_factory=dict)
    processes: int = 1

    @property
    def terms(self) -> list[str]:
        return [*self.likelihoods, *self.priors]

    @property
    def bins(self) -> dict[str, Binned]:
        """What the probes measure, which follows the `derived` parameters among the scalars."""
        return {name: one for probe in self.probes.values() for name, one in probe.bins.items()}

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {name: pdf.support() for name, pdf in self.distributions.items()}

    def stencils(self, steps: Any, convergence: bool) -> list[dict[str, Stencil]]:
        """One for each parameter, and for the `convergence` report again with doubled steps."""
        if not self.fiducial:
            raise InputError("params: a forecast needs at least one parameter with a prior.")
        stated, bounds, own = check_keys(steps or {}, self.fiducial, "steps"), self.bounds, {}
        for name, value in self.fiducial.items():
            step = default_step(name, value, self.widths.get(name, 0.01 * (value == 0)))
            step = check_number(stated.get(name, step), f"steps.{name}", above=0)
            own[name] = choose_stencil(name, value, step, *bounds.get(name, (-np.inf, np.inf)))
            if is_massless(name, value):
                log.warning(
                    "No error can be quoted for %s at a fiducial value of 0. Light neutrinos act "
                    "through the square of their mass, so the derivative vanishes there, and the "
                    "number shown depends on the step. Use a positive mass, such as 0.06 eV.",
                    name,
                )
            elif not own[name].central:
                log.info("%s = %g is at a boundary: its derivative is one-sided.", name, value)
        doubled = {name: stencil.doubled() for name, stencil in own.items()}
        sets = [own, doubled] if check_flag(convergence, "convergence") else [own]
        sizes = (
            forecast_memory(probe, len(self.slow), len(sets), self.processes)
            for probe in self.probes.values()
        )
        require_memory(
            sum(sizes),
            "survey: with its derivatives, this forecast",
            "Use fewer shells or parameters, 'convergence: false', or MPI ranks on more machines.",
        )
        return sets


def forecast_memory(probe: Probe, slow: int, sets: int, processes: int = 1) -> float:
    """Bytes in each process, for `slow` parameters and some `sets` of steps."""
    kept = min(slow, slow / processes + 2) if probe.divisible else slow
    return FORECAST_POINTS * probe.size + sets * kept * probe.derivative_size


@dataclass(frozen=True, eq=False)
class Differences:
    """Derivatives by the n sampled parameters, for one set of steps.

    `probes[name]` has one derivative for each parameter. The scalars have a `gradient`
    (scalars, n) and a `hessian` (scalars, n, n), which is complete for the likelihoods and priors.
    They are `estimated` if some points were extrapolated from the first set's.
    """

    probes: dict[str, list[Any]]
    gradient: Array
    hessian: Array
    estimated: bool = False


class _Axis(NamedTuple):
    """Each probe's derivative along one stencil, and the `changes` of the scalars at its points.

    It is `estimated` if one of the points was extrapolated.
    """

    derivatives: dict[str, Any]
    changes: Array
    jump: Jump | None
    estimated: bool


class Differentiator:
    """`stencils` holds one set for each step size, each with a stencil for every parameter.

    `run` replaces those within which the theory jumps. If it is to `divide` the derivatives, each
    process keeps only the `portion` that its share of the information needs.
    """

    def __init__(
        self,
        posterior: Posterior,
        stencils: Sequence[Mapping[str, Stencil]],
        team: Team,
        divide: bool = False,
    ) -> None:
        self._posterior, self._team, self._divide = posterior, team, divide
        count, names = len(posterior.likelihoods), posterior.terms
        self._others = [i for i, n in enumerate(names) if i >= count or n not in posterior.probes]
        self.stencils = [dict(own) for own in stencils]
        self._names = list(posterior.fiducial)
        self._known: dict[tuple, Evaluation] = {}
        self.scalars = self._at().scalars

    def run(self) -> list[Differences]:
        """Sets after the first may be estimated."""
        return self._run(range(len(self.stencils)))

    def exactly(self, i: int) -> Differences:
        """One set again, with nothing estimated. Points that `run` evaluated are reused."""
        with quiet():
            return self._run([i])[0]

    def _run(self, sets: Sequence[int]) -> list[Differences]:
        # Fast parameters first, while the slow components still hold the fiducial point.
        slow = self._posterior.slow
        order = [*(name for name in self._names if name not in slow), *slow]
        jobs = [(self._along, name, *sets) for name in order]
        found = self._team.share(jobs, "Derivatives", self._portion if self._divide else None)
        axes = {(n, i): own for n in order for i, own in zip(sets, found[n, *sets], strict=True)}
        for name in order:
            jumps = {i: jump for i in sets if (jump := axes[name, i].jump)}
            for i, jump in jumps.items():
                self.stencils[i][name] = jump.stencil or self.stencils[i][name]
            if jumps:
                log.warning("%s", jumps[min(jumps)].describe(name, self._posterior.fiducial[name]))
        moves = {name: axes[name, sets[0]].changes[:, self._others].any(0) for name in order}
        # Pairs that one term depends on, with the slower one held for as long as possible.
        pairs = [(a, b) for a, b in itertools.combinations(order[::-1], 2) if moves[a] @ moves[b]]
        jobs = [(self._across, a, b, i) for i in sets for a, b in pairs]
        corners = self._team.share(jobs, "Curvature of the other likelihoods and priors")
        return [self._assemble(i, axes, corners) for i in sets]

    def _along(self, name: str, *sets: int) -> list[_Axis]:
        """For some sets of steps, with each point evaluated and projected once."""
        probes, first = self._posterior.probes, self.stencils[sets[0]][name]
        axes: list[_Axis] = []
        # For each offset, what it adds to the derivatives of each set.
        weights: dict[float, Array] = defaultdict(lambda: np.zeros(len(sets)))
        for stencil in (self.stencils[i][name] for i in sets):
            shared = bool(axes) and not axes[0].jump and self._shares_points(name, first, stencil)
            jump = None if shared else self._jump(name, stencil)
            stencil = jump.stencil if jump and jump.stencil else stencil
            # The change at each of the stencil's points, in terms of those that are evaluated.
            near, far = ({offset: 1.0} for offset in stencil.offsets)
            changes = np.zeros((2, len(self.scalars)))
            for i, point in enumerate((near, first.extrapolation() if shared else far)):
                for offset, weight in point.items():
                    changes[i] += weight * (self._at((name, offset)).scalars - self.scalars)
                    weights[offset][len(axes)] += weight * stencil.first[i]
            axes.append(_Axis({k: one.start() for k, one in probes.items()}, changes, jump, shared))
        for (offset, own), (key, probe) in itertools.product(weights.items(), probes.items()):
            for i in np.flatnonzero(own).tolist():
                probe.add(
                    axes[i].derivatives[key], float(own[i]), self._at((name, offset)).states[key]
                )
        return axes

    def _shares_points(self, name: str, first: Stencil, second: Stencil) -> bool:
        """Whether the `second` stencil can do with one new point, and extrapolate the other.

        That saves a quarter of the Boltzmann code's calls. A cubic cannot test a curvature, so the
        terms that enter through theirs must be quadratic, and the theory must not jump.
        """
        if name not in self._posterior.slow or not first.central or second != first.doubled():
            return False
        offsets = -first.step, 0.0, first.step, second.step
        values = np.array([self._at((name, x)).scalars[self._others] for x in offsets])
        bend, third = np.diff(values, 2, axis=0)[0], np.diff(values, 3, axis=0)[0]
        quadratic = np.all(np.abs(third) <= 1e-6 * np.abs(bend))
        return bool(quadratic) and not self._jump(name, Stencil(first.step, False))

    def _portion(self, axes: list[_Axis], share: slice) -> list[_Axis]:
        probes = self._posterior.probes
        return [
            axis._replace(
                derivatives={k: probes[k].portion(v, share) for k, v in axis.derivatives.items()}
            )
            for axis in axes
        ]

    def _jump(self, name: str, stencil: Stencil) -> Jump | None:
        probes, value = self._posterior.probes, self._posterior.fiducial[name]
        low, high = self._posterior.bounds.get(name, (-np.inf, np.inf))
        low = max(low, 0) if name in NON_NEGATIVE else low
        for offset in stencil.offsets:  # a failure here stops the run; one further out does not
            self._at((name, offset))

        @functools.cache
        def fingerprint(offset: float) -> Array | None:
            with contextlib.suppress(InputError):
                if offset in stencil.offsets or low <= value + offset <= high:
                    states = self._at((name, offset)).states
                    return np.hstack([[], *(probes[n].fingerprint(states[n]) for n in probes)])
            return None

        return None if is_massless(name, value) else find_jump(stencil, fingerprint)

    def _across(self, a: str, b: str, i: int) -> list[Array]:
        corners = zip(self.stencils[i][a].offsets, self.stencils[i][b].offsets, strict=True)
        return [self._at((a, x), (b, y)).scalars - self.scalars for x, y in corners]

    def _assemble(self, i: int, axes: dict[tuple, Any], corners: dict[tuple, Any]) -> Differences:
        stencils, n = self.stencils[i], len(self._names)
        gradient, hessian = np.zeros((len(self.scalars), n)), np.zeros((len(self.scalars), n, n))
        for p, name in enumerate(self._names):
            gradient[:, p] = stencils[name].first @ axes[name, i].changes
            hessian[:, p, p] = stencils[name].second @ axes[name, i].changes
        for (a, b, own), changes in corners.items():
            if own == i:
                areas = np.multiply(stencils[a].offsets, stencils[b].offsets)[:, None]
                mixed = (changes - axes[a, i].changes - axes[b, i].changes) / areas
                p, q = self._names.index(a), self._names.index(b)
                hessian[:, p, q] = hessian[:, q, p] = mixed.mean(axis=0)
        probes = {
            key: [axes[n, i].derivatives[key] for n in self._names]
            for key in self._posterior.probes
        }
        return Differences(
            probes, gradient, hessian, any(axes[n, i].estimated for n in self._names)
        )

    def _at(self, *offsets: tuple[str, float]) -> Evaluation:
        if (key := tuple(own for own in offsets if own[1])) not in self._known:
            self._known[key] = self._evaluate(dict(key))
        return self._known[key]

    def _evaluate(self, offsets: Mapping[str, float]) -> Evaluation:
        """The prior's bounds are ignored, as the stencils keep to them."""
        posterior = self._posterior
        point = {name: value + offsets.get(name, 0.0) for name, value in posterior.fiducial.items()}
        result = posterior.evaluate(point)
        if not (finite := np.isfinite(result.scalars[: len(posterior.terms)])).all():
            steps = ", ".join(f"{n} = {point[n]:g} (step {x:+g})" for n, x in offsets.items())
            some = finite[: len(posterior.likelihoods)].any()
            what = f"'{posterior.terms[np.argmin(finite)]}'" if some else "The theory"
            advice = " Or choose another step with the option 'steps'." if offsets else ""
            raise InputError(
                f"{what} failed at {steps or 'the fiducial point'}. {posterior.hint}{advice}"
            )
        binned: dict[str, float] = {}
        for name, probe in posterior.probes.items():
            binned |= probe.derived(result.states[name])
        return result._replace(scalars=np.append(result.scalars, list(binned.values())))
