"""The door to Stable-Baselines3, which is imported on first use so that the core needs no torch."""

import importlib.util
from typing import TYPE_CHECKING, Any

from gymnasium.vector import AutoresetMode

from ..model.game import Game
from .vector_env import MeanFieldVectorEnv

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def require_sb3() -> None:
    """Say how to install Stable-Baselines3, if it is missing."""
    if importlib.util.find_spec("stable_baselines3") is None:
        raise ImportError(
            "This needs Stable-Baselines3, which the extra `sb3` brings. In the toolkit's folder, "
            "run: pip install '.[sb3]'"
        )


def sb3_vec_env(
    game: Game | str, flow: Any = None, *, num_envs: int = 1, **options: Any
) -> "VecEnv":
    """`MeanFieldVectorEnv`, with its `options`, behind Stable-Baselines3's `VecEnv` interface."""
    require_sb3()
    from .sb3_adapter import SB3VecEnv

    mode = AutoresetMode.SAME_STEP
    return SB3VecEnv(
        MeanFieldVectorEnv(game, flow, num_envs=num_envs, autoreset_mode=mode, **options)
    )
