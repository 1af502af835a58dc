"""`distill`: one network that plays a solution."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfg_envs import Game, MeanFieldEnv, as_policy, induced_flow, uniform_policy
from mfg_envs.base.errors import check_count, check_seed, warn
from mfg_envs.model.flows import mass_of
from mfg_envs.single_agent.sb3 import require_sb3
from mfg_envs.single_agent.views import View

from ...evaluation.limit import exploitability, weighted_distance
from .settings import check_layers

_FIRST_ROUND = 500


def distill(
    game: Game,
    solution: Any,
    *,
    seed: int | None = 0,
    observation: str = "one_hot",
    net_arch: Sequence[int] = (256, 256),
    max_updates: int = 64_000,
    population: str | None = None,
) -> Any:
    """A Stable-Baselines3 `PPO` model whose actor plays `solution`, which may be any policy.

    It saves, loads and acts with plain Stable-Baselines3 calls. `predict` samples from the policy,
    which is what an equilibrium needs: leave `deterministic` false. Its critic is untrained.

    Rounds of training double in length until the model's exploitability is within 5% of the
    solution's (or 0.02% of the uniform policy's, if that is more) and their weighted
    distance is below 0.03. If `max_updates` ends it first, it warns.

    Args:
        game: The game.
        solution: A solution or a policy.
        seed: For the first weights and the batches.
        observation: The encoding that the model reads.
        net_arch: The widths of the hidden layers.
        max_updates: The most gradient steps.
        population: Fit only this one's policy, for an environment that is fixed to it.
    """
    require_sb3()
    from . import imitation, models, training

    target, left = as_policy(game, solution), check_count("max_updates", max_updates)
    env = MeanFieldEnv(
        game,
        induced_flow(game, target),
        observation=observation,
        illegal="replace",
        population=population,
    )
    part, own, played = env.part, env.part.spaces, target.copy()
    view, states = View(env, len(target), own.n_states), np.arange(own.n_states)
    mass = game.rules.rows.chances[:, None] * mass_of(env.flow)[:, part.states] / part.share
    # Exploitability is also about states that few reach, since a deviator seeks them out.
    weights = np.sqrt(mass + 0.01 / own.n_states)
    wanted = exploitability(game, target)
    slack = max(0.05 * wanted, 2e-4 * exploitability(game, uniform_policy(game)), 1e-9)

    updates = _FIRST_ROUND
    best: tuple[float, dict[str, Any], str] = (math.inf, {}, "")
    with training.seeded(int(np.random.default_rng(check_seed(seed)).integers(2**31))):
        imitator = imitation.Imitator(env.observation_space, own.n_actions, check_layers(net_arch))
        models.remember_view(model := imitator.model, view)
        while left and best[0] > 1:
            updates = min(updates, left)
            rates = 3e-3 * np.linspace(1, 0, updates, endpoint=False)
            imitator.fit(view, part.of(target), own.legal, weights, rates, 512)
            part.of(played)[:] = models.choice(
                model, models.outputs(model, view, states, own.legal), None
            )
            found, apart = exploitability(game, played), weighted_distance(game, played, target)
            if (miss := max(abs(found - wanted) / slack, apart / 0.03)) < best[0]:
                how = f"exploitability {found:.3g} for {wanted:.3g}, and distance {apart:.3g}"
                best = (miss, imitator.get_state(), how)
            left, updates = left - updates, 2 * updates
    if best[0] > 1:
        warn(
            f"The model falls short of the solution, with {best[2]}. Raise max_updates or net_arch."
        )
    imitator.restored(best[1]).model.set_env(env)
    return model
