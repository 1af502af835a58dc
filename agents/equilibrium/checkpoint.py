"""A run's state on disk, so that a killed run goes on where it was."""

import time
from collections.abc import Iterable
from typing import Any

from mfg_envs.base.arrays import prefixed, under
from mfg_envs.base.display import describe

from ..results.files import FilePath, check_destination, read_archive, write_archive
from ..results.fingerprints import fingerprint, game_fingerprint
from .history import Best, History
from .method import Method
from .problem import Iterate, Problem

# Writing may take this share of the run's time, and no more.
_SHARE_OF_TIME = 0.05


class Checkpoint:
    """One file, which belongs to one game, concept, method, agent and seed."""

    def __init__(
        self, path: FilePath, problem: Problem, method: Method, record: Iterable[Any]
    ) -> None:
        self.path = check_destination(path)
        self.due = 0.0
        self._problem = problem
        self._identity = {
            "game": game_fingerprint(problem.game),
            "lookahead": problem.timeline.length,
            "concept": fingerprint(problem.concept),
            "method": fingerprint(method),
            "agent": describe(problem.agent),
            "flow_agents": problem.flow_agents,
            "seed": problem.seed,
            "record": repr(record),
        }

    @staticmethod
    def seed_in(path: FilePath) -> int | None:
        """The seed of the run that wrote `path`, if there was one."""
        if not check_destination(path).exists():
            return None
        with read_archive(path, "checkpoint") as (header, _):
            return header["identity"]["seed"]

    def save(self, current: Iterate, history: History) -> None:
        began, problem = time.monotonic(), self._problem
        rank, row, best = history.best
        header = {
            "identity": self._identity,
            "method": current.method,
            "best": [rank, row],
            "env_steps": problem.env_steps,
            "seeds_drawn": problem.seeds_drawn,
        }
        arrays = {
            "policy": current.policy,
            "best": best,
            **prefixed("memory/", current.memory),
            **prefixed("history/", history.columns()),
            **prefixed("agent/", getattr(problem.agent, "get_state", dict)()),
        }
        write_archive(self.path, "checkpoint", header, arrays)
        self.due = began + (time.monotonic() - began) / _SHARE_OF_TIME

    def resume(self, history: History) -> Iterate | None:
        """The last iterate saved, with the history and the agent put back as they were."""
        if not self.path.exists():
            return None
        problem = self._problem
        with read_archive(self.path, "checkpoint") as (header, arrays):
            changed = [key for key, now in self._identity.items() if header["identity"][key] != now]
            steps, seeds, method = header["env_steps"], header["seeds_drawn"], header["method"]
            policy, (rank, row), best = arrays["policy"], header["best"], arrays["best"]
        if changed:
            raise ValueError(
                f"The checkpoint {self.path} is from a run with another {' and '.join(changed)}. "
                "Delete it, or give this run another path."
            )
        problem.env_steps, problem.seeds_drawn = steps, seeds
        history.restore(under("history/", arrays), Best(rank, row, best))
        if hasattr(problem.agent, "set_state"):
            problem.agent.set_state(under("agent/", arrays))  # type: ignore[union-attr]
        current = problem.iterate(policy, method)
        current.memory = under("memory/", arrays)
        return current
