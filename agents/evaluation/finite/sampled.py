"""An estimate of what one of N agents can gain, from sampled episodes.

The deviation is chosen on some samples and scored on a fresh one, since a maximum over noisy
estimates is too high. The two arms share their random numbers. Each return is also cleared of the
agent's own luck, by terms of mean zero built from the limit's values `V` and `Q`:

    E V_0 + sum_t discount^t (r_t + discount * P(x_t, u_t, mu^N_t) . V_{t+1} - Q_t(x_t, u_t))

What noise is left comes from the crowd, and shrinks as N grows.
"""

from collections.abc import Iterator

import numpy as np

from mfg_envs import Game, Simulation
from mfg_envs.base.arrays import Floats
from mfg_envs.many_agents.stepping import model_of_episodes

from ...exact.induction import evaluate_policy
from ..induced_mdp import InducedMDP
from .samplers import EpisodeSampler

_SEARCH_ROUNDS, _EXPLORATION, _LEAST_VISITS = 3, 0.3, 10


def choose_deviation(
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


def score_deviation(
    limit: InducedMDP,
    deviation: Floats,
    sampler: EpisodeSampler,
    episodes: int,
    rng: np.random.Generator,
    known: bool,
) -> tuple[float, float, tuple[float, float]]:
    """The policy's value, the deviation's gain, and that gain's 95% interval.

    `known` says that the policy's table is exact, and not itself an estimate.
    """
    from scipy.special import stdtrit

    seed = _seed(rng)
    conforming = _Arm(limit, None, known).returns(sampler, episodes, seed)
    gains = _Arm(limit, deviation).returns(sampler, episodes, seed) - conforming
    gain, margin = gains.mean(), stdtrit(episodes - 1, 0.975) * gains.std(ddof=1) / episodes**0.5
    return float(conforming.mean()), float(gain), (float(gain - margin), float(gain + margin))


class _Arm:
    """Agent 0's policy, with its values in the limit."""

    def __init__(self, limit: InducedMDP, own: Floats | None, known: bool = True) -> None:
        self.own, self.known = own, known
        policy = limit.policy if own is None else own
        swept = evaluate_policy(limit.timeline, limit.model, policy, keep_q=True)
        self.values, self.q = swept.values, swept.q

    def returns(self, sampler: EpisodeSampler, episodes: int, seed: int) -> Floats:
        surprises = [to_go[:, 0] for _, to_go in self.sample(sampler, episodes, seed)]
        own, share = sampler.part.states, sampler.part.share
        return sampler.game.initial[own] @ self.values[0, own] / share + np.concatenate(surprises)

    def sample(
        self, sampler: EpisodeSampler, episodes: int, seed: int
    ) -> Iterator[tuple[Simulation, Floats]]:
        """Chunks of episodes, with how much better than the limit each did from each step on."""
        game, rng = sampler.game, np.random.default_rng(seed)
        size = sampler.chunk
        for first in range(0, episodes, size):
            runs = sampler.play(self.own, min(size, episodes - first), _seed(rng))
            to_go = np.zeros((len(runs.flow), game.horizon + 1))
            for t in reversed(range(game.horizon)):
                to_go[:, t] = self._surprise(game, runs, t) + game.discount * to_go[:, t + 1]
            yield runs, to_go[:, :-1]

    def _surprise(self, game: Game, runs: Simulation, t: int) -> Floats:
        states, actions = runs.states[:, t, 0], runs.actions[:, t, 0]
        expected = self.q[t, states, actions] if self.known else self.values[t, states]
        if t + 1 == game.horizon:
            return runs.rewards[:, t, 0] - expected
        stack = model_of_episodes(game, t, np.ascontiguousarray(runs.flow[:, t])).transitions
        laws = stack.matrix()[stack.pairs(np.arange(len(states)), states, actions)]
        return runs.rewards[:, t, 0] + game.discount * (laws @ self.values[t + 1]) - expected


def _improved(
    limit: InducedMDP, own: Floats, sampler: EpisodeSampler, episodes: int, seed: int
) -> Floats:
    """One step of Monte Carlo policy iteration, in the states where every action was tried."""
    legal = sampler.game.legal
    arm = _Arm(limit, (1 - _EXPLORATION) * own + _EXPLORATION * legal / legal.sum(axis=1)[:, None])
    totals, visits = np.zeros_like(own), np.zeros_like(own)
    for runs, to_go in arm.sample(sampler, episodes, seed):
        where = (np.arange(len(own)), runs.states[:, :, 0], runs.actions[:, :, 0])
        np.add.at(totals, where, to_go)
        np.add.at(visits, where, 1)
    # The exploring policy's values would teach caution that the deviator does not need.
    q = _Arm(limit, own).q + totals / np.maximum(visits, 1)
    informed = ((visits >= _LEAST_VISITS) | ~legal).all(axis=2, keepdims=True)
    return np.where(informed, np.eye(legal.shape[1])[q.argmax(axis=2)], own)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
