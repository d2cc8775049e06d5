"""The likelihood of one independent block of data G, given its model Gamma.

    exact      chi2 = nu   ( Tr[G Gamma^-1] - ln det[G Gamma^-1] - n )
    gaussian   chi2 = nu/2 Tr[ (G - Gamma) Gamma_fid^-1 (G - Gamma) Gamma_fid^-1 ]
    both       F_ab = nu/2 Tr[ Gamma^-1 dGamma_a Gamma^-1 dGamma_b ]

With Gamma = L L^T, each trace is a sum over the rows of matrices whitened by L, and a row knows
nothing of later ones. So the number of `modes`, nu, can differ from row to row.

Matrices are lower triangles in C order, which LAPACK reads as upper triangles without a copy.
Whatever lies above the diagonal is ignored.
"""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..arrays import Array, IntArray

FORMS = ("exact", "gaussian")

_STRIP, _PANEL = 32, 96  # the rows and columns of a triangular solve that are taken at a time
SINGULAR = 1e-11  # a Cholesky pivot below this fraction of its diagonal element is rounding


def squeeze(lower: Array) -> Array:
    """A lower triangle as a vector, row by row."""
    return lapack.dtrttp(lower.T)[0]


def expand(vector: Array) -> Array:
    """The inverse of `squeeze`."""
    return lapack.dtpttr(math.isqrt(2 * len(vector)), vector)[0].T


def factorise(lower: Array) -> Array:
    """Overwrite a lower triangle with its Cholesky factor. Raises LinAlgError if there is none."""
    factor, info = lapack.dpotrf(lower.T, overwrite_a=True)
    if info or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("Gamma is not positive definite")
    return factor.T


def regular_factor(lower: Array) -> Array | None:
    """The Cholesky factor, or None if the matrix is indefinite or singular to rounding."""
    try:
        factor = factorise(lower.copy())
    except np.linalg.LinAlgError:
        return None
    return factor if np.all(factor.diagonal() ** 2 > SINGULAR * lower.diagonal()) else None


def whiten(lower: Array, factor: Array) -> Array:
    """Overwrite the lower triangle of X with that of L^-1 X L^-T."""
    return lapack.dsygst(lower.T, factor.T, overwrite_a=True)[0].T


def _whitened(factor: Array, changes: Iterable[Array], count: int) -> Array:
    """Vectors whose scalar products are half the traces."""
    vectors = np.empty((count, len(factor) * (len(factor) + 1) // 2))
    for vector, change in zip(vectors, changes, strict=True):
        whitened = whiten(change, factor)
        np.einsum("ii->i", whitened)[...] *= 0.5**0.5
        vector[:] = squeeze(whitened)
    return vectors


def _runs(vectors: Array, ends: IntArray) -> list[Array]:
    return np.split(vectors, (ends * (ends + 1) // 2)[:-1], axis=1)


def traces(factor: Array, changes: Iterable[Array], count: int, ends: IntArray) -> Array:
    """F_ab / nu for `count` changes of Gamma, as (runs, count, count) for runs of rows."""
    return np.array([own @ own.T for own in _runs(_whitened(factor, changes, count), ends)])


class Omitting:
    """`traces` without the spectra of some `pairs` (m, 2) of rows.

    Leaving a spectrum out is the same as marginalising over its value, in each leading block.
    """

    def __init__(self, factor: Array, ends: IntArray, pairs: IntArray) -> None:
        self._factor, self._ends, units = factor, ends, np.eye(len(factor))
        changes = (np.outer(units[max(pair)], units[min(pair)]) for pair in pairs)
        self._vectors = _whitened(factor, changes, len(pairs))
        self._roots = np.zeros((len(ends), len(pairs), len(pairs)))
        grams = np.cumsum([own @ own.T for own in _runs(self._vectors, ends)], axis=0)
        for root, gram, end in zip(self._roots, grams, ends, strict=True):
            cells = np.ix_(*[pairs.max(axis=1) < end] * 2)
            root[cells] = np.linalg.inv(np.linalg.cholesky(gram[cells]))

    def __call__(self, changes: Iterable[Array], count: int) -> Array:
        vectors, starts = _whitened(self._factor, changes, count), np.append(0, self._ends[:-1])
        if count == 1:  # a chain's step, which must not loop over the runs
            both = np.add.reduceat(
                np.vstack([vectors, self._vectors]) * vectors, starts * (starts + 1) // 2, 1
            )
            products = both.T[:, :, None]
        else:
            runs = _runs(np.vstack([vectors, self._vectors]), self._ends)
            products = np.array([own @ own[:count].T for own in runs])
        lost = self._roots @ np.cumsum(products[:, count:], axis=0)
        return products[:, :count] - np.diff(lost.mT @ lost, axis=0, prepend=0)


class Form(Protocol):
    """A block of data with its likelihood. Both methods may overwrite their arguments."""

    def chi2(self, model: Array) -> float:
        """-2 ln L. Raises LinAlgError for an impossible model."""

    def fisher(self, fiducial: Array, changes: list[Array]) -> Array:
        """(n, n) for n changes of the model about the `fiducial` one."""


class Wishart:
    """The exact form. For `singular` data the constant ln det G is left out."""

    def __init__(self, data: Array, modes: Array | float) -> None:
        self._modes, factor = modes, regular_factor(data)
        self.singular = factor is None
        if factor is None:
            self._data = squeeze(data)
        else:
            starts = range(0, len(factor), _STRIP)
            self._strips = {i: factor[i : i + _STRIP, : i + _STRIP].copy() for i in starts}

    def chi2(self, model: Array) -> float:
        if self.singular:
            residual = expand(self._data) - model
            factor = factorise(model)
            rows = 2 * np.log(factor.diagonal()) + whiten(residual, factor).diagonal()
            return float(np.sum(self._modes * rows))
        # A = L^-1 K for the factors of Gamma and G, by matrix products that skip the zeros of K.
        factor = factorise(model)
        solved = np.zeros_like(factor)
        for start, strip in self._strips.items():
            own, rest = slice(start, start + _STRIP), strip.copy()
            for first in range(0, start, _PANEL):
                panel = slice(first, min(first + _PANEL, start))
                rest[:, panel] -= factor[own, first:start] @ solved[first:start, panel]
            inverse = lapack.dtrtri(factor[own, own].T)[0].T
            np.matmul(inverse, rest, out=solved[own, : own.stop])
        excess = np.diag(solved) ** 2 - 1
        np.fill_diagonal(solved, 0)
        return float(np.sum(self._modes * (np.vecdot(solved, solved) + excess - np.log1p(excess))))

    def fisher(self, fiducial: Array, changes: list[Array]) -> Array:
        return _weighted_traces(factorise(fiducial), changes, self._modes)


class Gaussian:
    """The gaussian form, whose covariance follows from the matrix `fiducial`."""

    def __init__(self, data: Array, modes: Array | float, fiducial: Array) -> None:
        self._data, self._modes, self._factor = squeeze(data), modes, squeeze(factorise(fiducial))

    def chi2(self, model: Array) -> float:
        white = whiten(expand(squeeze(model) - self._data), expand(self._factor))
        return float(np.sum(self._modes * (np.vecdot(white, white) - white.diagonal() ** 2 / 2)))

    def fisher(self, fiducial: Array, changes: list[Array]) -> Array:
        return _weighted_traces(expand(self._factor), changes, self._modes)


class Incomplete:
    """The gaussian form for the spectra that `omitting` keeps, with the `modes` of its runs."""

    def __init__(self, data: Array, modes: Array, omitting: Omitting) -> None:
        self._data, self._modes, self._omitting = data, modes, omitting

    def chi2(self, model: Array) -> float:
        return float(self.fisher(model, [self._data - model])[0, 0])

    def fisher(self, fiducial: Array, changes: list[Array]) -> Array:
        return np.tensordot(self._modes, self._omitting(changes, len(changes)), axes=1)


class Correlated:
    """A vector of any spectra, whose covariance has the Cholesky factor `factor`."""

    def __init__(self, data: Array, factor: Array) -> None:
        self._data, self._factor = data, factor

    def chi2(self, model: Array) -> float:
        return float(self.fisher(model, [self._data - model])[0, 0])

    def fisher(self, fiducial: Array, changes: list[Array]) -> Array:
        white = solve_triangular(
            self._factor, np.transpose(changes), lower=True, check_finite=False
        )
        return white.T @ white


def _weighted_traces(factor: Array, changes: list[Array], modes: Array | float) -> Array:
    return modes * traces(factor, changes, len(changes), np.array([len(factor)]))[0]
