"""Derived parameters and each likelihood's chi2 along the chain, from their exact values."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array

_LENGTHS = (0.5, 1, 2, 4, 8, 16)  # in units of the typical distance from the centre
_RIDGES = np.geomspace(1e-12, 1e-1, 12)
_MOST_POINTS = 800
_BATCH = 2000


def predict_outputs(
    names: Sequence[str],
    inputs: Mapping[str, Sequence[str]],
    known: Array,
    values: Array,
    at: Array,
) -> Array:
    """(m, outputs) at the points `at` (m, d), from `values` (n, outputs) at `known` (n, d).

    Each output is a function of its own `inputs` among the `names`. One that is not finite at every
    known point is NaN.
    """
    result = np.full((len(at), len(inputs)), np.nan)
    finite = np.isfinite(values).all(axis=0)
    for own in {tuple(own) for own in inputs.values()}:
        columns = finite & np.array([tuple(other) == own for other in inputs.values()])
        used = np.isin(names, own)
        if not used.any():
            result[:, columns] = values[-1, columns]
        elif columns.any():
            rows = np.sort(np.unique(known[:, used], axis=0, return_index=True)[1])[-_MOST_POINTS:]
            x, y = known[rows][:, used], values[rows][:, columns]
            result[:, columns] = _kernel_ridge(x, y, at[:, used])
    return result


def _kernel_ridge(x: Array, y: Array, at: Array) -> Array:
    """For each column of `y`, with the length and the ridge that best predict a point left out."""
    origin, width, mean = x.mean(axis=0), x.std(axis=0) * np.sqrt(x.shape[1]), y.mean(axis=0)
    x, at, y = (x - origin) / width, (at - origin) / width, y - mean

    def kernel(a: Array, length: float) -> Array:
        return 1 + a @ x.T + np.exp(cdist(a, x, "sqeuclidean") / (-2 * length**2))

    least, lengths, weights = np.full(y.shape[1], np.inf), np.zeros(y.shape[1]), np.zeros_like(y)
    for length in _LENGTHS:
        values, vectors = np.linalg.eigh(kernel(x, length))
        projected, squares = vectors.T @ y, vectors**2
        for ridge in _RIDGES:
            inverse = 1 / (values.clip(0) + ridge)
            trial = vectors @ (inverse[:, None] * projected)
            error = np.mean(abs(trial / (squares @ inverse)[:, None]), axis=0)
            better = error < least
            least[better], lengths[better] = error[better], length
            weights[:, better] = trial[:, better]
    result = np.empty((len(at), y.shape[1]))
    for length in set(lengths):
        own = lengths == length
        for start in range(0, len(at), _BATCH):
            rows = slice(start, start + _BATCH)
            result[rows, own] = kernel(at[rows], length) @ weights[:, own]
    return mean + result
