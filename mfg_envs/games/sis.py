"""Susceptible-infectious-susceptible: Eich, Fabian, Cui and Koeppl (AAAI 2025), appendix G."""

import numpy as np

from ..base.arrays import Floats
from ..base.errors import check_flag, check_number
from ..model.affine import Affine
from ..model.game import Game
from .registry import catalogued, discount_for

STATES, ACTIONS = ("susceptible", "infected"), ("no quarantine", "quarantine")
_SUSCEPTIBLE, _INFECTED = 0, 1
_OUT, _QUARANTINE = 0, 1


@catalogued("SIS-v0")
def sis(
    horizon: int | None = 50,
    infection_rate: float = 0.81,
    recovery_rate: float = 0.4,
    infection_cost: float = 1.0,
    quarantine_cost: float = 0.5,
    initial_infected: float = 0.1,
    as_printed: bool = False,
    discount: float | None = None,
) -> Game:
    """An epidemic in which each agent decides whether to pay for quarantine.

    States: susceptible, infected. Actions: no quarantine, quarantine.

    A susceptible agent outside quarantine is infected with probability
    `infection_rate * mu(infected)`. An infected one recovers with probability `recovery_rate`.
    Each step infected costs `infection_cost`, and each step in quarantine `quarantine_cost`.
    `as_printed` also charges `infection_cost` to susceptible agents in quarantine, as the
    paper's table does and its text does not.
    """
    infected = check_number("initial_infected", initial_infected, 0, 1)
    reward = costs(infection_cost, quarantine_cost)
    if check_flag("as_printed", as_printed):
        reward[_SUSCEPTIBLE, _QUARANTINE] -= infection_cost
    return Game(
        horizon,
        [1 - infected, infected],
        2,
        contagion(check_number("infection_rate", infection_rate, 0, 1), recovery_rate),
        reward,
        state_names=STATES,
        action_names=ACTIONS,
        discount=discount_for(horizon, discount),
    )


def contagion(infection: float, recovery_rate: float) -> Affine:
    recovery = check_number("recovery_rate", recovery_rate, 0, 1)
    base, slope = np.zeros((2, 2, 2)), np.zeros((2, 2, 2, 2))
    base[_SUSCEPTIBLE, :] = 1, 0
    base[_INFECTED, :] = recovery, 1 - recovery
    slope[_SUSCEPTIBLE, _OUT, :, _INFECTED] = -infection, infection
    return Affine(base, slope)


def costs(infection_cost: float, quarantine_cost: float) -> Floats:
    """As rewards."""
    reward = np.zeros((2, 2))
    reward[_INFECTED, :] -= check_number("infection_cost", infection_cost)
    reward[:, _QUARANTINE] -= check_number("quarantine_cost", quarantine_cost)
    return reward
