"""The sampler's priors, limits and output, and a saved forecast in another run."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from scipy import stats
from support import free

from cobaya_harmfish import Forecast, run_forecast

SAVED = "cobaya_harmfish.ForecastLikelihood"
FLAT = {"min": -300, "max": 300}


def measured(prior=FLAT, **blocks):
    return {
        "likelihood": {"own": "lambda fnl: -0.5 * (fnl / 21.6)**2"},
        "params": {"fnl": {"prior": prior, "ref": 0, "proposal": 1}},
    } | blocks


@pytest.mark.parametrize("name", ["laplace", "cauchy"])
def test_a_prior_that_is_not_gaussian(name):
    x = np.linspace(-200, 200, 40001)
    weights = stats.norm.pdf(x, 0, 21.6) * getattr(stats, name).pdf(x, 0, 5)
    forecast = run_forecast(measured({"dist": name, "loc": 0, "scale": 5}))
    assert forecast.sigma["fnl"] == pytest.approx(np.average(x**2, weights=weights) ** 0.5, 0.01)
    assert abs(forecast.step_change["fnl"]) < 1e-3


@pytest.mark.parametrize(
    "info",
    [
        measured({"dist": "truncnorm", "loc": 0, "scale": 5, "a": -10, "b": 10}),
        measured() | {"prior": {"narrow": "lambda fnl: stats.norm.logpdf(fnl, 0, 5)"}},
    ],
)
def test_a_prior_shared_with_the_chain_counts_once(info, tmp_path):
    wide = {"likelihood": {"wide": "lambda fnl: -0.5 * (fnl / 200)**2"}}
    run_forecast(info | wide, tmp_path / "chain", n_samples=4000, seed=1)
    for path in tmp_path.iterdir():
        if not path.name.endswith((".txt", ".yaml")):
            path.unlink()
    forecast = run_forecast(info, chain=str(tmp_path / "chain"), burn_in=0)
    assert forecast.sigma["fnl"] == pytest.approx((5**-2 + 21.6**-2) ** -0.5, rel=0.03)
    assert abs(forecast.step_change["fnl"]) < 1e-3


def test_too_many_samples():
    with pytest.raises(LoggedError, match="n_samples: the limit is 10,000,000"):
        run_forecast(measured(), n_samples=1e9)


def test_an_unwritable_output_is_noticed_before_the_work(tmp_path):
    (tmp_path / "out.summary").mkdir()
    info = measured() | {"likelihood": {"own": lambda fnl: pytest.fail("evaluated")}}
    with pytest.raises(LoggedError, match=r"out.summary' is a directory"):
        run_forecast(info, tmp_path / "out")


def test_a_full_disk_does_not_cost_the_errors(tmp_path, monkeypatch, caplog):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(LoggedError, match=r"out.forecast.json': No space"):
        run_forecast(measured(), tmp_path / "out")
    assert " 21.6 " in caplog.text


def using(tmp_path, values, params):
    fisher = np.eye(len(values)) / 0.03**2
    forecast = Forecast(names=tuple(values), fiducial=list(values.values()), fisher=fisher)
    forecast.save(tmp_path / "saved")
    likelihood = {SAVED: {"forecast": str(tmp_path / "saved")}, "one": None}
    return {"likelihood": likelihood, "params": params}


def test_a_saved_forecast_counts_the_species_that_share_a_mass(tmp_path):
    model = get_model(using(tmp_path, {"mnu": 0.06}, {"m_ncdm": free(0.02, 0, 1), "deg_ncdm": 3}))
    assert model.loglike([0.03], return_derived=False) == pytest.approx(-0.5)


def test_a_marginalised_sigma8_is_warned_of(tmp_path):
    info = using(tmp_path, {"ns": 0.96, "sigma8": 0.8}, {"ns": free(0.96), "As": 2.1e-9})
    assert sum("from_theory: [sigma8]" in text for text in run_forecast(info).warnings) == 1


def test_a_folder_as_the_output_can_be_forced(tmp_path):
    for width in (1, 2):
        info = {"likelihood": {"own": f"lambda x: -(x / {width})**2 / 2"}}
        run_forecast(info | {"params": {"x": free(0.0, -9, 9)}}, f"{tmp_path}/out/", force=True)
    assert Forecast.load(f"{tmp_path}/out/").sigma["x"] == pytest.approx(2)
