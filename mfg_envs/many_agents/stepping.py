"""One step of N agents, for a batch of episodes. Every finite population moves by this code."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..engine.sampling import pay_agents, tally
from ..engine.tables import Model, Rewards
from ..model.game import Game


def empirical_fields(game: Game, states: Ints, actions: Ints) -> Floats:
    """The mean field of each episode, every agent included."""
    spaces = game.rules.spaces
    counts = np.zeros((len(states), *spaces.field_shape), np.int64)
    tally(
        states * game.n_actions + actions if spaces.joint else states,
        counts.reshape(len(states), -1),
    )
    return counts / states.shape[1]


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
    game: Game, t: int, states: Ints, actions: Ints, uniforms: Floats
) -> tuple[Floats, Floats, Ints]:
    """The mean fields, the rewards and the next states of `(E, N)` agents."""
    fields = empirical_fields(game, states, actions)
    model, episodes = model_of_episodes(game, t, fields), np.arange(len(states))[:, None]
    pay, rewards = model.rewards, np.empty(states.shape)
    pay_agents(pay.tables, pay.which, pay.bonus, states, actions, rewards)
    return fields, rewards, model.transitions.draw(episodes, states, actions, uniforms)


def draw_initial(game: Game, uniforms: Floats) -> Ints:
    """First states, by inverting the initial law at `uniforms`."""
    cumulative = np.cumsum(game.initial)
    return cumulative.searchsorted(uniforms * cumulative[-1], side="right")
