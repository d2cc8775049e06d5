"""The time and the accuracy of `SurrogateChain`.

python benchmarks/surrogate.py RUN.yaml OUTPUT_ROOT [POINTS]
python benchmarks/surrogate.py --mcmc OUTPUT_ROOT

The first runs the chain of a run file, and then evaluates the exact posterior at POINTS of the rows
that it wrote (200 by default). The second compares it with Cobaya's mcmc, on a survey so small that
the posterior is far from Gaussian, with stored tables in place of CAMB.
"""

import logging
import sys
import time

from timing import ROOT, report, unit  # isort: skip

import numpy as np
from cobaya import load_samples, run
from cobaya.yaml import yaml_load_file

SURROGATE = {"cobaya_harmfish.SurrogateChain": {"seed": 1}}


def against_exact_points(path, root, count=200):
    _, sampler = run(yaml_load_file(path) | {"sampler": SURROGATE}, output=root)
    seconds, model = time.process_time(), sampler.model  # since Python started
    logging.getLogger().setLevel(logging.WARNING)
    table = load_samples(root, combined=True).data
    rows = table.sample(int(count), random_state=0)
    names, derived = list(model.parameterization.sampled_params()), list(model.derived_params)
    started = time.process_time()
    exact = [model.logposterior(point) for point in rows[names].to_numpy()]
    step = (time.process_time() - started) / len(rows)
    report("The whole run", seconds / 60, units="CPU minutes")
    report("The same", seconds / unit())
    report("The same", seconds / step, units="exact steps in all the parameters")
    errors = np.array([one.logpost for one in exact]) + rows["minuslogpost"].to_numpy()
    report(f"Exact minus written ln posterior at {len(rows)} rows", errors.std(), units="rms")
    excess = np.exp(errors) / np.exp(errors).mean() - 1
    scaled = ((rows[names] - table[names].mean()) / table[names].std()).to_numpy()
    report(
        "Largest shift of a mean by their weights",
        abs(excess @ scaled).max() / len(rows),
        units="sigma",
    )
    report("Largest change of a width", 50 * abs(excess @ scaled**2).max() / len(rows), units="%")
    for name, column in zip(derived, np.transpose([one.derived for one in exact]), strict=True):
        error = np.sqrt(np.mean((column - rows[name]) ** 2))
        if table[name].nunique() > 1:
            report(f"Error of {name}", error / table[name].std(), units="sigma")


def against_mcmc(root):
    sys.path.insert(0, str(ROOT / "tests"))
    from support import emulated, free

    tracer = {"z_edges": [0.4, 0.45, 0.5], "dndz": 1500.0, "bias": 2.0}
    survey = {"f_sky": 0.02, "ell_max": 60, "tracers": {"a": tracer}}
    params = {"amplitude": free(1.0, 0.3, 3), "bias_a": free(1.0, 0.4, 1.6)}
    params |= {"noise_a": free(1.0, 0, 10), "amp_f": free(1.0, 0, 4)}
    info = emulated(survey, **params) | {"debug": logging.WARNING}
    ours = run(info | {"sampler": SURROGATE}, output=f"{root}_surrogate")[1].samples(True)
    options = {"covmat": f"{root}_surrogate.covmat", "seed": 1}
    options |= {
        "max_samples": 40_000,
        "Rminus1_stop": 0.004,
        "oversample_power": 0,
        "measure_speeds": False,
    }
    sampler = run(info | {"sampler": {"mcmc": options}}, output=f"{root}_mcmc")[1]
    exact = sampler.samples(skip_samples=0.05, to_getdist=True)
    print(f"mcmc took {exact.norm:.0f} steps, for {exact.getEffectiveSamples():.0f} independent.")
    print(f"{'parameter':12} skewness   shift of the mean, in sigma   ratio of widths")
    for name in params:
        mean, width = exact.mean(name), exact.std(name)
        skewness = exact.mean(((exact[name] - mean) / width) ** 3)
        shift, ratio = (ours.mean(name) - mean) / width, ours.std(name) / width
        print(f"{name:12} {skewness:8.2f} {shift:+29.3f} {ratio:17.3f}")


if __name__ == "__main__":
    if len(sys.argv) == 3 and sys.argv[1] == "--mcmc":
        against_mcmc(sys.argv[2])
    elif len(sys.argv) in (3, 4):
        against_exact_points(*sys.argv[1:])
    else:
        sys.exit(__doc__)
