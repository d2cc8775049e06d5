"""21 cm intensity mapping with single dishes.

The field is the brightness temperature over its mean, with the beam divided out, so the beam
appears as noise that grows with l.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_integer, check_keys, check_number
from .profiles import SPEED_OF_LIGHT, Background, Profile, constant, parse_profile
from .windows import Window, sample

REST_FREQUENCY = 1420.405752e6  # Hz
_REQUIRED = ("dishes", "diameter", "hours", "system_temperature")


@dataclass(frozen=True, eq=False)
class Dishes:
    """Thermal noise and beam. `exposure` is in seconds per steradian, summed over receivers."""

    diameter: float
    exposure: float
    system_temperature: Profile

    def level(self, window: Window) -> float:
        # The radiometer equation: T_sys^2 / (exposure * bandwidth * mean temperature^2).
        z, temperature = sample(window)
        bandwidth, mean = _bandwidth(window), mean_temperature(window)
        system = np.average(self.system_temperature(z) ** 2, weights=temperature)
        return float(system / (self.exposure * bandwidth * mean**2))

    def beam(self, window: Window) -> float:
        wavelength = 1e3 * SPEED_OF_LIGHT / REST_FREQUENCY * (1 + window.z_mid)
        return float(1.22 * wavelength / self.diameter / np.sqrt(8 * np.log(2)))


def _bandwidth(window: Window) -> float:
    return REST_FREQUENCY * (1 / (1 + window.z_min) - 1 / (1 + window.z_max))


def mean_temperature(window: Window) -> float:
    """That of a channel, in K."""
    return float(1e-3 * sample(window)[1].sum() * REST_FREQUENCY / _bandwidth(window))


def parse_instrument(spec: Any, f_sky: float, where: str, folders: Sequence[Path]) -> Dishes:
    """Parse the ``instrument`` of a 21 cm tracer that maps a fraction `f_sky` of the sky."""
    check_keys(spec, (*_REQUIRED, "polarisations"), where)
    if missing := [key for key in _REQUIRED if key not in spec]:
        raise InputError(f"{where}: a 21 cm instrument needs {', '.join(missing)}.")
    dishes, diameter, hours = (
        check_number(spec[key], f"{where}.{key}", above=0) for key in _REQUIRED[:3]
    )
    polarisations = check_integer(
        spec.get("polarisations", 2), f"{where}.polarisations", at_least=1
    )
    system = parse_profile(spec["system_temperature"], f"{where}.system_temperature", folders)
    if np.any(system(np.append(system.knots, 1.0)) <= 0):
        raise InputError(f"{where}.system_temperature: must be positive.")
    return Dishes(diameter, 3600 * hours * dishes * polarisations / (4 * np.pi * f_sky), system)


def emission(temperature: Profile) -> Profile:
    """The weight of each redshift in a channel: temperature times frequency per unit z."""
    return Profile(lambda z: temperature(z) / (1 + z) ** 2, temperature.knots)


def relativistic_profiles(temperature: Profile) -> dict[str, Profile]:
    """The slope and evolution bias of an intensity map, which are not free.

    Surface brightness is conserved, which is s = 2/5, and the comoving density of the gas is
    proportional to T H / (1 + z)^2.
    """

    def evolution(fiducial: Background, z: Array) -> Array:
        low, high = np.maximum(z - 1e-4, 0), z + 1e-4
        gas = [temperature(at) * fiducial.hubble(at) / (1 + at) ** 2 for at in (low, high)]
        return -np.log(gas[1] / gas[0]) / np.log((1 + high) / (1 + low))

    return {
        "magnification_slope": constant(0.4),
        "evolution_bias": Profile(np.ones_like, temperature.knots, conversion=evolution),
    }
