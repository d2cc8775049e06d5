"""What spectra that were measured on a footprint carry with them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class SkyRecord:
    """The footprint as B bands see it, and the catalogues. Their spectra still hold any beam.

    Attributes
    ----------
    white, covariance
        (B,) and (3, B, B), as in `sky.coupling.Coupling`.
    pixels
        For a field, the Gaussian beam in radians that its pixels add.
    edges
        For a field, the redshifts between which it was selected.
    counts
        For a tracer, z and its dN/dz per square degree.
    """

    f_sky: float
    white: Array
    covariance: Array
    pixels: Mapping[str, float] = field(default_factory=dict)
    edges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    counts: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)

    def as_text(self, covariance: bool = True) -> str:
        """JSON on one line."""
        entries = {key: own for key, own in vars(self).items() if covariance or key != "covariance"}
        return json.dumps(entries, default=np.ndarray.tolist)

    @classmethod
    def from_text(cls, text: Any, bands: int, source: str, covariance: Array | None = None) -> Self:
        """The inverse of `as_text`."""
        try:
            own = json.loads(text)
            record = cls(
                float(own["f_sky"]),
                np.array(own["white"], dtype=float).reshape(bands),
                np.array(own.get("covariance", covariance), dtype=float).reshape(3, bands, bands),
                {name: float(beam) for name, beam in own["pixels"].items()},
                {name: (float(low), float(high)) for name, (low, high) in own["edges"].items()},
                {
                    n: (np.array(z, float), np.array(c, float))
                    for n, (z, c) in own["counts"].items()
                },
            )
            if not (0 < record.f_sky <= 1 and np.isfinite(record.white @ record.covariance).all()):
                raise ValueError("a number is out of range")
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{source}: its record of the footprint does not fit its {bands} bands ({error}). "
                "If bands were removed, restore them, and cut with ell_min and ell_max."
            ) from None
        return record
