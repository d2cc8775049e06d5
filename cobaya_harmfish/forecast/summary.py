"""All that a reader should know of one forecast, as text."""

import numpy as np

from ..statistics.algebra import scaled_modes
from .bins import bin_table
from .gaussian import Gaussian
from .operations import known_values
from .report import tabulate


def summary(forecast: Gaussian) -> str:
    """One row per parameter, with only the columns that apply, then the notes and warnings."""
    f, sigma = forecast, forecast.sigma
    conditional = dict(zip(f.names, np.diag(f.precision) ** -0.5, strict=True))
    columns = {
        "parameter": {name: name for name in sigma},
        "fiducial": {name: f"{value:.6g}" for name, value in known_values(f).items()},
        "error": {name: f"{value:.4g}" for name, value in sigma.items()},
        "relative": {n: f"{100 * sigma[n] / abs(v):.3g}%" for n, v in f.values.items() if v},
        "others fixed": {name: f"{value:.4g}" for name, value in conditional.items()},
    }
    if f.score is not None:
        shifts = {name: float(f.gradient(name) @ f.shift) for name in sigma}
        columns["shift"] = {name: f"{value:+.3g}" for name, value in shifts.items()}
        columns["shift/error"] = {n: f"{v / sigma[n]:+.2f}" for n, v in shifts.items() if sigma[n]}
    columns["step"] = {name: f"{value:.3g}" for name, value in f.steps.items()}
    columns["change with step"] = {n: f"{100 * v:z.2f}%" for n, v in f.step_change.items()}
    columns["non-linear"] = {n: f"{100 * v:.0f}%" for n, v in f.nonlinear_share.items()}
    columns["remarks"] = dict.fromkeys(f.derived, "derived")
    for i, name in enumerate(f.names):
        blocks = {"prior": f.prior, "chain": f.chain}
        if used := [key for key, block in blocks.items() if block is not None and block[i, i]]:
            columns["remarks"][name] = ", ".join(used)
    columns = {title: cells for title, cells in columns.items() if cells}
    rows = [[cells.get(name, "") for cells in columns.values()] for name in sigma]
    lines = [tabulate([list(columns), *rows]), ""]
    lines.append("Errors are 1 sigma, marginalised over the other parameters, and ignore bounds.")
    if f.score is not None and any(abs(shifts[name]) > sigma[name] for name in f.names):
        lines.append("The shifts are first order, and some exceed 1 sigma: check with minimize.")
    near = [
        name
        for name, (low, high) in f.bounds.items()
        if min(f.values[name] - low, high - f.values[name]) < 2 * sigma[name]
        and not any(term.fitted and name in term.names for term in f.prior_terms)
    ]
    if near:
        lines.append(f"A bound lies within 2 sigma for {', '.join(near)}: samples are narrower.")
    if (weakest := scaled_modes(f.precision)[1][0]) < 1e-7:
        lines.append(
            f"The matrix is close to singular (scaled eigenvalue {weakest:.1e}): noise in the "
            "derivatives may affect the largest errors."
        )
    if f.nonlinear_share:
        lines.append("'non-linear' is the share of the information from beyond the linear scale.")
    lines += [*f.notes, *(f"WARNING. {text}" for text in f.warnings)]
    if any(f.gradient(name).any() for name in f.bins) and f.chain is None:
        lines += ["", bin_table(f)]
    if f.axes:
        rows = [
            ["principal axis, mostly along", "true width / Gaussian at -2 sigma", "at +2 sigma"]
        ]
        rows += [
            [own.names, *("at a bound" if x is None else f"{x:.2f}" for x in own[1:])]
            for own in f.axes
        ]
        lines += ["", tabulate(rows)]
    return "\n".join(lines)
