"""One step of N agents, for a batch of episodes. Every finite population moves by this code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, to_floats
from ..engine.sampling import pay_agents, tally
from ..engine.tables import Model, Rewards, draw_from
from ..model.arguments import first_field
from ..model.flows import as_flow, mass_of
from ..model.game import Game
from ..model.splitting import join
from .census import Census


def counts_of(cells: Ints, shape: tuple[int, ...]) -> Ints:
    """How many of each episode's agents are in each cell of an array of `shape`."""
    counts = np.zeros((len(cells), *shape), np.int64)
    tally(cells, counts.reshape(len(cells), -1))
    return counts


def first_law(game: Game, start: Any) -> Floats:
    """The law that agents start from: in a stationary game `start`, if that is given."""
    if start is None:
        return game.initial
    if game.horizon is not None:
        raise ValueError("start is for a stationary game: any other starts from its `initial`.")
    if isinstance(start, Mapping):
        start = join(game.rules, start, laws=True)
    given = start if hasattr(start, "flow") else to_floats("start", start)
    if isinstance(given, np.ndarray) and given.shape == (game.n_states,):
        given = first_field(given, game.rules.spaces)[None]
    return mass_of(as_flow(game, given))[0]


def model_of_episodes(game: Game, rows: Ints, fields: Floats) -> Model:
    """The tables of each episode, from its row of the game and its mean field."""
    if not game.rules.calls_python or len(fields) == 1:
        return game.rules.model_at(rows, fields)
    # Small populations repeat their mean fields, and calls to Python are dear.
    cases = np.column_stack([game.rules.stages(rows), fields.reshape(len(rows), -1)])
    _, firsts, inverse = np.unique(cases, axis=0, return_index=True, return_inverse=True)
    (stack, pay), each = game.rules.model_at(rows[firsts], fields[firsts]), inverse.ravel()
    return Model(
        stack.using(stack.which[each]),
        Rewards(pay.tables, pay.which[each], pay.bonus[each] if pay.bonus.size else pay.bonus),
    )


def draw_actions(policy: Floats, rows: Ints, states: Ints, uniforms: Floats) -> Ints:
    """The actions of `(E, N)` agents, whose episodes are in `rows` of the policy."""
    if (rows == rows[0]).all():
        return draw_from(policy[rows[0]], states, uniforms)
    return draw_from(policy, rows[:, None] * policy.shape[1] + states, uniforms)


def step_agents(
    game: Game, census: Census, rows: Ints, states: Ints, actions: Ints, uniforms: Floats
) -> tuple[Floats, Floats, Ints]:
    """The mean fields, the rewards and the next states of `(E, N)` agents."""
    spaces = game.rules.spaces
    cells = states * game.n_actions + actions if spaces.joint else states
    fields = census.laws(counts_of(cells, spaces.field_shape))
    model, episodes = model_of_episodes(game, rows, fields), np.arange(len(states))[:, None]
    pay, rewards = model.rewards, np.empty(states.shape)
    pay_agents(pay.tables, pay.which, pay.bonus, states, actions, rewards)
    nexts = model.transitions.draw(episodes, states, actions, uniforms)
    if game.rules.terminal and game.rules.rows.steps_of(rows[0]) + 1 == game.horizon:
        final = census.laws(counts_of(nexts, (game.n_states,)))
        rewards += game.discount * game.rules.terminal_at(rows, final)[episodes, nexts]
    return fields, rewards, nexts
