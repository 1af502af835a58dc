"""The arguments that `solve` and `solve_receding` share, checked once."""

import math
import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import gymnasium

from mfg_envs import Game, as_policy, uniform_policy
from mfg_envs.base.arrays import Floats
from mfg_envs.base.display import describe
from mfg_envs.base.errors import check_choice, check_count, check_number, check_positive, check_seed
from mfg_envs.base.files import FilePath
from mfg_envs.base.limits import check_rows
from mfg_envs.base.memory import require_memory
from mfg_envs.model.game import check_game

from ..concepts import Concept, check_concept
from ..exact.responses import ExactAgent
from ..learners.protocol import Agent, check_is_agent
from ..learners.team import Team, holds_policy, members_of
from ..results.solution import Solution
from .checkpoint import Checkpoint, Owner
from .logs import Log
from .loop import Controls, Progress
from .method import Method
from .methods.auto import Auto
from .methods.gfp import GFP
from .methods.omd import OMD
from .problem import Problem

STOP_MEASURES = ("residual", "gap")
_FLOWS_HELD = 7


class Request:
    """One call's checked arguments. `solve` documents them."""

    def __init__(
        self,
        game: Game,
        concept: Concept,
        method: Method | None,
        *,
        agent: Agent | Mapping[str, Agent] | None,
        tol: float,
        max_iter: int | None,
        time_limit: float | None,
        warm_start: Any,
        seed: int | None,
        flow_agents: int | None,
        record: Sequence[str | Concept],
        callback: Callable[[Progress], Any] | None,
        progress: bool | None,
        checkpoint: FilePath | None,
        stop_on: str | None,
        max_env_steps: int | None,
        wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None,
        log_dir: FilePath | None,
    ) -> None:
        self.game, self.concept = check_game(game), check_concept(concept)
        self.tol = check_number("tol", tol, 0)
        self.agent: Any = Team(game, agent) if isinstance(agent, Mapping) else agent
        if all(type(each) is ExactAgent for each in members_of(self.agent).values()):
            self.agent = None
        elif not isinstance(self.agent, Team):
            check_is_agent(agent)
        self.flow_agents = None if flow_agents is None else check_count("flow_agents", flow_agents)
        exact = self.agent is None and flow_agents is None
        default = Auto() if exact else OMD(None) if holds_policy(self.agent) else GFP()
        self.method = default if method is None else method
        for name, given in (("max_env_steps", max_env_steps), ("wrapper", wrapper)):
            if given is not None and self.agent is None:
                raise ValueError(
                    f"{name} is for a learning agent, and exact responses use no environment."
                )
        if wrapper is not None and not callable(wrapper):
            raise TypeError(
                f"wrapper must be a function from an environment to one, not {wrapper!r}."
            )
        self.wrapper = wrapper
        self.max_env_steps = (
            None if max_env_steps is None else check_count("max_env_steps", max_env_steps)
        )
        stop_on = None if stop_on is None else check_choice("stop_on", stop_on, STOP_MEASURES)
        if not isinstance(self.method, Method):
            raise TypeError(f"Expected a method such as agents.GFP(), not {method!r}.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, not {callback!r}.")
        if seed is None and not exact:
            seed = None if checkpoint is None else Checkpoint.seed_in(checkpoint)
            seed = secrets.randbits(31) if seed is None else seed
        self.seed = check_seed(seed)
        is_path = isinstance(warm_start, str) or hasattr(warm_start, "__fspath__")
        self.warm_start = Solution.load(warm_start) if is_path else warm_start
        seconds = math.inf if time_limit is None else check_positive("time_limit", time_limit)
        max_iter = None if max_iter is None else check_count("max_iter", max_iter, 0)
        if hasattr(self.agent, "set_state"):
            self.agent.set_state({})
        parts = {"game": game, "concept": concept, "method": self.method, "agent": self.agent}
        parts |= {} if wrapper is None else {"wrapper": wrapper}
        owner = None if checkpoint is None else Owner(checkpoint, **parts)
        deadline = time.monotonic() + seconds
        log = None if log_dir is None else Log(log_dir)
        self.controls = Controls(
            max_iter, deadline, callback, record, progress, checkpoint, owner, stop_on, log
        )
        self.settings = {
            "concept": type(concept).__name__,
            "temperature": concept.temperature or None,
            "noise": None if concept.noise is None else repr(concept.noise),
            "method": describe(self.method),
            "agent": describe(self.agent or ExactAgent()),
            "tol": self.tol,
            "max_iter": max_iter,
            "time_limit": None if time_limit is None else seconds,
            "flow_agents": self.flow_agents,
            "seed": self.seed,
            "stop_on": stop_on,
            "max_env_steps": self.max_env_steps,
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.controls.log:
            self.controls.log.close()

    def require_memory(self, n_rows: int) -> None:
        """Refuse a run over `n_rows` steps that cannot fit."""
        game = self.game
        per_state = self.method.policies_held * game.n_actions + _FLOWS_HELD
        require_memory(
            8 * n_rows * game.n_states * per_state,
            f"Solving {n_rows:,} steps of {game.n_states:,} states with {describe(self.method)}",
            "Shorten the horizon, or use a coarser game.",
        )
        check_rows(n_rows)

    def problem(self, game: Game, lookahead: int | None = None, share: float = 1.0) -> Problem:
        """`share` is the part of `max_env_steps` that it may spend."""
        steps = math.inf if self.max_env_steps is None else share * self.max_env_steps
        learning = (self.agent, self.flow_agents, self.seed, self.wrapper, steps)
        return Problem(game, self.concept, lookahead, self.tol, *learning)

    def start(self) -> Floats:
        """The first policy, for the whole horizon."""
        given = self.warm_start
        return uniform_policy(self.game) if given is None else as_policy(self.game, given)
