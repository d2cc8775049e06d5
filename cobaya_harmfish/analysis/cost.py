"""The time and memory that a run will need, to a factor of about two.

The Boltzmann code is timed. Our own work is counted in floating-point operations, with weights
that were fitted to real runs, and converted at the measured rate of a matrix product.
"""

import re
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import DataFit
from ..forecast.differences import CACHED_POINTS, forecast_memory
from ..machine import thread_pool
from ..spectra.corrections import is_corrected
from ..spectra.result import Spectra
from ..statistics.mock import MockFit
from ..statistics.patches import Patch
from .comparison import Comparison
from .probes import HarmonicProbe

_LIBRARIES = 3.5e8  # bytes of Python, the libraries and the Boltzmann code
_START_UP = 3.0  # seconds for imports, compiled kernels and the samples
_PER_FIELD = 3e-3  # seconds to read a field and lay it out
# A change in one of these only scales a known projection.
_AMPLITUDES = r"A_?s|logA|ln10\^\{10\}A_s|ln_A_s_1e10|sigma8"


class FreeParameter(NamedTuple):
    """A change in it costs `seconds` in other theories, and a new projection if it is `slow`."""

    name: str
    fiducial: float
    prior: str
    seconds: float
    slow: bool


class Cost(NamedTuple):
    """Seconds for a forecast and for a chain's slowest and fastest step, and the bytes of each."""

    forecast: float
    slow_step: float
    fast_step: float
    forecast_memory: float
    chain_memory: float


def estimate_cost(
    comparisons: Sequence[Comparison],
    free: Sequence[FreeParameter],
    boltzmann: float,
    convergence: bool,
) -> Cost:
    """For these surveys and some `free` parameters, with or without a `convergence` report.

    `boltzmann` is the time of one call of the other theories, in seconds.
    """
    projection, chi2, stored, data = np.sum([_work(one) for one in comparisons], axis=0)
    rate, sets = _operations_per_second(), 1 + convergence
    projection, chi2 = projection / rate, chi2 / rate
    projected = [one.slow and not re.fullmatch(_AMPLITUDES, one.name) for one in free]
    steps = np.array([one.seconds for one in free]) + projection * np.array(projected)
    fields = sum(len(one.survey.fields) for one in comparisons)
    start_up = _START_UP + _PER_FIELD * fields + boltzmann + 2 * projection
    # A derivative takes two steps and its check a third. Each has about the algebra of a chi2.
    forecast = start_up + np.sum((1 + sets) * steps + sets * chi2)
    kept = sum(forecast_memory(HarmonicProbe(one), sum(projected), sets) for one in comparisons)
    # The work at one node holds a few matrices for every derivative.
    largest = max(min(len(one.survey.fields), one.model.projector.sizes[0]) for one in comparisons)
    return Cost(
        *(forecast, steps.max() + chi2, steps.min() + chi2),
        _LIBRARIES + kept + 12 * largest**2 * sets * len(free),
        _LIBRARIES + stored * (CACHED_POINTS if any(projected) else 2) + data,
    )


def _work(comparison: Comparison) -> tuple[float, float, float, float]:
    """The operations of a projection and of a chi2, and the bytes of the spectra and the data."""
    survey, fit, spectra = comparison.survey, comparison.fit, comparison.spectra
    projection = sum(part.operations() for part in comparison.model.projector.parts)
    stored = sum(one.nbytes for part in spectra.projection.parts for one in part.blocks)
    if isinstance(fit, MockFit):
        cells, algebra = np.sum([_patch_work(patch, spectra) for patch in fit.patches], axis=0)
    else:
        assert isinstance(fit, DataFit)
        cells = 2 * fit.n_points
        algebra = cells * (len(survey.fields) + 1000)
    return (
        projection,
        2e8 + algebra + stored * (40 if is_corrected(survey) else 12),
        stored,
        8 * cells,
    )


def _patch_work(patch: Patch, spectra: Spectra) -> tuple[float, float]:
    """The numbers that a mock's patch stores, and the operations of its chi2."""
    sizes = np.array([own.size for own in patch.channels.values()], dtype=float)
    if not patch.banded(spectra):
        return np.sum(sizes**2), np.sum(sizes**3 + 1000 * sizes**2)
    blocks = [spectra.parts[patch.part].projection.blocks[node] for node in patch.channels]
    filled = np.array([min(2 * len(own.values) / own.size**2, 1) for own in blocks])
    sizes = np.minimum(sizes, [own.size for own in blocks])  # more fields than that are rotated
    return np.sum(filled * sizes**2) / 2, np.sum(filled**1.7 * sizes**3)


def _operations_per_second() -> float:
    matrix, times = np.ones((400, 400)), []
    with thread_pool():  # which holds the product to one thread
        for _turn in range(8):
            start = time.perf_counter()
            _ = matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)


def cost_text(cost: Cost, boltzmann: float) -> str:
    def duration(seconds: float) -> str:
        value, unit = (seconds / 60, "min") if seconds > 100 else (seconds, "s")
        return f"{float(f'{value:.2g}'):g} {unit}"

    return (
        f"Expected on one process, to a factor of 2 (the Boltzmann code took "
        f"{duration(boltzmann)}):\n"
        f"  forecast  {duration(cost.forecast)}, {cost.forecast_memory / 1e9:.1f} GB\n"
        f"  chain     {duration(cost.slow_step)} for the slowest step, {duration(cost.fast_step)} "
        f"for the fastest, {cost.chain_memory / 1e9:.1f} GB"
    )
