"""The fit of yaml_examples/twomrs.yaml against `k_max`, and with each of its choices undone.

    python benchmarks/twomrs.py FOLDER_OF_THE_CATALOGUE

Each line is a best fit, with the error from the curvature of chi2 there.
"""

import logging
import re
import sys
import tempfile

import numpy as np
from timing import LIKELIHOOD, ROOT

from cobaya_harmfish import load_likelihood
from cobaya_harmfish.analysis import measure
from cobaya_harmfish.data import save_measurement
from cobaya_harmfish.plugin.run import read_run

GALAXIES = {"b": 1, "l": 2, "cz": 3}
# The changes to the survey or its tracer, and those to its catalogue.
VARIANTS = {
    **{f"k_max = {k} h/Mpc": ({"k_max_h": k}, {}) for k in (0.1, 0.125, 0.15, 0.2, 0.25)},
    "galaxies, not groups": ({}, GALAXIES),
    "galaxies, k_max = 0.25": ({"k_max_h": 0.25}, GALAXIES),
    "galaxies, with sigma_v": ({"fog": "lorentzian", "sigma_v": 300}, GALAXIES),
    "heliocentric": ({}, {"redshift_frame": "cmb"}),
    "no doppler term": ({"terms": ["density", "rsd"]}, {}),
    "Poisson noise": ({"free": {}}, {}),
    "bands of 2": ({"bands": 2}, {}),
}


def best_fit(chi2, x):
    """Newton's method with finite differences. Returns the point and its covariance."""
    steps = 0.01 * np.eye(len(x))
    for _ in range(12):
        centre, up = chi2(x), np.array([chi2(x + h) for h in steps])
        both = np.array([[chi2(x + g + h) for g in steps] for h in steps])
        values, vectors = np.linalg.eigh((both - up - up[:, None] + centre) / 2e-4)
        covariance = vectors / np.abs(values) @ vectors.T
        move = -covariance @ (up - [chi2(x - h) for h in steps]) / 0.04
        while not chi2(x + move) <= centre + 1e-6:
            move /= 2
        if chi2(x := x + move) > centre - 1e-3:
            break
    return x, covariance


def fit(folder, scratch, changes, columns):
    info = read_run(ROOT / "yaml_examples" / "twomrs.yaml") | {"debug": logging.ERROR}
    options = info["likelihood"][LIKELIHOOD]
    options |= {"path": folder, "data": f"{scratch}/data.npz"}
    tracer = options["survey"]["tracers"]["mrs"]
    (tracer if "sigma_v" in changes else options["survey"]).update(changes)
    tracer["catalogue"] |= columns
    save_measurement(measure(options["survey"], [folder]), options["data"], overwrite=True)
    likelihood = load_likelihood(info)
    model, own = likelihood.provider.model, likelihood.comparison
    names = list(model.parameterization.sampled_params())

    def chi2(x):
        return own.fit.chi2(own.model(own.model.fiducial, dict(zip(names, x, strict=True))))

    x, covariance = best_fit(chi2, np.ones(len(names)))
    unit, i = own.binned_values(own.model.fiducial, own.values)["fsigma8_0"], names.index("amp_f_0")
    expected = re.search(r"chi2 = (.*)\.", own.fit.describe())
    return (
        f"{unit * x[i]:.2f} +- {unit * covariance[i, i] ** 0.5:.2f}   chi2 {chi2(x):.0f} for "
        f"{own.fit.n_points} values (true model: {expected[1] if expected else 'unknown'})   "
        + " ".join(f"{name} {value:.2f}" for name, value in zip(names, x, strict=True))
    )


if __name__ == "__main__":
    logging.getLogger("harmfish").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        for title, variant in VARIANTS.items():
            print(f"{title:<24} f sigma8 {fit(sys.argv[1], scratch, *variant)}", flush=True)
