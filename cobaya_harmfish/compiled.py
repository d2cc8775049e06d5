"""The one way that loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No reassociation: the radial integrals rely on differences being taken in the order written.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True  # nothing calls them from C, and it takes time to compile


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if there is a place to write it.

    Numba writes its cache by atomic renames, beside the source or else in the user's cache folder.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For a short loop that only compiled functions call: it becomes a part of each of them.

    It has no entry for Python, which saves time in compiling. A call from Python crashes.
    """
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
