"""Users' `numba.njit` functions, behind a C signature that the cached kernels can call."""

import math
import weakref
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .staged import own_function

_ADAPTERS: "weakref.WeakKeyDictionary[Any, dict[Any, Any]]" = weakref.WeakKeyDictionary()


def address_of(function: Any, field_shape: tuple[int, ...], shape: tuple[int, ...]) -> int:
    """Where to `call` the function for tables of `shape`; 0 if only Python can call it."""
    own, form = own_function(function)
    if not numba.extending.is_jitted(own):
        return 0
    adapters = _ADAPTERS.setdefault(own, {})
    if (key := (field_shape, shape, form)) not in adapters:
        adapters[key] = _adapter(_of_stage(own, *form) if form else own, field_shape, shape)
    return adapters[key].address if adapters[key] else 0


def _of_stage(function: Any, takes_noise: bool, period: int, first: int) -> Any:
    if takes_noise:
        return numba.njit(lambda stage, mu: function(stage // period, mu, first + stage % period))
    return numba.njit(lambda stage, mu: function(stage // period, mu))


def _adapter(function: Any, field_shape: tuple[int, ...], shape: tuple[int, ...]) -> Any:
    size = math.prod(shape)

    def adapter(t: int, field: Any, out: Any) -> int:
        try:
            table = function(t, numba.carray(field, field_shape))
        except Exception:  # Python calls it again, and so shows the error.
            return 0
        if table.shape != shape:
            return 0
        numbers = np.ascontiguousarray(table).flat
        for j in range(size):
            out[j] = numbers[j]
        return 1

    pointer = numba.types.CPointer(numba.float64)
    try:
        return numba.cfunc(numba.int64(numba.int64, pointer, pointer))(adapter)
    except Exception:  # It returns lists, say, for which Numba has errors of many kinds.
        return None


@intrinsic
def call(context: Any, address: Any, t: Any, field: Any, out: Any) -> Any:
    """In a kernel: write the table of step `t` at the address `out`. 0 if that failed."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.int64(*[numba.int64] * 4), generate
