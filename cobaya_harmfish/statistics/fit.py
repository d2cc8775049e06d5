"""The one engine: chi2, and the Fisher matrix with the gradient of the log-likelihood.

The data are a linear map on the fields at each l (`cuts`), followed by a linear map in l. They fall
into independent blocks, each with a likelihood from `forms`. A subclass supplies the map in l: the
nodes of a smooth mock (`mock`), or the bands of measured spectra (`data.fit`).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class Information:
    """A Fisher matrix (n, n), and the gradient (n,) of the log-likelihood.

    `by_ell` (n_ell, n, n) is the part from each multipole from 0 up, if that is known.
    """

    fisher: Array
    score: Array
    by_ell: Array | None = None

    def __add__(self, other: "Information") -> "Information":
        by_ell = None if self.by_ell is None else self.by_ell + other.by_ell
        return Information(self.fisher + other.fisher, self.score + other.score, by_ell)

    def mapped(self, matrix: Array) -> "Information":
        """For other parameters, whose derivatives are `matrix` times the present ones."""
        by_ell = None if self.by_ell is None else matrix @ self.by_ell @ matrix.T
        return Information(matrix @ self.fisher @ matrix.T, matrix @ self.score, by_ell)


class Block(Protocol):
    """Independent data: one of the `forms`, or a whole patch of a mock."""

    def chi2(self, model: Any) -> float:
        """-2 ln L. Raises LinAlgError for an impossible model."""


class Fit(ABC):
    """Compares models with data. `ell_max` is None if a block spans many multipoles."""

    ell_max: int | None

    def chi2(self, model: Any) -> float:
        """-2 ln L. It is infinite if the model is not finite or not positive definite."""
        try:
            total = sum(form.chi2(values) for form, values in self._blocks(model))
        except np.linalg.LinAlgError:
            return math.inf
        return total if math.isfinite(total) else math.inf

    def information(self, derivatives: Sequence[Any], share: slice = slice(None)) -> Information:
        """At the fiducial point. The `share`s of several processes add up to the whole."""
        n = len(derivatives)
        by_ell = np.zeros(((self.ell_max or 0) + 1, n + 1, n + 1))
        for ell, products in self._products(derivatives, share):
            by_ell[ell, : products.shape[-1], : products.shape[-1]] += products
        total, known = by_ell.sum(axis=0), self.ell_max is not None
        return Information(total[:n, :n], total[:n, n], by_ell[:, :n, :n] if known else None)

    @abstractmethod
    def describe(self) -> str:
        """What is being fitted, for the log."""

    @abstractmethod
    def _blocks(self, model: Any) -> Iterator[tuple[Block, Any]]:
        """Each block of data, and its model."""

    @abstractmethod
    def _products(
        self, derivatives: Sequence[Any], share: slice
    ) -> Iterator[tuple[IntArray | int, Array]]:
        """Multipoles, and what a block adds to the Fisher matrix of each.

        The residual, unless it is zero, comes last among the derivatives.
        """
