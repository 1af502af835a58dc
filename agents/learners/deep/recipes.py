"""The settings of `PPOAgent` and `DQNAgent`, from the size of the game's policy."""

import inspect
from typing import Any

from mfg_envs.base.errors import check_choice

from . import _annealed

# Up to this many entries in a policy, Stable-Baselines3's own small network is enough.
_SMALL = 2000


class Recipe:
    """Builds a model from tuned settings and the user's changes."""

    def __init__(self, algorithm: str, changes: dict[str, Any], sizes_first_steps: bool) -> None:
        for name in changes.keys() & {"gamma", "ent_coef", "normalize_advantage", "seed"}:
            raise ValueError(
                f"{name} cannot be set here: the game, the concept or the run fixes it."
            )
        self.algorithm, self.changes = algorithm, changes
        self.sizes_first_steps = sizes_first_steps

    def first_steps(self, size: int) -> int:
        return min(100 * size, 2 * 10**6)

    def __call__(self, env: Any, size: int = 0, weights: Any = None) -> Any:
        import stable_baselines3

        build = getattr(stable_baselines3, self.algorithm)
        for name in self.changes:
            check_choice(f"{self.algorithm} setting", name, inspect.signature(build).parameters)
        # A checkpoint may hold the small network for a game of any size.
        first = next((w for name, w in (weights or {}).items() if name.endswith(".0.bias")), None)
        large = size > _SMALL and (first is None or len(first) != 64)
        tuned = (_ppo if self.algorithm == "PPO" else _dqn)(env.num_envs, large)
        common = {"policy": "MlpPolicy", "device": "cpu", "learning_rate": _annealed}
        return build(env=env, **common | tuned | self.changes)


def _ppo(n_envs: int, large: bool) -> dict[str, Any]:
    import torch

    tuned = {
        "n_steps": max(16, 2048 // n_envs),
        "batch_size": 2048,
        "n_epochs": 2,
        "gae_lambda": 0.5,
    }
    layers = {"net_arch": {"pi": [256, 256], "vf": [128, 128]}, "activation_fn": torch.nn.ReLU}
    return tuned | ({"policy_kwargs": layers, "batch_size": 1024} if large else {})


def _dqn(n_envs: int, large: bool) -> dict[str, Any]:
    tuned = {
        "buffer_size": 200_000,
        "learning_starts": 0,
        "batch_size": 1024,
        "train_freq": 1,
        "gradient_steps": 2,
        "target_update_interval": 4 * n_envs,
        "exploration_initial_eps": 0.5,
        "exploration_final_eps": 0.5,
    }
    return tuned | ({"policy_kwargs": {"net_arch": [256, 256]}} if large else {})
