"""B_l = sum_k D(k) D(k)^T for the columns, without the terms that cancel.

For two shells a distance g apart, D_i D_j oscillates in k at least as fast as cos(k g). Wherever
P(k) is smooth on the scale 1 / g those oscillations sum to nothing, so the sum can be faded out by
a smooth *taper*: the farther apart the shells, the sooner. And their correlation falls as
(chi_near / chi_far)^l, so that at high l only a band about the diagonal is left.

Both rest on P(k) having no feature beyond the baryon wiggles, so neither is taken on trust. With a
vector v of random signs, D (D^T v) is cheap and leaves nothing out. Its difference from B v
measures what is missing from each row of B, and where that is too much the node is done in full.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import i0

from ..arrays import Array, IntArray
from ..machine import thread_pool
from .banded import Banded, many_zeros, strips_for, times_vector
from .chunk import Chunk
from .lanes import WIDTH
from .tiles import Tapers, add_products

_BARYON_REACH = 180.0  # Mpc: the sound horizon, and the width of its peak
_NO_WIGGLES = 0.3  # 1/Mpc: beyond this k, Silk damping has removed them
_GAPS = 5 * 1.1 ** np.arange(90)  # Mpc: those for which there is a taper
_ROWS = 32  # each row gives one random draw of what it lacks, and this many are averaged
_FEWEST = 96  # with fewer columns, the products are a small part of the work
# An error in a correlation, times the largest ratio of signal to noise, must stay below this.
# Otherwise it could show in those combinations of tracers whose signal cancels.
_BELOW_NOISE = 0.05
_MOST_FOR_SINGLE = 1e5  # that ratio, beyond which everything is in double precision

Chunks = Callable[[], Iterable[Chunk]]


class Columns(NamedTuple):
    """Their sources lie between the distances `near` and `far`, in Mpc.

    `parts` (parts, columns) holds the groups' loadings, and `per_noise` (fields, columns) is the
    mixing matrix over the root of the noise.
    """

    near: Array
    far: Array
    parts: sparse.csr_array
    per_noise: sparse.csr_array


class _Plan(NamedTuple):
    """How one node is summed: within which `band`, and whether also in `single` precision."""

    band: IntArray
    tapers: Tapers
    single: bool
    probe: Array


class Products:
    """Forms B_l at the multipoles `ell`, for the leading `sizes` of the `columns`.

    Nothing is left out unless the grid `k` is `smooth`. The first cosmology settles the plan of
    each node, so that its neighbours are all treated alike and differences between them are smooth.
    """

    def __init__(
        self,
        columns: Columns,
        ell: IntArray,
        sizes: list[int],
        k: Array,
        accuracy: float,
        smooth: bool,
    ) -> None:
        self._ell, self._sizes = ell, sizes
        starts = np.arange(0, len(columns.near), WIDTH)
        self._near = np.minimum.reduceat(columns.near, starts) * smooth
        self._far = np.maximum.reduceat(columns.far, starts)
        self._depth = 11 + 4 * np.log(accuracy)  # e^-depth of a correlation is left out
        self._tolerance = 2e-5 / accuracy**4  # for the rms error of the correlations in a row
        self._tapers = _tapers(self._near[:, None] - self._far, k, self._depth)
        self._untapered = self._tapers._replace(kind=0 * self._tapers.kind)
        self._parts, self._per_noise = columns.parts.power(2).tocoo(), columns.per_noise.power(2)
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], len(columns.near))
        self._plans: dict[int, _Plan] = {}

    def __call__(self, chunks: Chunks) -> list[Banded]:
        plans = self._plans or self._first_plans(chunks)
        sums, redone = self._sum(chunks, plans), {}
        for node, (block, echo) in sums.items():
            # The first must pass with room to spare, or its neighbours would often fail.
            if not self._excess(plans[node], block, echo) <= (1 if self._plans else 0.75):
                redone[node] = self._whole(node, plans[node].single)
        sums |= self._sum(chunks, redone)
        self._plans = self._plans or plans | redone
        return [block for block, _ in sums.values()]

    def band(self, node: int) -> IntArray:
        """The first tile of each strip, if the check is passed."""
        if (size := self._sizes[node]) < _FEWEST:
            return np.zeros(strips_for(size), np.int64)
        near, far = self._near[: strips_for(size)], self._far[: strips_for(size)]
        ratio = np.exp((self._depth + 2) / max(self._ell[node], 1))
        apart = near[:, None] - _BARYON_REACH > ratio * far
        return np.minimum.accumulate(np.argmin(apart | apart.T, axis=1)[::-1])[::-1].copy()

    def operations(self, spans: list[range]) -> float:
        """Those of one projection, for nodes that take these `spans` of k."""
        total = 0.0
        for node, (band, tapers, _, _) in self._plans.items():
            strips, span = np.arange(len(band)), spans[node]
            used = (band[:, None] <= strips) & (strips <= strips[:, None])
            ends = tapers.end[tapers.kind[: len(band), : len(band)][used]]
            total += 2 * WIDTH**2 * np.sum(np.clip(ends, span.start, span.stop) - span.start)
        return total

    def _whole(self, node: int, single: bool = False) -> _Plan:
        strips = strips_for(self._sizes[node])
        return _Plan(np.zeros(strips, np.int64), self._untapered, single, np.zeros(WIDTH * strips))

    def _first_plans(self, chunks: Chunks) -> dict[int, _Plan]:
        """A probe needs the variances of the columns, which a pass along the diagonal gives."""
        plans = {node: self._whole(node) for node in range(len(self._sizes))}
        diagonals = {
            node: plan._replace(band=np.arange(len(plan.band)))
            for node, plan in plans.items()
            if self._sizes[node] >= _FEWEST
        }
        for node, (block, _) in self._sum(chunks, diagonals).items():
            variances = block.diagonal()
            single = self._signal_to_noise(variances) < _MOST_FOR_SINGLE
            plans[node] = _Plan(self.band(node), self._tapers, single, self._probe(variances))
        return plans

    def _sum(self, chunks: Chunks, plans: Mapping[int, _Plan]) -> dict[int, tuple[Banded, Array]]:
        """For some nodes, B and D (D^T v)."""
        if not plans:
            return {}
        blocks = many_zeros([self._sizes[n] for n in plans], [p.band for p in plans.values()])
        sums = {n: (b, np.zeros(len(plans[n].probe))) for n, b in zip(plans, blocks, strict=True)}

        def add(chunk: Chunk, node: int) -> None:
            if span := chunk.span(node):
                (_, tapers, single, probe), (block, echo) = plans[node], sums[node]
                where = chunk.start, (span.start, span.stop)
                add_products(chunk.integrand(node), *where, tapers, single, block, probe, echo)

        with thread_pool() as each:
            for chunk in chunks():
                each(partial(add, chunk), plans)
        return sums

    def _probe(self, variances: Array) -> Array:
        """v, which weighs a column by the most that it adds to any part, relative to that part."""
        size, parts = len(variances), self._parts
        sums, squares = np.zeros(parts.shape[1]), np.zeros(parts.shape[1] + WIDTH)
        sums[:size] = variances
        sums = np.bincount(parts.row, parts.data * sums[parts.col])
        np.maximum.at(squares, parts.col, parts.data / np.where(sums > 0, sums, np.inf)[parts.row])
        squares[:size], squares[size:] = self._signs[:size] * squares[:size] ** 0.5, 0
        return squares[: WIDTH * strips_for(size)]

    def _signal_to_noise(self, variances: Array) -> float:
        padded = np.zeros(self._per_noise.shape[1])
        padded[: len(variances)] = variances
        return float(np.max(self._per_noise @ padded))

    def _excess(self, plan: _Plan, block: Banded, echo: Array) -> float:
        """The norm of what is missing from a row of correlations, over what may be missing."""
        if plan.tapers is self._untapered or not np.isfinite(variances := block.diagonal()).all():
            return 0.0
        scale, used = np.abs(self._probe(variances)), np.abs(plan.probe)
        squares = (scale * (echo - times_vector(block, plan.probe))) ** 2
        missing = np.sqrt(np.convolve(squares, np.ones(_ROWS) / _ROWS).max())
        # In another cosmology than the first, the probe may weigh some columns too little.
        missing *= np.max(scale / np.maximum(used, 1e-30 * scale + 1e-300))
        relative = 1 / (self._tolerance * block.size**0.5)
        return missing * max(relative, self._signal_to_noise(variances) / _BELOW_NOISE)


def _tapers(gaps: Array, k: Array, depth: float) -> Tapers:
    """Each is the integral of a Kaiser window, whose transform is e^-depth beyond its gap."""
    kind = np.searchsorted(_GAPS, np.maximum(gaps, gaps.T), side="right")
    x = np.linspace(-1, 1, 2001)
    window = i0(depth * np.sqrt(1 - x**2)) - 1
    falling = np.append(0, np.cumsum(window[1:] + window[:-1]))[::-1]
    flat, end = np.full((2, len(_GAPS) + 1), len(k))
    weights = np.zeros((len(_GAPS) + 1, len(k)))
    for i in np.unique(kind[kind > 0]):
        gap = _GAPS[i - 1]
        start, stop = _NO_WIGGLES, _NO_WIGGLES + 2 * depth / gap
        if 2 * depth < stop * (gap - _BARYON_REACH):
            start, stop = 0.0, 2 * depth / (gap - _BARYON_REACH)
        flat[i], end[i] = np.searchsorted(k, [start, stop])
        place = 2 * (k[: end[i]] - start) / (stop - start) - 1
        weights[i, : end[i]] = np.interp(place, x, falling / falling[0])
    return Tapers(kind, flat, end, weights)
