"""The paper's setting: tracers of constant density and bias in comoving shells."""

import logging
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import spherical_jn

from ..arrays import Array
from ..errors import InputError, check_choice, check_integer, check_number
from ..machine import require_memory
from ._checks import finite, increasing, vector
from .inverse import METHODS, fisher_trace_error, semi_analytic_inverse

__all__ = ["UniformSurvey", "shell_windows", "thin_shell_residue"]

log = logging.getLogger("harmfish")

Spectrum = Callable[[Array], ArrayLike]


@lru_cache(maxsize=4)
def _splines(ell: int, t_max: float) -> tuple[BSpline, BSpline, BSpline]:
    """j_l(t) and the integrals of j_l and t^2 j_l, from nodes at most 0.25 apart."""
    require_memory(2500 * t_max, f"A table of j_l up to k x = {t_max:.3g}", "Lower k_max.")
    t = np.hypot(0.25 * np.arange(4 * t_max + 60), 10) - 10
    j = spherical_jn(ell, t)
    spline = make_interp_spline(t, j, k=7)
    return spline, spline.antiderivative(), make_interp_spline(t, t**2 * j, k=7).antiderivative()


def shell_windows(
    ell: int, k: ArrayLike, edges: ArrayLike, *, thin: bool = False
) -> tuple[Array, Array]:
    """Means of ``j_l(kx)`` and of ``j_l''(kx)`` over the volume of each shell.

    `k` is (M,) and `edges` (n_shell + 1,); both results are (n_shell, M). With `thin`, they are
    the values at the middle of each shell (Eq. 3.7).
    """
    ell, edges = check_integer(ell, "ell"), increasing(edges, "edges")
    k = finite(k, "k", above=0).ravel()
    j, integral, moment = _splines(
        ell, 1.25 ** np.ceil(np.log1p(k.max() * edges[-1]) / np.log(1.25))
    )
    if thin:
        t = np.outer(edges[1:] + edges[:-1], k) / 2
        return j(t), j(t, 2)
    t = np.outer(edges, k)
    volumes = np.diff(t**3, axis=0) / 3
    by_parts = t**2 * j(t, 1) - 2 * t * j(t) + 2 * integral(t)
    return np.diff(moment(t), axis=0) / volumes, np.diff(by_parts, axis=0) / volumes


class UniformSurvey:
    """Tracers with constant n, b and f that share contiguous comoving shells.

    Fields are ordered by tracer, then by shell. All matrices describe counts, as in the paper.
    Any unit of length will do; the default `k_max` suits Mpc/h.

    Parameters
    ----------
    edges
        (n_shell + 1,) comoving radii.
    power
        The matter spectrum, a function of an array of k.
    density, bias
        Comoving number density and linear bias: numbers, or (n_tracer,).
    growth_rate
        f. Zero means real space.
    k_max
        End of the k integral, a midpoint sum with step ``1 / edges[-1]``. `power` must be smooth
        on that scale; for sharp steps use `StepSpectrum`.
    thin
        Use the thin-shell approximation (Eq. 3.7), with volumes ``x^2 dx``.

    Attributes
    ----------
    counts
        (N,) objects per steradian in each field, which is also the shot noise.

    Examples
    --------
    For sparse tracers, the semi-analytic inverse gives the Fisher information to under 1%:

    >>> def spectrum(k):
    ...     return 2e4 / (1 + (k / 0.06) ** 2)
    >>> sparse = UniformSurvey(np.arange(200, 301, 10), spectrum, 1e-6, bias=1.5, growth_rate=0.5)
    >>> sparse.gamma(10).shape
    (10, 10)
    >>> abs(sparse.inverse_error(10, "all_orders")) < 0.01
    True
    """

    def __init__(
        self,
        edges: ArrayLike,
        power: Spectrum,
        density: ArrayLike,
        bias: ArrayLike = 1.0,
        growth_rate: float = 0.0,
        *,
        k_max: float = 2.0,
        thin: bool = False,
    ) -> None:
        self._edges = edges = increasing(edges, "edges")
        tracers = max(np.size(density), np.size(bias))
        n = vector(density, tracers, "density", above=0)
        self._bias = b = vector(bias, tracers, "bias")
        self._growth_rate = f = check_number(growth_rate, "growth_rate")
        self._moments = (n @ b**2, f * n @ b, f**2 * n.sum())
        self._thin = thin
        middles = (edges[1:] + edges[:-1]) / 2
        volumes = middles**2 * np.diff(edges) if thin else np.diff(edges**3) / 3
        self.counts = np.outer(n, volumes).ravel()

        size = round(check_number(k_max, "k_max", above=0) * edges[-1])
        if size < 2:
            raise InputError(f"k_max: must be well above 1 / edges[-1] = {1 / edges[-1]:g}.")
        require_memory(
            64.0 * len(self.counts) * (size + len(self.counts)),
            f"A survey of {len(self.counts):,} fields and {size:,} wavenumbers",
            "Lower k_max or use fewer shells.",
        )
        self._dk = k_max / size
        self._k = (np.arange(size) + 0.5) * self._dk
        self._power = vector(power(self._k), size, "power", at_least=0)

    def spectra(self, ell: int) -> Array:
        """(N, N) angular spectra without noise (Eqs. 3.5 and 4.2)."""
        root = np.sqrt(self.counts)[:, None] * self._u(ell)
        return root @ root.T

    def gamma(self, ell: int) -> Array:
        """(N, N) spectra plus shot noise (Eq. 3.1)."""
        return self.spectra(ell) + np.diag(self.counts)

    def inverse(self, ell: int, method: str = "direct") -> Array:
        """(N, N) inverse of `gamma`: ``direct``, or by one of the semi-analytic `METHODS`.

        A warning is logged if the method's `inverse_error` is above 5%.
        """
        u, scale = self._u(ell), np.sqrt(self.counts)
        inverse = self._invert(ell, u, method)
        if method != "direct" and abs(error := fisher_trace_error(inverse, u @ u.T)) > 0.05:
            log.warning(
                "The '%s' inverse changes the Fisher trace by %+.0f%% at ell = %d. Use 'direct'.",
                method,
                100 * error,
                ell,
            )
        return inverse / np.outer(scale, scale)

    def inverse_error(self, ell: int, method: str) -> float:
        """The `fisher_trace_error` of a method."""
        u = self._u(ell)
        return fisher_trace_error(self._invert(ell, u, method), u @ u.T)

    def _invert(self, ell: int, u: Array, method: str) -> Array:
        if check_choice(method, ("direct", *METHODS), "method") == "direct":
            return np.linalg.inv(np.eye(len(u)) + u @ u.T)
        return semi_analytic_inverse(method, ell, self._k, self._dk, u, self._power, self._moments)

    def _u(self, ell: int) -> Array:
        j, curvature = shell_windows(ell, self._k, self._edges, thin=self._thin)
        windows = np.concatenate([b * j - self._growth_rate * curvature for b in self._bias])
        weights = 2 / np.pi * self._k**2 * self._dk * self._power
        return np.sqrt(self.counts)[:, None] * windows * np.sqrt(weights)


def thin_shell_residue(
    ell: int, radius: float, width: float, power: Spectrum, *, k_max: float, beta: float = 0.0
) -> float:
    """``C / C_thin - 1`` for the auto-spectrum of one shell (Appendix A).

    `C_thin` converges slowly, so the residue depends on `k_max`, the end of both integrals.
    """
    width = check_number(width, "width", above=0)
    radius = check_number(radius, "radius", at_least=width / 2)
    edges = [radius - width / 2, radius + width / 2]
    surveys = (
        UniformSurvey(edges, power, 1.0, 1.0, beta, k_max=k_max, thin=thin)
        for thin in (False, True)
    )
    if check_integer(ell, "ell") >= k_max * radius:
        raise InputError(f"ell: must be below k_max * radius = {k_max * radius:g}.")
    averaged, thin = (survey.spectra(ell).item() / survey.counts.item() ** 2 for survey in surveys)
    return averaged / thin - 1
