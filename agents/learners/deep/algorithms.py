"""What each of Stable-Baselines3's and sb3-contrib's algorithms can learn."""

from typing import Any

from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ...concepts import RE, Concept, Nash, QPiRE, QStarRE


def learns_values(model: Any) -> bool:
    """Whether `model` learns the optimal action values, as DQN and QR-DQN do."""
    networks = hasattr(model, "q_net") or hasattr(model, "quantile_net")
    return isinstance(model, OffPolicyAlgorithm) and networks


def check_readable(model: Any) -> None:
    """Refuse a model whose policy is not a table over time and state."""
    name = type(model).__name__
    if hasattr(getattr(model, "policy", None), "lstm_actor"):
        raise ValueError(
            f"{name} acts on the whole episode so far, and a policy here is one of time and state, "
            "which is all that a best response needs. Use PPO."
        )
    if not (learns_values(model) or isinstance(model, OnPolicyAlgorithm)):
        raise ValueError(f"{name} is neither a DQN nor an actor-critic such as PPO or A2C.")


def check_pairing(model: Any, concept: Concept) -> None:
    """Refuse a concept whose response this kind of model does not converge to."""
    check_readable(model)
    check_reward_units(model, concept)
    name = type(model).__name__
    if learns_values(model):
        if not isinstance(concept, Nash | QStarRE) or concept.has_own_backup:
            raise ValueError(
                f"{name} learns the optimal values, and {concept} needs the values of a noisy "
                "policy. Use PPOAgent()."
            )
        if concept.temperature and getattr(model, "n_steps", 1) > 1:
            raise ValueError(
                f"With n_steps={model.n_steps}, {name}'s values include its own exploration, and "
                f"{concept} needs the optimal ones. Use n_steps=1."
            )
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
    elif concept.temperature and not _has_entropy_bonus(model):
        raise ValueError(
            f"{name} has no entropy bonus, so it learns the best response and not that of "
            f"{concept}. Use PPO or A2C."
        )


def check_reward_units(model: Any, concept: Concept) -> None:
    """A temperature is in the units of the rewards, so these must not drift."""
    if concept.temperature and getattr(model.get_vec_normalize_env(), "norm_reward", False):
        raise ValueError(
            f"VecNormalize rescales the rewards as it goes, which changes the temperature of "
            f"{concept}. Pass norm_reward=False: the agent scales them itself."
        )


def _has_entropy_bonus(model: Any) -> bool:
    """Every actor-critic has the attribute `ent_coef`, but TRPO's update never reads it."""
    methods = [each for kind in type(model).__mro__ for each in vars(kind).values()]
    codes = [each.__code__ for each in methods if hasattr(each, "__code__")]
    return any("ent_coef" in code.co_names and code.co_name != "__init__" for code in codes)
