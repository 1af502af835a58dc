"""What the pictures need of a solution or of a game's policy, for all populations or for one."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mfg_envs import Game, as_policy, induced_flow
from mfg_envs.base.arrays import Floats, Ints
from mfg_envs.base.errors import check_choice
from mfg_envs.engine.rows import Histories
from mfg_envs.model.flows import mass_of
from mfg_envs.rendering import rows_shown

from ..results.solution import Solution


class Block(NamedTuple):
    """One population's states among those shown."""

    name: str
    states: slice
    action_names: Sequence[str]


class Shown(NamedTuple):
    """In `mass`, each population's own law sums to 1."""

    policy: Floats
    mass: Floats
    state_names: Sequence[str]
    action_names: Sequence[str]
    layout: Ints | None
    blocks: list[Block]
    histories: Histories | None
    stationary: bool

    def along(self, history: Any) -> "Shown":
        """The rows of `history`, by default the likeliest, if there is common noise."""
        rows = rows_shown(self.histories, history)
        return self._replace(policy=self.policy[rows], mass=self.mass[rows])

    def title(self, history: Any) -> str:
        """Names that history by its spells."""
        if (tree := self.histories) is None:
            return ""
        noise = tree.noise_of(rows_shown(tree, history)).tolist()
        spells = [f"{tree.names[z]} x{len(list(run))}" for z, run in itertools.groupby(noise)]
        return ", ".join(spells[:5]) + ", ..." * (len(spells) > 5)


def shown(solution: Any, game: Game | None, population: str | None) -> Shown:
    own: dict[Any, Any]
    if game is not None:
        source, policy, flow = game, as_policy(game, solution), induced_flow(game, solution)
        own = {
            part.name: (part.spaces.state_names, part.spaces.action_names)
            for part in game.rules.populations
        }
    elif isinstance(solution, Solution):
        source, policy, flow = solution, solution.policy, solution.flow  # type: ignore[assignment]
        own = {
            k: (its["state_names"], its["action_names"]) for k, its in solution.populations.items()
        }
    else:
        raise TypeError("To plot a policy that is not a Solution, pass game=... too.")
    mass, blocks = mass_of(flow).copy(), list[Block]()
    kind = source.histories, solution.unrest is not None if game is None else game.horizon is None
    for name, (states, actions) in own.items():
        first = blocks[-1].states.stop if blocks else 0
        blocks.append(Block(str(name), part := slice(first, first + len(states)), actions))
        mass[:, part] /= mass[:, part].sum(axis=1, keepdims=True)
    if population is None:
        whole = [Block("", slice(0, mass.shape[1]), source.action_names)]
        return Shown(
            policy,
            mass,
            source.state_names,
            source.action_names,
            source.layout,
            blocks or whole,
            *kind,
        )
    _, part, actions = blocks[
        list(own).index(check_choice("population", population, list(map(str, own))))
    ]
    layout = source.layout
    if layout is not None:
        columns = np.flatnonzero(((layout >= part.start) & (layout < part.stop)).any(axis=0))
        layout = np.maximum(layout[:, columns[0] : columns[-1] + 1] - part.start, -1)
    block = Block(population, slice(0, part.stop - part.start), actions)
    return Shown(
        policy[:, part, : len(actions)],
        mass[:, part],
        own[population][0],
        actions,
        layout,
        [block],
        *kind,
    )
