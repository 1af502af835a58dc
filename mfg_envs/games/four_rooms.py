"""Four rooms: OpenSpiel's setting `crowd_modelling_2d_four_rooms`."""

from ..model.game import Game
from .crowd_grid import crowd_grid
from .registry import catalogued


@catalogued("FourRooms-v0")
def four_rooms(horizon: int | None = 40, discount: float | None = None) -> Game:
    """A crowd spreads from one corner through four rooms.

    The map is 13 by 13, with 104 free cells. Actions: up, left, stay, right, down; moves into
    walls are illegal. After each move comes a second, uniformly random legal one, staying
    included. The reward is `-log(mu(x) + 1e-25)`.
    """
    cells = [
        ["#" if row % 6 == 0 or column % 6 == 0 else "." for column in range(13)]
        for row in range(13)
    ]
    for door in (3, 9):
        cells[door][6] = cells[6][door] = "."
    cells[1][1] = "S"
    game = crowd_grid("\n".join(map("".join, cells)), horizon, noise=1.0, discount=discount)
    game.params = None
    return game
