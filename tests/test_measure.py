"""From catalogues and maps to a fit, as a user goes."""

import copy
import logging

import numpy as np
import pytest
from cobaya.yaml import yaml_dump_file
from support import LIKELIHOOD, emulated, free

from cobaya_harmfish import InputError, load_likelihood, run_forecast
from cobaya_harmfish.analysis import Analysis, MockCatalogues, measure
from cobaya_harmfish.cli import main
from cobaya_harmfish.data import DataOptions, load_measurement, save_measurement
from cobaya_harmfish.data.covariances import chi2_moments
from cobaya_harmfish.data.mock import draw_spectra
from cobaya_harmfish.sky.catalogue import write_catalogue
from cobaya_harmfish.statistics.forms import Wishart

hp = pytest.importorskip("healpy")
pytest.importorskip("ducc0")

EDGES = [0.3, 0.32, 0.34, 0.36, 0.38]
TRACER = {"z_edges": EDGES, "dndz": 40, "bias": 1.5}
PARAMS = {"bias_g": 1.0, "amp_f": 1.0}


def north(nside=16):
    theta, phi = hp.pix2ang(nside, np.arange(12 * nside**2))
    return 1.0 * (theta < 1.7) * (phi < 5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cosmology):
    """With `mask.fits`, and a log-normal catalogue on it, `g.fits`."""
    folder = tmp_path_factory.mktemp("catalogue")
    hp.write_map(folder / "mask.fits", north(), dtype=float)
    survey = {"mask": str(folder / "mask.fits"), "ell_max": 40, "tracers": {"g": TRACER}}
    objects = MockCatalogues(Analysis(survey, cosmology).spectra()).draw(1)["g"]
    write_catalogue(folder / "g.fits", objects, False)
    return folder


@pytest.fixture
def survey(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tracer = {"catalogue": str(folder / "g.fits"), "z_edges": list(EDGES), "bias": 1.5}
    return {"mask": str(folder / "mask.fits"), "ell_max": 40, "tracers": {"g": tracer}}


@pytest.fixture
def columns(folder):
    from astropy.io import fits

    table = fits.getdata(folder / "g.fits")
    return {name: table[name].astype(float) for name in ("ra", "dec", "z")}


def with_columns(survey, **columns):
    rows = np.column_stack([*columns.values()])
    np.savetxt("own.csv", rows, "%.9g", ",", header=",".join(columns), comments="")
    survey["tracers"]["g"]["catalogue"] = "own.csv"
    return survey


def pulls(forecast):
    return forecast.shift / np.sqrt(forecast.covariance.diagonal())


def test_the_whole_sky_as_a_mask_is_an_f_sky_of_one(cosmology, tmp_path):
    hp.write_map(tmp_path / "all.fits", np.ones(12 * 4**2), dtype=float)
    base = {"ell_max": 50, "tracers": {"g": TRACER}}
    masked, plain = (
        Analysis(base | sky, cosmology, PARAMS)
        for sky in ({"mask": str(tmp_path / "all.fits")}, {"f_sky": 1})
    )
    assert masked.forecast().covariance == pytest.approx(plain.forecast().covariance, rel=3e-4)
    assert masked.chi2(bias_g=1.1) == pytest.approx(plain.chi2(bias_g=1.1), rel=3e-4)


def test_a_catalogue_gives_back_its_model_in_every_format(survey, cosmology):
    survey |= {"k_cut": "3d", "k_max": 0.028}
    m, found = measure(survey), []
    names = ["data", "data.txt"] + ["data.fits"] * bool(pytest.importorskip("sacc"))
    for name in names:
        save_measurement(m, name)
        found.append(Analysis(survey, cosmology, PARAMS, data=name))
    assert [one.chi2() for one in found] == pytest.approx([found[0].chi2()] * 3, rel=1e-9)
    forecast = found[0].forecast()
    assert np.abs(pulls(forecast)).max() < 3
    assert forecast.sigma["bias_g"] < 0.1
    # The file is enough: neither the mask nor the catalogue is read again.
    survey["mask"] = survey["tracers"]["g"]["catalogue"] = "gone.fits"
    assert Analysis(survey, cosmology, PARAMS, data="data").chi2() == found[0].chi2()


def test_spectra_are_those_of_healpy_on_the_whole_sky(survey):
    rng, count = np.random.default_rng(0), 4000
    dec, ra = np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(0, 360, count)
    z, weight = rng.uniform(0.3, 0.34, count), rng.uniform(0.5, 2, count)
    survey = with_columns(survey, ra=ra, dec=dec, z=z, weight=weight) | {"ell_max": 12, "f_sky": 1}
    survey["tracers"]["g"]["z_edges"], maps = EDGES[:3], []
    del survey["mask"]
    for own in (z < 0.32, z >= 0.32):
        counts = np.bincount(hp.ang2pix(256, ra, dec, lonlat=True), weight * own, 12 * 256**2)
        maps.append(hp.map2alm(counts / counts.mean() - 1, 12, iter=0))
    m = measure(survey)
    for (i, j), values in zip(m.pairs, m.values.T, strict=True):
        assert values == pytest.approx(hp.alm2cl(maps[i], maps[j])[2:], abs=2e-4)
    assert m.noise["g_001"] == pytest.approx(
        4 * np.pi * np.sum(weight[own] ** 2) / weight[own].sum() ** 2
    )


def test_ordering_and_frame_of_the_mask_do_not_matter(survey, columns):
    expected = measure(survey).values
    hp.write_map("nested.fits", hp.reorder(north(), r2n=True), nest=True, coord="G", dtype=float)
    survey = with_columns(survey, l=columns["ra"], b=columns["dec"], z=columns["z"])
    assert measure(survey | {"mask": "nested.fits"}).values == pytest.approx(expected, abs=1e-7)


def test_randoms_stand_in_for_the_mask(survey, columns, cosmology):
    rng = np.random.default_rng(0)
    theta, phi = np.arccos(rng.uniform(-1, 1, 700_000)), rng.uniform(0, 2 * np.pi, 700_000)
    kept = north()[hp.ang2pix(16, theta, phi)] > 0
    angles = np.rec.fromarrays(np.degrees([phi, np.pi / 2 - theta])[:, kept], names="ra,dec")
    np.save("randoms.npy", angles)
    other = {key: value for key, value in survey.items() if key != "mask"}
    results = []
    for own in (survey | {"bands": 4}, other | {"bands": 4, "randoms": "randoms.npy"}):
        save_measurement(measure(own), "data.npz", True)
        results.append(Analysis(own, cosmology, PARAMS, data="data.npz").forecast())
    assert pulls(results[1]) == pytest.approx(pulls(results[0]), abs=0.7)
    assert results[1].sigma["bias_g"] / results[0].sigma["bias_g"] == pytest.approx(1.05, abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c | {"ra": np.radians(c["ra"]), "dec": np.radians(c["dec"])}, "radians"),
        (lambda c: c | {"z": c["z"] * 299792.458}, "cz|km/s"),
        (
            lambda c: c | {"z": np.where(abs(c["z"] - 0.33) <= 0.01, 0.31, c["z"])},
            "0.32-0.34.*empty",
        ),
        (lambda c: c | {"ra": (c["ra"] + 180) % 360, "dec": -c["dec"]}, "outside the footprint"),
    ],
)
def test_bad_catalogues_are_refused_by_cause(survey, columns, change, message):
    with pytest.raises(InputError, match=message):
        measure(with_columns(survey, **change({key: own[::4] for key, own in columns.items()})))


def test_a_mask_in_another_frame_is_recognised(survey, columns):
    longitude, latitude = hp.Rotator(coord="GC")(columns["ra"], columns["dec"], lonlat=True)
    survey = with_columns(survey, ra=longitude % 360, dec=latitude, z=columns["z"])
    with pytest.raises(InputError, match="galactic frame"):
        measure(survey)
    survey["mask"] = {"file": survey["mask"], "frame": "galactic"}
    assert np.isfinite(measure(survey).values).all()


def test_bad_surveys_are_refused_by_cause(survey, cosmology, caplog):
    with pytest.raises(InputError, match=r"ell_max.*resolution.*nside of 16"):
        measure(survey | {"ell_max": 60})
    with pytest.raises(InputError, match="only one of 'f_sky' and 'mask'"):
        measure(survey | {"f_sky": 0.4})
    with pytest.raises(InputError, match=r"survey\.mask: is missing"):
        measure({"f_sky": 0.4, "ell_max": 40, "tracers": survey["tracers"]})
    with pytest.raises(InputError, match="needs a 'catalogue'"):
        measure(survey | {"tracers": {"g": TRACER}})
    with pytest.raises(InputError, match="'harmfish measure' makes it"):
        Analysis(survey, cosmology, data="data.npz")
    save_measurement(measure(survey), "data.npz")
    Analysis(survey | {"ell_max": 47}, cosmology, data="data.npz")
    assert "measure again" in caplog.text
    survey["tracers"]["g"]["z_edges"][1] = 0.325
    with pytest.raises(InputError, match=r"was measured at z = 0\.3 to 0\.32,"):
        Analysis(survey, cosmology, data="data.npz")


def test_rows_that_are_left_out_are_counted(survey, columns, caplog):
    columns["z"][:7], columns["z"][7:18] = np.nan, 0.9
    with caplog.at_level(logging.INFO):
        measure(with_columns(survey, **columns))
    assert "7 dropped for a NaN" in caplog.text
    assert "and 11 outside them" in caplog.text


def gaussian_maps(cl, nside, rng):
    """From (l, N, N) spectra that start at l = 0."""
    ell, m = hp.Alm.getlm(len(cl) - 1)
    draws = rng.standard_normal((len(ell), cl.shape[1], 2)) @ [1, 1j]
    draws = np.where(m[:, None], draws / 2**0.5, draws.real)
    roots = np.linalg.cholesky(cl + 1e-30 * np.eye(cl.shape[1]))
    return np.array([hp.alm2map(alm.copy(), nside) for alm in (roots[ell] @ draws[..., None]).T[0]])


def test_21cm_maps_with_a_beam_and_pixels_give_back_their_model(survey, cosmology):
    instrument = {"dishes": 64, "diameter": 6, "hours": 300, "system_temperature": 30}
    tracer = {"type": "21cm", "z_edges": EDGES, "bias": 1, "temperature": 0.1}
    survey |= {"ell_max": 47, "tracers": {"hi": tracer | {"instrument": instrument}}}
    spectra, rng = Analysis(survey, cosmology).spectra(), np.random.default_rng(0)
    noise = spectra.noise(np.arange(spectra.ell[-1] + 1))
    seen = np.sqrt(noise[0] / noise)
    assert seen[47].max() < 0.7
    cl = np.pad(spectra.cl(), [(1, 0), (0, 0), (0, 0)]) * seen[:, None] * seen[:, :, None]
    survey["tracers"]["hi"]["map"] = {"file": "hi.fits", "unit": "mK", "pixel_window": True}
    params, found = {"bias_hi": 1.0, "noise_hi": 1.0}, []
    for _ in range(4):
        maps = hp.ud_grade(gaussian_maps(cl, 128, rng), 32)
        maps += rng.standard_normal(maps.shape) * np.sqrt(noise[0] / hp.nside2pixarea(32))[:, None]
        hp.write_map("hi.fits", 0.1 * (1 + maps), dtype=float, overwrite=True)
        save_measurement(measure(survey), "data.npz", True)
        forecast = Analysis(survey, cosmology, params, data="data.npz").forecast(convergence=False)
        found.append(pulls(forecast))
    assert forecast.sigma["bias_hi"] < 0.07
    assert np.abs(np.mean(found, axis=0)).max() < 1.5


def test_a_convergence_map_is_measured_with_the_galaxies(survey):
    kappa = gaussian_maps(np.full((41, 1, 1), 1e-6), 32, np.random.default_rng(0))[0]
    hp.write_map("kappa.fits", np.where(hp.ud_grade(north(), 32), kappa, hp.UNSEEN), dtype=float)
    source = {"file": "kappa.fits", "pixel_window": False}
    survey["tracers"]["k"] = {"type": "cmb_lensing", "noise": 1e-7, "map": source}
    m = measure(survey)
    assert m.names[-1] == "k"
    expected, weights = m.windows[:, 2:41].sum(axis=1) * 1e-6, 2 * m.ell + 1
    assert np.average(m.values[:, -1] / expected, weights=weights) == pytest.approx(1, abs=0.15)


def test_two_commands_and_a_run(survey, tmp_path, capsys):
    info = emulated(survey, {"data": "out"}, bias_g=free(1.0))
    info["theory"] = {"support.Emulator": None, "cobaya_harmfish.AngularSpectra": None}
    yaml_dump_file("run.yaml", info)
    assert main(["measure", "run.yaml", "-o", "out"]) == 0
    assert (tmp_path / "out.png").stat().st_size > 10_000
    assert abs(pulls(run_forecast("run.yaml"))[0]) < 3
    assert main(["measure", "run.yaml", "-o", "out"]) == 1
    assert "exists" in capsys.readouterr().err

    # A mock of that survey has the catalogue's density, and is measured in its place.
    assert main(["mock", "run.yaml", "-o", "mock.csv", "--catalogue", "--seed", "3"]) == 0
    assert (
        main(["measure", "run.yaml", "-o", "mock.npz", "--catalogue", "mock.csv", "--bands", "8"])
        == 0
    )
    real, mock = (load_measurement(DataOptions.parse(name, [])) for name in ("out", "mock.npz"))
    assert np.diff(mock.ell)[0] == 8
    assert [*mock.noise.values()] == pytest.approx([*real.noise.values()], rel=0.06)

    # Mock spectra on the mask are the model itself.
    assert main(["mock", "run.yaml", "-o", "spectra.npz"]) == 0
    other = copy.deepcopy(info)
    other["likelihood"][LIKELIHOOD]["data"] = "spectra.npz"
    assert load_likelihood(other).provider.model.loglike([1.0])[0] == pytest.approx(0, abs=1e-4)

    catalogue = survey["tracers"]["g"]["catalogue"]
    assert main(["measure", "run.yaml", "-o", catalogue, "-f"]) == 1
    assert "is the file of survey.tracers.g.catalogue" in capsys.readouterr().err


def test_expected_chi2_is_that_of_random_draws():
    rng, unit = np.random.default_rng(0), np.eye(5)
    draws = [Wishart(draw_spectra(unit, 7.5, rng), 7.5).chi2(unit.copy()) for _ in range(3000)]
    assert (np.mean(draws), np.var(draws)) == pytest.approx(chi2_moments(7.5, 5), rel=0.08)
    assert np.mean(draws) > 1.3 * 15
