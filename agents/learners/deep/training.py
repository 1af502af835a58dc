"""Makes a Stable-Baselines3 model learn one concept's response."""

import contextlib
import random
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback, CallbackList
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from mfg_envs.base.arrays import under
from mfg_envs.engine.tables import draw_from

from ...concepts import RE, Concept
from ..training_envs import TrainingEnvs
from .algorithms import learns_values
from .masking import Masking

# In units of a return's spread. An actor that commits before its critic has seen the good actions
# of later steps never comes back, so training begins this hot and cools.
_FIRST_ENTROPY, _LATER_ENTROPY, _NASH_ENTROPY = 1.0, 0.2, 0.01
_GLOBAL_GENERATORS = threading.RLock()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Stable-Baselines3 draws from the global generators: seed them, then put them back."""
    with _GLOBAL_GENERATORS:
        before = random.getstate(), np.random.get_state(), torch.get_rng_state()  # noqa: NPY002
        threads = torch.get_num_threads()
        set_random_seed(seed)
        torch.set_num_threads(1)  # Small networks run no faster on more, and results would vary.
        try:
            yield
        finally:
            random.setstate(before[0])
            np.random.set_state(before[1])  # noqa: NPY002
            torch.set_rng_state(before[2])
            torch.set_num_threads(threads)


def reward_units(envs: TrainingEnvs, horizon: int) -> tuple[float, float]:
    """A centre and a scale that bring returns near 1, judged from random play.

    DQN's Huber loss finds the mean of its targets only while the errors stay below 1.
    """
    envs.reset()
    rewards = []
    for _ in range(max(horizon, 2000 // envs.num_envs)):
        laws = envs.legal / envs.legal.sum(axis=1, keepdims=True)
        actions = draw_from(laws, envs.states, envs.rng.random(envs.num_envs))
        rewards.append(envs.step(actions)[1])
    spread = (
        float(np.std(rewards)) * (1 / (1 - envs.discount) if envs.stationary else horizon) ** 0.5
    )
    return float(np.mean(rewards)), 1 / spread if spread > 1e-9 else 1.0


def train(
    model: Any, envs: TrainingEnvs, concept: Concept, steps: int, first: bool, callbacks: list[Any]
) -> dict[str, float]:
    """Only the networks carry over: experience of an earlier flow is of another game.

    Returns what the model logged about its last update.
    """
    set_random_seed(envs.next_seed())
    model.action_space.seed(envs.next_seed())
    model.policy.optimizer.state.clear()
    model.gamma = envs.discount
    if normaliser := model.get_vec_normalize_env():
        normaliser.gamma = envs.discount
    if not (model.verbose or model.tensorboard_log or model._custom_logger):  # noqa: SLF001
        model.set_logger(Logger(None, []))  # The default one leaves a folder behind on each call.
    if learns_values(model):
        model.replay_buffer.reset()
        if hasattr(model.replay_buffer, "gamma"):
            model.replay_buffer.gamma = envs.discount
        model._n_calls, model.exploration_rate = 0, model.exploration_initial_eps  # noqa: SLF001
        model.learn(steps, callbacks, log_interval=4 if model.verbose else None)
        return _losses(model)
    model.rollout_buffer.gamma = envs.discount
    model.normalize_advantage = False  # It would rescale the rewards against the temperature.
    final = concept.temperature * envs.scale or _NASH_ENTROPY
    start = max(final, _FIRST_ENTROPY if first else 0.0 if concept.temperature else _LATER_ENTROPY)
    with (masking := Masking(envs)).applied(model):
        model.learn(
            steps, callback=[masking, _Entropy(start, final, isinstance(concept, RE)), *callbacks]
        )
    return _losses(model)


def whole_rollouts(model: Any, steps: int, most: int) -> int:
    """`steps`, or fewer, so that `learn`, which ends only after a rollout, takes at most `most`."""
    size = model.n_envs * (model.train_freq.frequency if learns_values(model) else model.n_steps)
    return max(1, min(steps, most // size * size))


@contextlib.contextmanager
def one_rollout(model: Any, callbacks: list[Any], n_envs: int) -> Iterator[Callable[[], bool]]:
    """Tells `callbacks` of steps that are taken outside `learn`. Call the result after each."""
    every = CallbackList(callbacks)
    every.init_callback(model)
    every.on_training_start({}, {})
    every.on_rollout_start()

    def stepped() -> bool:
        model.num_timesteps += n_envs
        return every.on_step()

    yield stepped
    every.on_rollout_end()
    every.on_training_end()


def _losses(model: Any) -> dict[str, float]:
    logged = under("train/", model.logger.name_to_value)
    return {name: float(number) for name, number in logged.items() if np.isfinite(number)}


class _Entropy(BaseCallback):
    """Takes the entropy coefficient from `start` to `final` over the first half of training.

    `in_return` also pays each step its state's entropy. That does not depend on the action taken,
    so it reaches only the steps before. The bonus in the loss covers the step itself.
    """

    def __init__(self, start: float, final: float, in_return: bool) -> None:
        super().__init__()
        self.start, self.final, self.in_return = start, final, in_return

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        model: Any = self.model
        early = max(1 - 2 * model.num_timesteps / self.locals["total_timesteps"], 0.0)
        model.ent_coef = self.final * (self.start / self.final) ** early
        if not self.in_return:
            return
        buffer = model.rollout_buffer
        flat = buffer.observations.reshape(-1, *buffer.obs_shape)
        with torch.no_grad():
            entropy = model.policy.get_distribution(
                torch.as_tensor(flat, device=model.device)
            ).entropy()
        buffer.rewards += model.ent_coef * entropy.numpy(force=True).reshape(buffer.rewards.shape)
        buffer.compute_returns_and_advantage(self.locals["values"], self.locals["dones"])
