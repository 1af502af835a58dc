"""Numba, set up once for all kernels."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache

_Result = TypeVar("_Result")
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

#: Wraps an index. Numba tests every signed one for being negative, which doubles a loop's cost.
at: Any = int if numba.config.DISABLE_JIT else np.uint64


def kernel(function: Callable[..., _Result], allocates: bool = True) -> Callable[..., _Result]:
    """Compile `function` with Numba, once per machine where a cache can be written.

    A cache is renewed only when the kernel's own file changes, so a kernel calls no kernel of
    another file. Kernels unpack their named tuples by position, and callers pass `named[:]`:
    Numba takes a microsecond to recognise a named tuple, and no time for a plain one.
    """
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(nogil=True, _nrt=allocates, forceinline=False, **_OPTIONS)(function)
    # It raises if neither the install folder nor the user's cache folder is writable.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)  # noqa: SLF001
    return compiled


def lean_kernel(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """A kernel that cannot allocate. A call from Python then costs far less for each array."""
    return kernel(function, allocates=False)


def unrolled(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """A piece of a kernel that LLVM pastes in, so that a constant argument unrolls its loops.

    It cannot allocate, and so counts no references, which would cost more than a small game's step.
    """
    return numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


class _ForgivingCache(FunctionCache):
    """Numba's own cache fails the call if one of its files is damaged or the disk is full."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)
