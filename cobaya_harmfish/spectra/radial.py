"""Legendre coefficients of every column's window on every segment, for a given cosmology."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legint, legval, legvander
from scipy import sparse

from ..arrays import Array, IntArray
from ..survey.windows import quadrature
from .cosmology import Cosmology, curvature_of, transverse_distance
from .groups import Group, Sample
from .kernel import MAX_DEGREE, Layout
from .segments import Segments, position
from .sources import Source

_ORDERS = np.arange(MAX_DEGREE + 1)
_PATH_POINTS = 6


class _Integrand(NamedTuple):
    """A source's quadrature weights (cells, points), where a cell is a column on a segment."""

    source: Source
    weights: sparse.csr_array
    column: IntArray
    segment: IntArray


class RadialWindows:
    """The part of the radial integrals that is independent of k and l.

    Integrals along the line of sight run over the segments `paths`.
    """

    def __init__(
        self, groups: list[Group], samples: list[Sample], segments: Segments, paths: range
    ) -> None:
        self._segments = segments
        # Overlapping windows share most of their points.
        z = np.concatenate([sample.z for sample in samples])
        segment = np.concatenate([sample.segment for sample in samples])
        _, first, point_of = np.unique(z + 1j * segment, return_index=True, return_inverse=True)
        self._z, self._segment, self._on_path = z[first], segment[first], np.array(paths, dtype=int)
        self._integrands = _integrands(groups, samples, len(segments.degree), point_of)
        sources = [item.source for item in self._integrands]
        self.transfers = list(dict.fromkeys(source.transfer for source in sources))
        orders = {source.transfer: source.derivative for source in sources}
        self.orders = np.array([orders[transfer] for transfer in self.transfers])
        self.transfer_z = quadrature(segments.edges, 2)[0]
        self._paths = {_path_key(source): source for source in sources if source.path}

        columns = sum(len(group.columns) for group in groups)
        running = {key: columns + i for i, key in enumerate(self._paths)}
        entries = [
            self._entries(item.source, item.segment, item.column) for item in self._integrands
        ]
        entries += [
            self._entries(self._paths[key], self._on_path, row) for key, row in running.items()
        ]
        links = [
            _table(item.segment, item.column, running[_path_key(item.source)])
            for item in self._integrands
            if item.source.path
        ]
        table = np.vstack(entries)
        entry_table, entry_of = np.unique(table[:, :-1], axis=0, return_inverse=True)
        self._part_of = 2 * entry_of + table[:, -1]
        link_table, self._link_of = np.unique(
            np.vstack([np.empty((0, 3), dtype=np.int64), *links]), axis=0, return_inverse=True
        )
        self._entry_segment = entry_table[:, 0]
        bounds = np.arange(len(segments.edges))
        self.layout = Layout(
            columns,
            columns + len(running),
            segments.degree.astype(np.int64),
            np.searchsorted(entry_table[:, 0], bounds),
            np.ascontiguousarray(entry_table[:, 1:]),
            np.searchsorted(link_table[:, 0], bounds),
            np.ascontiguousarray(link_table[:, 1:]),
        )

    def coefficients(self, cosmology: Cosmology) -> tuple[Array, Array]:
        """The coefficients (entries, 2, 2, 4) and link weights that the kernel takes."""
        edges = self._segments.edges
        widths = np.diff(cosmology.distance(edges))
        legendre = legvander(position(cosmology, edges, self._z, self._segment), MAX_DEGREE + 1)
        paths = _PathIntegrals(cosmology, edges) if self._paths else None
        moments, links, focusing = [], [np.empty(0)], _focusing(cosmology, self._z)
        for source, weights, _, segment in self._integrands:
            factor = source.factor(cosmology, self._z)
            if paths and source.path:
                plain = weights @ (factor[:, None] * legendre[:, :-1])
                moments.append(paths.within(source, segment, plain))
                links.append(plain[:, 0])
            else:
                factor = factor * source.transfer.trend(cosmology, self._z) * focusing
                moments.append(weights @ (factor[:, None] * legendre))
        if paths:
            moments += [paths.through(source)[self._on_path] for source in self._paths.values()]
        parts = 2 * len(self._entry_segment)
        sums = [np.bincount(self._part_of, own, parts) for own in np.vstack(moments).T]
        link_weights = np.bincount(self._link_of, np.concatenate(links)).astype(float)
        return self._for_two_points(cosmology, np.column_stack(sums), widths), link_weights

    def _for_two_points(self, cosmology: Cosmology, moments: Array, widths: Array) -> Array:
        """Fold in S / trend, taken as linear between its values at two points of the segment."""
        segment, n = np.repeat(self._entry_segment, 2), _ORDERS
        transfer = np.repeat(self.layout.entries[:, 1], 2)
        plain = moments[:, :-1] * (2 * n + 1)
        times_x = (n + 1) * moments[:, 1:] + n * moments[:, np.maximum(n - 1, 0)]
        pairs = np.repeat(np.arange(len(widths)), 2)
        x = position(cosmology, self._segments.edges, self.transfer_z, pairs).reshape(-1, 2)
        near, far = x[segment, :1], x[segment, 1:]
        result = np.stack([far * plain - times_x, times_x - near * plain], axis=1)
        trends = np.array([item.trend(cosmology, self.transfer_z) for item in self.transfers])
        trends = trends.reshape(len(self.transfers), -1, 2)[transfer, segment]
        result /= (trends * (far - near) * widths[segment, None])[:, :, None]
        result *= (n <= self._segments.degree[segment, None])[:, None, :]
        return result.reshape(-1, 2, *result.shape[1:])

    def _entries(self, source: Source, segment: IntArray, row: IntArray | int) -> IntArray:
        transfer = self.transfers.index(source.transfer)
        return _table(segment, row, transfer, source.derivative, bool(source.path), source.angular)


class _PathIntegrals:
    """Legendre moments, on each segment, of the windows of integrals along the line of sight."""

    def __init__(self, cosmology: Cosmology, edges: Array) -> None:
        self._cosmology = cosmology
        self._z, dz = quadrature(edges, _PATH_POINTS)
        segment = np.repeat(np.arange(len(edges) - 1), _PATH_POINTS)
        x = position(cosmology, edges, self._z, segment).reshape(-1, _PATH_POINTS)
        self._dchi = dz / cosmology.hubble(self._z) * _focusing(cosmology, self._z)
        self._legendre = legvander(x, MAX_DEGREE + 1)
        # How much of a window with one Legendre moment lies behind each point.
        self._behind = -legval(x, legint(np.diag(_ORDERS + 0.5), lbnd=1))

    def through(self, source: Source) -> Array:
        """For objects that lie behind the segment."""
        return self._weighted(source).sum(axis=1)

    def within(self, source: Source, segment: IntArray, moments: Array) -> Array:
        """For objects inside the segment, whose distribution has the given `moments`."""
        behind = np.einsum("cn,ncp->cp", moments, self._behind[:, segment])
        return np.einsum("cp,cpn->cn", behind, self._weighted(source)[segment])

    def _weighted(self, source: Source) -> Array:
        assert source.path
        weight = source.path(self._cosmology, self._z) * self._dchi
        weight = weight * source.transfer.trend(self._cosmology, self._z)
        return weight.reshape(-1, _PATH_POINTS, 1) * self._legendre


def _focusing(cosmology: Cosmology, z: Array) -> Array | float:
    """chi / f_K, which multiplies j_l on a curved sky."""
    return (
        cosmology.distance(z) / transverse_distance(cosmology, z)
        if curvature_of(cosmology)
        else 1.0
    )


def _path_key(source: Source) -> tuple:
    return source.transfer, source.path, source.angular


def _table(*columns: Any) -> IntArray:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int64)


def _integrands(
    groups: list[Group], samples: list[Sample], segments: int, point_of: IntArray
) -> list[_Integrand]:
    found = defaultdict(list)
    column = point = 0
    for group, sample in zip(groups, samples, strict=True):
        for source, weights in sample.weights.items():
            values = group.columns @ weights * sample.dz
            rows, points = np.nonzero(values)
            cells = (column + rows) * segments + sample.segment[points]
            found[source].append((values[rows, points], cells, point + points))
        column += len(group.columns)
        point += len(sample.z)
    result = []
    for source, items in found.items():
        values, cells, points = (np.concatenate(item) for item in zip(*items, strict=True))
        cells, cell = np.unique(cells, return_inverse=True)
        matrix = sparse.csr_array(
            (values, (cell, point_of[points])), (len(cells), point_of.max() + 1)
        )
        result.append(_Integrand(source, matrix, *np.divmod(cells, segments)))
    return result
