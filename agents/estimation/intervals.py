"""Profile likelihoods, their intervals, and what they say of whether the data fix an unknown."""

import math
from collections.abc import Sequence

import numpy as np

from mfg_envs.base.arrays import Floats

from .likelihood import Likelihood, Trial
from .search import ALIKE, Peak, climb, slopes
from .unknowns import TEMPERATURE

_MOST_STEPS, _FARTHEST, _MOST_FAILURES = 60, 1e4, 3
_COLLINEAR = 1e-5


class _NoLikelihood(Exception):
    pass


def profile_at(likelihood: Likelihood, j: int, value: float, near: Trial) -> Trial | None:
    """The best trial with unknown `j` at `value`, found from `near`."""
    x = near.x.copy()
    x[j] = value
    start = likelihood.at(x, near)
    return start and climb(likelihood, start, j).trial


def profile_intervals(
    likelihood: Likelihood, peaks: Sequence[Peak], confidence: float
) -> tuple[Floats, list[str]]:
    """Each unknown's two ends, and a sentence for each thing that the data leave open."""
    from scipy.special import ndtri

    unknowns, best, z = likelihood.unknowns, peaks[0].trial, float(ndtri((1 + confidence) / 2))
    ends, notes = unknowns.bounds.T.copy(), list[str]()
    if not unknowns.names:
        return ends, notes
    units = unknowns.units(best.x)
    tangled, errors = _local_picture(slopes(likelihood, best, np.arange(len(ends))) * units)
    if tangled.any():
        names = " and ".join(", ".join(np.array(unknowns.names)[tangled]).rsplit(", ", 1))
        notes.append(
            f"{names} are not identified: they can move together and leave every choice as it is, "
            "as a scale of the rewards does with the temperature. Hold one of them."
        )
    rivals = [it.trial for it in peaks if it.height > best.log_likelihood - z * z / 2]
    for j in np.flatnonzero(~tangled).tolist():
        step, last = units[j] * np.clip(z * errors[j], 1e-6, 0.5), []
        for side, sign in enumerate((-1, 1)):
            inside = max(rivals, key=lambda it: sign * it.x[j])
            end, open_at = _end(likelihood, j, inside, sign * step, best.log_likelihood, z)
            ends[j, side] = ends[j, side] if end is None else end
            last.append(open_at)
        notes += _notes(likelihood, j, best, last)
    return ends, notes


def _local_picture(columns: Floats) -> tuple[np.ndarray, Floats]:
    """Which unknowns can move together with no effect, and each one's standard error."""
    sizes = np.linalg.norm(columns, axis=0)
    felt = sizes > 1e-6
    tangled, errors = np.zeros(len(sizes), bool), np.full(len(sizes), np.inf)
    if felt.any():
        directions = columns[:, felt] / sizes[felt]
        squares, vectors = np.linalg.eigh(directions.T @ directions)
        flat = squares < _COLLINEAR**2
        tangled[felt] = (abs(vectors[:, flat]) > 0.01).any(axis=1)
        errors[felt] = np.sqrt((vectors[:, ~flat] ** 2 / squares[~flat]).sum(axis=1)) / sizes[felt]
    return tangled, errors


def _end(
    likelihood: Likelihood, j: int, inside: Trial, step: float, top: float, z: float
) -> tuple[float | None, Trial | str | None]:
    """Where the profile has fallen enough; or None, and the last trial or why there was none."""
    from scipy.optimize import brentq

    unknowns, origin, failures = likelihood.unknowns, inside.x[j], 0
    limit, far = unknowns.reach[int(step > 0), j], _FARTHEST * unknowns.units(inside.x)[j]
    known = {inside.x[j]: inside}

    def excess(value: float) -> float:
        if value not in known:
            near = known[min(known, key=lambda it: abs(it - value))]
            if (found := profile_at(likelihood, j, value, near)) is None:
                raise _NoLikelihood
            known[value] = found
        return math.sqrt(2 * max(top - known[value].log_likelihood, 0.0)) - z

    last = origin
    for _ in range(_MOST_STEPS):
        if (limit - last) * step <= 0 or abs(last - origin) > far:
            break
        value = limit if abs(step) > abs(limit - last) else last + step
        try:
            if excess(value) >= 0:
                return brentq(excess, last, value, xtol=1e-4 * abs(value - origin)), None
            last, step = value, step * (2 if last != origin else 0.5)
        except _NoLikelihood:
            if (failures := failures + 1) > _MOST_FAILURES:
                return None, f"{unknowns.value(j, last):.4g}"
            step /= 3
    if likelihood.is_cut_short and unknowns.names[j] == TEMPERATURE and step < 0:
        return None, f"{unknowns.value(j, last):.4g}"
    return None, known[last]


def _notes(
    likelihood: Likelihood, j: int, best: Trial, last: list[Trial | str | None]
) -> list[str]:
    unknowns, notes = likelihood.unknowns, []
    name, value = unknowns.names[j], unknowns.value(j, best.x[j])
    level = [
        isinstance(it, Trial) and it.log_likelihood > best.log_likelihood - 10 * ALIKE
        for it in last
    ]
    if all(level):
        return [f"{name} is not identified: the likelihood does not change with it."]
    for side, (trial, is_level) in enumerate(zip(last, level, strict=True)):
        bound, way = unknowns.bounds[side, j], ("below", "above")[side]
        if isinstance(trial, str):
            notes.append(
                f"{name} has no likelihood {way} {trial}, where the game refuses it or solves fall "
                "short. A better fit may lie there, so its interval is left open on that side."
            )
        elif is_level and math.isfinite(bound):
            notes.append(f"{name} lies on its bound, {unknowns.value(j, bound):g}.")
        elif is_level and name == TEMPERATURE:
            why = ("perfectly rational ones", "random ones")[side]
            notes.append(
                f"temperature lies on its bound, {('0', 'infinity')[side]}: no choices fit these "
                f"better than {why}. The estimate {value:.3g} stands for that."
            )
        elif trial and not math.isfinite(bound):
            notes.append(f"{name} is not identified from {way}: its interval is open on that side.")
    return notes
