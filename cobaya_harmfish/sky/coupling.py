"""How a footprint couples multipoles. All fields share it, so it is worked out once.

A field is seen as w (delta - its weighted mean). Its *pseudo-spectrum* has the mean

    sum_l' C_l' [ M_ll' - 2 X_ll' + W_l (2l' + 1) W_l' / A^2 ]

where W_l is the spectrum of w, A its integral, and w_l its part of one l. With xi its correlation,

    M_ll' = (2l' + 1) / 2  int dcos(theta) xi P_l P_l'
    X_ll' = int dOmega w w_l w_l' / (A (2l + 1))

The last two terms are the integral constraint. For a white field whose variance follows a map v,
the relative covariance of two multipoles is 2 M_ll' / (2l' + 1), with v / <v> in place of w.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError
from ..machine import require_memory
from . import sphere
from .footprint import Footprint
from .harmonics import correlation, degrees, legendre, spectrum, truncated

_TRANSFORMED = 2048  # beyond this l, a footprint's spectra fall as those of sharp edges do
_CONSTRAINED = 400, 1e-6  # the integral constraint is followed to this l, or to this W_l / W_0
_OVERLAP = 0.4  # of the footprint with itself, at the widest angle that default bands tell apart
_SINGULAR = 0.02  # an eigenvalue of the bands' correlation matrix
_NODES = 1024


@dataclass(frozen=True, eq=False)
class Coupling:
    """B bands, with the coupling between them undone as in astro-ph/0105302.

    Attributes
    ----------
    edges
        Those of the bands of the pseudo-spectrum. The first may be below the B that are kept.
    unmixing
        From those bands to the B.
    windows
        (B, L + 1): a band's mean is its row times C_l.
    white, shot
        (B,) the mean for unit white noise, including all l beyond L, and that for shot noise.
    covariance
        (3, B, B) half the covariance for unit white noise, for each row of `variance_spectra`.
    """

    edges: IntArray
    unmixing: Array
    windows: Array
    white: Array
    shot: Array
    covariance: Array

    @property
    def centres(self) -> Array:
        return ((self.edges[:-1] + self.edges[1:] - 1) / 2)[-len(self.white) :]

    @classmethod
    def of(
        cls,
        footprint: Footprint,
        ell_min: int,
        ell_max: int,
        bands: int | Sequence[int] | None = None,
    ) -> Self:
        """For `bands` of one width, or with given edges, or by default as narrow as makes sense."""
        far = 2 * ell_max + 30
        alm, power = footprint.harmonics(min(ell_max + far, _TRANSFORMED))
        spectra = np.vstack([power, footprint.variance_spectra(alm, power)])
        width = _resolution(spectra[1:, : max(ell_max, 30) + 1])
        edges = _edges(max(ell_min, 1), ell_max, width, bands)
        kept = slice(1 - len(edges), None)
        if edges[0] > 1 + width:  # what lies below the first band is measured, and set aside
            edges = np.append(1, edges)
        require_memory(
            64.0 * len(edges) * (far + len(edges)), "survey.bands: their coupling", "Widen them."
        )
        ell = np.arange(edges[-1])
        binning = (2 * ell + 1.0) * ((ell >= edges[:-1, None]) & (ell < edges[1:, None]))
        binning /= binning.sum(axis=1, keepdims=True)
        squares = np.append(footprint.f_sky, _mean_squares(footprint, spectra[1:]))
        windows, relative = _coupled(_continued(spectra, squares, ell_max + far), binning, far)
        _check_width(relative[0], width)
        constraint = _constraint(footprint, alm, power, binning)[:, : far + 1]
        windows[:, : constraint.shape[1]] += constraint
        windows[:, 0], white = 0, footprint.f_sky + constraint.sum(axis=1)
        share = np.pad(power / power[0], (0, len(ell)))[: len(ell)]
        shot = white if footprint.completeness is False else footprint.f_sky * (1 - binning @ share)
        unmixing = np.linalg.inv(np.add.reduceat(windows, edges, axis=1)[:, :-1])[kept]
        # The constraint takes away a part of a band's modes, and as much of its mean.
        scaled = unmixing * np.sqrt(white * footprint.f_sky)
        windows, white, shot = (unmixing @ own for own in (windows, white, shot))
        return cls(edges, unmixing, windows, white, shot, scaled @ relative @ scaled.T)


def _edges(first: int, last: int, width: int, bands: int | Sequence[int] | None) -> IntArray:
    if isinstance(bands, Sequence):
        edges = np.unique(np.clip(bands, first, last + 1))
        if len(edges) < 2:
            raise InputError(f"survey.bands: no band lies within l = {first} to {last}.")
        return edges
    steps = [first]
    while steps[-1] <= last:
        steps.append(steps[-1] + (bands or max(width, steps[-1] // 64)))
    # What is left at the top joins the last whole band, if it is too narrow to stand alone.
    short = len(steps) > 2 and last + 1 - steps[-2] < min(width, bands or width)
    return np.array([*steps[: -1 - short], last + 1])


def _resolution(spectra: Array) -> int:
    """The width of bands that tell apart only the angles which the footprint samples well."""
    theta = np.pi / np.arange(1, 2000)
    theta = np.sort(np.concatenate([[0], theta, (theta[1:] + theta[:-1]) / 2]))
    xi = correlation(spectra, legendre(theta, spectra.shape[1] - 1))
    poor = (xi < _OVERLAP * xi[:, :1]).any(axis=0)
    return math.floor(np.pi / theta[np.argmax(poor)] + 1 + 1e-9) if poor.any() else 1


def _check_width(relative: Array, width: int) -> None:
    scale = np.sqrt(relative.diagonal())
    if np.linalg.eigvalsh(relative / np.outer(scale, scale))[0] < _SINGULAR:
        raise InputError(
            f"survey.bands: the footprint cannot tell bands this narrow apart. Make them at least "
            f"{width + (width == 1)} wide, or leave the key out."
        )


def _mean_squares(footprint: Footprint, spectra: Array) -> Array:
    """The whole power of the `variance_spectra`, as far as it is known."""
    known = correlation(spectra, np.ones((spectra.shape[1], 1)))[:, 0]
    return np.maximum(known, known / known[-1] / footprint.f_sky)


def _continued(spectra: Array, totals: Array, ell_max: int) -> Array:
    """Spectra up to `ell_max`, which go on as l^-3 with the power that their `totals` have left."""
    last = spectra.shape[1] - 1
    left = np.maximum(totals - correlation(spectra, np.ones((last + 1, 1)))[:, 0], 0)
    ell = np.arange(last + 1, ell_max + 1)
    return np.hstack([spectra, np.outer(left, 2 * np.pi * (last + 1) / (ell + 0.5) ** 3)])


def _coupled(spectra: Array, binning: Array, far: int) -> tuple[Array, Array]:
    """The bands' M for the first of the spectra, and their relative covariance for the others."""
    theta, weights = sphere.gauss_legendre(spectra.shape[1] + 1)
    windows = np.zeros((len(binning), far + 1))
    relative = np.zeros((len(spectra) - 1, len(binning), len(binning)))
    for start in range(0, len(theta), _NODES):
        own = slice(start, start + _NODES)
        table = legendre(theta[own], spectra.shape[1] - 1)
        xi, banded = (
            correlation(spectra, table) * weights[own] / 2,
            binning @ table[: len(binning.T)],
        )
        windows += (banded * xi[0]) @ table[: far + 1].T
        relative += (banded * xi[1:, None]) @ banded.T
    return windows * (2 * np.arange(far + 1) + 1), relative


def _constraint(footprint: Footprint, alm: Array, power: Array, binning: Array) -> Array:
    """What taking each field's mean from the data adds to the bands' windows, from l = 0."""
    strong = np.flatnonzero(np.abs(power) > _CONSTRAINED[1] * power[0])[-1]
    top = int(min(max(strong, 8), _CONSTRAINED[0], (len(power) - 1) // 2))
    weights = np.pad(binning, [(0, 0), (0, top + 1)])[:, : top + 1]
    counts, low, ell = 2 * np.arange(top + 1) + 1, truncated(alm, top), degrees(top)
    result = np.outer(weights @ power[: top + 1], counts * power[: top + 1]) / footprint.area**2
    whole = sphere.synthesise_grid(truncated(alm, 2 * top), 2 * top, 2 * top + 1)
    for row, own in zip(result, weights, strict=True):
        if own.any():
            part = sphere.synthesise_grid(low * (own / counts)[ell], top, len(whole))
            row -= (
                2 * counts * spectrum(sphere.analyse_grid(whole * part, top), low) / footprint.area
            )
    return result
