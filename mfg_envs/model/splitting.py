"""Between a whole game's arrays and each population's own."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, to_floats
from ..base.errors import GameError, unknown_name
from ..engine.rules import Part, Rules
from ..engine.spaces import check_shape

_NEAR = 1e-5


def by_name(rules: Rules, given: Mapping[str, Any], what: str) -> list[Any]:
    """`given`'s value for each population, in the game's order. None may be missing or unknown."""
    names = [str(part.name) for part in _populations(rules)]
    for name in given:
        if name not in names:
            raise GameError(f"{what}: {unknown_name('population', name, names)}")
    for name in names:
        if name not in given:
            raise GameError(f"{what} has nothing for population {name!r}.")
    return [given[name] for name in names]


def split(rules: Rules, whole: Any) -> dict[str, Any]:
    array, spaces, parts = np.asarray(whole), rules.spaces, _populations(rules)
    with_actions = array.ndim > 2 or (
        array.shape == spaces.field_shape and spaces.joint and _is_law(array[None], rules)
    )
    ending = spaces.legal.shape if with_actions else (spaces.n_states,)
    if array.shape[-len(ending) :] != ending:
        raise GameError(f"An array of shape {array.shape} does not end in this game's {ending}.")
    laws = array.dtype.kind == "f" and _is_law(array.reshape(-1, *ending), rules)
    pieces = [part.of(array) if with_actions else array[..., part.states] for part in parts]
    each = zip(parts, pieces, strict=True)
    return {str(part.name): piece / part.share if laws else piece.copy() for part, piece in each}


def join(rules: Rules, given: Mapping[str, Any], laws: bool | None = None) -> Floats:
    """Unless `laws` says so, they are known by their total of 1, which a policy may have too."""
    names = [f"The array of population {part.name!r}" for part in _populations(rules)]
    pieces = list(map(to_floats, names, by_name(rules, given, "The dictionary")))
    first, own = pieces[0], rules.populations[0].spaces
    with_actions = first.ndim > 2 or bool(
        laws and rules.spaces.joint and first.shape == own.legal.shape
    )
    lead, axes = first.shape[: -1 - with_actions], (-2, -1)[not with_actions :]
    for part, name, piece in zip(rules.populations, names, pieces, strict=True):
        ending = part.spaces.legal.shape[: 1 + with_actions]
        check_shape(
            name,
            piece,
            {lead + ending: "(..., states, actions)" if with_actions else "(..., states)"},
        )
    if laws is None:
        could_be_policy = with_actions and all(piece.shape[-2] == 1 for piece in pieces)
        laws = not could_be_policy and all(
            np.allclose(piece.sum(axes), 1, atol=_NEAR) for piece in pieces
        )
    whole = np.zeros(lead + rules.spaces.legal.shape[: 1 + with_actions])
    for part, piece in zip(rules.populations, pieces, strict=True):
        (part.of(whole) if with_actions else whole[..., part.states])[...] = piece * (
            part.share if laws else 1
        )
    return whole


def check_shares(rules: Rules, laws: Floats, what: Callable[[int], str]) -> None:
    """Refuse mean fields in which a population does not hold its share. `what(row)` names one."""
    for part in rules.populations:
        held = laws[:, part.states].reshape(len(laws), -1).sum(axis=1)
        for row in np.flatnonzero(abs(held - part.share) > _NEAR * part.share)[:1]:
            raise GameError(
                f"{what(row)} gives population {part.name!r} the mass {held[row]:.6g}, not its "
                f"share {part.share:.6g}. game.join makes a mean field from the populations' laws."
            )


def _is_law(rows: np.ndarray, rules: Rules) -> bool:
    with np.errstate(invalid="ignore"):
        held = [
            rows[:, part.states].reshape(len(rows), -1).sum(axis=1) / part.share
            for part in rules.populations
        ]
    return bool(np.allclose(held, 1, atol=_NEAR))


def _populations(rules: Rules) -> tuple[Part, ...]:
    if not rules.populations:
        raise GameError("This game has one population and no names: see multi_population_game.")
    return rules.populations
