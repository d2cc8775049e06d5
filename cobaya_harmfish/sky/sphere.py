"""HEALPix and spherical harmonic transforms: the only module that imports ducc0 (GPL).

Maps are in ring order, angles are colatitude and longitude in radians, and coefficients a_lm are
stored for m >= 0, with l running fastest.
"""

import importlib
import math
from typing import Any

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError
from ..machine import thread_count

_FINEST = 2**29


def _ducc() -> Any:
    try:
        return importlib.import_module("ducc0")
    except ImportError:
        raise InputError(
            "Masks, catalogues and maps need the package 'ducc0'. Install it with: "
            "pip install 'cobaya_harmfish[sky]'"
        ) from None


def _grid(nside: int, ordering: str = "RING") -> Any:
    return _ducc().healpix.Healpix_Base(nside, ordering)


def _options(ell_max: int) -> dict[str, int]:
    return {"lmax": ell_max, "spin": 0, "nthreads": thread_count()}


def nside_of(values: Array) -> int:
    return math.isqrt(values.shape[-1] // 12)


def pixel_at(nside: int, theta: Array, phi: Array) -> IntArray:
    return _grid(nside).ang2pix(np.column_stack([theta, phi]), nthreads=thread_count())


def centres(nside: int, pixels: IntArray) -> tuple[Array, Array]:
    theta, phi = _grid(nside).pix2ang(pixels, nthreads=thread_count()).T
    return theta, phi


def nested_numbers(nside: int) -> IntArray:
    """For each pixel in ring order, its number in nested order."""
    return _grid(nside).ring2nest(np.arange(12 * nside**2), nthreads=thread_count())


def points_in(nside: int, pixels: IntArray, rng: np.random.Generator) -> tuple[Array, Array]:
    """A uniformly random point in each of the pixels. `nside` is a power of 2."""
    parts = (_FINEST // nside) ** 2
    fine = _grid(nside).ring2nest(pixels) * parts + rng.integers(parts, size=len(pixels))
    theta, phi = _grid(_FINEST, "NEST").pix2ang(fine).T
    return theta, phi


def gauss_legendre(count: int) -> tuple[Array, Array]:
    """The angles and weights of a rule for the integral over cos(theta) from -1 to 1."""
    misc = _ducc().misc
    return misc.GL_thetas(count), misc.GL_weights(count, 1) / (2 * np.pi)


def analyse_points(theta: Array, phi: Array, weights: Array, ell_max: int) -> Array:
    """The sum of weight times Y*_lm over points, with no pixels in between."""
    return _ducc().sht.adjoint_synthesis_general(
        map=weights[None], loc=np.column_stack([theta, phi]), epsilon=1e-7, **_options(ell_max)
    )[0]


def analyse_map(values: Array, ell_max: int) -> Array:
    """The same for the centres of a map's pixels, each with its value times its area."""
    rings = _grid(nside_of(values)).sht_info()
    alm = _ducc().sht.adjoint_synthesis(map=values[None], **rings, **_options(ell_max))[0]
    return alm.astype(complex) * (4 * np.pi / len(values))


def synthesise_map(alm: Array, ell_max: int, nside: int) -> Array:
    return _ducc().sht.synthesis(alm=alm[None], **_grid(nside).sht_info(), **_options(ell_max))[0]


def synthesise_grid(alm: Array, ell_max: int, rings: int) -> Array:
    """Values (rings, 2 rings) on a grid that integrates multipoles below 2 rings exactly."""
    return _ducc().sht.synthesis_2d(
        alm=alm[None], geometry="GL", ntheta=rings, nphi=2 * rings, **_options(ell_max)
    )[0]


def analyse_grid(values: Array, ell_max: int) -> Array:
    return _ducc().sht.analysis_2d(map=values[None], geometry="GL", **_options(ell_max))[0]
