"""The cost of steps and forecasts, against their targets.

python benchmarks/speed.py [PART ...]     parts: steps inverse terms forecast large ranks cores
                                                 growth presets, or the name of an example
"""

import sys
from functools import partial

from timing import (  # isort: skip
    LIKELIHOOD,
    ROOT,
    cpu_time,
    paper_run,
    quiet_model,
    report,
    tracers_in_shells,
    unit,
    whole_run,
)

import numpy as np
from cobaya.yaml import yaml_load_file

from cobaya_harmfish.statistics.covariance import SpectraCovariance
from cobaya_harmfish.statistics.semi_analytic import semi_analytic_inverses

EXAMPLES = (
    *("paper", "desi", "euclid_spectroscopic", "ska_mid", "spherex"),
    *("lsst_y1", "lsst_y10", "euclid_photometric", "cmb_prior"),
)


class Run:
    """A model whose steps are timed without the Boltzmann code's share."""

    def __init__(self, info):
        self.model = quiet_model(info)
        self.likelihood = self.model.likelihood[LIKELIHOOD]
        self.fiducial = self.likelihood.theory.fiducial_values
        self.model.loglike(self.fiducial)

    def step(self, name, repeats=5):
        times = []
        for i in range(1, repeats + 1):
            point = self.fiducial | {
                name: self.fiducial[name] + 1e-3 * i * (self.fiducial[name] or 1)
            }
            self.likelihood.theory.point_at(point)  # leaves CAMB's result in Cobaya's cache
            times.append(cpu_time(self.model.loglike, point))
        return float(np.median(times))


def steps(t):
    Run(tracers_in_shells(1, 3, 20))  # compiles, if nothing has yet
    runs = []
    start_up = cpu_time(lambda: runs.append(Run(paper_run())))
    report("paper survey: start-up to the first value, less one CAMB call", start_up / t - 1, 8)
    report("paper survey: our share of a step in cosmology", runs[0].step("H0") / t, 0.4)
    report("paper survey: a step in a bias", runs[0].step("bias_red", 11) / t, 0.03)
    report("paper survey: a step in As", runs[0].step("As", 11) / t)
    info = paper_run()
    info["likelihood"][LIKELIHOOD]["form"] = "gaussian"
    report("paper survey: a step in a bias, gaussian form", Run(info).step("bias_red", 11) / t)
    many = Run(tracers_in_shells(10, 100))
    report("10 tracers in 100 shells: a step in a bias", many.step("bias_t0", 11) / t, 0.15)


def inverse(t):
    likelihood = Run(paper_run()).likelihood
    projector, cosmology = likelihood.projector, likelihood.theory.fiducial.tables

    def direct():
        gammas = projector(cosmology).gamma()
        return [SpectraCovariance(gamma, 1.0).inverse for gamma in gammas]

    report("Gamma and its direct inverse, all 499 multipoles", cpu_time(direct) / t, 15)
    nodes = len(projector.multipoles.nodes)
    info = paper_run()
    info["likelihood"][LIKELIHOOD]["survey"]["terms"] = ["density"]
    for method in ("real_space", "zeroth_order", "first_order", "all_orders"):
        own = Run(info).likelihood.projector if method == "real_space" else projector
        seconds = cpu_time(list, (x for x, _ in semi_analytic_inverses(method, own, cosmology, {})))
        report(f"the {method} inverse, scaled from {nodes} nodes to 499", seconds * 499 / nodes / t)


def terms(t):
    info = paper_run()
    survey = info["likelihood"][LIKELIHOOD]["survey"]
    plain = Run(info).step("H0", 3)
    survey["terms"] = ["density", "rsd", "magnification", "doppler", "potential"]
    for i, tracer in enumerate(survey["tracers"].values()):
        tracer |= {"magnification_slope": 0.9 - 0.3 * i, "evolution_bias": 1 - i}
    report(
        "all terms against density and rsd, in a cosmology step",
        Run(info).step("H0", 3) / plain,
        3,
        "x",
    )


def _forecast(t, what, info, time_target=None, memory_target=None):
    seconds, _, memory = whole_run(info)
    report(f"{what}: the whole forecast", seconds / t, time_target)
    report(f"{what}: its peak memory", memory, memory_target, "GB")
    return seconds


def forecast(t):
    _forecast(t, "paper survey", paper_run(), 30, 1.5)


def large(t):
    _forecast(t, "10 tracers in 300 shells", tracers_in_shells(10, 300), 150, 3)


def ranks(t):
    """Much of this forecast's memory is in its derivatives."""
    info = tracers_in_shells(3, 250)
    info["sampler"] = {"cobaya_harmfish.Fisher": {"linear_share": False}}
    for count in (1, 2):
        memory = whole_run(info, ranks=count)[2]
        report(f"3 tracers in 250 shells on {count} ranks: the peak of one", memory, units="GB")


def example(name, t):
    """An example's forecast, and a chain's steps in cosmology and in a nuisance parameter."""
    path = str(ROOT / "yaml_examples" / f"{name}.yaml")
    _forecast(t, f"{name}.yaml", yaml_load_file(path), None, 4)
    run = Run(yaml_load_file(path))
    fast = [
        key for key, own in run.likelihood.nuisance.items() if key in run.fiducial and not own.slow
    ]
    report(f"{name}.yaml: our share of a step in omch2", run.step("omch2", 1) / t)
    if fast:
        report(f"{name}.yaml: a step in {fast[0]}", run.step(fast[0], 3) / t)


def presets(t):
    for name in EXAMPLES:
        example(name, t)


def cores(t):
    """Wall time, so it needs two idle cores. The three cases take turns, three times."""
    cases = [{}, {"threads": 2}, {"ranks": 2}]
    times = [[whole_run(paper_run(), **case)[1] for case in cases] for _ in range(3)]
    one, threads, ranks = np.median(times, axis=0)
    report("two threads against one", one / threads, 1.6, "x", least=True)
    report("two MPI ranks against one", one / ranks, 1.6, "x", least=True)


def growth(t):
    print("tracers  shells  ell_max   cosmology step / T   bias step / T   stored spectra / MB")
    sizes = [(3, 25, 500), (3, 50, 500), (3, 100, 500), (3, 200, 500)]
    for size in [*sizes, (1, 100, 500), (10, 100, 500), (3, 100, 125), (3, 100, 2000)]:
        run = Run(tracers_in_shells(*size))
        blocks = run.likelihood.comparison.spectra.projection.blocks
        stored = 1e-6 * sum(block.nbytes for block in blocks)
        times = run.step("H0", 3) / t, run.step("bias_t0", 3) / t
        print(
            "{:7d} {:7d} {:8d} {:20.2f} {:15.3f} {:21.0f}".format(*size, *times, stored), flush=True
        )


PARTS = {
    f.__name__: f for f in (steps, inverse, terms, forecast, large, ranks, cores, growth, presets)
}

if __name__ == "__main__":
    examples = {path.stem for path in (ROOT / "yaml_examples").glob("*.yaml")}
    if not set(sys.argv[1:]) <= set(PARTS) | examples:
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS.get(part, partial(example, part))(unit())
