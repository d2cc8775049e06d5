"""How far in k each segment is integrated, and one quadrature in k that serves them all."""

from dataclasses import replace
from functools import cache
from itertools import compress

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ..arrays import Array, BoolArray, IntArray
from ..survey.survey import Survey
from .cosmology import reference_cosmology
from .groups import Group, Sample

_RADIAL = np.geomspace(1e-5, 1e7, 160)  # k along the line of sight, in 1/Mpc
_COARSE = np.s_[:120:3]  # enough of them to tell a clumpy window from a compact one
_COHERENCE = 20.0  # Mpc: 1 / k at the lowest limits, beyond which two edges fall out of phase


class Reach:
    """Upper limits in k, from a flat-sky estimate of what lies beyond them.

    A sharp edge of height W adds ``(W / chi)^2 / pi int dq P / q^2`` to a spectrum, where q is the
    radial wavenumber. Ending one segment's integral before its neighbour's makes such an edge, so
    every segment is followed until an edge of its own height would be negligible. A rough
    window has many more edges than its two ends, and is followed until their sum is negligible.
    """

    def __init__(
        self,
        survey: Survey,
        groups: list[Group],
        samples: list[Sample],
        edges: Array,
        accuracy: float,
        damping: float = 0.0,
    ) -> None:
        """`damping` is the least length, in Mpc, of the fields' Lorentzian Fingers of God."""
        self._damping = damping
        reference = reference_cosmology()
        self._accuracy = accuracy
        self._tolerance = 4.5e-4 / accuracy**4
        self._chi = reference.distance(edges)
        self._middle = (self._chi[1:] + self._chi[:-1]) / 2
        self._nonlinear, self._lensing = survey.nonlinear, survey.lensing.any()
        self._sources = reference.distance(np.where(survey.z_mid > 1000, 1.0, survey.z_mid))
        self._lensed = np.zeros(len(survey.fields), dtype=bool)
        for group in groups:
            self._lensed[group.members] = group.lensed
        self._movable = [
            slice(sample.segment[0], sample.segment[-1] + 1)
            for group, sample in zip(groups, samples, strict=True)
            if group.movable
        ]
        self._nearby = _gaps(edges) < 0.02 * (1 + edges[1:])
        squares = np.zeros((len(survey.fields), len(edges) - 1))
        biases, roughness, self._whole = np.zeros((3, len(survey.fields)))
        crowding = np.zeros((len(survey.fields), len(_RADIAL[_COARSE])))
        rate = 0.9 * ("rsd" in survey.terms)
        for group, sample in zip(groups, samples, strict=True):
            dchi, chi = sample.dz / reference.hubble(sample.z), self._middle[sample.segment]
            for i, window in zip(group.members, sample.windows * sample.dz, strict=True):
                profile = survey.fields[i].profiles.get("bias", np.ones_like)
                bias = np.abs(profile(sample.z)) * ("density" in survey.terms or survey.lensing[i])
                biases[i] = window @ bias
                # The tail has mu = 1, and a step in the bias is as much an edge as one in dN/dz.
                mass = window * (bias + rate) / (biases[i] + rate) if biases[i] else window
                height = np.divide(mass, dchi, out=np.zeros(len(mass)), where=dchi > 0)
                squares[i] = np.bincount(sample.segment, mass * height, len(edges) - 1)
                roughness[i] = _roughness(height[dchi > 1e-8], chi[dchi > 1e-8])
                self._whole[i] = np.sum(mass / chi) ** 2
                crowding[i] = _crowding(mass, dchi)
        # The tail weighs most for the least biased tracer.
        counted = biases[~survey.lensing]
        self._kaiser = (counted.min(), rate) if rate and len(counted) else (1, 0)
        self._local = np.array(
            [not f.tracer.lensing or "alignment" in f.profiles for f in survey.fields]
        )
        self._reached = squares > 0
        self._share = squares / self._middle**2
        # A field has two edges, and over a wide range of distance several limits add more.
        reach = np.where(squares > 0.01 * squares.max(axis=1, keepdims=True), self._middle, np.nan)
        span = np.log(np.nanmax(reach, axis=1) / np.nanmin(reach, axis=1))
        # The edge made by ending a low segment beats with any peak nearby, which is first order.
        beats = [_interference(row, self._chi) for row in self._share / np.diff(self._chi)]
        # The inner edges of a rough window get a third of the tolerance, and one limit for all.
        self._height = np.maximum(
            (2 + 2 * span[:, None]) * beats, 3 * roughness[:, None] * (squares > 0)
        )
        self._height[survey.lensing] /= 30  # alignments are a small part of the shear
        thickness = 1 / squares.sum(axis=1)[:, None]
        # A top-hat's squared Fourier transform, without its oscillations.
        self._response = thickness / np.sqrt(1 + (_RADIAL * thickness) ** 4 / 4)
        # The window's power in bands of q, and by the same measure that of the top-hat.
        ratio = np.pi / (2 * _RADIAL[_COARSE] * thickness)
        top_hat = np.where(ratio < 1, 1 - ratio / 2, 1 / (2 * ratio)) / thickness
        self._bands = np.diff([crowding, top_hat], prepend=0)

    def local(self, ell: int, active: BoolArray) -> Array:
        """The limit on each segment for sources inside the `active` fields; 0 where none is."""
        if not (active := active & self._local).any():
            return np.zeros(len(self._middle))
        transverse = (ell + 0.5) / self._middle
        k = np.hypot(transverse[:, None], _RADIAL)
        power = self._power(k)
        # Separate peaks add in quadrature, and so have less power than one top-hat of their height.
        own, top_hat = np.sum(self._bands[:, active] * (self._share[active] @ power[:, _COARSE]), 2)
        compact = np.clip(own / (0.9 * top_hat), 1e-3, 1)[:, None]
        power *= (self._kaiser[0] + self._kaiser[1] * (_RADIAL / k) ** 2) ** 2
        power /= 1 + (_RADIAL * self._damping) ** 2
        power *= _RADIAL * np.log(_RADIAL[1] / _RADIAL[0]) / np.pi
        contributions = compact * self._share[active] * (self._response[active] @ power.T)
        totals = contributions.sum(axis=1, keepdims=True)
        height = (self._height[active] / totals).max(axis=0)
        # However high its edges, no window has more power than if it lay at a single distance.
        whole = (2 * self._whole[active, None] * (self._share[active] > 0) / totals).max(axis=0)
        bound = np.minimum(height[:, None] / _RADIAL**2, whole[:, None])
        tails = np.cumsum((power * bound)[:, ::-1], axis=1)
        radial = np.array([np.interp(self._tolerance, tail, _RADIAL[::-1]) for tail in tails])

        # The cross-spectrum with a thin neighbour converges only as fast as the neighbour does.
        radial = np.max(np.where(_gaps(self._chi) * radial < 3, radial, 0), axis=1)
        limit = np.maximum(np.hypot(radial, transverse), self._past_turning_point(ell, 1.3))
        limit[height == 0] = 0

        # Towards the observer the limit diverges, while the contributions vanish.
        matters = np.any(np.cumsum(contributions, axis=1) > 0.2 * self._tolerance * totals, axis=0)
        first = int(np.argmax(matters))
        limit[:first] = np.minimum(limit[:first], limit[first])
        # A shift or a wider window carries objects into segments that are empty at the fiducial.
        nearby = np.max(np.where(self._nearby, limit, 0), axis=1)
        for own in self._movable:
            if len(used := np.flatnonzero(nearby[own])):
                limit[own] = np.interp(np.arange(len(nearby[own])), used, nearby[own][used])
        return limit

    def integrated(self, ell: int, active: BoolArray) -> Array:
        """The limit on each segment for integrals along the line of sight, which are smooth."""
        if not (active := active & self._lensed).any():
            return np.zeros(len(self._middle))
        used = np.array(self._reached[active].any(axis=0))
        for own in self._movable:
            used[own] |= used[own].any()
        # The limit cuts the kernel off, which matters more where lensing is the whole signal.
        limit = self._past_turning_point(ell, *(2.2, 200) if self._lensing else (1.6, 50))
        limit = np.minimum(limit, self.highest(ell, active))
        return limit * np.logical_or.accumulate(used[::-1])[::-1]

    def highest(self, ell: int, active: BoolArray) -> float:
        """The k at which l / k is so near the observer that smooth windows add nothing."""
        return self._accuracy * max(
            0.5 + self._lensing, 25 * (ell + 0.5) / self._sources[active].min()
        )

    def _past_turning_point(self, ell: int, factor: float, beyond: float = 50) -> Array:
        return (factor * ell + beyond) * self._accuracy**0.5 / self._middle

    def _power(self, k: Array) -> Array:
        return np.exp(np.interp(np.log(k), *_log_power(self._nonlinear)))


@cache
def _log_power(nonlinear: bool) -> tuple[Array, Array]:
    """ln k and ln P of the reference cosmology."""
    k = np.geomspace(1e-6, 1e9, 300)
    power = reference_cosmology().transfer(k, np.zeros(1))[0] ** 2
    if nonlinear:
        power *= 1 + 25 * k**1.5 / (1 + (k / 1.5) ** 1.5)
    return np.log(k), np.log(power)


def _roughness(height: Array, chi: Array) -> float:
    """The sum of (step / chi)^2 over a window's rises and falls, beyond those of a single peak."""
    padded = np.pad(height, 1)
    moves = np.flatnonzero(np.diff(padded))
    turns = moves[1:][np.diff(np.sign(np.diff(padded)[moves])) != 0]
    total, stack = 0.0, [0.0]
    for level, distance in [*zip(padded[turns], chi[turns - 1], strict=True), (0.0, chi[-1])]:
        # Rainflow counting: take out the small swings, so that they do not break up the large.
        while len(stack) > 2 and abs(stack[-1] - stack[-2]) <= min(
            abs(level - stack[-1]), abs(stack[-2] - stack[-3])
        ):
            total += 2 * ((stack.pop() - stack.pop()) / distance) ** 2
        stack.append(level)
    return float(total)


def _interference(squares: Array, chi: Array) -> Array:
    """Each segment's height times the greatest one nearby, given the squares of the heights."""
    own = np.flatnonzero(squares)
    height, gaps = np.sqrt(squares[own]), _gaps(chi[own[0] : own[-1] + 2])
    gaps = np.maximum(gaps[np.ix_(own - own[0], own - own[0])], 0)
    result = np.zeros(len(squares))
    near = np.max(height / (1 + gaps / _COHERENCE), axis=1)
    # Beside a spike, the errors of several such edges on either side add in phase.
    result[own] = height * np.maximum(near, 12 * (near - 3 * height))
    return result


def _crowding(mass: Array, dchi: Array) -> Array:
    """The mean density within pi / 2q of an object, which is the window's power below q."""
    ends, below = np.cumsum(np.pad([dchi, mass], ((0, 0), (1, 0))), axis=1)
    middle, half = ends[1:] - dchi / 2, np.pi / (2 * _RADIAL[_COARSE])
    near, far = (np.interp(middle + sign * half[:, None], ends, below) for sign in (-1, 1))
    return (far - near) @ mass / (2 * half)


def _gaps(edges: Array) -> Array:
    """The space between each pair of segments; not positive for neighbours."""
    return np.maximum(edges[:-1, None] - edges[1:], edges[:-1] - edges[1:, None])


def first_argument(ell: IntArray) -> Array:
    """Below this k chi, j_l is under 1e-6 of its peak."""
    return np.maximum(ell - 6 * np.cbrt(ell), 0)


def wavenumber_grid(
    limits: Array, distance: Array, accuracy: float, limber: tuple[float, float, float] = (1, 0, 0)
) -> tuple[Array, Array]:
    """Nodes k and weights dk, for segments with these `limits` in k and outer `distance`.

    The integrand oscillates no faster than exp(2 i k chi), broadened by the correlation length.
    The trapezoid rule integrates it almost exactly once the step is below pi / chi, for the
    farthest chi still in use at that k. A logarithmic share follows the spectrum at small k.
    `limber` is a range of k, and the nodes for each e-fold that that approximation needs in it.
    """
    farthest = distance[limits > 0].max()
    step = 0.02
    log_k = np.arange(
        np.log(0.01 / farthest), np.log(max(limits.max(), limber[1])) + 5 * step, step
    )
    k = np.exp(log_k)
    in_use = np.max(np.where(1.25 * limits > k[:, None], distance, 0), axis=1)
    in_use = gaussian_filter1d(in_use, 4, mode="nearest", truncate=6)
    correlation = 450 * accuracy / np.sqrt(1 + (k / 0.5) ** 2)
    density = k * (2.15 * in_use + correlation) / (2 * np.pi) + 8 * accuracy
    density += limber[2] / (1 + (0.5 * limber[0] / k) ** 4)
    count = CubicSpline(log_k, density).antiderivative()
    targets = np.arange(int(count(log_k[-1])))
    nodes = np.interp(targets, count(log_k), log_k)
    for _ in range(4):
        nodes -= (count(nodes) - targets) / count(nodes, 1)
    return np.exp(nodes), np.exp(nodes) / count(nodes, 1)


def boltzmann_k_max(survey: Survey, last: IntArray, accuracy: float) -> float:
    """How far a Boltzmann code must tabulate P(k), so that extrapolation beyond is harmless."""
    reference = reference_cosmology()
    low, high = reference.distance(survey.edges.T)
    nearest = np.maximum(low, 0.08 * high)
    nearest = np.where(survey.lensing, 0.5 * reference.distance(survey.z_signal), nearest)
    needed = max(np.max(4 / (high - low) * ~survey.lensing), np.max(2 * last / nearest))
    return float(np.clip(accuracy * needed, 10 if survey.nonlinear else 2, 20 * accuracy))


def retained_limit(survey: Survey, lengths: Array, accuracy: float) -> float:
    """The k beyond which an integral adds nothing to the modes that a 3D cut keeps.

    Higher radial wavenumbers reach those modes through the ends of a run of shells, and by
    aliasing. The fields are damped over `lengths`, and at least one has that cut.
    """
    cut = survey.radial_cut
    survey, lengths = replace(survey, fields=tuple(compress(survey.fields, cut))), lengths[cut]
    reference, k_max, edges = reference_cosmology(), survey.k_max[:, None], survey.edges
    width = np.diff(reference.distance(edges))
    apart = (edges[1:, 0] != edges[:-1, 1]) | (np.diff(survey.distance_bin) != 0)
    run = np.cumsum(np.append(0, apart))
    depth, kept = np.bincount(run, width[:, 0])[run, None], np.minimum(k_max, np.pi / width)

    def power(q: Array) -> Array:
        k = np.maximum(q, k_max)
        linear = reference.transfer(k.ravel(), np.zeros(1)).reshape(k.shape) ** 2
        return linear * (1 + 25 * k**1.5 * survey.nonlinear) / (1 + (q * lengths[:, None]) ** 2)

    q = k_max * np.geomspace(2, 200, 60)
    images = 2 * np.pi * np.repeat(np.arange(1, 13), 2) / width + np.tile([-1, 1], 12) * kept
    aliased = power(images) * (kept / images) ** 2
    # Steps in dN/dz and the bias act as further ends, which the factor 4 allows for.
    leak = 4 * power(q) / (3 * np.pi * depth * q) * 4 + np.einsum(
        "fi,fiq->fq", aliased, images[:, :, None] > 0.9 * q[:, None]
    )
    small = leak < 1e-3 / accuracy**4 * power(kept)
    return float(
        np.max(np.where(small.any(axis=1), q[np.arange(len(q)), small.argmax(axis=1)], np.inf))
    )
