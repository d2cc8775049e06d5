"""Covariance and Fisher matrix of the spectra themselves (arXiv:2204.05057, Eqs. 2.32, 2.33).

With A, B, C, D fields, ``Q = Gamma^-1`` and ``d`` the Kronecker delta::

    Cov[AB, CD] = (Gamma_AC Gamma_BD + Gamma_AD Gamma_BC) / modes
    F[AB, CD]   = modes / 4 (2 - d_AB) (2 - d_CD) (Q_AC Q_BD + Q_AD Q_BC)
"""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve
from scipy.sparse.linalg import LinearOperator

from ..arrays import Array, IntArray
from ..errors import InputError, check_integer, check_number
from ..machine import require_memory

__all__ = ["SpectraCovariance", "pack", "pair_indices", "unpack"]

log = logging.getLogger("harmfish")

_BAND_TOLERANCE = 0.05
_CHUNK = 2**20


def pair_indices(n_fields: int) -> tuple[IntArray, IntArray]:
    """Fields (i, j) of each distinct spectrum: i <= j, row by row. This fixes the order."""
    i, j = np.triu_indices(n_fields)
    return i, j


def pack(matrix: ArrayLike) -> Array:
    """Symmetric matrices (..., N, N) as vectors (..., N (N + 1) / 2) of distinct spectra."""
    matrix = np.asarray(matrix, dtype=float)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise InputError(f"matrix: expected shape (..., N, N), got {matrix.shape}.")
    i, j = pair_indices(matrix.shape[-1])
    return matrix[..., i, j]


def unpack(vector: ArrayLike) -> Array:
    """The inverse of `pack`."""
    vector = np.atleast_1d(np.asarray(vector, dtype=float))
    n_fields = int(np.sqrt(2 * vector.shape[-1]))
    i, j = pair_indices(n_fields)
    if len(i) != vector.shape[-1]:
        raise InputError(f"vector: its length {vector.shape[-1]} is not N (N + 1) / 2 for any N.")
    matrix = np.empty((*vector.shape[:-1], n_fields, n_fields))
    matrix[..., i, j] = matrix[..., j, i] = vector
    return matrix


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


class SpectraCovariance:
    """Gaussian covariance of all the spectra of one multipole or band, and its inverse.

    Vectors of spectra are in the order of `pair_indices`.

    Parameters
    ----------
    gamma
        (N, N) covariance of the fields: spectra plus noise.
    modes
        Number of independent modes, ``f_sky * sum(2 l + 1)``.

    Attributes
    ----------
    gamma, cholesky
        (N, N) Gamma and its lower Cholesky factor. Both are read-only.
    n_fields, n_spectra
        N and N (N + 1) / 2.

    Examples
    --------
    An auto-spectrum that is measured with 200 modes has a relative error of sqrt(2 / 200):

    >>> spectra = SpectraCovariance([[1.0, 0.5], [0.5, 2.0]], modes=200)
    >>> print(spectra.error_bars().diagonal().round(6))
    [0.1 0.2]
    """

    def __init__(self, gamma: ArrayLike, modes: float) -> None:
        gamma = np.asarray(gamma, dtype=float)
        if gamma.ndim != 2 or gamma.shape[0] != gamma.shape[1] or not gamma.size:
            raise InputError(f"gamma: expected shape (N, N), got {gamma.shape}.")
        if not np.isfinite(gamma).all():
            raise InputError("gamma: contains NaN or infinity.")
        scale = np.sqrt(np.abs(np.diag(gamma)))
        if (np.abs(gamma - gamma.T) > 1e-6 * np.outer(scale, scale)).any():
            raise InputError("gamma: is not symmetric.")
        self.modes = check_number(modes, "modes", above=0)
        self.gamma = _read_only((gamma + gamma.T) / 2)
        try:
            self.cholesky = _read_only(np.linalg.cholesky(self.gamma))
        except np.linalg.LinAlgError:
            raise InputError("gamma: is not positive definite. Is the noise included?") from None
        self.n_fields = len(gamma)
        self.n_spectra = self.n_fields * (self.n_fields + 1) // 2

    @classmethod
    def for_multipole(
        cls, gamma: ArrayLike, ell: int, *, f_sky: float = 1.0, counts: ArrayLike | None = None
    ) -> Self:
        """The covariance at one multipole. The arguments are those of `for_band`."""
        return cls.for_band(gamma, [ell], f_sky=f_sky, counts=counts)

    @classmethod
    def for_band(
        cls,
        gamma: ArrayLike,
        ells: ArrayLike,
        *,
        f_sky: float = 1.0,
        counts: ArrayLike | None = None,
    ) -> Self:
        """The covariance of the mean spectra of a band, weighted by 2 l + 1.

        Multipoles are taken as independent, and Gamma as equal to its weighted mean throughout
        the band. That underestimates the variance of an auto-spectrum by the weighted
        ``var(Gamma) / mean(Gamma)^2``. Given every Gamma, this is checked: above 5% it warns.

        Parameters
        ----------
        gamma
            (N, N) for the whole band, or (n_ell, N, N).
        ells
            (n_ell,) every multipole in the band, such as ``range(20, 30)``; not its two edges.
        f_sky
            Fraction of the sky. It scales the number of modes and couples nothing.
        counts
            (N,) objects per steradian. If given, `gamma` is that of density contrasts and the
            result describes the paper's spectra of counts, ``counts_i counts_j gamma_ij``.
        """
        multipoles = [check_integer(ell, "ell") for ell in np.ravel(ells).tolist()]
        if not multipoles or len(set(multipoles)) < len(multipoles):
            raise InputError("ells: expected at least one multipole, and none of them twice.")
        f_sky = check_number(f_sky, "f_sky", above=0)
        if f_sky > 1:
            raise InputError(f"f_sky: must be at most 1, got {f_sky:g}.")
        weights = 2.0 * np.array(multipoles) + 1
        gamma = np.asarray(gamma, dtype=float)
        if gamma.ndim == 3:
            gamma = _band_mean(gamma, weights / weights.sum())
        if counts is not None:
            counts = np.asarray(counts, dtype=float)
            if counts.shape * 2 != gamma.shape or not (np.isfinite(counts) & (counts > 0)).all():
                raise InputError("counts: expected one positive number for each field of gamma.")
            gamma = gamma * np.outer(counts, counts)
        return cls(gamma, f_sky * weights.sum())

    @cached_property
    def inverse(self) -> Array:
        """(N, N) inverse of Gamma, read-only."""
        inverse = cho_solve((self.cholesky, True), np.eye(self.n_fields))
        return _read_only((inverse + inverse.T) / 2)

    def error_bars(self) -> Array:
        """(N, N) standard deviation of each measured spectrum."""
        diagonal = np.diag(self.gamma)
        return np.sqrt((np.outer(diagonal, diagonal) + self.gamma**2) / self.modes)

    def covariance_element(self, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> Array:
        """Covariance of the spectra (a, b) and (c, d). The field indices broadcast."""
        return _wick(self.gamma, *map(self._fields, (a, b, c, d))) / self.modes

    def fisher_element(self, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> Array:
        """Fisher matrix of the spectra (a, b) and (c, d). The field indices broadcast."""
        a, b, c, d = map(self._fields, (a, b, c, d))
        return self.modes / 4 * (2 - (a == b)) * (2 - (c == d)) * _wick(self.inverse, a, b, c, d)

    def covariance_matrix(
        self, rows: ArrayLike | None = None, columns: ArrayLike | None = None
    ) -> Array:
        """The dense covariance, or a block of it.

        `rows` and `columns` are (n, 2) pairs of fields. `rows` defaults to all the distinct
        spectra, and `columns` to `rows`.
        """
        return self._dense(self.covariance_element, rows, columns, "covariance")

    def fisher_matrix(
        self, rows: ArrayLike | None = None, columns: ArrayLike | None = None
    ) -> Array:
        """The dense Fisher matrix, or a block of it, chosen as in `covariance_matrix`.

        A block holds the other spectra fixed, so it is not the inverse of the same block of
        the covariance.
        """
        return self._dense(self.fisher_element, rows, columns, "fisher")

    def covariance_operator(self) -> LinearOperator:
        """The covariance, applied in O(N^3) time and O(N^2) memory."""
        weight = self._by_pair(2, 1)
        return self._sandwich(self.gamma, weight / self.modes, self._by_pair(1, 1))

    def fisher_operator(self) -> LinearOperator:
        """The Fisher matrix, which is the inverse of the covariance."""
        return self._sandwich(self.inverse, self._by_pair(1, 1), self._by_pair(0.5, 1) * self.modes)

    def sqrt_operator(self) -> LinearOperator:
        """The lower Cholesky factor R of the covariance: ``R @ R.T`` is the covariance."""
        weight = np.sqrt(self._by_pair(2, 1) / self.modes)
        return self._sandwich(self.cholesky, weight, self._by_pair(1, 1))

    def parameter_fisher(self, derivatives: ArrayLike) -> Array:
        """(p, p) ``modes / 2 Tr[Q dGamma_a Q dGamma_b]``, from derivatives of shape (p, N, N)."""
        derivatives = np.asarray(derivatives, dtype=float)
        if derivatives.shape[1:] != self.gamma.shape or not np.isfinite(derivatives).all():
            raise InputError(
                f"derivatives: expected finite numbers of shape (p, {self.n_fields}, "
                f"{self.n_fields}), got shape {derivatives.shape}."
            )
        product = self.inverse @ derivatives
        return self.modes / 2 * np.tensordot(product, product, axes=([1, 2], [2, 1]))

    def _fields(self, index: ArrayLike) -> IntArray:
        index = np.asarray(index)
        if index.dtype.kind not in "iu" or ((index < 0) | (index >= self.n_fields)).any():
            raise InputError(f"field indices must be integers from 0 to {self.n_fields - 1}.")
        return index

    def _pairs(self, pairs: ArrayLike, where: str) -> IntArray:
        if np.ndim(pairs) != 2 or np.shape(pairs)[1] != 2 or not np.size(pairs):
            raise InputError(f"{where}: expected pairs of fields, such as [(0, 0), (0, 1)].")
        return self._fields(pairs)

    def _dense(
        self,
        element: Callable[..., Array],
        rows: ArrayLike | None,
        columns: ArrayLike | None,
        name: str,
    ) -> Array:
        left = np.column_stack(pair_indices(self.n_fields)) if rows is None else rows
        left = self._pairs(left, "rows")
        right = left if columns is None else self._pairs(columns, "columns")
        require_memory(
            8.0 * len(left) * len(right),
            f"The dense {len(left):,} x {len(right):,} {name} matrix",
            f"Use {name}_operator(), or ask for a block with `rows` and `columns`.",
        )
        matrix = np.empty((len(left), len(right)))
        step = max(1, _CHUNK // len(right))
        for start in range(0, len(left), step):
            part = slice(start, start + step)
            matrix[part] = element(left[part, :1], left[part, 1:], right[:, 0], right[:, 1])
        return matrix

    def _by_pair(self, auto: float, cross: float) -> Array:
        i, j = pair_indices(self.n_fields)
        return np.where(i == j, float(auto), float(cross))

    def _sandwich(self, matrix: Array, before: Array, after: Array) -> LinearOperator:
        """The map ``v -> after * pack(matrix @ unpack(before * v) @ matrix.T)``."""
        entries = self._by_pair(1, 2)  # how often a spectrum appears in the symmetric matrix

        def forward(vector: Array) -> Array:
            return after * pack(matrix @ unpack(before * vector.ravel()) @ matrix.T)

        def transposed(vector: Array) -> Array:
            inner = unpack(after / entries * vector.ravel())
            return before * entries * pack(matrix.T @ inner @ matrix)

        shape = (self.n_spectra, self.n_spectra)
        return LinearOperator(shape, matvec=forward, rmatvec=transposed, dtype=float)


def _wick(matrix: Array, a: IntArray, b: IntArray, c: IntArray, d: IntArray) -> Array:
    return matrix[a, c] * matrix[b, d] + matrix[a, d] * matrix[b, c]


def _band_mean(gamma: Array, weights: Array) -> Array:
    if len(gamma) != len(weights) or gamma.shape[1] != gamma.shape[2]:
        raise InputError(f"gamma: expected shape ({len(weights)}, N, N), got {gamma.shape}.")
    autos = np.einsum("lii->li", gamma)
    square_of_mean, mean_square = (weights @ autos) ** 2, weights @ autos**2
    if (mean_square > (1 + _BAND_TOLERANCE) * square_of_mean).any():
        log.warning(
            "Gamma varies so much within the band that a variance is %.0f%% above the one "
            "given. Use narrower bands.",
            100 * np.nanmax(mean_square / square_of_mean - 1),
        )
    return np.tensordot(weights, gamma, axes=1)
