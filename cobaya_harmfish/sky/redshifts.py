"""The smooth dN/dz of a catalogue."""

import numpy as np

from ..arrays import Array

_BINS, _POINTS = 2000, 200
_NARROWEST = 0.004  # in z. Anything finer is the clustering that is to be measured.
_RANGE = 0.02  # the width of the smoothing, as a fraction of the shells' range
_OBJECTS = 200  # within that width, on average


def smooth_counts(
    z: Array, weights: Array, low: float, high: float, margin: float
) -> tuple[Array, Array]:
    """Redshifts and weighted objects per unit z, for shells from `low` to `high`.

    At each point a straight line is fitted to the histogram, with Gaussian weights, which is
    unbiased at the ends too. The table goes on for a `margin`, from which errors in redshift
    scatter objects into the shells. If the catalogue was cut there, the table stays level.
    """
    start, stop = max(low - margin, 0.0), high + margin
    first, last = max(start, min(z.min(), low)), min(stop, max(z.max(), high))
    counts, edges = np.histogram(z, _BINS, (first, last), weights=weights)
    inside = int(np.count_nonzero((z >= low) & (z <= high)))
    width = max(_NARROWEST, (high - low) * max(_RANGE, _OBJECTS / max(inside, 1) / 2.5))
    points = np.linspace(first, last, int(np.clip(2 * (last - first) / width, 8, _POINTS)))
    offset = ((edges[1:] + edges[:-1]) / 2 - points[:, None]) / width
    kernel = np.exp(-(offset**2) / 2)
    s0, s1, s2 = (np.sum(kernel * offset**n, axis=1, keepdims=True) for n in range(3))
    line = kernel * (s2 - s1 * offset) / (s0 * s2 - s1**2) @ counts
    # Where the counts fall steeply a line can go negative, and their plain mean cannot.
    values = np.maximum(line, 0.1 * (kernel / s0) @ counts) / np.diff(edges)[0]
    table = np.unique(np.r_[start, points, stop].round(9))
    return table, np.interp(table, points, values)
