"""Forecasts as tables, in plain text and in LaTeX."""

import math
from collections.abc import Mapping, Sequence

from ..chains.names import find_link
from ..errors import InputError, suggestion
from .gaussian import Gaussian
from .latex import escape, formula
from .operations import including, known_values


def error_table(
    forecasts: Mapping[str, Gaussian],
    params: Sequence[str] | None = None,
    *,
    latex: bool = False,
    merit: Sequence[str] = (),
) -> str:
    """Tabulate the marginalised errors of several forecasts side by side.

    Parameters
    ----------
    forecasts
        The forecasts, by column title.
    params
        The rows; by default every parameter of any forecast.
    latex
        Write a ``tabular`` environment.
    merit
        Parameters whose figure of merit makes a last row.

    Examples
    --------
    With the `forecast` of ``help(cobaya_harmfish)``:

    >>> print(error_table({"free": forecast, "known": forecast.fix("bias")}, ["H0"]))
    parameter  fiducial  free  known
    H0             67.4     1  0.707
    """
    every = list(forecasts.values())
    known: list[str] = []
    renames = {name: others for f in every for name, others in f.renames.items()}
    for f in every:
        known += [name for name in f.values if not find_link(name, renames, known, renames)]
    number = _latex_number if latex else lambda value, digits: f"{value:.{digits}g}"
    rows = [["parameter", "fiducial", *(escape(t) if latex else t for t in forecasts)]]
    for name in params or known:
        having = [including(f, [name], renames) for f in every]
        values = [own[name] for own in map(known_values, having) if name in own]
        if not any(name in f.values for f in having):
            raise InputError(f"No forecast has a parameter '{name}'. {suggestion(name, known)}")
        label = formula(next((f.labels[name] for f in having if name in f.labels), ""))
        rows.append(
            [
                (f"${label}$" if label else escape(name)) if latex else name,
                " / ".join(dict.fromkeys(number(value, 5) for value in values)) or "--",
                *(number(f.sigma[name], 3) if name in f.values else "--" for f in having),
            ]
        )
    if merit:
        having = [including(f, merit, renames) for f in every]
        able = [set(merit) <= set(f.values) for f in having]
        if not any(able):
            raise InputError(f"Figure of merit: no forecast has all of {', '.join(merit)}.")
        title = f"FoM({', '.join(merit)})"
        cells = [
            number(f.figure_of_merit(*merit), 4) if has else "--"
            for f, has in zip(having, able, strict=True)
        ]
        rows.append([escape(title) if latex else title, "", *cells])
    return tabulate(rows, latex)


def tabulate(rows: list[list[str]], latex: bool = False) -> str:
    """Aligned text or a LaTeX ``tabular``, whose first row is the header."""
    if not latex:
        return _text(rows)
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    begin = rf"\begin{{tabular}}{{l{'c' * (len(rows[0]) - 1)}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _text(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def _latex_number(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return r"$\infty$"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"
