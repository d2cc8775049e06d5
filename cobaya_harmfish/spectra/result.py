"""Spectra as computed: a few multipoles of a few radial modes, from which all others follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, IntArray
from ..compiled import compiled
from ..errors import InputError
from ..machine import require_memory
from ..survey.survey import Survey
from .damping import Damping, Factors
from .multipoles import Multipoles
from .noise import Noise


@dataclass(frozen=True, eq=False)
class Projection:
    """The spectra of the leading columns at each node, to be multiplied by `scale`.

    With `damping`, the blocks are the columns' weighted transforms (columns, k) instead. With
    distance bins, this is the first bin's, and `others` are those of the rest.
    """

    blocks: list[Array]
    scale: float = 1.0
    damping: Damping | None = None
    others: tuple["Projection", ...] = ()

    @classmethod
    def joined(cls, parts: Sequence["Projection"]) -> "Projection":
        return replace(parts[0], others=tuple(parts[1:]))

    @property
    def parts(self) -> tuple["Projection", ...]:
        return self, *self.others


@dataclass(frozen=True, eq=False)
class Spectra:
    """The angular spectra of the density contrast, for every pair of a survey's fields.

    At a node, C_l = scale * mixing @ block @ mixing.T, with the `projection`'s scale and block, or
    with `factors` the square of `root`. The `others`, for further distance bins, add to that. If
    `last` is set, field i was computed only up to multipole ``last[i]``, and is NaN beyond.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``:

    >>> from cobaya_harmfish.spectra import angular_spectra
    >>> spectra = angular_spectra(survey, cosmology, ell=[20])
    >>> np.allclose(spectra.gamma(20), spectra.cl(20) + np.diag(spectra.noise(20)), atol=0)
    True
    """

    survey: Survey
    multipoles: Multipoles
    mixing: sparse.csr_array
    projection: Projection
    noise_model: Noise
    last: IntArray | None = None
    factors: Factors | None = None
    others: tuple["Spectra", ...] = ()

    @property
    def parts(self) -> tuple["Spectra", ...]:
        """One for each distance bin. Use only their `members`, `signal` and `root`."""
        return self, *self.others

    @property
    def members(self) -> IntArray:
        """The fields of this part."""
        return np.flatnonzero(np.diff(self.mixing.indptr))

    @property
    def fields(self) -> list[str]:
        """The names of the fields, by tracer and then by redshift."""
        return [field.name for field in self.survey.fields]

    @property
    def ell(self) -> IntArray:
        """Every multipole that is available."""
        nodes = self.multipoles.nodes
        return nodes if self.multipoles.isolated else np.arange(nodes[0], nodes[-1] + 1)

    def cl(self, ell: ArrayLike | None = None) -> Array:
        """C_l without noise: (n_ell, N, N), or (N, N) for one multipole. By default, every l."""
        wanted = np.asarray(self.ell if ell is None else ell)
        size = self.mixing.shape[0]
        weights = self.multipoles.weights(wanted)
        used = np.flatnonzero(weights.any(axis=0)).tolist()
        require_memory(
            8.0 * (wanted.size + len(used)) * size**2,
            f"ell: an array of {wanted.size} multipoles of {size} fields",
            "Ask for fewer multipoles at a time.",
        )
        result = np.tensordot(weights[:, used], [self.at_node(node) for node in used], axes=1)
        if not np.isfinite(result).all():
            raise InputError("The spectra are not finite. Check the cosmology and the parameters.")
        if self.last is not None:
            beyond = wanted.reshape(-1, 1) > self.last
            result[beyond[:, :, None] | beyond[:, None, :]] = np.nan
        return result.reshape(*wanted.shape, size, size)

    def noise(self, ell: ArrayLike | None = None) -> Array:
        """The noise of each field: (n_ell, N), or (N,) for one multipole. By default, every l."""
        return self.noise_model(self.ell if ell is None else ell)

    def gamma(self, ell: ArrayLike | None = None) -> Array:
        """Gamma_l = C_l + diag(noise), shaped as `cl`."""
        result = self.cl(ell)
        np.einsum("...ii->...i", result)[...] += self.noise(ell)
        return result

    def at_node(self, node: int) -> Array:
        """C_l at one of ``multipoles.nodes``, by its position."""
        return assemble(self, [part.signal(node) for part in self.parts])

    def signal(self, node: int) -> Array:
        """C_l of the `members` at a node."""
        if self.factors:
            root = self.root(node, self.members).astype(float)
            return root @ root.T
        rows = self.mixing if len(own := self.members) == self.mixing.shape[0] else self.mixing[own]
        return symmetric(self.projection.scale * sandwich(rows, self.projection.blocks[node]))

    def root(self, node: int, fields: IntArray, mixing: sparse.csr_array | None = None) -> Array:
        """The corrected transforms (fields, k), with our own `mixing` matrix unless it is given."""
        assert self.factors
        mixing = self.mixing if mixing is None else mixing
        block, amplitude = self.projection.blocks[node], self.projection.scale**0.5
        return self.factors.apply(mixing, amplitude, fields, node, block)


def assemble(spectra: Spectra, signals: Sequence[Array]) -> Array:
    """The matrix of all fields, from a matrix for the members of each part of the `spectra`."""
    if len(signals[0]) == (size := spectra.mixing.shape[0]):
        return signals[0]
    result = np.zeros((size, size))
    for part, signal in zip(spectra.parts, signals, strict=True):
        result[np.ix_(part.members, part.members)] = signal
    return result


def symmetric(lower: Array) -> Array:
    """The whole matrix, from its lower triangle."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


def sandwich(rows: sparse.csr_array, block: Array, size: int | None = None) -> Array:
    """The lower triangle of ``rows @ block @ rows.T``, for the first `size` rows.

    The rest is zero. Columns beyond the block count as zero too.
    """
    size = rows.shape[0] if size is None else size
    out = np.zeros((size, size))
    _sandwich(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data, block, out)
    return out


@compiled
def _sandwich(starts: IntArray, columns: IntArray, values: Array, block: Array, out: Array) -> None:
    # Eight rows at a time, so that the sparse inner loop is one vector operation.
    width = 8
    size = len(block)
    left = np.zeros((width, size))
    turned = np.zeros((max(size, columns.max() + 1), width))
    reach = 0  # the columns that the rows so far use, which is all that a lower triangle needs
    for first in range(0, len(out), width):
        count = min(width, len(out) - first)
        for p in range(starts[first], starts[first + count]):
            reach = max(reach, min(int(columns[p]) + 1, size))
        left[:, :reach] = 0.0
        for r in range(count):
            row = left[r]
            for p in range(starts[first + r], starts[first + r + 1]):
                if columns[p] < size:
                    value, source = values[p], block[columns[p]]
                    for c in range(reach):
                        row[c] += value * source[c]
        for c in range(reach):
            for r in range(width):
                turned[c, r] = left[r, c]
        for j in range(first + count):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
            for p in range(starts[j], starts[j + 1]):
                v, c = values[p], columns[p]
                s0, s1 = s0 + v * turned[c, 0], s1 + v * turned[c, 1]
                s2, s3 = s2 + v * turned[c, 2], s3 + v * turned[c, 3]
                s4, s5 = s4 + v * turned[c, 4], s5 + v * turned[c, 5]
                s6, s7 = s6 + v * turned[c, 6], s7 + v * turned[c, 7]
            sums = (s0, s1, s2, s3, s4, s5, s6, s7)
            for r in range(max(0, j - first), count):
                out[first + r, j] = sums[r]
