"""A model of the spectra against a mock or against measured spectra."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..data import DataFit, DataOptions, Measurement, NodeModel
from ..data.fit import TooFewPairsError
from ..data.footprints import masked_mock
from ..data.layout import field_layout, node_model
from ..errors import InputError
from ..logs import quiet
from ..sky.coupling import Coupling
from ..spectra.binned import binned_quantities, eight_mpc, measured_values
from ..spectra.nuisance import check_parameters, nuisance_parameters
from ..spectra.projector import Projector
from ..spectra.result import Spectra
from ..spectra.validity import report_shells, warn_if_nonlinear
from ..statistics.covariance import SpectraCovariance
from ..statistics.cuts import Cuts
from ..statistics.derivatives import SpectraDerivative, field_views
from ..statistics.fit import Fit, Information
from ..statistics.mock import MockFit
from ..statistics.semi_analytic import SemiAnalyticCovariance
from ..survey import Survey
from .inputs import Inputs
from .measuring import beyond_resolution
from .model import Point, SpectraModel
from .overview import overview, overview_table

log = logging.getLogger("harmfish")

# From changed values of the sampled parameters to the point there, and to every parameter's value.
Locate = Callable[[Mapping[str, float]], tuple[Point, Mapping[str, float]]]


class Comparison:
    """The mock, the cuts and the covariance, all made at the fiducial point.

    `fiducial` holds the fiducial value of every parameter that the model receives, and `sampled`
    names those that `locate` can change.
    """

    def __init__(
        self,
        inputs: Inputs,
        model: SpectraModel,
        fiducial: Mapping[str, float],
        sampled: Sequence[str],
        locate: Locate,
    ) -> None:
        self.inputs, self.model = inputs, model
        self.values = {name: fiducial[name] for name in model.request.params}
        self.spectra = model(model.fiducial, self.values)
        self.survey = self.spectra.survey
        self.cuts = Cuts(self.survey, model.fiducial.tables)
        stand_in = None
        if inputs.inverse != "direct":
            cosmology = model.fiducial.cosmology(self.values)
            arguments = inputs.inverse, model.projector, cosmology, self.values
            stand_in = SemiAnalyticCovariance(*arguments).matrices
        self.fit: Fit
        truth = inputs.truth and self._true_spectra(*inputs.truth, sampled, locate)
        if not inputs.banded:
            group = model.projector.group_of
            self.fit = mock = MockFit(self.cuts, inputs.form, self.spectra, group, truth, stand_in)
            if not mock.patches:
                raise InputError("survey.k_max: the scale cut leaves no data. k_max is in 1/Mpc.")
            self.views = mock.views
        else:
            data = inputs.data or (self._masked_mock(truth or self.spectra), DataOptions())
            self.fit = self._measured(*data, stand_in)
            self.views = field_views(self.spectra)
        tables = model.fiducial.tables
        if log.isEnabledFor(logging.INFO):
            log.info("The survey:\n%s", overview_table(overview(self.cuts, tables, self.values)))
        warn_if_nonlinear(self.survey, self.cuts.last, tables, self.cuts.k_max)
        self.notes = report_shells(self.survey, tables)
        self.bins = binned_quantities(self.survey, inputs.nuisance)
        ruler = getattr(tables, "sound_horizon", None)
        for name, one in list(self.bins.items()) if self.survey.distance_bins is not None else []:
            if one.quantity == "fsigma8" and ruler:
                self.bins[name] = one._replace(radius=eight_mpc(tables) / ruler)
            elif one.quantity != "fsigma8" and not ruler:
                del self.bins[name]

    @cached_property
    def whole_spectra(self) -> Spectra:
        """The fiducial spectra, right also in the modes that the cuts remove."""
        return self.model.whole(self.model.fiducial, self.values)

    def binned_values(self, point: Point, values: Mapping[str, float]) -> dict[str, float]:
        """Those of the `bins`, with f sigma8 in spheres of 8 Mpc/h."""
        bins = {name: one._replace(radius=None) for name, one in self.bins.items()}
        return measured_values(bins, point.cosmology(values), values)

    def information(
        self, derivatives: Sequence[SpectraDerivative], share: slice, fit: Fit | None = None
    ) -> Information:
        """One process's `share` of the Fisher matrix. Equal derivatives are worked out once."""
        distinct: list[SpectraDerivative] = []
        matrix = np.zeros((len(derivatives),) * 2)
        for row, derivative in zip(matrix, derivatives, strict=True):
            twin = next((i for i, other in enumerate(distinct) if derivative.same_as(other)), None)
            row[len(distinct) if twin is None else twin] = bool(derivative)
            distinct += [derivative] if derivative and twin is None else []
        return (fit or self.fit).information(distinct, share).mapped(matrix[:, : len(distinct)])

    def covariance(self, ell: ArrayLike, counts: bool = False) -> SpectraCovariance:
        """The covariance of the spectra of the fields in use, at one l or throughout a band."""
        if len(self.survey.regions) > 1:
            raise InputError("survey.overlap: surveys that overlap in part have no single f_sky.")
        if self.survey.masked:
            raise InputError("survey.mask: couples the bands, so one has no covariance of its own.")
        band = np.atleast_1d(ell)
        used = np.intersect1d(self.cuts.in_use(band.min()), self.cuts.in_use(band.max()))
        if not len(used):
            raise InputError(f"ell: no field passes the cuts at l = {band.max()}.")
        return SpectraCovariance.for_band(
            self.whole_spectra.gamma(band)[:, used[:, None], used],
            band,
            f_sky=self.survey.regions[0].f_sky,
            counts=1 / self.spectra.noise_model.level[used] if counts else None,
        )

    def _masked_mock(self, spectra: Spectra) -> Measurement:
        survey, last = self.survey, int(self.cuts.last.max())
        assert survey.sky
        if 1.05 * last > spectra.ell[-1]:
            raise InputError(f"survey.ell_max: with a 'mask' and this cosmology, give it ({last}).")
        if message := beyond_resolution(survey.sky.footprint, last):
            log.warning("%s", message)
        if any(tracer.kind == "shear" for tracer in survey.tracers):
            log.warning(
                "survey.mask: couples the shear as it does a density. The E modes that it mixes "
                "with B modes, on the scale of its edges, are still counted."
            )
        coupling = Coupling.of(survey.sky.footprint, survey.ell_min, last, survey.sky.bands)
        with quiet():  # the fit has the same things to say
            return masked_mock(node_model(spectra), field_layout(survey, self.cuts.last), coupling)

    def _measured(
        self, measurement: Measurement, options: DataOptions, stand_in: list[Array] | None
    ) -> DataFit:
        gamma, ell, last = None, np.append(0, measurement.ell), self.cuts.last.max()
        if measurement.sky and last > 2 * ell[-1] - ell[-2]:
            log.warning(
                "%s: its last band is at l = %g, and the survey's cuts reach l = %d. To use those "
                "multipoles, measure again.",
                *(measurement.source, ell[-1], last),
            )
        if stand_in:
            nodes = node_model(self.spectra)
            gamma = NodeModel(np.array(stand_in), nodes.interpolation, 0 * nodes.noise).gamma
        layout = field_layout(self.survey, self.cuts.last, self.cuts)
        try:
            fit = DataFit(measurement, options, layout, self.inputs.form, self.spectra, gamma)
        except TooFewPairsError:
            if np.isinf(self.cuts.k_max).all():
                raise
            log.warning(
                "'k_cut: 3d' needs every spectrum between a tracer's shells, and the data in use "
                "lack some. The cut is made across the line of sight only."
            )
            self.cuts = Cuts(self.survey, self.model.fiducial.tables, radial=False)
            return self._measured(measurement, options, stand_in)
        if stand_in and fit.form == "exact":
            raise InputError(
                "inverse: with 'data' or a 'mask', an approximate inverse needs 'form: gaussian'."
            )
        return fit

    def _true_spectra(
        self, survey: Survey, stated: Mapping[str, float], sampled: Sequence[str], locate: Locate
    ) -> Spectra:
        known, fitted = nuisance_parameters(survey), self.model.projector
        check_parameters(set(stated) - set(sampled), known)
        point, inputs = locate({name: stated[name] for name in sampled if name in stated})
        values = {name: value for name, value in {**inputs, **stated}.items() if name in known}
        # The same parameters stay free, so that the parts which agree cancel exactly.
        free = {name: values.pop(name) for name in fitted.free if name in values}
        projector = Projector(
            survey.bind(self.model.fiducial.tables),
            fitted.multipoles,
            last=fitted.last if survey.masked else self.cuts.last,
            fixed=values,
            free=free,
            accuracy=self.model.accuracy,
            k_limit=fitted.k_limit,
        )
        return projector(point.cosmology(values | free), **free)
