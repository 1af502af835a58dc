"""A garnet: the family that OpenSpiel credits to Perolat et al. (2021, arXiv:2103.00623)."""

import numpy as np

from ..base.errors import check_count, check_number
from ..base.limits import check_spaces
from ..base.memory import require_memory
from ..base.sparse import sparse_rows
from ..model.affine import Affine
from ..model.game import Game
from .registry import catalogued, discount_for


@catalogued("Garnet-v0")
def garnet(
    n_states: int = 200,
    n_actions: int = 5,
    branching: int = 3,
    horizon: int | None = 20,
    unpaid_share: float = 0.5,
    aversion: float = 1.0,
    seed: int = 0,
    discount: float | None = None,
) -> Game:
    """A sparse random decision process, with a dislike of crowds.

    Each state and action leads to `branching` distinct random states, with the probabilities of
    a random partition of [0, 1]. Rewards are uniform on [0, 1), and 0 in a random `unpaid_share`
    of the states; less `aversion * log(mu(x) + 1e-25)`. The start is uniform.
    """
    n = check_count("n_states", n_states)
    shape = (n, check_count("n_actions", n_actions))
    branching = check_count("branching", branching, 1, n)
    require_memory(100 * n * shape[1] * branching, "Building this game", "Use fewer states.")
    check_spaces(*shape)
    rng = np.random.default_rng(check_count("seed", seed, 0))

    # Floyd's sampling without replacement, for all rows at once.
    reached = np.empty((*shape, branching), np.int64)
    for taken, top in enumerate(range(n - branching, n)):
        pick = rng.integers(top + 1, size=shape)
        repeated = (reached[..., :taken] == pick[..., None]).any(axis=-1)
        reached[..., taken] = np.where(repeated, top, pick)
    chances = rng.dirichlet(np.ones(branching), shape)
    reward = rng.random(shape)
    reward[rng.permutation(n)[: round(n * check_number("unpaid_share", unpaid_share, 0, 1))]] = 0
    return Game(
        horizon,
        np.full(n, 1 / n),
        shape[1],
        sparse_rows(reached, chances, n),
        Affine(reward, crowding=check_number("aversion", aversion)),
        discount=discount_for(horizon, discount),
    )
