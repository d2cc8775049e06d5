"""The coefficients of w (delta - its mean), for objects and for maps."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import sphere
from .catalogue import Catalogue
from .footprint import Footprint


class Counted(NamedTuple):
    """The a_lm of a field of objects, and its white noise in steradians."""

    alm: Array
    noise: float


def shot_noise(weights: Array, f_sky: float) -> float:
    """What the pairs of each object with itself add to C_l: 1 / n for equal weights."""
    return float(4 * np.pi * f_sky * np.sum(weights**2) / np.sum(weights) ** 2)


def count_field(
    objects: Catalogue, expected: Catalogue | Array, footprint: Footprint, ell_max: int
) -> Counted:
    """The objects, less what is `expected` with no clustering: randoms, or the mask's w_lm.

    The objects are summed where they are, so there is no pixel window and no aliasing.
    """
    parts = [objects, expected] if isinstance(expected, Catalogue) else [objects]
    weights = [
        sign * footprint.area / own.weight.sum() * own.weight
        for own, sign in zip(parts, (1, -1), strict=False)
    ]
    theta, phi = (np.concatenate([getattr(own, key) for own in parts]) for key in ("theta", "phi"))
    alm = sphere.analyse_points(theta, phi, np.concatenate(weights), ell_max)
    noise = sum(shot_noise(own.weight, footprint.f_sky) for own in parts)
    return Counted(alm if isinstance(expected, Catalogue) else alm - expected, noise)


def map_field(values: Array, weights: Array, ell_max: int) -> Array:
    """For a map, and the footprint's `weights` on the same pixels."""
    values = np.where(weights > 0, values, 0).astype(float)
    return sphere.analyse_map(weights * (values - values @ weights / weights.sum()), ell_max)
