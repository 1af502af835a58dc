"""Episodes of N agents as arrays: by counts, or agent by agent."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats, Ints, own_stream
from ..base.display import Summarised
from ..base.errors import check_count, check_seed
from ..base.limits import check_limit, check_rows
from ..base.memory import require_memory
from ..engine.rows import Rows
from ..engine.tables import draw_from
from ..engine.transitions import FixedTransitions
from ..model.flows import induced_flow
from ..model.game import Game
from ..model.policies import as_policy
from . import counts
from .census import Census
from .stepping import counts_of, draw_actions, first_law, model_of_episodes, step_agents

_NUMBERS_PER_BATCH = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Summarised):
    """`E` episodes of `N` agents. Agent 0 is the tagged one, who may deviate.

    Attributes:
        n_agents: `N`.
        flow: The empirical mean fields, `(E, T, S)`, or `(E, T, S, A)` if joint.
        returns: The mean discounted return of all `N` agents in each episode, `(E,)`. Each
            population counts by its share.
        tagged_returns: The discounted return of agent 0, `(E,)`.
        states: `(E, T, N)` with trajectories; otherwise agent 0's alone, `(E, T, 1)`.
        actions: As `states`.
        rewards: As `states`, undiscounted. The last includes the terminal one, discounted once.
        final: The empirical law after the last step, `(E, S)`, if the game has a terminal reward.
        rows: The row of the policy that each episode plays at each step, `(E, T)`. So
            `solution.flow[rows]` is the limit of `flow`.
        noise: The common noise of each episode at each step, `(E, T)`, if the game has any.
    """

    n_agents: int
    flow: Floats
    returns: Floats
    tagged_returns: Floats
    states: NDArray[np.int32]
    actions: NDArray[np.int32]
    rewards: Floats
    final: Floats | None = None
    rows: Ints = dataclasses.field(default_factory=lambda: np.empty((0, 0), np.int64))
    noise: Ints | None = None

    def facts(self) -> dict[str, Any]:
        return {
            "n_agents": self.n_agents,
            "episodes": len(self.returns),
            "mean_return": float(self.returns.mean()),
            "mean_tagged_return": float(self.tagged_returns.mean()),
        }


def simulate(
    game: Game,
    policy: Any,
    n_agents: int | Mapping[str, int],
    *,
    episodes: int = 1,
    seed: int | None = None,
    deviation: Any = None,
    trajectories: bool = False,
    population: str | None = None,
    episode_length: int | None = None,
    start: Any = None,
) -> Simulation:
    """Play `policy` with `n_agents` agents, by the same law as the PettingZoo environment.

    Args:
        game: The game.
        policy: What the agents play.
        n_agents: By counts, the cost does not grow with it. For several populations: a total,
            which is split by the shares, or each one's size.
        episodes: How many independent populations to run.
        seed: Runs with one seed share their random numbers, whatever the `deviation`.
        deviation: A policy that agent 0 plays instead.
        trajectories: Follow every agent, not only agent 0. This costs in proportion to `n_agents`.
        population: Whose agents come first, and so whose agent 0 is.
        episode_length: For a stationary game: the steps of an episode, 100 unless given.
        start: For a stationary game: the law that the agents start from. The default is the
            policy's own long-run law.
    """
    table = as_policy(game, policy)
    own = table if deviation is None else as_policy(game, deviation)
    census = Census(game, n_agents, population)
    episodes = check_count("episodes", episodes)
    seed, length = check_seed(seed), game.rules.rows.episode_length(episode_length)
    runs = empty_simulation(
        game, census.total, episodes, length, census.total if trajectories else 1
    )
    if start is None and game.horizon is None:
        start = induced_flow(game, table)
    players = _Players(game, census, table, own, first_law(game, start))
    _draw_rows(game.rules.rows, runs, own_stream(seed, 3))

    size = batch_size(game, census.total if trajectories else 0)
    batches = [slice(first, first + size) for first in range(0, episodes, size)]
    for batch, seeds in zip(batches, np.random.SeedSequence(seed).spawn(len(batches)), strict=True):
        arrays = {k: v[batch] for k, v in vars(runs).items() if isinstance(v, np.ndarray)}
        play = _play_each_agent if trajectories else _play_by_counts
        play(players, dataclasses.replace(runs, **arrays), seeds)  # type: ignore[arg-type]
    runs.tagged_returns[:] = runs.rewards[:, :, 0] @ game.discount ** np.arange(length)
    return runs


def empty_simulation(
    game: Game, n_agents: int, episodes: int, length: int, followed: int
) -> Simulation:
    """Room for episodes in which `followed` agents leave a trajectory."""
    steps, field = (episodes, length), game.rules.spaces.field_shape
    require_memory(
        8 * math.prod(steps) * (math.prod(field) + 2 * followed + 1) + 64 * followed,
        f"Recording {episodes:,} episodes of {n_agents:,} agents",
        "Use fewer episodes" + (", or trajectories=False." if followed > 1 else "."),
    )
    check_limit(episodes, "episodes", "This simulation")
    check_rows(length)
    return Simulation(
        n_agents,
        flow=np.empty((*steps, *field)),
        returns=np.zeros(episodes),
        tagged_returns=np.zeros(episodes),
        states=np.empty((*steps, followed), np.int32),
        actions=np.empty((*steps, followed), np.int32),
        rewards=np.empty((*steps, followed)),
        final=np.empty((episodes, game.n_states)) if game.rules.terminal else None,
        rows=np.empty(steps, np.int64),
        noise=np.empty(steps, np.int64) if game.histories else None,
    )


def batch_size(game: Game, followed: int) -> int:
    """How many episodes to step together, so that one step's working arrays stay small.

    `followed` agents move one by one; with 0, the crowd moves by counts.
    """
    source, pairs = game.rules.transitions, game.n_states * game.n_actions
    numbers = pairs * (8 if source.sparse else game.n_states)
    if followed and isinstance(source, FixedTransitions):
        numbers = pairs
    return max(1, _NUMBERS_PER_BATCH // (numbers + 8 * followed))


class _Players(NamedTuple):
    """Agent 0 plays `own` and the others `policy`, and all start from the law `start`."""

    game: Game
    census: Census
    policy: Floats
    own: Floats
    start: Floats


def _draw_rows(rows: Rows, runs: Simulation, rng: np.random.Generator) -> None:
    """All agents of an episode share its history, which none of them moves."""
    runs.rows[:, 0] = rows.first(rng, len(runs.rows))
    for t in range(1, runs.rows.shape[1]):
        runs.rows[:, t] = rows.after(rng, runs.rows[:, t - 1])
    if runs.noise is not None:
        runs.noise[:] = rows.noise_of(runs.rows)


def _play_each_agent(players: _Players, runs: Simulation, seeds: np.random.SeedSequence) -> None:
    game, census, policy, own, start = players
    # Random numbers are a third of this loop, and SFC64 is NumPy's fastest source.
    rng, shape = np.random.Generator(np.random.SFC64(seeds)), (len(runs.returns), runs.n_agents)
    states = census.draw_initial(start, rng.random(shape))
    for t, rows in enumerate(runs.rows.T):
        uniforms = rng.random(shape)
        actions = draw_actions(policy, rows, states, uniforms)
        if own is not policy:
            actions[:, :1] = draw_actions(own, rows, states[:, :1], uniforms[:, :1])
        runs.states[:, t], runs.actions[:, t] = states, actions
        runs.flow[:, t], rewards, states = step_agents(
            game, census, rows, states, actions, rng.random(shape)
        )
        runs.rewards[:, t] = rewards
    if runs.final is not None:
        runs.final[:] = census.laws(counts_of(states, (game.n_states,)))
    discounts = game.discount ** np.arange(runs.rows.shape[1])
    runs.returns[:] = runs.rewards @ (1 / census.divisors[states[0]]) @ discounts


def _play_by_counts(players: _Players, runs: Simulation, seeds: np.random.SeedSequence) -> None:
    game, census, policy, own, start = players
    # The crowd uses a varying amount of randomness, so agent 0 draws from a stream of its own.
    own_rng, rng = map(np.random.default_rng, seeds.spawn(2))
    size, length = len(runs.rows), runs.rows.shape[1]
    episodes = np.arange(size)
    state = census.draw_initial(start, own_rng.random((size, 1)))[:, 0]
    others = np.zeros((size, game.n_states), np.int64)
    for i, (part, many) in enumerate(census.groups):
        laws = np.tile(start[part.states] / part.share, (size, 1))
        others[:, part.states] = counts.split(rng, np.full(size, many - (i == 0)), laws)
    for t, rows in enumerate(runs.rows.T):
        action = draw_from(own, rows * game.n_states + state, own_rng.random(size))
        pairs = counts.choose_actions(rng, others, policy, rows)
        shares = census.laws(pairs)
        shares[episodes, state, action] += 1 / census.divisors[state]
        runs.flow[:, t] = fields = shares if game.rules.spaces.joint else shares.sum(axis=2)
        model = model_of_episodes(game, rows, fields)
        runs.states[:, t, 0], runs.actions[:, t, 0] = state, action
        runs.rewards[:, t, 0] = model.rewards.pay(episodes, state, action)
        runs.returns[:] += game.discount**t * (shares * model.rewards.to_dense()).sum(axis=(1, 2))
        if t + 1 < length or game.rules.terminal:
            state = model.transitions.draw(episodes, state, action, own_rng.random(size))
            others = counts.move(rng, pairs, model.transitions)

    if runs.final is not None:
        others[episodes, state] += 1
        runs.final[:] = final = census.laws(others)
        paid = game.discount * game.rules.terminal_at(runs.rows[:, -1], final)
        runs.rewards[:, -1, 0] += paid[episodes, state]
        runs.returns[:] += game.discount ** (length - 1) * np.vecdot(final, paid)
