"""Hands a sweep's tasks to workers: this process, local ones, or a Dask cluster."""

import concurrent.futures
import contextlib
import importlib.util
import math
import os
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

from .runs import Outcome, Task, failed, perform

_CONNECT_SECONDS = 10
#: A cluster that has lost all its workers gets this long to find another.
_DESERTED_SECONDS = 30
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = RuntimeError("the worker process died, perhaps for lack of memory")


def outcomes(
    tasks: Iterable[Task], workers: int | None, scheduler: str | None
) -> Generator[Outcome, None, None]:
    """Each task's outcome as soon as it is ready. A task that kills its worker fails alone."""
    import joblib

    workers = workers or joblib.cpu_count()
    if scheduler is None and workers == 1:
        yield from map(perform, tasks)
        return
    pool = _Processes(workers) if scheduler is None else _Cluster(scheduler)
    try:
        suspects = yield from _run(pool, iter(tasks))
        for task in suspects:  # Any of those that were under way may have done it: try each alone.
            if len(suspects) == 1 or (yield from _run(pool, iter([task]))):
                yield failed(task.key, task.sizes, _DIED)
    finally:
        pool.close()


def _run(
    pool: "_Processes | _Cluster", tasks: Iterator[Task]
) -> Generator[Outcome, None, list[Task]]:
    """Yields the outcomes, and returns the tasks whose worker died."""
    running: dict[Future[Outcome], Task] = {}
    suspects: list[Task] = []
    while True:
        while len(running) < pool.room and (task := next(tasks, None)):
            if isinstance(task.job, bytes):
                running[pool.submit(task)] = task
            else:
                yield perform(task)
        if not running:
            return suspects
        done, _ = concurrent.futures.wait(running, 1.0, concurrent.futures.FIRST_COMPLETED)
        for future in running.copy() if pool.is_deserted() else done:
            task = running.pop(future)
            if (
                not future.done()
                or future.cancelled()
                or isinstance(future.exception(), pool.death)
            ):
                suspects.append(task)
            elif (error := future.exception()) is not None:
                yield failed(task.key, task.sizes, error)
            else:
                yield future.result()


class _Processes:
    """Local processes, which start with the first task and end with the sweep."""

    death = concurrent.futures.BrokenExecutor

    def __init__(self, workers: int) -> None:
        self.room = workers
        self._executor: Any = None

    def submit(self, task: Task) -> Future[Outcome]:
        from joblib.externals.loky import ProcessPoolExecutor

        if self._executor is not None:
            try:
                return self._executor.submit(perform, task)
            except self.death:
                self.close()
        self._executor = ProcessPoolExecutor(
            self.room, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._executor.submit(perform, task)

    def is_deserted(self) -> bool:
        return False

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)


def _end_with(parent: int) -> None:
    """End this worker once `parent` is gone: a killed process cannot tell its workers."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Cluster:
    """A Dask cluster, through its own client, which reports a dead worker."""

    def __init__(self, scheduler: str) -> None:
        if importlib.util.find_spec("distributed") is None:
            raise ImportError(
                "A cluster needs Dask, which the extra `cluster` brings. In the toolkit's folder, "
                "run: pip install '.[cluster]'"
            )
        from distributed import KilledWorker

        self.death, self.room = KilledWorker, 16
        self._scheduler = scheduler
        self._client: Any = None
        #: When a worker was last seen. A cluster that has had none yet may be starting them.
        self._manned = math.inf

    def submit(self, task: Task) -> Future[Outcome]:
        from distributed import Client

        if self._client is None:
            try:
                self._client = Client(
                    self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise ConnectionError(
                    f"No Dask scheduler answers at {self._scheduler}: {error}"
                ) from None
        if self.is_deserted():
            gone: Future[Outcome] = Future()
            gone.set_exception(RuntimeError("the cluster has no worker left"))
            return gone
        return self._client.get_executor(pure=False).submit(perform, task)

    def is_deserted(self) -> bool:
        if self._client is not None and (threads := sum(self._client.nthreads().values())):
            self._manned, self.room = time.monotonic(), max(self.room, 2 * threads)
        return time.monotonic() - self._manned > _DESERTED_SECONDS

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
