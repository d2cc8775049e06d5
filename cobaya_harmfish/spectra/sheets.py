"""Segments of their own for wide windows, where thin shells would cut them into hundreds.

A wide window costs as much on each segment as a shell does, so the two kinds are laid out apart, as
two *sheets*. The kernel takes them one after the other, joined by a segment that holds nothing.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, IntArray
from .chunk import SegmentLayout
from .groups import Group, Sample
from .radial import RadialWindows
from .segments import Segments, choose_segments

_WIDE = 16  # a window that lies on more of the common segments than this


class _Sheet(NamedTuple):
    """The `samples` of some groups, by their positions, on these `segments`."""

    segments: Segments
    samples: dict[int, Sample]
    lensed: bool


class Sheets:
    """The `groups` on one or two sheets. `common` are segments that would serve them all."""

    def __init__(
        self, groups: list[Group], common: Segments, samples: list[Sample], accuracy: float
    ) -> None:
        self._groups, self._common = groups, common

        def sheet(members: list[int]) -> _Sheet:
            lensed = any(groups[i].lensed for i in members)
            segments = choose_segments([groups[i] for i in members], lensed, accuracy)
            return _Sheet(segments, {i: groups[i].sample(segments.edges) for i in members}, lensed)

        self._sheets = [_Sheet(common, dict(enumerate(samples)), any(g.lensed for g in groups))]
        wide = [
            i for i, own in enumerate(samples) if groups[i].lensed or np.ptp(own.segment) > _WIDE
        ]
        thin = sorted(set(range(len(groups))) - set(wide))
        if (
            wide
            and len(thin) > _WIDE
            and len((own := sheet(wide)).segments.edges) < len(common.edges) / 2
        ):
            # The farther one first, so that the joint has a width.
            self._sheets = sorted([own, sheet(thin)], key=lambda one: -one.segments.edges[-1])
        self.edges = np.concatenate([own.segments.edges for own in self._sheets])

    def limits(self, common: Array) -> Array:
        """The limits in k (nodes, segments, 3) that contain those of the `common` segments."""
        if len(self._sheets) == 1:
            return common
        parts, inner = [], self._common.edges[1:-1]
        for segments, _, lensed in self._sheets:
            own = np.zeros((len(common), len(segments.edges), 3))  # with the joint
            starts = np.searchsorted(inner, segments.edges[:-1], side="right")
            for s, (start, last) in enumerate(
                zip(starts, np.searchsorted(inner, segments.edges[1:]), strict=True)
            ):
                within = common[:, start : max(start, last) + 1]
                own[:, s, 0], own[:, s, 1:] = (
                    within[:, :, 0].min(axis=1),
                    within[:, :, 1:].max(axis=1),
                )
            own[:, :, 2] = own[:, :, 2] if lensed else 0
            parts.append(own)
        return np.concatenate(parts, axis=1)[:, :-1]

    def layout(self, ranges: IntArray, moves: Mapping[str, float]) -> SegmentLayout:
        """With the `ranges` of the segments between `edges`, and the windows moved by `moves`."""
        samples: dict[int, Sample] = {}
        edges: list[Array] = []
        degrees, parents, paths, before = [], [], range(0), 0
        for segments, known, lensed in self._sheets:
            offset, parent = sum(map(len, edges)), np.arange(len(segments.degree))
            moving = [self._groups[i] for i in known if moves and self._groups[i].movable]
            # A step in a window must stay at the edge of a segment.
            steps = np.concatenate([[], *(group.steps(moves) for group in moving)])
            own, parent = segments.split_at(steps) if moves else (segments, parent)
            for i, sample in known.items():
                if moves and (self._groups[i].varies or len(steps)):
                    sample = self._groups[i].sample(own.edges, moves)
                samples[i] = replace(sample, segment=sample.segment + offset)
            paths = range(offset, offset + len(parent)) if lensed else paths
            edges.append(own.edges)
            degrees.append(np.append(own.degree, 0))
            parents.append(before + np.append(parent, len(segments.degree)))
            before += len(segments.edges)
        joined = Segments(np.concatenate(edges), np.concatenate(degrees)[:-1])
        windows = RadialWindows(self._groups, [samples[i] for i in sorted(samples)], joined, paths)
        return SegmentLayout(windows, joined.edges, ranges[:, np.concatenate(parents)[:-1]])
