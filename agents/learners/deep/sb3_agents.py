"""Stable-Baselines3's learners as agents. The library is imported on first use.

concept   learner
Nash      PPO, or DQN; then the likeliest or the best action
QPiRE     PPO, with the temperature as its entropy coefficient and raw advantages
QStarRE   DQN; then the quantal choice on its values
RE        as QPiRE, with the entropy in the return as well
"""

import inspect
from typing import Any

import gymnasium
import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import describe
from mfg_envs.base.errors import check_choice, check_count, check_share, warn
from mfg_envs.base.limits import LIMITS, check_size
from mfg_envs.model.observations import Encoding
from mfg_envs.single_agent.sb3 import require_sb3

from ...concepts import Concept, check_concept
from ..training_envs import TrainingEnvs
from . import _annealed


class SB3Agent:
    """A Stable-Baselines3 model as an agent. Its networks carry over between responses.

    The agent sets what the concept dictates: `gamma`, and for PPO or A2C `ent_coef` and
    `normalize_advantage`. It centres and scales the rewards, and masks illegal actions.

    Args:
        model: A model such as PPO, A2C or DQN, which is trained in place; or a function that
            builds one from a `VecEnv`, which each run calls afresh. Its vector wrappers are kept.
        steps: Environment steps for each response.
        first_steps: Steps for the first, which starts from an untrained network. The default is
            ten times `steps`.
        n_envs: How many environments a function's model gets. A model keeps its own number.
        exploring_starts: The share of episodes that start at a uniformly random time and state.
            Under a crowding reward they meet empty states, whose huge rewards mislead an actor.
    """

    _model: Any
    #: The rewards' centre and scale, which the first response fixes.
    _units: tuple[float, ...]
    #: Weights from a checkpoint, which wait for the model to be built.
    _weights: dict[str, np.ndarray]

    def __init__(
        self,
        model: Any,
        *,
        steps: int = 50_000,
        first_steps: int | None = None,
        n_envs: int = 16,
        exploring_starts: float = 0.0,
    ) -> None:
        require_sb3()
        if isinstance(model, type) or not (callable(model) or hasattr(model, "learn")):
            raise TypeError(
                "model must be a Stable-Baselines3 model, or a function such as "
                f"lambda env: PPO('MlpPolicy', env); not {model!r}."
            )
        self.source = model
        self.steps = check_size("steps", steps, "environment steps")
        first_steps = (
            min(10 * self.steps, LIMITS["environment steps"])
            if first_steps is None
            else first_steps
        )
        self.first_steps = check_size("first_steps", first_steps, "environment steps")
        self.n_envs = check_count("n_envs", getattr(model, "n_envs", n_envs))
        self.exploring_starts = check_share("exploring_starts", exploring_starts)
        self.set_state({})

    @property
    def model(self) -> Any:
        """The model as trained so far, on centred and scaled rewards; None before it is built."""
        return self._model

    def respond(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        from . import algorithms, models, training

        envs = TrainingEnvs(env, policy, self.n_envs, self.exploring_starts)
        with training.seeded(envs.next_seed()):
            if callable(self.source) and self._model and not models.fits(self._model, envs):
                self.set_state({})
            self._model = model = models.attach(self._model, self.source, envs, self._weights)
            algorithms.check_pairing(model, concept)
            first = not self._units
            self._units = self._units or training.reward_units(envs)
            self._weights, (envs.centre, envs.scale) = {}, self._units
            training.train(model, envs, concept, self.first_steps if first else self.steps, first)
        models.remember_units(model, envs.scale)
        seen = np.flatnonzero(envs.seen)
        response = np.array(policy, dtype=np.float64)
        response[:, seen] = models.choice(
            model, models.outputs(model, envs.encoding, seen, envs.legal), concept
        )
        return response

    def get_state(self) -> dict[str, np.ndarray]:
        from .models import get_weights

        if not self._units:
            return {}
        return {"units": np.array(self._units), **(self._weights or get_weights(self._model))}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        self._model = None if callable(self.source) else self.source
        self._units = tuple(map(float, state.get("units", ())))
        self._weights = {name: array for name, array in state.items() if name != "units"}

    def identity(self) -> dict[str, Any]:
        """What a fingerprint covers. Each run begins by forgetting the rest."""
        return {name: part for name, part in vars(self).items() if name[0] != "_"}

    def __repr__(self) -> str:
        names = ("steps", "first_steps", "n_envs", "exploring_starts")
        given = [f"{name}={getattr(self, name)}" for name in names]
        if isinstance(self.source, _Recipe):
            given += [f"{name}={describe(value)}" for name, value in self.source.changes.items()]
        else:
            given.insert(0, getattr(self.source, "__name__", type(self.source).__name__))
        return f"{type(self).__name__}({', '.join(given)})"


class PPOAgent(SB3Agent):
    """PPO, tuned for these games, for `Nash`, `QPiRE` and `RE`. Other keywords go to `PPO`."""

    def __init__(
        self,
        *,
        steps: int = 65_536,
        first_steps: int | None = None,
        n_envs: int = 512,
        exploring_starts: float = 0.0,
        **ppo: Any,
    ) -> None:
        tuned = {
            "n_steps": max(16, 2048 // check_count("n_envs", n_envs)),
            "batch_size": 2048,
            "n_epochs": 2,
            "gae_lambda": 0.5,
            "learning_rate": _annealed,
        }
        super().__init__(
            _Recipe("PPO", tuned, ppo),
            steps=steps,
            first_steps=first_steps,
            n_envs=n_envs,
            exploring_starts=exploring_starts,
        )


class DQNAgent(SB3Agent):
    """DQN, tuned for these games, for `Nash` and `QStarRE`. Other keywords go to `DQN`."""

    def __init__(
        self,
        *,
        steps: int = 40_960,
        first_steps: int | None = None,
        n_envs: int = 512,
        exploring_starts: float = 0.3,
        **dqn: Any,
    ) -> None:
        tuned = {
            "buffer_size": 200_000,
            "learning_starts": 0,
            "batch_size": 1024,
            "train_freq": 1,
            "gradient_steps": 2,
            "target_update_interval": 4 * n_envs,
            "exploration_initial_eps": 0.5,
            "exploration_final_eps": 0.5,
            "learning_rate": _annealed,
        }
        super().__init__(
            _Recipe("DQN", tuned, dqn),
            steps=steps,
            first_steps=first_steps,
            n_envs=n_envs,
            exploring_starts=exploring_starts,
        )


def policy_from_model(game: Game, model: Any, concept: Concept | None = None) -> Floats:
    """A Stable-Baselines3 model's policy as a `(T, S, A)` array, with illegal actions masked.

    An actor-critic gives its action probabilities. A DQN gives `concept`'s choice on its values,
    and is greedy by default. The model is read as it plays: through its `VecNormalize`, and in
    the game's units if an `SB3Agent` trained it.
    """
    require_sb3()
    from . import algorithms, models

    algorithms.check_readable(model)
    encoding = Encoding.of_space(model.observation_space, game.horizon, game.n_states)
    if model.action_space != gymnasium.spaces.Discrete(game.n_actions):
        raise ValueError(
            f"The model acts in {model.action_space}, not in {game.n_actions} actions."
        )
    if (
        concept is not None
        and check_concept(concept).temperature
        and algorithms.learns_values(model)
    ):
        algorithms.check_reward_units(model, concept)
        if model.learning_rate is _annealed and not hasattr(model, "mfg_reward_scale"):
            warn(
                "This model was saved without the scale of its rewards, so only its best actions "
                f"can be trusted, and not its choice under {concept}. Train it again."
            )
    scores = models.outputs(model, encoding, np.arange(game.n_states), game.legal)
    return models.choice(model, scores, concept)


class _Recipe:
    """Builds a model from tuned settings and the user's changes."""

    def __init__(self, algorithm: str, tuned: dict[str, Any], changes: dict[str, Any]) -> None:
        for name in changes.keys() & {"gamma", "ent_coef", "normalize_advantage", "seed"}:
            raise ValueError(
                f"{name} cannot be set here: the game, the concept or the run fixes it."
            )
        self.algorithm, self.tuned, self.changes = algorithm, tuned, changes

    def identity(self) -> tuple[str, dict[str, Any]]:
        return self.algorithm, self.changes

    def __call__(self, env: Any) -> Any:
        import stable_baselines3

        build = getattr(stable_baselines3, self.algorithm)
        for name in self.changes:
            check_choice(f"{self.algorithm} setting", name, inspect.signature(build).parameters)
        return build(
            env=env, **{"policy": "MlpPolicy", "device": "cpu", **self.tuned, **self.changes}
        )
