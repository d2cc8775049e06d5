"""chi2 of a patch whose channels are its fields, from banded matrices.

It is the chi2 of `forms` to rounding. Nothing is left out here: the band is that of the spectra.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, IntArray
from ..machine import require_memory, thread_pool
from ..spectra.banded import (
    Banded,
    Rows,
    add_sandwich,
    banded_zeros,
    diagonal_matrix,
    quadratic_forms,
    sandwich,
    sandwich_band,
    stored_size,
)
from ..spectra.result import Spectra
from .cholesky import Factor, cholesky, differentiate, solved_rows, square_rows, trace_rows
from .forms import SINGULAR
from .patches import Patch
from .rotation import Rotation

_LEAST_SAVING = 0.25  # of the fields, below which rotating them costs more than it saves


class Model(NamedTuple):
    """A patch's `rows` of the mixing matrix, and its `noise` and `blocks` at every node."""

    rows: Rows
    noise: Array
    blocks: list[Banded]

    @classmethod
    def of(cls, patch: Patch, spectra: Spectra) -> "Model":
        noise = spectra.noise_model(spectra.multipoles.nodes, patch.fields)
        return cls(Rows.of(patch.rows(spectra)), noise, spectra.parts[patch.part].projection.blocks)

    def gamma(self, node: int, size: int) -> Banded:
        result = sandwich(self.rows, self.blocks[node], size)
        result.values[result.on_diagonal()] += self.noise[node, :size]
        return result


def require_data_memory(size: float) -> None:
    require_memory(size, "survey: the mock data of this survey", "Use fewer shells or tracers.")


def banded_chi2(
    patch: Patch, form: str, data: Spectra, fiducial: Spectra, group: IntArray
) -> "BandedChi2 | None":
    """The fastest that applies to these `data`, or None if none does."""
    if not patch.banded(data) or not patch.banded(fiducial):
        return None
    try:
        if form != "exact":
            return _Gaussian(patch, data, fiducial)
        rotation = Rotation(patch, patch.rows(fiducial), group)
        if (
            rotation.saving > _LEAST_SAVING
            and data.noise_model.white
            and fiducial.noise_model.white
        ):
            return _Rotated(patch, data, group, rotation)
        return _Exact(patch, data)
    except np.linalg.LinAlgError:  # the data are singular to rounding
        return None


class BandedChi2:
    """A patch as one block of data, for the models that it `accepts`."""

    def __init__(self, patch: Patch) -> None:
        self._patch = patch
        self._modes = dict(zip(patch.channels, patch.weights(), strict=True))

    def accepts(self, model: Spectra) -> bool:
        return self._patch.banded(model)

    def chi2(self, model: Spectra) -> float:
        with thread_pool() as each:
            return sum(each(partial(self._at, Model.of(self._patch, model)), self._modes))

    def _at(self, model: Model, node: int) -> float:
        raise NotImplementedError


def _gammas(patch: Patch, spectra: Spectra, copies: int) -> Iterator[tuple[int, Banded]]:
    """Gamma at each node, if there is the memory to keep some `copies` of them all."""
    own = Model.of(patch, spectra)
    sizes = {node: channels.size for node, channels in patch.channels.items()}
    bands = (sandwich_band(own.rows, own.blocks[n], own.rows, size) for n, size in sizes.items())
    require_data_memory(8 * copies * sum(map(stored_size, bands)))
    return ((node, own.gamma(node, size)) for node, size in sizes.items())


def _regular_factor(matrix: Banded) -> Factor:
    diagonal = matrix.diagonal()
    factor = cholesky(matrix)
    if np.any(factor.diagonal**2 <= SINGULAR * diagonal):
        raise np.linalg.LinAlgError("Gamma is singular to rounding")
    return factor


class _Exact(BandedChi2):
    """Tr[Gamma^-1 (G - Gamma)] + ln det Gamma - ln det G, row by row."""

    def __init__(self, patch: Patch, data: Spectra) -> None:
        super().__init__(patch)
        self._data = {}
        for node, gamma in _gammas(patch, data, 1):
            factor = _regular_factor(gamma.holding(gamma.values.copy()))
            # With no band, a solve with the factor of G takes half the work of the trace.
            self._data[node] = gamma if gamma.first.any() else factor.lower, factor.inverse

    def _at(self, model: Model, node: int) -> float:
        modes, (data, inverse) = self._modes[node], self._data[node]
        gamma = model.gamma(node, len(modes)).widened(data.first)
        if not data.first.any():
            diagonal, squares = solved_rows(cholesky(gamma), data)
            excess = diagonal**2 - 1
            return float(modes @ (squares + excess - np.log1p(excess)))
        change = data.minus(gamma)
        factor, size = cholesky(gamma), len(modes)
        logs = 2 * np.log(inverse[:size] / factor.inverse[:size])
        return float(modes @ (trace_rows(factor, change) + logs))


class _Gaussian(BandedChi2):
    def __init__(self, patch: Patch, data: Spectra, fiducial: Spectra) -> None:
        super().__init__(patch)
        centre, self._data = Model.of(patch, fiducial), {}
        for node, gamma in _gammas(patch, data, 2):
            factor = cholesky(centre.gamma(node, gamma.size))
            self._data[node] = gamma.widened(factor.lower.first), factor.widened(gamma.first)

    def _at(self, model: Model, node: int) -> float:
        modes, (data, factor) = self._modes[node], self._data[node]
        change = model.gamma(node, len(modes)).widened(data.first)
        change.values[:] -= data.widened(change.first).values
        factor = factor.widened(change.first)
        differentiate(factor, change)
        if change.first.any():
            return float(modes @ square_rows(factor, change))
        diagonal, squares = solved_rows(factor, change)
        return float(modes @ (squares + 2 * diagonal**2))


class _Rotated(BandedChi2):
    """The exact form, in the frame in which the *model's* signal fills the fewest fields.

    There the model's inverse is the identity on the other fields, so the trace takes only the
    diagonal of the data on those. The determinant of the data is the same in every frame.
    """

    def __init__(self, patch: Patch, data: Spectra, group: IntArray, rotation: Rotation) -> None:
        super().__init__(patch)
        self._rotation, self._data = rotation, Model.of(patch, data)
        self._rows = patch.rows(data)
        own = rotation if rotation.fits(self._rows) else Rotation(patch, self._rows, group)
        level = self._data.noise[0]
        turned = Rows.of(own.frame(self._rows, level).signal @ self._rows)
        self._logs = {}
        for node in self._modes:
            gamma = sandwich(turned, self._data.blocks[node], own.modes[: self._cells(node)].sum())
            gamma.values[gamma.on_diagonal()] += 1
            self._logs[node] = _by_cell(2 * np.log(_regular_factor(gamma).diagonal), own.modes)

    def accepts(self, model: Spectra) -> bool:
        noise, rows = model.noise_model, self._patch.rows(model)
        whitens = noise.white and noise.level.min() > 0
        return super().accepts(model) and whitens and self._rotation.fits(rows)

    def chi2(self, model: Spectra) -> float:
        patch, sizes, signals = self._patch, np.diff(self._rotation.bounds), self._rotation.modes
        rows, level = patch.rows(model), model.noise_model.level[patch.fields]
        blocks, frame = model.parts[patch.part].projection.blocks, self._rotation.frame(rows, level)
        turn, ours = Rows.of(frame.signal), Rows.of(frame.signal @ rows)
        theirs, leak = Rows.of(frame.signal @ self._rows), Rows.of(frame.noise @ self._rows)
        extra = self._data.noise[0] - level
        noise = diagonal_matrix(extra)
        constant = _by_cell(frame.noise.power(2) @ extra, sizes - signals)
        constant -= _by_cell(np.log1p(extra / level), sizes)

        def at(node: int) -> float:
            cells, data = self._cells(node), self._data.blocks[node]
            size = int(signals[:cells].sum())
            terms = [(ours, blocks[node]), (theirs, data), (turn, noise)]
            first = np.min([sandwich_band(a, b, a, size) for a, b in terms], axis=0)
            gamma, change = banded_zeros(size, first), banded_zeros(size, first)
            add_sandwich(gamma, ours, blocks[node], ours, 1.0)
            add_sandwich(change, theirs, data, theirs, 1.0)
            change.values[:] -= gamma.values
            if extra.any():
                add_sandwich(change, turn, noise, turn, 1.0)
            gamma.values[gamma.on_diagonal()] += 1
            factor = cholesky(gamma)
            shares = _by_cell(2 * np.log(factor.diagonal), signals) - self._logs[node]
            shares += _by_cell(trace_rows(factor, change), signals) + constant
            outside = quadratic_forms(leak, data, len(self._modes[node]) - size)
            shares += _by_cell(outside, sizes - signals)
            return float(self._modes[node][self._rotation.bounds[:cells]] @ shares[:cells])

        with thread_pool() as each:
            return sum(each(at, self._modes))

    def _cells(self, node: int) -> int:
        return int(np.searchsorted(self._rotation.bounds, len(self._modes[node])))


def _by_cell(values: Array, counts: IntArray) -> Array:
    """Sums over runs of `counts` values. Those beyond the last value are zero."""
    cell = np.repeat(np.arange(len(counts)), counts)[: len(values)]
    return np.bincount(cell, values, len(counts)).astype(float)
