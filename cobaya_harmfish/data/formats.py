"""Loading and saving measured spectra: the choice of format, and what all formats share."""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from ..files import PathLike, atomic_path, check_writable
from ..tables import read_head
from ..tables.stored import FITS, HDF5, NPZ
from . import npz_format, sacc_format, text_format
from .factors import without_factor
from .kinds import DENSITY, KINDS
from .measurement import Measurement, find_name
from .options import Cut, DataOptions
from .templates import remove_template
from .windows import check_windows, single_multipoles, top_hats

log = logging.getLogger("harmfish")

_SUFFIXES: dict[str, ModuleType] = {
    **dict.fromkeys((".fits", ".sacc", ".hdf5", ".h5"), sacc_format),
    **dict.fromkeys((".npz", ""), npz_format),
    ".txt": text_format,
}


def save_measurement(measurement: Measurement, path: PathLike, overwrite: bool = False) -> None:
    """Write SACC (.fits, .sacc, .hdf5, .h5), our .npz or a text table (.txt), by the suffix.

    A name with no suffix gets the .npz format.
    """
    check_output(path, overwrite)
    with atomic_path(path, overwrite=overwrite) as temporary:
        _SUFFIXES[Path(path).suffix.lower()].write(measurement, temporary)


def check_output(path: PathLike, overwrite: bool) -> None:
    """Refuse a name that `save_measurement` would refuse. Call before long work."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"'{path}': unknown format. Use one of {', '.join(filter(None, _SUFFIXES))}."
        )
    check_writable(path, overwrite)


def load_measurement(options: DataOptions, kinds: Collection[str] | None = None) -> Measurement:
    """Read the data, rename their fields, mark the cuts, and check the result.

    The file's covariance is kept only if the options ask for it. Of a SACC file, only the spectra
    between fields of these `kinds` are read. By default those are all the kinds, but a file from
    elsewhere that has galaxy spectra gives only them, unless the options name another field.

    Examples
    --------
    >>> from cobaya_harmfish.data import DataOptions
    >>> rows = [[2, 2.0e-4, 5.0e-5, 1.0e-4], [3, 1.3e-4, 3.3e-5, 6.7e-5]]
    >>> np.savetxt("spectra.txt", rows, header="ell lrg lrg:elg elg")
    >>> options = DataOptions.parse({"file": "spectra.txt", "includes_noise": True})
    >>> measurement = load_measurement(options)
    >>> measurement.names, measurement.pairs.tolist()
    (('lrg', 'elg'), [[0, 0], [0, 1], [1, 1]])
    """
    reader = _reader(options)
    for key in ("window", "ell_column", "ell_file", "covariance_range"):
        if reader is not text_format and getattr(options, key) is not None:
            raise InputError(f"data.{key}: is for text tables, not '{options.file}'.")
    m: Measurement = reader.read(options, kinds) if reader is sacc_format else reader.read(options)
    if options.covariance == "file" and m.covariance is None:
        raise InputError(
            f"data.covariance: {m.source} has no covariance. Use 'analytic', or name its file."
        )
    if m.sky and options.factor:
        raise InputError(f"data.factor: {m.source} holds plain C_l. Remove the option.")
    m = _rename(m, options)
    lowest, highest = _limits(m, options.ell_min, "ell_min"), _limits(m, options.ell_max, "ell_max")
    cut = (m.ell[:, None] < lowest.max(axis=1)) | (m.ell[:, None] > highest.min(axis=1))
    if span := options.covariance_range:
        cut[(m.ell < span[0]) | (m.ell > span[1])] = True
    dropped = {name for name, new in options.fields.items() if new is None}
    cut |= np.isin(m.pairs, [find_name(name, m.names) for name in dropped]).any(axis=1)
    by_kind = isinstance(options.includes_noise, Mapping)
    m = replace(
        m,
        cut=cut if cut.any() else None,
        includes_noise=m.includes_noise if by_kind else noise_statement(m, options),
        window_tail=options.window_tail,
    )
    for number, template in enumerate(options.templates):
        m = remove_template(m, template, f"data.templates[{number}]")
    if options.band_edges is not None:
        m = _with_top_hats(m, options.band_edges, options.band_weight)
    elif options.band_weight and reader is not text_format:
        raise InputError("data.band_weight: has no effect without data.band_edges.")
    elif m.windows is None and options.covariance != "analytic" and not single_multipoles(m.ell):
        log.warning("%s has no windows: the model is taken at the band centres.", m.source)
    _check_values(m)
    check_windows(m)
    if m.windows is not None and (total := m.windows.sum(axis=1).min()) > 1.5:
        log.warning("%s: each window sums to %.3g or more, and is not normalised.", m.source, total)
    return without_factor(m, options.factor) if options.factor else m


def _reader(options: DataOptions) -> ModuleType:
    """The format, by the file's first bytes or else by its suffix."""
    if options.spectra or options.file is None:
        return text_format
    head = read_head(options.file)
    if head.startswith(FITS):
        return sacc_format if re.search(rb"SACC[A-Z]{4}=|NMETA   =", head) else text_format
    if head.startswith((HDF5, NPZ)):
        return sacc_format if head.startswith(HDF5) else npz_format
    suffix = Path(options.file.name.lower().removesuffix(".gz")).suffix
    return _SUFFIXES.get(suffix or ".txt", text_format)


def noise_statement(measurement: Measurement, options: DataOptions, kind: str = DENSITY) -> bool:
    """Whether the data of this kind of field include the noise, as the file or the user states."""
    given = options.includes_noise
    if isinstance(given, Mapping):
        if kind not in given:
            raise InputError(f"data.includes_noise: say it of '{kind}' too, with true or false.")
        given = given[kind]
    stated = {measurement.includes_noise, given} - {None}
    if not stated:
        raise InputError(
            f"{measurement.source} does not say whether its auto-spectra include the noise. "
            "State it: data: {file: ..., includes_noise: true} or false."
        )
    if len(stated) > 1:
        raise InputError(
            f"data.includes_noise is {str(given).lower()}, but "
            f"{measurement.source} states the opposite. Remove the option."
        )
    return bool(stated.pop())


def _position(m: Measurement, name: str, where: str) -> int:
    if (position := find_name(name, m.names)) < 0:
        if kind := m.kinds.get(name):
            raise InputError(
                f"{where}: '{name}' is {KINDS[kind]}, and {m.source} has no spectrum of it that "
                f"the survey can fit. Does its tracer have 'type: {kind}'?"
            )
        raise InputError(f"{where}: {m.source} has no field '{name}'. {suggestion(name, m.names)}")
    return position


def _rename(m: Measurement, options: DataOptions) -> Measurement:
    names = list(m.names)
    for old, new in options.fields.items():
        if new or old not in m.kinds:
            position = _position(m, old, "data.fields")
            names[position] = new or names[position]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{m.source}: two fields are called '{twice}'. Check data.fields.")
    new_name = dict(zip(m.names, names, strict=True))
    if sky := m.sky:
        pixels = {new_name.get(name, name): own for name, own in sky.pixels.items()}
        edges = {new_name.get(name, name): own for name, own in sky.edges.items()}
        sky = replace(sky, pixels=pixels, edges=edges)
    return replace(
        m,
        sky=sky,
        names=tuple(names),
        nz={new_name[name]: table for name, table in m.nz.items()},
        noise={new_name[name]: noise for name, noise in m.noise.items()},
        kinds={name: kind for name, kind in m.kinds.items() if name not in (*m.names, *names)}
        | {new_name[name]: kind for name, kind in m.kinds.items() if name in new_name},
    )


def _limits(m: Measurement, cut: Cut, key: str) -> Array:
    """(P, 2) the limit on l of each field of each pair."""
    limits = np.full(len(m.names), 0.0 if key == "ell_min" else np.inf)
    if isinstance(cut, float | int):
        limits[:] = cut
    elif cut is not None:
        for name, value in cut.items():
            limits[_position(m, name, f"data.{key}")] = value
    return limits[m.pairs]


def _with_top_hats(m: Measurement, edges: np.ndarray, weight: str | None) -> Measurement:
    if m.windows is not None:
        raise InputError(f"data.band_edges: {m.source} has its own windows. Remove the option.")
    band = np.searchsorted(edges, m.ell, side="right") - 1
    used = m.usable.any(axis=1)
    outside = (band < 0) | (band >= len(edges) - 1)
    shared = np.r_[False, (np.diff(band) == 0) & (m.mask[1:] & m.mask[:-1]).any(axis=1)]
    for centre in m.ell[used & (outside | shared)][:1]:
        raise InputError(
            f"data.band_edges: each centre in {m.source} must lie in a band of its own, and "
            f"l = {centre:g} does not."
        )
    band = np.clip(band, 0, len(edges) - 2)
    cut = np.broadcast_to(outside[:, None], m.mask.shape)
    if cut.any() and m.covariance is not None:
        kept = ~cut.T[m.mask.T]
        m = replace(m, covariance=m.covariance[np.ix_(kept, kept)])
    windows = top_hats(edges[:-1], edges[1:], weight)
    return replace(m, mask=m.mask & ~cut, windows=windows, window_index=band[:, None])


def _check_values(m: Measurement) -> None:
    if not m.usable.any():
        raise InputError(
            f"data: the cuts leave no band of {m.source}, whose centres run from l = "
            f"{m.ell[0]:g} to {m.ell[-1]:g}."
        )
    for band, pair in np.argwhere(m.usable & ~np.isfinite(m.values))[:1]:
        cause = "NaN" if np.isnan(m.values[band, pair]) else "infinite"
        raise InputError(f"{m.source}: {m.label(pair)} is {cause} at l = {m.ell[band]:g}.")
    for name, table in m.nz.items():
        if not np.isfinite(table).all():
            raise InputError(f"{m.source}: the n(z) of '{name}' contains NaN or infinity.")
