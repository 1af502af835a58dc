"""The action simplex over temperature."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from mfg_envs.base.errors import check_count

from ..equilibrium.temperature_path import TemperaturePath
from .canvas import axes_or_new, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, 3**0.5 / 2]])


def plot_simplex(
    paths: TemperaturePath | Iterable[TemperaturePath],
    ax: "Axes | None" = None,
    *,
    step: int = 0,
    state: int = 0,
) -> "Axes":
    """How the choice among three actions, at one step and state, moves as the temperature falls."""
    paths = [paths] if isinstance(paths, TemperaturePath) else list(paths)
    if not paths or any(len(path.action_names) != 3 for path in paths):
        raise ValueError("plot_simplex draws one or more paths of a game with exactly 3 actions.")
    step = check_count("step", step, 0, paths[0].policies.shape[1] - 1)
    state = check_count("state", state, 0, len(paths[0].state_names) - 1)
    ax = axes_or_new(ax)
    ax.fill(*CORNERS.T, facecolor="0.97", edgecolor="0.4", zorder=0)
    for corner, name, shift in zip(CORNERS, paths[0].action_names, (-12, -12, 5), strict=True):
        ax.annotate(literal(name), corner, (0, shift), textcoords="offset points", ha="center")
    lines = [path.policies[:, step, state] @ CORNERS for path in paths]
    for path, points in zip(paths, lines, strict=True):
        ax.plot(*points.T, marker=".", markersize=3, linewidth=1, label=path.concept)
    for end, marker, label in ((0, "o", "hot end"), (-1, "*", "cold end")):
        x, y = np.transpose([line[end] for line in lines])
        ax.scatter(x, y, c="black", marker=marker, label=label, zorder=3)
    ax.set(aspect="equal", title=f"step {step}, state {literal(paths[0].state_names[state])}")
    ax.set_ylim(-0.08, 0.95)
    ax.set_axis_off()
    legend(ax)
    return ax
