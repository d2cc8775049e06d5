"""Other theories than CAMB and CLASS, and a Cobaya whose internals have changed."""

import re
from pathlib import Path

import pytest
from support import FISHER, LIKELIHOOD, SMALL_SURVEY, Emulator, emulated, free

import cobaya_harmfish
from cobaya_harmfish import Analysis, load_likelihood, run_forecast
from cobaya_harmfish.plugin import internals, sampler, sampler_base


def test_a_theory_with_only_power_and_background(cosmology):
    info = emulated(amplitude=free(1), bias_a=free(1))
    expected = Analysis(SMALL_SURVEY, cosmology, {"bias_a": 1})
    forecast = run_forecast(info).fix("amplitude")
    assert forecast.sigma == pytest.approx(expected.forecast().sigma, rel=1e-3)
    model = load_likelihood(info).provider.model
    chi2 = -2 * model.loglike({"amplitude": 1, "bias_a": 1.1}, return_derived=False)
    assert chi2 == pytest.approx(expected.chi2(bias_a=1.1), rel=2e-3)


def test_fall_backs_give_the_same_forecast(monkeypatch):
    info = emulated(options={"truth": {"params": {"tilt": 0.01}}}, tilt=free(0, -1, 1))
    info["params"]["bias_a"] = free(1)
    info["likelihood"]["other"] = "lambda tilt: -0.5 * (tilt / 0.05)**2"
    info["likelihood"]["second"] = {"class": LIKELIHOOD, "survey": SMALL_SURVEY}
    info["sampler"][FISHER] = {"convergence": False}
    Emulator.calls = 0
    expected, calls = run_forecast(info), Emulator.calls
    monkeypatch.setattr(internals, "_ORDER", ("_gone",))
    monkeypatch.setattr(sampler, "save_caches", lambda model: lambda: None)
    monkeypatch.setattr(sampler_base, "caller_variable", lambda *_: None)
    found = run_forecast(info)
    assert found.fisher == pytest.approx(expected.fisher, rel=1e-6)
    assert found.shift == pytest.approx(expected.shift, rel=1e-6)
    assert Emulator.calls > 2 * calls


def test_internals_are_in_one_module():
    pattern = re.compile(
        r"\._(component_order|\w*dependencies|states|unassigned_input)\b|currentframe"
    )
    files = Path(cobaya_harmfish.__file__).parent.rglob("*.py")
    assert [path.name for path in files if pattern.search(path.read_text())] == ["internals.py"]
