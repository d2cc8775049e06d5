"""How much memory and how many threads this process may use."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from .errors import InputError, check_number

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")

Each = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]  # a `map` that gives a list


def memory_limit() -> float:
    """Bytes of memory on this machine or container, or ``HARMFISH_MEMORY_GB`` if it is set."""
    if stated := os.environ.get("HARMFISH_MEMORY_GB"):
        return 1e9 * check_number(stated, "HARMFISH_MEMORY_GB", above=0)
    try:
        limit = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        limit = 16e9
    for name in _CGROUP_LIMITS:
        try:
            limit = min(limit, float(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return limit


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse work that needs `size` bytes if they are not there."""
    limit = memory_limit()
    if size > 0.9 * limit:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB. {advice}"
        )


def thread_count() -> int:
    """``OMP_NUM_THREADS`` if it is set, or else this MPI rank's share of the cores."""
    stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    if stated.isdigit() and int(stated) > 0:
        return int(stated)
    cores = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    ranks = next((int(os.environ[name]) for name in _LOCAL_RANKS if name in os.environ), 1)
    return max(1, min(allowed, cores // ranks))


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)

    return ThreadpoolController()


@contextlib.contextmanager
def thread_pool() -> Iterator[Each]:
    """A `map` that runs on our threads.

    BLAS is single-threaded throughout, since its idle threads would spin on the same cores.
    """
    if (threads := thread_count()) == 1:
        yield lambda function, items: list(map(function, items))
        return
    with _pools().limit(limits=1, user_api="blas"), ThreadPoolExecutor(threads) as pool:
        yield lambda function, items: list(pool.map(function, items))


def limit_library_threads() -> None:
    """Hold BLAS and OpenMP, and so CAMB, to this rank's share of the cores."""
    _pools.cache_clear()
    for library in _pools().lib_controllers:
        library.set_num_threads(min(library.num_threads, thread_count()))
