"""An estimate of what one of N agents can gain, from sampled episodes.

The deviation is chosen on some samples and scored on a fresh one, since a maximum over noisy
estimates is too high. The two arms share their random numbers. Each return is also cleared of the
agent's own luck, by terms of mean zero built from the limit's values `V` and `Q`:

    E V_0 + sum_t discount^t (r_t + discount * P(x_t, u_t, mu^N_t) . V_{t+1} - Q_t(x_t, u_t))

What noise is left comes from the crowd, and shrinks as N grows.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mfg_envs import Game, Simulation
from mfg_envs.base.arrays import Floats
from mfg_envs.many_agents.stepping import model_of_episodes

from ...concepts import Nash
from ...exact.induction import evaluate_policy
from ..induced_mdp import InducedMDP
from .gain import Estimate, Gain
from .samplers import EpisodeSampler

_SEARCH_ROUNDS, _EXPLORATION, _LEAST_VISITS = 3, 0.3, 10


def sampled_gain(
    limit: InducedMDP,
    search: EpisodeSampler | None,
    scorer: EpisodeSampler,
    episodes: int | None,
    seconds: float,
    rng: np.random.Generator,
) -> Gain:
    """The policy's value and a deviation's gain. With no `search`, `limit`'s response is best."""
    deadline, deviation = time.monotonic() + seconds, limit.response(Nash())

    def size(sampler: EpisodeSampler, samples: int, asked: int | None) -> int:
        if seconds == math.inf:
            return asked or sampler.affordable
        share = (deadline - time.monotonic()) / samples
        return episodes_within(_Arm(limit, deviation).returns, sampler, share, asked)

    if search is not None:  # It takes up to eight samples, too many for PettingZoo.
        asked = episodes if search is scorer else max(episodes or 0, search.affordable // 2)
        if (searched := size(search, 16, asked)) >= _LEAST_VISITS or seconds == math.inf:
            deviation = _choose_deviation(limit, deviation, search, searched, rng)
    scored, seed = max(size(scorer, 2, episodes), 2), _seed(rng)
    conforming = _Arm(limit, None, scorer.knows_policy).returns(scorer, scored, seed)
    gains = _Arm(limit, deviation).returns(scorer, scored, seed) - conforming
    return Gain(
        float(conforming.mean()), Estimate.of(gains), None, scorer.part.of(deviation), scored
    )


def episodes_within(
    play: Callable[[EpisodeSampler, int, int], Any],
    sampler: EpisodeSampler,
    seconds: float,
    wanted: int | None = None,
) -> int:
    """How many of the `wanted` episodes `play` gets through in that time, by trial runs."""
    count, spent, able, most = 1, 0.0, 0, 100 * sampler.affordable
    while spent < seconds / 20 and count < most and able < (wanted or math.inf):
        began, count = time.monotonic(), 2 * count
        play(sampler, count, 0)
        spent = time.monotonic() - began
        able = int(min(0.7 * count * seconds / spent, most)) if spent else 0
    return min(able, wanted or able)


def _choose_deviation(
    limit: InducedMDP,
    response: Floats,
    sampler: EpisodeSampler,
    episodes: int,
    rng: np.random.Generator,
) -> Floats:
    """The best of the limit's response, its sampled improvements, and the policy itself."""
    candidates = [response]
    for _ in range(_SEARCH_ROUNDS):
        improved = _improved(limit, candidates[-1], sampler, episodes, _seed(rng))
        if any(np.array_equal(improved, earlier) for earlier in candidates):
            break
        candidates.append(improved)
    seed = _seed(rng)
    return max(
        [*candidates, limit.policy],
        key=lambda own: _Arm(limit, own).returns(sampler, episodes, seed).mean(),
    )


class _Arm:
    """Agent 0's policy, with its values in the limit."""

    def __init__(self, limit: InducedMDP, own: Floats | None, known: bool = True) -> None:
        self.own, self.known = own, known
        policy = limit.policy if own is None else own
        swept = evaluate_policy(limit.timeline, limit.model, policy, keep_q=True)
        self.values, self.q, timeline = swept.values, swept.q, limit.timeline
        self.first = limit.mass[0] * timeline.from_the_start(self.values)[0]
        # A simulation's last reward holds the terminal one already.
        self.ahead = timeline.ahead(self.values, np.zeros_like(limit.model.rewards.terminal))

    def returns(self, sampler: EpisodeSampler, episodes: int, seed: int) -> Floats:
        surprises = [to_go[:, 0] for _, to_go in self.sample(sampler, episodes, seed)]
        return self.first[sampler.part.states].sum() / sampler.part.share + np.concatenate(
            surprises
        )

    def sample(
        self, sampler: EpisodeSampler, episodes: int, seed: int
    ) -> Iterator[tuple[Simulation, Floats]]:
        """Chunks of episodes, with how much better than the limit each did from each step on."""
        game, rng = sampler.game, np.random.default_rng(seed)
        size = sampler.chunk
        for first in range(0, episodes, size):
            runs = sampler.play(self.own, min(size, episodes - first), _seed(rng))
            to_go = np.zeros((len(runs.flow), sampler.length + 1))
            for t in reversed(range(sampler.length)):
                to_go[:, t] = self._surprise(game, runs, t) + game.discount * to_go[:, t + 1]
            yield runs, to_go[:, :-1]

    def _surprise(self, game: Game, runs: Simulation, t: int) -> Floats:
        rows, states, actions = runs.rows[:, t], runs.states[:, t, 0], runs.actions[:, t, 0]
        expected = self.q[rows, states, actions] if self.known else self.values[rows, states]
        if t + 1 == game.horizon:
            return runs.rewards[:, t, 0] - expected
        stack = model_of_episodes(game, rows, np.ascontiguousarray(runs.flow[:, t])).transitions
        laws = stack.matrix()[stack.pairs(np.arange(len(states)), states, actions)]
        later = (
            (laws * self.ahead[rows]).sum(axis=1) if game.histories else laws @ self.ahead[rows[0]]
        )
        return runs.rewards[:, t, 0] + game.discount * later - expected


def _improved(
    limit: InducedMDP, own: Floats, sampler: EpisodeSampler, episodes: int, seed: int
) -> Floats:
    """One step of Monte Carlo policy iteration, in the states where every action was tried."""
    legal = sampler.game.legal
    arm = _Arm(limit, (1 - _EXPLORATION) * own + _EXPLORATION * legal / legal.sum(axis=1)[:, None])
    totals, visits = np.zeros_like(own), np.zeros_like(own)
    for runs, to_go in arm.sample(sampler, episodes, seed):
        where = (runs.rows, runs.states[:, :, 0], runs.actions[:, :, 0])
        np.add.at(totals, where, to_go)
        np.add.at(visits, where, 1)
    # The exploring policy's values would teach caution that the deviator does not need.
    q = _Arm(limit, own).q + totals / np.maximum(visits, 1)
    informed = ((visits >= _LEAST_VISITS) | ~legal).all(axis=2, keepdims=True)
    return np.where(informed, np.eye(legal.shape[1])[q.argmax(axis=2)], own)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
