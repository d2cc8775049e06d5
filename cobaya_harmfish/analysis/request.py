"""One likelihood's request for spectra."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..data.masked import modelled_top
from ..errors import InputError, check_integer, check_keys
from ..forecast.differences import CACHED_POINTS
from ..spectra import terms
from ..spectra.cosmology import Cosmology
from ..spectra.damping import least_damping
from ..spectra.nuisance import Nuisance, can_move, check_parameters, nuisance_parameters
from ..spectra.projector import Projector, check_size, multipoles_between
from ..spectra.sources import EARLIEST, parameter_of, product
from ..spectra.wavenumbers import boltzmann_k_max, retained_limit
from ..survey import Survey, load_survey
from ..survey.scales import ROUGH
from ..survey.tracers import MAX_REDSHIFT


@dataclass(frozen=True)
class Tables:
    """The range of the tables, and which `variables` they hold beyond the linear density."""

    z_max: float = 0.0
    k_max: float = 0.0
    variables: frozenset[str] = frozenset()

    def __or__(self, other: "Tables") -> "Tables":
        return Tables(
            max(self.z_max, other.z_max),
            max(self.k_max, other.k_max),
            self.variables | other.variables,
        )


@dataclass(frozen=True, eq=False)
class Request:
    """A survey, and the nuisance parameters that will be passed with it.

    Spectra are computed at exactly `ell`, or else over `ell_range`, or else over the survey's
    range; with `scale_cut`, each field only as far as it is used. A request that is `tables_only`
    makes the Boltzmann code cover the survey, and computes nothing. One that is `lean` feeds a
    mock's likelihood, and converges only in the modes that a cut in three dimensions keeps.
    """

    survey: Survey
    params: tuple[str, ...] = ()
    ell: tuple[int, ...] | None = None
    ell_range: tuple[int, int] | None = None
    scale_cut: bool = False
    tables_only: bool = False
    lean: bool = False

    @classmethod
    def parse(cls, name: str, options: Any) -> "Request":
        if isinstance(options, Request):
            return options
        where = f"angular_spectra.{name}"
        check_keys(options, ("survey", "ell", "params"), where)
        if "survey" not in options:
            raise InputError(f"{where}: 'survey' is missing.")
        survey, ell = options["survey"], options.get("ell")
        return cls(
            load_survey(survey),
            tuple(options.get("params", ())),
            None
            if ell is None
            else tuple(check_integer(x, f"{where}.ell") for x in np.ravel(ell).tolist()),
        )

    @cached_property
    def nuisance(self) -> dict[str, Nuisance]:
        known = nuisance_parameters(self.survey)
        check_parameters(self.params, known)
        return known

    def tables(self, accuracy: float) -> Tables:
        check_size(self.survey, copies=CACHED_POINTS)
        survey, fields = self.survey, self.survey.fields
        variables = {"matter"} if "growth_index" in self.params else set()
        variables |= set() if survey.distance_bins is None else {"ruler"}
        defaults = {name: item.default for name, item in self.nuisance.items()}
        for field in fields:
            for piece in terms.pieces(field, survey):
                fixed = [name for name in piece.parameters if parameter_of(name) not in self.params]
                if product(fixed, defaults):
                    variables.update(piece.source.transfer.variables)
        last = np.array(max(self.ell or self.ell_range or [survey.ell_max]))
        if self.scale_cut:
            # With a margin, as the cut itself waits for the fiducial distances.
            last = np.minimum(last, 1.5 * survey.bind(ROUGH).cut_multipoles(ROUGH, False))
        z_max = max(field.window.support(can_move(field, self.params))[1] for field in fields)
        if z_max > MAX_REDSHIFT:
            z_max, variables = EARLIEST, variables | {"cmb"}
        return Tables(z_max, boltzmann_k_max(survey, last, accuracy), frozenset(variables))

    def projector(
        self, fiducial: Cosmology, constants: Mapping[str, float], accuracy: float
    ) -> Projector:
        survey = self.survey.bind(fiducial)
        ell: Any = self.ell
        if self.ell_range:
            ell = multipoles_between(survey, *self.ell_range, accuracy)
        free = [name for name in self.params if name not in constants]
        fixed = {name: constants[name] for name in self.params if name in constants}
        last, limit = survey.last_multipoles(fiducial) if self.scale_cut else None, np.inf
        if survey.masked and last is not None:  # the mask brings power down from beyond the cut
            last = np.array([modelled_top(one) for one in last])
        if self.lean and last is not None:
            limit = retained_limit(survey, least_damping(survey, fixed, free), accuracy)
            first = self.ell_range[0] if self.ell_range else survey.ell_min
            ell = multipoles_between(survey, first, last, accuracy, summed=True)
        return Projector(
            survey, ell, last=last, fixed=fixed, free=free, accuracy=accuracy, k_limit=limit
        )
