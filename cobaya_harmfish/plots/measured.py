"""What `harmfish measure` found."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data import Measurement
from ..sky.footprint import Footprint
from ..survey import Survey
from ..survey.densities import members_of
from ..survey.observed import FULL_SKY
from .labels import plain_label
from .spectra import some_fields

_MOST_BINS = 120


def plot_measured(survey: Survey, measurement: Measurement) -> Any:
    """Return a figure of the footprint, n(z), some auto-spectra, and the fields' correlations."""
    assert survey.sky
    figure = Figure(figsize=(13, 8.5), layout="constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=(1, 1.2))
    _draw_footprint(figure.add_subplot(grid[0, 0], projection="mollweide"), survey.sky.footprint)
    _draw_counts(figure.add_subplot(grid[0, 1]), survey, measurement)
    _draw_spectra(figure.add_subplot(grid[1, 0]), survey, measurement)
    _draw_correlation(figure.add_subplot(grid[1, 1]), survey, measurement)
    return figure


def _draw_footprint(axis: Axes, footprint: Footprint) -> None:
    x, y = np.linspace(-np.pi, np.pi, 721), np.linspace(-np.pi / 2, np.pi / 2, 361)
    # Longitude grows to the left, as on the sky.
    phi, theta = np.meshgrid(-(x[1:] + x[:-1]) / 2 % (2 * np.pi), np.pi / 2 - (y[1:] + y[:-1]) / 2)
    values = footprint.at(theta.ravel(), phi.ravel()).reshape(phi.shape) / footprint.weights.max()
    image = axis.pcolormesh(x, y, np.ma.masked_equal(values, 0), vmin=0, vmax=1, rasterized=True)
    axis.figure.colorbar(image, ax=axis, shrink=0.6, label="Relative weight")
    longitudes = np.arange(-120, 121, 60)
    axis.set_xticks(np.radians(longitudes), [f"{-one % 360}\N{DEGREE SIGN}" for one in longitudes])
    axis.set_yticks(np.radians(np.arange(-60, 61, 30)))
    axis.tick_params(axis="x", labelcolor="tab:red")
    axis.set_facecolor("0.88")
    axis.grid(alpha=0.4)
    axis.set_title(rf"Footprint ({footprint.frame}), $f_\mathrm{{sky}}$ = {footprint.f_sky:.3g}")


def _draw_counts(axis: Axes, survey: Survey, m: Measurement) -> None:
    assert survey.sky
    assert m.sky
    for number, tracer in enumerate(survey.tracers):
        own, colour = survey.fields_of(tracer.name), f"C{number}"
        fields = [survey.fields[i] for i in own]
        if tracer.name not in m.sky.counts:
            for z, values in (m.nz[field.name] for field in fields if field.name in m.nz):
                if tracer.catalogues:
                    axis.plot(z, values, color=colour)
            continue
        parts, edges = members_of(survey.sky, fields), np.unique(survey.edges[own])
        places = np.arange(0, len(edges) - 0.999, 1 / max(_MOST_BINS // 3 // len(own), 1))
        edges = np.interp(places, np.arange(len(edges)), edges)
        each = [np.histogram(np.asarray(one.z), edges, weights=one.weight)[0] for one in parts]
        counts = np.sum(each, axis=0) / np.diff(edges) / (FULL_SKY * m.sky.f_sky)
        axis.stairs(counts, edges, color=colour, label=plain_label(tracer.name))
        z = np.linspace(edges[0], edges[-1], 300)
        axis.plot(z, np.interp(z, *m.sky.counts[tracer.name]), "--", color=colour, linewidth=1)
    if not axis.has_data():
        axis.set_axis_off()
        return
    axis.set(xlabel="$z$", ylabel="$dN/dz$ per square degree", ylim=(0, None))
    if m.sky.counts:
        axis.set_title("Objects in the shells, and their smoothed $n(z)$ (dashed)")
        axis.legend(frameon=False)


def _draw_spectra(axis: Axes, survey: Survey, m: Measurement) -> None:
    assert m.sky
    autos = m.values[:, np.equal(*m.pairs.T)] / m.sky.white[:, None]
    spread = np.sqrt(2 * m.sky.covariance[0].diagonal()) / m.sky.white
    groups = {tracer.name: survey.fields_of(tracer.name) for tracer in survey.tracers}
    for n, i in enumerate(some_fields(None, list(m.names), groups, most=5)):
        z = "" if survey.lensing[i] else f"  (z = {survey.z_mid[i]:.3g})"
        style: dict[str, Any] = {"color": f"C{n}", "markersize": 2.5, "linewidth": 0.6}
        label = plain_label(m.names[i]) + z
        axis.errorbar(m.ell, autos[:, i], abs(autos[:, i]) * spread, fmt="o", label=label, **style)
        if noise := m.noise.get(m.names[i]):
            axis.axhline(noise, color=f"C{n}", linestyle=":", linewidth=1)
    axis.set(yscale="log", xlabel=r"$\ell$", ylabel=r"$C_\ell$")
    axis.set_xscale("log" if m.ell[-1] > 40 * m.ell[0] else "linear")
    axis.set_title("Auto-spectra with their noise" + ", and shot noise (dotted)" * bool(m.noise))
    axis.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize=9)


def _draw_correlation(axis: Axes, survey: Survey, m: Measurement) -> None:
    assert m.sky
    # The lower half of the bands, where the signal is strongest against the noise.
    used = slice((len(m.ell) + 1) // 2)
    total = np.zeros((len(m.names),) * 2)
    mean = 1 / m.sky.covariance[0].diagonal()[used] @ m.values[used]
    total[*m.pairs.T] = total[*m.pairs.T[::-1]] = mean
    size = np.sqrt(np.abs(total.diagonal())) + np.finfo(float).tiny ** 0.25
    correlation = total / np.outer(size, size)
    np.fill_diagonal(correlation, np.nan)
    top = np.abs(np.nan_to_num(correlation)).max() or 1
    image = axis.imshow(correlation, cmap="RdBu_r", vmin=-top, vmax=top, interpolation="nearest")
    axis.figure.colorbar(image, ax=axis, shrink=0.85)
    axis.set(title=rf"Correlation between fields, to $\ell$ = {m.ell[used][-1]:g}", facecolor="0.6")
    if len(survey.tracers) > 1:
        ticks = {survey.fields_of(t.name).mean(): plain_label(t.name) for t in survey.tracers}
        axis.set_xticks(list(ticks), ticks.values())
        axis.set_yticks(list(ticks), ticks.values())
    else:
        axis.locator_params(integer=True)
        axis.set(xlabel="Shell", ylabel="Shell")
