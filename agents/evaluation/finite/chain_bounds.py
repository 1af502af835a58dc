"""Exact bounds on what one of N agents can gain.

The best policy of (time, own state) on the chain is a hard problem, since the agent's own past
tells it about counts that it cannot see. An agent who sees the counts does at least as well, and
any policy that we find does at most as well.
"""

import time

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats
from mfg_envs.many_agents.census import Census

from .count_chain import CountChain, size_of
from .gain import Estimate, Gain

_MOST_RANDOM_STARTS = 30
_BYTES_FOR_RANDOM_STARTS = 3e8
_ROUNDING = 1e-12


def exact_bounds(
    game: Game, policy: Floats, limit_response: Floats, census: Census, seconds: float
) -> Gain:
    """For the first agent of `census`. The search tries no new start after `seconds`."""
    deadline = time.monotonic() + seconds
    chain = CountChain(game, policy, census)
    policy, limit_response = chain.part.of(policy), chain.part.of(limit_response)
    value = chain.value(lambda row, q: np.vecdot(q, policy[row]))
    informed, imitation = _informed(chain, chain.laws(limit_response))

    rng, one_hot = np.random.default_rng(0), np.eye(policy.shape[2])
    affordable = _BYTES_FOR_RANDOM_STARTS / (size_of(game, census).n_bytes + 5e5 * len(policy))
    starts = [limit_response, imitation, policy]
    for _ in range(min(_MOST_RANDOM_STARTS, int(affordable))):
        starts.append(one_hot[((1 + rng.random(policy.shape)) * chain.legal).argmax(axis=2)])
    tried = (start for i, start in enumerate(starts) if not i or time.monotonic() < deadline)
    best, deviation = max((_improve(chain, start) for start in tried), key=lambda found: found[0])
    lower = max(best - value, 0.0)
    return Gain(value, Estimate(lower), Estimate(max(informed - value, lower)), deviation)


def _informed(chain: CountChain, laws: list[Floats]) -> tuple[float, Floats]:
    """The value of an agent who sees the counts, and the blind policy that is nearest to it."""
    imitation = np.empty((len(laws), *chain.legal.shape))

    def best(row: int, q: Floats) -> Floats:
        imitation[row] = _best_blind(q, laws[row], chain.legal)
        return np.where(chain.legal, q, -np.inf).max(axis=2)

    return chain.value(best), imitation


def _improve(chain: CountChain, start: Floats) -> tuple[float, Floats]:
    """Make each row's choice the best given all the others, until nothing improves.

    A row's law depends only on earlier choices, so one backward pass improves every row.
    """
    own, best = start.copy(), -np.inf

    def improved(row: int, q: Floats) -> Floats:
        own[row] = _best_blind(q, laws[row], chain.legal)
        return np.vecdot(q, own[row])

    while True:
        laws = chain.laws(own)
        value = chain.value(improved)
        if value <= best + _ROUNDING * max(1.0, abs(value)):
            return value, own
        best = value


def _best_blind(q: Floats, law: Floats, legal: np.ndarray) -> Floats:
    """In each state, the action that is best on average over the counts."""
    # In a state that is never reached, judge by the counts that occur at all.
    weights = np.where(law.any(axis=0), law, law.sum(axis=1, keepdims=True))
    average = np.where(legal, np.einsum("nx,nxu->xu", weights, q), -np.inf)
    return np.eye(legal.shape[1])[average.argmax(axis=1)]
