"""The multipoles at which spectra are computed, and interpolation between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, IntArray
from ..errors import InputError

_STENCIL = 8
_SOUND_HORIZON = 147.0  # Mpc


@dataclass(frozen=True, eq=False)
class Multipoles:
    """Increasing `nodes`. Unless `isolated`, they are close enough to interpolate between."""

    nodes: IntArray
    isolated: bool = False

    def weights(self, ell: ArrayLike) -> Array:
        """(n_ell, n_nodes): a local Lagrange polynomial in ln(l + 1/2)."""
        ell = np.atleast_1d(np.asarray(ell))
        known = (ell >= self.nodes[0]) & (ell <= self.nodes[-1])
        if not np.all(np.isin(ell, self.nodes) if self.isolated else known):
            have = self.nodes.tolist() if self.isolated else f"{self.nodes[0]} to {self.nodes[-1]}"
            raise InputError(f"ell: the spectra were computed for l = {have} only.")
        if self.isolated:
            return (ell[:, None] == self.nodes).astype(float)
        size = min(_STENCIL, len(self.nodes))
        return self._lagrange(ell, self._stencil_end(ell)[:, None] + np.arange(-size, 0))

    def thinned_weights(self, ell: IntArray) -> Array:
        """The same from every second node, for sums over l that need only be right to 0.1%.

        They use no node beyond those of `weights`, at which a field may not have been computed.
        """
        if self.isolated or len(self.nodes) < 2 * _STENCIL:
            return self.weights(ell)
        kept = np.union1d(np.arange(0, len(self.nodes), 2), [len(self.nodes) - 1])
        ends = np.maximum(np.searchsorted(self.nodes[kept], ell) + 3, 6)
        ends = np.minimum(ends, np.searchsorted(kept, self._stencil_end(ell)))
        result = np.zeros((len(ell), len(self.nodes)))
        for size in np.unique(sizes := np.minimum(ends, 6)):
            own = sizes == size
            result[own] = self._lagrange(ell[own], kept[ends[own, None] + np.arange(-size, 0)])
        return result

    def _lagrange(self, ell: Array, stencil: IntArray) -> Array:
        x = np.log(self.nodes + 0.5)[stencil]
        offsets = np.log(ell + 0.5)[:, None] - x
        result = np.zeros((len(ell), len(self.nodes)))
        for i in range(stencil.shape[1]):
            others = np.arange(stencil.shape[1]) != i
            basis = np.prod(offsets[:, others] / (x[:, [i]] - x[:, others]), axis=1)
            result[np.arange(len(ell)), stencil[:, i]] = basis
        return result

    def needed(self, last: IntArray) -> IntArray:
        """How many of the nodes it takes to reach each of the multipoles `last`."""
        if self.isolated:
            return np.searchsorted(self.nodes, last, side="right")
        return np.where(last < self.nodes[0], 0, self._stencil_end(last))

    def _stencil_end(self, ell: IntArray) -> IntArray:
        end = np.searchsorted(self.nodes, ell) + _STENCIL // 2
        return np.minimum(np.maximum(end, _STENCIL), len(self.nodes))


def choose_multipoles(
    first: int, last: IntArray, distance: Array, beam: Array, accuracy: float, depth: Array
) -> Multipoles:
    """Nodes that resolve the baryon wiggles and the beam of every field, up to its `last` l.

    A field that is spread over a `depth` in ln chi has weaker wiggles.
    """
    top = int(last.max())
    ell = np.arange(first, top + 1)
    step = np.full(len(ell), np.inf)
    for chi, cut, width, spread in np.unique(
        np.column_stack([distance, last, beam, depth]), axis=0
    ):
        # A wiggle with a phase theta between nodes is interpolated to 0.27 sin^8(theta / 2).
        fading = (ell / chi / 0.14) ** 1.4 + (ell / chi * _SOUND_HORIZON * spread) ** 2 / 2
        amplitude = 0.07 * np.exp(-np.minimum(fading, 50))
        sine = (2.5e-4 / (0.27 * amplitude)) ** (1 / 8)
        phase = 2 * (np.arcsin(np.minimum(sine, 0.9)) + np.maximum(sine - 0.9, 0))
        own = np.minimum(phase * chi / _SOUND_HORIZON, 0.2 / width if width else np.inf)
        step = np.minimum(step, own + 0.1 * np.maximum(ell - 1.15 * cut, 0))
    # Where nothing else limits them, steps are a quarter of l.
    step = 1 / (accuracy**1.2 * np.hypot(1 / step, 4 / (ell + 0.5)))
    # Stencils are one-sided at the ends, and need closer nodes there.
    step = np.minimum(step, 0.3 * step + 0.3 * np.minimum(top - ell, ell - first + 2))
    position = np.concatenate([[0], np.cumsum(1 / np.maximum(step[1:], 1))])
    count = max(int(np.ceil(position[-1])) + 1, _STENCIL)
    nodes = np.interp(np.linspace(0, position[-1], count), position, ell)
    return Multipoles(np.unique(np.rint(nodes).astype(int)))
