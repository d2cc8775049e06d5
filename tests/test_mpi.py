"""Two MPI ranks. Without MPI these tests are skipped, except in CI, where they fail."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cobaya.yaml import yaml_dump
from support import FISHER, SMALL_SURVEY, free, run_file

from cobaya_harmfish import Forecast, run_forecast

SURVEY = SMALL_SURVEY | {"ell_max": 50}


@pytest.fixture
def two_ranks(tmp_path):
    """Run a Cobaya input under mpiexec. A hang is a failure."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=path)
    if not launcher or not importlib.util.find_spec("mpi4py"):
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop("mpi4py and mpiexec are needed: pip install mpi4py mpich")
    # If this process has started MPI itself, its settings must not reach the new job.
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "COBAYA_NOMPI"))}

    def launch(info):
        (tmp_path / "run.yaml").write_text(yaml_dump(info | {"output": "two"}))
        return subprocess.run(
            [launcher, "-n", "2", sys.executable, "-m", "cobaya", "run", "run.yaml"],
            cwd=tmp_path,
            env=clean,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )

    return launch


def test_forecast_equals_that_of_one_rank(two_ranks, tmp_path):
    sampled = {"omch2": free(0.12), "ns": free(0.96), "bias_a": free(1.0), "sigma8": None}
    info = run_file(SURVEY, {"truth": {"params": {"amp_f": 1.1}}}, **sampled)
    info["likelihood"]["other"] = {"external": "lambda ns, bias_a: -50 * (ns - bias_a)**2"}
    info["sampler"][FISHER] = {"convergence": False, "n_samples": 100}
    result = two_ranks(info)
    assert result.returncode == 0, result.stdout
    assert "Derivatives: 2 of 2" in result.stdout  # the root's share of three
    one, two = run_forecast(info), Forecast.load(tmp_path / "two")
    for name in ("fisher", "score", "fisher_by_ell"):
        assert getattr(two, name) == pytest.approx(getattr(one, name), rel=1e-8)
    assert two.sigma == pytest.approx(one.sigma, rel=1e-8)
    assert [len(np.loadtxt(path)) for path in tmp_path.glob("two.*.txt")] == [100]


def test_two_chains(two_ranks, tmp_path):
    info = run_file(SURVEY, {"form": "gaussian"}, bias_a=free(1.0) | {"proposal": 0.01})
    sigma = run_forecast(info).sigma["bias_a"]
    result = two_ranks(
        info | {"sampler": {"mcmc": {"max_samples": 250, "learn_every": 1000, "seed": 1}}}
    )
    assert result.returncode == 0, result.stdout
    chains = [np.loadtxt(tmp_path / f"two.{i}.txt") for i in (1, 2)]
    assert not np.array_equal(chains[0][:20], chains[1][:20])
    weights, _, bias = np.concatenate(chains).T[:3]
    assert np.average((bias - 1) ** 2, weights=weights) ** 0.5 == pytest.approx(sigma, rel=0.2)


def assert_both_stop(result, message):
    assert result.returncode != 0
    for rank in "01":
        lines = [line for line in result.stdout.splitlines() if line.startswith(f"[{rank} :")]
        assert any(message in line for line in lines), result.stdout
    assert "Aborting MPI" not in result.stdout


def test_camb_failure_on_one_rank_stops_both(two_ranks):
    # Rank 1 takes wa, whose negative step crosses w = -1, which CAMB's default fluid refuses.
    info = run_file(SURVEY, bias_a=free(1.0), w=-1, wa=free(0.0, -1, 1))
    info["sampler"][FISHER] = {"convergence": False}
    assert_both_stop(two_ranks(info), "The theory failed at wa = -0.02")


def toy(likelihood):
    params, sampler = {"x": free(1.0), "y": free(1.0)}, {FISHER: {"convergence": False}}
    return {"likelihood": {"own": likelihood}, "params": params, "sampler": sampler}


def test_singular_matrix_stops_both(two_ranks):
    assert_both_stop(two_ranks(toy("lambda x, y: -(x + y - 2)**2")), "singular")


def test_bug_on_one_rank_stops_both(two_ranks):
    result = two_ranks(toy("lambda x, y: -x**2 + {True: 0}[y == 1]"))
    assert result.returncode != 0
    assert "Rank 1 failed with KeyError" in result.stdout
    assert "Aborting MPI" not in result.stdout


def test_a_surrogate_chain_shares_its_exact_points(two_ranks, tmp_path):
    likelihood = {"toy": "lambda x, y: -2 * (x - 1)**2 - 8 * (y - x)**2"}
    info = {"likelihood": likelihood, "params": {"x": free(0.0, -5, 7), "y": free(1.0, -5, 7)}}
    result = two_ranks(info | {"sampler": {"cobaya_harmfish.SurrogateChain": {"seed": 1}}})
    assert result.returncode == 0, result.stdout
    (chain,) = tmp_path.glob("two.*.txt")
    assert np.loadtxt(chain)[:, 2:4].std(axis=0) == pytest.approx([0.5, 5**0.5 / 4], rel=0.03)
    x, y, logpost = np.loadtxt(tmp_path / "two.evaluations").T
    assert logpost == pytest.approx(-2 * (x - 1) ** 2 - 8 * (y - x) ** 2 - np.log(144))
