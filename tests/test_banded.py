"""The fast paths for banded spectra, against plain dense algebra."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support import camb_cosmology, spectrum_error, tilted
from threadpoolctl import threadpool_limits

from cobaya_harmfish.analysis import Analysis
from cobaya_harmfish.analysis.model import Point
from cobaya_harmfish.analysis.probes import HarmonicProbe
from cobaya_harmfish.machine import thread_pool
from cobaya_harmfish.spectra import Projector, TabulatedCosmology, products, sheets
from cobaya_harmfish.spectra.banded import (
    Rows,
    banded_zeros,
    diagonal_matrix,
    sandwich,
    times_vector,
)
from cobaya_harmfish.spectra.multipoles import Multipoles
from cobaya_harmfish.statistics import banded_chi2, mock, slopes
from cobaya_harmfish.statistics.cholesky import cholesky, differentiate
from cobaya_harmfish.statistics.cuts import Cuts
from cobaya_harmfish.statistics.derivatives import SpectraDerivative
from cobaya_harmfish.statistics.mock import MockFit
from cobaya_harmfish.statistics.patches import Patch
from cobaya_harmfish.survey import load_survey

ELL = [3, 40, 150, 300]


@pytest.fixture(autouse=True)
def one_thread_for_lapack():
    """On a busy machine its threads wait for each other, and the dense algebra takes minutes."""
    with threadpool_limits(1, "blas"):
        yield


def tracer(i=0, shells=50, low=0.5, high=1.3, **own):
    return {
        "z_edges": {"min": low, "max": high, "shells": shells},
        "dndz": {"z": [0.2, 1.6], "values": [700 * (1 + i), 2500]},
        "bias": {"z": [0.2, 1.6], "values": [1 + 0.3 * i, 2]},
    } | own


def survey(*tracers, **own):
    named = {f"t{i}": one for i, one in enumerate(tracers)}
    return {"f_sky": 0.3, "ell_max": 300, "tracers": named} | own


SHEAR = {"type": "shear", "z_edges": [0.4, 1.0], "dndz": 3e4, "sigma_e": 0.26}
OTHER = {"f_sky": 0.2, "ell_max": 300, "tracers": {"t1": tracer(1)}}
SURVEYS = {
    "shared shells": survey(tracer(0), tracer(1)),
    "edges of their own": survey(tracer(0, 47), tracer(1, 29, 0.8, 1.5)),
    "cuts of their own": survey(tracer(0, k_max=0.1), tracer(1, ell_min=30, k_max=0.06)),
    "photometric": survey(tracer(0, 90), tracer(1, 12, sigma_z=0.005)),
    "shear": survey(tracer(0), tracer(1), SHEAR),
    "magnification": survey(
        tracer(0, 30, magnification_slope=0.8),
        tracer(1, 30, magnification_slope=0.1),
        terms=["density", "rsd", "magnification"],
    ),
    "zero bias": survey(tracer(0, bias=0.0), tracer(1)),
    "tiny noise": survey(tracer(0, dndz=1e9), tracer(1, dndz=1e8)),
    "many tracers": survey(*(tracer(i, 20) for i in range(11))),
    "many, with cuts": survey(*(tracer(i, 20, k_max=0.1 - 0.03 * (i > 10)) for i in range(13))),
    "partial overlap": {"combine": [survey(tracer(0)), OTHER], "overlap": 0.1},
    "cut in 3D": survey(tracer(0), tracer(1), k_max=0.09, k_cut="3d"),
}


def projector(spec, cosmology, free=("bias_t1",)):
    return Projector(load_survey(spec).bind(cosmology), Multipoles(np.array(ELL)), free=free)


def in_full(monkeypatch, spec, cosmology, free=("bias_t1",)):
    """The spectra with every product of every pair of columns."""
    with monkeypatch.context() as patch:
        patch.setattr(products, "_FEWEST", 10**6)
        return projector(spec, cosmology, free)(cosmology)


def test_banded_products_equal_dense_ones():
    rng = np.random.default_rng(0)
    first, dense = np.array([0, 0, 1, 1, 3, 4]), np.zeros((48, 48))
    dense[:43, :43] = rng.normal(size=(43, 43))
    dense = np.tril(dense) * (np.arange(48) >= 8 * np.repeat(first, 8)[:, None])
    dense += dense.T
    strips = [dense[8 * i : 8 * i + 8, 8 * j : 8 * i + 8].T.ravel() for i, j in enumerate(first)]
    block = banded_zeros(43, first).holding(np.concatenate(strips))
    assert np.array_equal(block.dense(), dense[:43, :43])
    assert np.array_equal(block.widened(first // 2).dense(), dense[:43, :43])
    vector = np.pad(rng.normal(size=43), (0, 5))
    assert times_vector(block, vector) == pytest.approx(dense @ vector)
    rows = sparse.csr_array(rng.normal(size=(29, 48)) * (rng.random((29, 48)) < 0.06))
    assert sandwich(Rows.of(rows), block).dense() == pytest.approx(rows @ dense @ rows.T, abs=1e-13)


@pytest.mark.parametrize("name", list(SURVEYS)[:8])
def test_what_is_left_out_of_the_products_is_negligible(name, cosmology, monkeypatch):
    found = projector(SURVEYS[name], cosmology)(cosmology)
    error = spectrum_error(found.cl(ELL), in_full(monkeypatch, SURVEYS[name], cosmology).cl(ELL))
    assert error.max() < (1e-13 if name == "tiny noise" else 1e-4)
    if name not in ("shear", "magnification", "tiny noise"):
        assert found.projection.blocks[-1].first.any()


def test_the_products_are_those_of_the_transforms(cosmology, monkeypatch):
    spec = SURVEYS["shear"]
    roots = projector(spec, cosmology).transforms(cosmology, {})[2]
    expected = np.array([root @ root.T for root in roots])
    assert spectrum_error(in_full(monkeypatch, spec, cosmology).cl(ELL), expected).max() < 1e-13


def test_a_feature_that_correlates_distant_shells_is_noticed(cosmology, monkeypatch):
    k, z = np.r_[np.geomspace(1e-4, 0.005, 60), np.arange(0.006, 3, 5e-4)], np.linspace(0, 2, 12)
    power = cosmology.transfer(k, z) ** 2 * (1 + 0.01 * np.sin(400 * k))
    ringing = TabulatedCosmology(k, z, power, z, distance=cosmology.distance(z))
    own = projector(spec := SURVEYS["shared shells"], cosmology)
    assert own(cosmology).projection.blocks[-1].first.any()
    expected = in_full(monkeypatch, spec, ringing).cl(ELL)
    assert spectrum_error(own(ringing).cl(ELL), expected).max() < 1e-4
    monkeypatch.setattr(products.Products, "_excess", lambda *_: 0.0)
    assert spectrum_error(own(ringing).cl(ELL), expected).max() > 5e-4


class Case:
    """A mock at a few nodes, with derivatives, and a model that differs in everything."""

    def __init__(self, spec, cosmology, noise, truth=False, **options):
        free = ["bias_t0", "bias_t1", "amp_f", "fnl"] + ["noise_t1"] * noise
        bound = load_survey(spec).bind(cosmology)
        nodes = Multipoles(np.array([2, 9, 25, 60, 110, 170, 235, 300]))
        own = Projector(bound, nodes, last=bound.last_multipoles(cosmology), free=free)
        self.fiducial, other = own(cosmology), own.project(camb_cosmology(mnu=0.4), {})
        self.model = own.spectra(other, {name: own.values[name] + 0.03 for name in free})
        at = self.fiducial.projection
        self.moved = [own.spectra(at, {name: own.values[name] + 1e-3}) for name in free]
        self.moved += [own.spectra(replace(at, scale=1.01), {}), own.spectra(other, {})]
        self.truth = own.spectra(other, dict.fromkeys(free[:2] + free[4:], 0.9)) if truth else None
        self._arguments = Cuts(bound, cosmology), self.fiducial, own.group_of

    def fit(self, form="exact"):
        cuts, fiducial, group = self._arguments
        return MockFit(cuts, form, fiducial, group, self.truth)

    def information(self):
        derivatives = [SpectraDerivative() for _ in self.moved]
        for derivative, spectra in zip(derivatives, self.moved, strict=True):
            derivative.add(1.0, spectra, self.fiducial)
        return self.fit().information(derivatives)


def densely(monkeypatch):
    monkeypatch.setattr(Patch, "banded", lambda *_: False)
    monkeypatch.setattr(mock, "ModeSlopes", slopes.Slopes)


CASES = [(name, False, False) for name in SURVEYS]
CASES += [(name, True, True) for name in ("shared shells", "many, with cuts", "cut in 3D")]


@pytest.mark.parametrize(("name", "noise", "truth"), CASES)
def test_chi2_and_the_fisher_matrix_equal_the_dense_ones(
    name, noise, truth, cosmology, monkeypatch
):
    case = Case(SURVEYS[name], cosmology, noise, truth)
    fits = [case.fit(form) for form in ("exact", "gaussian")]
    chi2, found = [fit.chi2(case.model) for fit in fits], case.information()
    kind = {"many": banded_chi2._Rotated, "cut ": type(None)}.get(name[:4], banded_chi2._Exact)
    assert type(fits[0]._banded[-1]) is kind
    assert all(abs(fit.chi2(case.truth or case.fiducial)) < 1e-10 for fit in fits)

    densely(monkeypatch)
    expected = [case.fit(form).chi2(case.model) for form in ("exact", "gaussian")]
    assert chi2 == pytest.approx(expected, rel=1e-7 if name == "tiny noise" else 1e-10)
    plain = case.information()
    scale = np.sqrt(np.diag(plain.fisher)) + 1e-300
    tolerance = 2e-6 if name in ("cut in 3D", "tiny noise") else 1e-7
    assert (
        np.abs((found.by_ell - plain.by_ell).cumsum(0) / np.outer(scale, scale)).max() < tolerance
    )
    assert found.score == pytest.approx(plain.score, rel=1e-5)


def test_a_model_whose_band_differs_from_the_mock_s(cosmology, monkeypatch):
    case = Case(SURVEYS["shared shells"], cosmology, noise=False)
    with monkeypatch.context() as patch:
        patch.setattr(products, "_FEWEST", 10**6)
        wide = Case(SURVEYS["shared shells"], cosmology, noise=False)
    pairs = [(case, wide.model), (wide, case.model)]

    def results():
        chi2 = [own.fit(form).chi2(model) for own, model in pairs for form in ("exact", "gaussian")]
        return [*chi2, *(own.information().fisher[0, 0] for own, _ in pairs)]

    case.moved, wide.moved = wide.moved[-1:], case.moved[-1:]
    found = results()
    densely(monkeypatch)
    assert found == pytest.approx(results(), rel=1e-7)
    assert found[-1] == pytest.approx(found[-2], rel=1e-4)


def test_a_change_of_the_mixing_outside_a_patch_leaks_nothing(cosmology):
    case = Case(SURVEYS["many tracers"], cosmology, noise=False)
    derivative = SpectraDerivative()
    derivative.add(1.0, case.moved[-2], case.fiducial)
    expected = case.fit().information([derivative]).fisher
    derivative.parts[0].mixing = case.fiducial.mixing * 0.0
    assert case.fit().information([derivative]).fisher == pytest.approx(expected, rel=1e-12)


def test_a_band_that_is_too_narrow_for_the_whitened_derivatives_is_widened():
    # Neighbours correlate so strongly that the inverse reaches across the whole matrix.
    size = 200
    steps = sparse.csr_array(sparse.eye_array(size) - 0.98 * sparse.eye_array(size, k=-1))
    gamma = sandwich(Rows.of(steps), diagonal_matrix(np.ones(size)))
    change = diagonal_matrix(np.linspace(1, 2, size)).widened(gamma.first)
    solved = np.linalg.solve(gamma.dense(), change.dense())
    differentiate(factor := cholesky(gamma), change)
    with thread_pool() as each:
        tries = [
            slopes._whitened_traces(factor, [change], np.array([size]), n, each) for n in range(9)
        ]
    assert tries[0] is None
    found = next(own for own in tries if own is not None)
    assert found.item() == pytest.approx(np.sum(solved * solved.T) / 2, rel=2e-7)


def test_an_impossible_model_has_infinite_chi2(cosmology):
    for name in ("shared shells", "many tracers"):
        case = Case(SURVEYS[name], cosmology, noise=True)
        negative = copy.copy(case.model.noise_model)
        negative.level = -negative.level
        assert case.fit().chi2(replace(case.model, noise_model=negative)) == np.inf


@pytest.mark.parametrize("damping", [0, 1])
def test_each_process_needs_only_its_portion_of_the_derivatives(damping, cosmology):
    spec = survey(tracer(0, 6), ell_max=60, bao_damping=damping)
    models = {x: tilted(tilt=x) for x in (0, 0.01)}
    probe = HarmonicProbe(Analysis(spec, lambda tilt: models[tilt], {"tilt": 0})._comparison)
    probe.add(derivative := probe.start(), 1.0, (Point(models[0.01], {}), {}))
    shares = [slice(rank, None, 3) for rank in range(3)]
    portions = [probe.portion(derivative, share) for share in shares]
    parts = [probe.information([own], s).fisher for own, s in zip(portions, shares, strict=True)]
    assert sum(parts) == pytest.approx(probe.information([derivative], slice(None)).fisher)
    sizes = [len(pickle.dumps(own)) for own in portions]
    assert max(sizes) < 0.5 * len(pickle.dumps(derivative))


def test_half_the_nodes_give_the_information_to_a_few_in_a_thousand(cosmology):
    bound = load_survey(survey(tracer(0, 30), k_max=0.1)).bind(cosmology)
    own = Projector(bound, last=bound.last_multipoles(cosmology))
    fiducial, derivative = own(cosmology), SpectraDerivative()
    derivative.add(1.0, own(camb_cosmology(mnu=0.4)), fiducial)
    cuts = Cuts(bound, cosmology)
    fits = [MockFit(cuts, "exact", fiducial, own.group_of, rough=rough) for rough in (False, True)]
    assert len(fits[1].patches[0].channels) < 0.6 * len(fits[0].patches[0].channels)
    plain, rough = (fit.information([derivative]).fisher for fit in fits)
    assert rough == pytest.approx(plain, rel=2e-3)


def test_wide_bins_beside_thin_shells_take_segments_of_their_own(cosmology, monkeypatch):
    photometric = tracer(1, 2, 0.4, 1.2, sigma_z=0.05)
    spec = survey(tracer(0, 130), photometric, SHEAR | {"sigma_z": 0.05, "alignment": 1})
    free, moves = ["z_shift_t1", "z_shift_t2"], {"z_shift_t1": 0.01, "z_shift_t2": -0.01}

    def spectra():
        own = projector(spec, cosmology, free)
        entries = len(own.parts[0]._fiducial.windows.layout.entries)
        return entries, np.array([own(cosmology, **values).cl(ELL) for values in ({}, moves)])

    entries, found = spectra()
    monkeypatch.setattr(sheets, "_WIDE", 10**6)
    common, expected = spectra()
    assert entries < 0.6 * common
    assert spectrum_error(found, expected).max() < 1e-4
    autos = (np.diagonal(cl, axis1=2, axis2=3) for cl in (found, expected))
    change, plain = (own[1] / own[0] - 1 for own in autos)
    assert change[:, -3:] == pytest.approx(plain[:, -3:], rel=5e-3, abs=2e-5)
