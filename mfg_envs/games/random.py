"""The random game: Eich, Fabian, Cui and Koeppl (AAAI 2025), appendix G."""

import numpy as np

from ..base.errors import check_count, check_flag, check_number
from ..base.limits import check_spaces
from ..base.memory import require_memory
from ..model.affine import Affine
from ..model.game import Game
from .registry import catalogued, discount_for


@catalogued("Random-v0")
def random(
    n_states: int = 100,
    n_actions: int = 10,
    horizon: int | None = 10,
    aversion: float = 1.0,
    stationary: bool = False,
    seed: int = 0,
    discount: float | None = None,
) -> Game:
    """Dense random tables, with a dislike of crowds.

    Rewards are uniform on [0, 1), less `aversion * log(mu(x) + 1e-25)`. Transition rows are
    drawn uniform on [0, 1) and normalised. The tables change with time unless `stationary`,
    or `horizon` is None. The start is uniform.
    """
    n_states, n_actions = check_count("n_states", n_states), check_count("n_actions", n_actions)
    stationary = check_flag("stationary", stationary) or horizon is None
    steps = 1 if stationary else check_count("horizon", horizon)
    require_memory(
        16 * steps * n_states * n_actions * n_states,
        f"A dense random game with {n_states:,} states",
        "The game 'garnet' is random and sparse.",
    )
    check_spaces(n_states, n_actions)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    transition = rng.random((steps, n_states, n_actions, n_states))
    transition /= transition.sum(axis=-1, keepdims=True)
    reward = rng.random((steps, n_states, n_actions))
    if stationary:
        transition, reward = transition[0], reward[0]
    return Game(
        horizon,
        np.full(n_states, 1 / n_states),
        n_actions,
        transition,
        Affine(reward, crowding=check_number("aversion", aversion)),
        discount=discount_for(horizon, discount),
    )
