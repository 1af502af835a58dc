"""Reads a Stable-Baselines3 model as it plays, and puts it into an environment."""

import inspect
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnvWrapper

from mfg_envs import Game, GameError, MeanFieldEnv
from mfg_envs.base.arrays import Floats, Ints, Mask, prefixed, under
from mfg_envs.base.errors import warn
from mfg_envs.model.observations import Encoding
from mfg_envs.single_agent.sb3_adapter import SB3VecEnv
from mfg_envs.single_agent.views import View

from ...concepts import RE, Concept, Nash, checked_choice
from ..training_envs import TrainingEnvs
from .algorithms import learns_values

# What a model counts or remembers of its last run, and no later run reads.
_RUN_STATE = {
    *("start_time", "ep_info_buffer", "ep_success_buffer"),
    *("_last_obs", "_last_original_obs", "_last_episode_starts", "lr_schedule"),
}
_CHANGES_THE_GAME = (gymnasium.ObservationWrapper, gymnasium.RewardWrapper, gymnasium.ActionWrapper)


def wrappers_of(model: Any) -> list[Any]:
    """The vector wrappers round the model's environment, outermost first."""
    wrappers, env = [], model.env
    while isinstance(env, VecEnvWrapper):
        wrappers.append(env)
        env = env.venv
    return wrappers


def fits(model: Any, envs: TrainingEnvs) -> bool:
    spaces = (envs.single_observation_space, envs.single_action_space, envs.num_envs)
    return (model.observation_space, model.action_space, model.n_envs) == spaces


def attach(model: Any, build: Any, envs: TrainingEnvs, weights: dict[str, np.ndarray]) -> Any:
    """`model`, or else a new one, playing in `envs` inside its own vector wrappers."""
    env = SB3VecEnv(envs)
    try:
        model = build(env) if model is None else model
    except AssertionError as error:  # How Stable-Baselines3 refuses a space or a setting.
        raise ValueError(f"The model cannot be built for this game: {error}") from error
    if not hasattr(model, "set_env"):
        raise TypeError(f"The function returned {model!r}, not a Stable-Baselines3 model.")
    if not fits(model, envs):
        raise ValueError(
            f"The model was built for {model.n_envs} of {model.observation_space}, and the game "
            f"gives {envs.num_envs} of {envs.single_observation_space}. Pass a function "
            "that builds the model from the environment."
        )
    wrappers = wrappers_of(model)
    inner = wrappers[-1].venv if wrappers else model.env
    if (
        inner
        and not isinstance(inner, SB3VecEnv)
        and not envs.view.wrappers
        and any(any(inner.env_is_wrapped(kind)) for kind in _CHANGES_THE_GAME)
    ):
        raise ValueError(
            "The model's own environment has a Gymnasium wrapper that changes its observations, "
            "rewards or actions, and each response trains in a new environment without it. "
            "Pass it to solve as `wrapper`, and a function that builds the model."
        )
    if wrappers:
        wrappers[-1].venv = env
    model.set_env(wrappers[0] if wrappers else env)
    if weights:
        set_weights(model, weights)
    if wrappers:
        seen = model.env.reset()
        if not np.allclose(seen, _as_seen(model, envs.view(envs.rows, envs.states)), atol=1e-4):
            raise ValueError(
                "A vector wrapper other than VecNormalize changes the observations, so the "
                "model's policy could not be read."
            )
    return model


def get_weights(model: Any) -> dict[str, np.ndarray]:
    """The networks, and the statistics of any `VecNormalize`, for a checkpoint."""
    tensors = model.policy.state_dict().items()
    weights = {f"weights/{name}": tensor.numpy(force=True).copy() for name, tensor in tensors}
    for name, running in _running_statistics(model).items():
        weights |= prefixed(f"{name}/", {k: np.array(v) for k, v in vars(running).items()})
    return weights


def set_weights(model: Any, weights: dict[str, np.ndarray]) -> None:
    model.policy.load_state_dict(
        {k: torch.tensor(w) for k, w in under("weights/", weights).items()}
    )
    for name, running in _running_statistics(model).items():
        vars(running).update({k: v[()] for k, v in under(f"{name}/", weights).items()})


def model_identity(model: Any, trained: bool) -> dict[str, Any]:
    """What a fingerprint covers: the settings, and if `trained` all that has been learned."""
    unsaved = {*model._excluded_save_params(), *_RUN_STATE}  # noqa: SLF001
    identity = {name: part for name, part in vars(model).items() if name not in unsaved}
    for name in ("observation_space", "action_space"):  # They hold generators.
        identity[name] = repr(identity[name])
    identity["wrappers"] = [
        (
            type(each),
            {
                k: v
                for k, v in vars(each).items()
                if k in inspect.signature(type(each)).parameters and k != "venv"
            },
        )
        for each in wrappers_of(model)
    ]
    return identity | (get_weights(model) if trained else {})


def remember_units(model: Any, reward_scale: float) -> None:
    """Keep what reading the model needs in plain attributes, which its `save` stores."""
    model.mfg_reward_scale, model.mfg_observation_units = reward_scale, _observation_units(model)


def remember_view(model: Any, view: View) -> None:
    model.mfg_observation, model.mfg_wrapped = view.encoding.kind, bool(view.wrappers)
    model.mfg_mean_field = view.encoding.crowd_size > 0


def view_of(
    model: Any, game: Game, observation: str | None, wrapper: Any, population: str | None
) -> View:
    """What `model` sees of `game`: as the caller says, or as its environment or its file tells."""
    kind, inner = (
        observation or getattr(model, "mfg_observation", None),
        model.env and model.env.unwrapped,
    )
    n_states = game.rules.part(population).spaces.n_states
    trained_in = getattr(inner, "envs", None)
    view = getattr(trained_in, "view", None)
    if isinstance(trained_in, list) and isinstance(trained_in[0].unwrapped, MeanFieldEnv):
        shown = trained_in[0].unwrapped.encoding
        view = View(trained_in[0], shown.rows.size, shown.n_states)
    watches = bool(view.encoding.crowd_size if view else getattr(model, "mfg_mean_field", False))
    if wrapper is not None:
        options = {"observation": kind or "one_hot", "population": population}
        env = MeanFieldEnv(game, observe_mean_field=watches, **options)  # type: ignore[arg-type]
        view = View(wrapper(env), game.rules.rows.size, n_states)
    elif not (view and view.wrappers):
        if getattr(model, "mfg_wrapped", False):
            raise ValueError(
                "This model was trained through an ObservationWrapper: pass it as `wrapper`."
            )
        wanted = Encoding.of_game(game, kind or "one_hot", population)
        fitting = [
            each
            for each in Encoding.all_of(game, population)
            if each.space() == model.observation_space and kind in (None, each.kind)
        ]
        if len(fitting) > 1 and (last := model._last_obs) is not None:  # noqa: SLF001
            fitting = [each for each in fitting if each.could_be(last)] or fitting
        view = View.of_encoding(fitting[0] if fitting else wanted)
    if (view.space, view.n_rows, view.n_states) != (
        model.observation_space,
        game.rules.rows.size,
        n_states,
    ):
        raise GameError(
            f"The observation space {model.observation_space} does not encode "
            f"{Encoding.of_game(game, 'one_hot', population)}: that would be {view.space}."
        )
    return view


def outputs(model: Any, view: View, states: Ints, legal: Mask) -> Floats:
    """The `scores_at` each row in `states`."""
    count, last = view.n_rows * states.size, _last_observation(model)
    result, recognised = np.empty((count, legal.shape[1])), last is None
    for part in np.array_split(
        np.arange(count), min(count, 1 + count * max(view.encoding.size, 256) // 10**6)
    ):
        rows, own = part // states.size, states[part % states.size]
        result[part] = scores_at(model, seen := view(rows, own), legal[own])
        if not recognised:
            alike = abs(_as_seen(model, seen) - last) < 1e-4
            recognised = alike.reshape(len(seen), -1).all(axis=1).any()
    if not recognised:
        name = type(model).__name__
        raise ValueError(
            f"{name} was trained on other observations than the game's, through a wrapper that it "
            "does not have now or that cannot be read. Load it with its VecNormalize, as in "
            f"{name}.load(path, env=VecNormalize.load(...)), or pass a function to as_policy."
        )
    return result.reshape(view.n_rows, states.size, -1)


def scores_at(model: Any, observations: np.ndarray, legal: Mask) -> Floats:
    """Action values in the game's units, or an actor's logits. Illegal actions get -inf."""
    model.policy.set_training_mode(False)
    scores = _network(model, _as_seen(model, observations)).astype(np.float64)
    if not np.isfinite(scores).all():
        raise FloatingPointError(f"{type(model).__name__}'s network has diverged: lower its rate.")
    scale = getattr(model, "mfg_reward_scale", 1.0) if learns_values(model) else 1.0
    return np.where(legal, scores / scale, -np.inf)


def choice(model: Any, scores: Floats, concept: Concept | None) -> Floats:
    """The policy that a network's `outputs` stand for."""
    if learns_values(model) or (concept is not None and concept.temperature == 0):
        return checked_choice(concept or Nash(), scores)
    return RE(1.0).choose(scores)


def _as_seen(model: Any, observations: np.ndarray) -> np.ndarray:
    if (units := _observation_units(model)) is None:
        return observations
    mean, spread, bound = units
    return np.clip((observations - mean) / spread, -bound, bound).astype(np.float32)


def _network(model: Any, observations: np.ndarray) -> np.ndarray:
    observed = model.policy.obs_to_tensor(observations)[0]
    with torch.no_grad():
        if hasattr(model, "quantile_net"):
            output = model.quantile_net(observed).mean(dim=1)
        elif hasattr(model, "q_net"):
            output = model.q_net(observed)
        else:
            output = model.policy.get_distribution(observed).distribution.logits
    return output.numpy(force=True)


def _running_statistics(model: Any) -> dict[str, Any]:
    normaliser = vars(model.get_vec_normalize_env() or SimpleNamespace())
    return {name: normaliser[name] for name in ("obs_rms", "ret_rms") if name in normaliser}


def _observation_units(model: Any) -> tuple[Any, Any, float] | None:
    """The mean, spread and bound of the model's `VecNormalize`, now or when it was saved."""
    if (own := model.get_vec_normalize_env()) is None:
        return getattr(model, "mfg_observation_units", None)
    if not own.norm_obs:
        return None
    return own.obs_rms.mean.copy(), np.sqrt(own.obs_rms.var + own.epsilon), own.clip_obs


def _last_observation(model: Any) -> Any:
    """One that the model has acted on, where that can show a wrapper that we do not apply."""
    last, raw = model._last_obs, model._last_original_obs  # noqa: SLF001
    if own := model.get_vec_normalize_env():  # Its statistics may have moved on since.
        return None if raw is None else own.normalize_obs(raw)[0]
    if (
        last is None
        and raw is not None
        and not hasattr(model, "mfg_reward_scale")
        and not learns_values(model)
    ):
        warn(f"{type(model).__name__} was trained under VecNormalize, and is read without it.")
    return None if last is None else last[0]
