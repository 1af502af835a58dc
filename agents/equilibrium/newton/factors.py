"""LU factors of `I - M`, where `M` has one pattern: a narrow band, a tree's, or a dense block."""

import numpy as np

from mfg_envs.base.arrays import Floats, Ints


class BandFactors:
    """`factorise` takes the entries of `M` at `(rows, columns)`. Those in one place add."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._below, self._above = max((rows - columns).max(), 0), max((columns - rows).max(), 0)
        self._size, self._height = size, 2 * self._below + self._above + 1
        self._layout = columns * self._height + self._below + self._above + rows - columns

    def factorise(self, entries: Floats) -> None:
        from scipy.linalg.lapack import dgbtrf

        band: np.ndarray = np.bincount(self._layout, -entries, self._size * self._height)
        band = band.reshape(self._size, self._height)
        band[:, self._below + self._above] += 1.0
        self._lu, self._pivots, _ = dgbtrf(band.T, self._below, self._above, overwrite_ab=True)

    def solve(self, right: Floats) -> Floats:
        """Not finite if the matrix is singular."""
        from scipy.linalg.lapack import dgbtrs

        return dgbtrs(self._lu, self._below, self._above, right, self._pivots)[0]

    def sign(self) -> int:
        """That of the determinant."""
        return _sign(self._lu[self._below + self._above], _swaps(self._pivots))


class DenseFactors:
    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._size, self._layout = size, columns * size + rows

    def factorise(self, entries: Floats) -> None:
        from scipy.linalg.lapack import dgetrf

        flat: np.ndarray = np.bincount(self._layout, -entries, self._size**2)
        flat[:: self._size + 1] += 1.0
        self._lu, self._pivots, _ = dgetrf(flat.reshape(self._size, -1).T, overwrite_a=True)

    def solve(self, right: Floats) -> Floats:
        from scipy.linalg.lapack import dgetrs

        return dgetrs(self._lu, self._pivots, right)[0]

    def sign(self) -> int:
        return _sign(self._lu.diagonal(), _swaps(self._pivots))


class TreeFactors:
    """Parents come first, so taking the unknowns from the last fills nothing in."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        own = np.arange(size)
        places = (size - 1 - np.append(columns, own)) * size + size - 1 - np.append(rows, own)
        distinct, self._layout = np.unique(places, return_inverse=True)
        self._size, self._indices = size, (distinct % size).astype(np.int32)
        self._firsts = distinct.searchsorted(np.arange(size + 1) * size).astype(np.int32)

    def factorise(self, entries: Floats) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        data = np.bincount(self._layout, np.append(-entries, np.ones(self._size)))
        matrix = csc_array((data, self._indices, self._firsts), (self._size, self._size))
        try:
            self._lu = splu(matrix, "NATURAL", 0.01, relax=1, panel_size=1)
        except RuntimeError:  # It is singular.
            self._lu = None

    def solve(self, right: Floats) -> Floats:
        return right * np.nan if self._lu is None else self._lu.solve(right[::-1])[::-1]

    def sign(self) -> int:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        if self._lu is None:
            return 1
        moves = coo_array((np.ones(self._size), (self._lu.perm_r, self._lu.perm_c)))
        cycles = connected_components(moves, directed=False, return_labels=False)
        return _sign(self._lu.U.diagonal(), self._size - cycles)


def _swaps(pivots: Ints) -> int:
    return int(np.count_nonzero(pivots != np.arange(len(pivots))))


def _sign(diagonal: Floats, swaps: int) -> int:
    return -1 if (swaps + np.count_nonzero(diagonal < 0)) % 2 else 1
