"""From simulated catalogues on a footprint to fits of the bias and `amp_f`.

    python benchmarks/footprints.py [--realisations 400] [--cases twomrs wide ...] [--seed 0]

Each catalogue is written, measured and fitted as a user's would be. For each parameter this prints
the mean offset of the best fits from the truth, and their scatter, in units of the quoted error.
It needs the extra `test`, for healpy.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
import tempfile
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import camb
import healpy as hp
import numpy as np

from cobaya_harmfish.analysis import Analysis, MockCatalogues, measure
from cobaya_harmfish.data import save_measurement
from cobaya_harmfish.sky.boxes import Boxes
from cobaya_harmfish.sky.catalogue import Catalogue, write_catalogue
from cobaya_harmfish.sky.coupling import Coupling
from cobaya_harmfish.spectra import TabulatedCosmology

TRUTH = {"bias_g": 1.0, "amp_f": 1.0}
FOOTPRINTS = {
    "twomrs": {"exclude": [{"b": [-5, 5]}, {"b": [-8, 8], "l": [330, 30]}]},
    "north": {"include": {"dec": [-18, 80]}, "exclude": {"b": [-20, 20]}},
    "caps": {"include": [{"dec": [-3, 65], "ra": [115, 255]}, {"dec": [-10, 35], "ra": [320, 40]}]},
}


@dataclass(frozen=True)
class Case:
    """With `uneven`, the completeness varies, the mask has holes, and the objects have weights.

    The fields are the package's log-normal ones, or else Gaussian ones from healpy.
    """

    footprint: str
    shells: int = 12
    z: tuple[float, float] = (0.8, 1.1)
    dndz: float = 60
    k_max: float = 0.025
    bias: float = 1.2
    lognormal: bool = True
    uneven: bool = False
    randoms: int = 0


CASES = {
    "twomrs": Case("twomrs"),
    "north": Case("north"),
    "caps": Case("caps", dndz=120, lognormal=False, uneven=True),
    "randoms": Case("caps", 6, (0.8, 0.95), 100, lognormal=False, uneven=True, randoms=6),
    "skewed": Case("north", 8, (0.4, 0.48), dndz=400, k_max=0.08, bias=2),
}


def planck() -> TabulatedCosmology:
    z = np.linspace(0, 2, 15)
    parameters = camb.set_params(H0=67.36, omch2=0.12, ombh2=0.02237, redshifts=z[::-1], kmax=10)
    parameters.WantCls = False
    results = camb.get_results(parameters)
    grid = results.get_linear_matter_power_spectrum(hubble_units=False, k_hunit=False)
    return TabulatedCosmology(*grid, z, distance=results.comoving_radial_distance(z))


def completeness(case: Case, nside: int = 64) -> np.ndarray:
    values = Boxes.parse(FOOTPRINTS[case.footprint] | {"nside": nside}, "mask").weights()
    if case.uneven:
        theta, phi = hp.pix2ang(nside, np.arange(len(values)))
        values *= 0.7 + 0.3 * np.sin(3 * phi) * np.cos(4 * theta)
        values[np.random.default_rng(0).random(len(values)) < 0.05] = 0
    return values


def points(density: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Poisson points, for a nested map of their number per steradian."""
    pixels = np.repeat(np.arange(len(density)), rng.poisson(density * 4 * np.pi / len(density)))
    fine = 4**6 * pixels + rng.integers(4**6, size=len(pixels))
    return hp.pix2ang(2**6 * hp.npix2nside(len(density)), fine, nest=True)


class GaussianCatalogues:
    """As `MockCatalogues`, from healpy alone. The fields must be weak enough to stay above -1."""

    def __init__(self, spectra, mask: np.ndarray, weighted: bool) -> None:
        self.cl = np.pad(spectra.cl(), [(spectra.ell[0], 0), (0, 0), (0, 0)])
        self.nside, self.edges, self.weighted = 128, spectra.survey.edges, weighted
        self.mask = hp.ud_grade(mask, self.nside, order_out="NESTED")
        self.mask *= mask.sum() / (mask**2).sum()
        self.densities = 1 / spectra.noise_model.level

    def draw(self, seed: int) -> dict[str, Catalogue]:
        rng, top = np.random.default_rng(seed), len(self.cl) - 1
        ell, m = hp.Alm.getlm(top)
        draws = rng.standard_normal((len(ell), len(self.edges), 2)) @ [1, 1j]
        draws = np.where(m[:, None], draws / 2**0.5, draws.real)
        # A pixel is nearly a square, whose window this undoes.
        window = np.exp(-ell * (ell + 1) * hp.nside2pixarea(self.nside) / 24)
        roots = np.linalg.cholesky(self.cl + 1e-20 * np.eye(len(self.edges)))
        rows = []
        for alm, edges, mean in zip(
            np.einsum("aij,aj->ia", roots[ell], draws) / window,
            self.edges,
            self.densities,
            strict=True,
        ):
            delta = hp.reorder(hp.alm2map(np.ascontiguousarray(alm), self.nside), r2n=True)
            theta, phi = points(mean * self.mask * np.maximum(1 + delta, 0), rng)
            rows.append([theta, phi, rng.uniform(*edges, len(phi))])
        theta, phi, z = np.hstack(rows)
        weights = rng.uniform(0.3, 1.7, len(z)) if self.weighted else np.ones(len(z))
        return {"g": Catalogue(theta, phi, z, weights, "equatorial", "mock")}


def best_fit(analysis: Analysis, covariance: np.ndarray) -> np.ndarray:
    """Two steps of Newton's method, with the curvature of the forecast."""
    x, steps = np.array([*TRUTH.values()]), np.diag(np.sqrt(covariance.diagonal()) / 10)

    def chi2(values: np.ndarray) -> float:
        return analysis.chi2(**dict(zip(TRUTH, values, strict=True)))

    for _ in range(2):
        x = x - covariance @ [(chi2(x + h) - chi2(x - h)) / (4 * h.sum()) for h in steps]
    return x


def simulate(case: Case, count: int, cosmology, folder: Path, seed: int = 0):
    """The offsets (count, 2) of the best fits, the covariance quoted, and that for f_sky."""
    hp.write_map(folder / "mask.fits", mask := completeness(case), dtype=float, overwrite=True)
    edges = {"min": case.z[0], "max": case.z[1], "shells": case.shells}
    tracer = {"z_edges": edges, "dndz": case.dndz, "bias": case.bias}
    cuts = {"k_max": case.k_max, "k_cut": "3d"}
    truth = {"mask": str(folder / "mask.fits"), **cuts, "tracers": {"g": tracer}}
    # Holes bring down power from far beyond the cut, so the simulated sky must have it.
    top = Analysis(truth, cosmology).spectra().survey.ell_max * (1 + case.uneven)
    spectra = Analysis({**truth, "k_max": None, "k_cut": None, "ell_max": top}, cosmology).spectra()
    mocks = MockCatalogues(spectra) if case.lognormal else None
    mocks = mocks or GaussianCatalogues(spectra, mask, case.uneven)
    own = {"catalogue": str(folder / "g.fits"), "z_edges": edges, "bias": case.bias}
    survey, offsets = {**truth, "tracers": {"g": own}}, []
    couplings, compute = [], Coupling.of

    def same_coupling(*arguments):
        """The mask never changes, so its coupling is worked out once."""
        couplings.extend([] if couplings else [compute(*arguments)])
        return couplings[0]

    if case.randoms:
        survey["randoms"] = survey.pop("mask") and str(folder / "randoms.fits")
    for number in range(seed, seed + count):
        write_catalogue(folder / "g.fits", objects := mocks.draw(number)["g"], True)
        if case.randoms:
            density = mocks.mask * mocks.densities.sum() * case.randoms
            theta, phi = points(density, np.random.default_rng([number, 1]))
            randoms = replace(objects, theta=theta, phi=phi, z=None, weight=np.ones(len(phi)))
            write_catalogue(folder / "randoms.fits", randoms, True)
        with nullcontext() if case.randoms else patch.object(Coupling, "of", same_coupling):
            save_measurement(measure(survey), folder / "data.npz", True)
        analysis = Analysis(survey, cosmology, TRUTH, data=str(folder / "data.npz"))
        if not offsets:
            covariance = analysis.forecast(convergence=False, linear_share=False).covariance
        offsets.append(best_fit(analysis, covariance) - [*TRUTH.values()])
    plain = {"f_sky": spectra.survey.regions[0].f_sky, **cuts, "tracers": {"g": tracer}}
    return np.array(offsets), covariance, Analysis(plain, cosmology, TRUTH).forecast().covariance


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realisations", type=int, default=400)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seed", type=int, default=0)
    arguments, cosmology = parser.parse_args(), planck()
    logging.getLogger("harmfish").setLevel(logging.ERROR)
    count = arguments.realisations
    print(f"Errors: {count**-0.5:.3f} on a mean, {(2 * count) ** -0.5:.3f} on a scatter.")
    print("case      parameter   error   mean  scatter  error with f_sky / error")
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            found = simulate(CASES[name], count, cosmology, Path(folder), arguments.seed)
        errors, plain = (np.sqrt(own.diagonal()) for own in found[1:])
        for parameter, pulls, error, other in zip(
            TRUTH, (found[0] / errors).T, errors, plain, strict=True
        ):
            print(
                f"{name:<10}{parameter:<10}{error:7.4f}{pulls.mean():+7.3f}{pulls.std(ddof=1):9.3f}"
                f"{other / error:9.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
