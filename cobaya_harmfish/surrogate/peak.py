"""The Gaussian from which a fit starts: the forecast's, moved to the best fit if that is far."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from ..arrays import Array
from .target import Target

log = logging.getLogger("harmfish")

_STEP = 0.5  # of the differences, in sigma: far above a Boltzmann code's noise
_NEGLIGIBLE_GAIN = 0.5
_MOST_STEPS, _MOST_HESSIANS = 40, 3
_TOLERATED_CURVATURE = 1.5  # a ratio, beyond which the fit is not left to correct it


@dataclass(frozen=True, eq=False)
class Parabola:
    """A log-density with this `slope` (d,) at a `point` (d,), and this `precision` (d, d)."""

    point: Array
    slope: Array
    precision: Array

    @cached_property
    def covariance(self) -> Array:
        scale = np.outer(*[np.diag(self.precision) ** -0.5] * 2)
        return np.linalg.inv(self.precision * scale) * scale

    @cached_property
    def sigma(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def centre(self) -> Array:
        return self.point + self.covariance @ self.slope

    @cached_property
    def whitening(self) -> Array:
        """W, with W^T W the precision."""
        return np.linalg.cholesky(self.precision).T

    def __call__(self, points: Array) -> Array:
        return -0.5 * np.sum(((points - self.centre) @ self.whitening.T) ** 2, axis=-1)

    def top(self, low: Array, high: Array) -> Array:
        """The highest point within bounds."""
        matrix, limits = self.whitening * self.sigma, (np.array([low, high]) - self.centre)
        shift = lsq_linear(matrix, np.zeros(len(low)), limits / self.sigma, method="bvls").x
        return self.centre + self.sigma * shift


def triangular_root(covariance: Array, slow: Array) -> Array:
    """L with L L^T = covariance, in which the columns of fast parameters move no `slow` one."""
    order = np.argsort(~slow, kind="stable")
    cells, root = np.ix_(order, order), np.zeros_like(covariance)
    root[cells] = np.linalg.cholesky(covariance[cells])
    return root


def with_own_priors(target: Target, point: Array, score: Array, fisher: Array) -> Parabola:
    """The fitted function, from the score and the Fisher matrix of all but the `priors`."""
    centre, width = target.gaussians
    scale = (np.abs(np.diag(fisher)) + width**-2.0) ** -0.5
    # A foreign likelihood's curvature can have either sign away from its best fit.
    values, vectors = np.linalg.eigh(fisher * np.outer(scale, scale))
    fisher = (vectors * np.maximum(abs(values), 1e-12)) @ vectors.T / np.outer(scale, scale)
    return Parabola(point, score - (point - centre) / width**2, fisher + np.diag(width**-2.0))


def find_peak(target: Target, start: Parabola) -> Parabola:
    """Climb by quasi-Newton steps within the bounds, and measure the curvature if it is new."""
    if start(start.top(*target.bounds)) - start(start.point) < _NEGLIGIBLE_GAIN:
        return start
    log.info("The best fit is not at the reference point. Searching for it.")
    here, value = start, target.fitted(start.point[None])[0]
    stale, hessians = False, 0
    for _ in range(_MOST_STEPS):
        if found := _climb(target, here, value):
            (point, value), before = found, here
            here, curvature = _differences(target, point, value, before, mixed=False)
            step, change = point - before.point, before.slope - here.slope
            pull = before.precision @ step
            # BFGS. Within the posterior's own width, it would trade the Fisher matrix for noise.
            if step @ pull > 4 * len(step) and step @ change > 0.01 * step @ pull:
                update = np.outer(change, change / (step @ change))
                update -= np.outer(pull, pull / (step @ pull))
                here, stale = Parabola(point, here.slope, before.precision + update), True
            off = (curvature > _TOLERATED_CURVATURE) | (curvature < 1 / _TOLERATED_CURVATURE)
            doubtful = stale or off.any()
        elif here is start or (doubtful and hessians < _MOST_HESSIANS):
            here, curvature = _differences(target, here.point, value, here, mixed=True)
            stale, hessians = False, hessians + 1
            doubtful = curvature.max() > 4 or curvature.min() < 1 / 4
        else:
            break
    return here


def _climb(target: Target, here: Parabola, value: float) -> tuple[Array, float] | None:
    """A higher point, which leaves room for differences about it, and its value."""
    low, high = target.bounds
    margin = np.minimum(1.5 * _STEP * here.sigma, 0.25 * (high - low))
    goal = here.top(low + margin, high - margin)
    for share in 0.4 ** np.arange(12):
        point = here.point + share * (goal - here.point)
        if here(point) - here(here.point) < _NEGLIGIBLE_GAIN:
            break
        if (new := target.fitted(point[None])[0]) > value + 0.1 * _NEGLIGIBLE_GAIN:
            return point, new
    return None


def _differences(
    target: Target, point: Array, value: float, guess: Parabola, mixed: bool
) -> tuple[Parabola, Array]:
    """The slope, and with `mixed` the precision. Also the curvatures, over those of the `guess`.

    The steps follow the guess's own axes, since along the parameters' the noise would swamp a
    degenerate direction. The guess also fills in where the posterior cannot be evaluated.
    """
    root, d = triangular_root(guess.covariance, target.is_slow), len(point)
    axes, (i, j) = _STEP * root.T, np.tril_indices(d if mixed else 0, -1)
    changes = target.fitted(point + np.vstack([axes, -axes, axes[i] + axes[j]])) - value
    changes[~np.isfinite(changes)] = np.nan
    up, down, corners = np.split(changes, [d, 2 * d])
    up = np.where(np.isnan(up), np.nan_to_num(-down - _STEP**2, nan=-(_STEP**2) / 2), up)
    down = np.where(np.isnan(down), -up - _STEP**2, down)
    inverse, curvature = np.linalg.inv(root), -(up + down) / _STEP**2
    slope = inverse.T @ (up - down) / (2 * _STEP)
    if not mixed:
        return Parabola(point, slope, guess.precision), curvature
    hessian = np.diag(curvature)
    hessian[i, j] = np.nan_to_num(up[i] + up[j] - corners) / _STEP**2
    curvature, vectors = np.linalg.eigh(hessian)
    # Nothing is wider than the priors, nor suddenly much wider than the guess.
    least = np.sum((root @ vectors / target.gaussians[1][:, None]) ** 2, axis=0)
    curvature = np.maximum(abs(curvature), np.maximum(least, 0.05))
    whitening = (vectors * np.sqrt(curvature)).T @ inverse
    return Parabola(point, slope, whitening.T @ whitening), curvature
