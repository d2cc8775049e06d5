"""Finite differences of spectra, kept in their compact form."""

import copy
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..arrays import Array, matrices_of_zeros
from ..compiled import compiled
from ..spectra.banded import Banded, Rows, add_sandwich, banded_zeros, many_zeros, sandwich_band
from ..spectra.result import Spectra, assemble

FIELDS = "fields"


@dataclass(frozen=True, eq=False)
class View:
    """Matrices that are linear in one `part` of the spectra: all that a fit needs of it.

    `sizes` has that of each, by its node.
    """

    part: int
    key: Hashable
    signals: Callable[[Spectra], Iterable[Array]]
    fiducial: Spectra
    sizes: Mapping[int, int]

    @cached_property
    def start(self) -> list[Array]:
        return list(self.signals(self.fiducial))


def field_views(fiducial: Spectra) -> list[View]:
    """The spectra of each part's members, at every node."""
    nodes = range(len(fiducial.multipoles.nodes))

    def signals(part: int, spectra: Spectra) -> Iterable[Array]:
        return map(spectra.parts[part].signal, nodes)

    return [
        View(i, FIELDS, partial(signals, i), fiducial, dict.fromkeys(nodes, len(part.members)))
        for i, part in enumerate(fiducial.parts)
    ]


def derivative_size(fiducial: Spectra, views: Sequence[View]) -> int:
    """The bytes of a derivative by a parameter that needs a new projection."""
    viewed = (view for view in views if fiducial.parts[view.part].factors)
    compact = (part.projection.blocks for part in fiducial.parts if not part.factors)
    cells = sum(size**2 for view in viewed for size in view.sizes.values())
    return 4 * (cells + sum(len(block.values) for blocks in compact for block in blocks))


class SignalDerivative:
    """The derivative of one part's C = M B M^T, factor by factor; None where it is zero.

    That of M is `mixing`, and that of B is `blocks` plus `scale` times B. Corrected spectra have no
    B, so whatever changes more than M or the scale is kept in `viewed`, by the key of each `View`.
    """

    def __init__(self) -> None:
        self.mixing: sparse.csr_array | None = None
        self.blocks: dict[int, Banded] | None = None
        self.scale = 0.0
        self.viewed: dict[Hashable, dict[int, Array]] = {}

    def add(self, coefficient: float, spectra: Spectra, fiducial: Spectra) -> None:
        """Add coefficient * (spectra - fiducial), for one part of each."""
        if (change := spectra.mixing.data - fiducial.mixing.data).any():
            if self.mixing is None:
                self.mixing = fiducial.mixing * 0.0
            self.mixing.data += coefficient * change
        base, moved = fiducial.projection, spectra.projection
        ratio = moved.scale / base.scale
        if moved.blocks is base.blocks:
            self.scale += coefficient * (ratio - 1)
            return
        # Differences need no more than single precision, and are most of a forecast's memory.
        if self.blocks is None:
            sizes, bands = zip(*((own.size, own.first) for own in base.blocks), strict=True)
            self.blocks = dict(enumerate(many_zeros(sizes, bands, np.float32)))
        for node, (block, start) in enumerate(zip(moved.blocks, base.blocks, strict=True)):
            total = self.blocks[node] = self.blocks[node].widened(block.first)
            ends = (own.widened(total.first).values for own in (block, start))
            _add_difference(total.values, coefficient, ratio, *ends)

    def add_viewed(self, coefficient: float, spectra: Spectra, view: View) -> None:
        if view.key not in self.viewed:
            empty = matrices_of_zeros([(n, n) for n in view.sizes.values()], np.float32)
            self.viewed[view.key] = dict(zip(view.sizes, empty, strict=True))
        totals = self.viewed[view.key].values()
        for total, signal, start in zip(totals, view.signals(spectra), view.start, strict=True):
            total += coefficient * (signal - start)

    def at_nodes(self, nodes: Container[int]) -> "SignalDerivative":
        """A copy that holds its matrices at these nodes only."""
        result = copy.copy(self)
        if self.blocks is not None:
            kept = {node: own for node, own in self.blocks.items() if node in nodes}
            result.blocks = {node: own.holding(own.values.copy()) for node, own in kept.items()}
        result.viewed = {
            key: {node: own.copy() for node, own in matrices.items() if node in nodes}
            for key, matrices in self.viewed.items()
        }
        return result

    def between(
        self, node: int, fiducial: Spectra, rows: Rows, moved: Rows | None, size: int
    ) -> Banded:
        """The derivative of R B R^T at a node, for the first `size` of the `rows` R.

        They are combinations of the rows of M, and `moved` are the same of its derivative.
        """
        block = fiducial.projection.blocks[node]
        terms = [(rows, block, rows, self.scale)] if self.scale else []
        terms += [(moved, block, rows, 1.0), (rows, block, moved, 1.0)] if moved else []
        if self.blocks is not None:
            own = self.blocks[node]
            terms.append((rows, own.holding(own.values.astype(float)), rows, 1.0))
        widest = block if self.blocks is None else self.blocks[node].holding(block.values)
        result = banded_zeros(size, sandwich_band(rows, widest, moved or rows, size))
        for term in terms:
            add_sandwich(result, *term)
        return result

    def signal(self, node: int, fiducial: Spectra) -> Array:
        """The derivative of `Spectra.signal`."""
        fields = fiducial.members
        if not fiducial.factors:
            rows = Rows.of(fiducial.mixing[fields])
            moved = None if self.mixing is None else Rows.of(self.mixing[fields])
            change = self.between(node, fiducial, rows, moved, len(fields))
            return fiducial.projection.scale * change.dense()
        total = np.zeros((len(fields),) * 2)
        if FIELDS in self.viewed:
            total += self.viewed[FIELDS][node]
        if self.scale or self.mixing is not None:
            root = fiducial.root(node, fields).astype(float)
            half = fiducial.root(node, fields, self.whole_mixing(fiducial)) @ root.T
            total += half + half.T
        return total

    def whole_mixing(self, fiducial: Spectra) -> sparse.csr_array:
        """The derivative of M, with that of the scale put into it."""
        result = fiducial.mixing * (self.scale / 2)
        result.data += 0 if self.mixing is None else self.mixing.data
        return result

    @property
    def dense(self) -> bool:
        """Whether it holds more than the derivatives of M and of the scale."""
        return self.blocks is not None or bool(self.viewed)


class SpectraDerivative:
    """The derivative of Gamma: that of each of its `parts`, and that of the logarithm of the noise.

    It starts at zero, and `add` takes the points of a stencil one by one.
    """

    def __init__(self) -> None:
        self.parts: list[SignalDerivative] = []
        self.noise: Array | None = None

    def add(
        self, coefficient: float, spectra: Spectra, fiducial: Spectra, views: Sequence[View] = ()
    ) -> None:
        """Add coefficient * (spectra - fiducial). The `views` are by default `field_views`."""
        if (change := spectra.noise_model.level / fiducial.noise_model.level - 1).any():
            self.noise = coefficient * change + (0 if self.noise is None else self.noise)
        self.parts = self.parts or [SignalDerivative() for _ in fiducial.parts]
        for i, (moved, base) in enumerate(zip(spectra.parts, fiducial.parts, strict=True)):
            if moved.factors is base.factors:
                self.parts[i].add(coefficient, moved, base)
                continue
            for view in (view for view in views or field_views(fiducial) if view.part == i):
                self.parts[i].add_viewed(coefficient, spectra, view)

    def signal(self, node: int, fiducial: Spectra) -> Array:
        """The derivative of C_l at a node, for all fields."""
        parts = zip(self.parts, fiducial.parts, strict=True)
        return assemble(fiducial, [own.signal(node, base) for own, base in parts])

    def at_nodes(self, nodes: Container[int]) -> "SpectraDerivative":
        """A copy that holds its matrices at these nodes only."""
        result = copy.copy(self)
        result.parts = [part.at_nodes(nodes) for part in self.parts]
        return result

    def __bool__(self) -> bool:
        return any(part.dense for part in self.parts) or bool(self._numbers().any())

    def same_as(self, other: "SpectraDerivative") -> bool:
        """Whether both are the same to rounding, as for a parameter that enters linearly."""
        if any(part.dense for part in (*self.parts, *other.parts)):
            return False
        ours, theirs = self._numbers(), other._numbers()
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-7, atol=0)

    def _numbers(self) -> Array:
        numbers = [[own.scale, own.mixing is not None] for own in self.parts]
        mixing = [own.mixing.data for own in self.parts if own.mixing is not None]
        return np.concatenate([*numbers, *mixing, () if self.noise is None else self.noise])


@compiled
def _add_difference(total: Array, weight: float, ratio: float, moved: Array, start: Array) -> None:
    for i in range(len(total)):
        total[i] += weight * (ratio * moved[i] - start[i])
