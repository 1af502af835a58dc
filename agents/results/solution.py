"""What a solve returns, and its saved form."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import Game, GameError
from mfg_envs.base.arrays import Floats, Ints, prefixed, under
from mfg_envs.base.display import Summarised
from mfg_envs.base.errors import check_count
from mfg_envs.base.files import FilePath
from mfg_envs.engine.rows import Histories
from mfg_envs.model.common_noise import CommonNoise, histories_of
from mfg_envs.model.flows import with_end

from .files import read_archive, write_archive


class Along(NamedTuple):
    """What agents do and where they are along one history, with a row for each step."""

    policy: Floats
    flow: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Summarised):
    """A policy and how good it is. It serves wherever a policy or a flow is asked for.

    Attributes:
        policy: The iterate that converged, or else the one with the least gap, `(T, S, A)`.
        flow: The flow that it induces.
        residual: Its distance to the concept; for `Nash`, its exploitability.
        gap: The same where the agents are, as `agents.gap` measures it. A file of format 1 holds
            it only for `Nash`, and gives None otherwise.
        uniform_gap: The uniform policy's gap, for scale; None unless an agent learned.
        converged: Whether the residual, or the measure that `stop_on` named, is within `tol`.
        exploitability: What one agent gains by best responding.
        value: One agent's expected return, without any entropy.
        iterations: How many updates were made.
        method: The method that produced `policy`; "start" if none improved on the start.
        history: Arrays by name. Entry `k` is iterate `k`, and entry 0 is the start.
        settings: The concept, temperature, method, agent, tolerance, seed and so on, as plain data.
        game_name: The game's name.
        game_params: The arguments for `make_game`; None for a user's own game.
        state_names: The game's.
        action_names: The game's.
        layout: The game's grid, if it has one.
        populations: By name: each one's "share", "value", "exploitability", "state_names" and
            "action_names". It is empty for a plain game.
        histories: The game's, under common noise: the history of each row.
        unrest: In a stationary game, the L1 distance that the crowd still moves in a step, which
            the residual includes. It is None in any other game.
    """

    policy: Floats
    flow: Floats
    residual: float
    converged: bool
    exploitability: float
    value: float
    iterations: int
    method: str
    history: dict[str, np.ndarray]
    settings: dict[str, Any]
    game_name: str
    game_params: dict[str, Any] | None
    state_names: tuple[str, ...]
    action_names: tuple[str, ...]
    layout: Ints | None
    gap: float | None = None
    uniform_gap: float | None = None
    populations: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    histories: Histories | None = None
    unrest: float | None = None

    def along(self, history: Iterable[int | str]) -> Along:
        """The `policy` and the `flow` at each step of one history of the common noise."""
        if self.histories is None:
            raise GameError("This solution's game has no common noise: its rows are its steps.")
        rows = self.histories.rows_along(history)
        return Along(self.policy[rows], self.flow[rows])

    def save(self, path: FilePath) -> None:
        """Write an `.npz` file to exactly `path`. If that fails, an earlier file stays whole."""
        write_archive(path, "solution", *_pack(self))

    @staticmethod
    def load(path: FilePath) -> "Solution":
        """Read what `save` wrote, receding solutions too. It runs no code from the file."""
        with read_archive(path, "solution") as (header, arrays):
            return _unpack(header, arrays)

    def facts(self) -> dict[str, Any]:
        concept, temperature = self.settings["concept"], self.settings["temperature"]
        return {
            "game": self.game_name,
            "concept": f"{concept}({temperature or ''})",
            "converged": self.converged,
            "gap": self.gap,
            **({} if self.uniform_gap is None else {"uniform_gap": self.uniform_gap}),
            "residual": self.residual,
            "exploitability": self.exploitability,
            "value": self.value,
            **{
                f"{name}_by_population": {k: its[name] for k, its in self.populations.items()}
                for name in (("exploitability", "value") if self.populations else ())
            },
            "iterations": self.iterations,
            "method": self.method,
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecedingSolution(Solution):
    """A receding-horizon equilibrium. `policy` and `flow` are what the agents implement.

    `residual` and `gap` are the largest of the windows', and `exploitability` is their sum, as in
    the paper.

    Attributes:
        lookahead: The number of decision steps in each window.
        windows: Each window's own solution. Window `t` begins at step `t`, from `flow[t]`.
        regularized_exploitability: The sum over windows, at the concept's temperature.
        full_horizon_exploitability: What an agent who sees the whole horizon would gain.
    """

    lookahead: int
    windows: tuple[Solution, ...]
    regularized_exploitability: float
    full_horizon_exploitability: float

    def facts(self) -> dict[str, Any]:
        return {**super().facts(), "lookahead": self.lookahead, "windows": len(self.windows)}


_ARRAYS = ("policy", "flow", "layout")
_NAMES = ("state_names", "action_names")


def _pack(solution: Solution) -> tuple[dict[str, Any], dict[str, Any]]:
    header = dict(vars(solution))
    arrays = {name: array for name in _ARRAYS if (array := header.pop(name)) is not None}
    arrays |= prefixed("history/", header.pop("history"))
    if (final := getattr(solution.flow, "final", None)) is not None:
        arrays["final"] = final
    if (tree := header.pop("histories")) is not None:
        header["noise"] = {"horizon": tree.horizon, "names": tree.names}
        each = tree.transitions
        arrays |= {
            "noise/initial": tree.initial,
            "noise/transition": each[0] if len(each) == 1 else each,
        }
    if isinstance(solution, RecedingSolution):
        header["windows"] = []
        for start, window in enumerate(solution.windows):
            its_header, its_arrays = _pack(window)
            header["windows"].append(its_header)
            arrays |= prefixed(f"windows/{start}/", its_arrays)
    return header, arrays


def _unpack(header: dict[str, Any], arrays: dict[str, Any]) -> Solution:
    # Format 1 has no gaps.
    gaps = {
        "gap": None if header["settings"]["temperature"] else header["residual"],
        "uniform_gap": None,
    }
    parts = {
        **gaps,
        "populations": {},
        "histories": None,
        "unrest": None,
        **header,
        "layout": None,
        **arrays,
        "history": under("history/", arrays),
    }
    parts["flow"] = with_end(parts["flow"], arrays.get("final"))
    parts |= {name: tuple(map(str, header[name])) for name in _NAMES}
    if "noise" in header:
        chain = CommonNoise(**under("noise/", arrays), names=header["noise"]["names"])
        parts["histories"] = histories_of(
            chain, check_count("horizon", header["noise"]["horizon"], 1, len(parts["flow"]))
        )
    if "windows" in header:
        by_window: dict[str, dict[str, Any]] = {}
        for name, array in under("windows/", arrays).items():
            start, _, rest = name.partition("/")
            by_window.setdefault(start, {})[rest] = array
        each = enumerate(header["windows"])
        parts["windows"] = tuple(_unpack(window, by_window[str(start)]) for start, window in each)
    kind = RecedingSolution if "windows" in header else Solution
    solution = kind(**{field.name: parts[field.name] for field in dataclasses.fields(kind)})
    shape = (
        len(solution.histories or solution.flow),
        len(solution.state_names),
        len(solution.action_names),
    )
    if solution.policy.shape != shape or solution.flow.shape not in (shape, shape[:2]):
        raise ValueError("its policy, flow and names do not fit together")
    if not (np.isfinite(solution.policy).all() and np.isfinite(solution.flow).all()):
        raise ValueError("its policy or flow is not finite")
    if len(solution.history["residual"]) == 0:
        raise ValueError("it has no history")
    if not {"concept", "temperature"} <= solution.settings.keys():
        raise ValueError("its settings name no concept")
    return solution


def populations_of(game: Game, scores: Sequence[Summarised]) -> dict[str, dict[str, Any]]:
    """`Solution.populations`, from each population's score."""
    names = [(part.spaces.state_names, part.spaces.action_names) for part in game.rules.populations]
    return {
        name: score.facts() | {"state_names": list(states), "action_names": list(actions)}
        for name, score, (states, actions) in zip(game.populations, scores, names, strict=False)
    }


def fell_short(solution: Solution) -> bool:
    """Whether a run neither converged nor came to the normal end of spending `max_env_steps`."""
    return not (solution.converged or solution.settings.get("spent_budget"))
