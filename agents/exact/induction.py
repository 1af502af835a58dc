"""Backward induction against a fixed flow. These functions trust their input."""

from typing import Any

import numpy as np

from mfg_envs import GameError
from mfg_envs.base.arrays import Floats
from mfg_envs.base.threads import in_threads
from mfg_envs.engine.tables import Model
from mfg_envs.engine.timeline import Timeline

from ..concepts import Concept, checked_backup, checked_choice
from ..concepts.rules import (
    GREEDY,
    LOGIT,
    NO_CHOICE,
    OPTIMAL,
    OWN_CHOICE,
    POLICY,
    POLICY_WITH_ENTROPY,
    SOFT,
)
from .backward import Rule, Sweep, backward, room_to_work
from .stationary import OwnFuture

_UNUSED = np.empty((0, 0, 0))
_NO_REGRET = np.empty((0, 0))


def sweep(
    timeline: Timeline,
    model: Model,
    backup: int,
    choice: int = NO_CHOICE,
    temperature: float = 0.0,
    policy: Floats = _UNUSED,
    keep_q: bool = False,
    keep_regret: bool = False,
    relative: bool = False,
) -> Sweep:
    """One backward sweep under compiled rules.

    With `relative`, a stationary game's values may lack a constant, and so keep more digits.
    """
    shape, empty = timeline.shape, timeline.empty
    values = empty(timeline.by_state)
    q = empty(shape) if keep_q else _UNUSED
    response = empty(shape) if choice != NO_CHOICE else _UNUSED
    out = (values, q, response, empty(timeline.by_state) if keep_regret else _NO_REGRET)
    if timeline.stationary:
        _for_ever(timeline, model, Rule(backup, choice, temperature, policy), Sweep(*out), relative)
    else:
        _fill(timeline, model, (backup, choice, temperature, policy), out, (0, shape[0]))
    return tuple.__new__(Sweep, out)


def evaluate_policy(
    timeline: Timeline,
    model: Model,
    policy: Floats,
    entropy: float = 0.0,
    keep_q: bool = False,
    relative: bool = False,
) -> Sweep:
    """The values of `policy`, which also earns `entropy` times its own entropy."""
    backup = POLICY_WITH_ENTROPY if entropy else POLICY
    return sweep(timeline, model, backup, NO_CHOICE, entropy, policy, keep_q, False, relative)


def solve_concept(
    timeline: Timeline,
    model: Model,
    concept: Concept,
    policy: Floats | None = None,
    keep_q: bool = False,
    keep_regret: bool = False,
) -> Sweep:
    """The concept's values and response. A backup that needs a policy uses `policy`.

    Without one it uses the response itself, which is then a response to its own values. Rules
    that are written in Python give no regret.
    """
    backup, temperature = concept.backup_rule, concept.temperature
    if backup == POLICY and policy is None:
        backup = OWN_CHOICE
    given = _UNUSED if policy is None else policy
    own_choice = concept.has_own_choice
    if concept.has_own_backup or (own_choice and backup == OWN_CHOICE):
        return _step_by_step(timeline, model, concept, policy)
    if own_choice:
        result = sweep(timeline, model, backup, NO_CHOICE, temperature, given, True)
        return result._replace(response=checked_choice(concept, result.q))
    choice = LOGIT if temperature else GREEDY
    return sweep(timeline, model, backup, choice, temperature, given, keep_q, keep_regret)


def _for_ever(timeline: Timeline, model: Model, rule: Rule, out: Sweep, relative: bool) -> None:
    """Fill a stationary game's `out`, by sweeps of its one row from the last sweep's values."""
    future = OwnFuture(timeline, model)

    def settle(rule: Rule, out: Sweep) -> None:
        weights = rule.policy if rule.backup in (POLICY, POLICY_WITH_ENTROPY) else out.response

        def back_up(later: Floats) -> tuple[Floats, Floats]:
            out.values[0] = later
            _fill(timeline, model, rule[:], out[:], (0, 1))
            return out.values[0], weights[0]

        future.settle(back_up, rule.backup == OWN_CHOICE)

    if rule.backup not in (OPTIMAL, SOFT):
        settle(rule, out)
    else:
        if rule.policy.size:  # Near an equilibrium its values are nearly the best ones.
            own = POLICY if rule.backup == OPTIMAL else POLICY_WITH_ENTROPY
            settle(rule._replace(backup=own, choice=NO_CHOICE), out)
        slope = GREEDY if rule.backup == OPTIMAL else LOGIT
        if rule.choice == slope:
            settle(rule, out)
        else:
            settle(rule._replace(choice=slope), out._replace(response=np.empty(timeline.shape)))
            out.values[0] = future.relative
            _fill(timeline, model, rule[:], out[:], (0, 1))
    if not relative:
        future.add_level(out.values, out.q)


def _step_by_step(
    timeline: Timeline, model: Model, concept: Concept, policy: Floats | None
) -> Sweep:
    """The same sweep, paused after each row for rules that are written in Python."""
    shape = timeline.shape
    values, q, response = np.empty(shape[:2]), np.empty(shape), np.empty(shape)
    rule, out = Rule(OPTIMAL, NO_CHOICE, 0.0, _UNUSED)[:], Sweep(values, q, _UNUSED, _NO_REGRET)[:]
    played = response if policy is None else policy

    def step(row: int) -> None:
        _fill(timeline, model, rule, out, (row, row + 1))
        response[row] = checked_choice(concept, q[row])
        values[row] = checked_backup(concept, q[row], played[row])

    def back_up(later: Floats) -> tuple[Floats, Floats]:
        values[0] = later
        step(0)
        nudge = 1e-7 * (1 + abs(values).max())
        raised = [checked_backup(concept, q[0] + it, played[0]) for it in nudge * np.eye(shape[2])]
        slopes = (np.column_stack(raised) - values[0, :, None]) / nudge
        return values[0], slopes / np.maximum(slopes.sum(axis=1, keepdims=True), 1.0)

    if timeline.stationary:
        OwnFuture(timeline, model, levelled=False).settle(back_up, policy is None)
    else:
        for row in reversed(range(shape[0])):
            step(row)
    return Sweep(values, q, response, _NO_REGRET)


def _fill(timeline: Timeline, model: Model, rule: Any, out: Any, rows: tuple[int, int]) -> None:
    """`rule` and `out` are plain tuples with the parts of a `Rule` and a `Sweep`."""
    (stack, rewards), ranges = model, timeline.ranges
    if not (work := timeline.scratch):
        work += [room_to_work(*timeline.shape[1:], stack.sparse) for _ in ranges]
    if len(ranges) == 1:
        finite = backward(
            stack[:], rewards[:], timeline.chain[:], rule, out, rows, ranges[0], work[0]
        )
    else:
        parts = (stack[:], rewards[:], timeline.chain[:], rule, out)
        finite = all(_on_threads(parts, row, ranges, work) for row in reversed(range(*rows)))
    if not finite:
        raise GameError("The values overflow: scale the rewards or the temperature down.")


def _on_threads(parts: tuple[Any, ...], row: int, ranges: list[Any], work: list[Any]) -> bool:
    return all(
        in_threads(lambda i: backward(*parts, (row, row + 1), ranges[i], work[i]), len(ranges))
    )
