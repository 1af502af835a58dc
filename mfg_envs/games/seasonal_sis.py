"""The SIS epidemic, in seasons that change at random."""

import numpy as np

from ..base.errors import check_count, check_number
from ..base.limits import check_rows
from ..model.common_noise import CommonNoise
from ..model.game import Game
from .registry import catalogued
from .sis import ACTIONS, STATES, contagion, costs


@catalogued("SeasonalSIS-v0")
def seasonal_sis(
    horizon: int = 8,
    mild_rate: float = 0.4,
    harsh_rate: float = 0.95,
    p_harsher: float = 0.2,
    p_milder: float = 0.3,
    season_length: int = 1,
    recovery_rate: float = 0.4,
    infection_cost: float = 1.0,
    quarantine_cost: float = 0.5,
    initial_infected: float = 0.1,
    discount: float = 1.0,
) -> Game:
    """An epidemic whose infection rate depends on the season. That is common noise.

    The rules are those of `sis`, with the rate `mild_rate` or `harsh_rate`. The first season is
    "mild". After each `season_length` steps a mild season turns "harsh" with probability
    `p_harsher`, and a harsh one turns mild with probability `p_milder`. Each such turn doubles the
    number of histories, so a long horizon needs long seasons.
    """
    harsher, milder = (
        check_number("p_harsher", p_harsher, 0, 1),
        check_number("p_milder", p_milder, 0, 1),
    )
    steps = np.arange(
        1, 1 + (1 if horizon is None else check_rows(check_count("horizon", horizon)))
    )
    turns = steps[:, None, None] % check_count("season_length", season_length) == 0
    seasons = np.where(turns, [[1 - harsher, harsher], [milder, 1 - milder]], np.eye(2))
    rates = {"mild": mild_rate, "harsh": harsh_rate}
    infected = check_number("initial_infected", initial_infected, 0, 1)
    return Game(
        horizon,
        [1 - infected, infected],
        2,
        {
            name: contagion(check_number(f"{name}_rate", rate, 0, 1), recovery_rate)
            for name, rate in rates.items()
        },
        costs(infection_cost, quarantine_cost),
        discount=discount,
        state_names=STATES,
        action_names=ACTIONS,
        common_noise=CommonNoise([1, 0], seasons, list(rates)),
    )
