"""The error for bad input, and the checks that word it."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any


class InputError(ValueError):
    """An option or a file cannot be used. The message names it and gives the cause.

    Examples
    --------
    >>> from cobaya_harmfish.survey import load_survey
    >>> try:
    ...     load_survey("dessi")
    ... except InputError as error:
    ...     print(error)
    survey: unknown preset 'dessi'. Did you mean 'desi'?...
    """


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence with the nearest of the `known` words, or with all of them."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def check_keys(value: Any, known: Iterable[str], where: str) -> Mapping[str, Any]:
    """Return `value` if it is a mapping with only `known` keys. `where` names the option."""
    known = list(known)
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: expected a mapping with keys from {known}, got {value!r}.")
    for key in value:
        if key not in known:
            raise InputError(f"{where}: unknown key '{key}'. {suggestion(key, known)}")
    return value


def check_choice(value: Any, known: Iterable[str], where: str) -> str:
    """Return `value` if it is one of the `known` words."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{where}: unknown value '{value}'. {suggestion(value, known)}")
    return value


def check_number(
    value: Any, where: str, *, above: float | None = None, at_least: float | None = None
) -> float:
    """Return `value` as a finite float within the given bound."""
    try:
        # Strings too, because YAML 1.1 reads 1e-3 as one.
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise ValueError
        number = float(value)
    except ValueError:
        raise InputError(f"{where}: expected a number, got {value!r}.") from None
    if not math.isfinite(number):
        raise InputError(f"{where}: must be finite, got {'NaN' if number != number else number}.")
    if above is not None and number <= above:
        raise InputError(f"{where}: must be greater than {above:g}, got {number:g}.")
    if at_least is not None and number < at_least:
        cause = "must not be negative" if at_least == 0 else f"must be at least {at_least:g}"
        raise InputError(f"{where}: {cause}, got {number:g}.")
    return number


def check_integer(value: Any, where: str, *, at_least: int = 0) -> int:
    """Return `value` as a whole number no smaller than `at_least`."""
    number = check_number(value, where, at_least=at_least)
    if number != int(number):
        raise InputError(f"{where}: expected a whole number, got {value!r}.")
    return int(number)


def check_flag(value: Any, where: str) -> bool:
    """Return `value` if it is true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{where}: expected true or false, got {value!r}.")
    return value


def check_values(option: Any, where: str) -> dict[str, float]:
    """Return a mapping from parameter names to numbers, which is empty for None."""
    if not isinstance(option or {}, Mapping):
        raise InputError(f"{where}: expected a mapping from parameter names to numbers.")
    return {name: check_number(value, f"{where}.{name}") for name, value in (option or {}).items()}
