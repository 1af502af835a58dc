"""A run's state on disk, so that a killed run goes on where it was."""

import time
from collections.abc import Iterable
from typing import Any

from mfg_envs import GameError
from mfg_envs.base.arrays import Floats, prefixed, to_floats, under
from mfg_envs.base.errors import warn
from mfg_envs.base.files import FilePath, check_destination
from mfg_envs.engine.spaces import check_shape

from ..results.files import FormatError, read_archive, write_archive
from ..results.fingerprints import Fingerprint, NoFingerprint
from ..results.format_1 import released_identity
from .history import Best, History
from .problem import Iterate, Problem

# Writing may take this share of the run's time, and no more.
_SHARE_OF_TIME = 0.05


class Owner:
    """The game, concept, method and agent of one call, which its checkpoints belong to."""

    def __init__(self, path: FilePath, **parts: Any) -> None:
        self.parts = parts
        self.at_start, faults = self.digests()
        self.known = not faults
        for name, why in faults.items():
            warn(
                f"This run's {name} cannot be fingerprinted ({why}), so the run is not kept in "
                f"{path}. A __getstate__ method can leave out what cannot be pickled."
            )

    def digests(self) -> tuple[dict[str, str], dict[str, str]]:
        """The parts' fingerprints now, and why any has none."""
        found, faults = {}, {}
        for name, part in self.parts.items():
            try:
                found[name] = Fingerprint(part, resuming=True).digest
            except NoFingerprint as why:
                faults[name] = str(why)
        return found, faults


class Checkpoint:
    """One file, which belongs to one game, concept, method, agent and seed."""

    def __init__(
        self, path: FilePath, owner: Owner, problem: Problem, record: Iterable[Any]
    ) -> None:
        self.path = check_destination(path)
        self.due = 0.0
        self._owner, self._problem = owner, problem
        self._first = owner.at_start
        self._settings = {
            "lookahead": problem.timeline.length,
            "flow_agents": problem.flow_agents,
            "seed": problem.seed,
            "record": repr(record),
        }
        self._start = Fingerprint((problem.game.rules.first_step, problem.game.initial)).digest

    @staticmethod
    def seed_in(path: FilePath) -> int | None:
        """The seed of the run that wrote `path`, if there was one."""
        if not check_destination(path).exists():
            return None
        with read_archive(path, "checkpoint") as (header, _):
            return header["identity"]["seed"]

    def save(self, current: Iterate, history: History) -> None:
        if not self._owner.known:
            return
        began, problem = time.monotonic(), self._problem
        gap, row, best, held = history.best
        header = {
            "identity": {**self._settings, "start": self._start},
            # A run may change its own parts, by a cache or a counter. They are still this run's.
            "owners": [self._first, self._owner.at_start, self._owner.digests()[0]],
            "method": current.method,
            "best": [gap, row],
            "env_steps": problem.env_steps,
            "seeds_drawn": problem.seeds_drawn,
        }
        arrays = {
            "policy": current.policy,
            "best": best,
            **prefixed("held/", held or {}),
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
            if header["format_version"] > 1 and not self._owner.known:
                return None
            changed, self._first = self._changes(header), header.get("owners", [self._first])[0]
            steps, seeds, method = header["env_steps"], header["seeds_drawn"], header["method"]
            policy, (_, row), best = arrays["policy"], header["best"], arrays["best"]
        if changed:
            raise ValueError(
                f"The checkpoint {self.path} is from a run with another {' and '.join(changed)}. "
                "Delete it, or give this run another path."
            )
        self._check_shapes(policy, best, under("memory/", arrays))
        problem.env_steps, problem.seeds_drawn = steps, seeds
        held = under("held/", arrays) or None
        history.restore(
            under("history/", arrays), Best(problem.iterate(best, "").gap, row, best, held)
        )
        if hasattr(problem.agent, "set_state"):
            problem.agent.set_state(under("agent/", arrays))  # type: ignore[union-attr]
        current = problem.iterate(policy, method)
        current.memory = under("memory/", arrays)
        return current

    def _changes(self, header: dict[str, Any]) -> list[str]:
        """The parts in which the file's run differs from this one."""
        digests: dict[str, Any]
        saved, now, owners = header["identity"], dict(self._settings), header.get("owners")
        if header["format_version"] == 1:
            parts = [self._owner.parts[name] for name in ("concept", "method", "agent")]
            digests = released_identity(self._problem.game, *parts)
            digests, owners = digests | {"wrapper": self._owner.at_start.get("wrapper")}, [saved]
        else:
            digests, now["start"] = {"wrapper": None, **self._owner.at_start}, self._start
        changed = [
            k for k, digest in digests.items() if all(it.get(k) != digest for it in owners or ())
        ]
        return changed + [key for key, value in now.items() if saved[key] != value]

    def _check_shapes(self, policy: Floats, best: Floats, memory: dict[str, Any]) -> None:
        """The kernels trust their input, and a file may have been edited."""
        shape = self._problem.timeline.shape
        try:
            for table in (policy, best):
                self._problem.checked(to_floats("policy", table))
            for name, expected in self._owner.parts["method"].memory_shapes(shape).items():
                if name in memory:
                    check_shape(name, memory[name], {expected: "that of this run"})
        except GameError as error:
            raise FormatError(f"{self.path} is damaged: {error}") from None
