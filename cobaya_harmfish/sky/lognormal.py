"""Log-normal fields with given angular spectra, and objects drawn from them.

1 + delta = exp(g - <g^2> / 2) for Gaussian fields g, so the correlations are 1 + xi = exp(xi_g).
The g have no multipoles beyond the last that is asked for, and their spectra are found by
iteration, as in arXiv:2302.01942.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..machine import require_memory
from . import sphere
from .footprint import Footprint
from .harmonics import all_centres, correlation, legendre, pixel_window, places

_STEPS, _TOLERANCE = 60, 1e-4


class LogNormal:
    """Fields with the spectra `cl` (L + 1, N, N) from l = 0, once they are constant on pixels.

    Attributes
    ----------
    achieved
        (L + 1, N, N) their true spectra. They differ if no log-normal fields have those asked for.
    variance
        (N,) that of each field.
    """

    def __init__(self, cl: Array) -> None:
        self._ell_max, size = len(cl) - 1, cl.shape[1]
        self.nside = 2 ** int(np.ceil(np.log2(max(self._ell_max / 1.5, 8))))
        require_memory(
            len(cl) * size * (100.0 * size + 8 * len(cl)) + 400.0 * self.nside**2,
            f"A mock catalogue of {size} shells to l = {self._ell_max}",
            "Use fewer shells, or a lower ell_max.",
        )
        window = pixel_window(self.nside, self._ell_max)[:, None, None] ** 2
        theta, self._weights = sphere.gauss_legendre(2 * len(cl))
        self._table, self._pairs = legendre(theta, self._ell_max), np.tril_indices(size)
        gaussian = self._square(self._solve((cl / window)[:, *self._pairs].T))
        values, vectors = np.linalg.eigh(gaussian)
        self._roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        gaussian = self._roots @ self._roots.mT
        self.achieved = window * self._square(self._forward(gaussian[:, *self._pairs].T))
        self._variance = correlation(np.einsum("lii->il", gaussian), np.ones((len(cl), 1)))[:, 0]
        self.variance = np.expm1(self._variance)

    def densities(self, rng: np.random.Generator) -> Iterator[Array]:
        """A map of 1 + delta for each field."""
        top, size = self._ell_max, len(self.variance)
        alm = np.zeros((size, (top + 1) * (top + 2) // 2), dtype=complex)
        for ell, root in enumerate(self._roots):
            draws = rng.standard_normal((size, 2 * ell + 2))
            draws[:, :2] *= 2**0.5, 0
            alm[:, places(ell, top)] = (root @ draws).view(complex) / 2**0.5
        for own, variance in zip(alm, self._variance, strict=True):
            yield np.exp(sphere.synthesise_map(own, top, self.nside) - variance / 2)

    def _spectra(self, xi: Array) -> Array:
        return 2 * np.pi * (xi * self._weights) @ self._table.T

    def _forward(self, gaussian: Array) -> Array:
        """The log-normal spectra (pairs, l), from the Gaussian ones."""
        return self._spectra(np.expm1(correlation(gaussian, self._table)))

    def _solve(self, target: Array) -> Array:
        xi = correlation(target, self._table)
        gaussian = self._spectra(np.log1p(np.maximum(xi, -0.9)))
        autos = np.abs(target[np.equal(*self._pairs)]) + 1e-300
        scale = np.sqrt(autos[self._pairs[0]] * autos[self._pairs[1]])
        # The monopole is free: each field's mean is taken from the data.
        gaussian[:, 0] = 0
        # The forward map's slope lies between 1 and 1 + xi(0).
        damping = 2 / (2 + np.abs(xi).max(axis=1, keepdims=True))
        for _ in range(_STEPS):
            error = (target - self._forward(gaussian))[:, 1:]
            gaussian[:, 1:] += damping * error
            if np.max(np.abs(error) / scale[:, 1:]) < _TOLERANCE:
                break
        return gaussian

    def _square(self, spectra: Array) -> Array:
        result = np.zeros((spectra.shape[1], *[self._pairs[0][-1] + 1] * 2))
        result[:, *self._pairs] = result[:, *self._pairs[::-1]] = spectra.T
        return result


class Sampler:
    """Poisson points in a footprint, for densities on the pixels of one `nside`."""

    def __init__(self, footprint: Footprint, nside: int) -> None:
        self._footprint, self._nside, own = footprint, nside, footprint.nside
        self._chance = footprint.weights
        if footprint.completeness is False:
            self._chance = (footprint.weights > 0).astype(float)
        # Points are drawn for the deepest part of each pixel, and then thinned.
        self._depth = np.full(12 * nside**2, self._chance.max() * bool(own & (own - 1)))
        for _, theta, phi in all_centres(max(nside, own)):
            chance = self._chance[sphere.pixel_at(own, theta, phi)]
            np.maximum.at(self._depth, sphere.pixel_at(nside, theta, phi), chance)

    def draw(self, density: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """For a map of objects per steradian."""
        counts = rng.poisson(density * self._depth * (4 * np.pi / len(density)))
        pixels = np.repeat(np.arange(len(density)), counts)
        theta, phi = sphere.points_in(self._nside, pixels, rng)
        chance = self._chance[sphere.pixel_at(self._footprint.nside, theta, phi)]
        kept = rng.random(len(pixels)) * self._depth[pixels] < chance
        return theta[kept], phi[kept]
