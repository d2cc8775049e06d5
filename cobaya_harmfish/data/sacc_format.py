"""SACC files, in FITS or HDF5."""

import importlib
import logging
import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..machine import require_memory
from ..tables import open_unpacked, read_head
from ..tables.stored import FITS, HDF5
from .kinds import CONVERGENCE, DENSITY, KINDS
from .matrices import read_covariance
from .measurement import Measurement, check_centres, check_version, from_points
from .options import DataOptions
from .record import SkyRecord
from .sacc_types import QUANTITIES, Classified, Spectrum, classify, has_nz, spectrum_of

log = logging.getLogger("harmfish")

_FITS_BLOCK = 2880
_VERSION, _INCLUDES_NOISE, _NOISE = "harmfish_version", "harmfish_includes_noise", "harmfish_noise"
_SKY = "harmfish_sky"


def _missing(package: str | None) -> InputError:
    return InputError(
        f"SACC files need the package '{package}'. Install it with: "
        "pip install 'cobaya_harmfish[sacc]'"
    )


def _import(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise _missing(package) from None


def _load(path: Path) -> Any:
    sacc, head = _import("sacc"), read_head(path)
    if not head.startswith((FITS, HDF5)):
        cut = FITS.startswith(head) or HDF5.startswith(head)
        raise InputError(
            f"'{path}' is {'empty or truncated' if cut else 'not SACC: it is not FITS or HDF5'}."
        )
    suffix = ".fits" if head.startswith(FITS) else ".hdf5"
    with tempfile.TemporaryDirectory() as folder:
        plain = path
        # sacc goes by the name of a file, and a browser may unpack one without renaming it.
        with open_unpacked(path) as stream:
            if path.suffix not in (suffix, ".sacc") or not hasattr(stream, "raw"):
                with (plain := Path(folder, "data" + suffix)).open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
        try:
            with warnings.catch_warnings():
                # Astropy only warns of a file that stops short, and returns the tables before.
                warnings.filterwarnings("error", "(?s).*(truncated|Error validating header)")
                return sacc.Sacc.load(str(plain))
        except ImportError as error:
            raise _missing(error.name) from None
        except Exception as error:  # sacc, astropy and h5py each have their own
            cause = f"is not a SACC file that sacc {sacc.__version__} can read"
            partial = suffix == ".fits" and plain.stat().st_size % _FITS_BLOCK
            if partial or isinstance(error, Warning) or "truncated" in str(error):
                cause = "is truncated"
            raise InputError(f"'{path}' {cause} ({type(error).__name__}: {error}).") from None


def read(options: DataOptions, kinds: Collection[str] | None) -> Measurement:
    """Read the spectra between fields of these `kinds`."""
    source = f"'{options.file}'"
    file = _load(Path(options.file or ""))
    if _VERSION in file.metadata:
        check_version(file.metadata[_VERSION], source)
    spectra = dict.fromkeys((point.data_type, tuple(point.tracers)) for point in file.data)
    found_kinds = classify(spectra, file.tracers)
    if kinds is None:
        kinds = KINDS if _VERSION in file.metadata else _default_kinds(found_kinds, options)
    wanted, field_kinds = _choose(found_kinds, kinds, source)
    fields: dict[str, int] = {}
    rows: dict[tuple[int, int | None], int] = {}
    windows: list[Array] = []
    others: Counter[str] = Counter()
    points = []
    for number, point in enumerate(file.data):
        kind, tracers, tags = point.data_type, point.tracers, point.tags
        if (kind, tuple(tracers)) not in wanted:
            others[kind] += 1
            continue
        if len(tracers) != 2 or tags.get("ell") is None:
            raise InputError(f"{source}: data point {number} needs two tracers and an 'ell' tag.")
        row = -1
        if (window := tags.get("window")) is not None:
            key = (id(window), tags.get("window_ind"))
            if (row := rows.setdefault(key, len(rows))) == len(windows):
                windows.append(_window(window, key[1], source))
        first = fields.setdefault(tracers[0], len(fields))
        second = fields.setdefault(tracers[1], len(fields))
        points.append((number, first, second, row, tags["ell"], point.value))
    found = ", ".join(f"{kind} ({count} points)" for kind, count in others.items())
    if not points:
        found = found or "no data, and may be truncated"
        unused = [f"'type: {kind}'" for kind in KINDS if kind in {*field_kinds.values()} - {*kinds}]
        advice = f" The survey has no tracer of {' or '.join(unused)}." if unused else ""
        raise InputError(
            f"{source} has no galaxy spectra or lensing spectra to fit. It has: {found}.{advice}"
        )
    if others:
        log.info("%s: ignoring other probes: %s.", source, found)
    table = np.array(points, dtype=float)
    whole = table[:, :4].astype(int)
    if windows and (whole[:, 3] < 0).any():
        raise InputError(f"{source}: some spectra have windows and some do not.")
    tracers = {name: file.tracers[name] for name in fields if name in file.tracers}
    for name, tracer in tracers.items():
        if not np.allclose(getattr(tracer, "beam", 1), 1):
            log.warning("%s: the beam of '%s' is not applied to the model.", source, name)
    if getattr(file, "tracer_uncertainties", None):
        log.warning("%s: the uncertainties of its tracers' n(z) are not used.", source)
    includes_noise = file.metadata.get(_INCLUDES_NOISE)
    sky, bands = file.metadata.get(_SKY), len(np.unique(table[:, 4]))
    return from_points(
        source,
        list(fields),
        whole[:, 1:3],
        table[:, 4],
        table[:, 5],
        windows=windows,
        window_index=whole[:, 3],
        covariance=_covariance(file, whole[:, 0], options),
        includes_noise=None if includes_noise is None else bool(includes_noise),
        nz={
            name: (np.asarray(tracer.z, dtype=float), np.asarray(tracer.nz, dtype=float))
            for name, tracer in tracers.items()
            if has_nz(tracer)
        },
        kinds=field_kinds,
        sky=sky and SkyRecord.from_text(sky, bands, source),
        noise={
            name: float(file.metadata[f"{_NOISE}_{name}"])
            for name in fields
            if f"{_NOISE}_{name}" in file.metadata
        },
    )


def _default_kinds(found: Classified, options: DataOptions) -> Collection[str]:
    """Release 0.1.0 read only densities, and its callers rely on the positions of the spectra."""
    cuts = [cut for cut in (options.ell_min, options.ell_max) if isinstance(cut, Mapping)]
    named = {name for name, new in options.fields.items() if new}.union(*cuts)
    densities = {n for (_, names), pair in found.items() if set(pair) == {DENSITY} for n in names}
    others = {name for _, names in found for name in names} - densities
    return [DENSITY] if densities and not named & others else KINDS


def _choose(
    found: Classified, kinds: Collection[str], source: str
) -> tuple[set[Spectrum], dict[str, str]]:
    """The spectra to read, and the kind of every field, read or not."""
    uses = {key: set(zip(key[1], pair, strict=False)) for key, pair in found.items()}
    usable = {key for key, pair in found.items() if set(pair) <= set(kinds)}
    # A tracer of two kinds takes one that can be fitted, and is a density if it can be.
    ranks = [(key not in usable, kind != DENSITY, kind, n) for key in uses for n, kind in uses[key]]
    chosen = {name: kind for *_, kind, name in sorted(ranks, reverse=True)}
    wanted = {key for key in usable if uses[key] <= chosen.items()}
    for data_type, names in sorted(usable - wanted)[:1]:
        log.warning(
            "%s: %s of %s is left out, with any like it: one tracer cannot be two kinds of field.",
            *(source, data_type, ":".join(names)),
        )
    return wanted, chosen


def _covariance(file: Any, rows: np.ndarray, options: DataOptions) -> Array | None:
    if isinstance(options.covariance, Path):
        return read_covariance(options.covariance, rows, len(file.data))
    if options.covariance != "file" or file.covariance is None:
        return None
    require_memory(
        32.0 * len(rows) ** 2, f"The covariance in '{options.file}'", "Use the analytic one."
    )
    return np.asarray(file.covariance.keeping_indices(rows).dense, dtype=float)


def _window(window: Any, column: int | None, source: str) -> Array:
    """Any of SACC's windows as weights at l = 0, 1, ..."""
    if hasattr(window, "weight"):
        ell, weights = np.asarray(window.values, dtype=float), np.asarray(window.weight)
        check_centres(ell, source)
        if weights.ndim == 1:
            weights = weights * (np.gradient(ell) if len(ell) > 1 else 1)
            weights = weights / weights.sum()
        elif column is None and weights.shape[1] == 1:
            weights = weights[:, 0]
        elif column is None or not 0 <= column < weights.shape[1]:
            raise InputError(f"{source}: a point's 'window_ind' is not a band of its window.")
        else:
            weights = weights[:, column]
    else:
        check_centres(np.array([window.min, window.max], dtype=float), source)
        ell = np.arange(np.ceil(window.min), max(window.max, np.ceil(window.min) + 1))
        # SACC's top hat is constant in l, or in ln l: it does not count the modes.
        weights = 1 / np.maximum(ell, 1) if "Log" in type(window).__name__ else np.ones(len(ell))
        weights = weights / weights.sum()
    below, fraction = np.divmod(ell, 1)
    where = np.r_[below, np.ceil(ell)].astype(int)
    return np.asarray(
        np.bincount(where, np.r_[weights * (1 - fraction), weights * fraction]), float
    )


def write(measurement: Measurement, path: Path) -> None:
    """Write HDF5 if the suffix says so, and FITS otherwise."""
    m, sacc = measurement, _import("sacc")
    hdf5 = path.suffix.lower() in (".hdf5", ".h5")
    if hdf5:
        _import("h5py")
    require_memory(
        1200.0 * np.count_nonzero(m.mask), "This SACC file", "Save as .npz, or use wider bands."
    )
    file = sacc.Sacc()
    file.metadata[_VERSION] = m.version
    if m.includes_noise is not None:
        file.metadata[_INCLUDES_NOISE] = bool(m.includes_noise)
    file.metadata.update({f"{_NOISE}_{name}": float(noise) for name, noise in m.noise.items()})
    if m.sky:
        file.metadata[_SKY] = m.sky.as_text()
    for name in m.names:
        quantity = QUANTITIES[m.kinds.get(name, DENSITY)]
        if name in m.nz:
            file.add_tracer("NZ", name, *m.nz[name], quantity=quantity)
        elif m.kinds.get(name) == CONVERGENCE:
            ell = np.arange(int(m.ell[-1]) + 2 if m.windows is None else m.windows.shape[1])
            file.add_tracer("Map", name, 0, ell, np.ones(len(ell)), quantity=quantity)
        else:
            file.add_tracer("Misc", name, quantity=quantity)
    index = np.broadcast_to(0 if m.window_index is None else m.window_index, m.mask.shape)
    if m.windows is not None:
        window = sacc.BandpowerWindow(np.arange(m.windows.shape[1]), m.windows.T)
    for pair, (i, j) in enumerate(m.pairs):
        data_type, tracers = spectrum_of((m.names[i], m.names[j]), m.kinds)
        for band in np.flatnonzero(m.mask[:, pair]):
            tags = {"ell": float(m.ell[band])}
            if m.windows is not None:
                tags.update(window=window, window_ind=int(index[band, pair]))
            file.add_data_point(data_type, tracers, m.values[band, pair], **tags)
    if m.covariance is not None:
        file.add_covariance(m.covariance)
    (file.save_hdf5 if hdf5 else file.save_fits)(str(path))
