"""Spectra of coefficients a_lm, Legendre transforms, and what pixels do to both."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import j0

from ..arrays import Array, IntArray
from . import sphere

_CHUNK = 2**22  # the pixels that are looked up at a time


def ell_max_of(alm: Array) -> int:
    return math.isqrt(2 * alm.shape[-1]) - 1


def degrees(ell_max: int) -> IntArray:
    """The l of each coefficient."""
    return np.concatenate([np.arange(m, ell_max + 1) for m in range(ell_max + 1)])


def places(ell: int, ell_max: int) -> IntArray:
    """The positions of the coefficients of one l, for m = 0 to l."""
    m = np.arange(ell + 1)
    return m * (2 * ell_max + 1 - m) // 2 + ell


def truncated(alm: Array, ell_max: int) -> Array:
    return alm[degrees(ell_max_of(alm)) <= ell_max]


def spectrum(first: Array, second: Array) -> Array:
    """The mean over m of a_lm b*_lm, from l = 0."""
    ell_max, products = ell_max_of(first), 2 * (first * second.conj()).real
    products[: ell_max + 1] /= 2
    return np.bincount(degrees(ell_max), products) / (2 * np.arange(ell_max + 1) + 1)


def band_spectra(alm: Array, edges: IntArray) -> Iterator[Array]:
    """For each band, the mean over its l and m of a_lm a*_lm, (N, N) for N fields."""
    for start, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        total = np.zeros((len(alm),) * 2)
        for ell in range(start, stop):
            own = alm.take(places(ell, ell_max_of(alm)), axis=1).view(float)
            own[:, :2] *= 0.5**0.5
            total += own @ own.T
        yield total * 2 / (stop**2 - start**2)


def legendre(theta: Array, ell_max: int) -> Array:
    """P_l(cos theta) as (l, theta)."""
    return np.polynomial.legendre.legvander(np.cos(theta), ell_max).T


def correlation(spectra: Array, polynomials: Array) -> Array:
    """The correlation functions (..., theta) of spectra (..., l), from `legendre`'s table."""
    ell = np.arange(spectra.shape[-1])
    return spectra * (2 * ell + 1) / (4 * np.pi) @ polynomials[: len(ell)]


@cache
def _separations() -> Array:
    """Quantiles of the distance between two points of one pixel, times nside."""
    nside, rng = 32, np.random.default_rng(0)
    pixels = np.tile(np.arange(12 * nside**2), 16)
    (t1, p1), (t2, p2) = (sphere.points_in(nside, pixels, rng) for _ in range(2))
    squared = np.sin((t1 - t2) / 2) ** 2 + np.sin(t1) * np.sin(t2) * np.sin((p1 - p2) / 2) ** 2
    return 2 * nside * np.sqrt(np.sort(squared).reshape(256, -1).mean(axis=1))


def pixel_window(nside: int, ell_max: int) -> Array:
    """The factor on a_lm from averaging over pixels. Its square is the mean P_l within one."""
    ell = np.arange(ell_max + 1)
    return np.sqrt(j0(np.outer(np.sqrt(ell * (ell + 1.0)), _separations() / nside)).mean(axis=1))


def pixel_beam(nside: int) -> float:
    """The standard deviation of the Gaussian beam that is closest to `pixel_window`."""
    return float(np.sqrt(np.mean(_separations() ** 2)) / 2 / nside)


def all_centres(nside: int) -> Iterator[tuple[slice, Array, Array]]:
    """The centres of all pixels, a run of them at a time."""
    for start in range(0, 12 * nside**2, _CHUNK):
        stop = min(start + _CHUNK, 12 * nside**2)
        yield slice(start, stop), *sphere.centres(nside, np.arange(start, stop))


def resampled(values: Array, nside: int) -> Array:
    """A map on other pixels: repeated if they are finer, and averaged if they are coarser."""
    own = sphere.nside_of(values)
    if nside == own:
        return values
    result = np.zeros(12 * nside**2, values.dtype)
    count = np.zeros(len(result) * (nside < own), int)
    for run, theta, phi in all_centres(max(nside, own)):
        if nside > own:
            result[run] = values[sphere.pixel_at(own, theta, phi)]
        else:
            pixels = sphere.pixel_at(nside, theta, phi)
            result += np.bincount(pixels, values[run], len(result))
            count += np.bincount(pixels, minlength=len(result))
    return result if nside > own else result / count


def analyse_steps(values: Array, ell_max: int, fineness: float = 0.5) -> Array:
    """The a_lm of the function that is constant on each pixel.

    Pixels are split until nside is `fineness` times `ell_max`, where their shapes hardly matter.
    """
    nside, mean = sphere.nside_of(values), values.mean(dtype=float)
    while nside < fineness * ell_max:
        nside *= 2
    # HEALPix's quadrature is not exact even for a constant, so that is put in by hand.
    alm = sphere.analyse_map(resampled((values - mean).astype(np.float32), nside), ell_max)
    alm[0] = mean * np.sqrt(4 * np.pi)
    return alm * pixel_window(nside, ell_max)[degrees(ell_max)]
