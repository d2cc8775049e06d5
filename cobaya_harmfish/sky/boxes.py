"""A mask that is written out as ranges of latitude and longitude."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays import Array, BoolArray
from ..errors import InputError, check_integer, check_keys, check_number
from . import sphere
from .frames import parse_frame, rotate
from .harmonics import all_centres

BOX_KEYS = ("include", "exclude", "nside", "frame")
_NAMES = {
    "lat": ("lat", None),
    "lon": ("lon", None),
    "dec": ("lat", "equatorial"),
    "ra": ("lon", "equatorial"),
    "b": ("lat", "galactic"),
    "l": ("lon", "galactic"),
}
_MOST_NSIDE = 2048
_EDGE_POINTS = 64


@dataclass(frozen=True)
class _Range:
    """Degrees of one coordinate. A longitude runs eastwards from `low` to `high`."""

    axis: str
    frame: str
    low: float
    high: float

    def holds(self, theta: Array, phi: Array, frame: str) -> BoolArray:
        theta, phi = rotate(theta, phi, frame, self.frame)
        if self.axis == "lat":
            return (self.low <= (latitude := 90 - np.degrees(theta))) & (latitude <= self.high)
        return (np.degrees(phi) - self.low) % 360 <= ((self.high - self.low) % 360 or 360)


@dataclass(frozen=True)
class Boxes:
    """The sky in any box of `include` (by default all of it), and in none of `exclude`."""

    include: tuple[tuple[_Range, ...], ...] = ()
    exclude: tuple[tuple[_Range, ...], ...] = ()
    nside: int = 128
    frame: str = "equatorial"

    @classmethod
    def parse(cls, option: Mapping[str, Any], where: str) -> Self:
        frame = parse_frame(option.get("frame", cls.frame), f"{where}.frame")
        nside = check_integer(option.get("nside", cls.nside), f"{where}.nside", at_least=1)
        if nside > _MOST_NSIDE or nside & (nside - 1):
            raise InputError(f"{where}.nside: must be a power of 2 up to {_MOST_NSIDE}: {nside}.")
        lists = {key: option.get(key) or [] for key in ("include", "exclude")}
        include, exclude = (
            tuple(
                _box(box, f"{where}.{key}", frame)
                for box in (boxes if isinstance(boxes, list | tuple) else [boxes])
            )
            for key, boxes in lists.items()
        )
        return cls(include, exclude, nside, frame)

    def weights(self) -> Array:
        """The fraction of each pixel that is inside."""
        result, edges = np.zeros(12 * self.nside**2), []
        reach, rng = 1.1 / self.nside, np.random.default_rng(0)
        for run, theta, phi in all_centres(self.nside):
            result[run] = inside = self._holds(theta, phi)
            edge = np.zeros(len(theta), dtype=bool)
            for angle in np.pi / 3 * np.arange(6):
                moved = np.clip(theta + reach * np.cos(angle), 0, np.pi)
                edge |= inside != self._holds(moved, phi + reach * np.sin(angle) / np.sin(theta))
            edges.append(run.start + np.flatnonzero(edge))
        pixels = np.concatenate(edges)
        points = sphere.points_in(self.nside, np.repeat(pixels, _EDGE_POINTS), rng)
        result[pixels] = self._holds(*points).reshape(-1, _EDGE_POINTS).mean(axis=1)
        return result

    def _holds(self, theta: Array, phi: Array) -> BoolArray:
        def within(boxes: tuple[tuple[_Range, ...], ...]) -> BoolArray:
            result = np.zeros(len(theta), dtype=bool)
            for box in boxes:
                result |= np.all([one.holds(theta, phi, self.frame) for one in box], axis=0)
            return result

        return (within(self.include) if self.include else True) & ~within(self.exclude)


def _box(option: Any, where: str, frame: str) -> tuple[_Range, ...]:
    ranges = []
    for key, value in check_keys(option, _NAMES, where).items():
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise InputError(f"{where}.{key}: expected [from, to] in degrees, got {value!r}.")
        (axis, own), (low, high) = _NAMES[key], (check_number(x, f"{where}.{key}") for x in value)
        if low == high or (axis == "lat" and not -90 <= low < high <= 90):
            raise InputError(f"{where}.{key}: {value} is not a range in degrees.")
        ranges.append(_Range(axis, own or frame, low, high))
    if not ranges:
        raise InputError(f"{where}: a box needs a range, such as {{dec: [-20, 90]}}.")
    return tuple(ranges)
