"""The Cholesky factor of a `Banded` matrix, and its derivatives.

If Gamma = L L^T is banded, so is L, and so is its change dL under a change X of Gamma within the
band. Traces with the inverse, which is not banded, then follow exactly from the diagonals:

    Tr[Gamma^-1 X] = d ln det Gamma = 2 sum_i dL_ii / L_ii

and Tr[(Gamma^-1 X)^2] from the second derivative. Row i's term knows nothing of later rows.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, IntArray
from ..compiled import compiled, inlined
from ..spectra.banded import Banded
from ..spectra.lanes import (
    TILE,
    WIDTH,
    add_four,
    four_sums,
    lane,
    load,
    load_strided,
    spread,
    store,
    total,
    zeros,
)

_LOWER = np.ascontiguousarray(np.tri(WIDTH).T)  # the lower triangle of a tile


class Factor(NamedTuple):
    """L, and the `inverse` of its diagonal, which is padded with zeros to whole strips."""

    lower: Banded
    inverse: Array

    @property
    def diagonal(self) -> Array:
        return 1 / self.inverse[: self.lower.size]

    def widened(self, first: IntArray) -> "Factor":
        return Factor(self.lower.widened(first), self.inverse)


def cholesky(matrix: Banded) -> Factor:
    """Overwrite a matrix with its factor. Raises LinAlgError if there is none."""
    inverse = _factorise(matrix)
    if not np.isfinite(inverse).all() or not inverse[: matrix.size].all():
        raise np.linalg.LinAlgError("Gamma is not positive definite")
    return Factor(matrix, inverse)


def trace_rows(factor: Factor, change: Banded) -> Array:
    """Each row's share of Tr[Gamma^-1 X]. The `change` X becomes dL."""
    return 2 * differentiate(factor, change) * factor.inverse[: change.size]


def square_rows(factor: Factor, slope: Banded) -> Array:
    """Each row's share of Tr[(Gamma^-1 X)^2] / 2, from the `slope` dL that X gives."""
    first = slope.diagonal() * factor.inverse[: slope.size]
    return first**2 + trace_rows(factor, slope.holding(_square(slope)))


def row_starts(first: IntArray) -> IntArray:
    """Where each row of a band starts in the vector that `solve` fills, and where the last ends."""
    lengths = np.repeat(WIDTH * (np.arange(len(first)) + 1 - first), WIDTH)
    return np.append(0, np.cumsum(lengths))


@inlined
def _places(matrix: Banded, strip: int, j: int) -> tuple[int, int, int, int, int]:
    """For the four columns from `j` of a strip: where its rows and rows j to j + 3 start, how many
    columns come before, and where the four columns are in each of the two.
    """
    ours, theirs = matrix.origin[strip], matrix.origin[j // WIDTH] + j % WIDTH
    start = WIDTH * matrix.first[strip]
    return (
        ours + WIDTH * start,
        theirs + WIDTH * start,
        j - start,
        ours + WIDTH * j,
        theirs + WIDTH * j,
    )


@compiled
def _factorise(matrix: Banded) -> Array:
    """Strip by strip, and four columns at a time."""
    values, inverse = matrix.values, np.zeros(WIDTH * len(matrix.first))
    for strip in range(len(matrix.first)):
        for j in range(WIDTH * matrix.first[strip], WIDTH * (strip + 1), 4):
            a, b, count, at, corner = _places(matrix, strip, j)
            add_four(values, at, four_sums(values, a, values, b, count, WIDTH, 1), -1.0)
            for c in range(4):
                x = load(values, at + WIDTH * c)
                for e in range(c):
                    x = x - load(values, at + WIDTH * e) * spread(values, corner + WIDTH * e + c)
                if j >= WIDTH * strip:
                    x = x * load(_LOWER, WIDTH * (j % WIDTH + c))
                    if j + c < matrix.size:
                        inverse[j + c] = 1 / np.sqrt(lane(x, j % WIDTH + c))
                store(values, at + WIDTH * c, x * spread(inverse, j + c))
    return inverse


@compiled
def differentiate(factor: Factor, change: Banded) -> Array:
    """Overwrite X, which has the factor's band, with the solution of dL L^T + L dL^T = X.

    Returns its diagonal.
    """
    known, values, inverse = factor.lower.values, change.values, factor.inverse
    diagonal = np.zeros(len(inverse))
    for strip in range(len(change.first)):
        for j in range(WIDTH * change.first[strip], WIDTH * (strip + 1), 4):
            a, b, count, at, corner = _places(change, strip, j)
            add_four(values, at, four_sums(known, a, values, b, count, WIDTH, 1), -1.0)
            add_four(values, at, four_sums(values, a, known, b, count, WIDTH, 1), -1.0)
            for c in range(4):
                x = load(values, at + WIDTH * c)
                for e in range(c):
                    x = x - load(known, at + WIDTH * e) * spread(values, corner + WIDTH * e + c)
                    x = x - load(values, at + WIDTH * e) * spread(known, corner + WIDTH * e + c)
                if j >= WIDTH * strip:
                    x = x * load(_LOWER, WIDTH * (j % WIDTH + c))
                    diagonal[j + c] = lane(x, j % WIDTH + c) * inverse[j + c] / 2
                x = x - load(known, at + WIDTH * c) * spread(diagonal, j + c)
                store(values, at + WIDTH * c, x * spread(inverse, j + c))
    return diagonal[: change.size]


@compiled
def _square(lower: Banded) -> Array:
    """The values of A A^T, for a lower triangle A."""
    values, out = lower.values, np.zeros(len(lower.values))
    for strip in range(len(lower.first)):
        for j in range(WIDTH * lower.first[strip], WIDTH * (strip + 1), 4):
            a, b, count, at, _ = _places(lower, strip, j)
            add_four(out, at, four_sums(values, a, values, b, count + 4, WIDTH, 1), 1.0)
    return out


@compiled
def solve(factor: Factor, right: Banded, first: IntArray, starts: IntArray, out: Array) -> None:
    """The part of L^-1 A that lies in the band `first`, for a lower triangle A in the factor's.

    It goes into `out` row by row, at the `row_starts`. Each element is exact.
    """
    lower, strips = factor.lower, len(first)
    known, column = lower.values, np.empty(TILE * strips)
    for tile in range(strips):
        for i in range(WIDTH * tile, WIDTH * strips, 4):
            strip = i // WIDTH
            if first[strip] > tile:
                break
            ours, start = lower.origin[strip] + i % WIDTH, WIDTH * max(tile, lower.first[strip])
            for c in range(4):
                if tile >= lower.first[strip]:
                    given = load_strided(right.values, ours + TILE * tile + c, WIDTH)
                    store(column, WIDTH * (i + c), given)
                else:
                    store(column, WIDTH * (i + c), 0.0)
            sums = four_sums(
                column, WIDTH * start, known, ours + WIDTH * start, i - start, WIDTH, 1
            )
            add_four(column, WIDTH * i, sums, -1.0)
            for c in range(4):
                x = load(column, WIDTH * (i + c))
                for e in range(c):
                    x = x - load(column, WIDTH * (i + e)) * spread(
                        known, ours + WIDTH * (i + e) + c
                    )
                x = x * spread(factor.inverse, i + c)
                store(column, WIDTH * (i + c), x)
                store(out, starts[i + c] + WIDTH * (tile - first[strip]), x)


@compiled
def solved_rows(factor: Factor, right: Banded) -> tuple[Array, Array]:
    """For matrices with no band: the diagonal of L^-1 A, and each row's other squares summed."""
    starts = np.zeros(len(factor.inverse) + 1, np.int64)
    for i in range(len(factor.inverse)):
        starts[i + 1] = starts[i] + WIDTH * (i // WIDTH + 1)
    out, diagonal, squares = np.empty(starts[-1]), np.empty(right.size), np.empty(right.size)
    solve(factor, right, right.first, starts, out)
    for i in range(right.size):
        diagonal[i], out[starts[i] + i], sums = out[starts[i] + i], 0.0, zeros(out)
        for at in range(starts[i], starts[i + 1], WIDTH):
            sums = sums + load(out, at) * load(out, at)
        squares[i] = total(sums)
    return diagonal, squares
