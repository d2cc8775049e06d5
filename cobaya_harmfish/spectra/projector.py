"""Project a cosmology onto a survey: C_l = (2/pi) int dk k^2 D_l(k) D_l(k)^T."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, IntArray
from ..errors import InputError, check_integer, check_number
from ..machine import require_memory
from ..survey.scales import ROUGH
from ..survey.survey import Field, Survey
from ..survey.windows import Shell
from .corrections import is_corrected
from .cosmology import Cosmology, reference_cosmology
from .groups import shell_key
from .integrator import Integrator
from .multipoles import Multipoles, choose_multipoles
from .noise import Noise
from .nuisance import check_parameters, nuisance_parameters
from .result import Projection, Spectra


def check_accuracy(accuracy: float) -> float:
    accuracy = check_number(accuracy, "accuracy")
    if not 0.5 <= accuracy <= 4:
        raise InputError(f"accuracy: must be between 0.5 and 4, got {accuracy:g}.")
    return accuracy


def check_size(survey: Survey, copies: float = 1) -> None:
    """Refuse, before any work, a survey whose spectra will not fit in memory `copies` times."""
    _, members = np.unique([hash(shell_key(field)) for field in survey.fields], return_counts=True)
    columns = float(np.minimum(2 * members, 4).sum())
    # Corrected transforms are kept in place of their products, at a few thousand wavenumbers.
    width = min(columns, 1500) if is_corrected(survey) else columns
    nodes = min(40, survey.ell_max - survey.ell_min + 1)
    require_memory(
        8 * (copies * nodes * columns * width + 4 * len(survey.fields) ** 2),
        f"survey: with {len(survey.fields):,} fields, this survey",
        "Use fewer shells, or the same shells for all tracers.",
    )


class Projector:
    """Everything about a survey's spectra that no cosmology changes: grids, tables and windows.

    Parameters
    ----------
    survey
        A survey that is bound to its fiducial cosmology.
    ell
        Compute exactly these multipoles, with every term. By default, all from ``ell_min`` to
        ``ell_max`` are interpolated from nodes, and terms that cancel between distant shells are
        left out.
    last
        The highest multipole at which each field is wanted, if that is to save work.
    fixed, free
        Values of nuisance parameters that never change, and names of those that will.
    accuracy
        Errors are below 1e-3 at 1, and below 1e-4 at 2.
    k_quadrature
        Nodes and weights in k that replace ours, for a power spectrum with sharp steps.
    k_limit
        End here the integrals of fields that are cut in three dimensions. Their spectra are then
        right only for modes well below it.

    Examples
    --------
    With the `survey` and `cosmology` of ``help(cobaya_harmfish)``:

    >>> from cobaya_harmfish.survey import load_survey
    >>> projector = Projector(load_survey(survey).bind(cosmology), ell=[20], free=["bias_lrg"])
    >>> projector(cosmology, bias_lrg=1.1).cl(20).shape
    (2, 2)
    """

    def __init__(
        self,
        survey: Survey,
        ell: ArrayLike | Multipoles | None = None,
        *,
        last: IntArray | None = None,
        fixed: Mapping[str, float] | None = None,
        free: Collection[str] = (),
        accuracy: float = 1.0,
        k_quadrature: tuple[Array, Array] | None = None,
        k_limit: float = np.inf,
    ) -> None:
        accuracy = check_accuracy(accuracy)
        check_size(survey)
        known = nuisance_parameters(survey)
        check_parameters([*(fixed or {}), *free], known)
        self.survey, self.free, self.last, self.k_limit = survey, frozenset(free), last, k_limit
        self.slow = frozenset(name for name in free if known[name].slow)
        self.values = {name: item.default for name, item in known.items()} | dict(fixed or {})
        self.multipoles = _multipoles(survey, ell, last, accuracy)
        nodes = self.multipoles.nodes
        if nodes[0] == 0 and ("fnl" in free or self.values.get("fnl")):
            raise InputError("survey.ell_min: with 'fnl' the spectra diverge at l = 0.")
        needed = self.multipoles.needed(
            np.full(len(survey.fields), nodes[-1]) if last is None else last
        )
        shared = nodes, needed, self.values, self.free, self.slow, accuracy, k_quadrature, k_limit
        bins = np.unique(survey.distance_bin[needed > 0]).tolist()
        self.parts = [
            Integrator(survey, number, *shared, self.multipoles.isolated) for number in bins
        ]
        self.sizes = np.sum([part.sizes for part in self.parts], axis=0).tolist()
        self.group_of = np.zeros(len(survey.fields), dtype=int)
        for part in self.parts:
            self.group_of[part.fields] = part.group_of
        self.noise = Noise(survey)

    def __call__(self, cosmology: Cosmology, **values: float) -> Spectra:
        """The spectra for a cosmology and values of the free parameters."""
        return self.spectra(self.project(cosmology, values), values)

    def project(self, cosmology: Cosmology, values: Mapping[str, float]) -> Projection:
        """The slow half: the spectra of the columns. Of `values`, only the `slow` ones matter."""
        return Projection.joined([part.project(cosmology, values) for part in self.parts])

    def spectra(self, projection: Projection, values: Mapping[str, float]) -> Spectra:
        """The fast half: combine the columns into fields."""
        if unknown := set(values) - self.free:
            raise InputError(f"params.{min(unknown)}: was not declared as a free parameter.")
        complete = self.values | dict(values)
        noise = self.noise.scaled(complete)
        first, *others = (
            Spectra(
                *(self.survey, self.multipoles, part.mixing(complete), own, noise, self.last),
                factors=own.damping(complete) if own.damping else None,
            )
            for part, own in zip(self.parts, projection.parts, strict=True)
        )
        return replace(first, others=tuple(others))

    def transforms(
        self, cosmology: Cosmology, values: Mapping[str, float]
    ) -> tuple[Array, Array, Iterator[Array]]:
        """k, dk and, node by node, sqrt(2/pi k^2 dk) D_l(k) of the fields as (fields, k)."""
        if self.survey.distance_bins is not None:
            raise InputError("survey.distance_bins: each bin has transforms on a grid of its own.")
        return self.parts[0].transforms(cosmology, values)


def _multipoles(
    survey: Survey, ell: ArrayLike | Multipoles | None, last: IntArray | None, accuracy: float
) -> Multipoles:
    if isinstance(ell, Multipoles):
        return ell
    if ell is not None:
        nodes = np.unique([check_integer(value, "ell") for value in np.ravel(ell).tolist()])
        if len(nodes) == 0:
            raise InputError("ell: the list of multipoles is empty.")
        return Multipoles(nodes, isolated=True)
    return multipoles_between(
        survey, survey.ell_min, survey.ell_max if last is None else last, accuracy
    )


def multipoles_between(
    survey: Survey, first: int, last: IntArray | int, accuracy: float, summed: bool = False
) -> Multipoles:
    """Nodes for the survey from `first` to `last`, which is one multipole or one for each field.

    Fewer will do if they are only `summed` over, since the nearest shells hardly count.
    """
    near = np.where(
        survey.lensing, survey.z_signal, np.maximum(survey.edges[:, 0], 0.7 * survey.z_mid)
    )
    for own in (survey.fields_of(tracer.name) for tracer in survey.tracers if summed):
        near[own] = np.maximum(near[own], 0.3 * min(near[own].max(), 1.0))
    return choose_multipoles(
        first,
        np.broadcast_to(last, len(near)),
        reference_cosmology().distance(near),
        np.array([_angle(field) for field in survey.fields]),
        accuracy,
        np.array([_depth(field) for field in survey.fields]),
    )


def _angle(field: Field) -> float:
    """The beam, or for tabulated noise one that asks for a node at least every 100 multipoles."""
    return 0.002 if getattr(field.noise, "curve", None) else field.noise.beam(field.window)


def _depth(field: Field) -> float:
    """The Gaussian spread in ln chi that washes out the baryon wiggles."""
    window, z = field.window, np.array([field.window.z_mid])
    if field.tracer.lensing:
        return 0.1
    if not isinstance(window, Shell) or window.scatter is None:
        return 0.0
    return float(0.6 * (window.scatter(z) * (1 + z) / ROUGH.hubble(z) / ROUGH.distance(z))[0])
