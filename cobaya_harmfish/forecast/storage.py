"""The files of a saved forecast."""

import dataclasses
import json
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..chains.matrices import FIDUCIAL
from ..errors import InputError
from ..files import PathLike, atomic_path, check_writable
from .gaussian import Gaussian, PriorTerm
from .operations import known_values
from .summary import summary

log = logging.getLogger("harmfish")

SUFFIXES = (".forecast.json", ".fisher", ".covmat", ".summary")
_FORMAT, _VERSION = "cobaya_harmfish forecast", 2
_LARGEST_FILE = 1e9


def forecast_file(root: PathLike) -> Path:
    """The JSON file of the forecast with this root, or to which this file belongs."""
    name = str(Path(root).expanduser())
    if not Path(name + SUFFIXES[0]).is_file():
        name = next((name.removesuffix(end) for end in SUFFIXES if name.endswith(end)), name)
    return Path(name + SUFFIXES[0])


def save(forecast: Gaussian, root: PathLike, overwrite: bool) -> None:
    """Write the files. Those that need no inverse come first, so a singular matrix is kept."""
    paths = [check_writable(f"{Path(root).expanduser()}{end}", overwrite) for end in SUFFIXES]
    record = {"format": _FORMAT, "version": _VERSION}
    record |= {f.name: _plain(getattr(forecast, f.name)) for f in dataclasses.fields(forecast)}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    write_text(paths[0], "{\n" + ",\n".join(lines) + "\n}\n")
    # With the last line, this file is a forecast even without the others.
    values = map(repr, map(known_values(forecast).get, forecast.names))
    last = f"# {FIDUCIAL} {' '.join(values)}\n"
    write_text(paths[1], matrix_text(forecast.fisher, forecast.names) + last)
    for path in paths[2:]:  # An earlier forecast's must not outlive a singular one.
        path.unlink(missing_ok=True)
    write_text(paths[2], covmat_text(forecast.covariance, forecast.names))
    write_text(paths[3], summary(forecast) + "\n")


def read_record(root: PathLike) -> tuple[Path, dict[str, Any]]:
    """Return the JSON file and the fields of the forecast in it."""
    path = forecast_file(root)
    if not path.is_file():
        raise InputError(f"No forecast at '{root}': file '{path}' not found.")
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"'{path}' is larger than the limit of 1 GB for a forecast.")
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{path}' is truncated or is not JSON: {error}") from None
    if not isinstance(record, dict) or record.pop("format", None) != _FORMAT:
        raise InputError(f"'{path}' is not a forecast written by cobaya_harmfish.")
    if (version := record.pop("version", None)) not in (1, _VERSION):
        raise InputError(
            f"'{path}' has format version {version}, and this cobaya_harmfish reads versions "
            f"up to {_VERSION}. Upgrade the package."
        )
    return path, record


def _plain(value: Any) -> Any:
    """Convert to strict JSON, which has no infinity."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, PriorTerm):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _acceptable_to_mcmc(covariance: Array) -> Array:
    """The covariance, changed by about 1e-12 if Cobaya would take it for indefinite.

    Cobaya tests the eigenvalues of the unscaled matrix. With a variance as small as that of As,
    the sign of the lowest is rounding error.
    """
    rng, trial = np.random.default_rng(0), covariance
    for _ in range(1000):
        if np.all(np.linalg.eigvals(trial) > 0):
            return trial
        change = rng.uniform(-1e-12, 1e-12, covariance.shape)
        trial = covariance * (1 + (change + change.T) / 2)
    log.warning(
        "Cobaya's mcmc may refuse this .covmat as not positive definite, because the errors span "
        "too many orders of magnitude. Sample logA in place of As, or list As last."
    )
    return covariance


def covmat_text(covariance: Array, names: Sequence[str]) -> str:
    return matrix_text(_acceptable_to_mcmc(covariance), names)


def matrix_text(matrix: Array, names: Sequence[str]) -> str:
    rows = (" ".join(f"{value: .17e}" for value in row) for row in matrix)
    return "\n".join(["# " + " ".join(names), *rows, ""])


def write_text(path: Path, text: str) -> None:
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_text(text, encoding="utf-8")
