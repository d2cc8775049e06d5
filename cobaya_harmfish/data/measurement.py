"""Measured spectra in memory, whatever file they came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, BoolArray, IntArray
from ..errors import InputError
from ..machine import require_memory
from .kinds import DENSITY
from .record import SkyRecord

FORMAT_VERSION = 3
MAX_ELL = 100_000
WINDOW_TAIL = 1e-4


@dataclass(frozen=True, eq=False)
class Measurement:
    """P spectra C_l in B bands, which may be single multipoles.

    Attributes
    ----------
    names
        The fields.
    pairs
        (P, 2) positions in `names`.
    ell
        (B,) increasing band centres.
    values, mask
        (B, P) the spectra, and which of them were measured.
    windows
        (K, L + 1) distinct windows: a value is a row times the spectrum at l = 0 to L.
    window_index
        The row of `windows` for each value: (B, 1) if the pairs share them, or else (B, P).
    covariance
        (M, M) for the M measured values, pair by pair: the order of ``values.T[mask.T]``.
    nz
        For a field, its redshifts and its dN/dz in any normalisation.
    includes_noise
        Whether the auto-spectra include the noise. None if that is not stated.
    noise
        For a field, its white noise in steradians.
    cut
        (B, P) true where the user's cuts remove a value.
    window_tail
        The fraction of a window's weight, at high l, whose signal may be left out.
    source
        The file, for messages.
    kinds
        For a field, which of `kinds.KINDS` it is, if that is stated. It may name unread fields.
    sky
        The footprint that couples the bands, if it is known.
    """

    names: tuple[str, ...]
    pairs: IntArray
    ell: Array
    values: Array
    mask: BoolArray
    windows: Array | None = None
    window_index: IntArray | None = None
    covariance: Array | None = None
    nz: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    includes_noise: bool | None = None
    noise: Mapping[str, float] = field(default_factory=dict)
    cut: BoolArray | None = None
    window_tail: float = WINDOW_TAIL
    source: str = "the measurement"
    kinds: Mapping[str, str] = field(default_factory=dict)
    sky: SkyRecord | None = None

    @property
    def version(self) -> int:
        """The earliest format that holds it: 2 has fields other than densities, and 3 a `sky`."""
        if self.sky:
            return 3
        return 1 if all(self.kinds.get(name, DENSITY) == DENSITY for name in self.names) else 2

    @property
    def usable(self) -> BoolArray:
        """(B, P) the values that were measured and pass the cuts."""
        return self.mask if self.cut is None else self.mask & ~self.cut

    def label(self, pair: int) -> str:
        """The name of a spectrum, such as ``lrg:elg``."""
        return ":".join(self.names[i] for i in self.pairs[pair])


def find_name(name: str, names: Sequence[str]) -> int:
    """The position of a name, in any letter case if that is unambiguous, or else -1."""
    if name in names:
        return list(names).index(name)
    alike = [i for i, other in enumerate(names) if other.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else -1


def check_version(version: Any, source: str) -> None:
    """Refuse one of our own files if it is in a later format."""
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this cobaya_harmfish reads up to "
            f"version {FORMAT_VERSION}. Upgrade the package."
        )


def check_centres(ell: Array, source: str) -> None:
    """Refuse band centres that cannot be multipoles."""
    if (bad := ~((ell >= 0) & (ell <= MAX_ELL))).any():
        shown = "NaN" if np.isnan(ell[bad][0]) else f"{ell[bad][0]:g}"
        raise InputError(f"{source}: multipoles must be from 0 to {MAX_ELL:,}, got {shown}.")


def from_points(
    source: str,
    names: Sequence[str],
    fields: IntArray,
    ell: Array,
    values: Array,
    *,
    windows: Sequence[Array] = (),
    window_index: IntArray | None = None,
    covariance: Array | None = None,
    **stated: Any,
) -> Measurement:
    """Arrange M data points, given in any order, by band and pair.

    `fields` is (M, 2), `ell`, `values` and `window_index` are (M,), and `covariance` is (M, M).
    Each of the `windows` starts at l = 0. `stated` holds other attributes of the result.
    """
    check_centres(ell, source)
    codes, pair = np.unique(
        fields.min(axis=1) * len(names) + fields.max(axis=1), return_inverse=True
    )
    centres, band = np.unique(ell, return_inverse=True)
    shape = (len(centres), len(codes))
    require_memory(26.0 * shape[0] * shape[1], source, "Give all the spectra the same bands.")
    grid, mask = np.zeros(shape), np.zeros(shape, dtype=bool)
    grid[band, pair], mask[band, pair] = values, True
    order = np.argsort(pair * len(centres) + band, kind="stable")
    if np.count_nonzero(mask) < len(values):
        twice = order[np.argmax((np.diff(pair[order]) == 0) & (np.diff(band[order]) == 0))]
        label = ":".join(names[i] for i in fields[twice])
        raise InputError(f"{source}: the spectrum {label} is given twice at l = {ell[twice]:g}.")
    if covariance is not None:
        stated["covariance"] = covariance[np.ix_(order, order)]
    if len(windows):
        stated["windows"], distinct = _distinct(windows)
        index = np.zeros(shape, dtype=int)
        index[band, pair] = distinct[window_index]
        shared = index.max(axis=1, keepdims=True)
        stated["window_index"] = shared if (index == shared)[mask].all() else index
    pairs = np.column_stack(np.divmod(codes, len(names)))
    return Measurement(tuple(names), pairs, centres, grid, mask, source=source, **stated)


def _distinct(rows: Sequence[Array]) -> tuple[Array, IntArray]:
    """The distinct rows, padded with zeros to one length, and where each row is among them."""
    seen: dict[bytes, int] = {}
    index = [seen.setdefault(np.asarray(row, dtype=float).tobytes(), len(seen)) for row in rows]
    matrix = np.zeros((len(seen), max(len(row) for row in rows)))
    for target, raw in zip(matrix, seen, strict=True):
        target[: len(raw) // 8] = np.frombuffer(raw)
    return matrix, np.array(index)
