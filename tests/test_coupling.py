"""A footprint's windows and covariance, against sums over every mode of the sky."""

import numpy as np
import pytest

from cobaya_harmfish import InputError
from cobaya_harmfish.sky.boxes import Boxes
from cobaya_harmfish.sky.catalogue import Catalogue
from cobaya_harmfish.sky.coupling import Coupling
from cobaya_harmfish.sky.fields import count_field, shot_noise
from cobaya_harmfish.sky.footprint import Footprint
from cobaya_harmfish.sky.harmonics import analyse_steps, band_spectra, pixel_window, spectrum

hp = pytest.importorskip("healpy")
pytest.importorskip("ducc0")

ELL_MAX, TOP, NSIDE = 13, 40, 32
EDGES = [2, 6, 10, 14]


def uneven_mask(nside=8):
    theta, phi = hp.pix2ang(nside, np.arange(12 * nside**2))
    return (theta < 1.8) * (phi < 4.5) * (1 + 0.5 * np.sin(2 * phi))


def real_harmonics(ell_max):
    """(modes, pixels) orthonormal real functions from healpy, and the l of each."""
    rows, degrees = [], []
    for index, (ell, m) in enumerate(zip(*hp.Alm.getlm(ell_max), strict=True)):
        for value in (0.5**0.5, 0.5**0.5 * 1j) if m else (1,):
            alm = np.zeros(hp.Alm.getsize(ell_max), complex)
            alm[index] = value
            rows.append(hp.alm2map(alm, NSIDE))
            degrees.append(ell)
    return np.array(rows), np.array(degrees)


@pytest.fixture(scope="module")
def seen():
    """The footprint, its coupling, each band's weights on the modes, and the masked modes."""
    footprint = Footprint.from_weights(uneven_mask(), "equatorial", "mask")
    coupling = Coupling.of(footprint, 2, ELL_MAX, EDGES)
    (modes, ell), w = real_harmonics(TOP), hp.ud_grade(footprint.weights.astype(float), NSIDE)
    low = ell <= ELL_MAX
    inside = (ell[low] >= coupling.edges[:-1, None]) & (ell[low] < coupling.edges[1:, None])
    weights = coupling.unmixing @ (inside / inside.sum(axis=1, keepdims=True))
    # The coefficient of w (delta - its mean) is the integral of delta times this.
    masked = w * (modes[low] - (modes[low] @ w / w.sum())[:, None])
    return footprint, coupling, weights, masked, modes, ell


def test_windows_hold_the_integral_constraint(seen):
    _, coupling, weights, masked, modes, ell = seen
    response = weights @ (masked @ modes.T * 4 * np.pi / modes.shape[1]) ** 2
    expected = np.array([np.bincount(ell, row) for row in response])
    assert coupling.windows[:, : TOP + 1] == pytest.approx(expected, abs=4e-4)
    assert np.add.reduceat(expected, EDGES, axis=1)[:, :3] == pytest.approx(np.eye(3), abs=2e-3)


def test_white_noise_and_shot_noise(seen):
    footprint, coupling, weights, masked, *_ = seen
    assert coupling.white == pytest.approx(weights @ np.mean(masked**2, 1) * 4 * np.pi, rel=2e-3)
    # Objects that follow w have a noise of 1 / (n w).
    w = hp.ud_grade(footprint.weights.astype(float), NSIDE)
    shot = weights @ np.mean(masked**2 / np.where(w, w, 1), 1) * 4 * np.pi
    assert coupling.shot == pytest.approx(shot, rel=2e-3)


def test_covariance_of_bands(seen):
    footprint, coupling, weights, masked, *_ = seen
    w = hp.ud_grade(footprint.weights.astype(float), NSIDE)
    signal, noise = (
        masked * variance @ masked.T * 4 * np.pi / len(w) for variance in (1, 1 / np.where(w, w, 1))
    )
    products = signal * signal, signal * noise, noise * noise
    for ours, product in zip(coupling.covariance, products, strict=True):
        expected = weights @ product @ weights.T
        scale = np.sqrt(np.outer(*[expected.diagonal()] * 2))
        assert ours / scale == pytest.approx(expected / scale, abs=0.04)
    # Which is far from what f_sky gives.
    modes = footprint.f_sky * np.diff(np.square(EDGES))
    assert np.all(coupling.covariance[0].diagonal() * modes > 1.15)


def test_the_whole_sky_is_not_coupled():
    coupling = Coupling.of(Footprint.from_weights(np.ones(48), "galactic", "all"), 2, 20)
    assert coupling.windows == pytest.approx(np.eye(21, coupling.windows.shape[1])[2:], abs=1e-7)
    assert coupling.covariance[0] == pytest.approx(
        np.diag(1 / (2 * np.arange(2, 21) + 1)), abs=1e-7
    )


def test_bands_finer_than_the_footprint_are_refused():
    cap = Boxes.parse({"include": {"dec": [60, 90]}, "nside": 16}, "mask").weights()
    with pytest.raises(InputError, match=r"survey\.bands.*at least \d+ wide"):
        Coupling.of(Footprint.from_weights(cap, "equatorial", "cap"), 2, 40, 1)


def test_a_mask_of_boxes_has_their_area():
    boxes = {
        "include": {"dec": [0, 30], "ra": [350, 80]},
        "exclude": {"dec": [10, 20]},
        "nside": 32,
    }
    share = (0.5 - np.sin(np.radians(20)) + np.sin(np.radians(10))) / 8
    assert Boxes.parse(boxes, "mask").weights().mean() == pytest.approx(share, rel=3e-3)


def test_pixel_window_is_what_averaging_does():
    rng, ell_max = np.random.default_rng(0), 32
    alm = rng.standard_normal((hp.Alm.getsize(ell_max), 2)) @ [1, 1j]
    alm[: ell_max + 1] = alm[: ell_max + 1].real
    coarse = hp.map2alm(hp.ud_grade(hp.alm2map(alm, 256), 16), ell_max)
    found = spectrum(coarse, alm) / spectrum(alm, alm)
    assert pixel_window(16, ell_max)[-1] < 0.85
    assert np.mean(found[-8:] / pixel_window(16, ell_max)[-8:]) == pytest.approx(1, abs=5e-3)


def uniform_objects(count, rng, footprint):
    theta, phi = np.arccos(rng.uniform(-1, 1, count)), rng.uniform(0, 2 * np.pi, count)
    kept = rng.random(count) * footprint.weights.max() < footprint.at(theta, phi)
    weights = rng.exponential(size=kept.sum())
    return Catalogue(theta[kept], phi[kept], None, weights, "equatorial", "objects")


@pytest.mark.parametrize("randoms", [False, True])
def test_weighted_objects_with_no_clustering_give_their_shot_noise(randoms):
    rng, ell_max = np.random.default_rng(1), 160
    footprint = Footprint.from_weights(uneven_mask(64), "equatorial", "mask")
    objects = uniform_objects(60_000, rng, footprint)
    expected = analyse_steps(footprint.weights, ell_max, 1)
    expected = uniform_objects(150_000, rng, footprint) if randoms else expected
    alm, noise = count_field(objects, expected, footprint, ell_max)
    power = np.ravel([*band_spectra(alm[None], np.array([2, 110, 161]))]) / footprint.f_sky
    assert power == pytest.approx([noise] * 2, rel=0.06)
    # The weights double it.
    plain = footprint.area / len(objects.weight)
    assert shot_noise(objects.weight, footprint.f_sky) == pytest.approx(2 * plain, rel=0.03)


def test_randoms_give_the_coupling_of_their_mask():
    footprint = Footprint.from_weights(uneven_mask(), "equatorial", "mask")
    randoms = Footprint.from_randoms(uniform_objects(600_000, np.random.default_rng(2), footprint))
    assert randoms.f_sky == pytest.approx(footprint.f_sky, rel=0.02)
    ours, theirs = (Coupling.of(one, 2, ELL_MAX, EDGES) for one in (randoms, footprint))
    assert ours.windows == pytest.approx(theirs.windows, abs=4e-3)
    for one, other in zip(ours.covariance, theirs.covariance, strict=True):
        assert one.diagonal() == pytest.approx(other.diagonal(), rel=0.04)
