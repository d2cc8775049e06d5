"""A fast path for many tracers.

Where a shell has more tracers than radial modes, the fields are first rotated so that the signal
sits in as many of them as there are modes, and the rest hold only noise. This is the Woodbury
identity on the discrete modes, and is exact. The matrices that are factorised then do not grow
with the number of tracers.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ..arrays import Array, IntArray
from ..spectra.banded import Banded
from ..spectra.result import Spectra
from .patches import Patch


@dataclass(frozen=True, eq=False)
class Frame:
    """Combinations of a patch's fields that hold `signal`, and those that hold only `noise`.

    Each has the position at which every level ends. `rotated` is false if they are the fields, and
    otherwise their noise is the identity.
    """

    signal: sparse.csr_array
    signal_ends: IntArray
    noise: sparse.csr_array
    noise_ends: IntArray
    rotated: bool


class Rotation:
    """The frames of a patch, for any values in a mixing matrix with the entries of `rows`.

    Fields are rotated within *cells*, which are the runs between `bounds` that share a shell and a
    level. A cell has `modes` combinations that hold signal. `saving` is the share of the others.
    """

    def __init__(self, patch: Patch, rows: sparse.csr_array, group: IntArray) -> None:
        changes = np.flatnonzero(np.diff(group[patch.fields], prepend=-1))
        self.bounds = bounds = np.union1d(changes, patch.ends)
        self._last, self._structure = np.searchsorted(bounds[1:], patch.ends), _structure(rows)
        by_shape, sizes, modes = defaultdict(list), np.diff(bounds), []
        for cell, (start, stop) in enumerate(itertools.pairwise(bounds)):
            entries = np.arange(rows.indptr[start], rows.indptr[stop])
            columns, column = np.unique(rows.indices[entries], return_inverse=True)
            row = np.repeat(np.arange(stop - start), np.diff(rows.indptr[start : stop + 1]))
            places = np.full((stop - start, max(len(columns), 1)), -1)
            places[row, column] = entries
            by_shape[places.shape].append((cell, places))
            modes.append(min(places.shape))
        # Cells of one shape are factorised together.
        self._shapes = [tuple(map(np.array, zip(*own, strict=True))) for own in by_shape.values()]
        self.modes, self._offsets = np.array(modes), np.append(0, np.cumsum(sizes**2))
        self.saving = 1 - self.modes.sum() / bounds[-1]
        lengths, firsts = np.repeat(sizes, sizes), np.repeat(bounds[:-1], sizes)
        starts = np.append(0, np.cumsum(lengths))
        self._layout = np.arange(starts[-1]) - np.repeat(starts[:-1] - firsts, lengths), starts
        self._holds_signal = np.arange(bounds[-1]) - firsts < np.repeat(self.modes, sizes)

    def fits(self, rows: sparse.csr_array) -> bool:
        return _structure(rows) == self._structure

    def frame(self, rows: sparse.csr_array, noise: Array) -> Frame:
        """For these values of the mixing matrix, and the fields' white `noise`."""
        values, data = np.append(rows.data, 0), np.empty(self._offsets[-1])
        for cells, places in self._shapes:
            count = places.shape[1]
            scale = noise[self.bounds[cells, None] + np.arange(count)] ** -0.5
            turn = np.linalg.qr(values[places] * scale[:, :, None], mode="complete")[0]
            where = self._offsets[cells, None] + np.arange(count**2)
            data[where] = (turn.mT * scale[:, None]).reshape(len(cells), -1)
        whole = sparse.csr_array((data, *self._layout), (len(noise),) * 2)
        ends = np.cumsum(self.modes)[self._last]
        signal, rest = (whole[np.flatnonzero(self._holds_signal == kind)] for kind in (True, False))
        return Frame(signal, ends, rest, self.bounds[1:][self._last] - ends, True)


def _structure(rows: sparse.csr_array) -> tuple[bytes, bytes]:
    return rows.indptr.tobytes(), rows.indices.tobytes()


def choose_frame(patch: Patch, fiducial: Spectra, group: IntArray, may_rotate: bool) -> Frame:
    """The frame of the `fiducial` part, or the fields themselves if little would be saved."""
    rows, count = fiducial.mixing[patch.fields], len(patch.fields)
    if may_rotate and (rotation := Rotation(patch, rows, group)).saving >= 0.1:
        return rotation.frame(rows, fiducial.noise_model.level[patch.fields])
    fields, none = sparse.eye_array(count, format="csr"), sparse.csr_array((0, count))
    return Frame(fields, patch.ends, none, 0 * patch.ends, False)


class Leaks:
    """What biases add to the traces by moving signal into combinations that held only noise.

    For the changes `moved` of the mixing matrix, let E = noise @ moved. With Z = L^-1 M B, the
    traces gain the sum of (E_a Z^T) (E_b Z^T), in which each row of E meets only the few columns
    of its own shell.
    """

    def __init__(self, frame: Frame, moved: Mapping[int, sparse.csr_array]) -> None:
        self._frame, self._which = frame, list(moved)
        leaks = [sparse.csr_array(frame.noise @ change) for change in moved.values()]
        pattern = sparse.csr_array(sum(map(abs, leaks)))
        # Every pair p, q of entries in the same row.
        row = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        member = sparse.csr_array(
            (row * 0 + 1, (row, np.arange(len(row)))), (len(pattern.indptr), len(row))
        )
        p, q = sparse.coo_array(member.T @ member).coords
        values = np.array(
            [np.ravel(leak[row, pattern.indices]) if len(row) else [] for leak in leaks]
        ).T
        level = np.searchsorted(frame.noise_ends, row[p], side="right")
        pairs = np.sort([pattern.indices[p], pattern.indices[q]], axis=0)
        keys, key = np.unique(np.vstack([level, pairs]), axis=1, return_inverse=True)
        self._level, self._pairs = keys[0], keys[1:]
        self._weights = np.zeros((len(self._level), len(leaks), len(leaks)))
        np.add.at(self._weights, key.ravel(), values[p][:, :, None] * values[q][:, None, :])

    def add(self, traces: Array, rows: sparse.csr_array, block: Banded, factor: Array) -> None:
        """Add to the `traces` of each level. `rows` is M in the frame, and `factor` is L."""
        levels, size = len(traces), len(factor)
        used = (self._level < levels) & (self._pairs[1] < block.size)
        columns, pairs = np.unique(self._pairs[:, used], return_inverse=True)
        cross = rows[:size, : block.size] @ np.ascontiguousarray(block.dense()[:, columns])
        white = solve_triangular(factor, cross, lower=True, check_finite=False)
        first, second = pairs.reshape(2, -1)
        sums = np.cumsum(white[:, first] * white[:, second], axis=0)
        sums = sums[self._frame.signal_ends[:levels] - 1]
        sums *= self._level[used] <= np.arange(levels)[:, None]
        gained = np.tensordot(np.diff(sums, axis=0, prepend=0), self._weights[used], axes=1)
        traces[np.ix_(range(levels), self._which, self._which)] += gained
