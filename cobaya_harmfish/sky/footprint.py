"""Where a survey looked: a mask, or random points that follow one.

The weight w is scaled so that its mean over the sky equals its mean square. That mean is `f_sky`,
and a density of objects is the one where w = 1, which for a mask of ones and zeros is its inside.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import sphere
from .catalogue import Catalogue
from .harmonics import analyse_steps, resampled, spectrum
from .map_files import Maps

_PER_PIXEL = 50  # randoms, for a map that is smooth enough to square
_FEWEST_RANDOMS = 1000
_MOST_NSIDE = 2048


@dataclass(frozen=True, eq=False)
class Footprint:
    """The map of `weights`, in ring order. With `randoms` it is only a coarse count of them.

    If it is a `completeness`, the density of objects follows it. Otherwise they are uniform where
    it is not zero, and it weights them. None leaves that to be seen from the objects.
    """

    weights: Array
    f_sky: float
    frame: str
    name: str
    completeness: bool | None = None
    randoms: Catalogue | None = None

    @classmethod
    def from_weights(
        cls, values: Array, frame: str, name: str, completeness: bool | None = None
    ) -> Self:
        values = np.where(np.isnan(values), 0, values).astype(np.float32)
        if np.isinf(values).any() or values.min() < -1e-3 * values.max():
            raise InputError(
                f"{name}: a mask holds weights that are finite and not negative, and this one runs "
                f"from {values.min():g} to {values.max():g}. Is it a map of something else?"
            )
        if not values.max() > 0:
            raise InputError(f"{name}: the mask is zero everywhere.")
        values = np.maximum(values, 0) / values.max()
        values *= np.float32(values.sum(dtype=float) / np.square(values).sum(dtype=float))
        return cls(values, min(float(values.mean(dtype=float)), 1.0), frame, name, completeness)

    @classmethod
    def from_randoms(cls, randoms: Catalogue) -> Self:
        if (count := len(randoms.weight)) < _FEWEST_RANDOMS:
            raise InputError(f"{randoms.name}: {count} random points are too few for a footprint.")
        # The mean square of w comes from distinct pairs, in pixels that hold about one each.
        nside, f_sky = min(2 ** int(np.log2(count / 12) / 2 - 1e-9), _MOST_NSIDE), 1.0
        while 12 * nside**2 * f_sky < count and nside <= _MOST_NSIDE:
            pairs = np.sum(_counts(randoms, nside) ** 2) - np.sum(randoms.weight**2)
            f_sky = min(float(randoms.weight.sum() ** 2 / (12 * nside**2 * pairs)), 1.0)
            nside *= 2
        while nside > 1 and 12 * nside**2 * f_sky * _PER_PIXEL > count:
            nside //= 2
        counts = _counts(randoms, nside)
        weights = counts * f_sky / counts.mean()
        return cls(weights, f_sky, randoms.frame, randoms.name, True, randoms)

    @property
    def nside(self) -> int:
        return sphere.nside_of(self.weights)

    @property
    def area(self) -> float:
        """The integral of w, in steradians."""
        return 4 * np.pi * self.f_sky

    def at(self, theta: Array, phi: Array) -> Array:
        return self.weights[sphere.pixel_at(self.nside, theta, phi)]

    def on_pixels(self, nside: int) -> Array:
        return resampled(self.weights.astype(float), nside)

    def harmonics(self, ell_max: int) -> tuple[Array, Array]:
        """The w_lm, and their spectrum without the shot noise of any randoms."""
        if (points := self.randoms) is None:
            alm = analyse_steps(self.weights, ell_max)
            return alm, spectrum(alm, alm)
        weights = points.weight * self.area / points.weight.sum()
        alm = sphere.analyse_points(points.theta, points.phi, weights, ell_max)
        power = spectrum(alm, alm)
        power[1:] -= np.sum(weights**2) / (4 * np.pi) * (1 - power[1:] / power[0])
        return alm, power

    def variance_spectra(self, alm: Array, power: Array) -> Array:
        """(3, l) the spectra of the maps that the variances of signal and of shot noise follow.

        The maps are w^2 and w, scaled to a mean of 1. The rows are signal x signal, signal x noise
        and noise x noise. `alm` and `power` are those of `harmonics`.
        """
        ell_max, noise = len(power) - 1, power / self.f_sky**2
        if self.randoms is not None:
            # Two halves have independent shot noise, which their cross-spectrum lacks.
            halves = [_squared(self.randoms, self.nside, half) for half in (0, 1)]
            first, second = (analyse_steps(own / own.mean(), ell_max) for own in halves)
            other = _counts(self.randoms, self.nside, slice(1, None, 2))
            mixed = spectrum(first, analyse_steps(other / other.mean(), ell_max))
            return np.array([spectrum(first, second), mixed, noise])
        if np.isin(self.weights, (0, self.weights.max())).all():
            return np.array([noise] * 3)
        squared = analyse_steps(self.weights**2 / self.f_sky, ell_max)
        signal = spectrum(squared, squared)
        if self.completeness is False:
            return np.array([signal] * 3)
        return np.array([signal, spectrum(squared, alm) / self.f_sky, noise])


def ring_maps(maps: Maps) -> Array:
    """(n, pixels) in ring order."""
    return maps.values[:, sphere.nested_numbers(maps.nside)] if maps.nested else maps.values


def _counts(points: Catalogue, nside: int, some: slice = slice(None), power: int = 1) -> Array:
    pixels = sphere.pixel_at(nside, points.theta[some], points.phi[some])
    return np.bincount(pixels, points.weight[some] ** power, 12 * nside**2)


def _squared(points: Catalogue, nside: int, half: int) -> Array:
    """w^2 from the distinct pairs of a half of the points, which must be in random order."""
    some = slice(half, None, 2)
    return _counts(points, nside, some) ** 2 - _counts(points, nside, some, 2)
