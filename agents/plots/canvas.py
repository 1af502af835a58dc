"""Axes and figures. Matplotlib is imported only when something is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mfg_envs.base.files import FilePath, check_destination, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.5, 3.6), layout="constrained")[1]


def panels(rows: int, columns: int, size: tuple[float, float] = (4.6, 3.4), **options: Any) -> Any:
    """A figure that needs no display, and its axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def panels_over_maps(count: int, n_maps: int, shape: tuple[int, ...]) -> Any:
    """A figure, a row of `count` axes, and below them axes for maps of that shape."""
    from matplotlib.figure import Figure

    columns = min(n_maps, 4 if shape[1] < 2 * shape[0] else 2)
    rows, width = -(-n_maps // columns), 13 / max(columns, 2)
    heights = [3.9, rows * (min(0.7 * width * shape[0] / shape[1], 4) + 0.9)]
    figure = Figure(figsize=(13, sum(heights)), layout="constrained")
    top, bottom = figure.subfigures(2, 1, False, height_ratios=heights).flat
    places = [(rows, columns, i + 1) for i in range(n_maps)] if n_maps > 1 else [(1, 4, (2, 3))]
    return figure, top.subplots(1, count), [bottom.add_subplot(*place) for place in places]


def picture_format(path: FilePath) -> str:
    """The format that `path` asks for, if a picture can be written there."""
    from matplotlib.backend_bases import FigureCanvasBase

    kind = check_destination(path).suffix.lower().removeprefix(".") or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot write a picture to {path}: end its name in .png, .pdf or .svg.")
    return kind


def save_figure(figure: "Figure", path: FilePath) -> None:
    kind = picture_format(path)
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=100)


def literal(name: str) -> str:
    """A user's name as a label: Matplotlib reads `$` as mathematics and hides a leading `_`."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def legend(ax: "Axes", **options: Any) -> None:
    """A legend below the axes, where it hides no data."""
    from matplotlib.transforms import offset_copy

    labels = ax.get_legend_handles_labels()[1]
    room = ax.get_position().width * ax.get_figure().bbox.width / ax.get_figure().dpi * 72  # type: ignore[union-attr]
    columns = int(
        np.clip(room // (4.6 * max(map(len, labels), default=0) + 36), 1, len(labels) or 1)
    )
    below = offset_copy(ax.transAxes, ax.figure, y=-34 if ax.axison else 0, units="points")  # type: ignore[arg-type]
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    ax.legend(fontsize="small", frameon=False, ncols=columns, columnspacing=1.0, **place, **options)
