"""The sampler `SurrogateChain`, against quadrature and closed forms."""

import logging

import numpy as np
import pytest
from cobaya import get_model, load_samples, run
from cobaya.log import LoggedError
from cobaya.yaml import yaml_dump
from getdist import loadMCSamples
from scipy import stats
from support import FISHER, emulated, free

from cobaya_harmfish.chains import load_chain
from cobaya_harmfish.cli import main
from cobaya_harmfish.surrogate.check import compare
from cobaya_harmfish.surrogate.walkers import Walkers

SURROGATE = "cobaya_harmfish.SurrogateChain"
TINY = {
    "f_sky": 0.02,
    "ell_max": 60,
    "tracers": {"a": {"z_edges": [0.4, 0.45, 0.5], "dndz": 1500.0, "bias": 2.0}},
}


def sampled(info, **options):
    own = {"seed": 1, "Rminus1_stop": 0.05} | options
    return info | {"sampler": {SURROGATE: own}}


def toy(likelihood="lambda x, y: -2 * (x - 1)**2 - 8 * (y - x)**2", **options):
    params = {"x": free(1.0, -5, 7), "y": free(1.0, -5, 7)}
    return sampled({"likelihood": {"toy": likelihood}, "params": params}, **options)


def products(info, **flags):
    return run(info, **flags)[1].products()


def assert_same(sample, weights, columns):
    """Means to 0.06 sigma, widths to 4%, and the shares beyond the 5% and 95% points to 0.015."""
    for name, column in columns.items():
        mean = np.average(column, weights=weights)
        width = np.sqrt(np.average((column - mean) ** 2, weights=weights))
        assert sample[name].mean() == pytest.approx(mean, abs=0.06 * width), name
        assert sample[name].std() == pytest.approx(width, rel=0.04), name
        for share in (0.05, 0.95):
            below = column < np.quantile(sample[name], share)
            assert np.average(below, weights=weights) == pytest.approx(share, abs=0.015), name


def test_a_curved_degeneracy_against_quadrature():
    """With few modes only amplitude * bias^2 is measured, and the priors cut its curve."""
    info = emulated(TINY, amplitude=free(1.0, 0.3, 3), bias_a=free(1.0, 0.4, 1.6))
    sample = products(sampled(info))["sample"]
    model, units = get_model(info), stats.qmc.Sobol(2, seed=0).random(2048)
    amplitude, height = 0.3 + 2.7 * units[:, 0], 0.55 + 0.95 * units[:, 1]
    bias = height / np.sqrt(amplitude)
    logs = np.array([model.logpost(point) for point in zip(amplitude, bias, strict=True)])
    weights = np.exp(logs - logs.max()) / np.sqrt(amplitude)
    assert weights[(height < 0.6) | (height > 1.45)].sum() < 1e-3 * weights.sum()
    assert stats.skew(sample["bias_a"]) > 0.5
    assert_same(sample, weights, {"amplitude": amplitude, "bias_a": bias})


def test_a_best_fit_far_from_the_reference_point(caplog):
    truth = {"truth": {"params": {"bias_a": 1.5, "tilt": 0.2}}}
    info = emulated(TINY | {"f_sky": 1, "ell_max": 150}, truth, bias_a=free(1.0, 0.2, 3))
    info["params"]["tilt"] = free(0.0, -1, 1)
    with caplog.at_level(logging.INFO):
        sample = products(sampled(info))["sample"]
    assert "Searching" in caplog.text
    model, rows = get_model(info), sample.data[::500]
    for name, value in truth["truth"]["params"].items():
        assert sample[name].mean() == pytest.approx(value, abs=0.1 * sample[name].std())
    assert 0.5 / sample["bias_a"].std() > 30
    exact = [-model.logpost(point) for point in rows[["tilt", "bias_a"]].to_numpy()]
    assert rows["minuslogpost"].to_numpy() == pytest.approx(exact, abs=0.05)


def test_every_kind_of_prior_and_of_column():
    def first(x, y):
        return -2 * (y - x**2 / 2) ** 2, {"twice": 2 * np.sin(x)}

    info = {
        "likelihood": {
            "first": {"external": first, "output_params": ["twice"], "type": "both"},
            "second": {"external": "lambda z, idle: -np.log(np.cosh(z))", "type": "both"},
        },
        "prior": {"cut": "lambda x, y: 0 if x + y > -0.3 else -np.inf", "soft": "lambda y: -y / 2"},
        "params": {
            "x": {"prior": {"dist": "norm", "loc": 0.3, "scale": 0.8}, "ref": 0.5},
            "y": free(0.5, -1, 3),
            "z": {"prior": {"dist": "loguniform", "a": 0.2, "b": 3}},
            "idle": free(0.0, 0, 1),
            "twice": None,
            "total": {"derived": "lambda twice, y: twice + abs(y)"},
        },
    }
    sample = products(sampled(info))["sample"]
    units = stats.qmc.Sobol(4, seed=0).random(2**16).T
    x, y, z = stats.norm(0.3, 0.8).ppf(units[0]), 4 * units[1] - 1, 0.2 * 15 ** units[2]
    like, derived = first(x, y)
    weights = np.exp(like - y / 2) / np.cosh(z) * (x + y > -0.3)
    columns = {"x": x, "y": y, "z": z, "idle": units[3], "total": derived["twice"] + abs(y)}
    assert_same(sample, weights, columns)
    assert np.all(sample["x"] + sample["y"] > -0.3)
    model = get_model(info)
    for _, row in sample.data[::1000].iterrows():
        exact = model.logposterior(row[["x", "y", "z", "idle"]].to_numpy(float), as_dict=True)
        for name, value in exact["derived"].items():
            assert row[name] == pytest.approx(value, abs=0.2 if "chi2" in name else 1e-3)
        for name, value in exact["loglikes"].items():
            assert row[f"chi2__{name}"] == pytest.approx(-2 * value, abs=0.2)
        assert row["minuslogprior__soft"] == pytest.approx(row["y"] / 2)


@pytest.mark.parametrize(
    ("likelihood", "cause"),
    [
        ("lambda x, y: -(x - 1)**2 - (y - 1)**2 + np.sin(1e4 * x * y)**9 * (x > 1.1)", "scatter"),
        ("lambda x, y: -(x - 1)**2 - (y - 1)**2 if x < 1.5 else -np.inf", "fails in"),
    ],
)
def test_a_posterior_that_cannot_be_fitted_gives_no_chain(tmp_path, likelihood, cause):
    with pytest.raises(LoggedError, match=f"not good enough.*{cause}"):
        run(toy(likelihood, max_evaluations=200), output=str(tmp_path / "run"))
    assert not list(tmp_path.glob("*.txt"))
    assert (tmp_path / "run.check").read_text().startswith("FAILED")
    assert np.loadtxt(tmp_path / "run.covmat").shape == (2, 2)


def test_a_derived_parameter_that_cannot_be_fitted_is_named():
    def like(x, y):
        return -(x**2) - y**2, {"wild": np.sin(1e3 * x), "tame": x * y}

    info = toy({"external": like, "output_params": ["wild", "tame"]}, n_samples=1000)
    info["params"] |= {"wild": None, "tame": None}
    report = products(info)["report"]
    assert "Warning: wild is fitted only" in report
    assert "Warning: tame" not in report


def test_the_files_and_their_safety(tmp_path):
    root, info = str(tmp_path / "run"), toy(n_samples=2000)
    run(info | {"sampler": {FISHER: {"n_samples": 10}}}, output=root)
    with pytest.raises(LoggedError):
        run(info, output=root)
    (tmp_path / "run_check").write_text("somebody else's")
    run(info, output=root, force=True)
    assert (tmp_path / "run_check").exists()
    assert not (tmp_path / "run.forecast.json").exists()
    first, evaluations = (np.loadtxt(f"{root}.{end}") for end in ("1.txt", "evaluations"))
    assert first[:, 2:4] == pytest.approx(products(info)["sample"][["x", "y"]].to_numpy())
    expected = np.array([[1 / 4, 1 / 4], [1 / 4, 5 / 16]])
    assert loadMCSamples(root).cov(["x", "y"]) == pytest.approx(expected, rel=0.1)
    assert len(load_chain(root).weights) == len(load_samples(root, combined=True)) == len(first)
    with pytest.raises(LoggedError, match="force"):
        run(info, output=root)
    assert np.array_equal(np.loadtxt(f"{root}.1.txt"), first)

    report = products(toy(n_samples=3000, tolerance=0.1), output=root, resume=True)["report"]
    assert f"fitted to {len(evaluations)} exact" in report
    assert len(np.loadtxt(f"{root}.1.txt")) > len(first)
    more = np.loadtxt(f"{root}.evaluations")
    assert len(np.unique(more[:, 0])) == len(more) > len(evaluations)
    with pytest.raises(LoggedError, match="not the same"):
        run(toy("lambda x, y: -x**2 - y**2"), output=root, resume=True, allow_changes=True)
    (tmp_path / "run.evaluations").unlink()
    with pytest.raises(LoggedError, match="cannot resume"):
        run(info, output=root, resume=True, allow_changes=True)
    assert (tmp_path / "run.1.txt").exists()


def test_a_forecast_in_use_is_not_overwritten(tmp_path):
    root, info = str(tmp_path / "run"), toy()
    run(info | {"sampler": {FISHER: {"n_samples": 0}}}, output=root)
    info["likelihood"] = {"cobaya_harmfish.ForecastLikelihood": {"forecast": root}}
    with pytest.raises(LoggedError, match="also the output"):
        run(info, output=root, force=True)
    assert products(info)["sample"]["x"].std() == pytest.approx(0.5, rel=0.03)


def test_check_names_each_bad_option(tmp_path, capsys):
    bad = {"tolerance": 3, "Rminus1_stop": 0, "n_samples": 10, "max_evaluations": "many"}
    (tmp_path / "run.yaml").write_text(yaml_dump(toy(**bad)))
    assert main(["check", str(tmp_path / "run.yaml")]) == 1
    printed = capsys.readouterr().out
    assert all(f"Error: {name}: " in printed for name in bad)


def test_the_check_measures_a_known_error():
    """The exact posterior is moved by 0.1 sigma in x, and is 5% wider in y."""
    rng = np.random.default_rng(0)
    points = rng.normal(0, 1.5, (20_000, 2))
    surrogate, drawn = (stats.norm(0, scale).logpdf(points).sum(axis=1) for scale in (1, 1.5))
    exact = stats.norm([0.1, 0], [1, 1.05]).logpdf(points).sum(axis=1)
    check = compare(points, np.exp(surrogate - drawn), exact - surrogate, np.arange(20_000), rng)
    assert check.shift[0] == pytest.approx([0.1, 0], abs=0.005)
    assert check.stretch[0] == pytest.approx([0, 0.05], abs=0.008)
    assert check.scatter[0] == pytest.approx(np.hypot(0.1, 0.05 * 2**0.5), rel=0.1)
    assert check.faults(0.1) and not check.faults(0.5)


def test_r_minus_1_shows_walkers_that_do_not_mix():
    rng = np.random.default_rng(0)
    starts = rng.choice([-1.0, 1.0], (256, 8)) + 1e-4 * rng.standard_normal((256, 8))
    walkers = Walkers(lambda x: -5e7 * np.sum((abs(x) - 1) ** 2, axis=1), starts, rng)
    assert walkers.converge(0.05, 20, 60).r_minus_1 > 1
