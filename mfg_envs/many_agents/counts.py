"""Moves a population that is held as counts, at a cost that does not grow with its size."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..engine.tables import Transitions


def split(rng: np.random.Generator, counts: Ints, laws: Floats) -> Ints:
    """Share each of `counts` among the outcomes of its row of `laws`, multinomially."""
    # NumPy gives what rounding leaves over to the last outcome, even an impossible one. So each
    # row's likeliest outcome trades places with its last.
    rows, likeliest = np.arange(len(laws)), laws.argmax(axis=1)
    swapped = laws.copy()
    swapped[rows, likeliest], swapped[:, -1] = laws[:, -1], 0.0
    shares = rng.multinomial(counts, swapped)
    last = shares[:, -1].copy()
    shares[:, -1], shares[rows, likeliest] = shares[rows, likeliest], last
    return shares


def choose_actions(rng: np.random.Generator, counts: Ints, policy: Floats, rows: Ints) -> Ints:
    """From agents in each state, `(E, S)`, to agents in each state and action, `(E, S, A)`."""
    episodes, states = np.nonzero(counts)
    pairs = np.zeros((*counts.shape, policy.shape[2]), np.int64)
    pairs[episodes, states] = split(rng, counts[episodes, states], policy[rows[episodes], states])
    return pairs


def move(rng: np.random.Generator, pairs: Ints, stack: Transitions) -> Ints:
    """From agents in each state and action, `(E, S, A)`, to agents in each next state."""
    episodes, states, actions = np.nonzero(pairs)
    movers, rows = pairs[episodes, states, actions], stack.pairs(episodes, states, actions)
    counts = np.zeros(pairs.shape[:2], np.int64)
    if not stack.sparse:
        if rows.size:
            firsts = np.searchsorted(episodes, np.arange(len(counts)))
            counts = np.add.reduceat(split(rng, movers, stack.matrix()[rows]), firsts)
        return counts
    stack = stack.unshared()
    starts, widths = stack.indptr[rows], stack.indptr[rows + 1] - stack.indptr[rows]
    for width in np.unique(widths):
        group = widths == width
        entries = starts[group, None] + np.arange(width)
        shares = split(rng, movers[group], stack.data[entries])
        np.add.at(counts, (episodes[group, None], stack.indices[entries]), shares)
    return counts
