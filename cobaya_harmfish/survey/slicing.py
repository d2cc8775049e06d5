"""A tracer's density, sliced into shells that its errors in redshift blur."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_keys, check_number
from .profiles import (
    SPEED_OF_LIGHT,
    Profile,
    is_list,
    parse_profile,
)
from .scales import ROUGH, Scales
from .shells import is_automatic, resolved_wavenumber, shell_edges
from .windows import Outliers, Shell

# The functions of z that may also be a list, with one for each shell.
PROFILE_KEYS = ("bias", "p", "b_phi", "magnification_slope", "evolution_bias")


@dataclass(frozen=True, eq=False)
class Setting:
    """What a tracer needs of its survey.

    `breaks` are the edges of its bins of growth and distance. `shells` is that of `load_survey`.
    """

    f_sky: float
    folders: Sequence[Path]
    breaks: Array
    shells: Mapping[str, int | Array]


def _outliers(spec: Mapping, where: str, folders: Sequence[Path]) -> Outliers | None:
    if "outliers" not in spec:
        return None
    here = f"{where}.outliers"
    own = check_keys(spec["outliers"], ("fraction", "offset", "sigma_z"), here)
    if not 0 <= (fraction := check_number(own.get("fraction"), f"{here}.fraction")) <= 1:
        raise InputError(f"{here}.fraction: must be between 0 and 1, got {fraction:g}.")
    core = parse_dispersion(spec, "sigma_z", where, folders)
    if core is None:
        raise InputError(f"{here}: needs a 'sigma_z' above zero for the other objects.")
    offset = check_number(own.get("offset", 0), f"{here}.offset")
    return Outliers(fraction, offset, parse_dispersion(own, "sigma_z", here, folders) or core)


def parse_dispersion(
    spec: Mapping, key: str, where: str, folders: Sequence[Path]
) -> Profile | None:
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


def slice_shells(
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
    sigma_z = parse_dispersion(spec, "sigma_z", where, setting.folders)
    parts = [part for part in (sigma_z, velocities) if part]
    scatter = Profile(
        lambda z: np.sqrt(sum(part(z) ** 2 for part in parts)),
        np.concatenate([[], *(part.knots for part in parts)]),
    )

    def resolved(z: Array) -> Array:
        assert scales.k_max
        return resolved_wavenumber(scales.k_max.bind(ROUGH)(z), sigma_z(z) if sigma_z else 0 * z, z)

    known, given = setting.shells.get(name, 0), spec["z_edges"]
    fixed = not scales.radial or any(is_list(spec.get(key)) for key in (*PROFILE_KEYS, "noise"))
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
