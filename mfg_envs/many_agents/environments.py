"""Builds the PettingZoo environments. PettingZoo itself is imported on first use."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..games.registry import as_game
from ..model.game import Game

if TYPE_CHECKING:
    from pettingzoo import AECEnv, ParallelEnv


def parallel_env(
    game: Game | str,
    n_agents: int | Mapping[str, int],
    *,
    observation: str = "one_hot",
    render_mode: str | None = None,
    illegal: str = "error",
    observe_mean_field: bool = False,
    episode_length: int | None = None,
    start: Any = None,
    **params: Any,
) -> "ParallelEnv":
    """`n_agents` agents who act at once, with the observations and the options of `MeanFieldEnv`.

    Dynamics and rewards use the empirical mean field, the agent itself included. `state()`
    returns it. For several populations, `n_agents` is each one's size, or a total that is split by
    the shares. Under common noise all agents share each episode's history. A stationary game
    starts from `start`, which is a law or a solution, and by default from the game's `initial`.
    """
    from .pettingzoo_env import PopulationEnv

    shown = (observation, render_mode, illegal, observe_mean_field)
    return PopulationEnv(as_game(game, params), n_agents, *shown, episode_length, start)


def aec_env(game: Game | str, n_agents: int | Mapping[str, int], **options: Any) -> "AECEnv":
    """`parallel_env`, with its `options`, for agents who hand in their actions one at a time."""
    from .pettingzoo_env import TurnTakingEnv

    return TurnTakingEnv(parallel_env(game, n_agents, **options))
