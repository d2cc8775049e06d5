"""Many Metropolis-Hastings chains at once, on a density that takes arrays of points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Array
from .mixture import Mixture
from .peak import triangular_root

Density = Callable[[Array], Array]

WALKERS = 256
# The kinds of proposal, and their sizes. Crank-Nicolson steps (arXiv:1202.0709) keep the ensemble's
# Gaussian, and that of size 1 is a new draw from it. The others follow any shape.
_MOVES = (
    *(("crank-nicolson", size) for size in (1.0, 0.6, 0.3, 0.1, 0.02)),
    *(("difference", size) for size in (1.0, 0.3, 0.1, 0.02)),
    ("mixture", 1.0),
)
_FIRST_STAGE = 40


@dataclass(frozen=True, eq=False)
class Stage:
    """`points` (walkers, rows, d) evenly spaced over `steps`, and R - 1 between the walkers."""

    points: Array
    steps: int
    r_minus_1: float

    @property
    def cloud(self) -> Array:
        return self.points.reshape(-1, self.points.shape[-1])

    @property
    def memory(self) -> int:
        """About the steps from one independent point to the next."""
        return int(self.steps * min(self.r_minus_1, 1.0)) + 1


class Walkers:
    """Chains from these `points` (walkers, d), whose proposals are tuned between stages."""

    def __init__(self, density: Density, points: Array, rng: np.random.Generator) -> None:
        self._density, self._rng = density, rng
        self.points, self._values = points.copy(), density(points)
        self._cloud = points.copy()
        self._shares = np.ones(len(_MOVES))

    def converge(self, stop: float, rows: int, most_steps: int) -> Stage:
        """Ever longer stages, until one has R - 1 < `stop`. The earlier ones are its burn-in."""
        for _ in range(3):
            stage = self.advance(_FIRST_STAGE)
            self._recall_stragglers()
        while True:
            growth = np.clip(1.2 * stage.r_minus_1 / stop, 1.5, 4)
            stage = self.advance(max(rows, min(int(growth * stage.steps), most_steps)), rows)
            if stage.r_minus_1 < stop or stage.steps >= most_steps:
                return stage
            self._recall_stragglers()

    def advance(self, steps: int, rows: int = 20, held: Array | None = None) -> Stage:
        """Take `steps`, in which the parameters that are `held` do not move."""
        rng, (count, d), cloud = self._rng, self.points.shape, self._cloud
        held = np.zeros(d, dtype=bool) if held is None else held
        mean, width = cloud.mean(axis=0), cloud.std(axis=0)
        root = triangular_root(np.atleast_2d(np.corrcoef(cloud.T)) + 1e-12 * np.eye(d), held)
        root, inverse = width[:, None] * root, np.linalg.inv(root) / width
        white, cloud = (self.points - mean) @ inverse.T, (cloud - mean) @ inverse.T
        shares = self._shares * [kind == "crank-nicolson" or not held.any() for kind, _ in _MOVES]
        moves, mixture = rng.choice(len(shares), steps, p=shares / shares.sum()), None
        kept, due = [], set(np.linspace(steps - 1, -1, rows, endpoint=False).astype(int).tolist())
        sums, squares, jumps = np.zeros((count, d)), np.zeros((d, d)), np.zeros(len(shares))
        for step, move in enumerate(moves):
            kind, size = _MOVES[move]
            if kind == "crank-nicolson":
                change = size * rng.standard_normal((count, d)) + (np.sqrt(1 - size**2) - 1) * white
                change[:, held] = 0
                ratio = np.vecdot(change, white + change / 2)
            elif kind == "difference":
                a, b = cloud[rng.integers(len(cloud), size=(2, count))]
                change, ratio = size * (a - b), np.zeros(count)
            else:
                mixture = mixture or Mixture(cloud, rng)
                drawn = mixture.draw(count, rng)
                change, ratio = drawn - white, mixture(white) - mixture(drawn)
            values = self._density(points := self.points + change @ root.T)
            taken = values + ratio + rng.standard_exponential(count) > self._values
            self.points[taken], self._values[taken] = points[taken], values[taken]
            white[taken] += change[taken]
            jumps[move] += np.vdot(change[taken], change[taken])
            sums += white
            squares += white.T @ white
            if step in due:
                kept.append(self.points.copy())
        stage = Stage(np.stack(kept, axis=1), steps, _r_minus_1(sums / steps, squares / steps))
        if not held.any():
            jumps /= np.maximum(np.bincount(moves, minlength=len(shares)), 1)
            self._shares, self._cloud = jumps + 0.05 * jumps.max() + 1e-300, stage.cloud
        return stage

    def copy(self, points: Array, density: Density | None = None) -> "Walkers":
        """Other chains, with the same proposals."""
        other = Walkers(density or self._density, points, self._rng)
        other._cloud, other._shares = self._cloud, self._shares
        return other

    def _recall_stragglers(self) -> None:
        """During burn-in, restart those so far down that no sample of this size would be there."""
        lost = self._values < np.median(self._values) - 15 - self.points.shape[1]
        others = self._rng.choice(np.flatnonzero(~lost), lost.sum())
        self.points[lost], self._values[lost] = self.points[others], self._values[others]


def _r_minus_1(means: Array, squares: Array) -> float:
    """As in Cobaya: the largest eigenvalue of the covariance of means over the mean covariance."""
    within = (squares - means.T @ means) / len(means)
    try:
        return float(eigvalsh(np.atleast_2d(np.cov(means.T)), within)[-1])
    except np.linalg.LinAlgError:  # nobody has moved
        return np.inf
