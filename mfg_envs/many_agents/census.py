"""How many agents each population has, and what each weighs in the mean field."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import GameError, check_count
from ..engine.rules import Part
from ..model.game import Game, check_game
from ..model.splitting import by_name

MOST_AGENTS = 10**18


class Census:
    """Fixed sizes. A population's law is that of its own agents, and holds its share of the mass.

    Agents are numbered population by population, beginning with `first`.
    """

    def __init__(self, game: Game, n_agents: Any, first: str | None = None) -> None:
        rules = check_game(game).rules
        if isinstance(n_agents, Mapping):
            given = zip(game.populations, by_name(rules, n_agents, "n_agents"), strict=True)
            sizes = [check_count(f"n_agents of population {name!r}", n) for name, n in given]
        else:
            sizes = _apportion(check_count("n_agents", n_agents, most=MOST_AGENTS), rules.parts)
        self.total = check_count("n_agents", sum(sizes), most=MOST_AGENTS)
        self.by_name = dict(zip(game.populations, sizes, strict=False))
        #: Each population and its size, in the order of the agents.
        leader = rules.part(first).name
        self.groups = sorted(
            zip(rules.parts, sizes, strict=True), key=lambda it: it[0].name != leader
        )
        #: For each state: the number of its population, that one's size, and how many agents
        #: there would make up all the mass.
        self.population_of = np.repeat(
            np.arange(len(sizes)), [part.spaces.n_states for part in rules.parts]
        )
        self.sizes = np.array(sizes, float)[self.population_of]
        self.divisors = (
            self.sizes / np.array([part.share for part in rules.parts])[self.population_of]
        )

    def laws(self, counts: np.ndarray) -> Floats:
        """The mean fields of episodes' counts, `(E, S)` or `(E, S, A)`."""
        return counts / (self.divisors if counts.ndim == 2 else self.divisors[:, None])

    def draw_initial(self, law: Floats, uniforms: Floats) -> Ints:
        """The first states of the first agents, by inverting their parts of `law` at `uniforms`."""
        states, done = np.empty(uniforms.shape, np.int64), 0
        for part, size in self.groups:
            own, ladder = np.s_[..., done : done + size], np.cumsum(law[part.states])
            states[own] = part.states.start + ladder.searchsorted(
                uniforms[own] * ladder[-1], side="right"
            )
            done += size
        return states


def _apportion(total: int, parts: Sequence[Part]) -> list[int]:
    """Whole sizes near the shares, by largest remainders, and at least one each."""
    if total < len(parts):
        raise GameError(
            f"n_agents={total} is too few for each of {len(parts)} populations to have one: "
            f"population {min(parts, key=lambda part: part.share).name!r} would be empty."
        )
    shares = [Fraction(part.share).limit_denominator(10**12) for part in parts]
    quotas = [total * share / sum(shares) for share in shares]
    sizes = [max(int(quota), 1) for quota in quotas]
    while excess := sum(sizes) - total:
        able = [i for i, size in enumerate(sizes) if excess < 0 or size > 1]
        sign = 1 if excess < 0 else -1
        sizes[max(able, key=lambda i: sign * (quotas[i] - sizes[i]))] += sign
    return sizes
