"""Bandpower windows: which multipoles they reach, and how many modes they hold."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array, IntArray
from ..errors import InputError, check_integer
from .masked import modelled_top
from .measurement import MAX_ELL, Measurement

WEIGHTS: dict[str, Callable[[Array], Array]] = {
    "2l+1": lambda ell: 2 * ell + 1,
    "l": lambda ell: ell,
    "flat": np.ones_like,
    "1/l": lambda ell: 1 / np.maximum(ell, 1),
}


def check_edges(edges: Any, where: str) -> IntArray:
    """Return band edges as increasing whole numbers."""
    if not isinstance(edges, Sequence | np.ndarray) or isinstance(edges, str) or len(edges) < 2:
        raise InputError(f"{where}: expected a list of at least two multipoles, got {edges!r}.")
    whole = [check_integer(edge, where) for edge in edges]
    if whole != sorted(set(whole)) or whole[-1] > MAX_ELL:
        raise InputError(f"{where}: the edges must increase, up to {MAX_ELL:,}; got {whole}.")
    return np.array(whole)


def top_hats(starts: IntArray, stops: IntArray, weight: str | None = None) -> Array:
    """(B, L + 1) windows over ``start <= l < stop``, with one of the `WEIGHTS`, or 2 l + 1."""
    ell = np.arange(np.max(stops), dtype=float)
    weights = WEIGHTS[weight or "2l+1"](ell) * ((ell >= starts[:, None]) & (ell < stops[:, None]))
    return weights / weights.sum(axis=1, keepdims=True)


def band_windows(measurement: Measurement) -> tuple[csr_array, IntArray]:
    """The distinct windows (K, L + 1), and the row of each value, (B, 1) or (B, P).

    Without windows in the data, a row takes the spectrum at the centre of the band.
    """
    if measurement.windows is not None and measurement.window_index is not None:
        return csr_array(measurement.windows), measurement.window_index
    below, fraction = np.divmod(measurement.ell, 1)
    bands = np.arange(len(below))
    where = (np.r_[bands, bands], np.r_[below, below + 1].astype(int))
    windows = csr_array((np.r_[1 - fraction, fraction], where))
    windows.eliminate_zeros()
    return windows, bands[:, None]


def rows_in_use(index: IntArray, used: np.ndarray) -> IntArray:
    """The distinct windows of the `used` (B, P) values."""
    return np.unique(index[used.any(axis=1), 0] if index.shape[1] == 1 else index[used])


def window_row(windows: csr_array, row: int) -> tuple[IntArray, Array]:
    """The multipoles at which a window is not zero, and its weights there."""
    part = slice(windows.indptr[row], windows.indptr[row + 1])
    return windows.indices[part], windows.data[part]


def multipole_range(measurement: Measurement, ell_min: int, ell_max: int) -> tuple[int, int]:
    """The first and last multipole to model, for the bands with centres in the given range.

    A window's tail at high l is dropped once it has under ``measurement.window_tail`` of the
    absolute weight. The monopole and dipole carry no signal unless `ell_min` is below 2. On a
    known footprint the range starts at the dipole, and the tail is extrapolated.
    """
    inside = (measurement.ell >= ell_min) & (measurement.ell <= ell_max)
    if measurement.sky and (bands := np.flatnonzero(inside & measurement.usable.any(axis=1))).size:
        ell = np.append(0, measurement.ell)[bands[-1] : bands[-1] + 2]
        return 1, modelled_top(ell[1] + (ell[1] - ell[0]) / 2 - 0.5)
    windows, index = band_windows(measurement)
    low, high = MAX_ELL, 0
    for row in rows_in_use(index, measurement.usable & inside[:, None]):
        ell, weights = window_row(windows, row)
        beyond = np.cumsum(np.abs(weights[::-1]))[::-1]
        low = min(low, ell[0])
        high = max(high, ell[beyond >= measurement.window_tail * beyond[0]][-1])
    if low > high:
        raise no_bands(measurement, ell_min, ell_max)
    low = max(low, min(2, ell_min))
    return int(low), int(max(low, high))


def no_bands(measurement: Measurement, ell_min: int, ell_max: int) -> InputError:
    """The error for cuts that leave nothing."""
    return InputError(
        f"{measurement.source}: no band is left after the cuts. The centres run from l = "
        f"{measurement.ell[0]:g} to {measurement.ell[-1]:g}, and the survey from {ell_min} to "
        f"{ell_max}. Check ell_min, ell_max and k_max."
    )


def check_windows(measurement: Measurement) -> None:
    """Refuse windows that are not finite or do not belong to their bands."""
    if measurement.windows is None or measurement.window_index is None:
        return
    if not np.isfinite(measurement.windows).all():
        raise InputError(f"{measurement.source}: a bandpower window contains NaN or infinity.")
    weight = np.cumsum(np.abs(measurement.windows), axis=1)
    low, high = (np.argmax(weight >= part * weight[:, -1:], axis=1) for part in (0.01, 0.99))
    index, centres = measurement.window_index, measurement.ell[:, None]
    empty = measurement.windows.sum(axis=1) <= 0
    wrong = empty[index] | (centres < low[index] - 1) | (centres > high[index] + 1)
    for band, pair in np.argwhere(wrong & measurement.usable)[:1]:
        row = index[band, min(pair, index.shape[1] - 1)]
        cause = f"lies at l = {low[row]} to {high[row]}. Its first entry must be that of l = 0"
        raise InputError(
            f"{measurement.source}: the window of {measurement.label(pair)} for the band at "
            f"l = {measurement.ell[band]:g} {'has no weight' if empty[row] else cause}."
        )


def single_multipoles(ell: Array) -> bool:
    """Whether centres without windows are multipoles, rather than bands of unknown width."""
    return bool((ell % 1 == 0).all() and len(ell) > 1 and np.median(np.diff(ell)) == 1)


def band_modes(measurement: Measurement, f_sky: float) -> Array:
    """(B,) number of modes in each band, for the analytic covariance.

    It is the inverse row sum of ``W diag(1 / nu_l) W^T``, for windows W of unit sum. That is
    ``sum(nu_l)`` for a top hat weighted by 2 l + 1, and a mask's coupling hardly changes it.
    The diagonal alone would count again the modes that neighbouring bands share.
    """
    source, mask = measurement.source, measurement.mask
    if measurement.windows is None or measurement.window_index is None:
        if not single_multipoles(measurement.ell):
            raise InputError(
                f"{source} has bands without windows, so the analytic covariance cannot count "
                "their modes. Give data.band_edges, windows or a covariance."
            )
        return f_sky * (2 * measurement.ell + 1)
    totals = measurement.windows.sum(axis=1, keepdims=True)
    windows = measurement.windows / np.where(totals > 0, totals, np.inf)
    scaled = windows / (f_sky * (2 * np.arange(windows.shape[1]) + 1))
    index = measurement.window_index
    present = mask if index.shape[1] > 1 else np.asarray(mask.any(axis=1, keepdims=True))
    variance = np.zeros(len(index))
    for rows, bands in zip(index.T, present.T, strict=True):
        variance[bands] += scaled[rows[bands]] @ windows[rows[bands]].sum(axis=0)
    _check_independent(measurement, windows[np.where(present, index, 0).max(axis=1)])
    return present.sum(axis=1) / np.where(variance > 0, variance, np.nan)


def _check_independent(measurement: Measurement, windows: Array) -> None:
    """Refuse bands (B, L + 1) that the analytic covariance cannot treat one at a time."""
    advice = "The analytic covariance cannot describe that; give the data's own."
    bands = np.flatnonzero(measurement.usable.any(axis=1))
    windows, centres = windows[bands], measurement.ell[bands]
    for centre, window in zip(centres, windows, strict=True):
        peak = np.argmax(window)
        if window[peak] < 0.9 and np.count_nonzero(window[max(peak - 1, 0) : peak + 2]) == 1:
            raise InputError(
                f"{measurement.source}: the window at l = {centre:g} skips multipoles. {advice}"
            )
    if measurement.mask.all():
        return
    unit = windows / np.linalg.norm(windows, axis=1, keepdims=True)
    for one, other in np.argwhere(np.triu(unit @ unit.T, 1) > 0.2):
        if not (measurement.mask[bands[one]] & measurement.mask[bands[other]]).any():
            raise InputError(
                f"{measurement.source}: the spectra have different bands, which overlap (l = "
                f"{centres[one]:g} and {centres[other]:g}). {advice}"
            )
