"""A surrogate against the exact posterior, at points that it was not fitted to."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, IntArray

_RESAMPLINGS = 200
MOST_FAILED = 0.01


@dataclass(frozen=True, eq=False)
class Check:
    """What `count` exact evaluations say of a surrogate. A pair is a value and its error.

    Attributes
    ----------
    scatter
        The rms of exact over surrogate posterior, about 1. By the Cauchy-Schwarz inequality, the
        mean of any quantity is wrong by at most this many of its standard deviations.
    missed
        The most by which the surrogate's ln posterior is too low at any point, the tails included.
    failed
        The share of the surrogate's posterior in which the exact one is zero.
    shift, stretch
        (2, d): what the exact posterior adds to each mean, in sigma, and to each ln sigma.
    """

    count: int
    scatter: tuple[float, float]
    missed: float
    failed: float
    shift: Array
    stretch: Array

    @property
    def scatter_text(self) -> str:
        return f"{self.scatter[0]:.3f} +- {self.scatter[1]:.3f}"

    def faults(self, tolerance: float) -> list[str]:
        """Why the surrogate cannot stand for the exact posterior. None if it can."""
        faults = []
        if not sum(self.scatter) < tolerance:
            faults += [f"the scatter is {self.scatter_text}"]
        if not self.missed < 5 * tolerance:
            faults += [f"ln posterior is too low by up to {self.missed:.2g}"]
        if self.failed > MOST_FAILED:
            faults += [f"the theory or a likelihood fails in {self.failed:.0%} of the posterior"]
        return faults


def compare(
    scaled: Array, weights: Array, differences: Array, groups: IntArray, rng: np.random.Generator
) -> Check:
    """From exact minus surrogate ln posterior, (n,), at points that `weights` make a sample of it.

    The points (n, d) are `scaled` to the surrogate's means and widths. Those in one of the `groups`
    are not independent, so the errors come from resampling whole groups.
    """
    good, count = np.isfinite(differences), groups.max() + 1
    failed = float(np.average(~good, weights=weights))
    if not good.any():
        unknown = np.full((2, scaled.shape[1]), np.nan)
        return Check(len(good), (np.inf, 0.0), 0.0, failed, unknown, unknown)
    draws = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLINGS)
    before = (np.vstack([np.ones(count), draws])[:, groups] * weights)[:, good] + 1e-300
    before /= before.sum(axis=1, keepdims=True)
    scaled, logs = scaled[good], differences[good] - before[0] @ differences[good]
    ratios = np.exp((logs - logs.max()).clip(-300))
    ratios = ratios / (before @ ratios)[:, None]
    # Where the surrogate is far too high the ratio saturates at 0, and the logarithm does not.
    deviations = np.maximum(abs(ratios - 1), abs(np.log(ratios)).clip(max=30))
    scatter = np.sqrt(np.vecdot(before, deviations**2))
    excess = before * (ratios - 1)
    shift, stretch = excess @ scaled, excess @ scaled**2 / 2
    return Check(
        len(good),
        (float(scatter[0]), float(scatter[1:].std())),
        float(logs.max()),
        failed,
        np.array([shift[0], shift[1:].std(axis=0)]),
        np.array([stretch[0], stretch[1:].std(axis=0)]),
    )
