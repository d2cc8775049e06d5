"""The transforms of every column over one run of wavenumbers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, BoolArray, IntArray
from .curved import CurvedTransfers
from .kernel import Integrand, radial_integrals
from .lanes import WIDTH
from .radial import RadialWindows


class SegmentLayout(NamedTuple):
    """The windows on segments between `edges`, with the `ranges` in k of each at each node."""

    windows: RadialWindows
    edges: Array
    ranges: IntArray


class Nodes(NamedTuple):
    """For each multipole: the columns in use, the Bessel table and the weight of Limber's limit.

    `shear` marks the columns that take the factor of a spin-2 field, and `spans` are the indices
    of k at which any segment contributes.
    """

    ell: IntArray
    sizes: list[int]
    tables: list[Array]
    limber: Array
    shear: BoolArray
    spans: list[range]


@dataclass(frozen=True, eq=False)
class Chunk:
    """A run of wavenumbers from index `start`, with the cosmology evaluated on it."""

    nodes: Nodes
    layout: SegmentLayout
    start: int
    k: Array
    weight: Array
    chi: Array
    transfers: Array | CurvedTransfers
    coefficients: Array
    link_weights: Array

    def span(self, node: int) -> range:
        """The indices in this chunk at which any segment contributes to a node."""
        whole = self.nodes.spans[node]
        return range(max(whole.start - self.start, 0), min(whole.stop - self.start, len(self.k)))

    def integrand(self, node: int) -> Integrand:
        """What the kernel takes."""
        own, transfers = self.nodes, self.transfers
        ell, ranges = int(own.ell[node]), self.layout.ranges[node] - self.start
        ranges = np.ascontiguousarray(ranges)
        if isinstance(transfers, CurvedTransfers):
            transfers = transfers(ell, self.k, ranges)
        size = own.sizes[node]
        factor = np.zeros(size + WIDTH)
        factor[:size] = np.where(
            own.shear[:size], max(1 - 2 / max(ell * (ell + 1), 1), 0) ** 0.5, 1
        )
        return Integrand(
            *(self.layout.windows.layout, ell, own.tables[node], self.k, self.weight, self.chi),
            *(ranges, transfers, self.coefficients, self.link_weights),
            *(float(own.limber[node]), size, factor),
        )

    def transform(self, node: int, out: Array, first: int = 0) -> None:
        """Put the weighted transforms into zeros (columns, k), which start at the index `first`."""
        if span := self.span(node):
            radial_integrals(self.integrand(node), (span.start, span.stop), out, self.start - first)


def covered(ranges: IntArray, size: int) -> range:
    """The indices below `size` that any of the segments' `ranges` in k covers."""
    first, end = np.maximum(ranges[:, 0], 0), np.minimum(ranges[:, 1:].max(axis=1), size)
    used = first < end
    return range(first[used].min(), end[used].max()) if used.any() else range(0)
