"""SwiftCl (arXiv:2505.22718), compiled by JAX, on a linear P(k) from CAMB."""

import contextlib
import copy
import io
import os
import tempfile
from dataclasses import replace
from functools import partial
from unittest import mock

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import h5py
import jax
import numpy as np
from scipy.special import loggamma
from swiftcl import ClComp, cl_kdep, coeff

from .task import (
    BIAS,
    ELL_MAX,
    NODES,
    Answer,
    Case,
    camb_cosmology,
    camb_tables,
    interpolated,
    tabulated,
    timed,
)

# The FFT spans five decades in distance whatever the bin, so N sets the resolution of an edge.
SETTINGS = {
    "thin": {
        "k_max": 0.66,
        "k_step": 6.8e-4,
        "N": 51200,
        "edge": [0.012, 0.028],
        "sample": [0, 50, 98, 99],
    },
    "wide": {"k_max": 0.3, "k_step": 6.4e-4, "N": 448},
}
TERMS = "g,RSD"
# Growth does not depend on scale here, so the windows need only the fewest nodes in k.
FIXED = {"contr1": TERMS, "contr2": TERMS, "z1": [0.3, 1.7], "z2": [0.3, 1.7], "N_interp": 2}


def quick_coefficients(code, powers, low, high) -> None:
    """Write the file of SwiftCl's set-up, but only the rows in use, and without mpmath."""
    ell, p, options = np.asarray(code.c["l"]), np.asarray(powers, dtype=complex), code.c
    name = f"{options['path']}/SwiftCl/g_r/g_r_N_{options['N']}_xmin_{low}_xmax_{high}.h5"
    with h5py.File(name, "w") as file:
        for table, q in (("g_r_jl", p), ("g_r_k", p - 2), ("g_r_ddjl", p + 0.91 - 2)):
            rows = file.create_dataset(
                table, (ell[-1] + 1, len(p)), "complex64", chunks=(1, len(p))
            )
            rows[ell] = np.exp(
                loggamma((1 + ell[:, None] + q) / 2) - loggamma((2 + ell[:, None] - q) / 2)
            )
            rows.attrs.update(l_max=ell[-1], bias=options["bias"], window=options["wind"])


def built(quick: bool, **options) -> ClComp:
    writer = quick_coefficients if quick else coeff.main
    with (
        tempfile.TemporaryDirectory() as path,
        mock.patch.object(coeff, "main", writer),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        return ClComp(path=path, **FIXED, **options)


def own_set_up(points: int) -> float:
    """Seconds of SwiftCl's own set-up, from a corner of its table, which also checks ours."""
    corner = {"l": np.arange(2, 10), "N": 256}
    quick = built(True, **corner)
    own, seconds = timed(built, False, **corner)
    np.testing.assert_allclose(quick.c["g_r_1"], own.c["g_r_1"], rtol=1e-4)
    return seconds * (ELL_MAX + 1) / 10 * points / 256


def all_pairs(code: ClComp, k, weights, bins: dict):
    """The two steps of `ClComp.C_l`, with each bin transformed once and not once for each pair."""
    code = copy.copy(code)
    code.c = code.c | {"k": k}
    limits = code.c["xmin1"], code.c["xmax1"]
    unused = dict.fromkeys(("H0", "O_m", "T", "C_g", "b_fNL", "f_NL", "A_IA", "chi_ls"))

    def transform(own):
        growth = own["D"][:, None] * np.ones(len(k))
        window = code.window(TERMS, b_g=BIAS, **own | unused | {"D": growth})
        return cl_kdep.I(code, TERMS, window, code.c["g_r_1"], own["chis"], *limits)

    transforms = jax.vmap(transform)(bins)
    return jax.numpy.einsum("ilk,jlk->lij", transforms * weights, transforms)


def inputs(case: Case, tables, k, edge):
    """The weights of the sum over the even grid `k`, and the arguments of each bin's window."""
    cosmology, scale = tabulated(*tables), np.array([0.1])
    z, shape = np.moveaxis(list(case.windows(edge, 200)), 1, 0)
    flat, middle = z.ravel(), np.ones(1)
    transfer = cosmology.transfer(scale, flat)
    columns = {
        "chis": cosmology.distance(flat),
        "H": 299792.458 * cosmology.hubble(flat),
        "D": transfer / cosmology.transfer(scale, middle),
        "f": cosmology.transfer_rate(scale, flat) / transfer,
    }
    bins = {name: column.reshape(z.shape) for name, column in columns.items()}
    power = cosmology.transfer(k.ravel(), middle).reshape(k.shape) ** 2
    return 2 / np.pi * k**2 * k[0, 0] * power, bins | {"n": np.stack([z, shape], axis=-1)}


def project(case: Case, code: ClComp, k, tables, edge) -> tuple[np.ndarray, float, float]:
    """The spectra, their seconds, and the seconds of compiling. Rows of `k` are taken in turn."""
    (weights, bins), preparing = timed(inputs, case, tables, k, edge)
    traced = jax.jit(partial(all_pairs, code))
    compiled, compiling = timed(lambda: traced.lower(k[0], weights[0], bins).compile())
    parts = (np.asarray(compiled(*row, bins)) for row in zip(k, weights, strict=True))
    cl, seconds = timed(lambda: interpolated(sum(parts)))
    return cl, preparing + seconds, compiling


def run(case: Case, k_max: float, k_step: float, N: int, edge=0.0, sample=None) -> Answer:
    """With a `sample` of the bins, its time and that of one bin are extended in a line."""
    code = built(True, l=NODES, N=N)
    # It holds arrays of N times n_k numbers for each bin, which would take 7 GB for a thin one.
    count = round(k_max / k_step)
    rows = -(-count * N // 5_000_000)
    k = k_step * np.arange(1, count - count % rows + 1).reshape(rows, -1)
    tables, boltzmann = timed(camb_tables, max(k_max, 0.5))
    if sample is None:
        cl, seconds, compiling = project(case, code, k, tables, edge)
        computed = None
    else:
        centres = tuple(case.centres[i] for i in sample)
        _, one, _ = project(replace(case, centres=centres[:1]), code, k, tables, edge)
        some, seconds, compiling = project(replace(case, centres=centres), code, k, tables, edge)
        seconds = one + (seconds - one) * (len(case) - 1) / (len(sample) - 1)
        cl = np.zeros((len(some), len(case), len(case)))
        cl[:, *np.ix_(sample, sample)] = some
        computed = cl.any(axis=0)
    set_up = own_set_up(N) + compiling
    return Answer(cl, camb_cosmology(), boltzmann + seconds, seconds, set_up, computed)
