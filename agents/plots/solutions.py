"""Pictures of one solution. A loaded one will do: none of them needs the game."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_choice, check_count
from mfg_envs.rendering import on_grid

from ..results.solution import Solution
from .canvas import axes_or_new, legend, literal
from .shown import Block, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES, _MOST_LABELS = 8, 24
#: A logarithmic axis has no place for an exact 0.
FLOOR = 1e-16


def plot_convergence(solution: Solution, ax: "Axes | None" = None) -> "Axes":
    """Each measure in the history, against the iteration or a learner's environment steps.

    Add measures with `solve(record=...)`. Equal ones share a line.
    """
    ax, steps = axes_or_new(ax), solution.history.get("env_steps")
    lines: dict[bytes, list[str]] = {}
    for name, column in solution.history.items():
        if name not in ("method", "env_steps", "value"):
            lines.setdefault(column.tobytes(), []).append(name)
    for names in lines.values():
        name, column = names[0], solution.history[names[0]]
        style = {"color": "black", "linestyle": "--", "zorder": 3} if name == "residual" else {}
        ax.semilogy(
            np.arange(len(column)) if steps is None else steps,
            np.maximum(column, FLOOR),
            label=" = ".join(names).replace("_", " "),
            marker="." if len(column) < 40 else None,
            **style,
        )
    xlabel = "iteration" if steps is None else "environment steps"
    ax.set(xlabel=xlabel, ylabel="distance from equilibrium")
    _whole_ticks(ax)
    legend(ax)
    return ax


def plot_flow(
    solution: Any,
    ax: "Axes | None" = None,
    *,
    game: Game | None = None,
    population: str | None = None,
) -> "Axes":
    """The share of agents in each state over time: lines, or a heat map for many states.

    With `game`, the first argument may be any policy. `population` keeps one population.
    """
    ax, (_, mass, names, _, _, blocks) = axes_or_new(ax), shown(solution, game, population)
    if len(names) <= _MOST_LINES:
        for name, shares in zip(names, mass.T, strict=True):
            ax.plot(shares, label=literal(name), marker="." if len(mass) < 15 else None)
        ax.set(ylabel=_share_of(blocks), ylim=(-0.02, 1.02))
        legend(ax, title="state")
    else:
        _heat_map(ax, mass.T, names, "state", _share_of(blocks), None)
    ax.set_xlabel("step")
    _whole_ticks(ax)
    return ax


def plot_policy(
    solution: Any,
    ax: "Axes | None" = None,
    *,
    action: int | str | None = None,
    game: Game | None = None,
    population: str | None = None,
) -> "Axes":
    """A heat map of action probabilities over time, with a row for each state and action.

    `action` keeps one action's rows. A game with too many rows shows the crowd's actions instead.
    With `game`, the first argument may be any policy. `population` keeps one population.
    """
    ax, (policy, mass, states, actions, _, blocks) = (
        axes_or_new(ax),
        shown(solution, game, population),
    )
    pairs = [
        (x, u, name)
        for _, own, names in blocks
        for x in range(len(states))[own][: _MOST_LABELS + 1]
        for u, name in enumerate(names)
    ][: _MOST_LABELS + 1]
    if action is not None:
        if isinstance(action, str):
            action = actions.index(check_choice("action", action, actions))
        chosen = check_count("action", action, 0, len(actions) - 1)
        label = f"probability of {literal(actions[chosen])}"
        _heat_map(ax, policy[:, :, chosen].T, states, "state", label, 1.0)
    elif len(pairs) <= _MOST_LABELS:
        cells, rows = (
            [policy[:, x, u] for x, u, _ in pairs],
            [f"{states[x]}: {name}" for x, _, name in pairs],
        )
        _heat_map(ax, np.array(cells), rows, "state: action", "probability", 1.0)
        for boundary in [i for i, (_, u, _) in enumerate(pairs) if i and not u]:
            ax.axhline(boundary - 0.5, color="white", linewidth=2)
    else:
        shares = [
            np.einsum("tx,txu->ut", mass[:, own], policy[:, own, : len(names)])
            for _, own, names in blocks
        ]
        rows = [f"{name}: {each}".removeprefix(": ") for name, _, names in blocks for each in names]
        _heat_map(ax, np.vstack(shares), rows, "action", _share_of(blocks), None)
    ax.set_xlabel("step")
    _whole_ticks(ax)
    return ax


def plot_crowd(
    solution: Any,
    ax: "Axes | None" = None,
    *,
    step: int = -1,
    game: Game | None = None,
    population: str | None = None,
) -> "Axes":
    """A grid game's crowd at one step, as a heat map. With `game`, any policy will do."""
    from matplotlib import colormaps

    ax, (_, mass, _, _, layout, blocks) = axes_or_new(ax), shown(solution, game, population)
    step = check_count("step", step, -len(mass), len(mass) - 1) % len(mass)
    grid = on_grid(layout, mass[step])
    image = ax.imshow(grid, cmap=colormaps["Blues"].with_extremes(bad="0.3"), vmin=0)
    ax.figure.colorbar(image, ax=ax, label=_share_of(blocks), shrink=0.8)
    ax.set(title=f"step {step}", xticks=[], yticks=[])
    if blocks[0].name and layout is not None:
        middles = [
            np.nonzero((layout >= own.start) & (layout < own.stop))[1].mean()
            for _, own, _ in blocks
        ]
        ax.set_xticks(middles, [literal(block.name) for block in blocks])
    return ax


def _heat_map(
    ax: "Axes", cells: Floats, rows: Any, ylabel: str, label: str, top: float | None
) -> None:
    image = ax.imshow(cells, aspect="auto", vmin=0, vmax=top, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=label)
    ticks = range(0, len(rows), 1 if len(rows) <= _MOST_LABELS else -(-len(rows) // 10))
    ax.set_yticks(ticks, [literal(rows[tick]) for tick in ticks], fontsize="small")
    ax.set_ylabel(ylabel)


def _whole_ticks(ax: "Axes") -> None:
    ax.locator_params(axis="x", integer=True)


def _share_of(blocks: list[Block]) -> str:
    return "share of its population" if blocks[0].name else "share of agents"
