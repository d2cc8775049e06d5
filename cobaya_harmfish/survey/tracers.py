"""Parse one entry of ``tracers`` into its fields."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_choice, check_flag, check_integer
from ..logs import quiet
from .faults import Faults
from .free import applicable, parse_free
from .kinds import KEYS, PARSERS, SHEAR_PROFILES, one_each
from .lensing import ReconstructionNoise
from .profiles import (
    Profile,
    parse_increasing,
    parse_profiles,
)
from .scales import MAX_MULTIPOLE, ROUGH, Scales, parse_scales
from .shells import is_automatic, parse_edges
from .slicing import PROFILE_KEYS, Setting, parse_dispersion, slice_shells
from .sources import parse_catalogues, parse_maps
from .survey import Field, Tracer
from .windows import Shell, Window, sample

log = logging.getLogger("harmfish")

MAX_REDSHIFT = 30.0


def parse_tracer(name: Any, spec: Any, setting: Setting) -> list[Field]:
    """The fields of a tracer. `spec` includes the survey's cuts, unless it has its own."""
    where, faults = f"survey.tracers.{name}", Faults()
    if not isinstance(name, str) or not re.fullmatch(r"\w+", name, re.ASCII):
        raise InputError(
            f"{where}: the name becomes part of parameter names, so it must be text with only "
            "letters, digits and underscores."
        )
    kind = check_choice(spec.get("type", "galaxies"), KEYS, f"{where}.type")
    if kind == "galaxies" and ("instrument" in spec or "temperature" in spec):
        raise InputError(f"{where}: an instrument and a temperature need 'type: 21cm'.")
    if kind == "galaxies" and "sigma_e" in spec:
        raise InputError(f"{where}: 'sigma_e' needs 'type: shear'.")
    if kind == "galaxies" and "map" in spec:
        raise InputError(f"{where}: a 'map' needs 'type: 21cm' or 'type: cmb_lensing'.")
    if kind == "shear" and {"catalogue", "map"} & spec.keys():
        raise InputError(f"{where}: shear cannot be measured here. Bring its spectra as 'data'.")
    spec = faults.known(spec, KEYS[kind], where)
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
                if key in (*PROFILE_KEYS, "dndz", "nbar"):
                    parse_profiles(value, f"{where}.{key}", folders, counts=key in ("dndz", "nbar"))
                elif key in ("sigma_z", "sigma_v"):
                    parse_dispersion(spec, key, where, folders)
                elif key == "nonlinear":
                    check_flag(value, "survey.nonlinear")
                elif key == "z_edges" and not is_automatic(value):
                    parse_edges(value, f"{where}.{key}")


def _fields(name: str, kind: str, spec: Mapping, setting: Setting) -> list[Field]:
    where, folders = f"survey.tracers.{name}", setting.folders
    if "bias" in KEYS[kind] and "bias" not in spec:
        raise InputError(f"{where}: 'bias' is missing.")
    if "p" in spec and "b_phi" in spec:
        raise InputError(f"{where}: give 'p' or 'b_phi', not both.")

    if "bias" not in KEYS[kind]:
        spec = {key: value for key, value in spec.items() if key not in ("k_cut", "shell_width")}
    scales = parse_scales(spec, name, folders)
    free = parse_free(spec.get("free", {}), f"{where}.free")
    free = {key: entry for key, entry in free.items() if key in applicable(spec)}
    if "bias_nodes" in spec and "bias" in free:
        raise InputError(f"{where}: free the bias with 'bias_nodes' or with 'free', not both.")
    fog = check_choice(
        spec.get("fog", "gaussian"), ("gaussian", "lorentzian", "none"), f"{where}.fog"
    )
    sigma_v = parse_dispersion(spec, "sigma_v", where, folders)

    def shells(density: Profile) -> list[Shell]:
        bins = [setting.breaks, *(one.bins for one in free.values() if one.bins is not None)]
        own = replace(setting, breaks=np.concatenate(bins))
        return slice_shells(
            density, name, spec, scales, sigma_v if fog == "gaussian" else None, own
        )

    windows, noises, fixed_profiles = PARSERS[kind](spec, shells, where, setting)
    profiles = {
        key: one_each(parse_profiles(spec[key], f"{where}.{key}", folders), windows, where, key)
        for key in (*PROFILE_KEYS, *SHEAR_PROFILES)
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
