"""A mixture of Student distributions that follows a curved sample, as a chain's proposal."""

import numpy as np

from ..arrays import Array

_FREEDOM = 8  # tails heavier than a Gaussian's, so that no walker is stranded in the density's
_MOST_PARTS, _MOST_POINTS, _ITERATIONS = 16, 3000, 12


class Mixture:
    """Fitted by expectation-maximisation to a `cloud` (n, d) of unit covariance."""

    def __init__(self, cloud: Array, rng: np.random.Generator) -> None:
        cloud = rng.permutation(cloud)[:_MOST_POINTS]
        n, d = cloud.shape
        parts = int(np.clip(n // (30 * d), 1, _MOST_PARTS))
        owner = np.argmin(np.sum((cloud - cloud[:parts, None]) ** 2, axis=2), axis=0)
        belonging = np.eye(parts)[:, owner]
        for _ in range(_ITERATIONS):
            counts = belonging.sum(axis=1) + 1e-9
            self._means = belonging @ cloud / counts[:, None]
            offsets = cloud - self._means[:, None]
            squares = (belonging[:, :, None] * offsets).mT @ offsets
            # A few points' worth of the pooled covariance keeps a small part from collapsing.
            squares += d * squares.sum(axis=0) / n + 1e-9 * np.eye(d)
            self._roots = np.linalg.cholesky(squares / (counts + d)[:, None, None])
            self._inverses = np.linalg.inv(self._roots).mT.copy()
            self._shares = 0.8 * counts / counts.sum() + 0.2 / parts
            self._logs = np.log(self._shares) - np.linalg.slogdet(self._roots)[1]
            logs = self._parts(cloud)
            belonging = np.exp(logs - logs.max(axis=0))
            belonging /= belonging.sum(axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        own = rng.choice(len(self._shares), count, p=self._shares)
        white = rng.standard_normal((count, 1, self._means.shape[1]))
        spread = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self._means[own] + spread * np.vecdot(self._roots[own], white)

    def __call__(self, points: Array) -> Array:
        """ln density, but for a constant."""
        logs = self._parts(points)
        top = logs.max(axis=0)
        return top + np.log(np.exp(logs - top).sum(axis=0))

    def _parts(self, points: Array) -> Array:
        white = (points - self._means[:, None]) @ self._inverses
        distances = np.log1p(np.einsum("knd,knd->kn", white, white) / _FREEDOM)
        return self._logs[:, None] - (_FREEDOM + points.shape[1]) / 2 * distances
