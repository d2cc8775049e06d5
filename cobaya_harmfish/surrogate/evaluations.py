"""The file of a run's exact evaluations, from which it can be resumed."""

import io
import logging
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import atomic_path
from .target import Target

log = logging.getLogger("harmfish")

CHECK, EVALUATIONS = ".check", ".evaluations"
_FORMAT = "harmfish evaluations, version 1"
_RETRIED = 3
_TOLERATED_CHANGE = 0.02  # in ln posterior, as between two builds of a Boltzmann code


def save_evaluations(root: str, target: Target, known: Array) -> None:
    with atomic_path(root + EVALUATIONS, overwrite=True) as path:
        np.savetxt(path, known, header=f"{_FORMAT}\n{' '.join(_columns(target))}", encoding="utf-8")


def load_evaluations(root: str, target: Target) -> Array:
    """The rows, once a few have been shown to be those of this posterior."""
    path, columns, d = Path(root + EVALUATIONS), _columns(target), len(target.names)
    advice = "Start afresh with --force."
    try:
        version, header, rows = path.read_text(encoding="utf-8").split("\n", 2)
        known = np.loadtxt(io.StringIO(rows), ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot resume from '{path}': {error}. {advice}") from None
    if version != f"# {_FORMAT}":
        raise InputError(
            f"Cannot resume from '{path}': it is not in format 1. Upgrade the package."
        )
    if header.split()[1:] != " ".join(columns).split() or known.shape[1] != len(columns):
        raise InputError(f"Cannot resume from '{path}': its columns are not this run's. {advice}")
    tried = known[np.isfinite(known[:, d])][::-16][:_RETRIED]
    change = np.max(abs(target.evaluate(tried[:, :d])[:, 0] - tried[:, d]), initial=0)
    if change > _TOLERATED_CHANGE:
        raise InputError(
            f"Cannot resume from '{path}': ln posterior has changed by {change:.2g} at one of its "
            f"points, so the data or the model are not the same. {advice}"
        )
    log.info("Resuming with the %d exact points of '%s'.", len(known), path)
    return known


def _columns(target: Target) -> list[str]:
    return [*target.names, "logpost", *target.outputs]
