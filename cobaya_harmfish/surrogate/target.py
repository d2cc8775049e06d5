"""What the surrogate needs to know of a posterior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array

_QUARTILES = 1.349  # the distance between those of a Gaussian, in sigma


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior of d sampled parameters.

    The function that is fitted is its logarithm with each bounded prior replaced by a Gaussian of
    the same mean and width. That has a peak even along a parameter that the data do not constrain.
    The true priors are put back afterwards.

    Attributes
    ----------
    priors
        By name, each parameter's own prior from `scipy.stats`.
    evaluate
        From points (n, d) to rows of ln posterior and the `outputs`. It is -inf for a failure.
    outputs
        The other numbers that an evaluation gives, each with the parameters that it depends on.
    slow
        The parameters for which a theory has to run again.
    allowed
        Which of some points (n, d) the priors on several parameters allow, if there are any.
    """

    priors: Mapping[str, Any]
    evaluate: Callable[[Array], Array]
    outputs: Mapping[str, Sequence[str]]
    slow: Sequence[str] = ()
    allowed: Callable[[Array], Array] | None = None

    @cached_property
    def names(self) -> list[str]:
        return list(self.priors)

    @cached_property
    def bounds(self) -> Array:
        """(2, d)."""
        return np.array([pdf.support() for pdf in self.priors.values()], dtype=float).T

    @cached_property
    def is_slow(self) -> Array:
        return np.isin(self.names, list(self.slow))

    @cached_property
    def gaussians(self) -> Array:
        """The centre and the width of each prior, (2, d)."""
        return np.transpose(
            [
                (pdf.mean(), pdf.std())
                if bounded
                else (pdf.median(), np.ptp(pdf.interval(0.5)) / _QUARTILES)
                for pdf, bounded in zip(self.priors.values(), self._bounded, strict=True)
            ]
        )

    @cached_property
    def _bounded(self) -> Array:
        return np.isfinite(self.bounds[0]) & np.isfinite(self.bounds[1])

    @cached_property
    def _shaped(self) -> list[tuple[int, Any]]:
        pdfs = enumerate(self.priors.values())
        return [(i, pdf) for i, pdf in pdfs if self._bounded[i] and pdf.dist.name != "uniform"]

    def unfitted(self, points: Array) -> Array:
        """ln posterior minus the fitted function."""
        centre, width = self.gaussians
        total = ((points - centre) / width) ** 2 @ (self._bounded / 2)
        return total + sum(pdf.logpdf(points[:, i]) for i, pdf in self._shaped)

    def fitted(self, points: Array) -> Array:
        """The exact value of the fitted function."""
        return self.evaluate(points)[:, 0] - self.unfitted(points)

    def density(self, fit: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """The ln posterior that follows from a fit."""

        def log_density(points: Array) -> Array:
            inside = ((points > self.bounds[0]) & (points < self.bounds[1])).all(axis=1)
            if self.allowed:
                inside[inside] = self.allowed(points[inside])
            values = np.full(len(points), -np.inf)
            values[inside] = fit(points[inside]) + self.unfitted(points[inside])
            return values

        return log_density
