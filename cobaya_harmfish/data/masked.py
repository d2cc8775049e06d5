"""Bands that a footprint couples, turned into independent ones.

The covariance of the bands b and c of any spectra is taken to be

    Cov(G_b^ij, G_c^kl) = sum_d R_bd R_cd (Gamma_d^ik Gamma_d^jl + Gamma_d^il Gamma_d^jk) / nu_d

which is exact for white spectra if R diag(1 / nu) R^T is the footprint's covariance of the bands.
The bands R^-1 G are then independent, and each has the covariance of arXiv:2204.05057 with nu_d
modes. So the engine fits them as it fits any others, and no larger matrix is formed.
"""

import logging
from dataclasses import replace

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError
from ..statistics.forms import regular_factor
from .measurement import Measurement
from .model import FieldLayout, NodeModel

log = logging.getLogger("harmfish")

_MOST_BEYOND = 0.02  # of a band's signal, from multipoles that are not modelled


def modelled_top(ell: float) -> int:
    """The last multipole to model, for bands that reach `ell`."""
    return int(1.25 * ell) + 20


def folded(windows: Array, white: Array, top: int) -> Array:
    """Windows that end at `top`, with one more column that weighs only the noise.

    Beyond `top` the signal is taken to fall as 1 / l, and beyond their own end the windows as l^-2.
    """
    size = windows.shape[1]
    result = np.pad(windows[:, : top + 1], [(0, 0), (0, 1 + max(top + 1 - size, 0))])
    result[:, top] += windows[:, top + 1 :] @ (top / np.arange(top + 1, size))
    result[:, top] += (white - windows.sum(axis=1)) * min(top / size, 1) / 2
    result[:, -1] = white - result.sum(axis=1)
    return result


def decorrelation(covariance: Array) -> Array:
    """R^-1, from the symmetric root, which mixes only near bands. Its rows add up to 1."""
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    if not values[0] > 0:
        raise InputError("survey.bands: the footprint cannot tell these bands apart. Widen them.")
    rows = (vectors / np.sqrt(values)) @ vectors.T / scale
    return rows / rows.sum(axis=1, keepdims=True)


class MaskedBands:
    """A `measurement` with a record of its sky, for a model like the `fiducial` one.

    With `independent`, the bands that pass the cuts are decorrelated.

    Attributes
    ----------
    measurement, layout
        Those to fit, with the models that `observed` gives.
    mixing
        R^-1, if the bands were decorrelated.
    """

    def __init__(
        self, measurement: Measurement, layout: FieldLayout, fiducial: NodeModel, independent: bool
    ) -> None:
        m, sky, top = measurement, measurement.sky, len(fiducial.interpolation) - 1
        assert sky and m.windows is not None and m.window_index is not None
        self._own = np.zeros(len(layout.names)) if layout.beam is None else layout.beam
        self._beam = np.hypot(self._own, [sky.pixels.get(name, 0) for name in layout.names])
        self._counted = np.isin(layout.kinds or [], ("galaxies", "shear"))
        self.layout, self._combine = layout, layout.combine
        if self._beam.any():
            self.layout = replace(layout, combine=self._combined)
        columns, index = np.unique(m.window_index, axis=1, return_inverse=True)
        # Only spectra from elsewhere differ in their windows, and these have no tail beyond them.
        totals = [sky.white] if columns.shape[1] == 1 else m.windows.sum(axis=1)[columns.T]
        windows = np.array(
            [
                folded(m.windows[own], white, top)
                for own, white in zip(columns.T, totals, strict=True)
            ]
        )
        used = (m.ell >= np.min(layout.ell_min)) & (m.ell <= np.max(layout.ell_max))
        used &= m.usable.any(axis=1)
        beyond = np.abs(windows[0, used, top] - windows[0, used, top - 1]) / sky.white[used]
        if beyond.max(initial=0) > _MOST_BEYOND:
            log.warning(
                "%s: the footprint's finest features bring %.0f%% of a band's signal from beyond "
                "l = %d, where it is only extrapolated. It acts as a shot noise, so free 'noise'.",
                *(m.source, 100 * beyond.max(), top),
            )
        if independent and used.any():
            m, windows = self._decorrelated(m, windows, used)
        index = np.arange(len(m.ell))[:, None] + len(m.ell) * index.ravel()
        windows = windows.reshape(-1, windows.shape[-1])
        self.measurement = replace(m, windows=windows, window_index=index, window_tail=1)

    def seen(self, ell: Array | float) -> Array:
        """(..., N) what the beam and the pixels leave of each field."""
        return np.sqrt(_fading(ell, self._beam))

    def observed(self, model: NodeModel) -> NodeModel:
        """A model, or its derivative, for maps that still hold their beam."""
        if not self._beam.any():
            return model
        seen = self.seen(np.abs(model.interpolation - 1).argmin(axis=0))
        noise = model.noise * _fading(np.arange(len(model.noise)), self._own)
        return replace(model, signal=model.signal * seen[:, :, None] * seen[:, None], noise=noise)

    @property
    def uniform(self) -> bool:
        """Whether signal and shot noise have the same numbers of modes."""
        return not self._counted.any() or np.allclose(self._variances, self._variances[0], 3e-3, 0)

    def modes(self, band: int, share: float = 1.0) -> float:
        """nu_d, if the shot noise leaves this `share` of the variance to the rest."""
        weights = share**2, 2 * share * (1 - share), (1 - share) ** 2
        return float(1 / (weights @ self._variances[:, band]))

    def signal_share(
        self, gamma: Array, noise: Array, fields: IntArray, rows: Array | None
    ) -> float:
        """That of a band's modes, weighted by what each tells of the signal.

        `gamma` and `noise` are for some `fields`, of which the data are the combinations `rows`.
        """
        shot = np.diag(noise * self._counted[fields])
        if rows is not None:
            gamma, shot = rows @ gamma @ rows.T, rows @ shot @ rows.T
        if regular_factor(gamma) is None:
            return 1.0
        shares = np.eye(len(gamma)) - np.linalg.solve(gamma, shot)
        squared = shares @ shares
        return float(np.clip(np.sum(squared * shares.T) / max(np.trace(squared), 1e-300), 0, 1))

    def _combined(self, ell: float, fields: IntArray) -> Array | None:
        if (rows := self._combine(ell, fields)) is None:
            return None
        rows = rows / self.seen(ell)[fields]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def _decorrelated(
        self, m: Measurement, windows: Array, used: Array
    ) -> tuple[Measurement, Array]:
        assert m.sky
        known = (m.mask & np.isfinite(m.values))[used]
        for pair in np.flatnonzero(m.usable[used].any(axis=0) & ~known.all(axis=0))[:1]:
            raise InputError(
                f"{m.source}: a 'mask' couples the bands, so {m.label(pair)} needs them all, and "
                "lacks some. Give the data's own covariance, or 'f_sky'."
            )
        covariance = m.sky.covariance[:, used][:, :, used]
        rows = self.mixing = decorrelation(np.tensordot([0.25, 0.5, 0.25], covariance, axes=1))
        self._variances = np.vecdot(rows @ covariance, rows) / (rows @ m.sky.white[used]) ** 2
        values, cut = (
            rows @ np.where(known, m.values[used], 0),
            None if m.cut is None else m.cut[used],
        )
        m = replace(m, ell=m.ell[used], values=values, mask=m.mask[used], cut=cut)
        return m, rows @ windows[:, used]


def _fading(ell: Array | float, beam: Array) -> Array:
    ell = np.asarray(ell, dtype=float)[..., None]
    return np.exp(-np.minimum(ell * (ell + 1) * beam**2, 60))
