"""Spectra as computed: a few multipoles of a few radial modes, from which all others follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, IntArray
from ..errors import InputError
from ..machine import require_memory
from ..survey.survey import Survey
from .banded import Rows, sandwich
from .damping import Damping, Factors
from .multipoles import Multipoles
from .noise import Noise


@dataclass(frozen=True, eq=False)
class Projection:
    """The `Banded` spectra of the leading columns at each node, to be multiplied by `scale`.

    With `damping`, the blocks are the columns' weighted transforms (columns, k) instead. With
    distance bins, this is the first bin's, and `others` are those of the rest.
    """

    blocks: list[Any]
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
        return self.projection.scale * sandwich(Rows.of(rows), self.projection.blocks[node]).dense()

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
