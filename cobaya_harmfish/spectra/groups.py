"""Fields that share a shell, and the few radial modes that they span.

The transform of a field is a sum of *parts*, one for each product of free parameters. Across the
tracers of a thin shell those parts are nearly the same functions, so a handful of combinations,
the *columns*, carries them all: C_l = M B_l M^T, where B_l holds the spectra of the columns and
depends on the cosmology, and the sparse matrix M depends on the free parameters alone.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Array, IntArray
from ..survey.survey import Field, Survey
from ..survey.windows import Bin, Shell, Window, quadrature
from ..survey.windows import sample as sample_window
from . import terms
from .corrections import is_corrected
from .nuisance import can_move, moved_window
from .sources import Piece, Source, parameter_of, product


@dataclass(frozen=True, eq=False)
class Part:
    """The pieces of one field that the same free `parameters` multiply, with fixed factors.

    `position` is where the part lies among the anchors of `damping`, or -1 if it is not damped.
    """

    member: int
    parameters: tuple[str, ...]
    position: float
    pieces: list[tuple[float, Piece]]


@dataclass(frozen=True, eq=False)
class Sample:
    """A group's integrands at quadrature points `z`, which lie in the segments `segment`.

    `windows` (members, points) are normalised, and `weights[source]` is (parts, points).
    """

    z: Array
    dz: Array
    segment: IntArray
    windows: Array
    weights: dict[Source, Array]


class Group:
    """Fields with the same shell. `members` are their positions in the survey."""

    def __init__(
        self,
        survey: Survey,
        members: list[int],
        fixed: Mapping[str, float],
        free: Collection[str],
        anchors: Array | None,
    ) -> None:
        self.members = np.array(members)
        self._fields = [survey.fields[i] for i in members]
        self.movable = any(can_move(field, free) for field in self._fields)
        self._fixed = fixed
        windows = self.windows({})
        supports = np.array([window.support(self.movable) for window in windows])
        self.support = float(supports[:, 0].min()), float(supports[:, 1].max())
        place = _placer(windows[0], self.support, anchors)
        self.parts = []
        for member, field in enumerate(self._fields):
            by_parameters = defaultdict(list)
            for piece in terms.pieces(field, survey):
                key = tuple(name for name in piece.parameters if parameter_of(name) in free)
                if factor := product((name for name in piece.parameters if name not in key), fixed):
                    for position, own in (
                        place(piece) if is_corrected(survey, field.tracer) else [(-1, piece)]
                    ):
                        by_parameters[key, position].append((factor, own))
            self.parts += [Part(member, *key, own) for key, own in by_parameters.items()]
        powers = {
            name for part in self.parts for _, piece in part.pieces for name, _ in piece.powers
        }
        self.varies = self.movable or not powers.isdisjoint(free)
        self.shear = self._fields[0].tracer.kind == "shear"
        self.lensed = any(piece.source.path for part in self.parts for _, piece in part.pieces)
        self._piece_knots = [piece.knots for part in self.parts for _, piece in part.pieces]
        self.knots = self._knots(windows)
        # Until `compress` finds fewer, every part is a column.
        self.columns = self.loadings = np.eye(len(self.parts))

    @property
    def positions(self) -> Array:
        """That of each column's parts."""
        return np.array([part.position for part in self.parts])[abs(self.columns).argmax(axis=1)]

    @property
    def extent(self) -> tuple[float, float]:
        """The redshifts between which its sources lie. Those of lensing start at the observer."""
        return 0.0 if self.lensed else self.support[0], self.support[1]

    def windows(self, values: Mapping[str, float]) -> list[Window]:
        values = {**self._fixed, **values}
        return [
            moved_window(field, values) if field.window.movable else field.window
            for field in self._fields
        ]

    def steps(self, values: Mapping[str, float]) -> Array:
        """Where the moved windows jump. Shear integrates over its windows, and hardly sees it."""
        bins = [own for own in self.windows(values) if isinstance(own, Bin) and not self.shear]
        return np.concatenate([[], *(own.steps() for own in bins)])

    def sample(self, edges: Array, values: Mapping[str, float] | None = None) -> Sample:
        """Evaluate on the segments between `edges`, with windows moved by `values`."""
        windows, complete = self.windows(values or {}), {**self._fixed, **(values or {})}
        knots = self._knots(windows) if values and self.movable else self.knots
        low, high = self.support
        breaks = np.union1d(knots, edges[(edges > low) & (edges < high)])
        z, dz = quadrature(breaks, 5)
        shapes = np.array([window(z) for window in windows])
        shapes /= (shapes @ dz)[:, None]
        weights: dict[Source, Array] = defaultdict(lambda: np.zeros((len(self.parts), len(z))))
        for i, part in enumerate(self.parts):
            for factor, piece in part.pieces:
                raised = math.prod(base(z) ** complete[name] for name, base in piece.powers)
                weights[piece.source][i] += factor * raised * shapes[part.member] * piece.weight(z)
        segment = np.clip(np.searchsorted(edges, z) - 1, 0, len(edges) - 2)
        return Sample(z, dz, segment, shapes, dict(weights))

    def compress(self, sample: Sample, tolerance: float) -> None:
        """Set `columns` (columns, parts) and `loadings` (parts, columns), its near inverse."""
        if self.varies or len(self.parts) == 1:
            return
        kinds = defaultdict(list)
        for i, part in enumerate(self.parts):
            sources = tuple(dict.fromkeys(piece.source for _, piece in part.pieces))
            kinds[sources, part.position].append(i)
        columns, loadings = [], []
        for (sources, _), rows in kinds.items():
            # Sources have unrelated units, so each is matched to the tolerance separately.
            blocks = [sample.weights[source][rows] * np.sqrt(sample.dz) for source in sources]
            vectors = np.hstack([block / (np.abs(block).max() or 1) for block in blocks])
            norms = np.linalg.norm(vectors, axis=1)
            norms[norms == 0] = 1
            left, singular, _ = np.linalg.svd(vectors / norms[:, None], full_matrices=False)
            lost = np.cumsum((left * singular)[:, ::-1] ** 2, axis=1).max(axis=0)
            rank = max(1, int(np.sum(lost > tolerance**2)))
            select = np.eye(len(self.parts))[rows]
            if rank == len(rows):
                columns.append(select)
                loadings.append(select.T)
            else:
                columns.append(left[:, :rank].T / norms @ select)
                loadings.append(select.T * norms @ left[:, :rank])
        self.columns, self.loadings = np.vstack(columns), np.hstack(loadings)

    def _knots(self, windows: list[Window]) -> Array:
        low, high = self.support
        knots = np.concatenate([*self._piece_knots, *(window.knots() for window in windows)])
        knots = knots.round(13)
        # However close to an end a knot is, all of a window may lie between the two.
        return np.union1d(knots[(knots > low) & (knots < high)], self.support)


def _placer(
    window: Window, support: tuple[float, float], anchors: Array | None
) -> Callable[[Piece], list[tuple[float, Piece]]]:
    """A function that puts a piece among the anchors: whole if it is thin, or else shared out."""
    if anchors is None:
        return lambda piece: [(-1, piece)]
    z, weights = sample_window(window)
    index = np.arange(len(anchors))
    places = np.interp(z, anchors, index)
    middle = float(np.average(places, weights=weights))
    thin = np.average((places - middle) ** 2, weights=weights) < 1 / 12
    low, high = np.interp(support, anchors, index)

    def place(piece: Piece) -> list[tuple[float, Piece]]:
        if piece.source.path or thin:  # what is integrated along the line of sight is not damped
            return [(-1 if piece.source.path else middle, piece)]
        return [
            (
                i,
                piece.times(partial(_hat, anchors, i), anchors[max(i - 1, 0) : i + 2]),
            )
            for i in range(math.floor(low), math.ceil(high) + 1)
        ]

    return place


def _hat(anchors: Array, i: int, z: Array) -> Array:
    return np.interp(z, anchors, np.arange(len(anchors)) == i)


def shell_key(field: Field) -> object:
    """The same for fields that have the same sharp edges."""
    window = field.window
    sharp = isinstance(window, Shell) and window.scatter is None and not field.tracer.lensing
    return (window.z_min, window.z_max) if sharp else field


def group_fields(
    survey: Survey, fixed: Mapping[str, float], free: Collection[str], anchors: Array | None
) -> list[Group]:
    members = defaultdict(list)
    for i, field in enumerate(survey.fields):
        members[shell_key(field)].append(i)
    return [Group(survey, indices, fixed, free, anchors) for indices in members.values()]


class Mixing:
    """The matrix M (fields, columns) as a function of the free parameters.

    The groups' members are those at the `positions` among all the `fields`.
    """

    def __init__(self, groups: list[Group], positions: IntArray, fields: int) -> None:
        products: dict[tuple[str, ...], int] = {}
        rows, columns, which, values = [], [], [], []
        start = 0
        for group in groups:
            for part, loadings in zip(group.parts, group.loadings, strict=True):
                for column in np.flatnonzero(loadings):
                    rows.append(positions[group.members[part.member]])
                    columns.append(start + column)
                    which.append(products.setdefault(part.parameters, len(products)))
                    values.append(loadings[column])
            start += len(group.columns)
        self._products = list(products)
        self._shape = (fields, start)
        cells, cell = np.unique(np.array(rows) * start + columns, return_inverse=True)
        self._values = sparse.csr_array((values, (cell, which)), (len(cells), len(products)))
        self._structure = cells % start, np.searchsorted(cells // start, np.arange(fields + 1))

    def __call__(self, values: Mapping[str, float]) -> sparse.csr_array:
        products = np.array([product(key, values) for key in self._products])
        return sparse.csr_array((self._values @ products, *self._structure), self._shape)
