"""Steps and stencils for numerical derivatives."""

import re
from dataclasses import dataclass

from ..chains.names import base_name
from ..errors import InputError

# Absolute steps, for parameters that can be zero or for which 1% of the value is a poor choice.
# They keep a Boltzmann code's noise near 0.1% of the derivative.
_STEPS = {
    r"w|w0|w0_fld": 0.01,
    r"wa|wa_fld": 0.02,
    r"mnu|m_ncdm": 0.01,
    r"nrun|nrunrun|alpha_s": 0.002,
    r"logA|ln10\^\{10\}A_s|ln_A_s_1e10": 0.01,
    r"tau|tau_reio": 0.002,
    r"HMCode_logT_AGN|log10T_heat_hmcode": 0.03,
    r"fnl": 1.0,
    r"omk|omegak|Omega_k": 0.005,
    r"alignment_(slope|beta)_\w+": 0.02,
    r"alpha_(perp|par)_\d+": 0.002,
    r"(slope|p)_shift_\w+": 0.01,
    r"z_shift_\w+": 2e-4,
    r"amp_\w+|growth_index": 0.01,
}
# The acoustic angle moves H0 by five times its own fraction.
_ANGLES = r"theta(_MC)?(_100)?|cosmomc_theta|thetastar|(100\*)?theta_s(_100|_1e2)?"
# CAMB accepts negative values of these and returns nonsense.
NON_NEGATIVE = ("mnu", "m_ncdm", "omnuh2", "meffsterile", "r")


def is_massless(name: str, value: float) -> bool:
    """Whether this is a neutrino mass of zero."""
    return value == 0 and base_name(name) in ("mnu", "omnuh2")


def default_step(name: str, value: float, width: float) -> float:
    """1% of the value, or for a parameter near zero a fraction of its typical `width`."""
    for pattern, step in _STEPS.items():
        if re.fullmatch(pattern, name):
            return step
    if re.fullmatch(_ANGLES, name):
        return 1e-3 * abs(value)
    return 0.01 * abs(value) if abs(value) > 3 * width else 0.3 * width


@dataclass(frozen=True)
class Stencil:
    """Two points about a fiducial value: on both sides, or on the side of a signed `step`."""

    step: float
    central: bool

    @property
    def offsets(self) -> tuple[float, float]:
        return self.step, -self.step if self.central else 2 * self.step

    @property
    def first(self) -> tuple[float, float]:
        """Coefficients of f(point) - f(fiducial) for the first derivative, to second order."""
        weights = (0.5, -0.5) if self.central else (2.0, -0.5)
        return weights[0] / self.step, weights[1] / self.step

    @property
    def second(self) -> tuple[float, float]:
        """The same for the second derivative."""
        return (1.0 if self.central else -2.0) / self.step**2, 1 / self.step**2

    def doubled(self) -> "Stencil":
        return Stencil(2 * self.step, self.central)

    def extrapolation(self) -> dict[float, float]:
        """f(-2 step) - f(0) from the cubic through 0 and these offsets, with their weights."""
        return {-self.step: 4.0, self.step: 4.0, 2 * self.step: -1.0}


def choose_stencil(name: str, value: float, step: float, low: float, high: float) -> Stencil:
    """A stencil that stays within the bounds even when it is doubled."""
    if name in NON_NEGATIVE:
        low = max(low, 0.0)
    if not low <= value <= high:
        raise InputError(
            f"params.{name}: the fiducial value {value:g} is outside its range [{low:g}, {high:g}]."
        )
    below, above = value - low, high - value
    if 2 * step <= min(below, above):
        return Stencil(step, True)
    if min(below, above) >= max(below, above) / 2 or min(below, above) >= step:
        return Stencil(min(below, above) / 2.001, True)
    step = min(step, max(below, above) / 4.001)
    return Stencil(step if above > below else -step, False)
