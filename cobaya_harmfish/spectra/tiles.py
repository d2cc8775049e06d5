"""The inner loop of B_l = sum_k D(k) D(k)^T: one block of wavenumbers and one tile at a time."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, BoolArray, IntArray
from ..compiled import compiled, inlined
from .banded import Banded
from .kernel import BLOCK, Integrand, fill_block, work_arrays
from .lanes import TILE, WIDTH, add_four, load, load_strided, spread, store, total, zeros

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
    singles, heard = np.empty(doubles.shape, np.float32), np.empty((BLOCK, WIDTH))
    shares, sums = np.empty(strips), np.empty(BLOCK)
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
            ours, found = strip * BLOCK * WIDTH, zeros(echo)
            for i in range(n):
                found = found + load(doubles, ours + WIDTH * i) * spread(sums, i)
            store(echo, WIDTH * strip, load(echo, WIDTH * strip) + found)
            for other in range(out.first[strip], strip + 1):
                kind = tapers.kind[strip, other]
                count = min(n, tapers.end[kind] - at)
                if not shares[other] or count <= 0:
                    continue
                taper = kind * tapers.weights.shape[1] + at if at + n > tapers.flat[kind] else -1
                pair = ours, other * BLOCK * WIDTH, count, tapers.weights, taper
                tile = out.origin[strip] + TILE * other
                if single and shares[strip] * shares[other] < _SINGLE_SHARE**2:
                    _add_eight(out.values, tile, singles, *pair)
                else:
                    _add_four(out.values, tile, doubles, 0, *pair)
                    _add_four(out.values, tile, doubles, 4, *pair)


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
        factor, v, sums = load(own.factor, top), load(probe, top), zeros(work)
        for i in range(n):
            x = load_strided(work, top * stride + i, stride) * factor * spread(weight, i)
            store(doubles, (strip * BLOCK + i) * WIDTH, x)
            store(singles, (strip * BLOCK + i) * WIDTH, x)
            store(heard, WIDTH * i, load(heard, WIDTH * i) + x * v)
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


@inlined
def _add_four(
    out: Array,
    tile: int,
    strips: Array,
    column: int,
    ours: int,
    theirs: int,
    count: int,
    weights: Array,
    taper: int,
) -> None:
    """Half a tile, from `column` on. The `taper` is where its `weights` start, or -1 for none."""
    s0 = s1 = s2 = s3 = zeros(strips)
    for k in range(count):
        x, at = load(strips, ours + WIDTH * k), theirs + WIDTH * k + column
        if taper >= 0:
            x = x * spread(weights, taper + k)
        s0, s1 = s0 + x * spread(strips, at), s1 + x * spread(strips, at + 1)
        s2, s3 = s2 + x * spread(strips, at + 2), s3 + x * spread(strips, at + 3)
    add_four(out, tile + WIDTH * column, (s0, s1, s2, s3), 1.0)


@inlined
def _add_eight(
    out: Array,
    tile: int,
    strips: Array,
    ours: int,
    theirs: int,
    count: int,
    weights: Array,
    taper: int,
) -> None:
    """A whole tile, for which single precision leaves enough registers."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zeros(strips)
    for k in range(count):
        x, at = load(strips, ours + WIDTH * k), theirs + WIDTH * k
        if taper >= 0:
            x = x * spread(weights, taper + k)
        s0, s1 = s0 + x * spread(strips, at), s1 + x * spread(strips, at + 1)
        s2, s3 = s2 + x * spread(strips, at + 2), s3 + x * spread(strips, at + 3)
        s4, s5 = s4 + x * spread(strips, at + 4), s5 + x * spread(strips, at + 5)
        s6, s7 = s6 + x * spread(strips, at + 6), s7 + x * spread(strips, at + 7)
    add_four(out, tile, (s0, s1, s2, s3), 1.0)
    add_four(out, tile + TILE // 2, (s4, s5, s6, s7), 1.0)
