"""Checks of the arguments that a game and a population share."""

from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, read_only, to_floats
from ..base.errors import GameError, check_choice, check_count, check_number
from ..base.memory import require_memory
from ..engine.features import Features
from ..engine.rows import Lasting, Rows
from ..engine.spaces import Spaces, normalise_laws
from .common_noise import histories_of


def checked_rows(horizon: Any, discount: Any, common_noise: Any, has_terminal: bool) -> Rows:
    """What kind of game these arguments make."""
    if horizon is not None:
        horizon = check_count("horizon", horizon)
        require_memory(100 * horizon, f"A horizon of {horizon:,}", "Shorten it.")
        return Rows(horizon) if common_noise is None else histories_of(common_noise, horizon)
    if common_noise is not None:
        raise GameError(
            "With horizon=None, common noise would have endless histories, and the crowd no one "
            "law to rest in. Give a horizon."
        )
    if check_number("discount", discount, 0, 1) == 1:
        raise GameError("With horizon=None the discount must be below 1, or returns are infinite.")
    if has_terminal:
        raise GameError("With horizon=None there is no last step, and so no terminal_reward.")
    return Lasting()


def is_joint(coupling: Any) -> bool:
    return check_choice("coupling", coupling, ("state", "state_action")) == "state_action"


def first_field(initial: Floats, spaces: Spaces) -> Floats:
    """A mean field to try a game's functions on."""
    require_memory(40 * spaces.legal.size, "This game", "Use fewer states or actions.")
    uniform = spaces.legal / spaces.legal.sum(axis=1, keepdims=True)
    return initial[:, None] * uniform if spaces.joint else initial


def checked_appearance(
    layout: Any, features: Any, spaces: Spaces
) -> tuple[Ints | None, Features | None]:
    grid = None if layout is None else _checked_layout(layout, spaces.n_states)
    table = None if features is None else _checked_features(features, spaces)
    return grid, None if grid is None and table is None else Features(table, grid, spaces.n_states)


def checked_initial(initial: Any) -> Floats:
    law = to_floats("initial", initial)
    if law.ndim != 1 or law.size == 0:
        raise GameError(f"initial has shape {law.shape}; it must hold one probability per state.")
    normalise_laws(law, law.size, lambda _: "initial")
    return law


def _checked_layout(layout: Any, n_states: int) -> Ints:
    cells = np.array(layout)
    if cells.ndim != 2 or cells.dtype.kind != "i" or cells.min() < -1 or cells.max() >= n_states:
        raise GameError(f"layout must be a matrix of integers from -1 to {n_states - 1}.")
    return read_only(cells.astype(np.int64))


def _checked_features(features: Any, spaces: Spaces) -> Floats:
    table = to_floats("features", features)
    if table.ndim != 2 or len(table) != spaces.n_states or not table.size:
        raise GameError(f"features has shape {table.shape}, not ({spaces.n_states}, features).")
    for state, _ in np.argwhere(~(abs(table) <= np.finfo(np.float32).max))[:1]:
        raise GameError(f"features for {spaces.state(state)} must be finite, in float32 too.")
    return table
