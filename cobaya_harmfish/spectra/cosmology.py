"""What the spectra need to know of a cosmology. Lengths are in Mpc and k in 1/Mpc."""

from collections.abc import Mapping
from functools import cache, cached_property, partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, CubicSpline, make_interp_spline

from ..arrays import Array
from ..errors import InputError, check_number
from ..survey.profiles import SPEED_OF_LIGHT, Background
from ..survey.profiles import transverse_distance as transverse_distance
from ..survey.scales import ROUGH

# The growth factor D(z) is that of cold matter at this wavenumber.
GROWTH_WAVENUMBER = 0.1
GENERAL_RELATIVITY_INDEX = 0.55


class Cosmology(Background, Protocol):
    """A background and its perturbations. A curved one also has ``transverse_distance(z)``.

    A `variable` is "linear" (cold matter and baryons), "nonlinear" (the same), "weyl" (k^2 times
    the lensing potential (Phi + Psi) / 2, without its sign) or "primordial" (Phi in matter
    domination).
    """

    def transfer(self, k: Array, z: Array, variable: str = "linear") -> Array:
        """The square root of the power spectrum, (n_z, n_k)."""

    def transfer_rate(self, k: Array, z: Array, variable: str = "linear") -> Array:
        """The derivative of `transfer` by ln a, which for "linear" is f T."""


def curved_distance(chi: Array, curvature: float) -> Array:
    """f_K(chi): a sine, the distance itself or a hyperbolic sine."""
    root = abs(curvature) ** 0.5
    return (np.sin if curvature > 0 else np.sinh)(root * chi) / root if curvature else chi


def curvature_of(cosmology: Background) -> float:
    """K in 1/Mpc^2, which is negative for an open model, from the two distances."""
    if (known := getattr(cosmology, "curvature", None)) is not None:
        return known
    z = np.array([0.5])
    chi, across = cosmology.distance(z)[0], transverse_distance(cosmology, z)[0]
    x = 6 * (1 - across / chi)  # = K chi^2 (1 - K chi^2 / 20 + ...)
    return float(x * (1 + x / 20 + 2 * x**2 / 525) / chi**2)


def _spline(z: Array, values: Array) -> BSpline:
    return make_interp_spline(np.log1p(z), values, k=5 if len(z) > 7 else min(3, len(z) - 1))


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A positive table of the given shape, or an increasing axis if there is no shape."""
    array = np.asarray(values, dtype=float)
    if shape is None:
        if array.ndim != 1 or len(array) < 2 or not np.all(np.diff(array) > 0) or array[0] < 0:
            raise InputError(f"{name}: expected two or more increasing values, none negative.")
    elif array.shape != shape:
        raise InputError(f"{name}: expected shape {shape}, got {array.shape}.")
    elif not np.all(np.isfinite(array) & (array > 0)):
        raise InputError(f"{name}: every value must be positive and finite.")
    return array


class _PowerTable:
    """P(k, z), interpolated so that the dependence on z is one small matrix product."""

    def __init__(self, k: Array, z: Array, power: Array) -> None:
        self.k, self.z, self.power = k, z, power

    # On first use, because a step in the amplitude alone interpolates nothing.
    @cached_property
    def _in_k(self) -> CubicSpline:
        values = 0.5 * np.log(self.power) + np.log1p(self.z)[:, None]
        return CubicSpline(np.log(self.k), values, axis=1)

    @cached_property
    def _in_z(self) -> BSpline:
        return _spline(self.z, np.eye(len(self.z)))

    def __call__(self, k: Array, z: Array, rate: bool) -> Array:
        x = np.log1p(z)
        weights = self._in_z(x) - self._in_z(x, 1) if rate else self._in_z(x)
        return (weights / (1 + z)[:, None]) @ self._at_nodes(np.log(k))

    def _at_nodes(self, log_k: Array) -> Array:
        """(1 + z) T. Below the table it is a power law, and above it T ~ k^(n_s/2 - 2) ln k."""
        ends = np.log(self.k[[0, -1]])
        result = self._in_k(np.clip(log_k, *ends))
        if log_k.min() < ends[0] or log_k.max() > ends[1]:
            slopes = self._in_k(ends, 1)
            beyond = np.maximum(log_k - ends[1], 0)
            final = np.minimum(slopes[:, 1:], -1.5175)
            result += slopes[:, :1] * np.minimum(log_k - ends[0], 0)
            result += final * beyond + np.log1p((slopes[:, 1:] - final) * beyond)
        return np.exp(result)


class TabulatedCosmology:
    """A cosmology from tables, whatever code made them.

    Parameters
    ----------
    k, z, power
        The power spectrum of cold matter, ``power[z, k]`` in Mpc^3. The growth rate is its
        derivative in z, so a dozen smooth rows are better than many noisy ones.
    background_z
        Redshifts of `hubble` or `distance`, from 0 to beyond the survey.
    hubble, distance
        One of H(z) in km/s/Mpc and the comoving distance in Mpc.
    extra
        Further tables ``(k, z, power)`` by variable: "nonlinear", "weyl" and "primordial".
    omk
        The curvature Omega_k, which is positive for an open model. `distance` is the radial one.
    sound_horizon
        r_d in Mpc, the unit of the distances that a forecast with ``distance_bins`` reports.

    Examples
    --------
    ``help(cobaya_harmfish)`` takes these tables from CAMB. The distance to z = 1, in Gpc:

    >>> cosmology = TabulatedCosmology(k, z, power, z, hubble=hubble)
    >>> print(f"{cosmology.distance(np.array([1.0]))[0] / 1000:.1f}")
    3.4
    """

    def __init__(
        self,
        k: ArrayLike,
        z: ArrayLike,
        power: ArrayLike,
        background_z: ArrayLike,
        *,
        hubble: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        extra: Mapping[str, tuple[ArrayLike, ArrayLike, ArrayLike]] | None = None,
        omk: float = 0.0,
        sound_horizon: float | None = None,
    ) -> None:
        self._tables, self.sound_horizon = {}, sound_horizon
        for name, table in {"linear": (k, z, power), **(extra or {})}.items():
            axes = _checked(f"k ({name})", table[0]), _checked(f"z ({name})", table[1])
            values = _checked(f"power ({name})", table[2], (len(axes[1]), len(axes[0])))
            self._tables[name] = _PowerTable(*axes, values)
        nodes = _checked("background_z", background_z)
        if (hubble is None) == (distance is None):
            raise InputError("Give either 'hubble' or 'distance'.")
        if hubble is not None:
            self._background = _checked("hubble", hubble, nodes.shape)
            slope = _spline(nodes, (1 + nodes) * SPEED_OF_LIGHT / self._background)
            self._distance = slope.antiderivative()
            self._distance.c = self._distance.c - self._distance(0.0)
        else:
            self._background = _checked("distance", np.asarray(distance))
            self._distance = _spline(nodes, self._background)
        self.z_max = float(min(nodes[-1], *(table.z[-1] for table in self._tables.values())))
        self.background_z_max = float(nodes[-1])
        self.curvature = -check_number(omk, "omk") * float(self.hubble(np.zeros(1))[0]) ** 2
        self.k_max = float(self._tables["linear"].k[-1])

    def distance(self, z: Array) -> Array:
        return self._distance(np.log1p(z))

    def transverse_distance(self, z: Array) -> Array:
        return curved_distance(self.distance(z), self.curvature)

    def hubble(self, z: Array) -> Array:
        return (1 + z) / self._distance(np.log1p(z), 1)

    def growth(self, z: Array) -> Array:
        return self._growth(np.log1p(z)) / (1 + z)

    def transfer(self, k: Array, z: Array, variable: str = "linear") -> Array:
        return self._table(variable)(k, z, rate=False)

    def transfer_rate(self, k: Array, z: Array, variable: str = "linear") -> Array:
        return self._table(variable)(k, z, rate=True)

    def power_ratio(self, other: "TabulatedCosmology") -> float | None:
        """The factor by which all power exceeds `other`'s, if nothing else differs."""
        if self.curvature != other.curvature or not np.array_equal(
            self._background, other._background
        ):
            return None
        ratio = float(self._tables["linear"].power[0, 0] / other._tables["linear"].power[0, 0])
        for name, table in self._tables.items():
            theirs = other._table(name)
            if not np.array_equal(table.k, theirs.k) or not np.allclose(
                table.power, ratio * theirs.power, rtol=1e-9, atol=0
            ):
                return None
        return ratio

    @cached_property
    def _growth(self) -> BSpline:
        z = self._tables["linear"].z
        values = self.transfer(np.array([GROWTH_WAVENUMBER]), np.append(z, 0.0))[:, 0]
        return _spline(z, (1 + z) * values[:-1] / values[-1])

    def _table(self, variable: str) -> _PowerTable:
        if variable not in self._tables:
            raise InputError(f"The cosmology lacks the '{variable}' table that this model needs.")
        return self._tables[variable]


class ModifiedGrowth:
    """A cosmology whose growth rate is raised by Omega_m(z)^index - Omega_m(z)^0.55.

    The perturbations follow from that rate, starting from the same amplitude at early times.
    `omega_m` is tabulated at `z`, which must reach matter domination.
    """

    def __init__(self, base: Cosmology, index: float, z: Array, omega_m: Array) -> None:
        self._base = base
        self.distance, self.hubble = base.distance, base.hubble
        self.transverse_distance = partial(transverse_distance, base)
        self.curvature = curvature_of(base)
        self.sound_horizon = getattr(base, "sound_horizon", None)
        self._extra_rate = _spline(z, omega_m**index - omega_m**GENERAL_RELATIVITY_INDEX)
        self._integral = self._extra_rate.antiderivative()
        self._start = np.log1p(z[-1])

    def growth(self, z: Array) -> Array:
        return self._base.growth(z) * self._gain(z) / self._gain(np.zeros(1))

    def transfer(self, k: Array, z: Array, variable: str = "linear") -> Array:
        values = self._base.transfer(k, z, variable)
        return values if variable == "primordial" else values * self._gain(z)[:, None]

    def transfer_rate(self, k: Array, z: Array, variable: str = "linear") -> Array:
        extra = self._extra_rate(np.log1p(z))[:, None] * self._base.transfer(k, z, variable)
        return (self._base.transfer_rate(k, z, variable) + extra) * self._gain(z)[:, None]

    def _gain(self, z: Array) -> Array:
        return np.exp(self._integral(self._start) - self._integral(np.log1p(z)))


class Dilated:
    """A cosmology whose distances about redshift `z` are scaled `across` and `along` the sky.

    The distance becomes ``across chi_c + along (chi - chi_c)``, and P(k, z) is unchanged. Within
    0.3 chi_c the constant part fades out, so that the observer stays at distance zero.
    """

    def __init__(self, base: Cosmology, z: float, across: float, along: float) -> None:
        self.growth, self.transfer, self.transfer_rate = (
            base.growth,
            base.transfer,
            base.transfer_rate,
        )
        self._base, self._along, centre = base, along, base.distance(np.array([z]))[0]
        self.curvature = curvature = curvature_of(base)
        # It is the transverse distance that `across` scales, here to second order in the change.
        f = curved_distance(centre, curvature)
        step = (across - 1) * f / np.sqrt(1 - curvature * f**2)
        step *= 1 + curvature * f * step / (2 * np.sqrt(1 - curvature * f**2))
        self._offset, self._fade = step + (1 - along) * centre, 0.3 * centre
        # A large negative offset fades more slowly, or distance would fall with redshift.
        self._fade = max(self._fade, -2.5 * self._offset / along)

    def distance(self, z: Array) -> Array:
        chi = self._base.distance(z)
        return self._along * chi + self._offset * (1 - np.maximum(1 - chi / self._fade, 0) ** 2)

    def transverse_distance(self, z: Array) -> Array:
        return curved_distance(self.distance(z), self.curvature)

    def hubble(self, z: Array) -> Array:
        left = np.maximum(1 - self._base.distance(z) / self._fade, 0)
        return self._base.hubble(z) / (self._along + 2 * self._offset / self._fade * left)


@cache
def reference_cosmology() -> TabulatedCosmology:
    """A rough LCDM model without baryon wiggles, used only to lay out grids.

    Grids then follow from the survey and the accuracy, and do not jump between cosmologies. The
    transfer function is the zero-baryon form of Eisenstein & Hu (astro-ph/9709112).
    """
    omega_m, h = ROUGH.omega_m, ROUGH.h
    z = np.expm1(np.log(80) / 59 * np.arange(98))
    growth = ROUGH.growth(z)
    k = np.geomspace(1e-6, 1e4, 200)
    q = 1.02 * k / (omega_m * h**2 * (0.82 + 0.18 / (1 + (65 * k) ** 4)))
    log = np.log(2 * np.e + 1.8 * q)
    power = k**0.965 * (log / (log + (14.2 + 731 / (1 + 62.5 * q)) * q**2)) ** 2
    power *= 1.05e4 / np.interp(0.1, k, power)
    return TabulatedCosmology(
        k, z, np.outer(growth, power**0.5) ** 2, z, distance=ROUGH.distance(z)
    )
