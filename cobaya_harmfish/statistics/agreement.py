"""Do simulated spectra scatter as the Gaussian covariance says?"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..errors import InputError
from ..machine import require_memory
from .covariance import SpectraCovariance, pack

__all__ = ["Agreement", "sample_agreement"]


class Agreement(NamedTuple):
    """Chi-squared per degree of freedom. Each is 1 on average if the theory is right.

    With n spectra, `mean` and `variance` have n degrees of freedom and `covariance` has
    n (n + 1) / 2. Products of spectra are not Gaussian, so the last two scatter more than a
    chi-squared variable would.
    """

    mean: float
    variance: float
    covariance: float


def sample_agreement(
    samples: ArrayLike, theory: SpectraCovariance, covariance: ArrayLike | None = None
) -> Agreement:
    """Compare (n_sample, N, N) measured spectra, noise included, with their theory.

    The residuals are whitened with the theory's covariance, or with the dense `covariance` in
    its place. Their mean is then compared with zero, and their second moments with the identity
    in units of the sample's own errors.
    """
    samples = np.asarray(samples, dtype=float)
    if samples.shape[1:] != theory.gamma.shape or not np.isfinite(samples).all():
        raise InputError(
            f"samples: expected finite numbers of shape (n, {theory.n_fields}, "
            f"{theory.n_fields}), got shape {samples.shape}."
        )
    count = len(samples)
    if count < 2:
        raise InputError("samples: at least two are needed.")
    require_memory(48.0 * theory.n_spectra**2, "The sample covariance", "Compare fewer fields.")
    dense = theory.covariance_matrix() if covariance is None else np.asarray(covariance, float)
    if dense.shape != (theory.n_spectra,) * 2:
        raise InputError(f"covariance: expected {theory.n_spectra} rows and columns.")
    residuals = pack(samples - theory.gamma)
    white = solve_triangular(np.linalg.cholesky(dense), residuals.T, lower=True).T
    moments = white.T @ white / count
    misfit = (moments - np.eye(theory.n_spectra)) ** 2
    error = ((white**2).T @ white**2 / count - moments**2) / (count - 1)
    return Agreement(
        mean=float(count * np.mean(white.mean(axis=0) ** 2)),
        variance=float(np.trace(misfit) / np.trace(error)),
        covariance=float(np.triu(misfit).sum() / np.triu(error).sum()),
    )
