"""Fit, sample, check at fresh exact points, and fit again with them until the check passes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError
from .check import MOST_FAILED, Check, compare
from .outputs import predict_outputs
from .peak import Parabola, triangular_root
from .target import Target
from .walkers import WALKERS, Density, Stage, Walkers
from .warp import Warp, depth, fit_warp

log = logging.getLogger("harmfish")

_MOST_FITTED = 2500  # points, of which the fit's cost goes as the cube
_MOST_STEPS = 30_000
_ROUGH = 0.2, 20, 300  # R - 1, rows and steps of a chain that only shows where to evaluate
_HOPELESS_ROUNDS = 4  # in a row, with failures that no smooth fit can follow


@dataclass(frozen=True)
class Goal:
    r_minus_1: float
    tolerance: float
    samples: int
    evaluations: int


@dataclass(frozen=True, eq=False)
class Result:
    """The last surrogate's `chain`, with one check for each round, and why it fails if it does.

    If it has no `faults`, `rows` are as those of `Target.evaluate`, along the `chain.cloud`, and
    `errors` are those of the outputs at the last check's points: their rms, in their own units.
    """

    chain: Stage
    checks: list[Check]
    fitted: int
    faults: list[str]
    rows: Array
    errors: Array


def temperature(d: int) -> float:
    """That at which a sample of a Gaussian is worth 60% of its size at temperature 1."""
    worth = 0.6 ** (2 / d)
    return min(3.0, (1 + np.sqrt(1 - worth)) / worth)


def refine(
    target: Target,
    base: Parabola,
    goal: Goal,
    known: Array,
    save: Callable[[Array], None],
    rng: np.random.Generator,
) -> Result:
    """`known` has a row for each earlier exact point: itself, and what `Target.evaluate` gave.

    After each round, all of them go to `save`.
    """
    d, checks, rows = len(target.names), list[Check](), -(-goal.samples // WALKERS)
    stop = min(goal.r_minus_1, 2 / rows)  # so that the rows are nearly independent
    (warp, cloud), fitted, final = _replay(target, base, known), len(known), None
    while True:
        density = target.density(warp or base)
        if not final:
            starts = _starts(target, base, rng) if cloud is None else rng.choice(cloud, WALKERS)
            walkers = Walkers(density, starts, rng)
        chain = final or walkers.converge(*_ROUGH)
        points, groups, cloud = _test_points(target, walkers, density, chain, len(known), rng)
        exact, values = target.evaluate(points), density(points)
        weights = np.exp((values - values.max()) * (1 - 1 / temperature(d)))
        scaled = (points - chain.cloud.mean(axis=0)) / chain.cloud.std(axis=0)
        checks.append(check := compare(scaled, weights, exact[:, 0] - values, groups, rng))
        faults, earlier = check.faults(goal.tolerance), known
        save(known := np.vstack([known, np.column_stack([points, exact])]))
        log.info(
            "Round %d, %s against %d new exact points: %s.",
            len(checks),
            f"the fit to {fitted} points" if warp else "the starting Gaussian",
            len(points),
            ", and ".join(faults) or f"the scatter is {check.scatter_text}, which passes",
        )
        if warp and not faults:
            final = final or walkers.converge(stop, rows, _MOST_STEPS)
            if _alike(final, chain):
                break
            log.info("The full chain reaches further than the points of that check.")
            continue
        recent = [one.failed > MOST_FAILED for one in checks[-_HOPELESS_ROUNDS:]]
        spent = sum(one.count for one in checks) >= goal.evaluations
        if faults and (spent or sum(recent) == _HOPELESS_ROUNDS or check.failed > 0.9):
            return Result(chain, checks, fitted, faults, np.empty(0), np.empty(0))
        warp, fitted, final = _fit(target, base, known, chain.cloud, warp), len(known), None
    if not final.r_minus_1 < stop:
        faults = [f"R - 1 is still {final.r_minus_1:.2g} after {final.steps} steps"]
        return Result(final, checks, fitted, faults, np.empty(0), np.empty(0))
    good = np.isfinite(exact[:, 0])
    misses = _outputs(target, earlier, points[good]) - exact[good, 1:]
    errors = np.sqrt(weights[good] @ misses**2 / weights[good].sum())
    values = np.concatenate([density(own) for own in final.points])
    table = np.column_stack([values, _outputs(target, known, final.cloud)])
    return Result(final, checks, fitted, [], table, errors)


def _alike(a: Stage, b: Stage) -> bool:
    """Whether a check drawn from one chain speaks for the other too."""
    width = b.cloud.std(axis=0)
    shift, ratio = (
        (a.cloud.mean(axis=0) - b.cloud.mean(axis=0)) / width,
        a.cloud.std(axis=0) / width,
    )
    return bool(np.all(abs(shift) < 0.15) and np.all(abs(ratio - 1) < 0.1))


def _fit(target: Target, base: Parabola, known: Array, cloud: Array, earlier: Warp | None) -> Warp:
    d = len(target.names)
    known = known[np.isfinite(known[:, d])][-_MOST_FITTED:]
    points = known[:, :d]
    return fit_warp(base, points, known[:, d] - target.unfitted(points), cloud, earlier)


def _near(known: Array, d: int) -> Array:
    """The rows that are not far below the best."""
    return known[known[:, d] > known[:, d].max() - depth(d)]


def _replay(target: Target, base: Parabola, known: Array) -> tuple[Warp | None, Array | None]:
    """A fit to the points of an earlier run, which takes them in stages as that did."""
    d, warp, cloud = len(target.names), None, None
    for count in sorted({len(known) >> i for i in range(5)}):
        if count >= _round_size(d, 0) and len(near := _near(known[:count], d)) > 3 * d:
            cloud = near[:, :d]
            warp = _fit(target, base, known[:count], cloud, warp)
    return warp, cloud


def _outputs(target: Target, known: Array, at: Array) -> Array:
    d = len(target.names)
    near = _near(known, d)
    return predict_outputs(target.names, target.outputs, near[:, :d], near[:, d + 1 :], at)


def _starts(target: Target, base: Parabola, rng: np.random.Generator) -> Array:
    """Draws about the starting point that the priors allow, narrowed until enough of them are."""
    root, density = triangular_root(base.covariance, target.is_slow), target.density(base)
    low, high = target.bounds
    for scale in 0.3 ** np.arange(12):
        points = base.point + scale * rng.standard_normal((8 * WALKERS, len(root))) @ root.T
        points = np.where(points < low, 2 * low - points, points)
        points = np.where(points > high, 2 * high - points, points)
        if (allowed := np.isfinite(density(points))).sum() >= WALKERS:
            return points[allowed][:WALKERS]
    raise InputError("prior: allows almost no point near the best fit.")


def _round_size(d: int, known: int) -> int:
    return max(100, 8 * d, min(known, _MOST_FITTED) // 4)


def _test_points(
    target: Target,
    walkers: Walkers,
    density: Density,
    chain: Stage,
    known: int,
    rng: np.random.Generator,
) -> tuple[Array, IntArray, Array]:
    """Draws from the heated surrogate, which reach beyond its chain; their groups; and more draws.

    The points of a group share their slow parameters, and so one run of the theory.
    """
    d, slow = len(target.names), target.is_slow
    size, heat = _round_size(d, known), temperature(d)
    each = max(1, min(size // max(40, 10 * slow.sum()), (~slow).sum())) if slow.any() else 1
    hot = walkers.copy(walkers.points, lambda points: density(points) / heat)
    steps = int(np.clip(4 * chain.memory, 40, 400))
    hot.advance(steps)
    stage = hot.advance(steps)
    # The last row of every walker first, and earlier ones only if more are needed.
    points = stage.points[:, ::-6].transpose(1, 0, 2).reshape(-1, d)[: -(-size // each)]
    groups = np.repeat(np.arange(len(points)), each)
    if each > 1:
        return hot.copy(points[groups]).advance(steps, 1, held=slow).cloud, groups, stage.cloud
    return points, groups, stage.cloud
