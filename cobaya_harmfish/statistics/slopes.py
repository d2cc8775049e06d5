"""The derivatives of a patch's Gamma, and the traces that they give at each node.

There are three ways to the same traces. `Slopes` forms each derivative as a dense matrix, and
always applies. The others use the structure of C = M B M^T.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..arrays import Array, IntArray
from ..machine import Each, thread_pool
from ..spectra.banded import Banded, Rows
from ..spectra.lanes import WIDTH
from ..spectra.result import Spectra
from .banded_chi2 import Model
from .cholesky import Factor, cholesky, differentiate, row_starts, solve, square_rows
from .derivatives import FIELDS, SpectraDerivative
from .forms import Omitting, factorise, traces, whiten
from .patches import Patch
from .rotation import Leaks, choose_frame

_MISSED = 1e-7  # the share of the traces that may lie outside the band of whitened derivatives
_PANEL = 128  # rows or columns of a matrix product that are taken at a time
# Single precision leaves 1e-7 of the signal, so it is used only where that is under this many
# times the variance that is left once the earlier channels are known.
_MOST_FOR_SINGLE = 1e3


class Task(NamedTuple):
    """Some `derivatives` on a `patch`, whose view has this `key`. The data are `truth`, if any."""

    patch: Patch
    key: Hashable
    fiducial: Spectra
    derivatives: Sequence[SpectraDerivative]
    truth: Spectra | None


class Slopes:
    """The residual of the `truth`, if there is one, comes last among the derivatives."""

    def __init__(self, task: Task) -> None:
        self._patch, self._key, self._fiducial, self._derivatives, self._truth = task
        patch, self._count = task.patch, len(task.derivatives) + bool(task.truth)
        self._own, self._rows = task.fiducial.parts[patch.part], patch.rows(task.fiducial)
        self._parts = [derivative.parts[patch.part] for derivative in task.derivatives]
        self._moved = {
            i: patch.rows(task.fiducial, part.mixing)
            for i, part in enumerate(self._parts)
            if part.mixing is not None
        }

    def traces(self, node: int, gamma: Array) -> Array:
        """F_ab / nu for each level, where `gamma` is the matrix that is inverted."""
        patch, factor = self._patch, factorise(gamma)
        signals = self._corrected(node) if self._own.factors else self._compact(node)
        changes = map(partial(self._with_noise, node), self._derivatives, signals)
        every = itertools.chain(changes, self._residual(node))
        if node in patch.omitted:
            return Omitting(factor, patch.levels(node), patch.omitted[node])(every, self._count)
        return traces(factor, every, self._count, patch.levels(node))

    def _noise(self, node: int, derivative: SpectraDerivative) -> Array:
        """Its change of the noise of the patch's fields."""
        noise = self._fiducial.noise_model(self._fiducial.multipoles.nodes[node])
        return (derivative.noise * noise)[self._patch.fields]

    def _with_noise(self, node: int, derivative: SpectraDerivative, change: Array) -> Array:
        if derivative.noise is not None:
            self._patch.channels[node].add_noise(change, self._noise(node, derivative))
        return change

    def _residual(self, node: int) -> Iterator[Array]:
        if self._truth:
            gammas = (
                next(self._patch.gammas(own, [node])) for own in (self._truth, self._fiducial)
            )
            yield np.subtract(*gammas)

    def _compact(self, node: int) -> Iterator[Array]:
        channels, rows = self._patch.channels[node], Rows.of(self._rows)
        for i, part in enumerate(self._parts):
            moved = Rows.of(self._moved[i]) if i in self._moved else None
            change = part.between(node, self._own, rows, moved, channels.reach)
            yield channels.reduce(change.dense())

    def _corrected(self, node: int) -> Iterator[Array]:
        patch, channels = self._patch, self._patch.channels[node]
        root = patch.root(self._fiducial, node)
        for own in self._parts:
            change = np.zeros((len(root),) * 2)
            if self._key in own.viewed:
                change += own.viewed[self._key][node]
            elif FIELDS in own.viewed:
                places = np.searchsorted(self._own.members, patch.fields[: channels.reach])
                change += channels.reduce(
                    own.viewed[FIELDS][node][np.ix_(places, places)].astype(float)
                )
            if own.scale or own.mixing is not None:
                moved = patch.root(self._fiducial, node, own.whole_mixing(self._own))
                half = moved[(rows := moved.any(axis=1))] @ root.T
                change[rows] += half
                change[:, rows] += half.T
            yield change


class BandedSlopes(Slopes):
    """For channels that are fields. Tracers that share a shell may be rotated first."""

    def __init__(self, task: Task, group: IntArray) -> None:
        super().__init__(task)
        simple = not task.truth and task.fiducial.noise_model.white
        simple = simple and all(derivative.noise is None for derivative in task.derivatives)
        self._frame = frame = choose_frame(task.patch, self._own, group, simple)
        self._leaks = Leaks(frame, self._moved) if frame.rotated and self._moved else None
        self._model = Model.of(task.patch, task.fiducial)
        self._data = Model.of(task.patch, task.truth) if task.truth else None
        if frame.rotated:
            self._rows = sparse.csr_array(frame.signal @ self._rows)
            self._moved = {i: frame.signal @ change for i, change in self._moved.items()}
            self._model = Model(Rows.of(self._rows), 1 + 0 * self._model.noise, self._model.blocks)
        self._changes = {i: Rows.of(change) for i, change in self._moved.items()}

    def banded_traces(self, node: int) -> Array:
        """As `traces`, for the fiducial Gamma."""
        ends = self._frame.signal_ends[: len(self._patch.levels(node))]
        gamma = self._model.gamma(node, size := int(ends[-1]))

        def change(i: int) -> Banded:
            if self._data and i == len(self._parts):
                return self._data.gamma(node, size).minus(gamma)
            own = self._parts[i].between(
                node, self._own, self._model.rows, self._changes.get(i), size
            )
            if self._derivatives[i].noise is not None:
                own.values[own.on_diagonal()] += self._noise(node, self._derivatives[i])[:size]
            return own

        with thread_pool() as each:
            changes = each(change, range(self._count))
            first = np.min([own.first for own in (gamma, *changes)], axis=0)
            factor = cholesky(gamma.widened(first))
            slopes = [own.widened(first) for own in changes]
            each(partial(differentiate, factor), slopes)
            tries = (_whitened_traces(factor, slopes, ends, n, each) for n in itertools.count())
            result = next(own for own in tries if own is not None)
        if self._leaks:
            self._leaks.add(result, self._rows, self._model.blocks[node], factor.lower.dense())
        return result


def _whitened_traces(
    factor: Factor, slopes: list[Banded], ends: IntArray, margin: int, each: Each
) -> Array | None:
    """The traces from L^-1 dL in a band that is widened `margin` times; None if it is too narrow.

    L^-1 dL is the lower triangle of L^-1 X L^-T with half its diagonal, and falls off quickly
    beyond the band of X. The exact trace of one combination of the derivatives shows how quickly.
    """
    strips, size = np.arange(len(factor.lower.first)), factor.lower.size
    first = strips - np.ceil((strips + 1 - factor.lower.first) * 1.6**margin).astype(int) + 1
    first = np.minimum.accumulate(np.maximum(first, 0)[::-1])[::-1].copy()
    starts = row_starts(first)
    vectors = np.empty((len(slopes), starts[-1]))
    each(lambda i: solve(factor, slopes[i], first, starts, vectors[i]), range(len(slopes)))
    rows = np.arange(size)
    vectors[:, starts[:size] + rows - WIDTH * first[rows // WIDTH]] *= 2**0.5
    result = np.array([own @ own.T for own in np.split(vectors, starts[ends[:-1]], axis=1)])
    if first.any():
        kept = result.sum(axis=0)
        weights = np.cos(np.arange(len(kept))) / np.sqrt(np.diag(kept) + 1e-300)
        mixed = factor.lower.holding(np.zeros(len(factor.lower.values)))
        for weight, slope in zip(weights, slopes, strict=True):
            mixed.values[:] += weight * slope.values
        if square_rows(factor, mixed).sum() - weights @ kept @ weights > _MISSED:
            return None
    return result


class _Product(NamedTuple):
    """left @ right.T, to whose lower triangle column c adds nothing before row ``births[c]``."""

    left: Array
    right: Array
    births: IntArray


class ModeSlopes(Slopes):
    """For channels that are radial modes, R times the columns, with no matrix of the fields.

    With T = L^-1 R, a whitened derivative is a sum of a few products A B^T: T dB T^T for a change
    of the columns' spectra, and L^-1 dR (T B)^T with its transpose for one of the mixing matrix.
    """

    def traces(self, node: int, gamma: Array) -> Array:
        variances, ends = gamma.diagonal().copy(), self._patch.levels(node)
        factor = factorise(gamma)
        single = np.max(variances / factor.diagonal() ** 2) < _MOST_FOR_SINGLE
        terms = list(self._terms(node, factor, np.float32 if single else np.float64))
        whole = {
            i: whiten(self._with_noise(node, derivative, np.zeros(factor.shape)), factor)
            for i, derivative in enumerate(self._derivatives)
            if derivative.noise is not None
        }
        whole |= {len(terms): whiten(own, factor) for own in self._residual(node)}
        shares = np.empty((len(factor), self._count, self._count))
        for start in range(0, len(factor), _PANEL):
            stop = min(start + _PANEL, len(factor))
            white = np.zeros((stop - start, self._count, stop))
            for i, products in enumerate(terms):
                for left, right, births in products:
                    inner = np.searchsorted(births, stop)
                    white[:, i, :] += left[start:stop, :inner] @ right[:stop, :inner].T
            for i, own in whole.items():
                white[:, i] += own[start:stop, :stop]
            size = stop - start
            white[:, :, start:] *= (np.tri(size, k=-1) + 0.5**0.5 * np.eye(size))[:, None]
            shares[start:stop] = white @ white.mT
        return np.add.reduceat(shares, np.append(0, ends[:-1]))

    def _terms(self, node: int, factor: Array, dtype: type) -> Iterator[list[_Product]]:
        channels, block = self._patch.channels[node], self._own.projection.blocks[node]
        inverse = lapack.dtrtri(factor.T)[0].T.astype(dtype)
        turned = _lower_times(inverse, channels.times(self._rows, block.size).astype(dtype))
        signal = _times_banded(turned, block)
        for i, part in enumerate(self._parts):
            products = []
            if part.blocks or part.scale:
                own = dtype(part.scale) * signal
                if part.blocks:
                    own += _times_banded(turned, part.blocks[node])
                products.append(_Product(own, turned, np.zeros(block.size, int)))
            if i in self._moved:
                change = channels.times(self._moved[i], block.size)
                rows, columns = (np.flatnonzero(change.any(axis=axis)) for axis in (1, 0))
                own, used = change[:, columns].astype(dtype), signal[:, columns]
                if len(rows) < len(columns):
                    pair, births = (inverse[:, rows], used @ own[rows].T), rows
                else:
                    pair, births = (_lower_times(inverse, own), used), 0 * columns
                left, right = (
                    np.stack(two, 2).reshape(len(used), -1) for two in (pair, pair[::-1])
                )
                products.append(_Product(left, right, np.repeat(births, 2)))
            yield products


def _lower_times(lower: Array, right: Array) -> Array:
    out = np.empty(right.shape, right.dtype)
    for start in range(0, len(lower), _PANEL):
        stop = start + _PANEL
        np.matmul(lower[start:stop, :stop], right[:stop], out=out[start:stop])
    return out


def _times_banded(left: Array, matrix: Banded) -> Array:
    dense, out = matrix.dense(left.dtype.type), np.empty(left.shape, left.dtype)
    for start in range(0, matrix.size, _PANEL):
        own, last = slice(start, start + _PANEL), (start + _PANEL - 1) // WIDTH
        reach = matrix.first[start // WIDTH], np.searchsorted(matrix.first, last, side="right")
        band = slice(WIDTH * reach[0], WIDTH * reach[1])
        out[:, own] = left[:, band] @ dense[band, own]
    return out
