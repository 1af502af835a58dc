"""Array types, and the conversion of what users pass into them."""

import sys
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import GameError, check_seed
from .memory import require_memory

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Columns = NDArray[np.uint32]
FLOAT = np.dtype(np.float64)
_Array = TypeVar("_Array", bound=np.ndarray)


def to_floats(what: str, value: Any) -> Floats:
    """A new C-ordered float64 array of `value`."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise GameError(f"{what} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        found = type(value).__name__ if array.ndim == 0 else f"values of type {array.dtype}"
        raise GameError(f"{what} must be an array of real numbers, not {found}.")
    require_memory(8 * array.size, f"A copy of {what}", "Use a smaller or a sparse table.")
    return np.array(array, dtype=np.float64, order="C")


def read_only(array: _Array) -> _Array:
    """A view of `array` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def is_sparse(value: Any) -> bool:
    """Whether `value` is a SciPy sparse matrix. Dense games never pay for importing SciPy."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def own_stream(seed: int | None, owner: int) -> np.random.Generator:
    """A generator that shares no numbers with another that was given the same seed.

    People pass 0 to everything, and an action drawn with the last move's number is biased.
    """
    seed = check_seed(seed)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**31, owner)))


def under(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """The arrays whose names start with `prefix`, without it."""
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


def prefixed(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `under`."""
    return {prefix + name: array for name, array in arrays.items()}
