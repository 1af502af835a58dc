"""Follows a branch of equilibria as the temperature falls, through its folds, by arc length.

The parameter is the coldness, `-log(temperature)`. Each step predicts along the tangent and
corrects by Newton's method in the plane across it, so the coldness may turn back for a while.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats

from .krylov import LinearSolver
from .logit_system import LogitSystem, Point

_CORRECTIONS = 7
_SHORT, _SHORTEST = 1e-5, 1e-7


class Pace(NamedTuple):
    """The longest step in coldness, and the correction below which a point counts as found."""

    stride: float = 1.0
    settled: float = 1e-3


class _Tangent(NamedTuple):
    """A direction of unit length, where each score counts relative to its scale."""

    scores: Floats
    coldness: float
    #: `coldness` has the sign of the determinant times this, all along an unbroken branch.
    handedness: int


def follow(
    system: LogitSystem, solver: LinearSolver, point: Point, coldest: float, pace: Pace
) -> Iterator[Point]:
    """Points of the branch through `point`. The last is at `coldest`, unless the branch is lost."""
    solver.linearise(point)
    tangent = _tangent(solver, point, solver.solve(system.cooling(point)[None])[0])
    hottest, trust, jumps = 1e3 * point.temperature, 0.5, 0
    while point.temperature != coldest and point.temperature < hottest:
        if not math.isfinite(tangent.coldness):
            return
        room = _room(point, tangent, pace)
        length = trust * room
        left = math.log(point.temperature / coldest)
        lands = tangent.coldness > 0 and length * tangent.coldness >= left
        length = left / tangent.coldness if lands else length
        step = _correct(system, solver, point, tangent, length, coldest if lands else None, pace)
        if step is not None:
            reached, ahead, corrections = step
            turn = _dot(ahead, tangent, reached)
            ahead = ahead if turn > 0 else _reversed(ahead)
            # A change of hand is a jump to another branch, or else a bifurcation on this one.
            if trust <= _SHORT or (abs(turn) > 0.5 and ahead.handedness == tangent.handedness):
                point, tangent = reached, ahead
                trust = min(1.0, trust * (2.0 if corrections <= 3 else 1.2))
                yield point
                continue
        trust = min(trust, length / room) / 3
        if trust < _SHORTEST:
            # A corner, where the best action changes: step over it, and keep the same hand.
            if (jumps := jumps + 1) > 200 or not tangent.handedness:
                return
            point = _moved(system, point, tangent, 30 * _SHORTEST * room)
            solver.linearise(point)
            ahead = _tangent(solver, point, solver.solve(system.cooling(point)[None])[0])
            tangent = ahead if ahead.handedness == tangent.handedness else _reversed(ahead)
            trust = 100 * _SHORT


def _correct(
    system: LogitSystem,
    solver: LinearSolver,
    origin: Point,
    tangent: _Tangent,
    length: float,
    landing: float | None,
    pace: Pace,
) -> tuple[Point, _Tangent, int] | None:
    """The point of the branch about `length` ahead, its tangent, and the corrections it took."""
    point, last = _moved(system, origin, tangent, length), math.inf
    normal = tangent.scores / origin.scale**2
    for count in range(1, _CORRECTIONS + 1):
        solver.linearise(point)
        change, slope = solver.solve(np.array([point.defect, system.cooling(point)]))
        if not np.isfinite(slope).all():
            return None
        if landing is None:
            cooled = -np.vdot(normal, change) / (np.vdot(normal, slope) + tangent.coldness)
        else:
            cooled = math.log(point.temperature / landing)
        change += cooled * slope
        size = max(abs(change / point.scale).max(), abs(cooled))
        if not size < min(1.5, 0.7 * last):
            return None
        ahead, last = _tangent(solver, point, slope), size
        point = system.at(point.scores + change, landing or point.temperature * math.exp(-cooled))
        if size < pace.settled:
            return point, ahead, count
    return None


def _room(point: Point, tangent: _Tangent, pace: Pace) -> float:
    """The longest step in which no action can rise to matter unseen."""
    rise = tangent.scores / (1.0 - 0.75 * point.scores)
    fall = -tangent.scores / (1.0 + point.scores**2)
    return 1 / max(rise.max(), fall.max(), abs(tangent.coldness) / pace.stride)


def _moved(system: LogitSystem, point: Point, tangent: _Tangent, length: float) -> Point:
    temperature = point.temperature * math.exp(-length * tangent.coldness)
    return system.at(point.scores + length * tangent.scores, temperature)


def _tangent(solver: LinearSolver, point: Point, slope: Floats) -> _Tangent:
    norm = math.hypot(np.linalg.norm(slope / point.scale), 1.0)
    return _Tangent(slope / norm, 1 / norm, solver.orientation)


def _reversed(tangent: _Tangent) -> _Tangent:
    return _Tangent(-tangent.scores, -tangent.coldness, -tangent.handedness)


def _dot(one: _Tangent, other: _Tangent, point: Point) -> float:
    """The cosine between two tangents, as seen from `point`."""
    first, second = (
        np.append(point.centred(each.scores) / point.scale, each.coldness) for each in (one, other)
    )
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second)))
