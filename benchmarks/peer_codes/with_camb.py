"""CAMB's number counts, with only the density and redshift terms."""

from dataclasses import replace

import camb
import numpy as np
from camb.sources import SplinedSourceWindow

from .task import BIAS, ELL, ELL_MAX, Answer, Case, camb_cosmology, camb_parameters, timed

# The default step in k is meant for the CMB, at three times the distance of the last bin.
_BOTH = {"IntkAccuracyBoost": 0.21, "AccuratePolarization": False, "AccurateReionization": False}
SETTINGS = {
    "thin": _BOTH
    | {
        "edge": 0.02,
        "max_eta_k": 8000,
        "lSampleBoost": 1.7,
        "TimeStepBoost": 0.2,
        "BackgroundTimeStepBoost": 0.2,
        "SourcekAccuracyBoost": 0.6,
        "IntTolBoost": 0.3,
        "lAccuracyBoost": 0.7,
    },
    "wide": _BOTH
    | {"max_eta_k": 4500, "lSampleBoost": 2.6, "SourcekAccuracyBoost": 0.7, "lAccuracyBoost": 2},
}


def time_sources(case: Case, max_eta_k: float, edge: float = 0.0, **accuracy):
    """The Boltzmann step, in which CAMB also evaluates every window at every time."""
    parameters = camb_parameters()
    parameters.max_l, parameters.max_eta_k = ELL_MAX, max_eta_k
    parameters.Want_CMB = parameters.Want_CMB_lensing = parameters.DoLensing = False
    parameters.WantTransfer = parameters.Reion.Reionization = False
    parameters.NonLinear = "NonLinear_none"
    parameters.Want_cl_2D_array = True
    for name, value in accuracy.items():
        setattr(parameters.Accuracy, name, value)
    parameters.SourceTerms.limber_windows = False
    for name in ("lensing", "velocity", "radial", "timedelay", "ISW", "potential", "evolve"):
        setattr(parameters.SourceTerms, f"counts_{name}", False)
    parameters.SourceWindows = [
        SplinedSourceWindow(bias=BIAS, z=z, W=shape) for z, shape in case.windows(edge)
    ]
    return camb.get_transfer_functions(parameters, only_time_sources=True)


def project(results, bins: int) -> np.ndarray:
    results.power_spectra_from_transfer()
    spectra = results.get_source_cls_dict(raw_cl=True)
    names = range(1, bins + 1)
    return np.array([[spectra[f"W{i}xW{j}"][ELL] for j in names] for i in names]).T


def run(case: Case, **settings) -> Answer:
    # CAMB keeps its Bessel tables from one call to the next.
    first = replace(case, centres=case.centres[:1])
    _, set_up = timed(lambda: project(time_sources(first, **settings), 1))
    results, boltzmann = timed(time_sources, case, **settings)
    cl, projection = timed(project, results, len(case))
    return Answer(cl, camb_cosmology(), boltzmann + projection, projection, set_up)
