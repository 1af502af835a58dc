"""The peaks of the likelihood: a scan along the branches from hot, and a climb from each top."""

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from mfg_envs.base.arrays import Floats

from .branch import STRIDE, Branch
from .likelihood import Likelihood, Trial

# Temperatures, as multiples of the largest difference between two actions' values.
_HOTTEST, _HOT, _COLDEST = 1e4, 3.0, 1e-9
#: Log-likelihoods that differ by less are alike; one that falls behind by more is out.
ALIKE, _FAR_BEHIND = 1e-3, 20.0
_MOST_SUMMITS, _MOST_ROUNDS, _MOST_TRIALS, _ACROSS_BOUNDS = 3, 4, 200, 9
_LEAST_EFFORT = 0.07


class Peak(NamedTuple):
    """Where a climb ended, and whether it had stopped rising."""

    trial: Trial
    converged: bool

    @property
    def height(self) -> float:
        return self.trial.log_likelihood


def find_peaks(likelihood: Likelihood) -> list[Peak]:
    """Highest first. With free parameters it scans again from the best, while that helps."""
    unknowns, peaks = likelihood.unknowns, list[Peak]()
    x, height = unknowns.start, -math.inf
    for count in range(_MOST_ROUNDS if unknowns.param_names else 1):
        starts = _summits(_along_the_branches(likelihood, x))
        if not starts and not peaks:
            raise ValueError(
                "No solve converged, so there is no likelihood. Loosen tol, raise time_limit, or "
                "start from other parameters or a higher temperature."
            )
        starts += _across_the_bounds(likelihood, peaks[0].trial) if count == 1 else []
        peaks += [climb(likelihood, start) for start in starts]
        peaks.sort(key=lambda peak: -peak.height)
        if peaks[0].height < height + ALIKE:
            break
        x, height = peaks[0].trial.x, peaks[0].height
    if likelihood.is_cut_short and peaks[0].trial.x[0] < unknowns.reach[0, 0] + 1e-3:
        peaks[0] = peaks[0]._replace(converged=False)
    return peaks


def climb(likelihood: Likelihood, start: Trial, held: int | None = None) -> Peak:
    """The nearest peak, over all unknowns but `held`. Gauss-Newton on the deviances is scoring."""
    from scipy.optimize import least_squares

    free = np.flatnonzero(np.arange(len(start.x)) != held)
    if not free.size:
        return Peak(start, True)
    units, best, last = likelihood.unknowns.units(start.x)[free], start, start
    low, high = likelihood.unknowns.reach[:, free]
    low, high = np.minimum(low, start.x[free]), np.maximum(high, start.x[free])

    # SciPy's first step is as long as its start, so the start is a vector of ones.
    def deviances(moved: Floats) -> Floats:
        nonlocal best, last
        x = start.x.copy()
        x[free] = np.clip(x[free] + (moved - 1) * units, low, high)
        if (trial := start if (x == start.x).all() else likelihood.at(x, best)) is None:
            return np.full(start.deviances.size, np.inf)
        best, last = max(best, trial, key=lambda it: it.log_likelihood), trial
        return trial.deviances

    try:
        found = least_squares(
            deviances,
            np.ones(free.size),
            lambda _: slopes(likelihood, last, free) * units,
            tuple(1 + (end - start.x[free]) / units for end in (low, high)),
            ftol=1e-12 if held is None else 1e-9,
            xtol=10 * likelihood.setting.tol,
            gtol=1e-7,
            max_nfev=_MOST_TRIALS,
        )
    except ValueError:  # It has moved its start off a bound, to where there is no likelihood.
        return Peak(best, False)
    return Peak(best, found.status > 0)


def slopes(likelihood: Likelihood, trial: Trial, free: np.ndarray) -> Floats:
    """Of the deviances, by central differences; one-sided at a bound or beside a failure."""
    unknowns, columns = likelihood.unknowns, np.zeros((trial.deviances.size, free.size))
    nudges = np.diag(0.3 * likelihood.setting.tol ** (1 / 3) * unknowns.units(trial.x))
    for column, j in enumerate(free):
        sides = (np.clip(trial.x + sign * nudges[j], *unknowns.bounds) for sign in (-1, 1))
        one, two = (likelihood.at(x, trial) or trial for x in sides)
        if one.x[j] != two.x[j]:
            columns[:, column] = (two.deviances - one.deviances) / (two.x[j] - one.x[j])
    return columns


def _along_the_branches(likelihood: Likelihood, x: Floats) -> list[Trial]:
    """Trials from hot to cold, at the parameters of `x`. It sets the temperature's reach."""
    unknowns, branches = likelihood.unknowns, likelihood.branches(x)
    if unknowns.held:
        return list(filter(None, [likelihood.at(x)]))

    def at(heat: float) -> Trial | None:
        return likelihood.at(np.append(heat, x[1:]))

    (low, high), spreads = unknowns.bounds[:, 0], [branch.spread for branch in branches]
    hottest = min(high, max(math.log(_HOTTEST * max(spreads)), low + STRIDE))
    coldest = max(low, min(math.log(_COLDEST * min(spreads)), hottest - STRIDE))
    heat, seen = max(min(math.log(_HOT * max(spreads)), hottest), coldest), list[Trial]()
    failures, allowed = 0, list[float]()
    while failures < 2 and not _has_levelled_off(seen):
        # Far below the best so far, only a later peak could matter. That gets a limited effort.
        if not _is_behind(seen):
            allowed = [max(3 * branch.effort, _LEAST_EFFORT) for branch in branches]
        elif failures or not all(map(Branch.reaches, branches, repeat(math.exp(heat)), allowed)):
            break
        trial = at(heat)
        seen += [trial] if trial else []
        failures += trial is None
        if heat <= coldest:
            break
        heat = max(heat - STRIDE, coldest)
    if not seen:
        return []
    likelihood.is_cut_short = failures > 0 and not _is_behind(seen)
    # Other parameters may change the scale of the rewards.
    slack = math.log(1e3) * bool(unknowns.param_names)
    unknowns.reach[:, 0] = (
        max(min(seen[-1].x[0], hottest - STRIDE) - slack, low),
        min(hottest + slack, high),
    )
    # The branches have grown since, and a fold may have led back to a temperature.
    turning = [math.log(each) for branch in branches for each in branch.turning]
    if not turning:
        return seen
    every = {it.x[0] for it in seen} | {it for it in turning if seen[-1].x[0] < it < hottest}
    return list(filter(None, map(at, sorted(every, reverse=True))))


def _is_behind(seen: list[Trial]) -> bool:
    return (
        bool(seen) and seen[-1].log_likelihood < max(it.log_likelihood for it in seen) - _FAR_BEHIND
    )


def _has_levelled_off(seen: list[Trial]) -> bool:
    """Whether cooling has ceased to change the likelihood; or the policy, which it finds poor."""
    if len(seen) < 12:
        return False
    changes = abs(np.diff([it.log_likelihood for it in seen[-4:]]))
    if changes.max() < ALIKE and changes[-1] <= changes[0] + 1e-9:
        return True
    pairs = zip(seen[-2].equilibria, seen[-1].equilibria, strict=True)
    return _is_behind(seen) and all(abs(one.plans - two.plans).max() < 1e-7 for one, two in pairs)


def _across_the_bounds(likelihood: Likelihood, best: Trial) -> list[Trial]:
    """Other summits along each parameter that has two bounds."""
    unknowns, starts = likelihood.unknowns, []
    for j in range(unknowns.first_param, len(best.x)):
        low, high = unknowns.bounds[:, j]
        if math.isfinite(high - low):
            points = np.tile(best.x, (_ACROSS_BOUNDS, 1))
            points[:, j] = np.linspace(low, high, 2 * _ACROSS_BOUNDS + 1)[1::2]
            line = filter(None, (likelihood.at(x, best) for x in points))
            summits = _summits(sorted([*line, best], key=lambda it: it.x[j]))
            starts += [each for each in summits if each is not best]
    return starts


def _summits(line: list[Trial]) -> list[Trial]:
    """The highest of the trials that are above both their neighbours."""
    heights = np.array([-np.inf, *(it.log_likelihood for it in line), -np.inf])
    tops = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    return sorted((line[i] for i in tops), key=lambda it: -it.log_likelihood)[:_MOST_SUMMITS]
