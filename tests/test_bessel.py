import numba
import numpy as np
import pytest
from quadrature import gauss
from scipy.special import spherical_jn

from cobaya_harmfish.spectra.bessel import bessel_tables
from cobaya_harmfish.spectra.kernel import BLOCK, _at_edge


@numba.njit
def at_edge(table, block, ends):
    _at_edge(table, block, 1.0, True, ends, 1)


def look_up(table, t):
    """The kernel takes a block of points at a time."""
    blocks = np.resize(t, (-(-len(t) // BLOCK), BLOCK))
    ends = np.zeros((len(blocks), 2, 6, BLOCK))
    for block, end in zip(blocks, ends, strict=True):
        at_edge(table, block, end)
    return np.hstack(ends[:, 1])[:, : len(t)]


@pytest.mark.parametrize("ell", [0, 1, 2, 3, 9, 10, 47, 500, 5000])
def test_tables_give_the_function_its_derivative_and_its_integrals(ell):
    end = 2 * ell + 300
    table = bessel_tables(np.array([ell, ell + 700]), np.array([end + 2, 50]))[0]
    t = np.random.default_rng(ell).uniform(0, end, 200)
    values = look_up(table, t)
    assert values[4] == pytest.approx(spherical_jn(ell, t), abs=1e-9)
    assert values[5] == pytest.approx(spherical_jn(ell, t, derivative=True), abs=1e-8)
    x, dx = gauss(np.linspace(0, t[0], 2 + int(t[0] / 2)))
    j = spherical_jn(ell, x) * dx
    # Cauchy's formula for repeated integrals.
    expected = [
        j @ (t[0] - x) ** n / factorial for n, factorial in ((3, 6), (2, 2), (1, 1), (0, 1))
    ]
    assert values[:4, 0] == pytest.approx(expected, rel=1e-7, abs=1e-12)
