"""Growth and distances in bins of redshift: their table, and a likelihood for any cosmology."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..spectra.binned import QUANTITIES, Binned
from ..spectra.cosmology import Cosmology
from ..statistics.algebra import invert
from ..statistics.fit import Information
from .gaussian import Gaussian
from .operations import without
from .report import tabulate


@dataclass(frozen=True, eq=False)
class BinnedMeasurement:
    """The `values` (m,) of some `bins`, and their `covariance` with all else marginalised."""

    names: tuple[str, ...]
    bins: tuple[Binned, ...]
    values: Array
    covariance: Array

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def predict(self, cosmology: Cosmology) -> Array:
        """The values in a cosmology."""
        return np.array([one.predict(cosmology) for one in self.bins])

    def chi2(self, predicted: Array) -> float:
        """-2 ln L of a prediction."""
        return float(self.information([predicted - self.values], predicted).fisher[0, 0])

    def information(self, derivatives: Sequence[Array], predicted: Array) -> Information:
        """About a point with this prediction, for these derivatives of it."""
        weighted = np.array(derivatives) @ invert(self.covariance, self.names)
        return Information(
            weighted @ np.transpose(derivatives), weighted @ (self.values - predicted)
        )


def binned_measurement(forecast: Gaussian) -> BinnedMeasurement:
    """What a forecast with ``growth_bins`` or ``distance_bins`` measures. Its chain is left out.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``:

    >>> from cobaya_harmfish import Analysis
    >>> binned = Analysis(survey | {"growth_bins": [0.6, 0.7, 0.8]}, cosmology).forecast()
    >>> measurement = binned_measurement(binned)
    >>> measurement.names, measurement.covariance.shape
    (('fsigma8_0', 'fsigma8_1'), (2, 2))
    """
    f = forecast if forecast.chain is None else without(forecast, "chain")
    if not (names := tuple(name for name in f.bins if f.gradient(name).any())):
        raise InputError(
            "The forecast has no bins in z. Its survey needs 'growth_bins' or 'distance_bins'."
        )
    values = np.array([f.values[name] + f.gradient(name) @ f.shift for name in names])
    return BinnedMeasurement(
        names, tuple(map(f.bins.__getitem__, names)), values, f.covariance_of(names)
    )


def bin_table(forecast: Gaussian, *, latex: bool = False) -> str:
    """One row for each bin: every quantity with its error, and their correlations in that bin.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``:

    >>> from cobaya_harmfish import Analysis
    >>> binned = Analysis(survey | {"growth_bins": [0.6, 0.7, 0.8]}, cosmology).forecast()
    >>> print(bin_table(binned))
    z        fsigma8  error      %
    0.6-0.7   0.47...   0.14  2...
    0.7-0.8   0.46...   0.12  2...
    """
    m = binned_measurement(forecast)
    index = {(one.z_min, one.z_max, one.quantity): i for i, one in enumerate(m.bins)}
    present = [name for name in QUANTITIES if any(one.quantity == name for one in m.bins)]
    pairs = [(a, b) for i, a in enumerate(present) for b in present[i + 1 :]]
    title = {name: f"${QUANTITIES[name][0]}$" if latex else name for name in present}
    rows = [["$z$" if latex else "z"]]
    rows[0] += [
        text for name in present for text in (title[name], "error", r"\%" if latex else "%")
    ]
    rows[0] += [f"r({title[a]}, {title[b]})" for a, b in pairs]
    correlation = m.covariance / np.outer(m.errors, m.errors)
    for edges in sorted({key[:2] for key in index}):
        own = {name: index[*edges, name] for name in present if (*edges, name) in index}
        rows.append([("--" if latex else "-").join(f"{z:g}" for z in edges)])
        for name in present:
            value, error = (m.values[own[name]], m.errors[own[name]]) if name in own else (0, 0)
            cells = f"{value:#.4g}", f"{error:#.2g}", f"{100 * error / (value or 1):.2f}"
            rows[-1] += cells if error else ["--"] * 3
        rows[-1] += [
            f"{correlation[own[a], own[b]]:+.2f}" if {a, b} <= own.keys() else "--"
            for a, b in pairs
        ]
    return tabulate(rows, latex)
