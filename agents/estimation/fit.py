"""`fit`: how noisy agents are, and what they care for, from what they chose."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfg_envs.base.arrays import Floats
from mfg_envs.base.errors import check_count, check_number, check_positive, check_seed, warn
from mfg_envs.base.threads import one_thread
from mfg_envs.model.game import horizon_for_windows

from ..concepts import Concept, Nash, check_concept
from ..concepts.noise import SampledNoise
from ..equilibrium.outcome import ConvergenceWarning
from ..equilibrium.receding import solve_receding
from ..equilibrium.solve import solve
from ..results.solution import Solution
from .branch import Equilibrium, Setting
from .choices import Choices
from .fitted import Fit
from .intervals import profile_intervals
from .likelihood import Likelihood, Trial
from .search import ALIKE, Peak, climb, find_peaks
from .treatments import read_treatments
from .unknowns import Unknowns


class IdentificationWarning(UserWarning):
    """The data do not fix a fitted value, or it lies on a bound."""


def fit(
    data: Any,
    concept: Any,
    *,
    params: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    lookahead: int | None = None,
    noise: Any = None,
    confidence: float = 0.95,
    bootstrap: int = 0,
    seed: int | None = 0,
    first_step: int = 0,
    columns: Mapping[str, str | None] | None = None,
    warm_start: Any = None,
    tol: float | None = None,
    time_limit: float = 10.0,
) -> Fit:
    """Maximise the likelihood of observed choices under the equilibrium.

    It searches the temperature along the branch of equilibria that begins hot, through its folds,
    and climbs from each summit. An `IdentificationWarning` says what the data leave open.

    Args:
        data: `(game, choices)`, or a list of such treatments, which share all that is fitted.
            `game` may be a catalogue name, or a function that builds it from those of `params`
            that it takes. `choices` is anything that `count_choices` reads.
        concept: `QPiRE`, `QStarRE` or `RE`: the class fits the temperature, an instance holds it.
        params: The game's parameters to fit, each with its first guess.
        bounds: `(low, high)` for any of those and for "temperature". None leaves an end open.
        lookahead: Agents plan only this many steps, as in `solve_receding`.
        noise: The noise law, for a `concept` that is a class.
        confidence: The level of the intervals.
        bootstrap: How many times to resample each treatment's agents and fit again.
        seed: For the bootstrap.
        first_step: As in `count_choices`.
        columns: As in `count_choices`.
        warm_start: A policy, or a list with one for each treatment. It fits the equilibria that
            local methods reach from there, in place of the branch from hot.
        tol: The residual within which a solve counts: 1e-9, or `4 / draws` for sampled noise.
        time_limit: Seconds, after which one solve is given up.
    """
    model, held = _model(concept, noise)
    unknowns = Unknowns(held, params, bounds)
    if not 0 < check_number("confidence", confidence, 0, 1) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, not {confidence!r}.")
    bootstrap, rng = check_count("bootstrap", bootstrap, 0), np.random.default_rng(check_seed(seed))
    if tol is None:
        tol = 4 / model.noise.draws if isinstance(model.noise, SampledNoise) else 1e-9
    lookahead = None if lookahead is None else check_count("lookahead", lookahead)
    setting = Setting(
        model, lookahead, check_positive("tol", tol), check_positive("time_limit", time_limit)
    )
    first = unknowns.params(unknowns.start)
    treatments, observed = read_treatments(data, first, warm_start, first_step, columns)
    for each in treatments if lookahead else ():
        horizon_for_windows(each.build(first))
    if bootstrap and not all(it.records and it.records.agents is not None for it in observed):
        raise ValueError(
            "A bootstrap over agents must know whose each choice is. Pass a simulation, or a table "
            "with a column 'agent'."
        )

    likelihood = Likelihood(treatments, unknowns, setting)
    # Among thousands of small linear solves, the libraries' threads only wait for each other.
    with one_thread():
        peaks, ends, notes = _peaks_and_intervals(likelihood, confidence)
        best = _on_the_branch(likelihood, peaks[0].trial)
        resampled = _resampled(likelihood, peaks, observed, bootstrap, rng)
    draws = dict(zip(unknowns.names, resampled.T, strict=False))
    tails = [0.5 - confidence / 2, 0.5 + confidence / 2]
    for note in notes:
        warn(note, IdentificationWarning)
    if not peaks[0].converged:
        notes.append(
            "The search had not reached a peak. Try other first guesses or bounds, "
            "a looser tol or a longer time_limit."
        )
        warn(notes[-1], ConvergenceWarning)
    return Fit(
        concept=model.at_temperature(unknowns.temperature(best.x)),
        lookahead=lookahead,
        temperature=unknowns.temperature(best.x),
        params=unknowns.params(best.x),
        log_likelihood=best.log_likelihood,
        aic=2 * len(unknowns.names) - 2 * best.log_likelihood,
        intervals={
            name: (unknowns.value(j, ends[j, 0]), unknowns.value(j, ends[j, 1]))
            for j, name in enumerate(unknowns.names)
        },
        confidence=confidence,
        bootstrap=draws,
        bootstrap_intervals={k: tuple(np.quantile(v, tails).tolist()) for k, v in draws.items()},
        solutions=[_solution(each, setting) for each in best.equilibria],
        equilibria=[each.origin for each in best.equilibria],
        counts=[each.counts for each in treatments],
        converged=peaks[0].converged,
        failed_solves=likelihood.failures,
        warnings=notes,
        _source=(likelihood, best),
    )


def _model(concept: Any, noise: Any) -> tuple[Concept, float | None]:
    """The concept, and its temperature if that is held."""
    is_free = callable(concept) and concept is not Nash
    if noise is not None and not is_free:
        raise ValueError("noise goes with a concept's class. An instance has its own.")
    try:
        model = concept(1.0, **({} if noise is None else {"noise": noise})) if is_free else concept
    except TypeError as error:
        raise ValueError(
            f"This concept cannot be built from a temperature and that noise: {error}"
        ) from None
    if model is Nash or not check_concept(model).temperature:
        raise ValueError(
            "Under Nash a mistake has probability 0, so there is no likelihood to compare. Fit "
            "QPiRE, whose cold limit it is."
        )
    return model, None if is_free else model.temperature


def _peaks_and_intervals(
    likelihood: Likelihood, confidence: float
) -> tuple[list[Peak], Floats, list[str]]:
    """A profile may come upon a higher peak, and then all intervals are found again."""
    peaks = find_peaks(likelihood)
    for _ in range(3):
        ends, notes = profile_intervals(likelihood, peaks, confidence)
        highest = likelihood.highest
        if highest is None or highest.log_likelihood < peaks[0].height + 10 * ALIKE:
            return peaks, ends, notes
        peaks.insert(0, climb(likelihood, highest))
    return [peaks[0]._replace(converged=False), *peaks[1:]], *profile_intervals(
        likelihood, peaks, confidence
    )


def _on_the_branch(likelihood: Likelihood, best: Trial) -> Trial:
    """`best`, with the branch's own name for each equilibrium that lies on it."""
    if not likelihood.unknowns.param_names:
        return best
    named, apart = [], 1e-5 + 10 * likelihood.setting.tol
    for own, branch in zip(best.equilibria, likelihood.branches(best.x), strict=True):
        same = [it for it in branch.at(own.temperature) if abs(it.plans - own.plans).max() < apart]
        named.append(own._replace(origin=same[0].origin) if same else own)
    return best._replace(equilibria=named)


def _resampled(
    likelihood: Likelihood,
    peaks: Sequence[Peak],
    observed: Sequence[Choices],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """The fitted values of each resample, from a climb at each distinct peak."""
    distinct = {round(peak.height, 2): peak.trial for peak in reversed(peaks)}.values()
    rows = []
    for _ in range(count):
        again = likelihood.of([each.resampled(rng) for each in observed])
        found = [climb(again, again.trial(it.x, it.equilibria)) for it in distinct]
        x = max(found, key=lambda peak: peak.height).trial.x
        rows.append([likelihood.unknowns.value(*each) for each in enumerate(x)])
    return np.array(rows)


def _solution(found: Equilibrium, setting: Setting) -> Solution:
    concept = setting.concept.at_temperature(found.temperature)
    # Checking a policy rounds it anew, which a cold response magnifies.
    options: dict[str, Any] = {
        "warm_start": found.plans,
        "tol": 10 * setting.tol,
        "progress": False,
    }
    if setting.lookahead is None:
        return solve(found.game, concept, **options)
    return solve_receding(
        found.game, concept, lookahead=setting.lookahead, schedule="parallel", **options
    )
