"""Methods that take turns, and keep their state in between.

Turns are counted in sweeps, never by the clock, so a run is deterministic. Each round's are longer
than the last's. A method that halves its own least error starts its turn afresh, and the one that
found the best iterate gets a longer turn. One that overruns sits out until it has repaid that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..problem import Iterate, Problem

_FIRST_TURN, _GROWTH, _LEADERS_SHARE = 12.0, 1.6, 3.0

#: A method's iterates. None means that it has nothing to do in this turn.
Turns = Iterator[Iterate | None]


def error_of(found: Iterate) -> float:
    """A mean of the gap and the residual, which alone stands still while far from equilibrium."""
    return math.sqrt(found.residual * max(found.gap, 1e-6 * found.residual))


class Board:
    """What the methods share: the start, and the best policy so far."""

    def __init__(self, start: Iterate) -> None:
        self.start = self.best = start.policy
        self.error = error_of(start)


@dataclass(eq=False)
class Seat:
    """A method at the table. It begins in debt by about the sweeps of its first iterate."""

    iterates: Turns
    debt: float = 0.0
    mark: float = math.inf


def take_turns(
    problem: Problem, board: Board, seats: list[Seat], sweeps: float
) -> Iterator[Iterate]:
    """The methods' iterates, until `sweeps` are spent or none has anything left to do."""
    leader, turn, end, busy = None, _FIRST_TURN, problem.work + sweeps, True
    while busy and problem.work < end:
        busy = False
        for seat in seats:
            seat.debt -= turn * (_LEADERS_SHARE if seat is leader else 1)
            while seat.debt < 0 and problem.work < end:
                before, found = problem.work, next(seat.iterates, None)
                seat.debt += problem.work - before
                if found is None:
                    seat.debt = max(seat.debt, 0.0)
                    break
                if (error := error_of(found)) < board.error:
                    leader, board.best, board.error = seat, found.policy, error
                if error <= seat.mark / 2:
                    seat.debt = min(seat.debt, -turn) if seat.mark < math.inf else seat.debt
                    seat.mark = error
                busy = True
                yield found
                del found
            busy |= seat.debt > 0
        turn *= _GROWTH
