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
)
from .backward import Rule, Sweep, backward, room_to_work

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
) -> Sweep:
    """One backward sweep under compiled rules."""
    shape, empty = timeline.shape, timeline.empty
    values = empty(timeline.by_state)
    q = empty(shape) if keep_q else _UNUSED
    response = empty(shape) if choice != NO_CHOICE else _UNUSED
    out = (values, q, response, empty(timeline.by_state) if keep_regret else _NO_REGRET)
    _fill(timeline, model, (backup, choice, temperature, policy), out, (0, shape[0]))
    return tuple.__new__(Sweep, out)


def evaluate_policy(
    timeline: Timeline, model: Model, policy: Floats, entropy: float = 0.0, keep_q: bool = False
) -> Sweep:
    """The values of `policy`, which also earns `entropy` times its own entropy."""
    backup = POLICY_WITH_ENTROPY if entropy else POLICY
    return sweep(timeline, model, backup, NO_CHOICE, entropy, policy, keep_q)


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


def _step_by_step(
    timeline: Timeline, model: Model, concept: Concept, policy: Floats | None
) -> Sweep:
    """The same sweep, paused after each step for rules that are written in Python."""
    shape = timeline.shape
    values, q, response = np.empty(shape[:2]), np.empty(shape), np.empty(shape)
    rule, out = Rule(OPTIMAL, NO_CHOICE, 0.0, _UNUSED)[:], Sweep(values, q, _UNUSED, _NO_REGRET)[:]
    for row in reversed(range(shape[0])):
        _fill(timeline, model, rule, out, (row, row + 1))
        response[row] = checked_choice(concept, q[row])
        values[row] = checked_backup(concept, q[row], (response if policy is None else policy)[row])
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
