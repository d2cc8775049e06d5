"""Parse one entry of ``tracers`` into its fields."""

import itertools
import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_choice, check_flag, check_integer, check_keys, check_number
from ..logs import quiet
from . import intensity
from .faults import Faults
from .free import applicable, parse_free
from .lensing import LAST_SCATTERING, ReconstructionNoise, ShapeNoise, parse_reconstruction
from .profiles import (
    SPEED_OF_LIGHT,
    Profile,
    constant,
    counts_per_comoving_density,
    is_list,
    parse_increasing,
    parse_profile,
    parse_profiles,
)
from .scales import MAX_MULTIPOLE, ROUGH, SCALE_KEYS, Scales, parse_scales
from .shells import is_automatic, parse_edges, resolved_wavenumber, shell_edges
from .sources import parse_catalogues, parse_maps
from .survey import Field, NoiseModel, ShotNoise, Tracer
from .windows import Bin, Outliers, Shell, Window, sample

log = logging.getLogger("harmfish")

MAX_REDSHIFT = 30.0
# Keys that a survey sets for every tracer which does not set them itself.
INHERITED_KEYS = (*SCALE_KEYS, "shell_width", "fog", "free", "nonlinear")

_PROFILE_KEYS = ("bias", "p", "b_phi", "magnification_slope", "evolution_bias")
_COMMON_KEYS = ("type", "z_edges", "sigma_v", "bias_nodes", *_PROFILE_KEYS, *INHERITED_KEYS)
_SHEAR_PROFILES = ("multiplicative_bias", "alignment", "alignment_pivot", "alignment_luminosity")
_COUNT_KEYS = ("dndz", "nbar", "sigma_z", "outliers", "noise")
_KEYS = {
    "galaxies": (*_COMMON_KEYS, *_COUNT_KEYS, "catalogue"),
    "21cm": (*_COMMON_KEYS, "temperature", "instrument", "foreground_modes", "map"),
    "shear": ("type", "z_edges", "sigma_e", *_COUNT_KEYS, *_SHEAR_PROFILES, *INHERITED_KEYS),
    "cmb_lensing": ("type", "noise", "map", *INHERITED_KEYS),
}


@dataclass(frozen=True, eq=False)
class Setting:
    """What a tracer needs of its survey.

    `breaks` are the edges of its bins of growth and distance. `shells` is that of `load_survey`.
    """

    f_sky: float
    folders: Sequence[Path]
    breaks: Array
    shells: Mapping[str, int | Array]


def parse_tracer(name: Any, spec: Any, setting: Setting) -> list[Field]:
    """The fields of a tracer. `spec` includes the survey's cuts, unless it has its own."""
    where, faults = f"survey.tracers.{name}", Faults()
    if not isinstance(name, str) or not re.fullmatch(r"\w+", name, re.ASCII):
        raise InputError(
            f"{where}: the name becomes part of parameter names, so it must be text with only "
            "letters, digits and underscores."
        )
    kind = check_choice(spec.get("type", "galaxies"), _KEYS, f"{where}.type")
    if kind == "galaxies" and ("instrument" in spec or "temperature" in spec):
        raise InputError(f"{where}: an instrument and a temperature need 'type: 21cm'.")
    if kind == "galaxies" and "sigma_e" in spec:
        raise InputError(f"{where}: 'sigma_e' needs 'type: shear'.")
    if kind == "galaxies" and "map" in spec:
        raise InputError(f"{where}: a 'map' needs 'type: 21cm' or 'type: cmb_lensing'.")
    if kind == "shear" and {"catalogue", "map"} & spec.keys():
        raise InputError(f"{where}: shear cannot be measured here. Bring its spectra as 'data'.")
    spec = faults.known(spec, _KEYS[kind], where)
    fields = []
    with faults.gathered():
        fields = _fields(name, kind, spec, setting)
    if not fields:
        _check_each_key(name, spec, setting.folders, faults)
    faults.raise_any()
    return fields


def _check_each_key(name: str, spec: Mapping, folders: Sequence[Path], faults: Faults) -> None:
    """Find the errors that the first one hid."""
    where = f"survey.tracers.{name}"
    with quiet():
        with faults.gathered():
            parse_scales(spec, name, folders)
        for key, value in spec.items():
            with faults.gathered():
                if key in (*_PROFILE_KEYS, "dndz", "nbar"):
                    parse_profiles(value, f"{where}.{key}", folders, counts=key in ("dndz", "nbar"))
                elif key in ("sigma_z", "sigma_v"):
                    _dispersion(spec, key, where, folders)
                elif key == "nonlinear":
                    check_flag(value, "survey.nonlinear")
                elif key == "z_edges" and not is_automatic(value):
                    parse_edges(value, f"{where}.{key}")


def _fields(name: str, kind: str, spec: Mapping, setting: Setting) -> list[Field]:
    where, folders = f"survey.tracers.{name}", setting.folders
    if "bias" in _KEYS[kind] and "bias" not in spec:
        raise InputError(f"{where}: 'bias' is missing.")
    if "p" in spec and "b_phi" in spec:
        raise InputError(f"{where}: give 'p' or 'b_phi', not both.")

    if "bias" not in _KEYS[kind]:
        spec = {key: value for key, value in spec.items() if key not in ("k_cut", "shell_width")}
    scales = parse_scales(spec, name, folders)
    free = parse_free(spec.get("free", {}), f"{where}.free")
    free = {key: entry for key, entry in free.items() if key in applicable(spec)}
    if "bias_nodes" in spec and "bias" in free:
        raise InputError(f"{where}: free the bias with 'bias_nodes' or with 'free', not both.")
    fog = check_choice(
        spec.get("fog", "gaussian"), ("gaussian", "lorentzian", "none"), f"{where}.fog"
    )
    sigma_v = _dispersion(spec, "sigma_v", where, folders)

    def shells(density: Profile) -> list[Shell]:
        bins = [setting.breaks, *(one.bins for one in free.values() if one.bins is not None)]
        own = replace(setting, breaks=np.concatenate(bins))
        return _shells(density, name, spec, scales, sigma_v if fog == "gaussian" else None, own)

    windows, noises, fixed_profiles = _PARSERS[kind](spec, shells, where, setting)
    profiles = {
        key: _one_each(parse_profiles(spec[key], f"{where}.{key}", folders), windows, where, key)
        for key in (*_PROFILE_KEYS, *_SHEAR_PROFILES)
        if key in spec and not (key == "alignment" and spec[key] == 0)
    }
    for key, profile in {
        **fixed_profiles,
        **({"k_max": scales.k_max} if scales.k_max else {}),
    }.items():
        profiles.setdefault(key, [profile] * len(windows))

    kept = [0] if kind == "cmb_lensing" else _occupied(windows, where)
    kept = sorted(kept, key=lambda i: windows[i].z_mid)
    if kept != sorted(kept):
        raise InputError(f"{where}.dndz: list the bins in order of increasing mean redshift.")
    tracer = Tracer(
        name,
        scales.ell_min,
        _ell_bound(scales, windows) if scales.ell_max is None else scales.ell_max,
        spec["k_max"] if isinstance(spec.get("k_max"), float | int) else None,
        bias_nodes=_parse_nodes(spec.get("bias_nodes"), f"{where}.bias_nodes"),
        foreground_modes=check_integer(
            spec.get("foreground_modes", 0), f"{where}.foreground_modes"
        ),
        kind=kind,
        radial_cut=scales.radial and "z_edges" in spec,
        derives_ell_max=scales.ell_max is None,
        lorentzian=sigma_v if fog == "lorentzian" else None,
        free=free,
        nonlinear=check_flag(spec.get("nonlinear", False), "survey.nonlinear"),
        catalogues=parse_catalogues(spec, where, folders),
        maps=parse_maps(spec.get("map"), f"{where}.map", folders),
    )
    if isinstance(noises[0], ReconstructionNoise):
        if scales.ell_max is None:
            tracer = replace(tracer, ell_max=int(min(tracer.ell_max, noises[0].span[1])))
        noises[0].check_span(tracer.ell_min, tracer.ell_max, f"{where}.noise")
    if tracer.foreground_modes >= len(kept):
        raise InputError(
            f"{where}.foreground_modes: removing {tracer.foreground_modes} modes from "
            f"{len(kept)} shells leaves no data."
        )
    return [
        Field(
            name if len(kept) == 1 else f"{name}_{index:03d}",
            tracer,
            index,
            windows[i],
            {key: values[i] for key, values in profiles.items()},
            noises[i],
        )
        for index, i in enumerate(kept)
    ]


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
    return windows, _one_each(noises, windows, where, "noise"), {}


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
    pairs = zip(noises, _one_each(scatters, windows, where, "sigma_e"), strict=True)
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


_PARSERS = {
    "galaxies": _galaxies,
    "21cm": _intensity_map,
    "shear": _shear,
    "cmb_lensing": _convergence,
}


def _outliers(spec: Mapping, where: str, folders: Sequence[Path]) -> Outliers | None:
    if "outliers" not in spec:
        return None
    here = f"{where}.outliers"
    own = check_keys(spec["outliers"], ("fraction", "offset", "sigma_z"), here)
    if not 0 <= (fraction := check_number(own.get("fraction"), f"{here}.fraction")) <= 1:
        raise InputError(f"{here}.fraction: must be between 0 and 1, got {fraction:g}.")
    core = _dispersion(spec, "sigma_z", where, folders)
    if core is None:
        raise InputError(f"{here}: needs a 'sigma_z' above zero for the other objects.")
    offset = check_number(own.get("offset", 0), f"{here}.offset")
    return Outliers(fraction, offset, _dispersion(own, "sigma_z", here, folders) or core)


def _dispersion(spec: Mapping, key: str, where: str, folders: Sequence[Path]) -> Profile | None:
    """``sigma_z`` or ``sigma_v``, or None if it is zero."""
    profile = parse_profile(spec.get(key, 0), f"{where}.{key}", folders).bind(ROUGH)
    values = profile(np.append(profile.knots, [0.5, 1.0]))
    if np.any(values < 0) or (np.any(values == 0) and np.any(values > 0)):
        cause = (
            "must not be negative"
            if np.ptp(values) == 0
            else "must be positive at every redshift, or zero at all"
        )
        raise InputError(f"{where}.{key}: {cause}.")
    return profile if values.any() else None


def _shells(
    density: Profile,
    name: str,
    spec: Mapping,
    scales: Scales,
    sigma_v: Profile | None,
    setting: Setting,
) -> list[Shell]:
    where = f"survey.tracers.{name}"
    # Random velocities scatter redshifts as errors do, which is Gaussian Fingers-of-God damping.
    velocities = sigma_v and Profile(lambda z: sigma_v(z) / SPEED_OF_LIGHT, sigma_v.knots)
    sigma_z = _dispersion(spec, "sigma_z", where, setting.folders)
    parts = [part for part in (sigma_z, velocities) if part]
    scatter = Profile(
        lambda z: np.sqrt(sum(part(z) ** 2 for part in parts)),
        np.concatenate([[], *(part.knots for part in parts)]),
    )

    def resolved(z: Array) -> Array:
        assert scales.k_max
        return resolved_wavenumber(scales.k_max.bind(ROUGH)(z), sigma_z(z) if sigma_z else 0 * z, z)

    known, given = setting.shells.get(name, 0), spec["z_edges"]
    fixed = not scales.radial or any(is_list(spec.get(key)) for key in (*_PROFILE_KEYS, "noise"))
    if is_automatic(given) and "fallback" in given:
        # Parameters or data with an entry for each shell were made for that number of them.
        fixed |= str(spec.get("bias_nodes")) == "shells" or np.array_equal(known, given["fallback"])
    if isinstance(known, np.ndarray) and (is_automatic(given) or spec.get("shell_width") == "auto"):
        edges = known
    else:
        edges = shell_edges(spec, where, None if fixed else resolved, setting.breaks)
    if parts and not np.all(scatter(edges) > 0):
        raise InputError(f"{where}.sigma_z: must be positive at every redshift, or zero at all.")
    blur = scatter if parts else None
    pairs = itertools.pairwise(edges.tolist())
    more: dict[str, Any] = {
        "velocities": velocities,
        "outliers": _outliers(spec, where, setting.folders),
    }
    return [Shell(density, low, high, blur, **more) for low, high in pairs]


def _one_each(items: list, windows: Sequence[Window], where: str, key: str) -> list:
    if len(items) not in (1, len(windows)):
        raise InputError(f"{where}.{key}: has {len(items)} entries for {len(windows)} shells.")
    return items * (len(windows) // len(items))


def _occupied(windows: Sequence[Window], where: str) -> list[int]:
    if max(window.support()[1] for window in windows) > MAX_REDSHIFT:
        raise InputError(
            f"{where}: the shells, with the tails of their redshift errors, reach beyond "
            f"z = {MAX_REDSHIFT:g}. Give the density as a table that ends, and 'sigma_z' in units "
            "of 1 + z."
        )
    counts = np.array([sample(window)[1].sum() for window in windows])
    # Rounding can leave a sliver of a neighbouring bin in a shell that is meant to be empty.
    occupied = counts > 1e-9 * np.median(counts[counts > 0]) if counts.any() else counts > 0
    occupied &= [np.ptp(w.support()) > 1e-4 * (w.z_max - w.z_min) or w.movable for w in windows]
    if not occupied.any():
        raise InputError(f"{where}: every shell is empty. The density is zero between 'z_edges'.")
    if not occupied.all():
        empty = [window for window, full in zip(windows, occupied, strict=True) if not full]
        ranges = ", ".join(f"{item.z_min:g}-{item.z_max:g}" for item in empty[:6])
        more = ", ..." if len(empty) > 6 else ""
        log.info("%s: dropped %d empty shells (z = %s%s).", where, len(empty), ranges, more)
    return [int(i) for i in np.flatnonzero(occupied)]


def _ell_bound(scales: Scales, windows: Sequence[Window]) -> int:
    """Above the multipole that ``k_max`` will give, for any likely fiducial cosmology."""
    assert scales.k_max
    z = np.array([window.z_max for window in windows])
    top = 1.5 * np.max(scales.k_max.bind(ROUGH)(z) * ROUGH.distance(z))
    return int(np.clip(top, scales.ell_min, MAX_MULTIPOLE))


def _parse_nodes(value: Any, where: str) -> Array | str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return check_choice(value, ["shells"], where)
    return parse_increasing(value, where)
