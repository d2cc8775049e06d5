"""The `corrections` on a curved sky.

At distance chi, j_l(k chi) is locally a plane wave with mu^2 = 1 - l (l + 1) / (k chi)^2, so a
correction multiplies the transform D_l(k) of whatever lies there. It is tabulated at a few
redshifts, the *anchors*, and interpolated. What this neglects is of order (s^3 k^2 / chi)^2, for a
correction that acts over a length s.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Array, IntArray
from ..compiled import compiled
from ..survey.profiles import SPEED_OF_LIGHT
from ..survey.survey import Survey
from .corrections import (
    Modes,
    Wiggles,
    damped_wiggles,
    is_corrected,
    own_correction,
    wiggle_damping,
)
from .cosmology import Cosmology, curvature_of, reference_cosmology, transverse_distance
from .curved import potential, true_wavenumber

_LOWEST_MU2 = -0.3
_NEAREST = 2e-3  # the first anchor is no nearer than this redshift
_UNKNOWN_LENGTH = 6.0  # Mpc, for a user's model


def damping_lengths(survey: Survey) -> Array:
    """For each field, the comoving length of its Lorentzian Fingers of God, in Mpc."""
    z = survey.z_signal
    speeds = [
        f.tracer.lorentzian(at) if f.tracer.lorentzian else 0
        for f, at in zip(survey.fields, z, strict=True)
    ]
    return np.array(speeds) * (1 + z) / reference_cosmology().hubble(z) / SPEED_OF_LIGHT


def least_damping(survey: Survey, values: Mapping[str, float], free: Collection[str]) -> Array:
    """The `damping_lengths` that grids allow for: a free one may be far below its fiducial."""
    names = [f"sigma_v_{field.tracer.name}" for field in survey.fields]
    return damping_lengths(survey) * [0.5 if n in free else abs(values.get(n, 1)) for n in names]


def choose_anchors(survey: Survey, last: IntArray, accuracy: float) -> Array:
    """Redshifts between which the corrections are linear, for fields used up to `last`."""
    reference = reference_cosmology()
    own = [i for i, field in enumerate(survey.fields) if is_corrected(survey, field.tracer)]
    survey, last = replace(survey, fields=tuple(survey.fields[i] for i in own)), last[own]
    supports = np.array([field.window.support(True) for field in survey.fields])
    low = max(supports.min(), _NEAREST)
    z = np.geomspace(low, max(supports.max(), 1.001 * low), 400)
    chi = reference.distance(z)
    holds = (supports[:, :1] <= 1.02 * z) & (z <= 1.02 * supports[:, 1:])
    across = np.minimum(last[:, None] / chi, 1.2 * survey.k_max[:, None]) * holds
    lengths = np.maximum(damping_lengths(survey), _UNKNOWN_LENGTH * bool(survey.power_model))
    # (k s)^2 changes by twice itself in each e-fold of distance. Wiggles are a small part of P.
    wiggles = np.minimum(2 * (9 * survey.bao_damping * reference.growth(z) * across) ** 2, 3) / 3
    change = np.minimum(np.maximum((across * lengths[:, None]) ** 2, wiggles).max(axis=0), 5)
    steps = np.diff(np.log(chi)) * np.maximum(36 * change[1:], 5) + np.diff(np.log1p(z)) / 0.08
    count = np.concatenate([[0], np.cumsum(accuracy * steps)])
    return np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, z)


@dataclass(frozen=True, eq=False)
class Factors:
    """The square roots of the corrections, as a `table` (nodes, tracers' anchors, k).

    A column at `position` p among the anchors enters field i with row ``first_row[i] + p``, or
    unchanged if p is negative. A node's transforms start at index `first_k` of k. The table ends
    with the last node that has a corrected column.
    """

    table: Array
    first_row: IntArray
    position: Array
    first_k: IntArray

    def apply(
        self, mixing: sparse.csr_array, amplitude: float, fields: IntArray, node: int, block: Array
    ) -> Array:
        """The corrected transforms (fields, k), from those of the columns in `block`."""
        out = np.zeros((len(fields), block.shape[1]), np.float32)
        structure = mixing.indptr, mixing.indices, amplitude * mixing.data
        layout = self.first_row, self.position, self.first_k[node]
        table = self.table[min(node, len(self.table) - 1)]
        _combine(*structure, fields, *layout, table, block, out)
        return out


class Damping:
    """The `Factors` in one cosmology, on its grid `k`, for any values of the fast parameters."""

    def __init__(self, layout: "DampingLayout", cosmology: Cosmology, k: Array) -> None:
        self.layout, self.k = layout, k
        z = layout.anchors[:, None]
        angular = (layout.ell * (layout.ell + 1.0))[:, None, None]
        across = angular / transverse_distance(cosmology, z) ** 2
        self._k = k
        if curvature := curvature_of(cosmology):
            self._k = true_wavenumber(k, angular, potential(cosmology, z, curvature), curvature)
        self._mu2 = np.maximum(1 - across.astype(np.float32) / np.float32(self._k**2), _LOWEST_MU2)
        self._wiggles = Wiggles(cosmology, float(np.median(z)))
        self._shared = np.ones(self._mu2.shape, np.float32)
        if strength := layout.survey.bao_damping:
            self._shared = damped_wiggles(self._modes(0, np.s_[:], {}), strength)
        self._known: dict[tuple, Factors] = {}

    def __call__(self, values: Mapping[str, float]) -> Factors:
        layout, survey = self.layout, self.layout.survey
        names = values if layout.survey.power_model else layout.parameters
        if (key := tuple(values[name] for name in names)) not in self._known:
            table = np.empty((len(layout.ell), layout.ends[-1], len(self.k)), np.float32)
            parts = np.split(table, layout.ends[:-1], axis=1)
            for tracer, (own, out) in enumerate(zip(layout.spans, parts, strict=True)):
                if is_corrected(survey, survey.tracers[tracer]):
                    ratio = own_correction(self._modes(tracer, own, values))
                    shared = (
                        self._shared[:, own]
                        if wiggle_damping(survey, survey.tracers[tracer])
                        else 1
                    )
                    np.sqrt(shared * ratio, out=out, casting="same_kind")
            # The first is the fiducial one in a forecast, and a chain returns to its last.
            kept = list(self._known.items())
            self._known = dict(kept[:1] + kept[-1:])
            self._known[key] = Factors(table, layout.first_row, layout.position, layout.first_k)
        return self._known[key]

    def _modes(self, tracer: int, own: slice, values: Mapping[str, float]) -> Modes:
        survey, z = self.layout.survey, self.layout.anchors[own, None]
        return Modes(
            self._k if self._k.ndim == 1 else self._k[:, own],
            self._mu2[:, own],
            z,
            self._wiggles,
            survey,
            survey.tracers[tracer],
            values,
        )


class DampingLayout:
    """Which anchors each tracer of a `survey` spans, and the rest that `Factors` needs.

    The survey's fields are the `rows` of the mixing matrix, whose `structure` has all its entries.
    """

    def __init__(
        self,
        survey: Survey,
        rows: IntArray,
        structure: sparse.csr_array,
        anchors: Array,
        position: Array,
        ell: IntArray,
        first_k: IntArray,
    ) -> None:
        self.survey, self.anchors, self.ell, self.first_k = survey, anchors, ell, first_k
        self.position = np.minimum(position, len(anchors) - 1 - 1e-9)
        self.parameters = [f"sigma_v_{t.name}" for t in survey.tracers if t.lorentzian]
        self.first_row, self.spans, self.ends = np.zeros(structure.shape[0], int), [], [0]
        for tracer in survey.tracers:
            own = rows[survey.fields_of(tracer.name)]
            used = np.maximum(self.position[structure[own].indices], 0).astype(int)
            self.spans.append(slice(used.min(), used.max() + 2))
            self.first_row[own] = self.ends[-1] - used.min()
            self.ends.append(self.ends[-1] + np.ptp(used) + 2)
        del self.ends[0]


@compiled
def _combine(
    starts: IntArray,
    columns: IntArray,
    values: Array,
    fields: IntArray,
    first_row: IntArray,
    position: Array,
    first_k: int,
    table: Array,
    block: Array,
    out: Array,
) -> None:
    size, count = block.shape
    for r, field in enumerate(fields):
        total = out[r]
        for p in range(starts[field], starts[field + 1]):
            column = columns[p]
            if column >= size or values[p] == 0:
                continue
            source, place = block[column], position[column]
            if place < 0:
                value = np.float32(values[p])
                for i in range(count):
                    total[i] += value * source[i]
                continue
            row, far = first_row[field] + int(place), np.float32(values[p] * (place % 1))
            near = np.float32(values[p]) - far
            below, above = table[row, first_k:], table[row + 1, first_k:]
            for i in range(count):
                total[i] += (near * below[i] + far * above[i]) * source[i]
