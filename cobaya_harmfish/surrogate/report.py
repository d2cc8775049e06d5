"""The text that says how far a surrogate's chain can be trusted."""

from collections.abc import Sequence

import numpy as np

from ..analysis.overview import aligned
from .refinement import Goal, Result
from .target import Target


def doubts(target: Target, result: Result, goal: Goal) -> list[str]:
    """What is wrong with a chain whose posterior has passed its check."""
    texts = []
    if failed := result.checks[-1].failed:
        texts.append(
            f"The theory or a likelihood fails in about {failed:.2%} of the posterior. An exact "
            "chain would leave out those points, and this one does not."
        )
    for name, error in zip(target.outputs, _relative_errors(result), strict=True):
        if np.isnan(error):
            texts.append(
                f"{name} is not a finite number at every exact point, so it cannot be fitted."
            )
        elif error > goal.tolerance:
            texts.append(
                f"{name} is fitted only to {error:.2g} of its standard deviation. Run again with "
                "--resume to add exact points, or do not quote it."
            )
    return texts


def report(target: Target, result: Result, goal: Goal, warnings: Sequence[str]) -> str:
    check, chain = result.checks[-1], result.chain
    verdict = f"PASSED, with a tolerance of {goal.tolerance:g}."
    if result.faults:
        verdict = f"FAILED, with a tolerance of {goal.tolerance:g}: {', and '.join(result.faults)}."
    lines = [
        verdict,
        f"The surrogate was fitted to {result.fitted} exact points, and checked at {check.count} "
        "others.",
        f"Scatter of exact over surrogate posterior: {check.scatter_text}. No mean is off by more "
        "than that many sigma.",
        f"In the tails too, ln posterior was nowhere too low by more than {check.missed:.2f}.",
        "Scatter in each round: " + ", ".join(f"{one.scatter[0]:.3f}" for one in result.checks),
    ]
    if not result.faults:
        lines += [
            f"Chain: {len(chain.cloud)} rows from {len(chain.points)} walkers of {chain.steps} "
            f"steps after burn-in, with R - 1 = {chain.r_minus_1:.3f}.",
            "",
            "What the exact posterior would change, by importance weights:",
            _table(target, result),
        ]
    if not result.faults and target.outputs:
        columns = zip(target.outputs, result.errors, _relative_errors(result), strict=True)
        rows = [[name, f"{error:.2g}", f"{share:.2g}"] for name, error, share in columns]
        lines += ["", aligned([["fitted column", "rms error", "in sigma"], *rows])]
    return "\n".join([*lines, *(f"\nWarning: {text}" for text in warnings)])


def _table(target: Target, result: Result) -> str:
    check, cloud = result.checks[-1], result.chain.cloud
    rows = [
        [
            name,
            f"{column.mean():.6g}",
            f"{column.std():.4g}",
            "{:+.3f} +- {:.3f}".format(*shift),
            "{:+.1%} +- {:.1%}".format(*stretch),
        ]
        for name, column, shift, stretch in zip(
            target.names, cloud.T, check.shift.T, check.stretch.T, strict=True
        )
    ]
    return aligned([["parameter", "mean", "sigma", "shift, in sigma", "change of sigma"], *rows])


def _relative_errors(result: Result) -> list[float]:
    columns = result.rows[:, 1:]
    # A constant column varies by its rounding.
    widths = np.maximum(columns.std(axis=0), 1e-9 * abs(columns).max(axis=0) + 1e-300)
    return (result.errors / widths).tolist()
