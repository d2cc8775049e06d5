"""Closed forms for integrals of two spherical Bessel functions (arXiv:2204.05057)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import spherical_jn

from ..arrays import Array
from ..errors import check_integer, check_number
from ._checks import finite

__all__ = ["kernel_G", "kernel_H", "kernel_g", "mixing_matrix"]


def kernel_g(ell: int, x: ArrayLike, y: ArrayLike) -> Array:
    """``g_l(x, y) = int_0^1 dz z^2 j_l(zx) j_l(zy)`` (Eq. 3.20). x, y >= 0 broadcast.

    Examples
    --------
    For l = 0 and x = y = pi, the integral is 1 / (2 pi^2):

    >>> print(f"{kernel_g(0, np.pi, np.pi) * 2 * np.pi**2:.6f}")
    1.000000
    """
    ell = check_integer(ell, "ell")
    x, y = finite(x, "x", at_least=0), finite(y, "y", at_least=0)
    # Written with j_{l+1}: the printed form, with j_{l-1}, cancels for x, y << l.
    j_x, j_y = spherical_jn(ell, x), spherical_jn(ell, y)
    f_x, f_y = x * spherical_jn(ell + 1, x), y * spherical_jn(ell + 1, y)
    x, y, j_x, j_y, f_x, f_y = np.broadcast_arrays(x, y, j_x, j_y, f_x, f_y)
    with np.errstate(invalid="ignore", divide="ignore"):
        g = np.array((f_x * j_y - f_y * j_x) / ((x - y) * (x + y)))

    # Near x = y, write each divided difference as the mean of a derivative.
    close = np.abs(x - y) < 0.5 * np.minimum(1, x / (ell + 1))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    t = y[close][:, None] + (x - y)[close][:, None] * (1 + nodes) / 2
    j, j_next = spherical_jn(ell, t), spherical_jn(ell + 1, t)
    slope_f = (t * j - (ell + 1) * j_next) @ weights / 2
    slope_j = (ell / t * j - j_next) @ weights / 2
    g[close] = (slope_f * j_y[close] - slope_j * f_y[close]) / (x + y)[close]
    g[x + y == 0] = 1 / 3 if ell == 0 else 0
    return g[()]


def _power_law(ell: int, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array, Array]:
    """The smaller argument s, the larger t, and ``pi (s/t)^l / (2 (2l + 1) t)``."""
    x, y = finite(x, "x", above=0), finite(y, "y", above=0)
    s, t = np.minimum(x, y), np.maximum(x, y)
    return s, t, np.pi * (s / t) ** ell / (2 * (2 * ell + 1) * t)


def kernel_H(ell: int, x: ArrayLike, y: ArrayLike) -> Array:
    """``int dk k^2 j_l(kx) j_l''(ky)`` without its ``-(pi/2) delta(x - y) / x^2`` (Eq. 4.9).

    x, y > 0 broadcast. H jumps at x = y, where this returns the mean of the two sides.
    """
    ell = check_integer(ell, "ell")
    common = _power_law(ell, x, y)[2]
    low, high = ell * (ell - 1.0), (ell + 1.0) * (ell + 2.0)
    return (
        common
        / np.square(y, dtype=float)
        * (low + (high - low) * np.heaviside(np.subtract(y, x, dtype=float), 0.5))
    )


def kernel_G(ell: int, x: ArrayLike, y: ArrayLike) -> Array:
    """``int dk k^2 j_l''(kx) j_l''(ky)`` without its ``(pi/2) delta(x - y) / x^2`` (Eq. 4.12).

    x, y > 0 broadcast.
    """
    ell = check_integer(ell, "ell")
    s, t, common = _power_law(ell, x, y)
    low, high = ell * (ell - 1.0), (ell + 1.0) * (ell + 2.0)
    return common / 2 * ((low / s) ** 2 / (2 * ell - 1) - (high / t) ** 2 / (2 * ell + 3))


def mixing_matrix(
    ell: int,
    k_i: ArrayLike,
    k_j: ArrayLike,
    beta_i: float,
    beta_j: float,
    strength_i: ArrayLike = 1.0,
    strength_j: ArrayLike = 1.0,
) -> Array:
    """The radial mixing matrix ``T_l^ij(k_i, k_j)`` (Eq. 4.23), in units of 1/k^3.

    Tracer i has ``beta_i = f / b_i`` and clustering strength ``n_i b_i^2 P(k_i)``. The
    wavenumbers and strengths broadcast: pass ``k[:, None]`` and ``k`` for a matrix.
    """
    beta_i, beta_j = check_number(beta_i, "beta_i"), check_number(beta_j, "beta_j")
    strength = finite(strength_i, "strength_i", at_least=0)
    strength = strength * finite(strength_j, "strength_j", at_least=0)
    k_i, k_j = finite(k_i, "k_i", above=0), finite(k_j, "k_j", above=0)
    return np.sqrt(strength) * (
        beta_i * beta_j * kernel_G(ell, k_i, k_j)
        - beta_j * kernel_H(ell, k_i, k_j)
        - beta_i * kernel_H(ell, k_j, k_i)
    )
