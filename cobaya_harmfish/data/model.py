"""What a fit needs to know of the survey and of the theory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class FieldLayout:
    """The survey's N fields, ordered by tracer and then by increasing redshift.

    Attributes
    ----------
    tracer
        (N,) number of each field's tracer.
    ell_min, ell_max
        (N,) limits on band centres, inclusive. `ell_max` includes the scale cut.
    z_range
        (N, 2) edges of the shells. It defines neighbours across tracers.
    regions
        If the fields cover different skies, the fraction of the sky (R,) in each region, and
        which fields cover it (R, N). This takes the place of `f_sky`.
    combine
        For a multipole and some fields, the combinations of them that are data, or None for all.
    origin
        (N,) each field's position in the model, if that is not its own.
    bins
        (N,) each field's distance bin, or -1. Spectra between bins are left out.
    in_use
        `Survey.pairs_in_use`, for positions in the model.
    kinds
        (N,) the ``type`` of each field's tracer.
    beam
        (N,) the standard deviation of each field's Gaussian beam, in radians.
    """

    names: Sequence[str]
    tracer: IntArray
    ell_min: IntArray
    ell_max: IntArray
    f_sky: float
    z_range: Array | None = None
    regions: tuple[Array, BoolArray] | None = None
    combine: Callable[[float, IntArray], Array | None] = lambda ell, fields: None
    origin: IntArray | None = None
    bins: IntArray | None = None
    in_use: Callable[[Array, IntArray, IntArray], BoolArray] | None = None
    kinds: Sequence[str] | None = None
    beam: Array | None = None

    @property
    def sky(self) -> tuple[Array, BoolArray]:
        """`regions`, or the one region that all the fields cover."""
        return self.regions or (np.array([self.f_sky]), np.ones((1, len(self.names)), dtype=bool))

    @property
    def positions(self) -> IntArray:
        """(N,) each field's position in the model."""
        return np.arange(len(self.names)) if self.origin is None else self.origin

    @property
    def parts(self) -> IntArray:
        """(N,) a label that differs between fields that are independent."""
        areas, cover = self.sky
        return cover.argmax(axis=0) + (0 if self.bins is None else len(areas) * self.bins)

    def by_region(self) -> "FieldLayout":
        """A field that covers two regions as two: ``name@overlap`` and ``name@rest``."""
        areas, cover = self.sky
        region, origin = np.nonzero(cover)
        ends = np.where(cover.sum(axis=0)[origin] > 1, np.where(region, "@rest", "@overlap"), "")
        return replace(
            self,
            names=[self.names[i] + end for i, end in zip(origin.tolist(), ends, strict=True)],
            tracer=np.asarray(self.tracer)[origin],
            ell_min=np.asarray(self.ell_min)[origin],
            ell_max=np.asarray(self.ell_max)[origin],
            z_range=None if self.z_range is None else self.z_range[origin],
            regions=(areas, region == np.arange(len(areas))[:, None]),
            origin=self.positions[origin],
            kinds=self.kinds and [self.kinds[i] for i in origin.tolist()],
            bins=None if self.bins is None else self.bins[origin],
        )


@dataclass(frozen=True, eq=False)
class NodeModel:
    """Spectra at l = 0 to L: ``Gamma_l = interpolation[l] @ signal + diag(noise[l])``.

    Attributes
    ----------
    signal
        (n_nodes, N, N) spectra at the nodes.
    interpolation
        (L + 1, n_nodes), with rows of zeros outside the modelled range.
    noise
        (L + 1, N). Beyond L it keeps its last value.
    """

    signal: Array
    interpolation: Array
    noise: Array

    def gamma(self, ell: int) -> Array:
        """(N, N) signal plus noise at one multipole."""
        nodes = np.flatnonzero(self.interpolation[ell])
        signal = np.tensordot(self.interpolation[ell, nodes], self.signal[nodes], axes=1)
        return signal + np.diag(self.noise[ell])
