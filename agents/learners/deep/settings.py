"""The deep agents' arguments, checked and listed without PyTorch."""

from typing import Any

from mfg_envs.base.errors import check_choice, check_count
from mfg_envs.model.observations import KINDS


def check_layers(net_arch: Any) -> list[int]:
    if not isinstance(net_arch, list | tuple) or len(net_arch) < 2:
        raise ValueError(
            f"net_arch must be two or more widths, such as [128, 128], not {net_arch!r}."
        )
    return [check_count("Each width in net_arch", width, most=2**14) for width in net_arch]


def check_observation(observation: str | None) -> str | None:
    return observation and check_choice("observation", observation, (*KINDS, "auto"))


def check_callbacks(callback: Any) -> list[Any]:
    """One Stable-Baselines3 callback, a list of them or none, as a list."""
    callbacks = (
        list(callback) if isinstance(callback, list | tuple) else [callback] if callback else []
    )
    for each in callbacks:
        if not hasattr(each, "init_callback") or isinstance(each, type):
            raise TypeError(
                f"callback must be an instance of a Stable-Baselines3 BaseCallback, not {each!r}."
            )
    return callbacks


def settings_of(agent: Any) -> dict[str, Any]:
    """What a fingerprint covers. Each run begins by forgetting the rest."""
    return {
        name: part
        for name, part in vars(agent).items()
        if name[0] != "_" and name not in ("losses", "callbacks")
    }
