"""From a survey's catalogues and maps to all their spectra."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..data import Measurement
from ..data.footprints import on_footprint
from ..data.kinds import kind_of
from ..data.layout import distributions
from ..data.record import SkyRecord
from ..errors import InputError, check_choice
from ..logs import log
from ..machine import require_memory
from ..sky import fields as transforms
from ..sky.catalogue import Catalogue
from ..sky.coupling import Coupling
from ..sky.footprint import Footprint, ring_maps
from ..sky.harmonics import analyse_steps, band_spectra, degrees, pixel_beam, pixel_window
from ..sky.map_files import Maps, read_maps
from ..statistics.covariance import pack
from ..survey import Survey, load_survey
from ..survey.densities import members_of
from ..survey.intensity import mean_temperature
from ..survey.observed import Sky, shell_numbers, split
from ..survey.scales import ROUGH
from ..survey.survey import Field
from ..survey.windows import Shell

_KELVINS = {"k": 1.0, "mk": 1e-3, "uk": 1e-6, "contrast": np.nan}


class _Transformed(NamedTuple):
    """A field's a_lm, with the shot noise of its objects, or the beam that its pixels add."""

    alm: Array
    noise: float = 0.0
    follows_mask: bool = False
    pixels: float = 0.0


def measure(
    survey: Any, folders: Sequence[Any] = (), progress: Callable[[list], Iterable] = iter
) -> Measurement:
    """Every spectrum of a survey's catalogues and maps, with their windows, noise and n(z).

    `survey` and `folders` are those of `load_survey`. `progress` wraps the list of fields as
    ``tqdm`` does. Save the result with `save_measurement`, and name that file as ``data``.

    Examples
    --------
    Objects with no clustering, on the whole sky, have only their shot noise of 4 pi / N:

    >>> u = np.random.default_rng(0).random((3, 2000))
    >>> columns = [360 * u[0], np.degrees(np.arcsin(2 * u[1] - 1)), 0.1 + 0.1 * u[2]]
    >>> np.savetxt("objects.txt", np.transpose(columns), header="ra dec z")
    >>> tracer = {"catalogue": "objects.txt", "z_edges": [0.1, 0.2], "bias": 1}
    >>> spectra = measure({"f_sky": 1, "ell_max": 60, "tracers": {"all": tracer}})
    >>> print(f"{spectra.values.mean():.3f} {4 * np.pi / 2000:.3f}")
    0.006 0.006
    """
    survey = load_survey(survey, folders)
    sky, ell_max, fields = _sky_to_measure(survey), highest_multipole(survey), survey.fields
    footprint, size = sky.footprint, (ell_max + 1) * (ell_max + 2) // 2
    check_resolution(footprint, ell_max)
    require_memory(
        16.0 * len(fields) * (size + 200 * len(fields)),
        f"Measuring {len(fields)} fields to l = {ell_max}",
        "Lower ell_max, or use fewer shells.",
    )
    own = {one.name: [fields[i] for i in survey.fields_of(one.name)] for one in survey.tracers}
    members = {name: members_of(sky, own[name]) for name in own if own[name][0].tracer.catalogues}
    _warn_of_twins(members)
    expected = _expected(members, own, footprint, ell_max)
    parts = (
        part
        for name, some in own.items()
        for part in (
            _objects(members[name], expected[name], sky, some, ell_max)
            if name in members
            else _maps(some, footprint, ell_max)
        )
    )
    alm, found = np.empty((len(fields), size), dtype=complex), {}
    for row, field, part in zip(alm, progress(list(fields)), parts, strict=True):
        row[:], found[field.name] = part.alm, part._replace(alm=np.zeros(0))
    if members and not any(part.follows_mask for part in found.values()):
        footprint = replace(footprint, completeness=False)
    coupling = Coupling.of(footprint, survey.ell_min, ell_max, sky.bands)
    values = coupling.unmixing @ np.array([*map(pack, band_spectra(alm, coupling.edges))])
    record = SkyRecord(
        *(footprint.f_sky, coupling.white, coupling.covariance),
        pixels={name: part.pixels for name, part in found.items() if part.pixels},
        edges={
            f.name: (f.window.z_min, f.window.z_max) for f in fields if isinstance(f.window, Shell)
        },
        counts={name: table for name in members if (table := _counts(sky, own[name]))},
    )
    m = on_footprint(
        *(list(found), values, coupling, record),
        noise={name: part.noise for name, part in found.items() if part.noise},
        nz=distributions(survey.bind(ROUGH)),
        kinds={field.name: kind_of(field.tracer.kind) for field in fields},
    )
    # Shot noise meets the integral constraint a little differently from the model's white noise.
    shot = [part.noise * part.follows_mask for part in found.values()]
    values[:, np.equal(*m.pairs.T)] += np.outer(coupling.white - coupling.shot, shot)
    return m


def highest_multipole(survey: Survey) -> int:
    """The survey's ``ell_max``, or what its ``k_max`` will give, with room for the cosmology."""
    rough = survey.bind(ROUGH).tracers
    return max(int(one.ell_max * (1.1 if one.derives_ell_max else 1)) for one in rough)


def beyond_resolution(footprint: Footprint, ell_max: int) -> str | None:
    """What to say if the mask's pixels are too large for these multipoles."""
    limit = 3 * footprint.nside - 1
    if ell_max <= limit or footprint.randoms or footprint.f_sky > 1 - 1e-6:
        return None
    return (
        f"survey.ell_max: l = {ell_max} is beyond the resolution of {footprint.name}, whose nside "
        f"of {footprint.nside} reaches l = {limit}. Lower ell_max or k_max, or raise the nside."
    )


def check_resolution(footprint: Footprint, ell_max: int) -> None:
    if message := beyond_resolution(footprint, ell_max):
        raise InputError(message)


def _sky_to_measure(survey: Survey) -> Sky:
    if survey.sky is None:
        raise InputError("survey.combine: cannot be measured. List the tracers in one survey.")
    for tracer in (one for one in survey.tracers if not (one.catalogues or one.maps)):
        key = {"galaxies": "a 'catalogue'", "shear": "no shear"}.get(tracer.kind, "a 'map'")
        raise InputError(
            f"survey.tracers.{tracer.name}: measuring needs {key}. 'use' can leave the tracer out."
        )
    if survey.sky.randoms and any(tracer.maps for tracer in survey.tracers):
        raise InputError("survey.randoms: a tracer with a 'map' needs a 'mask' instead.")
    return survey.sky


def _counts(sky: Sky, fields: Sequence[Field]) -> tuple[Array, Array] | None:
    first, last = fields[0].window, fields[-1].window
    if not isinstance(first, Shell):
        return None
    source = fields[0].tracer.catalogues[0]
    return sky.tables.get(source) or sky.counts(source, first.z_min, last.z_max, 0.1)


def _warn_of_twins(members: dict[str, list[Catalogue]]) -> None:
    parts = [part for own in members.values() for part in own]
    places = np.sort(np.concatenate([[], *(own.theta + np.pi * own.phi for own in parts)]))
    if (twins := np.count_nonzero(np.diff(places) == 0)) > 0.005 * len(places):
        log.warning(
            "%s of the %s objects lie exactly where another does. If they are listed twice, in "
            "two tracers or at the centre of a group, they add a shot noise that the model lacks.",
            *(f"{twins:,}", f"{len(places):,}"),
        )


def _expected(
    members: dict[str, list[Catalogue]],
    fields: dict[str, list[Field]],
    footprint: Footprint,
    ell_max: int,
) -> dict[str, Sequence[Catalogue | Array]]:
    """For each field of objects, the mask's w_lm or its own share of the randoms.

    No two fields share a random point, so the randoms add no noise to any cross-spectrum.
    """
    if (randoms := footprint.randoms) is None:
        alm = analyse_steps(footprint.weights, ell_max, fineness=1 if ell_max < 2048 else 0.5)
        return {name: [alm] * len(own) for name, own in members.items()}

    def dealt(points: Catalogue, sizes: Array) -> list[Catalogue]:
        places = (np.arange(len(points.phi)) + 0.5) / len(points.phi) * sizes.sum()
        return split(points, np.searchsorted(np.cumsum(sizes), places), len(sizes))

    sizes = {name: np.array([len(part.phi) for part in own]) for name, own in members.items()}
    totals = np.array([own.sum() for own in sizes.values()])
    if (ratio := len(randoms.phi) / totals.sum()) < 1:
        raise InputError(f"{randoms.name}: has fewer random points than there are objects.")
    say = log.warning if ratio < 5 else log.info
    say("%s: adds %.0f%% to the shot noise.", randoms.name, 100 / ratio)
    result: dict[str, Sequence[Catalogue | Array]] = {}
    for (name, own), points in zip(sizes.items(), dealt(randoms, totals), strict=True):
        result[name] = dealt(points, own)
        if points.z is not None and isinstance(fields[name][0].window, Shell):
            numbers = shell_numbers(points.z, [field.window for field in fields[name]])
            by_shell = split(points, numbers, len(own))
            shares = np.array([len(part.phi) for part in by_shell]) / own
            if shares.min() > max(shares.mean() / 3, 1):
                result[name] = by_shell
            else:
                log.warning(
                    "%s: its redshifts do not follow '%s', and are not used.", randoms.name, name
                )
    return result


def _objects(
    members: Sequence[Catalogue],
    expected: Sequence[Catalogue | Array],
    sky: Sky,
    fields: Sequence[Field],
    ell_max: int,
) -> Iterator[_Transformed]:
    follows = sky.placed(fields[0].tracer.catalogues[0]).completeness
    for objects, own in zip(members, expected, strict=True):
        yield _Transformed(*transforms.count_field(objects, own, sky.footprint, ell_max), follows)


def _maps(fields: Sequence[Field], footprint: Footprint, ell_max: int) -> Iterator[_Transformed]:
    tracer, source = fields[0].tracer, fields[0].tracer.maps
    assert source
    where, files = f"survey.tracers.{tracer.name}.map", [read_maps(own) for own in source.files]
    layers = [(maps, values) for maps in files for values in ring_maps(maps)]
    if len(layers) != len(fields):
        raise InputError(
            f"{where}: holds {len(layers)} maps for {len(fields)} fields. 'column' chooses one."
        )
    nside = files[0].nside
    if any(maps.nside != nside or maps.frame not in (None, footprint.frame) for maps in files):
        raise InputError(
            f"{where}: must all have one nside, and the mask's frame ({footprint.frame})."
        )
    if ell_max > 2 * nside:
        raise InputError(
            f"survey.ell_max: l = {ell_max} is beyond the resolution of {files[0].name}. Above l = "
            f"{2 * nside}, which is twice its nside, aliasing spoils the spectra."
        )
    window, beam, ell = pixel_window(nside, ell_max), 0.0, degrees(ell_max)
    if source.pixel_window is None and window[-1] ** 2 < 0.99:
        log.warning(
            "%s: is taken to hold averages over pixels, which lowers its spectrum by up to %.0f%%. "
            "State that with 'pixel_window: true', or false if it was synthesised from a_lm.",
            *(where, 100 - 100 * window[-1] ** 2),
        )
    if source.pixel_window is False:
        window = np.ones(ell_max + 1)
    elif tracer.kind == "21cm":  # pixels smooth its signal, and not its noise
        beam = pixel_beam(nside)
        window *= np.exp(ell[: ell_max + 1] * (ell[: ell_max + 1] + 1) * beam**2 / 2)
    weights = footprint.on_pixels(nside)
    for field, (maps, values) in zip(
        fields, layers[:: -1 if source.by_frequency else 1], strict=True
    ):
        if unseen := np.count_nonzero(~np.isfinite(values[weights > 0])):
            raise InputError(
                f"{where}: {maps.name} has no value in {unseen:,} pixels inside the mask. Check "
                "the frame and the ordering of both, or mask those pixels."
            )
        alm = transforms.map_field(values, weights, ell_max) / window[ell]
        yield _Transformed(alm / _mean(field, maps, source.unit, where), pixels=beam)


def _mean(field: Field, maps: Maps, stated: str | None, where: str) -> float:
    """What turns a map into a contrast: for 21 cm, the survey's mean temperature in its unit."""
    if field.tracer.kind != "21cm":
        return 1.0
    if not (unit := stated or maps.unit):
        raise InputError(f"{where}.unit: is missing. Give K, mK, uK, or contrast for dT / T.")
    unit = unit.lower().replace("\N{MICRO SIGN}", "u").removesuffix("_rj")
    kelvins = _KELVINS[check_choice(unit, _KELVINS, f"{where}.unit")]
    return 1.0 if unit == "contrast" else mean_temperature(field.window) / kelvins
