"""The Fisher sampler, and a chain of the same model."""

import getdist
import numpy as np
import pytest
from cobaya import load_samples, run
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.sampler import get_sampler
from support import FISHER, LIKELIHOOD, SMALL_SURVEY, Emulator, emulated, free, reference, run_file

from cobaya_harmfish import Forecast, load_likelihood, run_forecast

FAST = {"As": free(2.1e-9), "bias_a": free(1.0), "bias_b": free(1.0)}


@pytest.fixture(scope="module")
def two_tracers(tmp_path_factory):
    info, values = reference("two_tracers")
    info["params"] |= {"sigma8": None, "omegam": None}
    root = str(tmp_path_factory.mktemp("forecast") / "two")
    run(info, output=root)
    return info, values, root


def test_reference_errors(two_tracers):
    _, values, root = two_tracers
    forecast = Forecast.load(root)
    assert [forecast.sigma[name] for name in values["names"]] == pytest.approx(
        values["sigma"], 0.02
    )
    assert max(map(abs, forecast.step_change.values())) < 0.02
    for suffix, expected in (("fisher", values["fisher"]), ("covmat", forecast.covariance)):
        with open(f"{root}.{suffix}") as file:
            assert file.readline().split() == ["#", *values["names"]]
        assert np.loadtxt(f"{root}.{suffix}") == pytest.approx(np.array(expected), rel=0.02, abs=0)


def test_derived_parameters_follow_their_closed_forms(two_tracers):
    forecast = Forecast.load(two_tracers[2])
    omegam, gradient = forecast.derived["omegam"]
    assert gradient[:2] == pytest.approx([-2 * omegam / 67.36, 1 / 0.6736**2], rel=1e-3)
    sigma8, gradient = forecast.derived["sigma8"]
    assert gradient[3] == pytest.approx(sigma8 / 2 / 2.1e-9, rel=1e-3)


def test_samples_open_like_any_chain(two_tracers):
    root = two_tracers[2]
    forecast = Forecast.load(root)
    chain, collection = getdist.loadMCSamples(root, no_cache=True), load_samples(root)[0]
    for name, sigma in forecast.sigma.items():
        assert chain.std(name) == pytest.approx(sigma, rel=0.05)
        assert abs(collection[name].mean() - forecast.values[name]) < 0.06 * sigma
    assert collection["chi2"].mean() == pytest.approx(6, rel=0.05)


@pytest.mark.parametrize("form", ["exact", "gaussian"])
def test_curvature_of_the_likelihood_is_the_fisher_matrix(two_tracers, form):
    info, _, root = two_tracers
    forecast = Forecast.load(root)
    options = info["likelihood"][LIKELIHOOD] | {"form": form}
    model = load_likelihood(info | {"likelihood": {LIKELIHOOD: options}}).provider.model
    for direction in np.random.default_rng(1).normal(size=(2, 6)):
        step = 0.5 * direction / np.sqrt(np.diag(forecast.fisher))
        ends = [model.loglike(forecast.fiducial + s * step, return_derived=False) for s in (1, -1)]
        assert -sum(ends) == pytest.approx(step @ forecast.fisher @ step, rel=0.01)


def test_output_is_overwritten_only_when_forced(tmp_path):
    info, root = run_file(**FAST), tmp_path / "out"

    def results():
        return {path: path.read_bytes() for path in tmp_path.iterdir() if path.suffix != ".yaml"}

    first = run_forecast(info, root, n_samples=50)
    before = results()
    with pytest.raises(LoggedError):
        run_forecast(info, root, n_samples=50)
    assert before == results()
    again = run_forecast(info, root, force=True, n_samples=20)
    assert again.sigma == pytest.approx(first.sigma)
    assert len(load_samples(str(root))[0]) == 20


def test_gaussian_priors_enter_the_covariance_but_not_the_fisher_matrix():
    plain = run_forecast(run_file(**FAST))
    prior = {"prior": {"dist": "norm", "loc": 1, "scale": 0.01}, "ref": 1}
    forecast = run_forecast(run_file(**FAST | {"bias_a": prior}))
    assert forecast.fisher == pytest.approx(plain.fisher, rel=1e-6)
    assert forecast.sigma["bias_a"] ** -2 == pytest.approx(plain.sigma["bias_a"] ** -2 + 1e4, 1e-6)


def test_one_sided_stencil_at_zero_neutrino_mass(monkeypatch):
    from cobaya.model import Model

    seen, loglikes = [], Model.loglikes
    monkeypatch.setattr(Model, "loglikes", lambda s, x: seen.append(x["mnu"]) or loglikes(s, x))
    forecast = run_forecast(run_file(mnu=free(0.0, -1, 1)), convergence=False)
    assert seen == pytest.approx([0, 0.01, 0.02])
    assert forecast.steps == {"mnu": 0.01}


def test_one_sided_stencil_agrees_with_the_central_one():
    central = run_forecast(run_file(ns=free(0.9649), bias_a=free(1.0)))
    sided = run_forecast(run_file(ns=free(0.9649, high=0.9649), bias_a=free(1.0, low=1.0)))
    assert sided.fisher == pytest.approx(central.fisher, rel=1e-3)


def test_unconverged_steps_are_reported(caplog):
    forecast = run_forecast(run_file(ns=free(0.9649, 0, 2), **FAST), steps={"ns": 0.3})
    assert forecast.steps["ns"] == 0.3
    assert abs(forecast.step_change["ns"]) > 0.02
    assert "The error on ns moves by" in caplog.text


def test_a_singular_matrix_names_the_degenerate_parameters():
    info = run_file(
        SMALL_SURVEY | {"terms": "density", "use": "a"}, As=FAST["As"], bias_a=free(1.0)
    )
    info["params"]["ns"] = free(0.9649)
    with pytest.raises(LoggedError, match=r"As.*bias_a") as error:
        run_forecast(info)
    assert "ns" not in str(error.value).replace("constrain", "").split()


def test_a_failure_in_a_stencil_names_the_parameter_and_step():
    with pytest.raises(LoggedError, match=r"wa = -0.02 \(step -0.02\).*ppf"):
        run_forecast(run_file(w=-1.0, wa=free(0.0, -1, 1)))


def test_unknown_steps_are_refused():
    with pytest.raises(LoggedError, match=r"steps.*Did you mean 'bias_a'"):
        run_forecast(run_file(**FAST), steps={"bias_aa": 0.1})


def test_semi_analytic_inverse_serves_the_forecast_and_the_gaussian_form():
    sparse = {"z_edges": {"min": 0.6, "max": 0.9, "shells": 30}, "nbar": 1e-5, "bias": 2}
    survey = SMALL_SURVEY | {"tracers": {"a": sparse}}
    direct = run_forecast(run_file(survey, As=FAST["As"], bias_a=free(1.0)))
    options = {"inverse": "all_orders", "form": "gaussian"}
    info = run_file(survey, options, As=FAST["As"], bias_a=free(1.0))
    forecast = run_forecast(info)
    assert 1e-4 < abs(forecast.sigma["As"] / direct.sigma["As"] - 1) < 0.03
    model = load_likelihood(info).provider.model
    chi2 = -2 * model.loglike([2.2e-9, 1.0], return_derived=False)
    assert chi2 == pytest.approx(forecast.fisher[0, 0] * 1e-20, rel=1e-6)


def test_harmonic_and_fourier_errors_agree_for_a_narrow_distant_survey():
    tracer = {"z_edges": {"min": 1.5, "max": 1.7, "shells": 20}, "dndz": 2000, "bias": 1.8}
    survey = {"f_sky": 0.3, "ell_min": 20, "ell_max": 600, "k_max": 0.1, "tracers": {"a": tracer}}
    info = run_file(survey, As=FAST["As"], amp_f=free(1.0), ns=free(0.9649))
    harmonic, fourier = run_forecast(info), run_forecast(info, space="fourier")
    assert fourier.sigma == pytest.approx(harmonic.sigma, rel=0.15, abs=0)


def test_a_chain_agrees_with_the_forecast_and_resumes(tmp_path):
    info = run_file(SMALL_SURVEY | {"f_sky": 1, "k_max": 0.1}, **FAST)
    forecast = run_forecast(info, tmp_path / "forecast")
    options = {"covmat": str(tmp_path / "forecast.covmat"), "seed": 3, "learn_proposal": False}
    options |= {"oversample_power": 0, "Rminus1_stop": 1e-9, "max_samples": 300}
    root = str(tmp_path / "chain")
    run(info | {"sampler": {"mcmc": options}}, output=root)
    start = load_samples(root)[0].data
    run(info | {"sampler": {"mcmc": options | {"max_samples": 4000}}}, output=root, resume=True)
    chain = load_samples(root)[0]
    assert chain.data[: len(start) - 1].equals(start[:-1])
    assert np.sqrt(np.diag(chain.cov())) == pytest.approx(list(forecast.sigma.values()), 0.1, 0)
    assert np.all(np.abs(chain.mean() - forecast.fiducial) < 0.25 * np.sqrt(np.diag(chain.cov())))


def test_the_sampler_needs_no_options_and_returns_its_products():
    _, sampler = run(run_file(**FAST) | {"sampler": {FISHER: None}})
    assert sampler.samples(to_getdist=True).std("bias_a") == pytest.approx(
        sampler.products()["forecast"].sigma["bias_a"], rel=0.05
    )


def test_a_forecast_whose_derivatives_will_not_fit_is_refused(monkeypatch):
    cosmology = {"H0": free(67.36), "omch2": free(0.12), "ns": free(0.9649)}
    likelihood = load_likelihood(run_file(**cosmology))
    stored = sum(block.nbytes for block in likelihood.fiducial_spectra.projection.blocks)
    monkeypatch.setenv("HARMFISH_MEMORY_GB", str(5e-9 * stored))
    model = likelihood.provider.model
    get_sampler({FISHER: {"convergence": False, "n_samples": 0}}, model)
    with pytest.raises(LoggedError, match=r"with its derivatives.*GB of memory"):
        get_sampler({FISHER: {"n_samples": 0}}, model)


def test_another_likelihood_may_have_an_attribute_called_nuisance():
    class Other(Likelihood):
        nuisance = ("calibration",)

        def get_requirements(self):
            return {"bias_a": None}

        def logp(self, **values):
            return -0.5 * ((self.provider.get_param("bias_a") - 1) / 0.01) ** 2

    info = run_file(**FAST)
    alone = run_forecast(info, convergence=False)
    info["likelihood"]["other"] = Other
    both = run_forecast(info, convergence=False)
    assert both.sigma["bias_a"] == pytest.approx(alone.with_prior(bias_a=0.01).sigma["bias_a"])
    assert both.labels == alone.labels


def test_the_convergence_report_shares_points_and_agrees_with_doubled_steps():
    def forecast(**options):
        Emulator.calls = 0
        info = emulated(tilt=free(0.0, -2, 2), bias_a=free(1.0))
        return run_forecast(info, linear_share=False, **options), Emulator.calls

    for step, calls in ((0.04, 4), (0.3, 5)):  # a large change is not left to an estimate
        found, count = forecast(steps={"tilt": step})
        doubled, _ = forecast(steps={"tilt": 2 * step}, convergence=False)
        change = doubled.sigma["tilt"] / found.sigma["tilt"] - 1
        assert count == calls
        assert found.step_change["tilt"] == pytest.approx(change, rel=0.15 if calls == 4 else 1e-5)
