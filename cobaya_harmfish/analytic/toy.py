"""Spectra whose Gamma and inverse have closed forms (arXiv:2204.05057, Appendix B.1).

A toy spectrum is n P(k) for one tracer of unit bias in real space. Each family is closed under
``1 + nP -> 1 / (1 + nP)``, so one integral gives both Gamma and its inverse.
"""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, check_integer, check_number
from ..machine import require_memory
from ._checks import finite, increasing, vector
from .kernels import kernel_g

__all__ = ["LorentzianSpectrum", "StepSpectrum", "toy_gamma", "toy_inverse"]

log = logging.getLogger("harmfish")


class StepSpectrum:
    """``n P(k) = values[s]`` between ``k_edges[s]`` and ``k_edges[s + 1]``, and zero elsewhere."""

    def __init__(self, k_edges: ArrayLike, values: ArrayLike) -> None:
        self.k_edges = increasing(k_edges, "k_edges")
        self.values = vector(values, len(self.k_edges) - 1, "values", above=-1)

    @classmethod
    def top_hat(cls, k_min: float, k_max: float, amplitude: float) -> Self:
        """A single band (Eq. 3.17)."""
        return cls([k_min, k_max], amplitude)

    def __call__(self, k: ArrayLike) -> Array:
        """n P(k)."""
        return np.pad(self.values, 1)[np.searchsorted(self.k_edges, finite(k, "k"), side="right")]

    def reciprocal(self) -> "StepSpectrum":
        """The spectrum ``1 / (1 + nP) - 1``."""
        return StepSpectrum(self.k_edges, -self.values / (1 + self.values))

    def project(self, ell: int, x: ArrayLike) -> Array:
        """(n, n) ``(2/pi) int dk k^2 nP(k) j_l(kx) j_l(ky)`` between the radii `x` (n,)."""
        x = finite(x, "x", at_least=0).ravel()
        drops = -np.diff(np.pad(self.values, 1))
        total = np.zeros((len(x), len(x)))
        for k, drop in zip(self.k_edges, drops, strict=True):
            total += 2 / np.pi * drop * k**3 * kernel_g(ell, k * x[:, None], k * x)
        return total


@dataclass(frozen=True)
class LorentzianSpectrum:
    """``n P(k) = amplitude / (1 + (k / k0)^slope)``. The closed form needs an even `slope`."""

    amplitude: float
    k0: float
    slope: int = 2

    def __post_init__(self) -> None:
        check_number(self.amplitude, "amplitude", above=-1)
        check_number(self.k0, "k0", above=0)
        if check_integer(self.slope, "slope", at_least=2) % 2:
            raise InputError("slope: must be even. UniformSurvey integrates any other spectrum.")

    def __call__(self, k: ArrayLike) -> Array:
        """n P(k)."""
        return self.amplitude / (1 + (finite(k, "k") / self.k0) ** self.slope)

    def reciprocal(self) -> "LorentzianSpectrum":
        """The spectrum ``1 / (1 + nP) - 1``."""
        total = 1 + self.amplitude
        k0 = self.k0 * total ** (1 / self.slope)
        return LorentzianSpectrum(-self.amplitude / total, k0, self.slope)

    def project(self, ell: int, x: ArrayLike) -> Array:
        """(n, n) ``(2/pi) int dk k^2 nP(k) j_l(kx) j_l(ky)`` between the radii `x` (n,)."""
        ell, x = check_integer(ell, "ell"), finite(x, "x", above=0).ravel()
        # Partial fractions: nP is the mean of amplitude q^2 / (k^2 + q^2) over these q.
        angles = np.pi * (np.arange(1, self.slope, 2) / self.slope - 0.5)
        total = sum(q**2 * _green(ell, q, x) for q in self.k0 * np.exp(1j * angles))
        return self.amplitude * np.asarray(total).real / len(angles)


def _green(ell: int, q: complex, x: Array) -> np.ndarray:
    """``I_nu(q x_<) K_nu(q x_>) / sqrt(x y)`` with nu = l + 1/2, from ratios, for any l."""
    z = q * x
    log_k, k_ratio = -z - np.log(x) / 2, 1 + 1 / z  # K_{1/2} up to a constant; K_{3/2} / K_{1/2}
    for order in range(1, ell + 1):
        log_k += np.log(k_ratio)
        k_ratio = 1 / k_ratio + (2 * order + 1) / z
    i_ratio = np.zeros_like(z)
    for order in range(ell + int(1.5 * np.abs(z).max()) + 40, ell, -1):
        i_ratio = 1 / (i_ratio + (2 * order + 1) / z)
    product = 1 / (z * (k_ratio + i_ratio))  # I K at one argument, by the Wronskian
    i, j = np.indices((len(x), len(x)))
    inner, outer = np.where(x[i] < x[j], [i, j], [j, i])
    return product[inner] * np.exp(log_k[outer] - log_k[inner]) / np.sqrt(np.outer(x, x))


ToySpectrum = StepSpectrum | LorentzianSpectrum


def _in_shells(
    spectrum: ToySpectrum, ell: int, edges: ArrayLike, density: float, nodes: int
) -> tuple[Array, Array]:
    """Gamma and the counts, with Gauss-Legendre nodes in each shell."""
    edges, density = increasing(edges, "edges"), check_number(density, "density", above=0)
    nodes, shells = check_integer(nodes, "nodes", at_least=1), len(edges) - 1
    require_memory(
        100.0 * (shells * nodes) ** 2, f"A grid of {shells * nodes:,} radii", "Use fewer nodes."
    )
    points, weights = np.polynomial.legendre.leggauss(nodes)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + points)
    volumes = x**2 * half * weights
    kernel = spectrum.project(ell, x).reshape(shells, nodes, shells, nodes)
    counts = density * volumes.sum(axis=1)
    return np.diag(counts) + density * np.einsum("ap,apbq,bq->ab", volumes, kernel, volumes), counts


def toy_gamma(
    spectrum: ToySpectrum, ell: int, edges: ArrayLike, density: float, *, nodes: int = 1
) -> Array:
    """(n_shell, n_shell) Gamma of counts (Eqs. 3.18 and B.19).

    The default is the thin-shell form, with ``density x^2 dx`` objects per steradian. More
    `nodes` average it over each shell (Eq. B.31); for steps, ``6 + k_max dx`` give 1e-9.

    Examples
    --------
    Without clustering there is only shot noise, which for counts is ``density x^2 dx``:

    >>> from cobaya_harmfish.analytic import StepSpectrum
    >>> none = StepSpectrum.top_hat(0.1, 0.2, 0)
    >>> print(toy_gamma(none, 10, edges=[95, 105, 115], density=1e-3).round(6))
    [[100.   0.]
     [  0. 121.]]
    """
    return _in_shells(spectrum, ell, edges, density, nodes)[0]


def toy_inverse(
    spectrum: ToySpectrum, ell: int, edges: ArrayLike, density: float, *, nodes: int = 1
) -> Array:
    """The closed-form inverse of `toy_gamma` (Eqs. 3.19 and B.20).

    It is exact only for shells thinner than ``pi / k_max`` that fill all space. A warning is
    logged if an entry of its product with Gamma, in units of the noise, is off by more than 0.05.
    """
    gamma, counts = _in_shells(spectrum, ell, edges, density, nodes)
    scale = np.sqrt(np.outer(counts, counts))
    inverse = toy_gamma(spectrum.reciprocal(), ell, edges, density, nodes=nodes) / scale
    residual = np.abs(inverse @ (gamma / scale) - np.eye(len(counts))).max()
    if residual > 0.05:
        log.warning(
            "The closed-form inverse misses the identity by %.2g at ell = %d: the shells are too "
            "wide, or too few, for this spectrum. Invert toy_gamma directly.",
            residual,
            ell,
        )
    return inverse / scale
