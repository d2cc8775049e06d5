"""CCL's FKEM integrator, on a linear P(k) from CAMB."""

from itertools import product

import numpy as np
import pyccl

from .task import (
    BIAS,
    ELL_MAX,
    NODES,
    PARAMS,
    Answer,
    Case,
    Z,
    camb_cosmology,
    camb_tables,
    interpolated,
    last_needed,
    timed,
)

# A group is (first l, fkem_chi_min, fkem_Nchi). FKEM's k ends near l / fkem_chi_min.
SETTINGS = {
    "thin": {
        "k_max": 1,
        "edge": [0.012, 0.028],
        "groups": [[2, 25.0, 25600], [40, 80.0, 19200], [130, 200.0, 15360], [280, 300.0, 13824]],
        "one_in": 20,
    },
    "wide": {"k_max": 0.5, "groups": [[2, 10.0, 512]]},
}
TABLE_END = 1.8


def calculator(k, power, _hubble):
    h = PARAMS["H0"] / 100
    table = {"a": 1 / (1 + Z[::-1]), "k": k, "delta_matter:delta_matter": power[::-1]}
    return pyccl.CosmologyCalculator(
        Omega_c=PARAMS["omch2"] / h**2,
        Omega_b=PARAMS["ombh2"] / h**2,
        h=h,
        n_s=PARAMS["ns"],
        A_s=PARAMS["As"],
        pk_linear=table,
        pk_nonlin=table,
    )


def tracer(cosmology, z, shape):
    """As `NumberCountsTracer`, but with b and f in the kernels, which FKEM evaluates faster."""
    # FKEM extends a table in a straight line, so it must start flat at zero. Its k starts near l
    # over the table's end, and it reuses a transform only between tables that end together.
    step = z[1] - z[0]
    z = np.r_[z[0] - step * np.arange(4, 0, -1), z, np.linspace(z[-1] + step, TABLE_END, 4)]
    chi, kernel = pyccl.get_density_kernel(cosmology, dndz=(z, np.pad(shape - shape.min(), 4)))
    counts = pyccl.Tracer()
    counts.add_tracer(cosmology, kernel=(chi, BIAS * kernel))
    rate = cosmology.growth_rate(1 / (1 + z))
    counts.add_tracer(cosmology, kernel=(chi, -rate * kernel), der_bessel=2)
    return counts


def run(case: Case, k_max: float, groups: list, edge=0.0, one_in: int = 1) -> Answer:
    """The auto-spectra pay for every transform. Of the other pairs, `one_in` so many are timed."""
    # Two nodes past the last that matters keep the step down to zero from spoiling the spline.
    last = last_needed(case)
    nodes = np.minimum(np.searchsorted(NODES, last) + 2, len(NODES)) * (last > 0)
    group = np.searchsorted([first for first, *_ in groups], NODES, "right") - 1
    cl = np.zeros((len(NODES), len(case), len(case)))

    def prepare():
        cosmology = calculator(*tables)
        return cosmology, [tracer(cosmology, *window) for window in case.windows(edge, 200)]

    def fill(pairs):
        for (i, j), (number, (_, chi_min, points)) in product(pairs, enumerate(groups)):
            if len(own := np.flatnonzero(group[: nodes[i, j]] == number)):
                options = {"fkem_chi_min": chi_min, "fkem_Nchi": points, "l_limber": ELL_MAX + 1}
                pair = pyccl.angular_cl(cosmology, tracers[i], tracers[j], NODES[own], **options)
                cl[own, i, j] = cl[own, j, i] = pair

    tables, boltzmann = timed(camb_tables, k_max)
    (cosmology, tracers), projection = timed(prepare)
    projection += timed(fill, [(i, i) for i in range(len(case))])[1]
    crosses = np.argwhere(np.triu(nodes, 1))
    chosen = np.random.default_rng(0).permutation(crosses)[::one_in]
    projection += timed(fill, chosen)[1] * nodes[*crosses.T].sum() / nodes[*chosen.T].sum()
    every_l, seconds = timed(interpolated, cl)
    projection += seconds
    sample = cl.any(axis=0) | (nodes == 0) if one_in > 1 else None
    return Answer(every_l, camb_cosmology(), boltzmann + projection, projection, sample=sample)
