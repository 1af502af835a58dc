"""Flows: the mean field at each step."""

from typing import Any

from ..base.arrays import Floats, to_floats
from ..engine.spaces import check_shape, normalise_laws
from ..engine.timeline import Timeline
from .game import Game, check_game, warn_if_foreign
from .policies import as_policy


def induced_flow(game: Game, policy: Any) -> Floats:
    """The mean field at each step when all play `policy`: `(T, S)`, or `(T, S, A)` if joint."""
    table = as_policy(game, policy)
    timeline = Timeline(game.rules)
    return timeline.field(timeline.forward(table)[0], table)


def as_flow(game: Game, flow: Any) -> Floats:
    """A checked, new array from a flow or from a solution that holds one."""
    spaces = check_game(game).rules.spaces
    array = to_floats("flow", getattr(flow, "flow", flow))
    axes = "(steps, states, actions)" if spaces.joint else "(steps, states)"
    check_shape("flow", array, {(game.horizon, *spaces.field_shape): axes})
    normalise_laws(array, array[0].size, lambda t: f"flow at t={t}")
    warn_if_foreign(game, flow)
    return array
