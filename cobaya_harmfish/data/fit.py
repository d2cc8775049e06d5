"""Measured spectra as blocks of the engine: one for each band, or one for a given covariance."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError, check_choice
from ..spectra.result import Spectra
from ..statistics.derivatives import SpectraDerivative
from ..statistics.fit import Fit
from ..statistics.forms import (
    FORMS,
    Correlated,
    Form,
    Gaussian,
    Wishart,
    expand,
    factorise,
    regular_factor,
    squeeze,
)
from .covariances import analytic_covariance, chi2_moments, given_factor, require_room
from .formats import noise_statement
from .kinds import DENSITY, kind_of
from .layout import node_derivative, node_model
from .masked import MaskedBands
from .measurement import Measurement
from .model import FieldLayout, NodeModel
from .options import DataOptions
from .prediction import Band, Predictor
from .selection import select
from .windows import band_modes

log = logging.getLogger("harmfish")


class TooFewPairsError(InputError):
    """The cuts combine shells whose spectra are not all in use."""


class AutoSpectra(NamedTuple):
    """The n measured auto-spectra in use and their fiducial model, both without noise.

    Each is (n,). `field` is a position in the survey, and `ell` the centre of a band.
    """

    field: IntArray
    ell: Array
    data: Array
    model: Array
    error: Array


class DataFit(Fit):
    """Compares models with a measurement. A model is a `NodeModel`, or `Spectra` if `fiducial` is.

    Parameters
    ----------
    form
        ``"exact"`` or ``"gaussian"``. The exact form needs every pair of fields on one sky and
        the analytic covariance; without them the gaussian form is used.
    fiducial
        Sets the analytic covariance, and the noise that is added to data without it.
    covariance_gamma
        Maps l to the (N, N) Gamma to use in the gaussian form's analytic covariance.

    Attributes
    ----------
    form
        The form in use.
    n_points
        The number of measured values in use.
    """

    def __init__(
        self,
        measurement: Measurement,
        options: DataOptions,
        layout: FieldLayout,
        form: str,
        fiducial: NodeModel | Spectra,
        covariance_gamma: Callable[[int], Array] | None = None,
    ) -> None:
        m, self._spectra = measurement, fiducial if isinstance(fiducial, Spectra) else None
        fiducial = node_model(fiducial) if isinstance(fiducial, Spectra) else fiducial
        self.form = check_choice(form, FORMS, "form")
        self._analytic = options.covariance == "analytic"
        self._masked = m.sky and MaskedBands(m, layout, fiducial, independent=self._analytic)
        if self._masked:
            m, layout = self._masked.measurement, self._masked.layout
            fiducial = self._masked.observed(fiducial)
        self._source, self._fiducial, self._centres = m.source, fiducial, m.ell
        self._layout = layout = layout.by_region() if "@rest" in "".join(m.names) else layout
        # For each field of the model.
        kinds = dict(
            zip(layout.positions, layout.kinds or [DENSITY] * len(layout.names), strict=True)
        )
        self._includes_noise = np.zeros(max(kinds) + 1, dtype=bool)
        self._includes_noise[[*kinds]] = [
            noise_statement(m, options, kind_of(k)) for k in kinds.values()
        ]
        columns, pairs, used = select(m, options, layout)
        self._predictor = Predictor(m, columns, pairs, used, layout, fiducial)
        bands = self._predictor.bands
        _check_combinations(bands, layout, m)
        self.n_points = sum(len(band.kept) for band in bands)
        self.ell_max = round(m.ell[bands[-1].number]) if self._analytic else None
        dense = [band for band in bands if not (band.complete and self._f_sky(band))]
        if form == "exact" and (dense or not self._analytic):
            self.form = "gaussian"
            cause = "spectra of different skies" if all(b.complete for b in dense) else "a subset"
            cause = cause if self._analytic else "a covariance from a file"
            log.info("The exact form cannot describe %s: using the gaussian form.", cause)
        self._measurement, self._columns = m, columns
        measured = list(zip(bands, self._data(m, columns, layout), strict=True))
        self._values = {band: band.reduce(values) for band, values in measured}
        self._autos = {band: values[band.autos] for band, values in measured}
        self._forms: list[tuple[list[Band], Form]]
        if self._analytic:
            require_room(dense)
            self._modes, predict = self._band_modes(), self._predictor(fiducial)
            self._forms = [
                ([b], self._band_form(b, predict(b), self._modes[b], covariance_gamma))
                for b in bands
            ]
        else:
            if covariance_gamma is not None:
                log.warning("With a covariance from a file, the choice of inverse has no effect.")
            data = np.concatenate([self._values[band] for band in bands])
            self._forms = [(bands, Correlated(data, given_factor(m, options, columns, bands)))]

    def fisher(self, derivatives: Sequence[NodeModel]) -> Array:
        """(n, n) expected curvature of ``chi2 / 2``, from derivatives of signal and noise."""
        return self.information(derivatives).fisher

    def score(self, derivatives: Sequence[NodeModel]) -> Array:
        """(n,) gradient of ``-chi2 / 2`` at the fiducial point."""
        return self.information(derivatives).score

    def auto_spectra(self) -> AutoSpectra:
        """The data beside the model, with errors from the diagonal of the covariance in use."""
        m, (areas, cover), rows = self._measurement, self._layout.sky, []
        predict, noise = self._predictor(self._fiducial), self._predictor.noise(self._fiducial)
        position = (np.cumsum(m.mask.T) - 1).reshape(m.mask.T.shape)
        for band, data in self._autos.items():
            model, own = predict(band)[band.autos], band.columns[band.autos]
            if self._analytic:
                f_sky = (areas @ cover)[self._predictor.pairs[own, 0]]
                variance = 2 * model**2 / (f_sky * self._modes[band])
            else:
                assert m.covariance is not None
                variance = m.covariance.diagonal()[position[self._columns[own], band.number]]
            ell, level = np.full(len(own), m.ell[band.number]), noise(band)
            values = np.array([data - level, model - level, np.sqrt(variance)])
            if self._masked:
                values /= self._masked.seen(ell[0])[band.auto_fields] ** 2
            rows.append((band.auto_fields, ell, *values))
        return AutoSpectra(*map(np.concatenate, zip(*rows, strict=True)))

    def _predict(self, model: NodeModel | Spectra | SpectraDerivative) -> Callable[[Band], Array]:
        if isinstance(model, Spectra):
            model = node_model(model, self._fiducial.interpolation)
        elif isinstance(model, SpectraDerivative):
            assert self._spectra
            model = node_derivative(model, self._spectra, self._fiducial.interpolation)
        return self._predictor(self._masked.observed(model) if self._masked else model)

    def _blocks(self, model: NodeModel | Spectra) -> Iterator[tuple[Form, Array]]:
        predict = self._predict(model)

        def checked(band: Band) -> Array:
            if ((values := predict(band))[band.autos] < 0).any():
                raise np.linalg.LinAlgError("An auto-spectrum is negative")
            values = band.reduce(values)
            if self.form == "gaussian" and band.complete and self._analytic:
                factorise(expand(values))
            return values

        return ((form, _arranged(bands, form, checked)) for bands, form in self._forms)

    def _products(
        self, derivatives: Sequence[NodeModel | SpectraDerivative], share: slice
    ) -> Iterator[tuple[int, Array]]:
        mine = [band for bands, _ in self._forms[share] for band in bands]
        # Each derivative is held in the smaller of its forms: at the nodes, or as the data see it.
        nodes = len(self._fiducial.signal) * len(self._predictor.pairs)
        eager = sum(len(band.kept) for band in mine) < nodes

        def reduced(predict: Callable[[Band], Array]) -> Callable[[Band], Array]:
            if eager:
                return {band: band.reduce(predict(band)) for band in mine}.__getitem__
            return lambda band: band.reduce(predict(band))

        models = [reduced(self._predictor(self._fiducial))]
        models += [reduced(self._predict(model)) for model in derivatives]
        for bands, form in self._forms[share]:
            fiducial, *changes = (_arranged(bands, form, predict) for predict in models)
            changes.append(_arranged(bands, form, self._values.__getitem__) - fiducial)
            ell = round(self._centres[bands[0].number]) if self._analytic else 0
            yield ell, form.fisher(fiducial, changes)

    def _band_modes(self) -> dict[Band, float]:
        """The modes of each band, per unit of f_sky."""
        bands, masked = self._predictor.bands, self._masked
        if not masked:
            modes = band_modes(self._measurement, 1.0)
            return {band: modes[band.number] for band in bands}
        shares, noise = dict.fromkeys(bands, 1.0), self._fiducial.noise[-1]
        for band in [] if masked.uniform else bands:
            own = self._predictor.mean_gamma(band, None), noise[band.fields]
            shares[band] = masked.signal_share(*own, band.fields, band.matrix)
        return {
            band: masked.modes(band.number, shares[band]) / self._layout.f_sky for band in bands
        }

    def _f_sky(self, band: Band) -> float:
        """The fraction of the sky that the band's fields cover, or 0 if they differ."""
        areas, cover = self._layout.sky
        cover = cover[:, band.fields]
        return float(areas @ cover[:, 0]) * bool((cover == cover[:, :1]).all())

    def _data(self, m: Measurement, columns: IntArray, layout: FieldLayout) -> list[Array]:
        """The values of each band, noise included."""
        noise, data, ratios = self._predictor.noise(self._fiducial), [], []
        for band in self._predictor.bands:
            values, expected = m.values[band.number, columns[band.columns]], noise(band)
            values[band.autos] += expected * ~self._includes_noise[band.auto_fields]
            ratios.append(values[band.autos][expected > 0] / expected[expected > 0])
            data.append(values)
        if len(ratio := np.concatenate(ratios)) >= 10 and np.median(ratio) < 0.7:
            log.warning(
                "%s: most auto-spectra lie well below the survey's noise. Check "
                "data.includes_noise and the survey's densities.",
                m.source,
            )
        for name, i in zip(layout.names, layout.positions, strict=True):
            survey = self._fiducial.noise[-1, i]
            if self._includes_noise[i] and abs(m.noise.get(name, survey) - survey) > 0.02 * survey:
                log.warning(
                    "%s states a noise of %.4g for '%s', but the survey has %.4g.",
                    *(m.source, m.noise[name], name, survey),
                )
                break
        return data

    def _band_form(
        self, band: Band, fiducial: Array, modes: float, gamma: Callable[[int], Array] | None
    ) -> Form:
        """One band with the analytic covariance, which has `modes` on the whole sky."""
        data, totals = self._values[band], self._predictor.totals(band)
        if modes > 0 and band.complete and (f_sky := self._f_sky(band)):
            if gamma is not None and self.form == "gaussian":
                fiducial = totals.mean() * squeeze(self._predictor.mean_gamma(band, gamma))
            if regular_factor(matrix := expand(band.reduce(fiducial))) is not None:
                if self.form == "exact":
                    return Wishart(expand(data), f_sky * modes)
                return Gaussian(expand(data), f_sky * modes, matrix)
        elif (
            modes > 0
            and regular_factor(mean := self._predictor.mean_gamma(band, gamma)) is not None
        ):
            totals = totals if band.matrix is None else totals.mean()
            covariance = analytic_covariance(band, mean, modes, self._layout)
            if (factor := regular_factor(covariance * np.outer(totals, totals))) is not None:
                return Correlated(data, factor)
        raise InputError(
            f"{self._source}: the analytic covariance is not positive definite in the band at l = "
            f"{self._centres[band.number]:g}. Check its windows and the survey's noise, or cut it."
        )

    def describe(self) -> str:
        pairs = self._predictor.pairs
        centres = np.unique(self._centres[[band.number for band in self._predictor.bands]])
        noisy = self._includes_noise[self._layout.positions]
        noise = "with" if noisy.all() else "partly with" if noisy.any() else "without"
        text = (
            f"{self.n_points:,} values from {self._source}: {len(pairs):,} spectra of "
            f"{len(np.unique(pairs))} fields in {len(centres)} bands from l = {centres[0]:g} to "
            f"{centres[-1]:g}, {noise} noise; {self.form} "
            f"form, {'analytic' if self._analytic else 'supplied'} covariance."
        )
        if self._masked and self._analytic:
            text += " The footprint couples the bands."
        if singular := sum(isinstance(b, Wishart) and b.singular for _, b in self._forms):
            text += (
                f" The measured matrix is singular in {singular} of the bands, so chi2 has an "
                "offset and is no goodness of fit."
            )
        elif self.form == "exact" and self._source != "the mock":
            modes = [self._f_sky(band) * self._modes[band] for band in self._modes]
            sizes = [math.isqrt(2 * len(band.kept)) for band in self._modes]
            if np.all(np.array(modes) > np.array(sizes) - 1):
                mean, variance = np.sum([*map(chi2_moments, modes, sizes)], axis=0)
                text += f" The true model should have chi2 = {mean:.0f} +- {variance**0.5:.0f}."
        return text


def _arranged(bands: list[Band], form: Form, spectra: Callable[[Band], Array]) -> Array:
    """The `spectra` of a block's bands, as the vector or the matrix that its form takes."""
    values = np.concatenate([spectra(band) for band in bands])
    return values if isinstance(form, Correlated) else expand(values)


def _check_combinations(bands: list[Band], layout: FieldLayout, m: Measurement) -> None:
    if not bands:
        raise InputError(f"{m.source}: the cuts and 'foreground_modes' leave no data.")
    for band in bands:
        if band.matrix is not None and (lacking := {*range(len(band.matrix))} - {*band.kept.flat}):
            name = layout.names[band.fields[abs(band.matrix[min(lacking)]).argmax()]]
            raise TooFewPairsError(
                f"data: 'foreground_modes' combines the shells of a tracer, so it needs every "
                f"spectrum between them. At l = {m.ell[band.number]:g}, some of '{name}' are not "
                "in use. Fit them all, or set 'foreground_modes: 0'."
            )
