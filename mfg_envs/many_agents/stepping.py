"""One step of N agents, for a batch of episodes. Every finite population moves by this code."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..engine.sampling import pay_agents, tally
from ..engine.tables import Model, Rewards
from ..model.game import Game
from .census import Census


def counts_of(cells: Ints, shape: tuple[int, ...]) -> Ints:
    """How many of each episode's agents are in each cell of an array of `shape`."""
    counts = np.zeros((len(cells), *shape), np.int64)
    tally(cells, counts.reshape(len(cells), -1))
    return counts


def model_of_episodes(game: Game, t: int, fields: Floats) -> Model:
    """The tables of step `t`, with one row for each episode's mean field."""
    if not game.rules.calls_python or len(fields) == 1:
        return game.rules.model_at(np.full(len(fields), t), fields)
    # Small populations repeat their mean fields, and calls to Python are dear.
    distinct, inverse = np.unique(fields, axis=0, return_inverse=True)
    model, rows = game.rules.model_at(np.full(len(distinct), t), distinct), inverse.ravel()
    return Model(
        model.transitions.using(model.transitions.which[rows]),
        Rewards(
            model.rewards.tables,
            model.rewards.which[rows],
            model.rewards.bonus[rows] if model.rewards.bonus.size else model.rewards.bonus,
        ),
    )


def step_agents(
    game: Game, census: Census, t: int, states: Ints, actions: Ints, uniforms: Floats
) -> tuple[Floats, Floats, Ints]:
    """The mean fields, the rewards and the next states of `(E, N)` agents."""
    spaces = game.rules.spaces
    cells = states * game.n_actions + actions if spaces.joint else states
    fields = census.laws(counts_of(cells, spaces.field_shape))
    model, episodes = model_of_episodes(game, t, fields), np.arange(len(states))[:, None]
    pay, rewards = model.rewards, np.empty(states.shape)
    pay_agents(pay.tables, pay.which, pay.bonus, states, actions, rewards)
    nexts = model.transitions.draw(episodes, states, actions, uniforms)
    if (terminal := game.rules.terminal) and t + 1 == game.horizon:
        final = census.laws(counts_of(nexts, (game.n_states,)))
        rewards += game.discount * terminal.at(final)[episodes, nexts]
    return fields, rewards, nexts
