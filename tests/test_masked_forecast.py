"""A `mask` in a forecast, beside each of the other features."""

import numpy as np
import pytest
from support import SMALL_SURVEY, emulated, free

from cobaya_harmfish import Analysis, InputError, run_forecast
from cobaya_harmfish.analysis import MockCatalogues, measure
from cobaya_harmfish.data import make_mock, save_measurement
from cobaya_harmfish.data.footprints import masked_mock
from cobaya_harmfish.data.layout import field_layout, node_model
from cobaya_harmfish.sky.catalogue import write_catalogue
from cobaya_harmfish.sky.coupling import Coupling

pytest.importorskip("ducc0")

MASK = {"include": {"dec": [-20, 80]}, "exclude": {"b": [-20, 20]}, "nside": 64}
PARAMS = {"bias_a": 1.0, "amp_f": 1.0}
SURVEY = {"ell_max": 60, "tracers": SMALL_SURVEY["tracers"]}


def errors(survey, cosmology, **options):
    forecast = Analysis(survey, cosmology, PARAMS, **options).forecast(convergence=False)
    return np.sqrt(forecast.covariance.diagonal())


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"k_max": 0.025, "k_cut": "3d", "ell_max": None},
        {"k_max": 0.025, "growth_bins": None, "distance_bins": [0.4, 0.6, 0.7]},
    ],
)
def test_a_plain_footprint_costs_a_few_per_cent_more_than_its_area(cosmology, more):
    survey = {key: value for key, value in (SURVEY | more).items() if value}
    masked, plain = (errors(survey | sky, cosmology) for sky in ({"mask": MASK}, {"f_sky": 0.45}))
    assert masked / plain == pytest.approx(1, abs=0.05)


def test_uneven_weights_cost_what_their_moments_say(cosmology, tmp_path):
    """With no noise, the modes go as <w^2>^2 / <w^4> (astro-ph/0105302)."""
    rings = np.linspace(1, -1, 12 * 32**2)
    np.save(tmp_path / "mask.npy", w := np.exp(rings))
    source = {"file": str(tmp_path / "mask.npy"), "ordering": "ring", "completeness": False}
    ratio = errors(SURVEY | {"mask": source}, cosmology) / errors(SURVEY | {"f_sky": 1}, cosmology)
    assert ratio == pytest.approx(np.mean(w**4) ** 0.5 / np.mean(w**2), rel=0.04)


def test_a_wrong_model_is_seen_through_the_mask():
    truth = {"truth": {"params": {"bias_a": 1.01}}}
    info = emulated(SURVEY | {"mask": MASK}, truth, bias_a=free(1.0), amplitude=free(1.0))
    forecast = run_forecast(info)
    shift = dict(zip(forecast.names, forecast.shift, strict=True))
    assert shift == pytest.approx({"bias_a": 0.01, "amplitude": 0}, abs=3e-4)


def test_random_mock_spectra_scatter_as_forecast(cosmology):
    survey = {"mask": MASK, "ell_max": 30, "tracers": {"a": SURVEY["tracers"]["a"]}}
    spectra = Analysis(survey, cosmology).spectra()
    coupling = Coupling.of(spectra.survey.sky.footprint, 2, 30)
    model, layout = node_model(spectra), field_layout(spectra.survey, np.full(5, 30))
    draws = np.array([masked_mock(model, layout, coupling, s).values[:, 0] for s in range(400)])
    mean = masked_mock(model, layout, coupling).values[:, 0]
    expected = 2 * np.outer(*[mean / coupling.white] * 2) * coupling.covariance[0]
    scale = np.sqrt(np.outer(*[expected.diagonal()] * 2))
    assert np.cov(draws.T) / scale == pytest.approx(expected / scale, abs=0.25)
    assert draws.mean(axis=0) == pytest.approx(mean, rel=0.07)


def test_bands_from_elsewhere_get_the_covariance_of_the_mask(cosmology, tmp_path):
    spectra = Analysis(SURVEY | {"f_sky": 0.45}, cosmology).spectra()
    layout, edges = field_layout(spectra.survey, np.full(8, 60)), [*range(2, 60, 6), 61]
    save_measurement(make_mock(node_model(spectra), layout, 2, 60, edges), tmp_path / "bands.npz")
    masked = SURVEY | {"mask": MASK}
    found = errors(masked, cosmology, data=str(tmp_path / "bands.npz"))
    assert found == pytest.approx(errors(masked | {"bands": edges}, cosmology), rel=1e-3)


def test_two_tracers_of_one_field_are_drawn_and_measured_together(cosmology, tmp_path):
    tracers = {
        "a": {"z_edges": [0.3, 0.35, 0.4], "dndz": 60, "bias": 2.0, "sigma_z": 0.005},
        "b": {"z_edges": [0.3, 0.4], "dndz": 100, "bias": 1.0},
    }
    survey = {"mask": MASK, "ell_max": 50, "tracers": tracers}
    for name, objects in MockCatalogues(Analysis(survey, cosmology).spectra()).draw(0).items():
        write_catalogue(path := str(tmp_path / f"{name}.fits"), objects, False)
        tracers[name]["catalogue"] = path
    save_measurement(measure(survey), path := str(tmp_path / "data.npz"))
    params = {"bias_a": 1.0, "bias_b": 1.0}
    forecast = Analysis(survey, cosmology, params, data=path).forecast(convergence=False)
    assert forecast.shift @ np.linalg.solve(forecast.covariance, forecast.shift) < 10
    assert max(forecast.sigma.values()) < 0.04


def test_what_a_mask_cannot_do_is_refused_by_name(cosmology):
    masked = SURVEY | {"mask": MASK}
    with pytest.raises(InputError, match=r"fourier.*'mask'"):
        Analysis(masked, cosmology, PARAMS).forecast(space="fourier")
    with pytest.raises(InputError, match=r"combine: cannot hold a 'mask'"):
        Analysis({"combine": [masked, "paper"], "overlap": 0.1}, cosmology)
