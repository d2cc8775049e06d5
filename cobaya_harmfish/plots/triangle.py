"""Triangle plots of any mix of forecasts and chains."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..chains.chain import Chain
from ..chains.names import Renames, find_link, is_cosmological
from ..errors import InputError, check_integer
from ..forecast import Forecast
from ..forecast.operations import known_values, placed
from ..statistics.algebra import pseudo_inverse
from .absent import not_varied
from .labels import math_label, plain_label

log = logging.getLogger("harmfish")

_MOST_BY_DEFAULT = 8
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#555555")
_OPACITY = 0.55
_DASHES: Any = ("-", "--", "-.", ":")


def plot_triangle(
    inputs: Mapping[str, Forecast | Chain],
    params: Sequence[str] | None = None,
    filled: int | None = None,
) -> Any:
    """Return a matplotlib figure of the 68% and 95% contours.

    Smaller contours are filled over larger ones, and every outline lies over every fill.

    Parameters
    ----------
    inputs
        Forecasts and chains, by legend label. A covmat is centred on the other inputs.
    params
        By default, those sampled by the first forecast, or else by the first chain.
    filled
        Fill the contours of only this many inputs, and outline the rest. By default, all.

    Examples
    --------
    With the `forecast` of ``help(cobaya_harmfish)``:

    >>> figure = plot_triangle({"Alone": forecast, "With a prior": forecast.with_prior(bias=0.5)})
    >>> figure.savefig("triangle.png", bbox_inches="tight")
    >>> len(figure.axes)
    3
    """
    from getdist import plots
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    every = list(inputs.values())
    filled = len(every) if filled is None else check_integer(filled, "filled")
    renames = {name: others for item in every for name, others in item.renames.items()}
    params = list(dict.fromkeys(params or _default_params(every)))
    every = [item.including(params, renames) for item in every]
    centres = {n: x for item in reversed(every) for n, x in _centres(item, params, renames).items()}
    every = [placed(i, centres, renames) if isinstance(i, Forecast) else i for i in every]
    found = [_describe(item, params, renames) for item in every]
    labels = {}
    for name in params:
        if not (entries := [entry[name] for entry in found if name in entry]):
            raise not_varied(name, every, renames)
        centres.setdefault(name, entries[0][0])
        labels[name] = math_label(next((label for _, _, label in entries if label), None), name)
    units = {}
    for name in params:
        size = max(max(abs(entry[name][0]), entry[name][1]) for entry in found if name in entry)
        power = 0 if 1e-3 < size < 1e5 else -math.floor(math.log10(size))
        units[name] = 10.0**power
        labels[name] = rf"10^{{{power}}}\," * bool(power) + labels[name]

    roots = []
    for title, item in zip(inputs, every, strict=True):
        if isinstance(item, Chain) and item.samples is None:
            if not item.centre:
                log.info("'%s' has no mean, and is centred on the other inputs.", item.root)
            item = _centred(item, centres, renames)
        build = _from_forecast if isinstance(item, Forecast) else _from_chain
        if (root := build(item, units, renames)) is None:
            raise InputError(f"'{title}' varies none of {', '.join(params)}.")
        root.paramNames.setLabels([labels[name] for name in root.paramNames.list()])
        roots.append(root)

    class Plotter(plots.GetDistPlotter):
        """Skips an input in the panels of parameters that it lacks, as a Gaussian would not."""

        def add_1d(self, root: Any, param: Any, *args: Any, **options: Any) -> Any:
            if root.paramNames.hasParam(param.name):
                return super().add_1d(root, param, *args, **options)
            return None

        def add_2d_contours(self, root: Any, x: Any, y: Any, *args: Any, **options: Any) -> Any:
            if not (root.paramNames.hasParam(x.name) and root.paramNames.hasParam(y.name)):
                return None
            axis = self.get_axes(options.get("ax"))
            if options.get("filled"):
                before = len(axis.collections)
                if extent := super().add_2d_contours(root, x, y, *args, **options):
                    _sink(axis.collections[before:], extent)
            outline = options | {"filled": False, "alpha": 1}
            return super().add_2d_contours(root, x, y, *args, **outline)

    plotter = Plotter()
    plotter.settings.set_with_subplot_size(1.9 if len(params) > 2 else 5 / len(params))
    colours = [_COLOURS[i % len(_COLOURS)] for i in range(len(roots))]
    # Outlines that coincide show through each other's gaps.
    dashes = [_DASHES[i % len(_DASHES)] for i in range(len(roots))]
    plotter.triangle_plot(
        roots,
        params,
        filled=[i < filled for i in range(len(roots))],
        contour_colors=colours,
        contour_ls=dashes,
        contour_lws=1.3,
        legend_labels=[],
    )
    handles = [
        Patch(facecolor=(c, _OPACITY), edgecolor=c, linestyle=dash, linewidth=1.5)
        if i < filled
        else Line2D([], [], color=c, linestyle=dash)
        for i, (c, dash) in enumerate(zip(colours, dashes, strict=True))
    ]
    # GetDist's own legend skips, and so mislabels, an input that is absent from the first panel.
    plotter.fig.legend(
        handles,
        list(map(plain_label, inputs)),
        loc="upper left",
        bbox_to_anchor=(1.05, 1),
        bbox_transform=plotter.subplots[0, 0].transAxes,
        frameon=False,
        fontsize=min(10 + len(params), 18),
    )
    return plotter.fig


def _sink(fills: Sequence[Any], extent: Any) -> None:
    """Put one input's fill under the outlines, and under the fills of smaller extent."""
    area = np.prod(np.ptp(extent, axis=1))
    for item in fills:
        item.set(alpha=_OPACITY, zorder=1 - math.atan(math.log(area)) / 2, visible=item.filled)


def _default_params(every: list[Forecast | Chain]) -> list[str]:
    first = min(every, key=lambda item: isinstance(item, Chain) * (1 + _is_covmat(item)))
    names = list(first.names if isinstance(first, Forecast) else first.sampled)
    if len(names) > _MOST_BY_DEFAULT:
        names = [name for name in names if is_cosmological(name, first.renames)] or names
        names = names[:_MOST_BY_DEFAULT]
        log.info("Plotting %s. Choose others with -p.", ", ".join(names))
    return names


def _is_covmat(item: Forecast | Chain) -> bool:
    return isinstance(item, Chain) and item.samples is None


def _centres(item: Forecast | Chain, params: list[str], renames: Renames) -> dict[str, float]:
    """Where this input has those of the `params` that it varies, as far as it says."""
    if isinstance(item, Forecast):
        known = known_values(item)
        return {name: known[name] for name in params if name in known and item.gradient(name).any()}
    links = {n: k for n in params if (k := find_link(n, renames, item.names, item.renames))}
    return {name: x for name, link in links.items() if (x := item.mean(link)) is not None}


def _describe(
    item: Forecast | Chain, params: list[str], renames: Renames
) -> dict[str, tuple[float, float, str | None]]:
    """The centre, width and label of each of the `params` that this input varies."""
    if isinstance(item, Forecast):
        f = item.including(params, renames)
        sigma = f.sigma
        return {n: (f.values[n], sigma[n], f.labels.get(n)) for n in params if sigma.get(n)}
    found = {}
    for name, centre in _centres(item, params, renames).items():
        link = find_link(name, renames, item.names, item.renames)
        assert link is not None
        label = None if link.converts else item.labels.get(link.source)
        found[name] = (centre, float(item.covariance_of([link])[0, 0] ** 0.5), label)
    return found


def _centred(covmat: Chain, centres: Mapping[str, float], renames: Renames) -> Forecast:
    match = covmat.match(centres, renames)
    links, centres = match.links, {**centres, **match.means}
    slopes = [link.slope(link.inverse(centres[name])) for name, link in links.items()]
    covariance = covmat.covariance_of(list(links.values())) * np.outer(slopes, slopes)
    fiducial = np.array([centres[name] for name in links])
    return Forecast(names=tuple(links), fiducial=fiducial, fisher=pseudo_inverse(covariance))


def _from_forecast(forecast: Any, units: Mapping[str, float], renames: Renames) -> Any:
    """Exact ellipses, or samples where a bound or a prior changes their shape."""
    from getdist.gaussian_mixtures import GaussianND

    f = forecast.including(units, renames)
    sigma = f.sigma
    if not (names := [name for name in units if sigma.get(name)]):
        return None
    factors = np.array([units[name] for name in names])
    mean = dict(zip(f.values, f.evaluate(f.fiducial + f.shift), strict=True))
    cut = any(min(mean[n] - lo, hi - mean[n]) < 3.5 * sigma[n] for n, (lo, hi) in f.bounds.items())
    if not cut and not any(term.fitted and not term.in_chain for term in f.prior_terms):
        gaussian = f.to_gaussian(names)
        covariance = gaussian.covs[0] * np.outer(factors, factors)
        return GaussianND(gaussian.means[0] * factors, covariance, names=names)
    # A bound carried over to other units is not linear, and the original already applies.
    points = f.evaluate(replace(f, bounds=forecast.bounds).draw(100_000, 0))
    columns = points[:, [list(f.values).index(name) for name in names]]
    return _samples(names, columns, None, f.bounds, units, "uncorrelated")


def _from_chain(chain: Any, units: Mapping[str, float], renames: Renames) -> Any:
    links = {n: k for n in units if (k := find_link(n, renames, chain.names, chain.renames))}
    if not links:
        return None
    columns = np.transpose([chain.column(link) for link in links.values()])
    bounds = {
        n: k(np.array(chain.bounds[k.source])) for n, k in links.items() if k.source in chain.bounds
    }
    return _samples(list(links), columns, chain.weights, bounds, units, chain.sampler)


def _samples(
    names: list[str],
    columns: Any,
    weights: Any,
    bounds: Mapping[str, Any],
    units: Mapping[str, float],
    sampler: str,
) -> Any:
    from getdist import MCSamples

    ranges = {
        name: [x * units[name] if np.isfinite(x) else None for x in bounds[name]]
        for name in names
        if name in bounds
    }
    samples = columns * [units[name] for name in names]
    return MCSamples(samples=samples, weights=weights, names=names, ranges=ranges, sampler=sampler)
