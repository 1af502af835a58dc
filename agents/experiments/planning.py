"""From a sweep's cases to the tasks that are still to do."""

import secrets
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any

from mfg_envs import Game
from mfg_envs.base.errors import warn

from ..exact.responses import ExactAgent
from ..results.fingerprints import Fingerprint, NoFingerprint
from .by_name import build_game
from .grid import Case
from .runs import Job, Task, error_message, failed
from .store import Store
from .user_files import names_a_file


class Plan:
    """Goes through the cases once, holding one game at a time. `keys` gains each case's key."""

    def __init__(
        self, store: Store, sizes: list[int | None], options: dict[str, Any], retry_failed: bool
    ) -> None:
        self.store, self.sizes, self.options, self.retry_failed = (
            store,
            sizes,
            options,
            retry_failed,
        )
        self.keys: list[str] = []
        self.skipped = 0
        self._version = metadata.version("mfg-toolkit")
        self._built: tuple[Any, Any, Game] | None = None
        self._met: set[str] = set()

    def tasks(self, cases: Iterable[Case]) -> Iterator[Task]:
        for case in cases:
            if task := self._task(case):
                yield task
            else:
                self.skipped += 1

    def _task(self, case: Case) -> Task | None:
        from .snapshots import snapshot

        try:
            job = self._job(case)
        except (Exception, SystemExit) as error:
            self.keys.append(key := Fingerprint(error_message(error)).digest[:24])
            self.store.save(failed(key, self.sizes, error))
            return None
        try:
            reached = Fingerprint((self._version, *job))
        except NoFingerprint as why:
            self._say(f"cannot be fingerprinted ({why}), so it is done each time, in this process")
            self.keys.append(key := secrets.token_hex(12))
            return Task(key, job, self.sizes)
        self.keys.append(key := reached.digest[:24])
        missing = [size for size in self.sizes if not self._is_done(key, size)]
        if key in self._met or not missing:
            return None
        self._met.add(key)
        try:
            return Task(key, snapshot(job, reached), missing, self.store.solution(key))
        except Exception as error:
            self._say(f"cannot be copied ({error_message(error)}), so it is done in this process")
            return Task(key, job, missing, self.store.solution(key))

    def _job(self, case: Case) -> Job:
        (name, source), built = case.game, self._built
        if built is None or built[0] != name or built[1] is not case.params:
            self._built = built = None  # A large game makes room for the next.
            self._built = built = name, case.params, build_game(source, case.params)
        return Job(
            built[2],
            case.concept,
            case.method[1],
            agent := case.agent[1](case.concept),
            case.lookahead,
            case.seed,
            self.options | ({"max_env_steps": None} if type(agent) is ExactAgent else {}),
            (name, case.params if names_a_file(name) else {}),
        )

    def _is_done(self, key: str, size: int | None) -> bool:
        row = self.store.row(key, size)
        return row is not None and not (self.retry_failed and "error" in row)

    def _say(self, what: str) -> None:
        if what not in self._met:
            self._met.add(what)
            warn(f"A run of this sweep {what}.")
