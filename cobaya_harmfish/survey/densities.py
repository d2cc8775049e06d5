"""Tracers whose n(z) and noise come from a catalogue or from a file of measured spectra."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..logs import log
from ..sky.catalogue import Catalogue
from ..sky.fields import shot_noise
from .observed import UNCOUNTED, Census, Sky
from .profiles import is_list, parse_profile
from .scales import ROUGH
from .shells import z_range
from .sources import parse_catalogues
from .survey import Field, ShotNoise

_MARGIN = 0.02, 12  # beyond the shells, in 1 + z: at least this, and this many sigma_z


def is_counted(spec: Mapping) -> bool:
    """Whether a tracer's n(z) is that of its catalogue."""
    absent = "catalogue" in spec and not {"dndz", "nbar"} & spec.keys()
    return absent or str(spec.get("dndz")).lower() in ("catalogue", "catalog")


def with_counts(
    name: str, spec: dict[str, Any], sky: Sky, census: Census | None, folders: Sequence[Path]
) -> dict[str, Any]:
    """With the table of ``dndz`` that the tracer's catalogue gives."""
    where = f"survey.tracers.{name}"
    if "z_edges" not in spec:
        raise InputError(f"{where}: needs 'z_edges' to take its n(z) from a catalogue.")
    low, high = z_range(spec["z_edges"], f"{where}.z_edges")
    if census is UNCOUNTED:
        z, counts = np.array([0, 2 * high]), np.full(2, 1e3)
    elif census and name in census.counts:
        z, counts = census.counts[name]
    elif "catalogue" not in spec:
        raise InputError(f"{where}.dndz: is to come from a 'catalogue', which is missing.")
    else:
        scatter = parse_profile(spec.get("sigma_z", 0), f"{where}.sigma_z", folders).bind(ROUGH)
        sigma = float(scatter(np.array([low, high])).max()) * (1 + high)
        margin = max(_MARGIN[0] * (1 + high), _MARGIN[1] * sigma)
        z, counts = sky.counts(parse_catalogues(spec, where, folders)[0], low, high, margin)
        if sigma > 0.1 * (high - low):
            log.warning(
                "%s: its n(z) is that of the catalogue's redshifts, which 'sigma_z' has blurred. "
                "Give the true one as 'dndz'.",
                where,
            )
    return spec | {"dndz": {"z": z, "values": counts}}


def members_of(sky: Sky, fields: Sequence[Field]) -> list[Catalogue]:
    """The objects in each of one tracer's fields."""
    tracer = fields[0].tracer
    return sky.members(tracer.name, tracer.catalogues, [field.window for field in fields])


def with_counted_noise(
    fields: list[Field], sky: Sky, census: Census | None, counted: bool
) -> list[Field]:
    """With the shot noise that was measured, or else that of a `counted` tracer's objects."""
    if census and census.noise.keys() & {field.name for field in fields}:
        levels = [census.noise.get(field.name) for field in fields]
    elif counted and census is not UNCOUNTED and fields[0].tracer.catalogues:
        levels = [shot_noise(own.weight, sky.f_sky) for own in members_of(sky, fields)]
    else:
        return fields
    return [
        replace(field, noise=ShotNoise(level)) if field.noise == ShotNoise() else field
        for field, level in zip(fields, levels, strict=True)
    ]


def with_distributions(
    name: str, spec: dict[str, Any], distributions: Mapping[str, tuple[Array, Array]]
) -> dict[str, Any]:
    """Take the n(z) of a tracer that has none from the data file."""
    density = spec.get("dndz", {})
    if "nbar" in spec or not isinstance(density, Mapping) or set(density) - {"total"}:
        return spec
    own = [name] if name in distributions else []
    while name not in distributions and f"{name}_{len(own):03d}" in distributions:
        own.append(f"{name}_{len(own):03d}")
    if not own or spec.get("type", "galaxies") not in ("galaxies", "shear"):
        return spec
    if "total" not in density and "noise" not in spec:
        raise InputError(
            f"survey.tracers.{name}: the data file gives only the shape of n(z). Add its number "
            "of objects per square degree as 'dndz: {total: ...}', or its shot noise as 'noise'."
        )
    totals = density.get("total", 1.0)
    totals = totals if is_list(totals) else [totals] * len(own)
    if len(totals) != len(own):
        raise InputError(f"survey.tracers.{name}.dndz.total: expected {len(own)} entries.")
    tables = [
        {"z": distributions[key][0], "values": distributions[key][1], "total": total}
        for key, total in zip(own, totals, strict=True)
    ]
    return {key: value for key, value in spec.items() if key != "z_edges"} | {"dndz": tables}
