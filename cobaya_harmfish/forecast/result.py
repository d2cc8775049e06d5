"""`Forecast`: a Fisher matrix with its parameters, and what can be done with one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..chains.files import matrix_file
from ..chains.names import Renames
from ..errors import InputError
from ..files import PathLike
from . import combining, drawing, foreign, operations, report, storage
from .gaussian import Gaussian
from .summary import summary


class Forecast(Gaussian):
    """A Gaussian forecast, with the attributes of `Gaussian`. Every operation returns a new one.

    Examples
    --------
    `run_forecast` and `Forecast.load` return one. It can also be made from a matrix:

    >>> forecast = Forecast(names=("H0", "bias"), fiducial=[67.4, 2], fisher=[[2, 1], [1, 1]])
    >>> for case in forecast, forecast.with_prior(bias=1), forecast.fix("bias"):
    ...     print(f"{case.sigma['H0']:.3f}")
    1.000
    0.816
    0.707
    >>> forecast.save("survey")
    >>> Forecast.load("survey")
    <Forecast of H0, bias>
    """

    def summary(self) -> str:
        """A readable table of the errors."""
        return summary(self)

    def latex_table(self, params: Sequence[str] | None = None) -> str:
        """The fiducial values and errors as a LaTeX ``tabular``."""
        return report.error_table({"error": self}, params, latex=True)

    def save(self, root: PathLike, overwrite: bool = False) -> None:
        """Write ``root`` + each of `SUFFIXES`. If singular, write the first two and raise."""
        storage.save(self, root, overwrite)

    @classmethod
    def load(cls, root: PathLike, fiducial: Mapping[str, float] | None = None) -> "Forecast":
        """Read a saved forecast by its root or any of its files, or another code's Fisher matrix.

        `fiducial` gives such a matrix the values that its files lack.
        """
        if not storage.forecast_file(root).is_file() and (matrix := matrix_file(root)):
            return foreign.from_matrix(cls, matrix, fiducial or {})
        path, record = storage.read_record(root)
        if fiducial:
            raise InputError(f"fiducial: '{path}' has its own values.")
        try:
            return cls(**record)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"'{path}' is damaged: {error}") from None

    def add(self, other: "Forecast", *, same_fiducial: bool = True) -> "Forecast":
        """Combine with an independent experiment. A prior or chain that both have counts once."""
        return combining.add(self, other, same_fiducial)

    def __add__(self, other: "Forecast") -> "Forecast":
        return self.add(other) if isinstance(other, Forecast) else NotImplemented

    def without(self, *parts: str) -> "Forecast":
        """Leave out the "prior", the "chain" or the "score"."""
        return operations.without(self, *parts)

    def with_prior(self, sigma: Mapping[str, float] | None = None, **more: float) -> "Forecast":
        """Add independent Gaussian priors of these widths, on sampled or derived parameters."""
        return operations.with_prior(self, sigma, **more)

    def fix(self, *names: str) -> "Forecast":
        """Hold sampled parameters at their fiducial values."""
        return operations.fix(self, *names)

    def marginalise(self, *names: str) -> "Forecast":
        """Integrate sampled parameters out. Derived ones that depend on them go too."""
        return operations.marginalise(self, *names)

    def rename(self, names: Mapping[str, str]) -> "Forecast":
        """Give parameters new names, as {old: new}: for instance, to keep two surveys' apart."""
        return operations.rename(self, names)

    def with_derived(self, **functions: Callable[..., float]) -> "Forecast":
        """Add derived parameters, as functions whose arguments are named after parameters."""
        return operations.with_derived(self, **functions)

    def including(self, names: Iterable[str], renames: Renames | None = None) -> "Forecast":
        """Add as derived those of `names` that follow by a rename, a unit or a closed form."""
        return operations.including(self, names, renames)

    def change_variables(
        self, swaps: Mapping[str, str], **functions: Callable[..., float]
    ) -> "Forecast":
        """Swap sampled parameters for derived ones, as {old: new}. The old ones become derived.

        `functions` define new parameters first, as in `with_derived`.
        """
        return operations.change_variables(self, swaps, **functions)

    def up_to(self, ell_max: int) -> "Forecast":
        """Keep the multipoles up to `ell_max`. Other likelihoods, priors and the chain stay."""
        return operations.up_to(self, ell_max)

    def draw(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """Draw n independent points (rows) around ``fiducial + shift``, within the bounds."""
        return drawing.draw(self, n, rng)

    def to_gaussian(self, params: Sequence[str] | None = None, label: str | None = None) -> Any:
        """A GetDist ``GaussianND`` of the sampled and derived parameters. It has no bounds."""
        return drawing.to_gaussian(self, params, label)

    def to_samples(
        self, n: int = 50_000, rng: np.random.Generator | int | None = 0, label: str | None = None
    ) -> Any:
        """GetDist ``MCSamples`` of the sampled and derived parameters, within the bounds."""
        return drawing.to_samples(self, n, rng, label)
