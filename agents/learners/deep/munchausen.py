"""Deep Munchausen mirror descent (Laurière et al., 2022, arXiv:2203.11973).

Mirror descent's policy is the softmax of a sum of action values. The Munchausen trick holds the sum
in one network, by adding the last policy's logarithm to the regression target:

    logits  <-  log pi_old + step * Q^{pi_old}

OpenSpiel learns this by one-step targets and a target network. Here `Q` comes from a backward pass
over each batch of episodes, and the loss is the cross-entropy, which weighs an error by its effect.
"""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from mfg_envs import MeanFieldEnv
from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_count, check_flag, check_positive, check_share
from mfg_envs.base.limits import check_size
from mfg_envs.model.observations import Encoding
from mfg_envs.single_agent.sb3 import require_sb3
from mfg_envs.single_agent.views import View

from ...concepts import RE, Concept, Nash, entropy_of
from ..advantages import mean_square_advantage
from ..experience import Evaluation, evaluate_on, evaluation_size, gather, spread_exploration
from ..protocol import observation_for
from ..training_envs import TrainingEnvs, affordable, episode_length
from .settings import check_callbacks, check_layers, check_observation, settings_of

_ROUNDS_TO_RESPOND = 25
# A state keeps this much of its weight in the loss from one batch to the next.
_MEMORY = 0.9


class MunchausenAgent:
    """One network that is the solution, for `Nash` and `RE`. Its default method is `OMD(None)`.

    `model` is a Stable-Baselines3 `PPO` model whose actor plays the returned policy.

    Args:
        steps: Environment steps for each iteration. The default is one for each (step, state,
            action), and at least 500 episodes.
        updates: Gradient steps for each iteration.
        batch_size: Observations in each of them.
        learning_rate: It falls from this to 0 within each iteration.
        net_arch: The widths of the hidden layers.
        exploration: The copies' shares of random actions range from 0 up to this.
        exploring_starts: The share of episodes that start at a uniformly random time and state.
        n_envs: How many environments step together, at most.
        observation: The encoding. "auto" is the game's features, if it has any.
        callback: A Stable-Baselines3 callback or a list. Each iteration is one rollout.
        observe_mean_field: Whether `solve` shows the network the mean field too.
    """

    def __init__(
        self,
        *,
        steps: int | None = None,
        updates: int = 64,
        batch_size: int = 512,
        learning_rate: float = 3e-3,
        net_arch: Sequence[int] = (128, 128),
        exploration: float = 0.5,
        exploring_starts: float = 0.0,
        n_envs: int = 1024,
        observation: str = "auto",
        callback: Any = None,
        observe_mean_field: bool = False,
    ) -> None:
        require_sb3()
        self.steps = steps if steps is None else check_size("steps", steps, "environment steps")
        self.updates = check_count("updates", updates, most=10**7)
        self.batch_size = check_count("batch_size", batch_size, most=10**6)
        self.learning_rate = check_positive("learning_rate", learning_rate)
        self.net_arch = check_layers(net_arch)
        self.exploration = check_share("exploration", exploration)
        self.exploring_starts = check_share("exploring_starts", exploring_starts)
        self.n_envs = check_count("n_envs", n_envs)
        self.observation = check_observation(observation)
        self.callbacks = check_callbacks(callback)
        self.observe_mean_field = check_flag("observe_mean_field", observe_mean_field)
        self.losses: dict[str, float] = {}
        self._imitator: Any = None
        self._visits: Floats = np.zeros(0)

    @property
    def model(self) -> Any:
        """The network; None before the first iteration."""
        return self._imitator and self._imitator.model

    def evaluate(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        """The action values of `policy`, from one batch of episodes."""
        return self._evaluate(env, concept, policy)[0].q

    def imitate(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        """Fit the network to `policy` in the states that it has met, and return what it plays."""
        from . import models, training

        view, legal = self._prepare(env, policy), np.asarray(np.any(policy, axis=0))
        weights = np.sqrt(self._visits) if self._visits.any() else np.ones(policy.shape[:2])
        rates = self.learning_rate * np.linspace(1, 0, self.updates, endpoint=False)
        with training.seeded(int(env.np_random.integers(2**31))):
            self.losses["policy_kl"] = self._imitator.fit(
                view, policy, legal, weights, rates, self.batch_size
            )
            scores = models.outputs(self.model, view, np.arange(len(legal)), legal)
        return models.choice(self.model, scores, None)

    def respond(self, env: gymnasium.Env, concept: Concept, policy: Floats) -> Floats:
        """Mirror descent against the one flow of `env`, from the uniform policy."""
        if type(concept) not in (Nash, RE):
            raise ValueError(
                f"MunchausenAgent finds Nash and RE, not {concept}. Use PPOAgent() or DQNAgent()."
            )
        played, step = np.full(policy.shape, 1 / policy.shape[2]), 0.0
        legal, seen = np.ones(policy.shape[1:], bool), np.zeros(policy.shape[1], bool)
        for done in range(_ROUNDS_TO_RESPOND):
            found, envs = self._evaluate(env, concept, played, 1 / (_ROUNDS_TO_RESPOND - done))
            legal, seen = legal & envs.legal, seen | envs.seen
            q, mass = np.where(legal, found.q, -np.inf), found.visits.sum(axis=2)
            if not step:  # The flow stays as it is, so the step may be long.
                size = mean_square_advantage(
                    q,
                    RE(1).choose(np.where(legal, 0 * played, -np.inf)),
                    mass * len(mass) / mass.sum(),
                    0.0,
                )
                step = 1 / size**0.5 if size else 0.0
            logits = np.where(legal, np.log(played + 1e-30) + step * found.q, -np.inf)
            played = self.imitate(env, concept, RE(1 + step * concept.temperature).choose(logits))
        return np.where(
            seen[:, None], played if concept.temperature else concept.choose(played), policy
        )

    def get_state(self) -> dict[str, np.ndarray]:
        return {"visits": self._visits, **self._imitator.get_state()} if self._imitator else {}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        from .imitation import Imitator

        self.losses, self._visits = {}, state.get("visits", np.zeros(0))
        if not state:
            self._imitator = None
        elif self._imitator:
            self._imitator.restored(state)
        else:
            self._imitator = Imitator.from_state(state, self.net_arch)

    def identity(self) -> dict[str, Any]:
        return settings_of(self)

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self.identity().items())
        return f"{type(self).__name__}({given})"

    def _evaluate(
        self, env: gymnasium.Env, concept: Concept, policy: Floats, share: float = 1.0
    ) -> tuple[Evaluation, TrainingEnvs]:
        """`share` is the part of the run's remaining steps that it may take."""
        from . import training

        self._prepare(env, policy)
        most = max(1, int(share * affordable(env)))
        n_envs, length = evaluation_size(
            policy, episode_length(env, policy), self.steps, most, self.n_envs
        )
        envs = TrainingEnvs(env, policy, n_envs, self.exploring_starts, "index", observes=False)
        envs.reset()
        shares = spread_exploration(self.exploration, envs.num_envs)
        with training.one_rollout(self.model, self.callbacks, envs.num_envs) as goes_on:
            experience = gather(envs, policy, shares, length * n_envs // envs.num_envs, goes_on)
        found = evaluate_on(experience, envs, policy, entropy_of(concept))
        self._visits = _MEMORY * self._visits + found.visits.sum(axis=2)
        self.losses["td_error"] = found.error
        return found, envs

    def _prepare(self, env: gymnasium.Env, policy: Floats) -> View:
        """Have a network that fits `env`, and return what it sees there."""
        from stable_baselines3.common.vec_env import DummyVecEnv

        from . import imitation, models, training

        view, model = View(env, *policy.shape[:2]), self.model
        if isinstance(env, MeanFieldEnv) and self.observation:  # Unwrapped, so we may choose.
            kind, shown = observation_for(self, env.part), env.shown_laws
            encoding = Encoding.of_game(env.game, kind, env.population, shown is not None)
            view = View.of_encoding(encoding, shown)
        fits = model and (model.observation_space, model.action_space) == (
            view.space,
            env.action_space,
        )
        if not fits or self._visits.shape != policy.shape[:2]:
            with training.seeded(int(env.np_random.integers(2**31))):
                self._imitator = imitation.Imitator(view.space, policy.shape[2], self.net_arch)
            self._visits = np.zeros(policy.shape[:2])
        models.remember_view(self.model, view)
        if view.space == env.observation_space:
            self.model.env = DummyVecEnv([lambda: env])
        return view
