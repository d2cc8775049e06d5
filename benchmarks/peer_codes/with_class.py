"""CLASS's number counts."""

import warnings

import numpy as np
from classy import Class

from .task import BIAS, ELL, ELL_MAX, PARAMS, Answer, Case, K, Z, tabulated, timed

_BOTH = {
    "l_switch_limber_for_nc_local_over_z": 1e5,
    # The step in k. Beyond 1.55, which is pi over the largest distance, errors jump to 10%.
    "q_linstep": 1.45,
    "q_logstep_spline": 2000,
    "hyper_sampling_flat": 8,
    "selection_sampling_bessel": 1,
    # A coarser Boltzmann step.
    "k_step_super": 0.01,
    "tol_perturbations_integration": 1e-3,
    "l_max_g": 8,
    "l_max_pol_g": 6,
    "l_max_ur": 10,
}
SETTINGS = {
    "thin": _BOTH
    | {
        "non_diagonal": 35,
        "q_linstep": 1.53,
        "k_max_tau0_over_l_max": 2.35,
        "k_step_sub": 0.2,
        "l_logstep": 1.4,
        "l_linstep": 30,
        "selection_tophat_edge": 0.035,
        "selection_cut_at_sigma": 3,
        "selection_sampling": 32,
    },
    "wide": _BOTH
    | {
        "non_diagonal": 4,
        "k_max_tau0_over_l_max": 1.1,
        "k_step_sub": 0.15,
        "l_logstep": 1.25,
        "l_linstep": 24,
        "selection_cut_at_sigma": 3.7,
        "selection_sampling": 50,
        "selection_sampling_bessel_min": 0.5,
    },
}
COSMOLOGY = {
    "H0": PARAMS["H0"],
    "omega_cdm": PARAMS["omch2"],
    "omega_b": PARAMS["ombh2"],
    "n_s": PARAMS["ns"],
    "A_s": PARAMS["As"],
}


def computed(inputs: dict, last: str = "harmonic") -> Class:
    code = Class()
    code.set(COSMOLOGY | inputs)
    code.compute([last])
    return code


def own_cosmology():
    """At the default precision, so that a coarser Boltzmann step counts as an error."""
    code = computed({"output": "mPk", "P_k_max_1/Mpc": 10, "z_max_pk": 2.5})
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        power = [[code.pk_lin(k, z) for k in K] for z in Z]
    return tabulated(K, power, [299792.458 * code.Hubble(z) for z in Z])


def spectra(inputs: dict, bins: int) -> np.ndarray:
    pairs = computed(inputs).density_cl(ELL_MAX)["dd"]
    i, j = np.triu_indices(bins)
    i, j = (index[j - i <= inputs["non_diagonal"]] for index in (i, j))
    cl = np.zeros((len(ELL), bins, bins))
    cl[:, i, j] = cl[:, j, i] = np.array(list(pairs.values())).T[ELL]
    return cl


def run(case: Case, **settings) -> Answer:
    inputs = settings | {
        "output": "nCl",
        "number_count_contributions": "density, rsd",
        "selection": "gaussian" if case.gaussian else "tophat",
        "selection_mean": ",".join(f"{z:.3f}" for z in case.centres),
        "selection_width": case.width if case.gaussian else case.width / 2,
        "selection_bias": BIAS,
        "non_diagonal": min(settings["non_diagonal"], len(case) - 1),
        "l_max_lss": ELL_MAX,
    }
    # The wrapper cannot resume, so the modules before the projection are timed in a run apart.
    _, boltzmann = timed(computed, inputs, "fourier")
    cl, total = timed(spectra, inputs, len(case))
    return Answer(cl, own_cosmology(), total, total - boltzmann)
