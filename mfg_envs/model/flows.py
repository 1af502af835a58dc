"""Flows: the mean field at each step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, read_only, to_floats
from ..base.errors import GameError, warn
from ..engine.settling import MOST_STEPS
from ..engine.spaces import check_shape, normalise_laws
from ..engine.tables import Model, Transitions
from ..engine.timeline import Timeline
from .game import Game, check_game, warn_if_foreign
from .policies import as_policy
from .splitting import check_shares, join

_ROUNDING = 1e-9


class FlowWithEnd(np.ndarray):
    """A flow that also holds `final`, the law after its last step, for a terminal reward.

    The last row does not determine that law. Arithmetic and slices give plain arrays.
    """

    final: Floats | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> Any:
        return with_end, (np.asarray(self), self.final)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.__reduce__()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __copy__(self) -> Any:
        return self.copy()

    def copy(self, order: Any = "C") -> Any:
        return with_end(np.array(self), self.final)


def with_end(flow: Floats, final: Floats | None) -> Floats:
    if final is None:
        return flow
    (whole := flow.view(FlowWithEnd)).final = final
    return whole


def read_only_flow(flow: Floats) -> Floats:
    return with_end(read_only(np.asarray(flow)), getattr(flow, "final", None))


def flow_of(
    timeline: Timeline, mass: Floats, policy: Floats, transitions: Transitions | None = None
) -> Floats:
    """The flow of a crowd that is spread as `mass` and plays `policy`, as users get it."""
    needed = timeline.rules.terminal and timeline.rules.terminal.function
    return with_end(
        timeline.field(mass, policy), timeline.final(mass, policy, transitions) if needed else None
    )


def induced_flow(game: Game, policy: Any) -> Floats:
    """The mean field in each row when all play `policy`: `(T, S)`, or `(T, S, A)` if joint.

    If the game's terminal reward is a function, the array's `final` holds the law at time `T`. A
    stationary game's one row is the long-run average from `initial`.
    """
    table, timeline = as_policy(game, policy), Timeline(game.rules)
    mass, transitions, unrest = timeline.forward(table)
    warn_if_restless(unrest)
    return flow_of(timeline, mass, table, transitions)


def restlessness(unrest: float) -> str:
    """What to tell the user of a crowd that is that far from rest; nothing for rounding."""
    return (unrest > _ROUNDING) * (
        f"Under this policy the crowd never settles, or not within {MOST_STEPS:,} steps: it still "
        f"moves by {unrest:.3g} in a step. Its flow is only its average over time."
    )


def warn_if_restless(unrest: float) -> None:
    if message := restlessness(unrest):
        warn(message)


def mass_of(flow: Floats) -> Floats:
    """The laws of the state alone, `(rows, S)`."""
    flow = np.asarray(flow)
    return flow.sum(axis=2) if flow.ndim == 3 else flow


def as_flow(game: Game, flow: Any) -> Floats:
    """A checked, new array from a flow, a solution that holds one, or each population's flow."""
    rules, given = check_game(game).rules, getattr(flow, "flow", flow)
    array = (
        join(rules, given, laws=True) if isinstance(given, Mapping) else to_floats("flow", given)
    )
    count, n_ends = rules.rows.size, rules.rows.n_last
    axes = f"({rules.rows.axis}, states{', actions' * rules.spaces.joint})"
    n_rows = count + n_ends * (rules.terminal is not None and array.shape[:1] == (count + n_ends,))
    check_shape("flow", array, {(n_rows, *rules.spaces.field_shape): axes})

    def name(row: int) -> str:
        return f"flow at {rules.rows.place(row) if row < count else f't={game.horizon}'}"

    normalise_laws(array, array[0].size, name)
    check_shares(rules, array, name)
    warn_if_foreign(game, flow)
    steps, extra = array[:count], array[count:]
    if not (rules.terminal and rules.terminal.function):
        return steps
    if extra.size:
        return with_end(steps, mass_of(extra))
    if (final := getattr(given, "final", None)) is not None:
        final = to_floats("flow.final", final)
        check_shape("flow.final", final, {(n_ends, game.n_states): f"({n_ends}, states)"})
        normalise_laws(final, game.n_states, lambda _: "flow.final")
        return with_end(steps, final)
    if not rules.spaces.joint:
        return steps
    mass = steps.sum(axis=2)
    return with_end(steps, Timeline(rules).final(mass, steps / np.where(mass, mass, 1)[..., None]))


def model_along(timeline: Timeline, flow: Floats) -> Model:
    """The tables along a flow that `as_flow` has checked."""
    final, terminal = getattr(flow, "final", None), timeline.rules.terminal
    if final is None and terminal and terminal.function:
        raise GameError(
            "This game's terminal reward needs the law at time T, and this flow ends before it. "
            "Pass a solution or induced_flow's own result, or add that law as one more row."
        )
    return timeline.freeze(np.asarray(flow), final)
