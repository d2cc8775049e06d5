"""The same survey, or the same forecast, with one of its cuts changed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..forecast import Forecast
from ..forecast.gaussian import STALE
from ..forecast.operations import refit
from ..logs import quiet
from ..survey.keys import resolve_source
from ..survey.profiles import is_list

# The keys that can be scanned, each with the tracers' keys that would take precedence over it.
SCANS = {"k_max": ("k_max", "k_max_h"), "shell_width": ("shell_width",)}


def with_setting(survey: Any, key: str, value: float, folders: Sequence[Path]) -> dict[str, Any]:
    """The option ``survey`` with one value of `key` for every tracer, whatever it had."""
    with quiet():
        source = resolve_source(survey, tuple(folders))
    changed, spec = {"preset": survey, key: value}, source.spec
    if is_list(members := spec.get("combine", ())) and members:
        return changed | {"combine": [with_setting(m, key, value, source.folders) for m in members]}
    if not isinstance(tracers := spec.get("tracers"), Mapping):
        return changed
    use = spec.get("use", list(tracers))
    own = {
        name: dict.fromkeys(keys.keys() & SCANS[key])
        for name, keys in tracers.items()
        if name in (use if is_list(use) else [use]) and isinstance(keys, Mapping)
    }
    return changed | {"tracers": own}


def from_multipole(forecast: Forecast, ell_min: int) -> Forecast:
    """Without the multipoles below `ell_min`. Other likelihoods, priors and the chain stay."""
    fisher = forecast.fisher - forecast.harmonic_fisher(ell_min - 1)
    dropped: dict[str, Any] = dict.fromkeys(("ell", "fisher_by_ell", "score"))
    return refit(replace(forecast, **STALE, **dropped, fisher=fisher))
