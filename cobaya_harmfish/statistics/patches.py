"""The data of a mock at each node, and the weights that sum over l from the nodes.

A *channel* is a field, or a radial mode followed from one l to the next. Channels are ordered by
decreasing cut. Those in use at any l are then a leading block, whose Cholesky factor is the leading
block of the whole factor. Each channel's share of chi2 or of the Fisher matrix therefore does not
depend on the cuts, is smooth in l, and can be interpolated.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, IntArray
from ..errors import InputError
from ..spectra.banded import Rows, sandwich
from ..spectra.result import Spectra
from ..survey.survey import Survey
from .cuts import Cuts
from .radial_modes import RadialModes

# Thousands of times any C_l of a contrast. It marginalises a pattern, and keeps the blocks nested.
_LOST_VARIANCE = 10.0
_MOST_OMITTED = 1000
_NEGLIGIBLE = 1e-8  # the squared weight of a shell that a radial mode does not reach


class _Block(NamedTuple):
    """Some `channels` are a `matrix` times the fields at `span`, or those fields themselves."""

    channels: IntArray
    span: slice
    matrix: Array | None


@dataclass(frozen=True, eq=False)
class Channels:
    """The `size` channels of a patch at one node, which use its first `reach` fields."""

    size: int
    reach: int
    blocks: list[_Block]

    @property
    def plain(self) -> bool:
        """Whether the channels are the fields."""
        return len(self.blocks) == 1 and self.blocks[0].matrix is None

    def combine(self, rows: Callable[[slice], Array]) -> Array:
        """(size, m), from a function that gives the rows (fields, m) of a span of fields."""
        parts = []
        for _, span, matrix in self.blocks:
            own = rows(span)
            parts.append(own if matrix is None else matrix.astype(own.dtype, copy=False) @ own)
        result = np.empty((self.size, parts[0].shape[1]))
        for block, part in zip(self.blocks, parts, strict=True):
            result[block.channels] = part
        return result

    def times(self, rows: sparse.csr_array, columns: int) -> Array:
        """`combine` for the first `columns` of a sparse matrix of the fields."""
        result, used = np.zeros((self.size, columns)), np.append(0, np.cumsum(rows.data != 0))
        for channels, span, matrix in self.blocks:
            if used[rows.indptr[span.start]] < used[rows.indptr[span.stop]]:
                own = rows[span, :columns]
                result[channels] = own.toarray() if matrix is None else matrix @ own
        return result

    def reduce(self, matrix: Array) -> Array:
        """A symmetric matrix of the channels, from that of the fields."""
        if self.plain:
            return matrix
        return self.combine(self.combine(matrix.__getitem__).T.__getitem__)

    def add_noise(self, matrix: Array, noise: Array) -> None:
        """Add the independent `noise` of the fields to a matrix of the channels."""
        for channels, span, rows in self.blocks:
            if rows is None:
                matrix[channels, channels] += noise[span]
            elif noise[span].any():
                matrix[channels[:, None], channels] += (rows * noise[span]) @ rows.T


@dataclass(frozen=True, eq=False)
class Patch:
    """Independent data: one region and distance bin, over a range of l in which no field starts.

    Attributes
    ----------
    part
        The part of the spectra that holds its `fields`.
    ends
        The channel at which each *level*, a run of channels with the same cut, ends.
    ell, modes, reach
        `modes` (n_ell, nodes) is f_sky (2l + 1) times the interpolation weights for the multipoles
        `ell`, of which a level uses the first ``reach[level]``.
    channels, lost
        By node: the channels that it needs, and the patterns among them that foregrounds take.
    omitted
        By node, the pairs (m, 2) of channels whose spectra are left out, if there are any.
    """

    part: int
    fields: IntArray
    ends: IntArray
    ell: IntArray
    modes: Array
    reach: IntArray
    channels: dict[int, Channels]
    lost: dict[int, Array]
    omitted: dict[int, IntArray]

    def levels(self, node: int) -> IntArray:
        """The `ends` of the levels that a node needs."""
        return self.ends[: np.searchsorted(self.ends, self.channels[node].size) + 1]

    def banded(self, spectra: Spectra) -> bool:
        """Whether Gamma is M B M^T plus the noise of each field, and all its spectra are data."""
        plain = all(own.plain for own in self.channels.values())
        return plain and not (self.lost or self.omitted or spectra.parts[self.part].factors)

    def weights(self) -> Iterator[Array]:
        """For each node, the number of modes that each of its channels stands for."""
        sums, sizes = np.cumsum(self.modes, axis=0)[self.reach - 1].T, np.diff(self.ends, prepend=0)
        return (np.repeat(sums[node], sizes)[: own.size] for node, own in self.channels.items())

    def rows(self, spectra: Spectra, mixing: sparse.csr_array | None = None) -> sparse.csr_array:
        """The fields' rows of the mixing matrix, or of a change in it, with the amplitude."""
        own = spectra.parts[self.part]
        return (own.mixing if mixing is None else mixing)[self.fields] * own.projection.scale**0.5

    def root(self, spectra: Spectra, node: int, mixing: sparse.csr_array | None = None) -> Array:
        """`Spectra.root` for the channels."""
        own = spectra.parts[self.part]
        return self.channels[node].combine(lambda span: own.root(node, self.fields[span], mixing))

    def signals(self, spectra: Spectra, nodes: list[int] | None = None) -> Iterator[Array]:
        """The channels' C_l, at each node."""
        own = spectra.parts[self.part]
        rows = None if own.factors else Rows.of(self.rows(spectra))
        for node in nodes or self.channels:
            if rows is None:
                root = self.root(spectra, node)
                yield root @ root.T
            else:
                channels = self.channels[node]
                signal = sandwich(rows, own.projection.blocks[node], channels.reach)
                yield channels.reduce(signal.dense())

    def gammas(self, spectra: Spectra, nodes: list[int] | None = None) -> Iterator[Array]:
        """The same with the noise, and with lost patterns at huge variance."""
        for node, gamma in zip(nodes or self.channels, self.signals(spectra, nodes), strict=True):
            noise = spectra.noise_model(spectra.multipoles.nodes[node])
            self.channels[node].add_noise(gamma, noise[self.fields])
            if node in self.lost:
                gamma += _LOST_VARIANCE * self.lost[node] @ self.lost[node].T
            yield gamma

    def spread(self, node: int, shares: Array) -> tuple[IntArray, Array]:
        """The multipoles that a node serves, and what its levels' `shares` add to each."""
        served = np.flatnonzero(self.modes[:, node])
        level = np.searchsorted(-self.reach, -served) - 1
        totals = np.cumsum(shares, axis=0)[np.minimum(level, len(shares) - 1)]
        return self.ell[served], self.modes[served, node, None, None] * totals


def patches(cuts: Cuts, spectra: Spectra, group: IntArray, rough: bool = False) -> list[Patch]:
    """Split a survey's data into independent sets. Fields of a `group` stay together.

    A `rough` sum over l takes half the nodes.
    """
    result = []
    weights = spectra.multipoles.thinned_weights if rough else spectra.multipoles.weights
    for region, (part, own) in itertools.product(cuts.survey.regions, enumerate(spectra.parts)):
        members = np.intersect1d(cuts.survey.fields_of(*region.tracers), own.members)
        limits = [ell for cut in cuts.survey.pair_cuts for ell in (cut.span[0], cut.span[1] + 1)]
        starts = np.unique(cuts.first[members])
        starts = np.union1d(starts, [x for x in limits if starts[0] < x < np.inf]).astype(int)
        for start, stop in zip(starts, [*starts[1:], cuts.last.max() + 1], strict=False):
            started, last = members[cuts.first[members] <= start], np.minimum(cuts.last, stop - 1)
            if start <= (top := last[started].max()):
                ell = np.arange(start, top + 1)
                modes = region.f_sky * (2 * ell[:, None] + 1) * weights(ell)
                plain = started[np.isinf(cuts.k_max[started]) & (last[started] >= start)]
                plain = plain[np.lexsort((group[plain], -last[plain]))]
                runs = [(run, _lives(run, ell, last)) for run in cuts.runs(started)]
                layout = plain, last[plain] - start + 1, runs
                result += _patch(part, cuts, started, ell, modes, spectra.multipoles.nodes, *layout)
    return result


def _lives(run: RadialModes, ell: IntArray, last: IntArray) -> IntArray:
    """At how many of the multipoles each mode passes the cut."""
    count = np.minimum.accumulate(run.count(ell) * (ell <= last[run.fields].max()))
    return np.searchsorted(-count, -np.arange(count[0]))


def _patch(
    part: int,
    cuts: Cuts,
    started: IntArray,
    ell: IntArray,
    modes: Array,
    nodes: IntArray,
    plain: IntArray,
    plain_lives: IntArray,
    runs: list[tuple[RadialModes, IntArray]],
) -> list[Patch]:
    """The patch of the `plain` fields and the `runs`, unless none of them passes the cuts."""
    fields = np.concatenate([plain, *(run.fields for run, _ in runs)])
    lives = np.concatenate([plain_lives, *(own for _, own in runs)])
    if not len(lives):
        return []
    order = np.argsort(-lives, kind="stable")
    places = np.split(np.argsort(order), np.cumsum([len(plain), *(len(own) for _, own in runs)]))
    ends = np.flatnonzero(np.diff(lives[order], append=-1)) + 1
    reach = lives[order][ends - 1]
    ell, modes = ell[: reach[0]], modes[: reach[0]]
    served = np.cumsum(np.abs(modes), axis=0)[reach - 1].T > 0
    patterns = cuts.lost(started)[np.searchsorted(started, fields)]
    origin = np.concatenate([plain, *(np.full(len(own), run.fields[0]) for run, own in runs)])[
        order
    ]
    left_out = _left_out(cuts.survey, ell[0], origin)
    channels, lost, omitted = {}, {}, {}
    for node, size in enumerate(np.max(np.where(served, ends, 0), axis=1).tolist()):
        if not size:
            continue
        kept, offset = [own[own < size] for own in places], len(plain)
        blocks = [_Block(kept[0], slice(0, len(kept[0])), None)] if len(kept[0]) else []
        for (run, _), own in zip(runs, kept[1:], strict=False):
            if len(own):
                matrix = run.basis(nodes[node], len(own))
                first = int(np.argmax(np.max(matrix**2, axis=0) > _NEGLIGIBLE))
                span = slice(offset + first, offset + len(run.fields))
                blocks.append(_Block(own, span, np.ascontiguousarray(matrix[:, first:])))
            offset += len(run.fields)
        channels[node] = Channels(size, blocks[-1].span.stop, blocks)
        if len(pairs := left_out[left_out[:, 0] < size]):
            omitted[node] = pairs
        if patterns.size:
            lost[node] = channels[node].combine(patterns.__getitem__)
            if runs:
                vectors, values, _ = np.linalg.svd(lost[node], full_matrices=False)
                lost[node] = vectors[:, values > 1e-13 * values[0]]
    return [Patch(part, fields, ends, ell, modes, reach, channels, lost, omitted)]


def _left_out(survey: Survey, ell: int, origin: IntArray) -> IntArray:
    """The pairs i >= j of channels, which stand for the fields `origin`, that are not data."""
    if not survey.pair_cuts:
        return np.zeros((0, 2), dtype=int)
    pairs = np.argwhere(np.tril(~survey.pairs_in_use(ell, origin[:, None], origin)))
    if len(pairs) > _MOST_OMITTED:
        raise InputError(
            f"survey.spectra: leaves out {len(pairs):,} spectra at l = {ell}, and the limit is "
            f"{_MOST_OMITTED:,}. To treat tracers as independent, give each its own likelihood."
        )
    return pairs
