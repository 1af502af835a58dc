"""The ways to share agents among cells, and the law of those counts after one move.

Counts are ordered by how many agents are outside the last cell. So the counts of `k` agents are
the first of those of `k + 1`, and one table of neighbours serves every population size.
"""

import math

import numpy as np

from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.base.compiler import kernel


def how_many(n_agents: int, n_cells: int) -> float:
    """The number of ways, as a float that may be infinite."""
    if min(n_agents, n_cells - 1) > 500:
        return math.inf
    ways = math.comb(n_agents + n_cells - 1, n_cells - 1)
    return float(ways) if ways < 1e100 else math.inf


def compositions(n_agents: int, n_cells: int) -> Ints:
    """Every vector of `n_cells` counts that add up to `n_agents`, in order of `rank`."""
    counts = np.array([[n_agents]])
    for _ in range(n_cells - 1):
        options = counts[:, -1] + 1
        taken = np.arange(options.sum()) - np.repeat(options.cumsum() - options, options)
        counts = np.repeat(counts, options, axis=0)
        counts = np.column_stack([counts[:, :-1], taken, counts[:, -1] - taken])
    return counts[np.argsort(rank(counts))]


def rank(counts: Ints) -> Ints:
    """The place of each vector of counts in the order. The last cell's count is not read."""
    tails = counts[..., -2::-1].cumsum(axis=-1)
    places = np.zeros(counts.shape[:-1], np.int64)
    below = np.arange(tails.max(initial=0) + 1)
    for depth in range(tails.shape[-1]):
        places += below[tails[..., depth]]
        below = below.cumsum()
    return places


def with_one_more(counts: Ints) -> Ints:
    """The rank of each vector once an agent has joined each cell, `(vectors, cells)`."""
    return np.column_stack([rank(counts + cell) for cell in np.eye(counts.shape[1], dtype=int)])


@kernel
def next_counts(
    crowds: Ints, field: Ints, laws: Floats, counts: Ints, joined: Ints, out: Floats
) -> None:
    """`out[i, j]` is the law of the next state counts of the agents `crowds[i]`.

    Those in cell `c` move by `laws[field[i, j], c]`. The fullest cell is a multinomial in closed
    form, and the other agents are convolved in one at a time.
    """
    n_counts, n_states = counts.shape
    n_agents = crowds[0].sum()
    log_factorial = np.empty(n_agents + 1)
    for k in range(n_agents + 1):
        log_factorial[k] = math.lgamma(k + 1.0)
    # The counts of `k` agents are the first `ends[k]`.
    ends = np.zeros(n_agents + 1, np.int64)
    for c in range(n_counts):
        ends[n_agents - counts[c, -1]] = c + 1
    for k in range(1, n_agents + 1):
        ends[k] = max(ends[k], ends[k - 1])
    logs, spare = np.empty(n_states), np.empty(n_counts)

    for i in range(field.shape[0]):
        fullest = crowds[i].argmax()
        for j in range(field.shape[1]):
            law, moves, placed = out[i, j], laws[field[i, j]], crowds[i, fullest]
            law[:] = 0.0
            for y in range(n_states):
                logs[y] = math.log(moves[fullest, y]) if moves[fullest, y] > 0 else -1e9
            for c in range(ends[placed]):
                total = log_factorial[placed]
                for y in range(n_states):
                    k = counts[c, y] - (n_agents - placed if y == n_states - 1 else 0)
                    total += k * logs[y] - log_factorial[k]
                law[c] = math.exp(total)
            for cell in range(crowds.shape[1]):
                for _ in range(0 if cell == fullest else crowds[i, cell]):
                    for c in range(ends[placed]):
                        spare[c] = law[c]
                        law[c] *= moves[cell, -1]
                    for y in range(n_states - 1):
                        chance = moves[cell, y]
                        for c in range(ends[placed] if chance > 0 else 0):
                            law[np.uint64(joined[c, y])] += chance * spare[c]
                    placed += 1
