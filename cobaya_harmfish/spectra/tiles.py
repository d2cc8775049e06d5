"""The inner loop of B_l = sum_k D(k) D(k)^T: one block of wavenumbers and one tile at a time."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, BoolArray, IntArray
from ..compiled import compiled
from .banded import Banded
from .kernel import BLOCK, Integrand, fill_block, work_arrays
from .lanes import (
    TILE,
    WIDTH,
    add_four,
    load,
    load_strided,
    narrowed,
    spread,
    store,
    tile_sums,
    total,
    zeros,
)

# A tile takes single precision, at twice the speed, where a block of k adds under this share to
# its rows' sums. Rounding then costs a few times 1e-8 of the sum.
_SINGLE_SHARE = 0.1


class Tapers(NamedTuple):
    """Strips i and j take ``weights[kind[i, j]]``, which is 1 before `flat` and 0 from `end` on."""

    kind: IntArray
    flat: IntArray
    end: IntArray
    weights: Array


@compiled
def add_products(
    own: Integrand,
    offset: int,
    span: tuple[int, int],
    tapers: Tapers,
    single: bool,
    out: Banded,
    probe: Array,
    echo: Array,
) -> None:
    """Add to `out` the products at the wavenumbers `span`, and to `echo` what the `probe` gives.

    The integrand's wavenumbers start at index `offset` of the grid.
    """
    strips = len(out.first)
    work, dirty = work_arrays(own.layout)
    doubles = np.empty((strips, BLOCK, WIDTH))
    singles, heard = np.empty(doubles.shape, np.float32), np.empty((BLOCK, WIDTH), np.float32)
    shares, sums = np.empty(strips), np.empty(BLOCK, np.float32)
    for start in range(span[0], span[1], BLOCK):
        n, at = min(BLOCK, span[1] - start), offset + start
        fill_block(own, start, n, work, dirty)
        heard[:] = 0.0
        _turn(own, start, n, work, dirty, out, probe, doubles, singles, heard, shares)
        for i in range(n):
            sums[i] = total(load(heard, WIDTH * i))
        for strip in range(strips):
            if not shares[strip]:
                continue
            ours = strip * BLOCK * WIDTH
            found = tile_sums(1, singles, ours, sums, 0, (n, 1, 0), None, 0)[0]
            store(echo, WIDTH * strip, load(echo, WIDTH * strip) + found)
            for other in range(out.first[strip], strip + 1):
                kind = tapers.kind[strip, other]
                count = min(n, tapers.end[kind] - at)
                if not shares[other] or count <= 0:
                    continue
                tile, theirs = out.origin[strip] + TILE * other, other * BLOCK * WIDTH
                steps, w, first = (
                    (count, WIDTH, 1),
                    tapers.weights,
                    kind * tapers.weights.shape[1] + at,
                )
                tapered = at + n > tapers.flat[kind]
                if single and shares[strip] * shares[other] < _SINGLE_SHARE**2:
                    if tapered:
                        eight = tile_sums(8, singles, ours, singles, theirs, steps, w, first)
                    else:
                        eight = tile_sums(8, singles, ours, singles, theirs, steps, None, 0)
                    add_four(out.values, tile, eight[:4], 1.0)
                    add_four(out.values, tile + TILE // 2, eight[4:], 1.0)
                    continue
                for c in range(0, WIDTH, 4):
                    if tapered:
                        four = tile_sums(4, doubles, ours, doubles, theirs + c, steps, w, first)
                    else:
                        four = tile_sums(4, doubles, ours, doubles, theirs + c, steps, None, 0)
                    add_four(out.values, tile + WIDTH * c, four, 1.0)


@compiled
def _turn(
    own: Integrand,
    start: int,
    n: int,
    work: Array,
    dirty: BoolArray,
    out: Banded,
    probe: Array,
    doubles: Array,
    singles: Array,
    heard: Array,
    shares: Array,
) -> None:
    """Move the rows of `work` into strips (k, 8) in both precisions, and add D^T v to `heard`.

    A strip's share is the most that the block adds to one of its diagonal elements, relative to
    the sum so far. It is zero if the strip is.
    """
    stride, squares, weight = work.shape[1], np.empty(WIDTH), own.weight[start:]
    for strip in range(len(shares)):
        top, end, used = WIDTH * strip, min(WIDTH * (strip + 1), own.active), False
        shares[strip] = 0.0
        for row in range(top, end):
            used |= dirty[row]
        if not used:
            continue
        factor, v, sums = load(own.factor, top), narrowed(load(probe, top)), zeros(work)
        for i in range(n):
            x = load_strided(work, top * stride + i, stride) * factor * spread(weight, i)
            rounded = narrowed(x)
            store(doubles, (strip * BLOCK + i) * WIDTH, x)
            store(singles, (strip * BLOCK + i) * WIDTH, rounded)
            store(heard, WIDTH * i, load(heard, WIDTH * i) + rounded * v)
            sums = sums + x * x
        store(squares, 0, sums)
        for row in range(top, end):
            for i in range(0, n, WIDTH):
                store(work, row * stride + i, 0.0)
            added = squares[row - top]
            before = out.values[out.origin[strip] + WIDTH * row + row - top]
            if not np.isfinite(added + before):
                shares[strip] = 1.0
            elif added > 0:
                shares[strip] = max(shares[strip], added / (before + added))
