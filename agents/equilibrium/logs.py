"""One TensorBoard run for a whole solve."""

import importlib.util
from pathlib import Path
from typing import Any

from mfg_envs.base.arrays import prefixed
from mfg_envs.base.files import FilePath

from .problem import Iterate, Problem


class Log:
    """Writes each iterate against the environment steps so far, or else against the iteration."""

    def __init__(self, folder: FilePath) -> None:
        if importlib.util.find_spec("tensorboard") is None:
            raise ImportError("log_dir needs TensorBoard: pip install tensorboard")
        self._folder = Path(folder)
        if self._folder.is_file():
            raise NotADirectoryError(f"Cannot keep a log in {folder}: it is a file.")
        self._writer: Any = None
        #: Where the earlier windows of a sequential receding run ended.
        self._offset = 0

    def write(self, problem: Problem, current: Iterate, iteration: int) -> None:
        from tensorboard.summary import Writer

        numbers = {
            "equilibrium/gap": current.gap,
            "equilibrium/residual": current.residual,
            "equilibrium/exploitability": current.exploitability().sum(),
            "equilibrium/return": current.value().sum(),
            **prefixed("learner/", getattr(problem.agent, "losses", {}) if iteration else {}),
        }
        self._writer = self._writer or Writer(str(self._folder))
        for name, number in numbers.items():
            self._writer.add_scalar(
                name, float(number), self._offset + _position(problem, iteration)
            )

    def end_run(self, problem: Problem, iterations: int) -> None:
        self._offset += _position(problem, iterations)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


def _position(problem: Problem, iteration: int) -> int:
    return iteration if problem.agent is None else problem.env_steps
