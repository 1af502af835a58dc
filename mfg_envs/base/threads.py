"""Spreads a sweep over the cores, or keeps it on one."""

import contextlib
import functools
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import numba

# Below this many (state, action) pairs, handing one step to a thread costs more than it saves.
_PAIRS_PER_THREAD = 40_000
_THREADS = ContextVar("threads", default=numba.config.NUMBA_NUM_THREADS)


def state_ranges(n_states: int, n_actions: int) -> list[tuple[int, int]]:
    """The states, cut into one range for each thread that they can keep busy."""
    parts = max(1, min(_THREADS.get(), n_states, n_states * n_actions // _PAIRS_PER_THREAD))
    return list(itertools.pairwise(n_states * part // parts for part in range(parts + 1)))


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep the sweeps and the linear algebra on one core, where sums come in one order."""
    import scipy.linalg  # noqa: F401  # A library can be limited only once it is loaded.
    from threadpoolctl import threadpool_limits

    token = _THREADS.set(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        _THREADS.reset(token)


def in_threads(work: Callable[[int], Any], parts: int) -> list[Any]:
    """`[work(0), ..., work(parts - 1)]`, computed at the same time."""
    if parts == 1:
        return [work(0)]
    others = [_pool(os.getpid()).submit(work, part) for part in range(1, parts)]
    return [work(0), *(other.result() for other in others)]


def by_rows(parts: int, work: Callable[..., Any], arrays: tuple[Any, ...], *rest: Any) -> None:
    """`work(*arrays, *rest)`, for work whose rows are independent, on `parts` threads."""
    if parts == 1:
        work(*arrays + rest)
        return
    cuts = [len(arrays[0]) * part // parts for part in range(parts + 1)]
    in_threads(lambda i: work(*(array[cuts[i] : cuts[i + 1]] for array in arrays), *rest), parts)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)
