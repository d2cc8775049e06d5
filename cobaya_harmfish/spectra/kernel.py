"""The radial integrals: windows that are polynomials on segments, against j_l, j_l' and j_l''.

With F_1 the antiderivative of j_l, F_2 that of F_1, and F_0 = j_l, integration by parts gives

    int dchi P_n(x) j_l^(d)(k chi) = (1/k) sum_m (-r)^m [ P_n^(m)(x) F_(m+1-d)(k chi) ]

between the ends x = -1 and 1 of a segment, where r = 2 / (k * width). Only the edges are visited.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..arrays import Array, BoolArray, IntArray
from ..compiled import compiled, inlined
from .bessel import COLUMNS, ORDERS
from .lanes import WIDTH, load, store

# Callers of an intrinsic leave out its first argument, which numba's annotations do not say.
_inline_code: Callable[[Any], Any] = intrinsic(prefer_literal=True)

MAX_DEGREE = 3
BLOCK = 128  # wavenumbers at a time, so that the work arrays stay in cache


class Layout(NamedTuple):
    """What is integrated on each segment, apart from numbers that depend on the cosmology.

    An *entry* adds one polynomial window, times one transfer function, to one row of the output.
    Rows past the `columns` are running integrals along the line of sight, and a *link* adds a
    multiple of one of those, as it stands at the start of the segment, to a column.
    """

    columns: int
    rows: int
    degree: IntArray  # (segments,)
    entry_start: IntArray  # (segments + 1,)
    entries: IntArray  # (entries, 4): row, transfer, derivative, integrated
    link_start: IntArray  # (segments + 1,)
    links: IntArray  # (links, 2): column, running integral


class Integrand(NamedTuple):
    """All that the transforms at one multipole need, on a run of wavenumbers `k`.

    `ranges` (segments, 3) holds the first k index of each segment, and the end for local and for
    integrated entries. `transfers` (transfer, 2 * segments, k) are sampled at two points of each
    segment, and `coefficients` (entries, 2, 2, 4) has the Legendre coefficients that go with each
    point: first those that stand alone, and then those of l (l + 1). `limber` is the weight
    of that approximation. Only the first `active` columns are computed, each times its `factor`.
    """

    layout: Layout
    ell: int
    table: Array
    k: Array
    weight: Array
    edges: Array
    ranges: IntArray
    transfers: Array
    coefficients: Array
    link_weights: Array
    limber: float
    active: int
    factor: Array


@compiled
def radial_integrals(own: Integrand, span: tuple[int, int], out: Array, shift: int) -> None:
    """Put weight(k) k D_l(k), for each index i of the `span`, into zeros ``out[:, i + shift]``."""
    work, dirty = work_arrays(own.layout)
    for start in range(span[0], span[1], BLOCK):
        n, weight = min(BLOCK, span[1] - start), own.weight[start:]
        fill_block(own, start, n, work, dirty)
        for row in range(own.active):
            if dirty[row]:
                target, source, factor = out[row, start + shift :], work[row], own.factor[row]
                for i in range(n):
                    target[i], source[i] = source[i] * weight[i] * factor, 0.0


@compiled
def work_arrays(layout: Layout) -> tuple[Array, BoolArray]:
    """For `fill_block`. The margins keep rows apart in the cache, and complete the last strip."""
    rows = layout.rows + WIDTH
    return np.zeros((rows, BLOCK + WIDTH)), np.zeros(rows, np.bool_)


@compiled
def fill_block(own: Integrand, start: int, n: int, work: Array, dirty: BoolArray) -> None:
    """Add k D_l(k) at `n` wavenumbers to the rows of `work`, and mark those as `dirty`."""
    layout, ell, table, k, weight, edges, ranges, transfers, coefficients = own[:9]
    link_weights, limber, active = own.link_weights, own.limber, own.active
    segments, block = len(layout.degree), k[start : start + n]
    ends, moments = np.zeros((2, 6, BLOCK)), np.zeros((3, 4, BLOCK))
    padded, inverse_k = np.empty(-(-n // WIDTH) * WIDTH), np.empty(-(-n // WIDTH) * WIDTH)
    for i in range(len(padded)):
        padded[i], inverse_k[i] = block[min(i, n - 1)], 1 / block[min(i, n - 1)]
    work[layout.columns : layout.rows], dirty[:], known = 0.0, False, -1
    for s in range(segments):
        for link in range(layout.link_start[s], layout.link_start[s + 1]):
            row, source = layout.links[link, 0], layout.links[link, 1]
            if row < active and dirty[source]:
                dirty[row] = True
                for i in range(0, n, WIDTH):
                    at, moved = row * work.shape[1] + i, load(work, source * work.shape[1] + i)
                    store(work, at, load(work, at) + moved * link_weights[link])
        first = max(ranges[s, 0] - start, 0)
        stop = min(max(ranges[s, 1], ranges[s, 2]) - start, n)
        if limber == 1:
            first = max(first, int(np.searchsorted(block, (ell + 0.5) / edges[s + 1])) - 1)
            stop = min(stop, int(np.searchsorted(block, (ell + 0.5) / edges[s])) + 1)
        if first >= stop:
            continue
        cubic, low, high = layout.degree[s] > 1, s % 2, 1 - s % 2
        if limber < 1:
            if known != s:
                _at_edge(table, padded, edges[s], cubic, ends, low)
            next_cubic = s + 1 < segments and layout.degree[s + 1] > 1
            _at_edge(table, padded, edges[s + 1], cubic or next_cubic, ends, high)
            known = s + 1
        ready = 0
        for e in range(layout.entry_start[s], layout.entry_start[s + 1]):
            row, transfer = layout.entries[e, 0], layout.entries[e, 1]
            derivative, integrated = layout.entries[e, 2], layout.entries[e, 3]
            last = min(ranges[s, 1 + integrated] - start, stop)
            if last <= first or active <= row < layout.columns:
                continue
            if not ready & (1 << derivative):
                ready |= 1 << derivative
                if limber < 1:
                    scale = 2 / (edges[s + 1] - edges[s])
                    _moments(ends, low, derivative, inverse_k, scale, cubic, moments)
                if limber > 0:
                    part, within = moments[derivative, :, first:stop], slice(first, stop)
                    cells = block[within], weight[start:][within]
                    _blend(part, *cells, ell, edges[s : s + 2], derivative, limber)
            dirty[row] = True
            # In line, and with unsigned indices: calls and slices cost as much as the sum.
            a0, a1, a2, a3 = _at_multipole(coefficients, e, 0, ell)
            b0, b1, b2, b3 = _at_multipole(coefficients, e, 1, ell)
            whole = first + (last - first) // WIDTH * WIDTH
            point, m = (transfer * 2 * segments + 2 * s) * len(k) + start, 4 * BLOCK * derivative
            for i in range(first, whole, WIDTH):
                v0, v1 = load(moments, m + i), load(moments, m + BLOCK + i)
                nearer, farther = v0 * a0 + v1 * a1, v0 * b0 + v1 * b1
                if cubic:
                    v2, v3 = load(moments, m + 2 * BLOCK + i), load(moments, m + 3 * BLOCK + i)
                    nearer, farther = nearer + v2 * a2 + v3 * a3, farther + v2 * b2 + v3 * b3
                at = row * work.shape[1] + i
                sums = load(work, at) + nearer * load(transfers, point + i)
                store(work, at, sums + farther * load(transfers, point + len(k) + i))
            for i in range(whole, last):
                p0, p1 = moments[derivative, 0, i], moments[derivative, 1, i]
                near, far = a0 * p0 + a1 * p1, b0 * p0 + b1 * p1
                if cubic:
                    p2, p3 = moments[derivative, 2, i], moments[derivative, 3, i]
                    near, far = near + a2 * p2 + a3 * p3, far + b2 * p2 + b3 * p3
                work[row, i] += (
                    near * transfers[transfer, 2 * s, start + i]
                    + far * transfers[transfer, 2 * s + 1, start + i]
                )


@inlined
def _at_edge(table: Array, k: Array, chi: float, cubic: bool, ends: Array, side: int) -> None:
    """F_4 down to F_-1 at k chi, in the rows of ``ends[side]``; the first two only if `cubic`."""
    limit = len(table) - 1.0
    for i in range(0, len(k), 4):
        t = (
            min(k[i] * chi, limit),
            min(k[i + 1] * chi, limit),
            min(k[i + 2] * chi, limit),
            min(k[i + 3] * chi, limit),
        )
        if cubic:
            _four_series(table, 0, t, ends, 6 * side * BLOCK + i)
        _four_series(table, 2, t, ends, (6 * side + 2) * BLOCK + i)


@_inline_code
def _four_series(context: Any, table: Any, column: Any, t: Any, out: Any, at: Any) -> Any:
    """The Taylor series of the table's columns `column` + i, for i = 0 to 3, at four points `t`.

    Series i goes to ``out.flat[at + i * BLOCK :][:4]``. This is Horner's rule on vectors of four
    neighbouring columns, for four points in turn so that none waits for its last product. It is the
    innermost loop of the package, and is written out because the compiler does not find it.
    """
    first = column.literal_value

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(64)
        source, result = (
            target.make_array(signature.args[i])(target, builder, arguments[i]).data for i in (0, 3)
        )

        def address(data: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        def pick(a: Any, b: Any, *lanes: int) -> Any:
            return builder.shuffle_vector(
                a, b, ir.VectorType(ir.IntType(32), 4)([*map(int, lanes)])
            )

        starts, steps, totals = [], [], []
        for point in (builder.extract_value(arguments[2], i) for i in range(4)):
            row = builder.fptosi(builder.fadd(point, point.type(0.5)), index)
            offset = builder.fsub(point, builder.sitofp(row, point.type))
            step = builder.insert_element(vector([0.0] * 4), offset, index(0))
            starts.append(builder.gep(source, [builder.mul(row, index(COLUMNS))]))
            steps.append(pick(step, step, 0, 0, 0, 0))
            totals.append(builder.load(address(starts[-1], index(ORDERS - 1)), align=8, typ=vector))
        for order in range(ORDERS - 2 - first, -1, -1):
            for i, (start, step) in enumerate(zip(starts, steps, strict=True)):
                terms = builder.load(address(start, index(first + order)), align=8, typ=vector)
                factor = builder.fmul(step, vector([1 / (order + 1)] * 4))
                product = builder.fmul(totals[i], factor, flags=["contract"])
                totals[i] = builder.fadd(terms, product, flags=["contract"])
        for i in range(4):
            pairs = [pick(*totals[j : j + 2], *np.array([0, 4, 2, 6]) + i % 2) for j in (0, 2)]
            series = pick(*pairs, *np.array([0, 1, 4, 5]) + i // 2 * 2)
            place = builder.add(arguments[4], index(i * BLOCK))
            builder.store(series, address(result, place), align=8)
        return target.get_dummy_value()

    return types.none(table, column, t, out, types.int64), generate


@inlined
def _moments(
    ends: Array, low: int, derivative: int, inverse_k: Array, scale: float, cubic: bool, out: Array
) -> None:
    """k times the integrals of P_0 to P_3, in ``out[derivative]``.

    ``ends[low]`` is the near edge. From row `derivative` on, its rows are m = 3 down to 0.
    """
    near, far = (6 * low + derivative) * BLOCK, (6 * (1 - low) + derivative) * BLOCK
    for i in range(0, len(inverse_k), WIDTH):
        r, at = load(inverse_k, i) * scale, 4 * BLOCK * derivative + i
        low0, low1 = load(ends, near + 3 * BLOCK + i), load(ends, near + 2 * BLOCK + i)
        high0, high1 = load(ends, far + 3 * BLOCK + i), load(ends, far + 2 * BLOCK + i)
        store(out, at, high0 - low0)
        store(out, at + BLOCK, high0 + low0 - r * (high1 - low1))
        if cubic:
            low2, low3 = load(ends, near + BLOCK + i), load(ends, near + i)
            high2, high3 = load(ends, far + BLOCK + i), load(ends, far + i)
            store(out, at + 2 * BLOCK, high0 - low0 - r * 3.0 * (high1 + low1 - r * (high2 - low2)))
            inner = high2 + low2 - r * (high3 - low3)
            store(out, at + 3 * BLOCK, high0 + low0 - r * ((high1 - low1) * 6.0 - r * 15.0 * inner))


@compiled
def _blend(
    out: Array, k: Array, weight: Array, ell: int, ends: Array, derivative: int, share: float
) -> None:
    """Move the `_moments` towards Limber's, for which j_l is a spike at k chi = l + 1/2.

    A wavenumber stands for a cell of the grid, which segments divide between them. So a step in a
    window costs no accuracy, and the result moves smoothly with the distances.
    """
    spike = share * np.sqrt(np.pi / (2 * ell + 1)) * (derivative == 0)
    low, high = (ell + 0.5) / ends[1], (ell + 0.5) / max(ends[0], 1e-30)
    for i in range(len(k)):
        cell = np.pi / 2 * weight[i] ** 2
        inside = max(min(high, k[i] + cell / 2) - max(low, k[i] - cell / 2), 0) / cell
        x = (2 * (ell + 0.5) / k[i] - ends[0] - ends[1]) / (ends[1] - ends[0])
        x = min(max(x, -1.5), 1.5)
        for n, value in enumerate((1.0, x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x)):
            out[n, i] = (1 - share) * out[n, i] + spike * inside * value


@inlined
def _at_multipole(c: Array, entry: int, point: int, ell: int) -> tuple[float, float, float, float]:
    angular = ell * (ell + 1.0)
    return (
        c[entry, 0, point, 0] + angular * c[entry, 1, point, 0],
        c[entry, 0, point, 1] + angular * c[entry, 1, point, 1],
        c[entry, 0, point, 2] + angular * c[entry, 1, point, 2],
        c[entry, 0, point, 3] + angular * c[entry, 1, point, 3],
    )
