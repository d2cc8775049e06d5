"""A survey's keys, gathered from its presets, its files and the overrides beside them."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..files import find_file
from ..logs import quiet
from ..tables.yaml_text import read_yaml
from .idle import warn_idle
from .observed import AREA_KEYS
from .survey import Survey
from .tracers import INHERITED_KEYS

PRESETS = Path(__file__).parent / "presets"
MODEL: dict[str, Any] = {
    "terms": ["density", "rsd"],
    "spectra": {},
    "bao_damping": 0,
    **dict.fromkeys(("growth_bins", "distance_bins", "power_model")),
}
MODEL_KEYS = tuple(MODEL)
SINGLE_KEYS = (
    *AREA_KEYS,
    "bands",
    *INHERITED_KEYS,
    *MODEL_KEYS,
    "tracers",
    "preset",
    "use",
    "description",
)
COMBINED_KEYS = (
    "combine",
    "overlap",
    "overlap_area",
    *INHERITED_KEYS,
    *MODEL_KEYS,
    "description",
)
# An override of one key of a group replaces the others.
_ALTERNATIVES = (
    AREA_KEYS,
    ("k_max", "k_max_h"),
    ("dndz", "nbar"),
    ("p", "b_phi"),
    ("overlap", "overlap_area"),
)


@dataclass(frozen=True)
class Source:
    """A survey's keys, and the folders in which its files are looked up.

    `stated` holds the keys that no built-in preset supplied, and `changed` names the tracers that
    were overridden beside the last ``use``, or after it.
    """

    spec: Mapping[str, Any]
    folders: tuple[Path, ...]
    stated: Mapping[str, Any]
    changed: tuple[str, ...] = ()

    def overridden(self, own: Mapping[str, Any]) -> "Source":
        tracers, before = as_mapping(own.get("tracers")), as_mapping(self.spec.get("tracers"))
        for where, keys, known in (
            ("", own, (*SINGLE_KEYS, *COMBINED_KEYS)),
            ("tracers.", tracers, before),
        ):
            for key in (key for key in keys if keys[key] is None and key not in known):
                warn_idle(f"survey.{where}{key}", "there is nothing of that name to remove")
        changed = (*(() if "use" in own else self.changed), *tracers)
        return Source(merge(self.spec, own), self.folders, merge(self.stated, own), changed)


def as_mapping(value: Any) -> Mapping:
    return value if isinstance(value, Mapping) else {}


def resolve_source(survey: Any, folders: tuple[Path, ...], depth: int = 0) -> Source:
    """Follow a name or a ``preset`` key to the keys it stands for."""
    if depth > 10:
        raise InputError("survey.preset: the survey files refer to each other in a circle.")
    if isinstance(survey, str | os.PathLike):
        name, known = os.fspath(survey), sorted(path.stem for path in PRESETS.glob("*.yaml"))
        if name.lower() in known:
            return Source(read_yaml(PRESETS / f"{name.lower()}.yaml", "survey"), folders, {})
        if not Path(name).suffix and os.sep not in name:
            raise InputError(f"survey: unknown preset '{name}'. {suggestion(name, known)}")
        path = find_file(name, "survey", folders)
        content = read_yaml(path, "survey")
        if not isinstance(content, Mapping):
            raise InputError(f"survey: '{path}' does not hold a mapping of survey keys.")
        if set(content) == {"survey"}:
            content = content["survey"]
        if re.search(r"'power_model':", str(content)):
            raise InputError(
                f"survey: '{path}' names a 'power_model', which would run code. Put that key in "
                f"the run file: survey: {{preset: {name}, power_model: ...}}."
            )
        return resolve_source(content, (path.parent, *folders), depth + 1)
    if not isinstance(survey, Mapping):
        raise InputError(
            f"survey: expected a mapping, the name of a preset or a YAML file, got {survey!r}."
        )
    if "preset" not in survey:
        return Source(survey, folders, merge({}, survey))
    base = resolve_source(survey["preset"], folders, depth + 1)
    own = {key: value for key, value in survey.items() if key != "preset"}
    return base.overridden(own)


def merge(base: Mapping, overrides: Mapping, tracers: bool = False) -> dict[str, Any]:
    """Override key by key, down to a tracer's instrument. A null removes a key."""
    merged = dict(base)
    for pair in _ALTERNATIVES:
        if not tracers and any(
            overrides.get(key) is not None or (key == "k_max" and key in overrides) for key in pair
        ):
            merged = {key: value for key, value in merged.items() if key not in pair}
    for key, value in overrides.items():
        nested = tracers or key in ("tracers", "instrument", "free", "spectra")
        if nested and isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            value = merge(merged[key], value, tracers=key == "tracers" and not tracers)
        merged[key] = value
    return {key: value for key, value in merged.items() if value is not None}


def tracer_types(survey: Any, folders: tuple[Path, ...]) -> dict[str, str]:
    """The ``type`` of each tracer, before the survey can be parsed. Faults are reported later."""
    if isinstance(survey, Survey):
        return {tracer.name: tracer.kind for tracer in survey.tracers}
    with quiet():
        source = resolve_source(survey, folders)
    if isinstance(members := source.spec.get("combine"), list | tuple):
        with quiet():
            sources = [resolve_source(member, source.folders) for member in members]
    else:
        sources = [source]
    types = {}
    for spec in (one.spec for one in sources):
        tracers, use = spec.get("tracers"), spec.get("use")
        for name, own in tracers.items() if isinstance(tracers, Mapping) else ():
            used = use is None or name in (use if isinstance(use, list | tuple) else [use])
            if used and isinstance(own, Mapping):
                types[name] = str(own.get("type") or "galaxies")
    return types
