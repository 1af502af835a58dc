"""A mean field as text or as an RGB image: a heat map on a grid, bars otherwise."""

import os
from typing import Any

import numpy as np

from .base.arrays import Floats, Ints
from .base.errors import GameError, check_choice, check_positive
from .base.files import replacing
from .engine.rows import Histories
from .model.flows import as_flow
from .model.game import Game

RENDER_MODES = ["ansi", "rgb_array"]
_SHADES = np.array(list(" .:-=+*%"))
_MOST_BARS = 20
_WALL, _PAPER, _CROWD, _AGENT = (70, 70, 70), (250, 250, 250), (31, 119, 180), (214, 39, 40)


def check_render_mode(mode: str | None) -> str | None:
    return None if mode is None else check_choice("render_mode", mode, RENDER_MODES)


def render(game: Game, mode: str | None, t: int, field: Floats, own: int | None = None) -> Any:
    """The crowd at step `t`, with the state `own` marked."""
    if mode is None:
        return None
    mass = field.reshape(game.n_states, -1).sum(axis=1)
    if mode == "ansi":
        rows = (_bar_text if game.layout is None else _grid_text)(game, mass, own)
        end = "" if game.horizon is None else f" of {game.horizon}"
        return "\n".join([f"{game.name}, t={t}{end}", *rows]) + "\n"
    image = (_bar_image if game.layout is None else _grid_image)(game, mass, own)
    # Video codecs need even sides.
    return np.pad(image, [(0, image.shape[0] % 2), (0, image.shape[1] % 2), (0, 0)], "edge")


def save_gif(
    game: Game, flow: Any, path: str | os.PathLike[str], *, fps: float = 8.0, history: Any = None
) -> None:
    """Write an animation of the crowd, one frame for each step of `flow`, at most 50 a second.

    Under common noise it follows `history`, by default the likeliest.
    """
    from PIL import Image

    fields = as_flow(game, flow)[rows_shown(game.histories, history)]
    frames = [Image.fromarray(render(game, "rgb_array", *each)) for each in enumerate(fields)]
    # The format counts hundredths of a second, and players take fewer than two for ten.
    duration = 10 * min(max(round(100 / check_positive("fps", fps)), 2), 2**16 - 1)
    with replacing(path) as file:
        frames[0].save(
            file, "GIF", save_all=True, append_images=frames[1:], duration=duration, loop=0
        )


def rows_shown(histories: Histories | None, history: Any) -> Any:
    """Indexes the rows of `history`, by default the likeliest; without common noise, all rows."""
    if histories is not None:
        return histories.rows_along(histories.likeliest() if history is None else history)
    if history is not None:
        raise GameError("This game has no common noise, and so no history to follow.")
    return slice(None)


def on_grid(layout: Ints | None, mass: Floats) -> np.ma.MaskedArray:
    """`mass` laid out on a game's grid, with the walls masked."""
    if layout is None:
        raise GameError("This game has no grid: its layout is None.")
    return np.ma.masked_array(mass[layout], layout < 0)


def _bar_text(game: Game, mass: Floats, own: int | None) -> list[str]:
    shown = {*np.argsort(-mass)[:_MOST_BARS].tolist(), *([] if own is None else [own])}
    width = max(len(game.state_names[x]) for x in shown)
    rows = [
        f"{'>' if x == own else ' '} {game.state_names[x]:<{width}} {mass[x]:.3f} "
        + "#" * round(30 * mass[x])
        for x in sorted(shown)
    ]
    hidden = game.n_states - len(shown)
    return [*rows, f"  and {hidden} states with less mass"] if hidden else rows


def _grid_text(game: Game, mass: Floats, own: int | None) -> list[str]:
    level = on_grid(game.layout, np.ceil(mass / mass.max() * (len(_SHADES) - 1)))
    cells = np.where(level.mask, "#", _SHADES[level.data.astype(int)])
    return ["".join(row) for row in np.where(game.layout == own, "@", cells)]


def _bar_image(game: Game, mass: Floats, own: int | None) -> np.ndarray:
    height, width = 240, max(1, 320 // game.n_states)
    states = np.repeat(np.arange(game.n_states), width)
    # A few states share a fixed scale. Many have too little mass each to show on it.
    top = 1.0 if game.n_states <= _MOST_BARS else mass.max()
    filled = np.arange(height, 0, -1)[:, None] <= 8 + mass[states] / top * (height - 8)
    if width > 4:
        filled[:, width - 1 :: width] = False
    colours = np.where((states == own)[:, None], _AGENT, _CROWD)
    return np.where(filled[:, :, None], colours, _PAPER).astype(np.uint8)


def _grid_image(game: Game, mass: Floats, own: int | None) -> np.ndarray:
    from matplotlib import colormaps

    level = on_grid(game.layout, np.sqrt(mass / mass.max()))
    image = colormaps["Blues"](level.data, bytes=True)[..., :3]
    image[level.mask], image[game.layout == own] = _WALL, _AGENT
    zoom = max(1, 400 // max(level.shape))
    return image.repeat(zoom, axis=0).repeat(zoom, axis=1)
