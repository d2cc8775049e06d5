"""The options of a likelihood, read and checked before any cosmology is known."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data import DataOptions, Measurement, load_measurement, multipole_range
from ..data.footprints import with_footprint
from ..data.kinds import KINDS, check_kind, kind_of
from ..data.masked import modelled_top
from ..errors import InputError, check_choice, check_keys, check_values
from ..logs import log, quiet
from ..spectra.nuisance import nuisance_parameters
from ..spectra.projector import check_size
from ..statistics.forms import FORMS
from ..statistics.semi_analytic import INVERSES, check_representable
from ..survey import Survey, load_survey
from ..survey.keys import tracer_types
from ..survey.observed import Census
from .measuring import highest_multipole
from .request import Request


class Inputs:
    """A `survey`, its `data` or the `truth` behind its mock, and how they are compared."""

    def __init__(
        self,
        survey: Any,
        folders: Sequence[Path] = (),
        *,
        form: str = "exact",
        data: Any = None,
        truth: Any = None,
        inverse: str = "direct",
    ) -> None:
        self.form = check_choice(form, FORMS, "form")
        self.inverse = check_choice(inverse, INVERSES, "inverse")
        self.survey, self.data = read_survey(survey, data, folders)
        check_size(self.survey)
        self.nuisance = nuisance_parameters(self.survey)
        if inverse != "direct":
            check_representable(inverse, self.survey)
        self.truth: tuple[Survey, dict[str, float]] | None = None
        if truth is not None:
            if self.data:
                raise InputError("truth: describes a mock, so it cannot be used with 'data'.")
            check_keys(truth, ("survey", "params"), "truth")
            edges = {
                t.name: np.unique(self.survey.edges[self.survey.fields_of(t.name)])
                for t in self.survey.tracers
            }
            with quiet():
                other = load_survey(survey, folders, overrides=truth.get("survey"), shells=edges)
            if [f.name for f in other.fields] != [f.name for f in self.survey.fields]:
                raise InputError("truth.survey: must keep the tracers and shells of 'survey'.")
            if not np.array_equal(other.distance_bin, self.survey.distance_bin):
                raise InputError("truth.survey: must keep the 'distance_bins' of 'survey'.")
            self.truth = other, check_values(truth.get("params"), "truth.params")

    @property
    def banded(self) -> bool:
        """Whether the data are bands, measured or mock, and not a smooth mock of every l."""
        return bool(self.data) or self.survey.masked

    def request(self, names: Collection[str]) -> Request:
        """For the spectra, which depend on the nuisance parameters among `names`."""
        survey, listed = self.survey, tuple(name for name in names if name in self.nuisance)
        if self.data is None:
            lean = any(tracer.radial_cut for tracer in survey.tracers)
            reach = (1, modelled_top(highest_multipole(survey))) if survey.masked else None
            return Request(survey, listed, ell_range=reach, scale_cut=True, lean=lean)
        span = multipole_range(self.data[0], survey.ell_min, survey.ell_max)
        return Request(survey, listed, ell_range=span)

    def truth_request(self, names: Collection[str]) -> Request | None:
        """For the tables that the mock of another model needs."""
        if self.truth is None:
            return None
        listed = {*names, *self.truth[1]} & nuisance_parameters(self.truth[0]).keys()
        return Request(self.truth[0], tuple(listed), scale_cut=True, tables_only=True)


def read_survey(
    survey: Any, data: Any, folders: Sequence[Path], census: Census | None = None
) -> tuple[Survey, tuple[Measurement, DataOptions] | None]:
    """The survey, which may take its n(z) from the data, and the data.

    Unless the data have one, `census` is that of `load_survey`.
    """
    if survey is None:
        raise InputError("survey: is missing. Give a mapping, a preset or a YAML file.")
    if data is None:
        return load_survey(survey, folders, census=census), None
    try:
        options = DataOptions.parse(data, folders)
    except InputError as error:
        if "not found" in str(error) and re.search(r"'(catalogue|map)':", str(survey)):
            raise InputError(f"{error} 'harmfish measure' makes it.") from None
        raise
    types = tracer_types(survey, tuple(folders))
    measurement = load_measurement(options, {*map(kind_of, types.values())} or KINDS)
    for name, kind in measurement.kinds.items():
        field = name.partition("@")[0]
        tracer = field if field in types else re.sub(r"_\d{3}$", "", field)
        if options.fields.get(name, name) is not None:
            check_kind(name, kind, types.get(tracer), measurement.source)
    tables = {name.partition("@")[0]: table for name, table in measurement.nz.items()}
    names = {name.partition("@")[0] for name in measurement.names}
    shells: dict[str, Any] = dict(Counter(name.rpartition("_")[0] for name in names))
    if sky := measurement.sky:
        census = Census(sky.f_sky, sky.counts, measurement.noise)
        for tracer in types:
            own = [
                ends
                for name, ends in sky.edges.items()
                if re.fullmatch(rf"{re.escape(str(tracer))}(_\d{{3,}})?", name)
            ]
            shells |= {tracer: np.unique(own)} if own else {}
    parsed = load_survey(survey, folders, distributions=tables, shells=shells, census=census)
    if sky:
        _check_measured(parsed, measurement)
    elif parsed.masked and options.covariance == "analytic" and census is None:
        if any(field.noise.beam(field.window) for field in parsed.fields):
            raise InputError(
                f"survey.mask: couples 21 cm maps before their beam is divided out, unlike the "
                f"spectra of {measurement.source}. Use 'harmfish measure', or give 'f_sky'."
            )
        assert parsed.sky
        measurement = with_footprint(measurement, parsed.sky.footprint)
    return parsed, (measurement, options)


def _check_measured(survey: Survey, m: Measurement) -> None:
    """Refuse a survey that is not the one that was measured."""
    assert m.sky
    if len(survey.regions) > 1:
        raise InputError(f"survey.overlap: {m.source} was measured on one footprint.")
    for field, ours in zip(survey.fields, survey.edges, strict=True):
        if not np.allclose(theirs := m.sky.edges.get(field.name, ours), ours, rtol=0, atol=1e-8):
            raise InputError(
                f"{m.source}: '{field.name}' was measured at z = {theirs[0]:g} to {theirs[1]:g}, "
                f"not at {ours[0]:g} to {ours[1]:g}. Measure again, or restore 'z_edges'."
            )
    if abs(survey.regions[0].f_sky / m.sky.f_sky - 1) > 0.02:
        log.warning(
            "survey.f_sky: is not used. %s brings its own footprint, with f_sky = %.3g.",
            *(m.source, m.sky.f_sky),
        )
