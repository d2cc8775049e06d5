"""The spectra that every code is asked for, and how its answer is judged."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import camb
import numpy as np
from scipy.interpolate import make_interp_spline

from cobaya_harmfish.spectra import TabulatedCosmology, angular_spectra

TOLERANCE = 0.005
BIAS, ELL_MAX = 1.5, 500
ELL = np.arange(2, ELL_MAX + 1)
# For a code that leaves the sampling in l to its user. Interpolation costs it 0.2% to 0.3%.
NODES = np.array([2, 3, 4, 5, 7, 9, 12, 16, 22, 30, 42, 58, *range(81, ELL_MAX, 30), ELL_MAX])
PARAMS = {"H0": 67.36, "omch2": 0.12, "ombh2": 0.02237, "ns": 0.9649, "As": 2.1e-9, "tau": 0.0544}
K, Z = np.geomspace(1e-4, 9, 1500), np.expm1(np.linspace(0, 1.1, 15))


@dataclass(frozen=True)
class Case:
    """Adjacent top hats of full `width`, or Gaussians with `width` as their sigma.

    Below `first_judged`, CLASS has gauge and Doppler terms that it cannot switch off.
    """

    centres: tuple[float, ...]
    width: float
    gaussian: bool
    first_judged: int

    def __len__(self) -> int:
        return len(self.centres)

    def windows(self, edge=0.0, points: int = 400) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(z, W) of each bin. No peer takes a step, so a top hat's is a tanh over `edge` widths.

        `edge` is one number, or its values at z = 0.5 and 1.5.
        """
        for centre in self.centres:
            if self.gaussian:
                x = np.linspace(-5, 5, points)
                shape = np.exp(-(x**2) / 2)
            else:
                own = np.interp(centre, [0.5, 1.5], np.broadcast_to(edge, 2))
                x = np.linspace(-1, 1, points) * (0.5 + 6 * own)
                shape = np.tanh((x + 0.5) / own) - np.tanh((x - 0.5) / own)
            yield centre + self.width * x, shape

    def survey(self) -> dict:
        if self.gaussian:
            bins = {
                "dndz": [
                    {"z": z.tolist(), "values": (1000 * w).tolist()} for z, w in self.windows()
                ]
            }
        else:
            edges = np.append(self.centres, self.centres[-1] + self.width) - self.width / 2
            bins = {"z_edges": edges.tolist(), "dndz": 1000}
        return {"f_sky": 1, "ell_max": ELL_MAX, "tracers": {"g": bins | {"bias": BIAS}}}


CASES = {
    "thin": Case(tuple(0.505 + 0.01 * np.arange(100)), 0.01, gaussian=False, first_judged=10),
    "wide": Case(tuple(0.55 + 0.1 * np.arange(10)), 0.05, gaussian=True, first_judged=30),
}


@dataclass(frozen=True)
class Answer:
    """`cl` is (l, bin, bin) on `ELL`. Times are CPU seconds, and `set_up` is paid only once.

    If only a sample of the pairs was computed, `sample` marks them and the times are scaled up.
    """

    cl: np.ndarray
    cosmology: TabulatedCosmology
    total: float
    projection: float
    set_up: float = 0.0
    sample: np.ndarray | None = None


def timed(function, *args, **kwargs):
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


def camb_parameters(**more):
    """Neutrinos are massless, so that all codes mean the same density."""
    return camb.set_params(**PARAMS, mnu=0, num_massive_neutrinos=0, **more)


def camb_tables(k_max: float) -> tuple:
    """The arguments of `tabulated`, from one call of CAMB."""
    results = camb.get_results(camb_parameters(redshifts=Z[::-1], kmax=k_max, WantCls=False))
    power = results.get_matter_power_interpolator(False, hubble_units=False, k_hunit=False)
    k = K[k_max > K]
    return k, power.P(Z, k), results.hubble_parameter(Z)


def tabulated(k, power, hubble) -> TabulatedCosmology:
    return TabulatedCosmology(k, Z, power, Z, hubble=hubble)


@cache
def camb_cosmology() -> TabulatedCosmology:
    return tabulated(*camb_tables(10))


@cache
def reference(case: Case, cosmology: TabulatedCosmology) -> np.ndarray:
    return angular_spectra(case.survey(), cosmology, accuracy=2).cl()


def relative(cl: np.ndarray, exact: np.ndarray) -> np.ndarray:
    root = np.sqrt(np.einsum("lii->li", exact))
    return cl / root[:, :, None] / root[:, None, :]


def error(case: Case, answer: Answer) -> float:
    """The largest |dC_ij| / sqrt(C_ii C_jj), against the exact windows on the code's own P(k)."""
    exact = reference(case, answer.cosmology)
    errors = np.abs(relative(answer.cl - exact, exact))[case.first_judged <= ELL].max(axis=0)
    return float(np.max(errors if answer.sample is None else errors[answer.sample]))


def last_needed(case: Case) -> np.ndarray:
    """For each pair, the l beyond which zero is within the tolerance. It is 0 if zero always is."""
    exact = reference(case, camb_cosmology())
    matters = np.abs(relative(exact, exact)) > 0.95 * TOLERANCE
    return np.max(matters * (ELL * (case.first_judged <= ELL))[:, None, None], axis=0)


def interpolated(cl: np.ndarray) -> np.ndarray:
    """From `NODES` to `ELL`."""
    return make_interp_spline(np.log(NODES + 0.5), cl, k=5)(np.log(ELL + 0.5))
