"""Spectra, windows and covariances in tables: read from any format, and written as text."""

import json
import logging
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, IntArray
from ..errors import InputError
from ..tables import Table, read_table
from ..tables.names import UNIT
from .columns import ANY_ELL, PAIR, Bands, read_bands, spectrum_column, spectrum_columns
from .kinds import read_kinds
from .matrices import read_covariance, read_windows
from .measurement import Measurement, check_centres, check_version, from_points
from .options import DataOptions, TextSpectrum
from .record import SkyRecord
from .windows import top_hats

log = logging.getLogger("harmfish")

_MARK = "harmfish: "


def read(options: DataOptions) -> Measurement:
    """Read the listed spectra, or else those named in the header of the one file."""
    load = cache(lambda file: read_table(file).headed_by(ANY_ELL))
    files = list(dict.fromkeys(s.file for s in options.spectra)) or [Path(options.file or "")]
    source = ", ".join(f"'{file}'" for file in files)
    if len(files) > 4:
        source = f"'{files[0]}' (with {len(files) - 1} more files)"
    headers = {file: _own_header(load(file)) for file in files}
    stated = options.window or any(s.window for s in options.spectra)
    described = bool(stated) or options.band_edges is not None

    @cache
    def bands(file: Path, column: int | str | None) -> Bands:
        # The fields of our own files may have any names.
        return read_bands(load(file), 0 if headers.get(file) and not column else column, described)

    spectra = options.spectra or _from_header(
        load(files[0]), bands(files[0], options.ell_column), options, bool(headers[files[0]])
    )
    own = [bands(s.ell_file or s.file, s.ell_column) for s in spectra]
    by_edges = not described and all(one.edges is not None for one in own)
    if options.band_weight and not by_edges and options.band_edges is None:
        raise InputError(
            "data.band_weight: is for bands given by their edges, in data.band_edges or in "
            "columns such as 'ell_min' and 'ell_max', and without windows."
        )
    windows: list[Array] = []

    @cache
    def window_rows(file: Path, column: int | str | None, window: Path | None) -> IntArray | None:
        ell, edges = bands(file, column).centres, bands(file, column).edges
        if window:
            rows = read_windows(window, ell, isinstance(options.covariance, Path))
        elif stored := headers.get(file, {}).get("windows"):
            rows = [stored[centre] for centre in ell]
        elif by_edges and edges is not None:
            check_centres(edges.ravel(), f"'{file}'")
            rows = list(top_hats(edges[0], edges[1], options.band_weight))
        else:
            return None
        windows.extend(rows)
        return np.arange(len(windows) - len(rows), len(windows))

    ell, scaled = [one.centres for one in own], bool(options.factor)
    if options.templates and any((np.diff(centres) < 0).any() for centres in ell):
        raise InputError(f"data.templates: need the bands of {source} in order of increasing l.")
    columns = [
        (
            s.file,
            spectrum_column(load(s.file), None if s.ell_file else one, s.fields, s.column, scaled),
        )
        for s, one in zip(spectra, own, strict=True)
    ]
    if len(set(columns)) < len(columns):
        raise InputError("data.spectra: two spectra have the same file and `column`.")
    values = [load(file).column(column, "data") for file, column in columns]
    for s, centres, part in zip(spectra, ell, values, strict=True):
        if len(centres) != len(part):
            other = f" in '{s.file}'" if s.ell_file else ""
            raise InputError(
                f"data: '{s.ell_file or s.file}' has {len(centres)} bands but {len(part)} "
                f"values{other}."
            )
    index = [window_rows(s.ell_file or s.file, s.ell_column, s.window) for s in spectra]
    if windows and any(rows is None for rows in index):
        raise InputError("data.spectra: give a `window` for every spectrum, or for none.")
    names = {name: i for i, name in enumerate(dict.fromkeys(n for s in spectra for n in s.fields))}
    sizes = [len(part) for part in ell]
    covariance = None
    if isinstance(options.covariance, Path):
        low, high = options.covariance_range or (-np.inf, np.inf)
        inside = [(centres >= low) & (centres <= high) for centres in ell]
        if not (held := np.concatenate(inside)).any():
            raise InputError(f"data.covariance_range: holds no band of {source}.")
        covariance = read_covariance(
            options.covariance, *_covariance_rows(spectra, [int(part.sum()) for part in inside])
        )
        if not held.all():  # the other bands are cut
            covariance, part = np.full((len(held),) * 2, np.nan), covariance
            covariance[np.ix_(held, held)] = part
    flags = {header.get("includes_noise") for header in headers.values()} - {None}
    if len(flags) > 1:
        raise InputError(f"{source}: some of these files include the noise and some do not.")
    return from_points(
        source,
        list(names),
        np.repeat([[names[name] for name in s.fields] for s in spectra], sizes, axis=0),
        np.concatenate(ell),
        np.concatenate(values),
        windows=windows,
        window_index=np.concatenate([r for r in index if r is not None]) if windows else None,
        covariance=covariance,
        includes_noise=flags.pop() if flags else None,
        sky=headers[files[0]].get("sky") if len(files) == 1 else None,
        **{
            key: {n: v for h in headers.values() for n, v in h.get(key, {}).items() if n in names}
            for key in ("nz", "noise", "kinds")
        },
    )


def _from_header(
    table: Table, bands: Bands, options: DataOptions, is_ours: bool
) -> tuple[TextSpectrum, ...]:
    """One spectrum for each column, but for those of multipoles, errors and labels."""
    columns = spectrum_columns(table, bands, table.names if is_ours else options.fields)
    if len(table.names) < 2 or not columns:
        raise InputError(
            f"'{table.path}' has no header that names its spectra, such as 'ell lrg:lrg lrg:elg'. "
            "Add one, or describe the columns in data.spectra."
        )
    if aside := table.others([*columns, *table.find(ANY_ELL), bands.column or 0]):
        log.info("'%s': not taken for spectra: %s.", table.path, ", ".join(map(table.label, aside)))
    pairs = {i: PAIR.split(UNIT.sub("", table.names[i]), maxsplit=1) for i in columns}
    return tuple(
        TextSpectrum((pair[0], pair[-1]), table.path, i, options.ell_column, options.window)
        for i, pair in pairs.items()
    )


def _own_header(table: Table) -> dict[str, Any]:
    """What `write` left in the comments, or nothing for a file from elsewhere."""
    lines = [line.removeprefix(_MARK) for line in table.comments if line.startswith(_MARK + "{")]
    if not lines:
        return {}
    try:
        header, *records = map(json.loads, lines)
        check_version(header["version"], f"'{table.path}'")
        if list(table.values.shape) != header["shape"] or not isinstance(
            header["includes_noise"], bool | None
        ):
            raise ValueError(f"it has shape {table.values.shape}, and states {header['shape']}")
        header["kinds"] = read_kinds(header.get("types", {}), f"'{table.path}'")
        header["nz"] = {r["nz"]: (np.array(r["z"]), np.array(r["n"])) for r in records if "nz" in r}
        header["windows"] = {
            r["window"]: np.pad(r["weights"], (r["first"], 0)) for r in records if "window" in r
        }
        for own in (r["sky"] for r in records if "sky" in r):
            header["sky"] = SkyRecord.from_text(own, len(table.values), f"'{table.path}'")
        if header["windows"] and header["windows"].keys() != set(table.values[:, 0]):
            raise ValueError("its windows are not those of its bands")
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"'{table.path}' is truncated or was edited: {error}.") from None
    return dict(header)


def _covariance_rows(
    spectra: Sequence[TextSpectrum], sizes: list[int]
) -> tuple[IntArray, int | None]:
    """The covariance's row for each point, and its size if the rows were not chosen."""
    if spectra[0].covariance_rows is None:
        return np.arange(sum(sizes)), sum(sizes)
    rows: list[int] = []
    for spectrum, size in zip(spectra, sizes, strict=True):
        stated = spectrum.covariance_rows or 0
        chosen = range(stated, stated + size) if isinstance(stated, int) else stated
        if len(chosen) != size or len({*rows, *chosen}) != len(rows) + size:
            raise InputError(
                f"data.spectra: {':'.join(spectrum.fields)} has {size} bands, so it needs "
                f"{size} covariance_rows that no other spectrum uses."
            )
        rows.extend(chosen)
    return np.array(rows), None


def write(measurement: Measurement, path: Path) -> None:
    """Write one column for each spectrum, and everything else as JSON in comments."""
    m = measurement
    per_pair = m.window_index is not None and m.window_index.shape[1] > 1
    if per_pair or m.covariance is not None or not m.mask.all():
        raise InputError(
            "A text table cannot hold a covariance, or spectra with different bands or windows. "
            "Save as .npz or SACC."
        )
    for name in m.names:
        if PAIR.search(name) or re.search(r"""[\s,;|#"'\[(]""", name):
            raise InputError(f"A column cannot be named after '{name}'. Save as .npz or SACC.")
    records: list[dict[str, Any]] = [
        {
            "version": m.version,
            "includes_noise": m.includes_noise,
            "shape": [len(m.ell), len(m.pairs) + 1],
            "noise": {name: float(noise) for name, noise in m.noise.items()},
            "types": dict(m.kinds),
        }
    ]
    for name, (z, n) in m.nz.items():
        records.append({"nz": name, "z": np.asarray(z).tolist(), "n": np.asarray(n).tolist()})
    if m.windows is not None and m.window_index is not None:
        for centre, window in zip(m.ell, m.windows[m.window_index[:, 0]], strict=True):
            first, weights = int(np.argmax(window != 0)), np.trim_zeros(window).tolist()
            records.append({"window": float(centre), "first": first, "weights": weights})
    if m.sky:
        records.append({"sky": m.sky.as_text()})
    header = [_MARK + json.dumps(record) for record in records]
    header.append(" ".join(["ell", *map(m.label, range(len(m.pairs)))]))
    table = np.column_stack([m.ell, m.values])
    np.savetxt(path, table, fmt="%.16e", header="\n".join(header), encoding="utf-8")
