"""The edges of a tracer's shells: as given, or thin enough for its cut in three dimensions."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_integer, check_keys, check_number
from .profiles import is_list, parse_increasing
from .scales import ROUGH

MAX_SHELLS = 20_000
THINNEST_SHELL = 1e-5
# k_max times the width of a shell in Mpc, at which errors are within 2% of their limit.
CONVERGED_WIDTH = 1.0
_BLOCK = 0.1  # automatic shells are even between multiples of this in z, so that tracers share them


def parse_edges(value: Any, where: str) -> Array:
    """A list of edges, or ``{min, max, shells}``."""
    if isinstance(value, Mapping):
        low, high = _range(value, ("min", "max", "shells"), where)
        count = check_integer(value["shells"], f"{where}.shells", at_least=1)
    else:
        count = len(value) - 1 if is_list(value) else 0
    _check_count(count, where)
    if isinstance(value, Mapping):
        edges: Array = np.linspace(low, high, count + 1)
    else:
        edges = parse_increasing(value, where)
    if np.diff(edges).min() < 0.999 * THINNEST_SHELL:
        raise InputError(f"{where}: shells must be at least {THINNEST_SHELL:g} wide.")
    # Rounded so that tracers which mean the same edge have the same edge.
    return edges.round(10)


def shell_edges(
    spec: Mapping, where: str, resolved: Callable[[Array], Array] | None, breaks: Array
) -> Array:
    """A tracer's ``z_edges``, sliced anew if it has a ``shell_width``.

    Automatic shells have the `breaks` among their edges, and resolve the radial wavenumbers
    `resolved(z)`. Without that function they fall back on the number that the tracer may give.
    """
    value, width, where = spec["z_edges"], spec.get("shell_width"), f"{where}.z_edges"
    if is_automatic(value):
        low, high = _range(value, ("min", "max", "shells", "fallback"), where)
        if width is None and not resolved and "fallback" in value:
            return parse_edges({"min": low, "max": high, "shells": value["fallback"]}, where)
    else:
        edges = parse_edges(value, where)
        if width is None:
            return edges
        (low, high), where = edges[[0, -1]], "survey.shell_width"
    if width not in (None, "auto"):
        count = max(1, round((high - low) / check_number(width, "survey.shell_width", above=0)))
        return parse_edges({"min": low, "max": high, "shells": count}, "survey.shell_width")
    if not resolved:
        raise InputError(
            f"{where}: 'auto' needs 'k_cut: 3d' with 'k_max', and no list with an entry for each "
            "shell. With the transverse cut, errors shrink without end as the shells get thinner."
        )
    inner = np.union1d(np.arange(0, high, _BLOCK).round(10), breaks)
    ends = np.array([low, *inner[(inner > low + 1e-4) & (inner < high - 1e-4)], high])
    slopes = [np.max(resolved(z) / ROUGH.hubble(z)) for z in np.linspace(ends[:-1], ends[1:], 5).T]
    counts = [math.ceil(count) for count in np.diff(ends) * slopes / CONVERGED_WIDTH]
    _check_count(sum(counts), where)
    blocks = zip(itertools.pairwise(ends), counts, strict=True)
    return np.unique(np.concatenate([np.linspace(*pair, n + 1) for pair, n in blocks]).round(10))


def z_range(z_edges: Any, where: str) -> tuple[float, float]:
    """The first and last of the edges, however they will be sliced."""
    if is_automatic(z_edges):
        return _range(z_edges, ("min", "max", "shells", "fallback"), where)
    edges = parse_edges(z_edges, where)
    return float(edges[0]), float(edges[-1])


def is_automatic(z_edges: Any) -> bool:
    return isinstance(z_edges, Mapping) and str(z_edges.get("shells")).lower() == "auto"


def resolved_wavenumber(k_max: Array, scatter: Array, z: Array) -> Array:
    """The radial k that shells must resolve, which redshift errors `scatter (1 + z)` lower."""
    return 1 / np.hypot(1 / k_max, 0.5 * scatter * (1 + z) / ROUGH.hubble(z))


def _range(value: Mapping, keys: tuple[str, ...], where: str) -> tuple[float, float]:
    check_keys(value, keys, where)
    if missing := [key for key in keys[:3] if key not in value]:
        raise InputError(f"{where}: '{missing[0]}' is missing.")
    low = check_number(value["min"], f"{where}.min", at_least=0)
    return low, check_number(value["max"], f"{where}.max", above=low)


def _check_count(count: int, where: str) -> None:
    if count > MAX_SHELLS:
        raise InputError(
            f"{where}: {count:,} shells would need over {count**2 * 8 * 30 / 1e9:,.0f} GB of "
            f"memory. The limit is {MAX_SHELLS:,} shells for a tracer."
        )
