"""Numba, set up once for all kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compile `function` with Numba, once per machine where a cache can be written.

    A cache is renewed only when the kernel's own file changes, so a kernel calls no kernel of
    another file. Kernels unpack their named tuples by position, and callers pass `named[:]`:
    Numba takes a microsecond to recognise a named tuple, and no time for a plain one.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**options)(function)


def inlined(function: _Function) -> _Function:
    """A piece of a kernel, pasted into its callers: a call costs more than a small game's step."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


#: Wraps an index. Numba tests every signed one for being negative, which doubles a loop's cost.
at = np.uint64
