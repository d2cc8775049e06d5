"""Parse the ``survey`` option: a mapping, the name of a preset, or a YAML file."""

import logging
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_choice, check_number, suggestion
from ..files import PathLike
from ..tables.yaml_text import read_yaml
from .densities import is_counted, with_counted_noise, with_counts, with_distributions
from .faults import Faults
from .free import check_applicable, parse_free
from .idle import warn_idle, warn_of_idle_model_keys, warn_of_idle_tracer_keys
from .keys import (
    COMBINED_KEYS,
    MODEL,
    MODEL_KEYS,
    PRESETS,
    SINGLE_KEYS,
    Source,
    as_mapping,
    merge,
    resolve_source,
)
from .observed import UNCOUNTED, Census, Sky, parse_sky, sky_fraction
from .pairs import parse_pair_cuts
from .plausible import warn_of_slips
from .profiles import is_list
from .shells import parse_edges
from .stated import Stated
from .survey import Region, Survey
from .tracers import INHERITED_KEYS, Setting, parse_tracer

log = logging.getLogger("harmfish")


@dataclass(frozen=True)
class _Data:
    """What is already known of a survey: see `load_survey`."""

    distributions: Mapping[str, tuple[Array, Array]]
    shells: Mapping[str, int | Array]
    census: Census | None


def presets() -> dict[str, str]:
    """The names of the built-in surveys, each with its description.

    Examples
    --------
    >>> print(presets()["desi"])
    DESI's BGS, LRG, ELG and QSO samples over 14,000 square degrees...
    """
    paths = sorted(PRESETS.glob("*.yaml"))
    return {path.stem: read_yaml(path, "survey")["description"].strip() for path in paths}


def load_survey(
    survey: Any,
    folders: Sequence[PathLike] = (),
    *,
    overrides: Mapping[str, Any] | None = None,
    distributions: Mapping[str, tuple[Array, Array]] | None = None,
    shells: Mapping[str, int | Array] | None = None,
    census: Census | None = None,
) -> Survey:
    """Parse and check a survey.

    An `InputError` has a line for each fault. Likely slips, and settings with no effect, are
    logged as warnings.

    >>> desi = load_survey({"preset": "desi", "use": "lrg", "shell_width": 0.2})
    >>> [field.name for field in desi.fields]
    ['lrg_000', 'lrg_001', 'lrg_002']

    Parameters
    ----------
    survey
        A mapping, the name of a preset, the name of a YAML file, or a `Survey`.
    folders
        Where to look for files before the working directory.
    overrides
        Keys that replace the survey's own.
    distributions
        ``(z, dN/dz)`` by field name, for tracers that give no density themselves.
    shells
        By tracer, the edges that automatic shells must keep, or their number in a data file.
    census
        What a measurement found, in place of reading the mask and the catalogues.
    """
    if isinstance(survey, Survey) and not overrides:
        return survey
    source = resolve_source(survey, tuple(Path(folder) for folder in folders))
    source = source.overridden(overrides or {})
    data, faults = _Data(distributions or {}, shells or {}, census), Faults()
    spec, stated = source.spec, source.stated
    tracers: list[Stated] = []
    sky = None
    with faults.gathered():
        if "combine" in spec:
            tracers, regions, spec, stated = _combine(source, data, faults)
        else:
            tracers, region, sky = _single(source, data, faults)
            regions = [region]
    model: dict[str, Any] = {}
    for key, default in MODEL.items():
        with faults.gathered():
            model[key] = _model_option(key, spec.get(key, default))
    warn_of_slips(stated, tracers)
    if "terms" in model:
        warn_of_idle_tracer_keys(model["terms"], tracers)
    faults.raise_any()

    fields = [field for own in tracers for field in own.fields]
    names = [field.name for field in fields]
    if len(set(names)) < len(names):
        twice = next(field.tracer.name for field in fields if names.count(field.name) > 1)
        raise InputError(f"survey.tracers: the name '{twice}' is used twice. Rename one of them.")
    for key in parse_free(spec.get("free", {}), "survey.free"):
        if not any(key in field.tracer.free for field in fields):
            check_applicable([key], [], "survey.free")
    model |= {
        "pair_cuts": model.pop("spectra"),
        "nonlinear": any(f.tracer.nonlinear for f in fields),
    }
    result = Survey(tuple(fields), tuple(regions), sky=sky, **model)
    _check_lensing_and_pairs(result, stated)
    warn_of_idle_model_keys(stated, result)
    return result


def _check_lensing_and_pairs(survey: Survey, stated: Mapping) -> None:
    if survey.distance_bins is not None and survey.lensing.any():
        raise InputError("survey.distance_bins: cannot hold lensing, which spans every distance.")
    known = [tracer.name for tracer in survey.tracers]
    for cut in parse_pair_cuts(stated.get("spectra") or {}, "survey.spectra"):
        for name in cut.names:
            if not (own := np.flatnonzero(survey.named(name))).size:
                raise InputError(f"survey.spectra: there is no '{name}'. {suggestion(name, known)}")
            tracer = survey.fields[own[0]].tracer
            if (tracer.radial_cut or tracer.foreground_modes) and (
                cut.spares_autos or name != tracer.name
            ):
                raise InputError(
                    f"survey.spectra: 'k_cut: 3d' and 'foreground_modes' combine the shells of "
                    f"'{tracer.name}', so its spectra can be cut only all together."
                )


def _model_option(key: str, value: Any) -> Any:
    """The value of a key of `MODEL`, as a `Survey` holds it."""
    where = f"survey.{key}"
    if key == "terms":
        terms = [value] if isinstance(value, str) else value
        if not is_list(terms) or len(terms) == 0:
            raise InputError(f"{where}: expected a list such as [density, rsd], got {terms!r}.")
        return tuple(dict.fromkeys(str(term) for term in terms))
    if key == "spectra":
        return parse_pair_cuts(value, where)
    if key == "bao_damping":
        return check_number(value, where, at_least=0)
    if key == "power_model":
        return _power_model(value)
    return None if value is None else parse_edges(value, where)


def _power_model(value: Any) -> Callable[..., Array] | None:
    """A function, or its name as ``module.function``."""
    if isinstance(value, str):
        try:
            value = pkgutil.resolve_name(value)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f"survey.power_model: cannot import '{value}' ({error}). Give it as "
                "module.function, with the module on Python's path."
            ) from None
    if value is not None and not callable(value):
        raise InputError(f"survey.power_model: expected a function or its name, got {value!r}.")
    return value


def _single(source: Source, data: _Data, faults: Faults) -> tuple[list[Stated], Region, Sky]:
    """The tracers that have no fault, and their sky."""
    spec = faults.known(source.spec, (*SINGLE_KEYS, "combine"), "survey")
    f_sky, sky, breaks = 1.0, Sky(), np.zeros(0)
    census: Census | None = UNCOUNTED  # no catalogue is read without its sky
    with faults.gathered():
        sky = parse_sky(spec, source.folders, data.census)
        f_sky, census = sky.f_sky, data.census
    for key in {"growth_bins", "distance_bins"} & spec.keys():
        with faults.gathered():
            breaks = np.append(breaks, _model_option(key, spec[key]))
    with faults.gathered():
        parse_free(spec.get("free", {}), "survey.free")
    tracers = _chosen(source, faults)
    cuts = {key: spec[key] for key in INHERITED_KEYS if key in spec}
    setting, parsed = Setting(f_sky, source.folders, breaks, data.shells), []
    for name, own in tracers.items():
        with faults.gathered():
            if not isinstance(own, Mapping):
                raise InputError(f"survey.tracers.{name}: expected a mapping, got {own!r}.")
            where = f"survey.tracers.{name}.free"
            check_applicable(parse_free(own.get("free") or {}, where), [own], where)
            full = merge(cuts, own)
            known = census and name in census.counts and not {"dndz", "nbar"} & full.keys()
            if counted := bool(known) or is_counted(full):
                full = with_counts(name, full, sky, census, source.folders)
            full = with_distributions(name, full, data.distributions)
            places = _places(name, source, full)
            if counted:
                places.pop("dndz", None)
            if "k_cut" not in places and not {"k_max", "k_max_h"} & full.keys():
                full.pop("k_cut", None)  # a preset's, which goes with the k_max that was removed
            fields = with_counted_noise(parse_tracer(name, full, setting), sky, census, counted)
            parsed.append(Stated(full, places, fields, source.folders))
    if len(parsed) == len(tracers):
        inherited = {where for own in parsed for where in own.places.values()}
        for key in INHERITED_KEYS:
            if (
                key not in ("free", "nonlinear")
                and key in source.stated
                and f"survey.{key}" not in inherited
            ):
                warn_idle(f"survey.{key}", "every tracer has its own")
    if sky.bands and not (
        sky.masked or any("catalogue" in o.spec or "map" in o.spec for o in parsed)
    ):
        warn_idle("survey.bands", "there is no 'mask'")
    return parsed, Region(f_sky, tuple(tracers)), sky


def _chosen(source: Source, faults: Faults) -> Mapping[str, Any]:
    """The tracers that ``use`` keeps."""
    tracers, use = source.spec.get("tracers"), source.spec.get("use")
    if not isinstance(tracers, Mapping) or not tracers:
        raise InputError("survey.tracers: expected a mapping from each tracer's name to its keys.")
    names = list(tracers) if use is None else use if is_list(use) else [use]
    if not len(names):
        raise InputError("survey.use: the list of tracers is empty.")
    chosen = {} if use is not None else dict(tracers)
    for name in names if use is not None else []:
        with faults.gathered():
            check_choice(name, map(str, tracers), "survey.use")
            chosen[name] = tracers.get(name)
    for name in tracers:
        twin = next((n for n in chosen if n != name and str(n).lower() == str(name).lower()), None)
        hint = f". Did you mean '{twin}'? Letter case matters" if twin else ""
        if name not in chosen and (twin or name in source.changed):
            warn_idle(f"survey.tracers.{name}", f"'use' leaves that tracer out{hint}")
        elif twin and name in source.changed:
            log.warning("survey.tracers.%s: is a tracer of its own%s.", name, hint)
    return chosen


def _places(name: str, source: Source, spec: Mapping) -> dict[str, str]:
    """`Stated.places` for the tracer with this `spec`, down to the keys of its mappings."""

    def flat(keys: Mapping) -> list[str]:
        inner = [
            f"{key}.{one}" for key in ("instrument", "free") for one in as_mapping(keys.get(key))
        ]
        return [*keys, *inner]

    whole, own = (
        as_mapping(as_mapping(one.get("tracers")).get(name)) for one in (source.spec, source.stated)
    )
    shared = {key: value for key, value in source.stated.items() if key in INHERITED_KEYS}
    places = {key: f"survey.{key}" for key in flat(shared) if key not in flat(whole)}
    places |= {key: f"survey.tracers.{name}.{key}" for key in flat(own)}
    return {key: where for key, where in places.items() if key in flat(spec)}


def _combine(
    whole: Source, data: _Data, faults: Faults
) -> tuple[list[Stated], list[Region], Mapping[str, Any], Mapping[str, Any]]:
    """Surveys that all cover the overlap, and share no sky outside it.

    Returns the tracers, the regions, the keys of the model, and the keys that the user stated.
    """
    spec = faults.known(whole.spec, COMBINED_KEYS, "survey")
    if not is_list(spec["combine"]) or len(spec["combine"]) < 2:
        raise InputError("survey.combine: expected a list of at least two surveys.")
    overlap = None
    with faults.gathered():
        overlap = sky_fraction(spec, "overlap", "overlap_area", zero=True)
    shared = {key: spec[key] for key in (*INHERITED_KEYS, *MODEL_KEYS) if key in spec}
    sources = [resolve_source(item, whole.folders).overridden(shared) for item in spec["combine"]]
    members = [source.spec for source in sources]
    if any("combine" in member for member in members):
        raise InputError("survey.combine: a combination cannot be combined again.")
    if any(key in member for member in members for key in ("mask", "randoms")):
        raise InputError(
            "survey.combine: cannot hold a 'mask' or 'randoms'. Put the tracers that share a "
            "footprint in one survey, and give any other its own likelihood."
        )
    parsed = [_single(source, data, faults)[:2] for source in sources]
    tracers, stated = [own for member, _ in parsed for own in member], dict(whole.stated)
    for source in sources:
        warn_of_slips({"area": source.stated.get("area")}, [])
        stated = {key: source.stated[key] for key in MODEL_KEYS if key in source.stated} | stated
    dampings = [member["bao_damping"] for member in members if member.get("bao_damping")]
    if dampings and not any("bao_damping" in one and not one["bao_damping"] for one in members):
        # It is a property of the matter, so surveys that say nothing of it follow the others.
        members = [{"bao_damping": dampings[0], **member} for member in members]
    rules = {
        key: rule for member in members for key, rule in as_mapping(member.get("spectra")).items()
    }
    members = [{**member, "spectra": rules} for member in members]
    for key, default in MODEL.items():
        if any(
            not np.array_equal(one.get(key, default), members[0].get(key, default))
            for one in members
        ):
            raise InputError(f"survey.{key}: the combined surveys differ; set it beside 'combine'.")

    if overlap is None:
        return tracers, [], members[0], stated
    areas = [region.f_sky for _, region in parsed]
    if overlap > min(areas) + 1e-9:
        raise InputError(
            f"survey.overlap: {overlap:.4g} of the sky is more than the smallest survey covers "
            f"({min(areas):.4g})."
        )
    if sum(areas) - (len(areas) - 1) * overlap > 1 + 1e-9:
        raise InputError(
            f"survey.overlap: with only {overlap:.4g} in common, the surveys need more than the "
            "whole sky."
        )
    everyone = tuple(name for _, region in parsed for name in region.tracers)
    regions = [Region(overlap, everyone)]
    regions += [replace(region, f_sky=region.f_sky - overlap) for _, region in parsed]
    return tracers, [region for region in regions if region.f_sky > 1e-9], members[0], stated
