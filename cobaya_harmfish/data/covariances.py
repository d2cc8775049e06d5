"""The covariance of measured spectra, where it is a matrix: analytic, or the data's own."""

import numpy as np
from scipy.special import polygamma

from ..arrays import Array, IntArray
from ..errors import InputError
from ..machine import require_memory
from ..statistics.covariance import SpectraCovariance
from ..statistics.forms import regular_factor
from .measurement import Measurement
from .model import FieldLayout
from .options import DataOptions
from .prediction import Band


def require_room(bands: list[Band]) -> None:
    """Refuse bands whose covariance matrices will not fit in memory."""
    if sizes := [len(band.kept) for band in bands]:
        require_memory(
            sum(8.0 * size**2 for size in sizes) + 24.0 * max(sizes) ** 2,
            f"The covariance of {max(sizes):,} spectra in {len(sizes):,} bands",
            "Use wider bands or fewer spectra. All the pairs, measured on one sky or on each "
            "region of the sky apart, need no such matrix.",
        )


def analytic_covariance(band: Band, gamma: Array, modes: float, layout: FieldLayout) -> Array:
    """For a band with `modes` on the whole sky, whose fields have the covariance `gamma`.

    A spectrum is measured on the sky that its two fields share, f_ab, so the Gaussian covariance
    of two spectra is that of the whole sky times f_abcd / (f_ab f_cd).
    """
    areas, cover = layout.sky[0], layout.sky[1][:, band.fields]
    if band.matrix is not None:
        gamma, cover = band.matrix @ gamma @ band.matrix.T, cover[:, abs(band.matrix).argmax(1)]
    shared = cover[:, band.kept].all(axis=2)
    shared = shared / (areas @ shared)
    whole_sky = SpectraCovariance(gamma, modes).covariance_matrix(band.kept)
    return whole_sky * ((shared.T * areas) @ shared)


def given_factor(
    m: Measurement, options: DataOptions, columns: IntArray, bands: list[Band]
) -> Array:
    """The Cholesky factor of the data's own covariance, for the values in use."""
    source = m.source if options.covariance == "file" else f"'{options.covariance}'"
    if m.covariance is None:
        raise InputError(f"data.covariance: {m.source} has no covariance.")
    position = (np.cumsum(m.mask.T) - 1).reshape(m.mask.T.shape)
    rows = np.concatenate([position[columns[band.columns], band.number] for band in bands])
    matrix = m.covariance[np.ix_(rows, rows)]
    if not np.isfinite(matrix).all():
        raise InputError(f"{source}: the covariance contains NaN or infinity.")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > 1e-3 * np.outer(scale, scale)).any():
        raise InputError(f"{source}: the covariance is not symmetric.")
    ends = np.cumsum([len(band.columns) for band in bands])[:-1]
    for _ in range(2):
        parts = zip(bands, np.split(matrix, ends, axis=1), strict=True)
        matrix = np.hstack([band.reduce(part) for band, part in parts]).T
    if (factor := regular_factor((matrix + matrix.T) / 2)) is None:
        raise InputError(
            f"{source}: the covariance of the {len(matrix)} values in use is not positive "
            "definite. Are these the right rows? Does it come from too few simulations?"
        )
    return factor


def chi2_moments(modes: float, size: int) -> tuple[float, float]:
    """The mean and variance of the exact form's chi2 in one band of `size` fields.

    With few `modes` the mean lies well above the number of spectra.
    """
    halves = (modes - np.arange(size)) / 2
    mean = modes * np.sum(np.log(modes / 2) - polygamma(0, halves))
    return float(mean), float(modes**2 * np.sum(polygamma(1, halves)) - 2 * size * modes)
