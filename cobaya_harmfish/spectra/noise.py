"""The noise of every field."""

import copy
from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, IntArray
from ..survey.survey import Field, Survey
from .nuisance import own_names

_LEVELS: WeakKeyDictionary[Field, float] = WeakKeyDictionary()


def _level(field: Field) -> float:
    """It is an integral over the window, and several parts of the set-up ask for it."""
    if field not in _LEVELS:
        _LEVELS[field] = field.noise.level(field.window)
    return _LEVELS[field]


class Noise:
    """White noise `level` (fields,), over the square of a Gaussian `beam` or along a curve."""

    def __init__(self, survey: Survey) -> None:
        self.level = np.array([_level(field) for field in survey.fields])
        self.beam = np.array([field.noise.beam(field.window) for field in survey.fields])
        curves = [getattr(field.noise, "curve", None) for field in survey.fields]
        self._curves = [(i, curve, self.level[i]) for i, curve in enumerate(curves) if curve]
        self.white = not (self._curves or self.beam.any())
        names = [
            sorted({*field.parameters("noise"), own_names("noise", field)[1]})
            for field in survey.fields
        ]
        self._names, self._name_of = np.unique(np.concatenate(names), return_inverse=True)
        self._starts = np.cumsum([0, *map(len, names[:-1])])

    def __call__(self, ell: ArrayLike, fields: IntArray | slice = slice(None)) -> Array:
        """(..., fields) for multipoles of shape (...)."""
        ell = np.asarray(ell, dtype=float)[..., None]
        result = self.level[fields] * np.exp(
            np.minimum(ell * (ell + 1) * self.beam[fields] ** 2, 60)
        )
        for i, curve, level in self._curves:
            result[..., np.arange(len(self.level))[fields] == i] *= (
                curve(ell.ravel()).reshape(ell.shape) / level
            )
        return result

    def scaled(self, values: Mapping[str, float]) -> "Noise":
        """With the amplitudes of each field's tracer, bin and shell applied."""
        result = copy.copy(self)
        amplitudes = np.array([values[name] for name in self._names.tolist()], dtype=float)
        result.level = self.level * np.multiply.reduceat(amplitudes[self._name_of], self._starts)
        return result
