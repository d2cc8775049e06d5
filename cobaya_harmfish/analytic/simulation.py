"""Gaussian boxes with Poisson sampling, projected onto shells (arXiv:2204.05057, Appendix B.2)."""

import itertools
import logging
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse
from scipy.special import eval_gegenbauer, gammaln
from tqdm import tqdm

from ..arrays import Array, IntArray
from ..errors import InputError, check_integer, check_number
from ..machine import require_memory
from ._checks import increasing, vector
from .toy import StepSpectrum
from .uniform import Spectrum, shell_windows

__all__ = ["BoxSimulation"]

log = logging.getLogger("harmfish")

_OCTANTS = np.array(list(itertools.product((1, -1), repeat=3)))
_ALIASES = 3  # images of each mode, on either side along each axis
_MAX_ELL = 100


def _harmonics(ell: int, points: Array) -> Array:
    """(2l + 1, n) real spherical harmonics in the directions of `points` (3, n)."""
    x, y, z = points / np.linalg.norm(points, axis=0)
    rows, azimuthal = [], np.ones(len(z), complex)
    for m in range(ell + 1):
        log_norm = (gammaln(ell - m + 1) - gammaln(ell + m + 1)) / 2
        log_norm += gammaln(2 * m + 1) - gammaln(m + 1) - m * np.log(2)
        polar = np.exp(log_norm) * eval_gegenbauer(ell - m, m + 0.5, z)
        rows += [polar * azimuthal.real, polar * azimuthal.imag] if m else [polar / np.sqrt(2)]
        azimuthal = azimuthal * (x + 1j * y)
    return np.sqrt((2 * ell + 1) / (2 * np.pi)) * np.array(rows)


class BoxSimulation:
    """Angular spectra of Poisson tracers in periodic Gaussian boxes, seen from the centre.

    The defaults are the paper's, in Mpc/h. Objects are spread evenly within their cell. Fields
    are ordered by tracer, then by shell, and all spectra are those of counts.

    Parameters
    ----------
    ell
        The multipole, at most 100.
    power
        The matter spectrum, a function of an array of k. It is cut at the Nyquist frequency.
        The default is 100 for 0.2 < k < 0.3.
    edges
        Radii of the shells, within the box. The default is 25 shells out to half its side.
    side, cells
        Length of the box, and the even number of cells along it.
    per_cell, bias
        Mean number of objects in a cell, and their bias: numbers, or (n_tracer,).
    growth_rate
        f. The contrast is ``b delta - (r.grad)(r.v)`` for the unit vector r, with the linear
        velocity ``v = -f grad(delta) / laplacian`` in units of aH.

    Attributes
    ----------
    edges
        (n_shell + 1,) radii.
    counts
        (N,) mean objects per steradian in each field.

    Examples
    --------
    The spectra of three shells in each of five coarse boxes:

    >>> from cobaya_harmfish.analytic import StepSpectrum
    >>> spectrum = StepSpectrum.top_hat(0.03, 0.08, 100)
    >>> boxes = BoxSimulation(ell=4, power=spectrum, edges=[100, 150, 200, 250], cells=20)
    >>> boxes.run(5, seed=0).shape
    (5, 3, 3)
    """

    def __init__(
        self,
        ell: int = 10,
        power: Spectrum | None = None,
        edges: ArrayLike | None = None,
        *,
        side: float = 500.0,
        cells: int = 100,
        per_cell: ArrayLike = 1000.0,
        bias: ArrayLike = 1.0,
        growth_rate: float = 0.0,
    ) -> None:
        self.ell = check_integer(ell, "ell")
        side = check_number(side, "side", above=0)
        self._cells = cells = check_integer(cells, "cells", at_least=4)
        self._cell = side / cells
        self.edges = increasing(np.linspace(0, side / 2, 26) if edges is None else edges, "edges")
        if self.ell > _MAX_ELL:
            raise InputError(f"ell: must be at most {_MAX_ELL}, got {ell}.")
        if cells % 2:
            raise InputError(f"cells: must be even, got {cells}.")
        if self.edges[-1] > side / 2:
            raise InputError(f"edges: must end within the box, at {side / 2:g} or less.")
        if np.diff(self.edges).min() < self._cell * (1 - 1e-9):
            raise InputError(f"edges: no shell may be thinner than a cell, {self._cell:g}.")
        require_memory(
            (200.0 + 40 * self.ell) * cells**3, f"A box of {cells}^3 cells", "Use fewer cells."
        )
        tracers = max(np.size(per_cell), np.size(bias))
        self._per_cell = vector(per_cell, tracers, "per_cell", above=0)
        self._bias = vector(bias, tracers, "bias")
        self._growth_rate = check_number(growth_rate, "growth_rate")
        self.counts = np.outer(self._per_cell / self._cell**3, np.diff(self.edges**3) / 3).ravel()

        whole = np.fft.ifftshift(np.arange(cells) - cells // 2)
        self._modes = np.array(np.meshgrid(whole, whole, np.arange(cells // 2 + 1), indexing="ij"))
        self._fundamental = 2 * np.pi / side
        length = np.linalg.norm(self._modes, axis=0)
        kept = (length > 0) & (length < cells / 2)
        k = self._fundamental * length[kept]
        self._power = np.zeros(length.shape)
        spectrum = StepSpectrum.top_hat(0.2, 0.3, 100.0) if power is None else power
        self._power[kept] = vector(spectrum(k), len(k), "power", at_least=0)
        if not self._power.any():
            raise InputError(
                f"power: is zero for all modes of the box, {k.min():.3g} < k < {k.max():.3g}."
            )

    def run(self, boxes: int = 1000, seed: int = 0, *, progress: bool = True) -> Array:
        """(boxes, N, N) measured spectra, noise included (Eq. B.30).

        Box number i depends only on `seed` and i.
        """
        boxes, seed = check_integer(boxes, "boxes", at_least=1), check_integer(seed, "seed")
        size, orders = len(self.counts), 2 * self.ell + 1
        require_memory(8.0 * boxes * size**2, f"The spectra of {boxes:,} boxes", "Use fewer.")
        cells, weights = self._projection
        parity = self._parity()
        spectra, clipped = np.empty((boxes, size, size)), 0.0
        for box in tqdm(range(boxes), desc="Boxes", unit="box", disable=not progress):
            random = np.random.default_rng([seed, box])
            modes = []
            for mean, contrast in zip(self._per_cell, self._contrasts(random, cells), strict=True):
                clipped = max(clipped, float(np.mean(contrast < -1)))
                excess = random.poisson(mean * np.maximum(1 + contrast, 0)) - mean
                modes.append(((weights @ excess).reshape(-1, orders, 8) * parity).sum(axis=2))
            a_lm = np.concatenate(modes)
            spectra[box] = a_lm @ a_lm.T / orders
        if clipped > 1e-3:
            log.warning(
                "Up to %.1f%% of the cells had a negative density and were set to zero, which "
                "lowers the spectra. Lower the power or the bias.",
                100 * clipped,
            )
        return spectra

    def expected_gamma(self) -> Array:
        """(N, N) theory for the mean of `run`: Eq. 4.2 with the cell window.

        The k integral becomes a sum over the modes of the box. Holding the field constant in
        each cell multiplies a mode by the window and adds images of it beyond the Nyquist
        frequency. The shot noise is that of counts in cells.
        """
        signal = sum(np.tensordot(part, part, ((0, 1), (0, 1))) for part in self._amplitudes())
        noise = np.kron(np.diag(self._per_cell), np.einsum("ambm->ab", self._overlap()))
        return (signal + noise) / (2 * self.ell + 1)

    def expected_covariance(self) -> Array:
        """Theory for the covariance of the spectra (0, 0), (0, 1), ... (N - 1, N - 1) of `run`.

        This is Eq. 2.33 with the cell window. Cubic cells give each order m its own variance
        and couple the orders, which matters in shells that are only a few cells across.
        """
        size, orders = len(self.counts), 2 * self.ell + 1
        require_memory(
            32.0 * (size**4 + (size * orders) ** 2), "The boxes' covariance", "Use fewer shells."
        )
        overlap = self._overlap().reshape((len(self.edges) - 1) * orders, -1)
        pairs = np.kron(np.diag(self._per_cell), overlap)
        for part in self._amplitudes():
            flat = part.transpose(0, 2, 1).reshape(len(part), -1)
            pairs += flat.T @ flat
        parity = self._parity()
        # Mirror images cancel between orders that differ in any reflection.
        pairs = pairs.reshape(size, orders, size, orders) * (parity @ parity.T / 8)[:, None]
        wick = np.einsum("amcn,bmdn->abcd", pairs, pairs, optimize=True) / orders**2
        rows, columns = np.triu_indices(size)
        return (wick + wick.transpose(0, 1, 3, 2))[rows, columns][:, rows, columns]

    def _amplitudes(self) -> Iterator[Array]:
        """(mode, m, field) a_lm from a one-sigma wave, for the modes of one octant, in batches."""
        used = (self._modes >= 0).all(axis=0) & (self._power > 0)
        modes = self._modes[:, used]
        variance = self._power[used] * 2.0 ** (modes > 0).sum(axis=0)  # with the mirror images
        variance /= (self._cell * self._cells) ** 3
        shifts = np.array(list(itertools.product(range(-_ALIASES, _ALIASES + 1), repeat=3))).T
        for start in range(0, len(variance), 128):
            part = slice(start, start + 128)
            images = modes[:, part, None] + self._cells * shifts[:, None]  # (3, mode, image)
            window = np.sinc(images / self._cells).prod(axis=0) * (-1.0) ** shifts.sum(axis=0)
            angular = _harmonics(self.ell, images.reshape(3, -1)).reshape(-1, *window.shape)
            angular *= 4 * np.pi * window * np.sqrt(variance[part, None])
            squares, index = np.unique((images**2).sum(axis=0), return_inverse=True)
            j, curvature = shell_windows(self.ell, self._fundamental * np.sqrt(squares), self.edges)
            radial = np.concatenate([b * j - self._growth_rate * curvature for b in self._bias])
            radial = (radial.T * self.counts)[index.reshape(window.shape)]  # (mode, image, field)
            yield angular.transpose(1, 0, 2) @ radial

    def _overlap(self) -> Array:
        """(shell, m, shell, m) shot noise for one object per cell, if the orders mirror alike."""
        weights = self._projection[1]
        shape = (len(self.edges) - 1, 2 * self.ell + 1)
        return 8 * (weights @ weights.T).toarray().reshape(*shape, *shape)

    def _parity(self) -> Array:
        """(m, octant) sign of each harmonic under the reflections."""
        probe = np.array([[0.31], [0.53], [0.79]])
        return np.sign(_harmonics(self.ell, probe * _OCTANTS.T) * _harmonics(self.ell, probe))

    def _contrasts(self, random: np.random.Generator, cells: IntArray) -> Iterator[Array]:
        """Each tracer's density contrast in the `cells`."""
        shape = (self._cells,) * 3
        white = fft.rfftn(random.standard_normal(shape, dtype=np.float32))
        delta = white * np.sqrt(self._power / self._cell**3).astype(np.float32)
        matter = fft.irfftn(delta, shape).ravel()[cells].astype(float)
        compression = np.zeros_like(matter)
        if self._growth_rate:
            position = np.array(np.unravel_index(cells, shape)) - (self._cells - 1) / 2
            sight = position / np.linalg.norm(position, axis=0)
            modes = self._modes.astype(np.float32)
            potential = delta / np.maximum((modes**2).sum(axis=0), 1)
            for a, b in itertools.combinations_with_replacement(range(3), 2):
                shear = fft.irfftn(potential * modes[a] * modes[b], shape).ravel()[cells]
                compression += (1 if a == b else 2) * sight[a] * sight[b] * shear
        for bias in self._bias:
            yield bias * matter + self._growth_rate * compression

    @cached_property
    def _projection(self) -> tuple[IntArray, sparse.csr_array]:
        """Flat indices (n, 8) of the cells of one octant and of their mirror images, and the
        (n_shell (2l + 1), n) means of Y_lm times each shell over the cells of that octant."""
        half, orders = self._cells // 2, 2 * self.ell + 1
        edges = self.edges / self._cell
        centres = np.indices((half,) * 3).reshape(3, -1) + 0.5
        radius = np.linalg.norm(centres, axis=0)
        touched = (radius > edges[0] - 1) & (radius < edges[-1] + 1)
        centres, radius = centres[:, touched], radius[touched]
        blocks = []
        for low, high in itertools.pairwise(edges):
            (near,) = np.nonzero((radius > low - 1) & (radius < high + 1))
            # Points per side of a cell: more near the centre, where Y_lm varies within one.
            fine = int(np.clip(8 * self.ell / high, 4, 24))
            offsets = (np.indices((fine,) * 3).reshape(3, 1, -1) + 0.5) / fine - 0.5
            block, step = np.empty((orders, len(near))), 2**15 // fine**3
            for start in range(0, len(near), step):
                points = centres[:, near[start : start + step], None] + offsets
                r = np.linalg.norm(points, axis=0)
                # The share of each sub-cell in the shell. Sharp edges would alias.
                share = np.clip((high - r) * fine + 0.5, 0, 1)
                share -= np.clip((low - r) * fine + 0.5, 0, 1)
                values = np.zeros((orders, *r.shape))
                values[:, share > 0] = _harmonics(self.ell, points[:, share > 0]) * share[share > 0]
                block[:, start : start + step] = values.mean(axis=2)
            rows, columns = np.nonzero(block)
            blocks.append(
                sparse.coo_array(
                    (block[rows, columns], (rows, near[columns])), (orders, len(radius))
                )
            )
        mirrored = (centres[:, :, None] * _OCTANTS.T[:, None] + half - 0.5).round().astype(int)
        cells = np.ravel_multi_index(tuple(mirrored), (self._cells,) * 3)
        return np.asarray(cells), sparse.csr_array(sparse.vstack(blocks))
