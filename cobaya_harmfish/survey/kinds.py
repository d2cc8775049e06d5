"""The keys of each type of tracer, and the windows and noise that they give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, check_number
from . import intensity
from .lensing import LAST_SCATTERING, ShapeNoise, parse_reconstruction
from .profiles import (
    Profile,
    constant,
    counts_per_comoving_density,
    is_list,
    parse_profile,
    parse_profiles,
)
from .scales import SCALE_KEYS
from .slicing import PROFILE_KEYS, Setting
from .survey import NoiseModel, ShotNoise
from .windows import Bin, Shell, Window

# Keys that a survey sets for every tracer which does not set them itself.
INHERITED_KEYS = (*SCALE_KEYS, "shell_width", "fog", "free", "nonlinear")

_COMMON_KEYS = ("type", "z_edges", "sigma_v", "bias_nodes", *PROFILE_KEYS, *INHERITED_KEYS)
SHEAR_PROFILES = ("multiplicative_bias", "alignment", "alignment_pivot", "alignment_luminosity")
_COUNT_KEYS = ("dndz", "nbar", "sigma_z", "outliers", "noise")
KEYS = {
    "galaxies": (*_COMMON_KEYS, *_COUNT_KEYS, "catalogue"),
    "21cm": (*_COMMON_KEYS, "temperature", "instrument", "foreground_modes", "map"),
    "shear": ("type", "z_edges", "sigma_e", *_COUNT_KEYS, *SHEAR_PROFILES, *INHERITED_KEYS),
    "cmb_lensing": ("type", "noise", "map", *INHERITED_KEYS),
}


_Parsed = tuple[Sequence[Window], Sequence[NoiseModel], Mapping[str, Profile]]
_Shells = Callable[[Profile], list[Shell]]


def _galaxies(spec: Mapping, shells: _Shells, where: str, setting: Setting) -> _Parsed:
    if ("dndz" in spec) == ("nbar" in spec):
        raise InputError(
            f"{where}: give either 'dndz' (per square degree per unit z) or 'nbar' ((h/Mpc)^3)."
        )
    key = "dndz" if "dndz" in spec else "nbar"
    if key == "nbar" and isinstance(spec[key], Mapping) and {"per", "total"} & set(spec[key]):
        raise InputError(f"{where}.nbar: 'per' and 'total' apply to counts; use them in 'dndz'.")
    densities = parse_profiles(spec[key], f"{where}.{key}", setting.folders, counts=True)
    if key == "nbar":
        densities = [replace(item, conversion=counts_per_comoving_density) for item in densities]

    windows: Sequence[Window]
    if "z_edges" in spec:
        if len(densities) != 1:
            raise InputError(f"{where}: 'z_edges' slices one {key}; a list of bins needs none.")
        windows = shells(densities[0])
    elif "outliers" in spec:
        raise InputError(f"{where}: 'outliers' scatter across 'z_edges', which is missing.")
    elif "sigma_z" in spec or (spec.get("sigma_v") and spec.get("fog", "gaussian") == "gaussian"):
        raise InputError(f"{where}: 'sigma_z' and 'sigma_v' blur 'z_edges', which is missing.")
    elif not all(len(item.knots) for item in densities):
        raise InputError(f"{where}: 'z_edges' is missing. Without it, '{key}' must be a table.")
    elif not all(np.any(item(item.knots) > 0) for item in densities):
        raise InputError(f"{where}.{key}: a bin has no objects at any redshift.")
    else:
        windows = [Bin.from_table(item) for item in densities]

    stated: Any = spec.get("noise")
    noises = [
        ShotNoise(None if value is None else check_number(value, f"{where}.noise", above=0))
        for value in (stated if is_list(stated) else [stated])
    ]
    return windows, one_each(noises, windows, where, "noise"), {}


def _intensity_map(spec: Mapping, shells: _Shells, where: str, setting: Setting) -> _Parsed:
    f_sky, folders = setting.f_sky, setting.folders
    for key in ("z_edges", "temperature", "instrument"):
        if key not in spec:
            raise InputError(f"{where}: a 21 cm tracer needs '{key}'.")
    if "magnification_slope" in spec:
        raise InputError(f"{where}.magnification_slope: an intensity map is not magnified.")
    temperature = parse_profile(spec["temperature"], f"{where}.temperature", folders)
    windows = shells(intensity.emission(temperature))
    if np.any(temperature(np.linspace(windows[0].z_min, windows[-1].z_max, 200)) <= 0):
        raise InputError(f"{where}.temperature: must be positive in every shell.")
    dishes = intensity.parse_instrument(spec["instrument"], f_sky, f"{where}.instrument", folders)
    return windows, [dishes] * len(windows), intensity.relativistic_profiles(temperature)


def _shear(spec: Mapping, shells: _Shells, where: str, setting: Setting) -> _Parsed:
    if "sigma_e" not in spec and "noise" not in spec:
        raise InputError(
            f"{where}: 'sigma_e' is missing. It is the scatter of one component of the "
            "ellipticity, and sets the noise."
        )
    windows, noises, _ = _galaxies(spec, shells, where, setting)
    given = spec.get("sigma_e", 1)
    scatters = [
        check_number(x, f"{where}.sigma_e", above=0) for x in (given if is_list(given) else [given])
    ]
    pairs = zip(noises, one_each(scatters, windows, where, "sigma_e"), strict=True)
    return (
        windows,
        [ShapeNoise(getattr(own, "stated", None), x) for own, x in pairs],
        {"alignment_pivot": constant(0.0)},
    )


def _convergence(spec: Mapping, shells: _Shells, where: str, setting: Setting) -> _Parsed:
    if "noise" not in spec:
        raise InputError(f"{where}: 'noise' is missing. Give a number, an experiment or a table.")
    return (
        [LAST_SCATTERING],
        [parse_reconstruction(spec["noise"], f"{where}.noise", setting.folders)],
        {},
    )


PARSERS = {
    "galaxies": _galaxies,
    "21cm": _intensity_map,
    "shear": _shear,
    "cmb_lensing": _convergence,
}


def one_each(items: list, windows: Sequence[Window], where: str, key: str) -> list:
    if len(items) not in (1, len(windows)):
        raise InputError(f"{where}.{key}: has {len(items)} entries for {len(windows)} shells.")
    return items * (len(windows) // len(items))
