"""Users' sparse matrices. SciPy does not check their indices, and its own loops trust them."""

from typing import Any

import numpy as np

from .arrays import Ints
from .errors import GameError


def checked_csr(what: str, table: Any) -> Any:
    """A new float64 CSR matrix of `table`, whose every entry lies inside its shape."""
    from scipy.sparse import csr_array

    if table.dtype.kind not in "biuf":
        raise GameError(f"{what} must hold real numbers, not values of type {table.dtype}.")
    try:
        _check_structure(table)
        matrix = csr_array(table, dtype=np.float64, copy=True)
        if table.format != "csr":
            _check_structure(matrix)
    except (ValueError, IndexError, TypeError, OverflowError) as error:
        raise GameError(f"{what} is a malformed {table.format.upper()} matrix: {error}.") from None
    return matrix


def _check_structure(table: Any) -> None:
    rows, columns = table.shape
    if table.format == "coo":
        _check_indices("row", table.row, rows, len(table.data))
        _check_indices("column", table.col, columns, len(table.data))
    elif table.format == "lil":
        lengths = [list(map(len, part)) for part in (table.rows, table.data)]
        if lengths[0] != lengths[1] or len(lengths[0]) != rows:
            raise ValueError("its lists of columns and of entries differ in length")
    elif table.format == "dia":
        if table.data.ndim != 2 or table.offsets.shape != table.data.shape[:1]:
            raise ValueError("it does not have one offset for each diagonal")
    elif table.format in ("csr", "csc", "bsr"):
        height, width = getattr(table, "blocksize", (1, 1))
        outer, inner = (
            (columns, rows) if table.format == "csc" else (rows // height, columns // width)
        )
        pointers, size = table.indptr, len(table.data)
        in_order = pointers.shape == (outer + 1,) and (pointers[1:] >= pointers[:-1]).all()
        if not (in_order and pointers[0] == 0 and pointers[-1] <= size):
            raise ValueError(
                f"indptr must be {outer + 1} numbers that rise from 0 to at most {size}"
            )
        _check_indices("row" if table.format == "csc" else "column", table.indices, inner, size)


def _check_indices(axis: str, indices: np.ndarray, bound: int, size: int) -> None:
    if indices.shape != (size,) or indices.dtype.kind not in "iu":
        raise ValueError(f"it needs {size} whole {axis} numbers, one for each entry")
    for extreme in (indices.min(), indices.max()) if size else ():
        if not 0 <= extreme < bound:
            raise ValueError(f"it has an entry in {axis} {extreme}, outside 0 to {bound - 1}")


def sparse_rows(targets: Ints, chances: Any, n_states: int) -> Any:
    """A sparse matrix whose row `i` gives `chances[i, k]` to column `targets[i, k]`."""
    from scipy.sparse import csr_array

    width = targets.shape[-1]
    data = np.broadcast_to(chances, targets.shape).astype(np.float64).ravel()
    indptr = np.arange(0, data.size + 1, width)
    matrix = csr_array((data, targets.flatten(), indptr), shape=(data.size // width, n_states))
    matrix.eliminate_zeros()
    return matrix
