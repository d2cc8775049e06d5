"""A log-density as a Gaussian in warped coordinates, fitted to exact values.

    ln p(x) = c - |u(x)|^2 / 2,      u(x) = u0(x) + g(x)

u0 whitens the starting Gaussian, and has one more component, a constant. Like a chi2, and unlike a
polynomial, this form is bounded above, and bends a degeneracy without changing its depth.

The warp g is a Gaussian process, the sum of

- a cubic in each parameter, added to that parameter, which finds variables such as a logarithm;
- a linear map of u0, which corrects the starting centre and covariance;
- a smooth function of all the parameters, with a length of its own for each.

A value measures only u . g. So about a given u the fit is a linear regression with the kernel
u^T k(x, x') u', and Gauss-Newton steps repeat it. The amplitudes, the lengths and the noise
maximise that regression's evidence (Rasmussen & Williams 2006, section 5.4).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.optimize import minimize

from ..arrays import Array
from .peak import Parabola

_EXTRA = 2.0  # the constant last component of u0. Its warp adds to ln p directly
_MOST_TUNED = 700  # points for the evidence, whose cost goes as their cube
_MOST_STEPS = 30


def depth(d: int) -> float:
    """How far below its peak the ln p of d parameters still matters."""
    return d + 10.0


class _Scales(NamedTuple):
    """The hyperparameters. The first three have one entry for each parameter."""

    inverse_length: Array
    smooth: Array
    cubic: Array
    white: float
    extra: float
    linear: float
    noise: float

    @classmethod
    def of(cls, logs: Array) -> "_Scales":
        values = np.exp(logs)
        return cls(*values[:-4].reshape(3, -1), *values[-4:])


def _powers(s: Array) -> Array:
    square = s * s
    return np.stack([s, square / 2, square * s / 12], axis=-1)


def _kernel(a: Array, b: Array) -> Array:
    """1 / (1 + r^2 / 2), from one matrix product."""
    ones = np.ones(max(len(a), len(b)))
    left = np.column_stack([-a, 1 + np.vecdot(a, a) / 2, ones[: len(a)]])
    right = np.column_stack([b, ones[: len(b)], np.vecdot(b, b) / 2])
    product = left @ right.T
    return np.reciprocal(product, out=product)


@dataclass(frozen=True, eq=False)
class Warp:
    """The fitted ln p. Its terms take s = (x - `origin`) / `width`."""

    base: Parabola
    origin: Array
    width: Array
    logs: Array  # of the hyperparameters
    nodes: Array  # (n, d): s over the lengths, at the fitted points
    smooth: Array  # (n, d + 1)
    cubic: Array  # (d, 3)
    linear: Array  # (d + 1, d)
    top: float

    def __call__(self, points: Array) -> Array:
        u = self.coordinates(points)
        return self.top - np.vecdot(u, u) / 2

    def coordinates(self, points: Array) -> Array:
        """u, as (n, d + 1)."""
        s, whitening = (points - self.origin) / self.width, self.base.whitening
        moved = points + self.width * np.vecdot(_powers(s), self.cubic)
        u = _kernel(s * _Scales.of(self.logs).inverse_length, self.nodes) @ self.smooth
        u[:, :-1] += (moved - self.base.centre) @ whitening.T + self.linear[-1]
        u[:, :-1] += (points - self.origin) @ whitening.T @ self.linear[:-1]
        u[:, -1] += _EXTRA
        return u


def fit_warp(
    base: Parabola, points: Array, values: Array, cloud: Array, earlier: Warp | None
) -> Warp:
    """Fit ln p = `values` (n,) at `points` (n, d). The `cloud` (m, d) shows where it matters."""
    problem = _Problem(base, points, values, cloud.mean(axis=0), cloud.std(axis=0))
    logs = earlier.logs if earlier else problem.usual
    u = earlier.coordinates(points) if earlier else problem.start
    few = slice(-_MOST_TUNED, None)  # the newest
    small = _Problem(base, points[few], values[few], problem.origin, problem.width)
    warp = problem.solve(logs, u) if earlier else None
    for _ in range(2 if earlier else 3):
        u = warp.coordinates(points) if warp else u
        limits, options = [(-12, 4)] * len(logs), {"maxiter": 15}
        logs = minimize(small.evidence, logs, (u[few],), jac=True, bounds=limits, options=options).x
        warp = problem.solve(logs, u)
    assert warp
    return warp


class _Regression(NamedTuple):
    """The linear problem about some u. Its covariance is

    (smooth smooth^T) * kernel + cubic cubic^T + linear + noise.
    """

    smooth: Array
    cubic: Array
    linear: Array
    kernel: Array
    variances: Array
    factor: Array
    data: Array
    weights: Array


class _Problem:
    def __init__(
        self, base: Parabola, points: Array, values: Array, origin: Array, width: Array
    ) -> None:
        self.base, self.points, self.values = base, points, values
        self.origin, self.width = origin, width
        n, d = points.shape
        self.s, self.whitening = (points - origin) / width, base.whitening * width
        self.start = np.column_stack([(points - base.centre) @ base.whitening.T, [_EXTRA] * n])
        self.affine = np.column_stack([self.s @ self.whitening.T / np.sqrt(d), np.ones(n)])
        # Points far down need only be known to be far down.
        drop = values.max() - values
        self.growth = (1 + drop / (d / 2 + 2)) ** 2
        self.slack = 1e-5 * self.growth + (0.2 * np.maximum(drop - depth(d), 0)) ** 2
        # A warp is expected to be a small part of a parameter's width at fixed others.
        narrow = -np.log(np.linalg.norm(self.whitening, axis=0)).clip(0)
        self.usual = np.concatenate([[-2.5] * d, narrow - 2, narrow - 2, [-2, -2, -3, -3]])

    def _regression(self, scales: _Scales, u: Array) -> _Regression:
        white, nodes = u[:, :-1], self.s * scales.inverse_length
        slope = white @ self.whitening
        smooth = np.column_stack(
            [slope * scales.smooth, white * scales.white, u[:, -1] * scales.extra]
        )
        cubic = ((slope * scales.cubic)[:, :, None] * _powers(self.s)).reshape(len(u), -1)
        linear = scales.linear**2 * (white @ white.T) * (self.affine @ self.affine.T)
        kernel = _kernel(nodes, nodes)
        covariance = (smooth @ smooth.T) * kernel + cubic @ cubic.T + linear
        variances = scales.noise**2 * self.growth + self.slack + 1e-12 * np.diag(covariance)
        covariance[np.diag_indices(len(u))] += variances
        data = np.vecdot(u, u / 2 - self.start) - self.values
        data -= np.average(data, weights=1 / variances)
        factor = cho_factor(covariance + 100, lower=True, overwrite_a=True)[0]  # 100 frees c
        weights = cho_solve((factor, True), data)
        return _Regression(smooth, cubic, linear, kernel, variances, factor, data, weights)

    def evidence(self, logs: Array, u: Array) -> tuple[float, Array]:
        """Minus its logarithm, and the gradient of that."""
        scales, d = _Scales.of(logs), len(self.origin)
        own, nodes = self._regression(scales, u), self.s * scales.inverse_length
        inverse = np.tril(lapack.dpotri(own.factor, lower=True)[0])
        excess = inverse + np.tril(inverse, -1).T - np.outer(own.weights, own.weights)
        through = excess * own.kernel
        by_smooth = np.sum(through @ own.smooth * own.smooth, axis=0)
        through *= own.kernel * (own.smooth @ own.smooth.T)
        gradient = np.hstack(
            [
                np.sum(through @ nodes * nodes, axis=0) - through.sum(axis=1) @ nodes**2,
                by_smooth[:d],
                np.sum(excess @ own.cubic * own.cubic, axis=0).reshape(d, -1).sum(axis=1),
                by_smooth[d:-1].sum(),
                by_smooth[-1],
                np.vdot(excess, own.linear),
                np.diag(excess) @ self.growth * scales.noise**2,
            ]
        )
        # Priors: a factor of e^3 for each kind of scale, and of e^1.5 among the parameters.
        offsets = logs - self.usual
        each = offsets[:-4].reshape(3, d)
        mean = each.mean(axis=1, keepdims=True)
        pull = np.append((each - mean) / 1.5**2 + mean / (3**2 * d), offsets[-4:] / 3**2)
        value = (own.data @ own.weights + offsets @ pull) / 2 + np.log(np.diag(own.factor)).sum()
        return value, gradient + pull

    def solve(self, logs: Array, u: Array) -> Warp:
        """Gauss-Newton steps from `u`, each shortened until it improves the fit."""
        scales, d, best = _Scales.of(logs), len(self.origin), None
        for _ in range(_MOST_STEPS):
            own = self._regression(scales, u)
            weights = own.weights[:, None]
            goal = (
                weights * own.smooth,
                (own.weights @ own.cubic).reshape(d, -1),
                scales.linear * self.affine.T @ (weights * u[:, :-1]),
            )
            best = best or self._trial(logs, own, tuple(0 * part for part in goal))
            cost, held = best[:2]
            for share in 0.5 ** np.arange(10):
                parts = tuple(a + share * (b - a) for a, b in zip(held, goal, strict=True))
                if (trial := self._trial(logs, own, parts))[0] < cost:
                    best = trial
                    break
            if cost - best[0] < 0.5:
                break
            u = best[3]
        assert best
        return best[2]

    def _trial(
        self, logs: Array, own: _Regression, parts: tuple[Array, ...]
    ) -> tuple[float, tuple[Array, ...], Warp, Array]:
        """The cost of coefficients with unit priors, themselves, their warp, and its u."""
        (smooth, cubic, linear), scales, d = parts, _Scales.of(logs), len(self.origin)
        mapped = (smooth[:, :d] * scales.smooth) @ self.whitening.T + smooth[:, d:-1] * scales.white
        terms = (
            self.s * scales.inverse_length,
            np.column_stack([mapped, smooth[:, -1] * scales.extra]),
            cubic * scales.cubic[:, None],
            linear * scales.linear / np.sqrt([d] * d + [1])[:, None],
        )
        u = Warp(self.base, self.origin, self.width, logs, *terms, 0.0).coordinates(self.points)
        tops = self.values + np.vecdot(u, u) / 2
        top = float(np.average(tops, weights=1 / own.variances))
        cost = np.sum((tops - top) ** 2 / own.variances) + np.vdot(smooth, own.kernel @ smooth)
        cost += np.vdot(cubic, cubic) + np.vdot(linear, linear)
        return cost, parts, Warp(self.base, self.origin, self.width, logs, *terms, top), u
