"""Symmetric matrices that are zero far from the diagonal, as those of distant shells are.

The lower triangle is cut into *strips* of eight rows, and each strip into *tiles* of eight columns.
A strip is stored from its `first` tile up to the diagonal, column by column, which is the order in
which a matrix product reads it. A dense matrix is the case in which every strip starts at tile 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, IntArray
from ..compiled import compiled
from .lanes import TILE, WIDTH, add_four, four_sums, load, store, total, zeros


class Banded(NamedTuple):
    """Element (i, j) is ``values[origin[i // 8] + 8 j + i % 8]``, if j // 8 >= first[i // 8].

    `first` never decreases. Tiles on the diagonal are whole, and rows beyond `size` are padding.
    """

    size: int
    first: IntArray
    origin: IntArray
    values: Array

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def holding(self, values: Array) -> "Banded":
        """Another matrix with the same band."""
        return Banded(self.size, self.first, self.origin, values)

    def minus(self, other: "Banded") -> "Banded":
        """The difference, in the wider of the two bands."""
        result = banded_zeros(self.size, np.minimum(self.first, other.first))
        ours, theirs = (own.widened(result.first).values for own in (self, other))
        np.subtract(ours, theirs, out=result.values)
        return result

    def on_diagonal(self) -> IntArray:
        """Where the diagonal lies in `values`."""
        return _diagonal(self.origin, self.size)

    def diagonal(self) -> Array:
        return self.values[self.on_diagonal()]

    def dense(self, dtype: type = np.float64) -> Array:
        """The whole matrix."""
        out: Array = np.zeros((self.size, self.size), dtype)
        _unpack(self, out)
        return out

    def widened(self, first: IntArray) -> "Banded":
        """With strips that start no later than `first`. It is this matrix if they do already."""
        if first is self.first or (self.first <= first).all():
            return self
        result = banded_zeros(self.size, np.minimum(first, self.first), self.values.dtype.type)
        for strip, start in enumerate(TILE * self.first):
            own = slice(start, TILE * (strip + 1))
            ours, theirs = (
                one.values[one.origin[strip] + own.start : one.origin[strip] + own.stop]
                for one in (self, result)
            )
            theirs[:] = ours
        return result


def strips_for(size: int) -> int:
    return -(-size // WIDTH)


def stored_size(first: IntArray) -> int:
    """How many numbers a matrix with this band holds."""
    return TILE * (len(first) * (len(first) + 1) // 2 - int(first.sum()))


def banded_zeros(size: int, first: IntArray, dtype: type = np.float64) -> Banded:
    return Banded(size, first, _origins(first), _aligned_zeros(stored_size(first), dtype))


def many_zeros(
    sizes: Sequence[int], firsts: Sequence[IntArray], dtype: type = np.float64
) -> list[Banded]:
    """Matrices in one allocation, which the system can then map in large pages."""
    ends = np.cumsum([stored_size(first) for first in firsts])
    parts = np.split(_aligned_zeros(ends[-1], dtype), ends[:-1])
    return [Banded(n, f, _origins(f), own) for n, f, own in zip(sizes, firsts, parts, strict=True)]


def _aligned_zeros(count: int, dtype: type) -> Array:
    """A column of a tile should not straddle two lines of the cache."""
    values: Array = np.zeros(count + 16, dtype)
    start = -values.__array_interface__["data"][0] % 64 // values.itemsize
    return values[start : start + count]


def diagonal_matrix(diagonal: Array) -> Banded:
    result = banded_zeros(len(diagonal), np.arange(strips_for(len(diagonal))))
    result.values[result.on_diagonal()] = diagonal
    return result


class Rows(NamedTuple):
    """A sparse matrix, in the form that compiled loops take."""

    starts: IntArray
    columns: IntArray
    values: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Rows":
        indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return cls(*indices, np.asarray(matrix.data, dtype=float))


def sandwich(rows: Rows, block: Banded, size: int | None = None) -> Banded:
    """``rows @ block @ rows.T``, for the first `size` rows. Columns beyond the block are zero."""
    size = len(rows.starts) - 1 if size is None else size
    result = banded_zeros(size, sandwich_band(rows, block, rows, size))
    add_sandwich(result, rows, block, rows, 1.0)
    return result


@compiled
def sandwich_band(left: Rows, block: Banded, right: Rows, size: int) -> IntArray:
    """The `first` tiles of a band that holds ``left @ block @ right.T`` and its transpose."""
    strips = (size + WIDTH - 1) // WIDTH
    low, high = np.full(strips, block.size), np.full(strips, -1)
    for starts, columns in (left.starts, left.columns), (right.starts, right.columns):
        for i in range(size):
            for p in range(starts[i], starts[i + 1]):
                if columns[p] < block.size:
                    low[i // WIDTH] = min(low[i // WIDTH], columns[p])
                    high[i // WIDTH] = max(high[i // WIDTH], columns[p])
    first, start = np.empty(strips, np.int64), strips
    for i in range(strips - 1, -1, -1):
        start = min(start, i)
        for j in range(start if high[i] >= 0 else 0):
            # Two runs of columns meet in the band unless one ends before the other's band starts.
            if (
                high[j] >= WIDTH * block.first[low[i] // WIDTH]
                and high[i] >= WIDTH * block.first[low[j] // WIDTH]
            ):
                start = j
                break
        first[i] = start
    return first


@compiled
def add_sandwich(out: Banded, left: Rows, block: Banded, right: Rows, factor: float) -> None:
    """Add what lies in the band of `out` of ``factor * left @ block @ right.T``."""
    strips, values = len(block.first), block.values
    starts, columns, weights = right
    ours, half = np.zeros(TILE * strips), np.zeros(TILE * strips)
    touched = np.zeros(strips, np.bool_)
    low, high = np.full(len(out.first), strips), np.zeros(len(out.first), np.int64)
    for j in range(out.size):
        for p in range(starts[j], starts[j + 1]):
            if columns[p] < block.size:
                low[j // WIDTH] = min(low[j // WIDTH], columns[p] // WIDTH)
                high[j // WIDTH] = max(high[j // WIDTH], columns[p] // WIDTH + 1)
    for strip in range(len(out.first)):
        stop = min(WIDTH * (strip + 1), out.size)
        for i in range(WIDTH * strip, stop):
            for p in range(left.starts[i], left.starts[i + 1]):
                column = left.columns[p]
                if column < block.size and left.values[p] != 0:
                    ours[WIDTH * column + i % WIDTH] += factor * left.values[p]
                    touched[column // WIDTH] = True
        begin, end, used = strips, 0, False
        for j in range(out.first[strip], strip + 1):
            begin, end = min(begin, low[j]), max(end, high[j])
        # `half` becomes the strip's rows of left @ block, for the columns that `right` then needs.
        for s in range(strips):
            if not touched[s]:
                continue
            for t in range(max(begin, block.first[s]), end):
                if block.first[t] > s:
                    break
                for c in range(0, WIDTH, 4):
                    if t <= s:
                        at = block.origin[s] + TILE * t + WIDTH * c
                        sums = four_sums(ours, TILE * s, values, at, WIDTH, 1, WIDTH)
                    else:
                        at = block.origin[t] + TILE * s + c
                        sums = four_sums(ours, TILE * s, values, at, WIDTH, WIDTH, 1)
                    add_four(half, TILE * t + WIDTH * c, sums, 1.0)
            for at in range(TILE * s, TILE * (s + 1), WIDTH):
                store(ours, at, 0.0)
            touched[s], used = False, True
        if not used:
            continue
        for j in range(WIDTH * out.first[strip], stop):
            sums8 = load(out.values, out.origin[strip] + WIDTH * j)
            for q in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                if columns[q] < block.size:
                    sums8 = sums8 + load(half, WIDTH * columns[q]) * weights[q]
            store(out.values, out.origin[strip] + WIDTH * j, sums8)
        for at in range(TILE * begin, TILE * end, WIDTH):
            store(half, at, 0.0)


@compiled
def quadratic_forms(rows: Rows, block: Banded, size: int) -> Array:
    """The diagonal of the `sandwich`."""
    result = np.zeros(size)
    for i in range(size):
        for p in range(rows.starts[i], rows.starts[i + 1]):
            for q in range(rows.starts[i], rows.starts[i + 1]):
                a, b = max(rows.columns[p], rows.columns[q]), min(rows.columns[p], rows.columns[q])
                if a < block.size and b // WIDTH >= block.first[a // WIDTH]:
                    element = block.values[block.origin[a // WIDTH] + WIDTH * b + a % WIDTH]
                    result[i] += rows.values[p] * element * rows.values[q]
    return result


@compiled
def times_vector(matrix: Banded, vector: Array) -> Array:
    """The product with a vector that is padded to whole strips."""
    result = np.zeros(len(vector))
    for strip in range(len(matrix.first)):
        sums, own = zeros(result), load(vector, WIDTH * strip)
        for j in range(WIDTH * matrix.first[strip], WIDTH * (strip + 1)):
            column = load(matrix.values, matrix.origin[strip] + WIDTH * j)
            sums = sums + column * vector[j]
            if j < WIDTH * strip:
                result[j] += total(column * own)
        store(result, WIDTH * strip, sums)
    return result


@compiled
def _origins(first: IntArray) -> IntArray:
    origin, end = np.empty(len(first), np.int64), 0
    for strip in range(len(first)):
        origin[strip] = end - TILE * first[strip]
        end = origin[strip] + TILE * (strip + 1)
    return origin


@compiled
def _diagonal(origin: IntArray, size: int) -> IntArray:
    places = np.empty(size, np.int64)
    for i in range(size):
        places[i] = origin[i // WIDTH] + WIDTH * i + i % WIDTH
    return places


@compiled
def _unpack(matrix: Banded, out: Array) -> None:
    for strip in range(len(matrix.first)):
        for j in range(WIDTH * matrix.first[strip], WIDTH * (strip + 1)):
            at = matrix.origin[strip] + WIDTH * j
            for i in range(max(j, WIDTH * strip), min(WIDTH * (strip + 1), matrix.size)):
                out[i, j] = out[j, i] = matrix.values[at + i - WIDTH * strip]
