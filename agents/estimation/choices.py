"""Observed choices, from whatever holds them."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import Game, GameError, Simulation
from mfg_envs.base.arrays import Floats, to_floats
from mfg_envs.base.errors import check_count
from mfg_envs.engine.spaces import check_shape
from mfg_envs.model.game import check_game
from mfg_envs.model.splitting import join

from .records import Records, header_for, records_of
from .sheets import file_sheet, frame_sheet


class Choices(NamedTuple):
    """How often each action was seen in each row and state; and the records, if there were any."""

    counts: Floats
    records: Records | None = None

    def resampled(self, rng: np.random.Generator) -> Floats:
        """The counts of as many agents again, drawn with replacement."""
        assert self.records is not None and self.records.agents is not None
        (cells, counts, _), agents = self.records, self.records.agents
        n_agents = agents.max() + 1
        draws = np.bincount(rng.integers(n_agents, size=n_agents), minlength=n_agents)
        return _totals(cells, counts * draws[agents], self.counts.shape)


def count_choices(
    game: Game, data: Any, *, first_step: int = 0, columns: Mapping[str, str | None] | None = None
) -> Floats:
    """How often each action was seen in each row and state, as an array of a policy's shape.

    Args:
        game: The game that was played.
        data: Such counts; a `Simulation`; or a table: a pandas or Polars frame, a dictionary of
            columns, or the path of a CSV file. A table has the columns "step", "state" and
            "action", by name or by number, and may have "count" and "agent".
        first_step: What a table calls the first step. It is never guessed.
        columns: A table's own headers by role, such as `{"step": "period"}`. None ignores one.
    """
    return choices_of(game, data, first_step, columns).counts


def choices_of(
    game: Game, data: Any, first_step: int, columns: Mapping[str, str | None] | None
) -> Choices:
    shape = (check_game(game).rules.rows.size, *game.legal.shape)
    first_step = check_count("first_step", first_step, 0)
    by_population = isinstance(data, Mapping) and not set(data).isdisjoint(game.populations)
    is_table = any(hasattr(data, it) for it in ("collect", "reset_index", "to_dicts"))
    if isinstance(data, Simulation):
        records = _simulated(game, data)
    elif isinstance(data, str | os.PathLike):
        records = records_of(game, file_sheet(data, header_for(game, columns)), first_step)
    elif is_table or (isinstance(data, Mapping) and not by_population):
        records = records_of(game, frame_sheet(data, header_for(game, columns)), first_step)
    else:
        given = join(game.rules, data, laws=False) if by_population else to_floats("counts", data)
        return Choices(_checked(game, given, shape))
    return Choices(_checked(game, _totals(records.cells, records.counts, shape), shape), records)


def _totals(cells: Any, counts: Floats, shape: tuple[int, ...]) -> Floats:
    return np.bincount(cells, counts, np.prod(shape)).astype(float).reshape(shape)


def _simulated(game: Game, runs: Simulation) -> Records:
    (episodes, steps, followed), rows = runs.states.shape, game.rules.rows
    fits = runs.flow.shape[2] == game.n_states and runs.actions.max() < game.n_actions
    if (
        not fits
        or steps != (game.horizon or steps)
        or runs.rows.max() >= rows.size
        or (runs.noise is None) != (game.histories is None)
    ):
        raise GameError("This simulation is of another game: its steps, states or actions differ.")
    cells = (runs.rows[..., None] * game.n_states + runs.states) * game.n_actions + runs.actions
    agents = np.arange(episodes * followed).reshape(episodes, 1, followed).repeat(steps, axis=1)
    return Records(cells.ravel().astype(np.int64), np.ones(cells.size), agents.ravel())


def _checked(game: Game, counts: Floats, shape: tuple[int, ...]) -> Floats:
    rows, spaces = game.rules.rows, game.rules.spaces
    check_shape("counts", counts, {shape: f"({rows.axis}, states, actions)"})
    faults = {
        "a count must be finite and at least 0": ~(np.isfinite(counts) & (counts >= 0)),
        "that action is illegal": (counts != 0) & ~game.legal,
    }
    for why, where in faults.items():
        for index in np.flatnonzero(where)[:1]:
            raise GameError(
                f"counts at {rows.place(int(index) // game.legal.size)} for {spaces.pair(index)} "
                f"is {counts.flat[index]:g}, and {why}."
            )
    if not counts.any():
        raise GameError("The data hold no choices.")
    return counts
