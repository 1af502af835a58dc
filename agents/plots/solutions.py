"""Pictures of one solution. A loaded one will do: none of them needs the game."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mfg_envs import Game
from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.base.errors import check_choice, check_count
from mfg_envs.engine.rows import Histories
from mfg_envs.rendering import on_grid

from ..results.solution import Solution
from .canvas import axes_or_new, legend, literal
from .shown import Block, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES, _MOST_LABELS, _FAN = 8, 24, 100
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
    history: Any = None,
) -> "Axes":
    """The share of agents in each state over time: lines, or a heat map for many states.

    With `game`, the first argument may be any policy. `population` keeps one population. Under
    common noise it follows `history`; without one, it draws the mean over all histories, and behind
    the lines a fan of them. A stationary game's law is drawn as bars.
    """
    ax, whole = axes_or_new(ax), shown(solution, game, population)
    names, share = whole.state_names, _share_of(whole.blocks)
    tree, mass = whole.histories if history is None else None, whole.along(history).mass
    if whole.stationary:
        ax.bar(np.arange(len(names)), mass[0], 0.8 if len(names) <= _MOST_LABELS else 1.0)
        _name_ticks(ax.set_xticks, names, 12)
        ax.set(xlabel="state", ylabel=share)
        ax.tick_params(
            axis="x", labelrotation=45 * (max(map(len, names)) * min(len(names), 12) > 50)
        )
        return ax
    if tree is not None:
        firsts = tree.steps.searchsorted(np.arange(tree.horizon))
        mass = np.add.reduceat(tree.chances[:, None] * whole.mass, firsts)
    if whole.histories:
        ax.set_title(
            "mean over histories" if tree else literal(whole.title(history)), fontsize="medium"
        )
    if len(names) <= _MOST_LINES:
        fan = whole.mass[_spread_of(tree)] if tree else np.empty((0, *mass.shape))
        for x, name in enumerate(names):
            (line,) = ax.plot(
                mass[:, x],
                label=literal(name),
                marker="." if len(mass) < 15 else None,
                linewidth=2.5 if tree else None,
            )
            ax.plot(fan[:, :, x].T, color=line.get_color(), alpha=0.1, linewidth=0.8, zorder=1)
        ax.set(ylabel=share, ylim=(-0.02, 1.02))
        legend(ax, title="state")
    else:
        _heat_map(ax, mass.T, names, "state", share, None)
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
    history: Any = None,
) -> "Axes":
    """A heat map of action probabilities over time, with a row for each state and action.

    `action` keeps one action's rows. A game with too many rows shows the crowd's actions instead.
    With `game`, the first argument may be any policy. `population` keeps one population.
    Under common noise it follows `history`, by default the likeliest. A stationary policy has a
    column for each action instead.
    """
    ax, whole = axes_or_new(ax), shown(solution, game, population)
    policy, mass, states, actions, _, blocks, *_ = whole.along(history)
    if isinstance(action, str):
        action = actions.index(check_choice("action", action, actions))
    chosen = None if action is None else check_count("action", action, 0, len(actions) - 1)
    if whole.stationary:
        kept = slice(None) if chosen is None else slice(chosen, chosen + 1)
        _heat_map(ax, policy[0, :, kept], states, "state", "probability", 1.0)
        _name_ticks(ax.set_xticks, actions[kept], 12)
        ax.tick_params(axis="x", labelrotation=45 * (sum(map(len, actions[kept])) > 35))
        ax.set_xlabel("action")
        return ax
    if whole.histories:
        ax.set_title(literal(whole.title(history)), fontsize="medium")
    pairs = [
        (x, u, name)
        for _, own, names in blocks
        for x in range(len(states))[own][: _MOST_LABELS + 1]
        for u, name in enumerate(names)
    ][: _MOST_LABELS + 1]
    if chosen is not None:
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
    history: Any = None,
) -> "Axes":
    """A grid game's crowd at one step, as a heat map. With `game`, any policy will do.

    Under common noise it follows `history`, by default the likeliest.
    """
    from matplotlib import colormaps

    ax, whole = axes_or_new(ax), shown(solution, game, population).along(history)
    mass, layout, blocks = whole.mass, whole.layout, whole.blocks
    step = check_count("step", step, -len(mass), len(mass) - 1) % len(mass)
    grid = on_grid(layout, mass[step])
    image = ax.imshow(grid, cmap=colormaps["Blues"].with_extremes(bad="0.3"), vmin=0)
    ax.figure.colorbar(image, ax=ax, label=_share_of(blocks), shrink=0.8)
    ax.set(title="the long run" if whole.stationary else f"step {step}", xticks=[], yticks=[])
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
    _name_ticks(ax.set_yticks, rows, _MOST_LABELS)
    ax.set_ylabel(ylabel)


def _name_ticks(set_ticks: Any, names: Any, most: int) -> None:
    ticks = range(0, len(names), 1 if len(names) <= most else -(-len(names) // 10))
    set_ticks(ticks, [literal(names[tick]) for tick in ticks], fontsize="small")


def _spread_of(tree: Histories) -> Ints:
    """The rows of some whole histories, `(count, T)`, at even quantiles of their probability."""
    ladder, quantiles = np.cumsum(tree.chances[-tree.n_last :]), (np.arange(_FAN) + 0.5) / _FAN
    rows = [tree.size - tree.n_last + ladder.searchsorted(quantiles * ladder[-1])]
    for _ in range(tree.horizon - 1):
        rows.append(tree.parents[rows[-1]])
    return np.transpose(rows[::-1])


def _whole_ticks(ax: "Axes") -> None:
    ax.locator_params(axis="x", integer=True)


def _share_of(blocks: list[Block]) -> str:
    return "share of its population" if blocks[0].name else "share of agents"
