"""Makes a Stable-Baselines3 model learn one concept's response, and reads the result."""

import contextlib
import random
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed

from mfg_envs.base.arrays import Floats, Ints, Mask
from mfg_envs.engine.tables import draw_from
from mfg_envs.model.observations import Encoding
from mfg_envs.single_agent.sb3_adapter import SB3VecEnv

from ...concepts import RE, Concept, Nash, QPiRE, QStarRE
from ..training_envs import TrainingEnvs

# In units of a return's spread. An actor that commits before its critic has seen the good actions
# of later steps never comes back, so training begins this hot and cools.
_FIRST_ENTROPY, _NASH_ENTROPY = 0.2, 0.01
_BARRED = -1e8
_GLOBAL_GENERATORS = threading.RLock()


def check_pairing(model: Any, concept: Concept) -> None:
    """Refuse a concept whose response this kind of model does not converge to."""
    name = type(model).__name__
    if isinstance(model, DQN):
        if not isinstance(concept, Nash | QStarRE) or concept.has_own_backup:
            raise ValueError(
                f"{name} learns the optimal values, and {concept} needs the values of a noisy "
                "policy. Use PPOAgent()."
            )
    elif not isinstance(model, OnPolicyAlgorithm):
        raise ValueError(f"{name} is neither a DQN nor an actor-critic such as PPO or A2C.")
    elif not isinstance(concept, Nash | QPiRE | RE) or concept.has_own_backup:
        raise ValueError(
            f"{name} learns the values of its own policy, and {concept} needs the optimal ones. "
            "Use DQNAgent()."
        )
    elif concept.has_own_choice:
        raise ValueError(
            f"An entropy bonus gives {name} the softmax, not the choice rule of {concept}. "
            "Use a tabular learner."
        )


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


def fits(model: Any, envs: TrainingEnvs) -> bool:
    spaces = (envs.single_observation_space, envs.single_action_space, envs.num_envs)
    return (model.observation_space, model.action_space, model.n_envs) == spaces


def attach(model: Any, build: Any, envs: TrainingEnvs, weights: dict[str, np.ndarray]) -> Any:
    """`model`, or else a new one, playing in `envs`, with any `weights` from a checkpoint."""
    env = SB3VecEnv(envs)
    model = build(env) if model is None else model
    if not hasattr(model, "set_env"):
        raise TypeError(f"The function returned {model!r}, not a Stable-Baselines3 model.")
    if not fits(model, envs):
        raise ValueError(
            f"The model was built for {model.n_envs} of {model.observation_space}, and the game "
            f"gives {envs.num_envs} of {envs.single_observation_space}. Pass a function "
            "that builds the model from the environment."
        )
    model.set_env(env)
    if weights:
        model.policy.load_state_dict({name: torch.tensor(w) for name, w in weights.items()})
    return model


def reward_units(envs: TrainingEnvs) -> tuple[float, float]:
    """A centre and a scale that bring returns near 1, judged from random play.

    DQN's Huber loss finds the mean of its targets only while the errors stay below 1.
    """
    envs.reset()
    horizon, rewards = envs.encoding.horizon, []
    for _ in range(max(horizon, 2000 // envs.num_envs)):
        laws = envs.legal / envs.legal.sum(axis=1, keepdims=True)
        actions = draw_from(laws, envs.states, envs.rng.random(envs.num_envs))
        rewards.append(envs.step(actions)[1])
    spread = float(np.std(rewards)) * horizon**0.5
    return float(np.mean(rewards)), 1 / spread if spread > 1e-9 else 1.0


def train(model: Any, envs: TrainingEnvs, concept: Concept, steps: int, first: bool) -> None:
    """Only the networks carry over: experience of an earlier flow is of another game."""
    set_random_seed(envs.next_seed())
    model.action_space.seed(envs.next_seed())
    model.policy.optimizer.state.clear()
    model.gamma = envs.discount
    if not (model.verbose or model.tensorboard_log or model._custom_logger):  # noqa: SLF001
        model.set_logger(Logger(None, []))  # The default one leaves a folder behind on each call.
    if isinstance(model, DQN):
        assert model.replay_buffer is not None
        model.replay_buffer.reset()
        if hasattr(model.replay_buffer, "gamma"):
            model.replay_buffer.gamma = envs.discount
        model._n_calls, model.exploration_rate = 0, model.exploration_initial_eps  # noqa: SLF001
        model.learn(steps, log_interval=4 if model.verbose else None)  # type: ignore[arg-type]
        return
    model.rollout_buffer.gamma = envs.discount
    model.normalize_advantage = False  # It would rescale the rewards against the temperature.
    final = concept.temperature * envs.scale or _NASH_ENTROPY
    start = max(final, _FIRST_ENTROPY) if first or not concept.temperature else final
    with _masked(model.policy, envs):
        model.learn(steps, callback=_Entropy(start, final, isinstance(concept, RE)))


def scores(model: Any, encoding: Encoding, states: Ints, legal: Mask) -> Floats:
    """A DQN's values or an actor's logits at each step in `states`; -inf for illegal actions."""
    result = np.empty((encoding.horizon, states.size, legal.shape[1]))
    model.policy.set_training_mode(False)
    for t in range(encoding.horizon):
        for part in np.array_split(
            np.arange(states.size), 1 + states.size * encoding.size // 10**7
        ):
            observed = model.policy.obs_to_tensor(encoding.encode_many(t, states[part]))[0]
            with torch.no_grad():
                if isinstance(model, DQN):
                    output = model.q_net(observed)
                else:
                    output = model.policy.get_distribution(observed).distribution.logits
            result[t, part] = output.cpu().numpy()
    if not np.isfinite(result).all():
        raise FloatingPointError(f"{type(model).__name__}'s network has diverged: lower its rate.")
    return np.where(legal[states], result, -np.inf)


def choice(model: Any, outputs: Floats, concept: Concept | None, scale: float) -> Floats:
    """The policy that a network's outputs stand for."""
    if concept is not None and (isinstance(model, DQN) or concept.temperature == 0):
        return concept.choose(outputs / scale)
    return RE(1.0).choose(outputs)


@contextlib.contextmanager
def _masked(policy: Any, envs: TrainingEnvs) -> Iterator[None]:
    """Bar illegal actions in the actor's logits, so that they count in no entropy either."""
    seen: list[torch.Tensor] = []

    def note_features(module: Any, inputs: tuple[torch.Tensor]) -> None:
        seen[:] = inputs

    def bar(module: Any, inputs: Any, logits: torch.Tensor) -> torch.Tensor:
        if envs.legal.all():
            return logits
        # Stable-Baselines3 makes index observations one-hot too, in the same order.
        states = envs.encoding.decode(seen[0].numpy(force=True))[1]
        return logits.masked_fill(
            torch.as_tensor(~envs.legal[states], device=logits.device), _BARRED
        )

    with (
        policy.pi_features_extractor.register_forward_pre_hook(note_features),
        policy.action_net.register_forward_hook(bar),
    ):
        yield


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
