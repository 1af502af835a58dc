"""Stable-Baselines3's learners as agents. The library is imported on first use.

concept   learner
Nash      PPO, or DQN; then the likeliest or the best action
QPiRE     PPO, with the temperature as its entropy coefficient and raw advantages
QStarRE   DQN; then the quantal choice on its values
RE        as QPiRE, with the entropy in the return as well
"""

import functools
from typing import Any

import gymnasium
import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import describe
from mfg_envs.base.errors import check_count, check_flag, check_share, warn
from mfg_envs.base.limits import LIMITS, check_size
from mfg_envs.model.game import check_game
from mfg_envs.model.policies import in_its_own_crowd
from mfg_envs.single_agent.sb3 import require_sb3

from ...concepts import Concept, check_concept
from ..protocol import observation_for
from ..training_envs import TrainingEnvs, affordable, episode_length
from . import _annealed
from .recipes import Recipe
from .settings import check_callbacks, check_observation, settings_of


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
        observation: The encoding: "one_hot", "features", "index", or "auto" for the features if
            the game has any. The default is the environment's own, which in `solve` is "one_hot".
        callback: A Stable-Baselines3 callback or a list. Each response is one call of `learn`.
        observe_mean_field: Whether `solve` shows the model the mean field too.
    """

    losses: dict[str, float]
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
        observation: str | None = None,
        callback: Any = None,
        observe_mean_field: bool = False,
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
        self.observation = check_observation(observation)
        self.callbacks = check_callbacks(callback)
        self.observe_mean_field = check_flag("observe_mean_field", observe_mean_field)
        self.set_state({})

    @property
    def model(self) -> Any:
        """The model as trained so far, on centred and scaled rewards; None before it is built."""
        return self._model

    def respond(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        from . import algorithms, models, training

        part = getattr(env, "part", None) if self.observation else None
        kind = part and observation_for(self, part)
        envs = TrainingEnvs(env, policy, self.n_envs, self.exploring_starts, kind)
        with training.seeded(envs.next_seed()):
            if callable(self.source) and self._model and not models.fits(self._model, envs):
                self.set_state({})
            self._model = model = models.attach(
                self._model, self._builder(policy), envs, self._weights
            )
            algorithms.check_pairing(model, concept)
            first = not self._units
            self._units = self._units or training.reward_units(envs, episode_length(env, policy))
            self._weights, (envs.centre, envs.scale) = {}, self._units
            steps = self._first_steps(policy) if first else self.steps
            steps = training.whole_rollouts(model, steps, affordable(env))
            self.losses = training.train(model, envs, concept, steps, first, self.callbacks)
        models.remember_view(model, envs.view)
        models.remember_units(model, envs.scale)
        seen = np.flatnonzero(envs.seen)
        response = np.array(policy, dtype=np.float64)
        response[:, seen] = models.choice(
            model, models.outputs(model, envs.view, seen, envs.legal), concept
        )
        return response

    def get_state(self) -> dict[str, np.ndarray]:
        from .models import get_weights

        if not self._units:
            return {}
        return {"units": np.array(self._units), **(self._weights or get_weights(self._model))}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        self._model = None if callable(self.source) else self.source
        self.losses = {}
        self._units = tuple(map(float, state.get("units", ())))
        self._weights = {name: array for name, array in state.items() if name != "units"}

    def identity(self) -> dict[str, Any]:
        return settings_of(self)

    def _builder(self, policy: Floats) -> Any:
        if not isinstance(self.source, Recipe):
            return self.source
        return functools.partial(self.source, size=policy.size, weights=self._weights)

    def _first_steps(self, policy: Floats) -> int:
        sized = isinstance(self.source, Recipe) and self.source.sizes_first_steps
        return (
            max(self.first_steps, self.source.first_steps(policy.size))
            if sized
            else self.first_steps
        )

    def __repr__(self) -> str:
        names = ("steps", "first_steps", "n_envs", "exploring_starts")
        given = [f"{name}={getattr(self, name)}" for name in names]
        given += [f"observation={self.observation!r}"] if self.observation else []
        given += ["observe_mean_field=True"] * self.observe_mean_field
        if isinstance(self.source, Recipe):
            given += [f"{name}={describe(value)}" for name, value in self.source.changes.items()]
        else:
            given.insert(0, getattr(self.source, "__name__", type(self.source).__name__))
        return f"{type(self).__name__}({', '.join(given)})"


class PPOAgent(SB3Agent):
    """PPO, for `Nash`, `QPiRE` and `RE`. Other keywords go to `PPO`.

    Its network and its updates are sized from the game, and so is its first response unless
    `steps` or `first_steps` is given.
    """

    def __init__(
        self,
        *,
        steps: int = 65_536,
        first_steps: int | None = None,
        n_envs: int = 512,
        exploring_starts: float = 0.0,
        observation: str | None = None,
        callback: Any = None,
        observe_mean_field: bool = False,
        **ppo: Any,
    ) -> None:
        super().__init__(
            Recipe("PPO", ppo, (steps, first_steps) == (65_536, None)),
            steps=steps,
            first_steps=first_steps,
            n_envs=n_envs,
            exploring_starts=exploring_starts,
            observation=observation,
            callback=callback,
            observe_mean_field=observe_mean_field,
        )


class DQNAgent(SB3Agent):
    """DQN, for `Nash` and `QStarRE`, sized as `PPOAgent` is. Other keywords go to `DQN`."""

    def __init__(
        self,
        *,
        steps: int = 40_960,
        first_steps: int | None = None,
        n_envs: int = 512,
        exploring_starts: float = 0.3,
        observation: str | None = None,
        callback: Any = None,
        observe_mean_field: bool = False,
        **dqn: Any,
    ) -> None:
        super().__init__(
            Recipe("DQN", dqn, (steps, first_steps) == (40_960, None)),
            steps=steps,
            first_steps=first_steps,
            n_envs=n_envs,
            exploring_starts=exploring_starts,
            observation=observation,
            callback=callback,
            observe_mean_field=observe_mean_field,
        )


def policy_from_model(
    game: Game,
    model: Any,
    concept: Concept | None = None,
    *,
    observation: str | None = None,
    wrapper: Any = None,
    population: str | None = None,
) -> Floats:
    """A Stable-Baselines3 model's policy as a `(T, S, A)` array, with illegal actions masked.

    An actor-critic gives its action probabilities. A DQN gives `concept`'s choice on its values,
    and is greedy by default. The model is read as it plays: through its `VecNormalize`, and in
    the game's units if an `SB3Agent` trained it. `observation` and `wrapper` say what it sees,
    where neither its environment nor its file does. For a model of one `population`, name that:
    the result is then that population's own array. A model that observes the mean field is shown
    the one that it creates.
    """
    require_sb3()
    from . import algorithms, models

    algorithms.check_readable(model)
    view = models.view_of(model, check_game(game), observation, wrapper, population)
    own = game.rules.part(population).spaces
    if model.action_space != gymnasium.spaces.Discrete(own.n_actions):
        raise ValueError(f"The model acts in {model.action_space}, not in {own.n_actions} actions.")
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
    if not view.encoding.crowd_size:
        scores = models.outputs(model, view, np.arange(own.n_states), own.legal)
        return models.choice(model, scores, concept)
    if population is not None:
        raise ValueError(
            "This model watches a crowd that other populations make too, so alone it is no table. "
            "Use the solution's policy, or play the model in parallel_env."
        )

    def answers(row: int, law: Floats) -> Floats:
        seen = view(row, np.arange(own.n_states), law)
        return models.choice(model, models.scores_at(model, seen, own.legal), concept)

    return in_its_own_crowd(game, answers)
