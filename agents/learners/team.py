"""A learner for each population."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import under
from mfg_envs.base.display import describe, show
from mfg_envs.model.splitting import by_name

from .protocol import check_is_agent


class Team:
    """What a dictionary of agents becomes. Each member plays in its population's environment."""

    def __init__(self, game: Game, given: Mapping[str, Any]) -> None:
        members = list(map(check_is_agent, by_name(game.rules, given, "agent")))
        self.members = dict(zip(game.populations, members, strict=True))
        remembering = [id(agent) for agent in members if hasattr(agent, "get_state")]
        if len(set(remembering)) < len(remembering):
            raise ValueError(
                "Two populations have the same agent, whose one network cannot serve both. Give "
                "each its own, or pass one agent for the whole game."
            )

    @property
    def losses(self) -> dict[str, float]:
        return self._gathered(lambda agent: getattr(agent, "losses", {}))

    def get_state(self) -> dict[str, np.ndarray]:
        return self._gathered(lambda agent: getattr(agent, "get_state", dict)())

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        for name, agent in self.members.items():
            if hasattr(agent, "set_state"):
                agent.set_state(under(f"{name}/", state))

    def __repr__(self) -> str:
        return show({name: describe(agent) for name, agent in self.members.items()})

    def _gathered(self, ask: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return {
            f"{name}/{k}": v for name, agent in self.members.items() for k, v in ask(agent).items()
        }


def members_of(agent: Any) -> dict[Any, Any]:
    """The agents by population; under None, one that plays them all."""
    return agent.members if isinstance(agent, Team) else {} if agent is None else {None: agent}


def holds_policy(agent: Any) -> bool:
    """Whether some learner's own network is to be the iterate."""
    return any(hasattr(member, "imitate") for member in members_of(agent).values())
