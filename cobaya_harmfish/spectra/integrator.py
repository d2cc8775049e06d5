"""The integrals over distance and k, for fields that see the same distances."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, IntArray, matrices_of_zeros
from ..errors import InputError
from ..machine import require_memory, thread_pool
from ..survey.survey import Survey
from ..survey.tracers import MAX_REDSHIFT
from .bessel import COLUMNS, bessel_tables
from .chunk import Chunk, Nodes, SegmentLayout, covered
from .corrections import is_corrected
from .cosmology import Cosmology, curvature_of, reference_cosmology
from .curved import CurvedTransfers
from .damping import Damping, DampingLayout, choose_anchors, least_damping
from .groups import Group, Mixing, group_fields
from .limber import limber_shares
from .noise import Noise
from .nuisance import dilation_names, in_distance_bin
from .products import Columns, Products
from .result import Projection
from .segments import choose_segments
from .sheets import Sheets
from .wavenumbers import Reach, first_argument, wavenumber_grid

log = logging.getLogger("harmfish")

_ADVICE = "Use wider shells or a lower accuracy."
_CHUNK = 1024  # wavenumbers in one matrix product


class Integrator:
    """Grids, tables and windows for the fields of one distance bin, or for all if there are none.

    `needed` is the number of nodes that each field of the survey needs. `values` holds every
    parameter, and `slow` those of the `free` ones that change these integrals. With `every_term`,
    the products of distant shells are summed in full.
    """

    def __init__(
        self,
        survey: Survey,
        number: int,
        nodes: IntArray,
        needed: IntArray,
        values: Mapping[str, float],
        free: Collection[str],
        slow: Collection[str],
        accuracy: float,
        k_quadrature: tuple[Array, Array] | None,
        k_limit: float,
        every_term: bool,
    ) -> None:
        self._k_limit = k_limit
        self.fields, size = np.flatnonzero(survey.distance_bin == number), len(survey.fields)
        self._number, self._nodes, self._values = number, nodes, values
        ours = dilation_names(number)
        self.slow = {name for name in slow if name in ours or not name.startswith("alpha_p")}
        self._survey = survey = replace(survey, fields=tuple(survey.fields[i] for i in self.fields))
        needed = needed[self.fields]
        last = nodes[np.maximum(needed - 1, 0)]
        anchors = choose_anchors(survey, last, accuracy) if is_corrected(survey) else None

        # With the longest-lived groups first, every node needs only a leading block of columns.
        # Those that live equally long go from far to near, so that B_l is close to banded.
        groups = group_fields(survey, values, free, anchors)
        if not all(group.parts for group in groups):
            raise InputError("survey.terms: with these parameter values, a tracer has no signal.")
        groups.sort(key=lambda group: (-needed[group.members].max(), *_place(group)))
        self._groups = groups
        self._segments = choose_segments(groups, any(group.lensed for group in groups), accuracy)
        samples = [group.sample(self._segments.edges) for group in groups]
        self.group_of = np.empty(len(survey.fields), dtype=int)
        for i, (group, sample) in enumerate(zip(groups, samples, strict=True)):
            group.compress(sample, 4e-4 / accuracy**3)
            needed[group.members], self.group_of[group.members] = needed[group.members].max(), i
        self._sheets = Sheets(groups, self._segments, samples, accuracy)
        self.mixing = Mixing(groups, self.fields, size)
        lives = np.concatenate([[needed[g.members[0]]] * len(g.columns) for g in groups])
        self.sizes = [int(np.sum(lives > node)) for node in range(len(nodes))]

        self._reference_chi = reference_cosmology().distance(self._segments.edges)
        self._scalable = k_quadrature is None
        lengths = least_damping(survey, values, free)
        reach = Reach(survey, groups, samples, self._segments.edges, accuracy, lengths.min())
        self._limber = (
            limber_shares(survey.fields, nodes[np.maximum(needed - 1, 0)], nodes, accuracy)
            * self._scalable
        )
        ranges = self._lay_out_wavenumbers(reach, needed, accuracy, k_quadrature)
        self._spans = [covered(own, len(self._k)) for own in ranges]
        self._fiducial = self._sheets.layout(ranges, {})
        self._moved: tuple[Mapping[str, float], SegmentLayout] = {}, self._fiducial
        self._shear = np.repeat([g.shear for g in groups], [len(g.columns) for g in groups])
        self._damping = None
        if anchors is not None:
            positions = np.concatenate([group.positions for group in groups])
            first_k = np.array([span.start for span in self._spans])
            damped = nodes[: max(lives[positions >= 0].max(initial=0), 1)]
            layout = self.fields, self.mixing(values), anchors, positions, damped, first_k
            self._damping = DampingLayout(survey, *layout)
        else:
            self._products = Products(
                self._columns(),
                nodes,
                self.sizes,
                self._k,
                accuracy,
                self._scalable and not every_term,
            )
        self._tables: list[Array] = []
        self._warned: set[str] = set()

    def project(self, cosmology: Cosmology, values: Mapping[str, float]) -> Projection:
        """The spectra of the columns, or their transforms if corrections are still to come."""
        chunks = partial(self._chunks, self._seen(cosmology, values), values)
        blocks = self._transform_blocks(chunks()) if self._damping else self._products(chunks)
        return self.scaled(Projection(blocks), 1.0, cosmology, values)

    def scaled(
        self, known: Projection, ratio: float, cosmology: Cosmology, values: Mapping[str, float]
    ) -> Projection:
        """The projection of a cosmology whose power is `ratio` times that of a `known` one."""
        seen = self._seen(cosmology, values)
        k = self._k * self._scale(seen)
        damping = Damping(self._damping, seen, k) if self._damping else None
        return Projection(known.blocks, known.scale * ratio, damping)

    def transforms(
        self, cosmology: Cosmology, values: Mapping[str, float]
    ) -> tuple[Array, Array, Iterator[Array]]:
        """As `Projector.transforms`."""
        chunks, complete = list(self._chunks(cosmology, values)), {**self._values, **values}
        mixing = self.mixing(complete)
        damping = self.scaled(Projection([]), 1.0, cosmology, values).damping

        def at(node: int) -> Array:
            whole = np.zeros((mixing.shape[1], len(self._k)))
            for chunk in chunks:
                chunk.transform(node, whole)
            if damping is None:
                return mixing @ whole
            factors = replace(damping(complete), first_k=0 * self._nodes)
            return factors.apply(mixing, 1.0, self.fields, node, whole.astype(np.float32)).astype(
                float
            )

        scale = self._scale(cosmology)
        return self._k * scale, self._dk * scale, map(at, range(len(self.sizes)))

    def operations(self) -> float:
        """The floating-point operations of a matrix product that takes as long as a projection."""
        windows, _, ranges = self._fiducial
        lengths = np.maximum(ranges[:, :, 1:].max(axis=2) - ranges[:, :, 0], 0)[self._limber < 1]
        # The weights are fitted: for a segment's edge, for each of its entries, and for a column.
        total = np.sum(lengths * (400 + 45 * np.diff(windows.layout.entry_start)))
        total += 80 * np.dot(self.sizes, list(map(len, self._spans)))
        return float(total + (0 if self._damping else self._products.operations(self._spans)))

    def _transform_blocks(self, chunks: Iterator[Chunk]) -> list[Array]:
        shapes = list(zip(self.sizes, map(len, self._spans), strict=True))
        require_memory(4.0 * sum(map(math.prod, shapes)), "survey: this survey", _ADVICE)
        blocks = matrices_of_zeros(shapes, np.float32)

        def add(chunk: Chunk, node: int) -> None:
            chunk.transform(node, blocks[node], self._spans[node].start)

        with thread_pool() as each:
            for chunk in chunks:
                each(partial(add, chunk), range(len(blocks)))
        return blocks

    def _columns(self) -> Columns:
        groups, counts = self._groups, [len(group.columns) for group in self._groups]
        extents = np.minimum([group.extent for group in groups], self._segments.edges[-1])
        near, far = np.repeat(reference_cosmology().distance(extents), counts, axis=0).T
        parts = sparse.csr_array(sparse.block_diag([group.loadings for group in groups]))
        noise = Noise(self._survey)(self._nodes[0])[:, None]
        per_noise = sparse.csr_array(self.mixing(self._values)[self.fields] / np.sqrt(noise))
        return Columns(near, far, parts, per_noise)

    def _seen(self, cosmology: Cosmology, values: Mapping[str, float]) -> Cosmology:
        return in_distance_bin(cosmology, self._survey, self._number, {**self._values, **values})

    def _lay_out_wavenumbers(
        self,
        reach: Reach,
        needed: IntArray,
        accuracy: float,
        k_quadrature: tuple[Array, Array] | None,
    ) -> IntArray:
        """Set the grid in k. Returns the ranges (nodes, segments, 3) that the kernel takes."""
        nodes, chi = self._nodes, self._reference_chi
        limits = np.zeros((len(nodes), len(chi) - 1, 3))
        cut = self._survey.radial_cut & np.isfinite(self._k_limit)
        kinds = (cut, self._k_limit), (~cut, np.inf)
        if k_quadrature is None:
            for node, (own, ell) in enumerate(zip(limits[: needed.max()], nodes, strict=False)):
                if self._limber[node] == 1:
                    own[:, 0] = 0.6 * ell / chi[1:]
                    top = reach.highest(ell, needed > node)
                    own[:, 1:] = np.minimum(1.7 * ell / (chi[:-1, None] + 1e-9), top)
                    continue
                own[:, 0] = first_argument(ell) / chi[1:] * 0.8
                for fields, top in kinds:
                    active = fields & (needed > node)
                    tops = reach.local(ell, active), reach.integrated(ell, active)
                    own[:, 1:] = np.maximum(own[:, 1:], np.minimum(tops, top).T)
            limits, outer = (
                self._sheets.limits(limits),
                reference_cosmology().distance(self._sheets.edges[1:]),
            )
            exact = np.max(limits[self._limber < 1, :, 1:], axis=(0, 2), initial=0)
            exact[-1] += 1e-9 * (not exact.any())
            first = nodes[np.argmax(self._limber > 0)]
            smooth = (
                first / chi[-1],
                limits[:, :, 1:].max(),
                accuracy * max(50, min(first / 6, 400)),
            )
            k_quadrature = wavenumber_grid(
                exact, outer, accuracy, *[smooth] * bool(self._limber.any())
            )
        else:
            limits[:, :, 1:] = np.inf
            limits = self._sheets.limits(limits)
        self._k, self._dk = (np.asarray(values, dtype=float) for values in k_quadrature)
        return np.searchsorted(self._k, limits)

    def _scale(self, cosmology: Cosmology) -> float:
        """The grid stretches with the cosmology, so that k chi at the far edge stays put."""
        far = np.minimum(self._segments.edges[-1:], MAX_REDSHIFT)
        ratio = reference_cosmology().distance(far) / cosmology.distance(far)
        return float(ratio[0]) if self._scalable else 1.0

    def _chunks(self, cosmology: Cosmology, values: Mapping[str, float]) -> Iterator[Chunk]:
        layout, scale = self._moved_layout(values), self._scale(cosmology)
        windows, k, chi = layout.windows, self._k * scale, cosmology.distance(layout.edges)
        self._extend_tables(k, chi, layout.ranges)
        coefficients = windows.coefficients(cosmology)
        weight, z = np.sqrt(2 / np.pi * self._dk * scale), windows.transfer_z
        if curvature := curvature_of(cosmology):
            self._check_curvature(curvature * chi.max() ** 2)
            arguments = windows.transfers, windows.orders, z, k, self._nodes[-1]
            transfers: Any = CurvedTransfers(cosmology, curvature, *arguments)
        nodes = Nodes(self._nodes, self.sizes, self._tables, self._limber, self._shear, self._spans)
        for start in range(0, len(k), _CHUNK):
            own = slice(start, start + _CHUNK)
            if not curvature:
                transfers = np.array([t.function(cosmology, k[own], z) for t in windows.transfers])
            yield Chunk(nodes, layout, start, k[own], weight[own], chi, transfers, *coefficients)

    def _check_curvature(self, reach: float) -> None:
        """`reach` is K chi^2 at the far edge."""
        if reach > 6:
            raise ArithmeticError("The survey reaches most of the way round a closed universe.")
        if abs(reach) > 1.5 and "curvature" not in self._warned:
            self._warned.add("curvature")
            log.warning(
                "omk: the survey reaches %.2g radii of curvature, and beyond 1.2 its lowest "
                "multipoles can be off by several percent.",
                abs(reach) ** 0.5,
            )

    def _moved_layout(self, values: Mapping[str, float]) -> SegmentLayout:
        moves = {n: values[n] for n in self.slow & values.keys() if values[n] != self._values[n]}
        moves = {n: x for n, x in moves.items() if not n.startswith(("alpha_p", "growth_index"))}
        if not moves or moves == self._moved[0]:
            return self._moved[1] if moves else self._fiducial
        moving = [group for group in self._groups if group.movable]
        for group in moving if "tails" not in self._warned else []:
            supports = np.array([window.support() for window in group.windows(moves)])
            if supports.min() < group.support[0] or supports.max() > group.support[1]:
                self._warned.add("tails")
                log.warning(
                    "z_shift, z_width or sigma_v (%s) moved the tails of a window out of the range "
                    "laid out for it, and they are cut off. Narrow their priors.",
                    moves,
                )
                break
        self._moved = moves, self._sheets.layout(self._fiducial.ranges, moves)
        return self._moved[1]

    def _extend_tables(self, k: Array, chi: Array, ranges: IntArray) -> None:
        ends = ranges[:, :, 1:].max(axis=2) * (self._limber < 1)[:, None]
        needed = np.max(np.where(ends > 0, k[ends - 1] * chi[1:], 0), axis=1) + 2
        if not self._tables or np.any(needed > [len(table) for table in self._tables]):
            require_memory(
                8 * (COLUMNS + 2) * 1.1 * needed.sum(),
                "survey: the table of Bessel functions for these shells",
                _ADVICE,
            )
            self._tables = bessel_tables(self._nodes, (1.1 * needed).astype(int))


def _place(group: Group) -> tuple[bool, float]:
    """Lensing correlates with everything in front of it, and widens the band least at the end."""
    near, far = group.extent
    return near < group.support[0], -(group.support[0] + far)
