"""The equilibrium concepts. Each is a backup rule and a choice rule.

    concept   V(x) from Q(x, .)              policy from Q(x, .)
    Nash      max Q                          argmax Q
    QPiRE     the policy's mean of Q         argmax (Q + noise)
    QStarRE   max Q                          argmax (Q + noise)
    RE        temperature * log sum exp      softmax

An equilibrium is a policy that is its own response to the flow that it induces.
"""

import copy
from typing import Any, ClassVar, Self

import numpy as np

from mfg_envs import GameError
from mfg_envs.base.arrays import Floats, to_floats
from mfg_envs.base.display import show
from mfg_envs.base.errors import check_positive
from mfg_envs.engine.spaces import check_shape, normalise_laws

from .noise import IndependentNoise, SampledNoise, as_noise
from .rules import OPTIMAL, POLICY, SOFT, TIE


class Concept:
    """What the four concepts share. For a new one, subclass the nearest and override a rule.

    Both rules work on the last axis of `q`, in which illegal actions hold -inf.
    """

    temperature: float = 0.0
    noise: SampledNoise | IndependentNoise | None = None
    #: The compiled sweep's rule that `backup` stands for, unless `has_own_backup`.
    backup_rule: ClassVar[int] = OPTIMAL

    def choose(self, q: Floats) -> Floats:
        """The action probabilities of an agent whose action values are `q`."""
        best = q.max(axis=-1, keepdims=True)
        if self.temperature == 0:
            odds = (q >= best - TIE * abs(best)).astype(np.float64)
        elif self.noise is None:
            odds = np.exp((q - best) / self.temperature)
        else:
            scaled = ((q - best) / self.temperature).reshape(-1, q.shape[-1])
            return self.noise.choose(scaled).reshape(q.shape)
        return odds / odds.sum(axis=-1, keepdims=True)

    def backup(self, q: Floats, policy: Floats) -> Floats:
        """The value of a state whose action values are `q`, for an agent who plays `policy`."""
        if self.backup_rule == POLICY:
            return (policy * np.where(policy > 0, q, 0.0)).sum(axis=-1)
        best = q.max(axis=-1)
        if self.backup_rule == OPTIMAL:
            return best
        odds = np.exp((q - best[..., None]) / self.temperature)
        return best + self.temperature * np.log(odds.sum(axis=-1))

    @property
    def has_own_choice(self) -> bool:
        """Whether the choice rule is one that the compiled sweep lacks."""
        return self.noise is not None or type(self).choose is not Concept.choose

    @property
    def has_own_backup(self) -> bool:
        """Whether the backup rule is one that the compiled sweep lacks."""
        return type(self).backup is not Concept.backup

    def at_temperature(self, temperature: float) -> Self:
        """The same concept and noise law at another temperature."""
        twin = copy.copy(self)
        twin.temperature = temperature
        return twin

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.temperature))

    def __repr__(self) -> str:
        noise = "" if self.noise is None else f", noise={self.noise!r}"
        return f"{type(self).__name__}({self.temperature or ''}{noise})"


class Nash(Concept):
    """Perfect rationality. The response shares its probability equally among the best actions."""


class _Quantal(Concept):
    def __init__(self, temperature: float, noise: Any = None) -> None:
        self.temperature = check_positive("temperature", temperature)
        self.noise = as_noise(noise)


class QPiRE(_Quantal):
    """Quantal response to the policy's own values: agents know that they will err later too.

    Args:
        temperature: The scale of the noise.
        noise: A continuous SciPy distribution, a `SampledNoise` or its sampler. The default is
            Gumbel noise, which gives the softmax.
    """

    backup_rule = POLICY


class QStarRE(_Quantal):
    """Quantal response to the optimal values: agents expect to play perfectly later.

    Its arguments are those of `QPiRE`. With Gumbel noise this is the Boltzmann equilibrium.
    """


class RE(Concept):
    """The entropy-regularised equilibrium: agents earn `temperature` times their entropy."""

    backup_rule = SOFT

    def __init__(self, temperature: float) -> None:
        self.temperature = check_positive("temperature", temperature)


def check_concept(concept: Any) -> Concept:
    """`concept`, if it is one."""
    if not isinstance(concept, Concept):
        raise TypeError(
            f"Expected a concept such as agents.Nash() or agents.QPiRE(1.0), not {concept!r}."
        )
    return concept


def checked_choice(concept: Concept, q: Floats) -> Floats:
    """`concept.choose(q)`, if a subclass's own rule gives a law over each state's legal actions."""
    if type(concept).choose is Concept.choose:
        return concept.choose(q)
    choice = to_floats(what := f"The answer of {type(concept).__name__}.choose", concept.choose(q))
    check_shape(what, choice, {q.shape: "that of q"})
    normalise_laws(choice, q.shape[-1], lambda _: what)
    if choice[q == -np.inf].any():
        raise GameError(f"{what} gives probability to an illegal action, whose q is -inf.")
    return choice


def checked_backup(concept: Concept, q: Floats, policy: Floats) -> Floats:
    """`concept.backup(q, policy)`, if it gives a finite value for each state."""
    what = f"The answer of {type(concept).__name__}.backup"
    values = to_floats(what, concept.backup(q, policy))
    if values.shape not in (q.shape[:-1], ()) or not np.isfinite(values).all():
        raise GameError(
            f"{what} must be finite, with shape {q.shape[:-1]}; it is {show(values.tolist())}. "
            "Illegal actions hold -inf in q."
        )
    return values


def entropy_of(concept: Concept) -> float:
    """What a unit of entropy pays under `concept`."""
    return concept.temperature if concept.backup_rule == SOFT else 0.0
