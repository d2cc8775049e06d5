"""Plots of spectra."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..data.fit import AutoSpectra
from ..errors import InputError, suggestion
from .labels import plain_label

_MOST_FIELDS = 8
_BANDS = 10
_CUTS = {"ell_first": 0, "ell_last": np.inf}


def plot_spectra(
    spectra: Mapping[str, Any],
    fields: Sequence[str] | None = None,
    ell: int | None = None,
    measured: AutoSpectra | None = None,
) -> Any:
    """Return a figure of some auto-spectra with noise, errors and cuts, and the correlation matrix.

    Parameters
    ----------
    spectra
        Arrays `ell`, `cl` (n_ell, N, N) and `noise` (N,), and optionally `fields`, `tracer`, `z`
        (N,) and `noise_ell` (n_ell, N). Error bars need `f_sky` (N,), and cuts `ell_first` and
        `ell_last` (N,).
    fields
        Names of fields or tracers, or positions. By default a few of each tracer.
    ell
        The multipole of the correlation matrix. The nearest one is taken.
    measured
        Data to draw in place of the expected errors, with their residuals below.
    """
    if missing := [key for key in ("ell", "cl", "noise") if key not in spectra]:
        raise InputError(
            f"The spectra lack the array(s) {', '.join(missing)}, which `harmfish spectra` writes. "
            "To see measured spectra, plot the run file that fits them."
        )
    ells, cl, count = np.asarray(spectra["ell"]), spectra["cl"], np.size(spectra["noise"])
    shapes = dict.fromkeys(
        ("noise", "fields", "tracer", "z", "f_sky", "ell_first", "ell_last"), (count,)
    )
    for key, shape in {
        "cl": (ells.size, count, count),
        "noise_ell": (ells.size, count),
        **shapes,
    }.items():
        if key in spectra and (np.shape(spectra[key]) != shape or not count * ells.size):
            raise InputError(f"The array '{key}' has shape {np.shape(spectra[key])}, not {shape}.")
    names = [str(name) for name in spectra.get("fields", range(count))]
    tracer = np.array(spectra.get("tracer", [n.rpartition("_")[0] for n in names]), dtype=str)
    groups = {name: np.flatnonzero(tracer == name) for name in dict.fromkeys(tracer.tolist())}
    noise = np.broadcast_to(spectra.get("noise_ell", spectra["noise"]), (ells.size, count))

    figure = Figure(figsize=(12, 5 if measured is None else 6), layout="constrained")
    grid = figure.add_gridspec(2, 2, width_ratios=(1.25, 1), height_ratios=(2.5, 1))
    left = figure.add_subplot(grid[:, 0] if measured is None else grid[0, 0])
    right = figure.add_subplot(grid[:, 1])
    order, chosen = np.argsort(ells), some_fields(fields, names, groups)
    x, signal, noise = ells[order], np.einsum("lii->li", cl)[order], noise[order]
    first, last = (np.broadcast_to(spectra.get(k, v), count) for k, v in _CUTS.items())
    for n, i in enumerate(chosen):
        label = plain_label(names[i]) + (f"  (z = {spectra['z'][i]:.3g})" if "z" in spectra else "")
        used, colour = (first[i] <= x) & (x <= last[i]), f"C{n}"
        shown = np.where(used, signal[:, i], np.nan)
        left.loglog(x, shown, color=colour, marker="o" if x.size < 12 else "", label=label)
        left.loglog(x, noise[:, i], ":", color=colour)
    # A beam's noise grows without limit, and must not flatten the spectra. Nor must error bars.
    drawn = np.append(signal[:, chosen], noise[:, chosen])
    top = 30 * max(signal[:, chosen].max(), noise[:, chosen].min(axis=0).max())
    left.set_ylim(drawn[drawn > 0].min() / 2, min(top, 2 * drawn.max()))
    for n, i in enumerate(chosen):
        used, colour = (first[i] <= x) & (x <= last[i]), f"C{n}"
        if not used.all():
            left.plot(x, signal[:, i], color=colour, alpha=0.25)
        for cut in (cut for cut in (first[i], last[i]) if x[0] < cut < x[-1]):
            left.axvline(cut, color=colour, linestyle="--", linewidth=0.7)
        if measured is None and "f_sky" in spectra and used.any():
            own = x[used], signal[used, i], noise[used, i], spectra["f_sky"][i]
            left.errorbar(*_band_errors(*own), fmt="none", color=colour, capsize=2, linewidth=1)
    title = "Auto-spectra (solid), noise (dotted)" + ", cuts (dashed)" * ("ell_last" in spectra)
    left.set(xlabel=r"$\ell$", ylabel=r"$C_\ell$", title=title)
    if measured is not None:
        _draw_data(left, figure.add_subplot(grid[1, 0], sharex=left), measured, chosen)
    figure.legend(loc="outside left center", frameon=False, fontsize=9)

    index = np.abs(
        ells - (np.sqrt(max(ells.min(), 1) * ells.max()) if ell is None else ell)
    ).argmin()
    size = np.sqrt(np.abs(np.diag(cl[index]))) + np.finfo(float).tiny ** 0.25
    correlation = cl[index] / np.outer(size, size)
    image = right.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    right.set_title(rf"Correlation of the signal at $\ell$ = {ells[index]:g}")
    figure.colorbar(image, shrink=0.85)
    if count <= 16 or len(groups) > 1:
        ticks = dict(enumerate(names)) if count <= 16 else {g.mean(): n for n, g in groups.items()}
        ticks = {place: plain_label(name) for place, name in ticks.items()}
        right.set_xticks(list(ticks), ticks.values(), rotation=90 * (count <= 16))
        right.set_yticks(list(ticks), ticks.values())
    for edge in np.flatnonzero(tracer[1:] != tracer[:-1]) + 0.5:
        right.axhline(edge, color="0.4", linewidth=0.5)
        right.axvline(edge, color="0.4", linewidth=0.5)
    return figure


def _band_errors(
    ell: Array, signal: Array, noise: Array, f_sky: float
) -> tuple[Array, Array, Array]:
    """Centres, spectra and Gaussian errors of a few bands, or of single multipoles if they skip."""
    starts = np.arange(len(ell))
    if np.all(np.diff(ell) == 1):
        edges = np.geomspace(max(ell[0], 1), ell[-1] + 1, _BANDS + 1)[1:-1]
        starts = np.unique(np.searchsorted(ell, [0, *edges]).clip(max=len(ell) - 1))
    weights = 2.0 * ell + 1
    modes = np.add.reduceat(weights, starts)
    centres = np.add.reduceat(weights * ell, starts) / modes
    variance = 2 * np.add.reduceat(weights * (signal + noise) ** 2, starts) / (f_sky * modes**2)
    return centres, np.interp(centres, ell, signal), np.sqrt(variance)


def _draw_data(above: Axes, below: Axes, measured: AutoSpectra, chosen: list[int]) -> None:
    for n, i in enumerate(chosen):
        _, ell, data, model, error = (values[measured.field == i] for values in measured)
        style: dict[str, Any] = {"color": f"C{n}", "markersize": 3}
        above.errorbar(ell, data, error, fmt="o", linewidth=0.8, **style)
        below.plot(ell, (data - model) / error, "o", **style)
    below.axhspan(-1, 1, color="0.9", zorder=0)
    below.axhline(0, color="0.4", linewidth=0.5)
    below.set(xlabel=above.get_xlabel(), ylabel=r"(data $-$ fiducial) / $\sigma$")
    above.set_xlabel("")
    above.tick_params(labelbottom=False)


def some_fields(
    fields: Sequence[str] | None,
    names: list[str],
    groups: Mapping[str, Any],
    most: int = _MOST_FIELDS,
) -> list[int]:
    """Positions of the named fields. A tracer stands for a few of its fields, evenly spread."""
    wanted = [str(name) for name in fields or groups]
    share = max(1, most // max(1, sum(name in groups for name in wanted)))
    chosen: list[int] = []
    for name in wanted:
        if name in groups:
            members = groups[name]
            places = np.linspace(0, len(members) - 1, share) if share > 1 else [len(members) // 2]
            chosen += members[np.round(places).astype(int)].tolist()
        elif name in names:
            chosen.append(names.index(name))
        elif name.isdecimal() and int(name) < len(names):
            chosen.append(int(name))
        else:
            raise InputError(f"fields: there is no '{name}'. {suggestion(name, [*groups, *names])}")
    return list(dict.fromkeys(chosen))
