"""Which objects lie in the footprint, and whether the two belong together."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, BoolArray
from ..errors import InputError
from . import sphere
from .catalogue import Catalogue
from .footprint import Footprint
from .frames import rotate

log = logging.getLogger("harmfish")

_TRIED = 20_000  # objects, to see whether another frame fits
_EXPECTED = 50  # objects in a region, for it to be no void if it holds none


@dataclass(frozen=True, eq=False)
class Placed:
    """The `objects` in a footprint. If it is no `completeness`, their weights include it."""

    objects: Catalogue
    completeness: bool


def subset(objects: Catalogue, rows: BoolArray | np.ndarray) -> Catalogue:
    z = None if objects.z is None else objects.z[rows]
    columns = {key: getattr(objects, key)[rows] for key in ("theta", "phi", "weight")}
    return replace(objects, z=z, **columns)


def place(objects: Catalogue, footprint: Footprint) -> Placed:
    """Drop the objects outside a mask. They must be in its frame."""
    values = footprint.at(objects.theta, objects.phi)
    count, outside = len(values), int(np.count_nonzero(values == 0))
    if outside > 0.005 * count:
        _check_frame(objects, footprint, outside / count)
    if outside:
        fate = "kept, as its edges are known only roughly" if footprint.randoms else "left out"
        log.log(
            logging.WARNING if outside > 0.02 * count else logging.INFO,
            "%s: %s of %s objects lie outside the footprint of %s, and are %s.",
            *(objects.name, f"{outside:,}", f"{count:,}", footprint.name, fate),
        )
    if outside and not footprint.randoms:
        objects, values = subset(objects, values > 0), values[values > 0]
    _check_covered(objects, footprint)
    if footprint.randoms or _follows(objects, values, footprint):
        return Placed(objects, True)
    return Placed(replace(objects, weight=objects.weight * values), False)


def _check_frame(objects: Catalogue, footprint: Footprint, outside: float) -> None:
    some, key = slice(None, None, 1 + len(objects.phi) // _TRIED), "survey.mask"
    theta, phi, tried = objects.theta[some], objects.phi[some], {}
    key = "survey.randoms" if footprint.randoms else key
    for frame in sorted({"equatorial", "galactic", "ecliptic"} - {footprint.frame}):
        missed = footprint.at(*rotate(theta, phi, footprint.frame, frame)) == 0
        tried[f"is in the {frame} frame. State that as {key}: {{file: ..., frame: {frame}}}"] = (
            missed
        )
    if not footprint.randoms and footprint.nside & (footprint.nside - 1) == 0:
        pixels, numbers = sphere.pixel_at(footprint.nside, theta, phi), sphere.nested_numbers
        for wrong in (order := numbers(footprint.nside), np.argsort(order)):
            advice = f"has the other ordering. State it as {key}: {{file: ..., ordering: ...}}"
            missed = footprint.weights[wrong[pixels]] == 0
            tried[advice] = min(missed, tried.get(advice, missed), key=np.mean)
        tried["marks the sky to leave out with 1, which here means the sky to use"] = (
            footprint.weights[pixels] == footprint.weights.max()
        )
    advice, missed = min(tried.items(), key=lambda item: item[1].mean())
    found = (
        f"{objects.name}: {outside:.0%} of the objects fall outside the footprint of "
        f"{footprint.name}, read in the {footprint.frame} frame."
    )
    if missed.mean() < outside / 5 and outside * len(theta) > 20:
        raise InputError(f"{found} Only {missed.mean():.1%} would if it {advice}.")
    # A mask may select a part of a catalogue, but only if that part then fills it.
    if outside == 1 or (outside > 0.5 and _empty_share(objects, footprint, 1 - outside) > 0.005):
        raise InputError(
            f"{found} Is it in another frame? Check also the catalogue's frame, its columns and "
            "their unit."
        )


def _empty_share(objects: Catalogue, footprint: Footprint, inside: float = 1.0) -> float:
    """The part of the footprint that lies in large regions with no objects."""
    count, nside = inside * len(objects.phi), 1
    while nside < min(64, footprint.nside) and 48 * nside**2 * footprint.f_sky * _EXPECTED < count:
        nside *= 2
    share = footprint.on_pixels(nside) / (12 * nside**2 * footprint.f_sky)
    found = np.bincount(sphere.pixel_at(nside, objects.theta, objects.phi), minlength=len(share))
    return float(share[(found == 0) & (share * count > _EXPECTED / 2)].sum())


def _check_covered(objects: Catalogue, footprint: Footprint) -> None:
    message = (
        f"{objects.name}: has no objects in {(empty := _empty_share(objects, footprint)):.1%} of "
        f"the footprint of {footprint.name}, which would pass for clustering. Check the frame of "
        "both, the unit of the angles, and that the footprint is this catalogue's."
    )
    if empty > 0.03:
        raise InputError(message)
    if empty > 0.003:
        log.warning("%s", message)


def _follows(objects: Catalogue, values: Array, footprint: Footprint) -> bool:
    """Whether the mask is a completeness. The mean of its `values` at the objects is then 1."""
    uniform = footprint.f_sky / np.mean(footprint.weights > 0)
    slope = (np.average(values, weights=objects.weight) - uniform) / max(1 - uniform, 1e-9)
    error = np.std(values) / np.sqrt(len(values)) / max(1 - uniform, 1e-9)
    stated, flat = footprint.completeness, bool(slope < 0.5)
    if uniform > 0.99 or abs(slope - 0.5) < max(0.2, 4 * error):
        return stated is not False
    if stated is None and flat:
        log.warning(
            "%s: the density of objects does not follow the mask, so that is taken for weights "
            "to give them, such as an apodisation. State it with survey.mask.completeness: false.",
            objects.name,
        )
    elif stated == flat:
        log.warning(
            "%s: the density of objects %s the mask, against survey.mask.completeness.",
            *(objects.name, "does not follow" if flat else "follows"),
        )
    return not flat if stated is None else stated
