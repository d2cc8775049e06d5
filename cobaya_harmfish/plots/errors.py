"""Errors against a cut: the highest or lowest multipole, ``k_max`` or the width of the shells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ..analysis.scans import from_multipole
from ..arrays import IntArray
from ..chains.names import is_cosmological
from ..errors import InputError, check_choice
from ..forecast import Forecast
from ..logs import log
from ..statistics.algebra import SingularFisherError
from .absent import not_varied
from .labels import math_label, plain_label

_MOST_PANELS = 12
_SCANNED = {"k_max": r"$k_\mathrm{max}$ [1/Mpc]", "shell_width": r"Shell width $\Delta z$"}


def plot_ell_max(forecasts: Mapping[str, Forecast], params: Sequence[str] | None = None) -> Any:
    """Return a figure of the marginalised errors against ``ell_max``, one panel per parameter.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``:

    >>> from cobaya_harmfish import Analysis
    >>> result = Analysis(survey, cosmology, {"bias_lrg": 1}).forecast()
    >>> figure = plot_ell_max({"LRG": result})
    >>> print(f"{figure.axes[0].lines[0].get_xdata()[-1]:g}")
    40
    """

    def tops(ell: IntArray) -> Any:
        return np.geomspace(max(ell[0], 1), ell[-1], 60).round()

    return _plot(_by_multipole(forecasts, tops, Forecast.up_to), params, r"$\ell_\mathrm{max}$")


def plot_ell_min(forecasts: Mapping[str, Forecast], params: Sequence[str] | None = None) -> Any:
    """Return a figure of the marginalised errors against ``ell_min``, one panel per parameter."""

    def starts(ell: IntArray) -> Any:
        # Just above stored multipoles, where no interpolation is needed, and short of the last
        # few, whose information is a small difference of large sums.
        exact = np.append(ell[0], ell[:-1] + 1)
        wanted = np.geomspace(max(ell[0], 1), max(0.8 * ell[-1], ell[0], 1), 60)
        return exact[np.searchsorted(exact, wanted + 1e-6) - 1]

    return _plot(_by_multipole(forecasts, starts, from_multipole), params, r"$\ell_\mathrm{min}$")


def plot_scan(
    scans: Mapping[str, Mapping[float, Forecast]], key: str, params: Sequence[str] | None = None
) -> Any:
    """Return a figure of the marginalised errors against `key`: "k_max" or "shell_width".

    `scans` holds, under each curve's title, the result of ``scan_forecasts``.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``:

    >>> from cobaya_harmfish import Analysis
    >>> def cut_at(k_max):
    ...     return Analysis(survey | {"k_max": k_max}, cosmology, {"bias_lrg": 1}).forecast()
    >>> figure = plot_scan({"LRG": {k_max: cut_at(k_max) for k_max in (0.006, 0.012)}}, "k_max")
    >>> few_modes, many_modes = figure.axes[0].lines[0].get_ydata()
    >>> print(f"{few_modes / many_modes:.0f}")
    2
    """
    label = _SCANNED[check_choice(key, _SCANNED, "key")]
    figure = _plot(scans, params, label, marker="o")
    for title, scan in scans.items():
        for value in scan.keys() - dict(_regular(scan)):
            log.warning(
                "%s: the forecast at %s = %g is singular, and not drawn.", title, key, value
            )
    values = sorted({value for scan in scans.values() for value in scan})
    for axis in figure.axes if len(values) < 8 else []:
        axis.set_xticks(values, [f"{value:g}" for value in values])
        axis.xaxis.set_minor_formatter(NullFormatter())
    return figure


def _by_multipole(
    forecasts: Mapping[str, Forecast],
    choose: Callable[[IntArray], Any],
    cut: Callable[[Forecast, int], Forecast],
) -> dict[str, dict[float, Forecast]]:
    curves = {}
    for title, forecast in forecasts.items():
        if forecast.ell is None:
            raise InputError(f"The forecast '{title}' does not hold its information by multipole.")
        at = partial(cut, forecast.without("score"))
        curves[title] = {float(ell): at(int(ell)) for ell in np.unique(choose(forecast.ell))}
    return curves


def _regular(curve: Mapping[float, Forecast]) -> Iterator[tuple[float, Forecast]]:
    """In order, and without those cuts that leave too little to constrain everything."""
    failures = []
    for value in sorted(curve):
        try:
            _ = curve[value].covariance
        except SingularFisherError as error:
            failures.append(error)
        else:
            yield value, curve[value]
    if len(failures) == len(curve):
        raise failures[-1]


def _plot(
    curves: Mapping[str, Mapping[float, Forecast]],
    params: Sequence[str] | None,
    label: str,
    marker: str = "",
) -> Figure:
    firsts = [next(iter(curve.values())) for curve in curves.values()]
    if not params:
        params = firsts[0].names
        if len(params) > _MOST_PANELS:
            params = ([n for n in params if is_cosmological(n)] or params)[:_MOST_PANELS]
    columns = len(params) if len(params) < 4 else 2 if len(params) == 4 else 3
    rows = -(-len(params) // columns)
    figure = Figure(figsize=(1 + 3.3 * columns, 0.6 + 2.6 * rows), layout="constrained")
    axes = {name: figure.add_subplot(rows, columns, i + 1) for i, name in enumerate(params)}
    renames = {name: others for f in firsts for name, others in f.renames.items()}
    lines = {}
    for index, (title, curve) in enumerate(curves.items()):
        points = {value: f.including(params, renames) for value, f in _regular(curve)}
        for name, axis in axes.items():
            own = {x: f for x, f in points.items() if name in f.values and f.gradient(name).any()}
            if own:
                errors, labels = [f.sigma[name] for f in own.values()], own[max(own)].labels
                (lines[title],) = axis.loglog(list(own), errors, color=f"C{index}", marker=marker)
                if name in labels or not axis.get_ylabel():
                    axis.set_ylabel(rf"$\sigma({math_label(labels.get(name), name)})$")
    for name, axis in axes.items():
        if not axis.lines:
            raise not_varied(name, firsts, renames)
        axis.set_xlabel(label)
        axis.grid(alpha=0.3)
    titles = list(map(plain_label, lines))
    figure.legend(lines.values(), titles, loc="outside upper center", ncols=3, frameon=False)
    return figure
