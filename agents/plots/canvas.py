"""Axes and figures. Matplotlib is imported only when something is drawn."""

from typing import TYPE_CHECKING, Any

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
