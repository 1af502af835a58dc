"""The tables that one of N agents meets on average, from simulated populations.

Given its own state, an agent sees the crowds in proportion to how many of them are there too:

    E[f(mu) | x] = E[mu(x) f(mu)] / E[mu(x)]

Under state-action coupling the same holds for its state and action.
"""

import copy
import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import Game, Simulation
from mfg_envs.base.arrays import Floats, is_sparse
from mfg_envs.engine.tables import NO_TABLE, Model, Rewards, Transitions
from mfg_envs.many_agents.census import Census
from mfg_envs.many_agents.stepping import model_of_episodes
from mfg_envs.model.flows import mass_of

from ..induced_mdp import InducedMDP
from .expected_rewards import moves_independently
from .sampled_rewards import RewardSampler
from .samplers import EpisodeSampler

# The weight of what is assumed where no agent has been.
_PRIOR = 1e-9


class Totals(NamedTuple):
    """Sums over a batch of episodes, each weighted by the agents who meet it."""

    weights: Floats
    rewards: Floats
    #: A matrix with a row for each (step, state, action); None where the tables are fixed.
    transitions: Any
    final: Floats
    terminal: Floats


def totals_of(sampler: EpisodeSampler, episodes: int, seed: int) -> Totals:
    rng, chunks = np.random.default_rng(seed), range(0, episodes, sampler.chunk)
    runs = (
        sampler.play(None, min(sampler.chunk, episodes - first), int(rng.integers(2**63)))
        for first in chunks
    )
    return functools.reduce(
        lambda one, two: _combined([one, two], [1, 1]),
        (_totals(sampler.game, each) for each in runs),
    )


class MetTables:
    """Batches of totals, and the decision process that any mixture of them gives."""

    def __init__(self, limit: InducedMDP, census: Census, batches: list[Totals]) -> None:
        self.limit, self.batches = limit, batches
        whole = _combined(batches, np.ones(len(batches)))
        flow, final, stack = self._flow(whole), whole.final, limit.model.transitions
        if final.size:
            final = _laws(final, limit.timeline.final(limit.mass, limit.policy, stack))
        if whole.transitions is not None:
            pairs = np.arange(stack.n_states * stack.n_actions)
            self._assumed_moves = (
                _PRIOR * stack.matrix()[(pairs.size * stack.which[:, None] + pairs).ravel()]
            )
        unmet = ((whole.weights == 0) & limit.timeline.rules.spaces.legal).any(axis=2)
        assumed = RewardSampler(limit, census, flow, final).at_the_mean(unmet, whole.final == 0)
        self._prior = _mean(whole.rewards, whole.weights, assumed.to_dense())
        self._prior_at_end = (
            _mean(whole.terminal, whole.final, assumed.terminal) if final.size else NO_TABLE
        )

    def mixed(self, counts: Any) -> InducedMDP:
        """The policy among the tables of the batches, each taken `counts` times."""
        whole, mdp = _combined(self.batches, counts), copy.copy(self.limit)
        rows, stack = np.arange(len(mdp.policy)), mdp.model.transitions
        if whole.transitions is not None:
            matrix = whole.transitions + self._assumed_moves
            scale = 1 / np.maximum(np.asarray(matrix.sum(axis=1)).reshape(-1, 1), 1e-300)
            if is_sparse(matrix):
                laws = (matrix * scale).tocsr()
                stack = Transitions(
                    laws.data,
                    laws.indptr.astype(np.int64),
                    laws.indices.astype(np.uint32),
                    rows,
                    stack.n_states,
                    stack.n_actions,
                )
            else:
                stack = Transitions.dense((matrix * scale).reshape(*mdp.policy.shape, -1), rows)
        terminal = (
            _mean(whole.terminal, whole.final, self._prior_at_end) if whole.final.size else NO_TABLE
        )
        mdp.model = Model(
            stack,
            Rewards(_mean(whole.rewards, whole.weights, self._prior), rows, NO_TABLE, terminal),
        )
        mdp.mass = mass_of(self._flow(whole))
        return mdp

    def _flow(self, whole: Totals) -> Floats:
        sums = whole.weights if self.limit.timeline.joint else whole.weights[:, :, 0]
        return _laws(sums, self.limit.timeline.field(self.limit.mass, self.limit.policy))


def _totals(game: Game, runs: Simulation) -> Totals:
    from scipy import sparse

    rules, count, size = game.rules, len(runs.flow), game.legal.size
    weights, rewards = np.zeros((2, rules.rows.size, *game.legal.shape))
    matrices: dict[int, Any] = {}
    for t, rows in enumerate(runs.rows.T):
        model = model_of_episodes(game, rows, fields := np.ascontiguousarray(runs.flow[:, t]))
        met = np.broadcast_to(fields.reshape(count, game.n_states, -1), (count, *game.legal.shape))
        np.add.at(weights, rows, met)
        np.add.at(rewards, rows, met * model.rewards.to_dense())
        if not moves_independently(rules):
            step = int(rules.rows.steps_of(rows[0]))
            first, last = rules.rows.steps.searchsorted([step, step + 1])
            stack, matrix, pairs = model.transitions, model.transitions.matrix(), np.arange(size)
            where = [(size * it[:, None] + pairs).ravel() for it in (rows - first, stack.which)]
            mixing = sparse.csr_array(
                (met.ravel(), where), ((last - first) * size, matrix.shape[0])
            )
            matrices[step] = mixing @ matrix + matrices.get(step, 0)
    each = list(matrices.values())
    stacked = (sparse.vstack if is_sparse(each[0]) else np.vstack)(each) if each else None
    if runs.final is None:
        return Totals(weights, rewards, stacked, NO_TABLE, NO_TABLE)
    final, paid = np.zeros((2, rules.rows.n_last, game.n_states))
    ends = runs.rows[:, -1] - rules.rows.size
    np.add.at(final, ends, runs.final)
    np.add.at(paid, ends, runs.final * rules.terminal_at(runs.rows[:, -1], runs.final))
    return Totals(weights, rewards, stacked, final, paid)


def _combined(batches: Sequence[Totals], counts: Any) -> Totals:
    def total(parts: tuple[Any, ...]) -> Any:
        terms = (count * part for count, part in zip(counts, parts, strict=True) if count)
        return None if parts[0] is None else functools.reduce(operator.add, terms)

    return Totals._make(map(total, zip(*batches, strict=True)))


def _mean(totals: Floats, weights: Floats, otherwise: Floats) -> Floats:
    return np.divide(totals, weights, out=otherwise.copy(), where=weights > 0)


def _laws(sums: Floats, otherwise: Floats) -> Floats:
    """Each row scaled to 1, where some episode has been there."""
    return _mean(sums, sums.sum(axis=tuple(range(1, sums.ndim)), keepdims=True), otherwise)
