"""Games made for the tests, as the keyword arguments of `Game`."""

import numpy as np

from mfg_envs import CommonNoise, Population, multi_population_game, uniform_policy
from tests import oracle


def rough_definition(seed, sizes=None, coupling=8):
    """A small game whose dynamics and non-monotone rewards depend strongly on the mean field."""
    rng = np.random.default_rng(seed)
    drawn = rng.integers(3, 9), rng.integers(2, 5), rng.integers(4, 13)
    n_states, n_actions, horizon = sizes or drawn
    shape = (n_states, n_actions, n_states)
    leaning, sway = rng.normal(size=shape), coupling * rng.normal(size=(*shape, n_states))
    pay, envy = rng.normal(size=shape[:2]), coupling * rng.normal(size=shape)
    return {
        "horizon": int(horizon),
        "initial": rng.dirichlet(np.ones(n_states)),
        "n_actions": int(n_actions),
        "transition": lambda t, mu: oracle.softmax(leaning + sway @ mu, 1.0),
        "reward": lambda t, mu: pay + envy @ mu,
    }


def varied_definition(seed, coupling="state", n_states=3, n_actions=3, horizon=4):
    """Everything at once: tables that change with time and crowd, a mask and a discount."""
    rng = np.random.default_rng(seed)
    shape = (n_states, n_actions, n_states)
    width = n_states if coupling == "state" else n_states * n_actions
    leaning, sway = rng.normal(size=(horizon, *shape)), rng.normal(size=(*shape, width))
    pay, envy = rng.normal(size=(horizon, *shape[:2])), rng.normal(size=(*shape[:2], width))
    legal = rng.random(shape[:2]) < 0.75
    legal[np.arange(n_states), rng.integers(n_actions, size=n_states)] = True
    return {
        "horizon": horizon,
        "initial": rng.dirichlet(np.ones(n_states)),
        "n_actions": n_actions,
        "transition": lambda t, mu: oracle.softmax(leaning[t] + sway @ mu.ravel(), 1.0),
        "reward": lambda t, mu: pay[t] + envy @ mu.ravel(),
        "legal": legal,
        "discount": 0.9,
        "coupling": coupling,
    }


def random_policy(game, seed):
    odds = np.random.default_rng(seed).gamma(1.0, size=uniform_policy(game).shape)
    odds *= game.legal
    return odds / odds.sum(axis=2, keepdims=True)


HARD_SIS = {"horizon": 51, "recovery_rate": 0.3, "initial_infected": 0.6}
#: MFGLib's default games that the catalogue has too, with the catalogue's name and parameters.
NATIVE_TWINS = {
    "left_right": ("left_right", {}),
    "beach_bar": ("beach_bar", {"n_states": 4, "horizon": 3, "as_mfglib": True}),
    "equilibrium_price": ("equilibrium_price", {}),
    "susceptible_infected": ("sis", HARD_SIS),
    "linear_quadratic": ("linear_quadratic", {}),
    "building_evacuation": ("building_evacuation", {"horizon": 4, "as_mfglib": True}),
}
MFGLIB_GAMES = [
    *NATIVE_TWINS,
    *("conservative_treasure_hunting", "crowd_motion", "random_linear", "rock_paper_scissors"),
]


def padded(definition, terminal):
    """A plain game with one more step, which pays `terminal` of the state's law."""
    last, n_states = definition["horizon"], len(definition["initial"])

    def reward(t, mu):
        ending = terminal(mu.reshape(n_states, -1).sum(axis=1))[:, None] + np.zeros(
            definition["n_actions"]
        )
        return definition["reward"](t, mu) if t < last else ending

    steps = {
        "horizon": last + 1,
        "reward": reward,
        "transition": lambda t, mu: definition["transition"](min(t, last - 1), mu),
    }
    return oracle.plain_game(**definition | steps)


def with_one_more_row(policy):
    return np.concatenate([policy, policy[-1:]])


def two_populations(seed, coupling="state", horizon=3):
    """Two unlike populations that depend on each other, and the same stacked by hand."""
    rng, shares = np.random.default_rng(seed), {"prey": 0.75, "hunters": 0.25}
    legal = {"prey": np.array([[1, 1, 0], [1, 1, 1]], bool), "hunters": np.ones((2, 2), bool)}
    blocks, width = {"prey": slice(0, 2), "hunters": slice(2, 4)}, 4 if coupling == "state" else 10

    def population(name):
        shape = legal[name].shape
        leaning, sway = rng.normal(size=(horizon, *shape, 2)), rng.normal(size=(*shape, 2, width))
        pay, envy = rng.normal(size=(horizon, *shape)), rng.normal(size=(*shape, width))

        def both(mu):
            return np.concatenate([mu["prey"].ravel(), mu["hunters"].ravel()])

        return {
            "initial": rng.dirichlet([2, 2]),
            "n_actions": shape[1],
            "transition": lambda t, mu: oracle.softmax(leaning[t] + sway @ both(mu), 1.0),
            "reward": lambda t, mu: pay[t] + envy @ both(mu),
            "share": 4 * shares[name],
            "legal": legal[name],
        }

    populations = {name: population(name) for name in shares}

    def stacked(kind, t, mu):
        laws = {
            k: (mu[own] if mu.ndim == 1 else mu[own, : legal[k].shape[1]]) / shares[k]
            for k, own in blocks.items()
        }
        whole = np.zeros((4, 3, 4) if kind == "transition" else (4, 3))
        for name, own in blocks.items():
            whole[(own, slice(legal[name].shape[1]), own)[: whole.ndim]] = populations[name][kind](
                t, laws
            )
        return whole

    return populations, {
        "horizon": horizon,
        "initial": np.concatenate([shares[name] * populations[name]["initial"] for name in shares]),
        "n_actions": 3,
        "transition": lambda t, mu: stacked("transition", t, mu),
        "reward": lambda t, mu: stacked("reward", t, mu),
        "legal": np.vstack([legal["prey"], [[True, True, False]] * 2]),
        "discount": 0.9,
        "coupling": coupling,
    }


def game_of(populations, stacked, **more):
    members = {name: Population(**its) for name, its in populations.items()}
    return multi_population_game(
        stacked["horizon"], members, discount=0.9, coupling=stacked["coupling"], **more
    )


def noisy_definition(seed, coupling="state", horizon=3, terminal=True, **sizes):
    """Three values of the noise, some of which cannot follow each other, and two first ones."""
    rng = np.random.default_rng(seed)
    each = [varied_definition([seed, z], coupling, horizon=horizon, **sizes) for z in range(3)]
    moves = rng.dirichlet([1, 1, 1], (horizon, 3)) * (
        rng.random((horizon, 3, 3)) < 0.6
    ) + 0.1 * np.eye(3)
    ending = rng.normal(size=(3, len(each[0]["initial"])))
    return each[0] | {
        "transition": lambda t, mu, z: each[z]["transition"](t, mu),
        "reward": lambda t, mu, z: each[z]["reward"](t, mu),
        "terminal_reward": (lambda mu, z: ending[z] - (1 + z) * mu) if terminal else None,
        "common_noise": CommonNoise(
            [0.3, 0, 0.7], moves / moves.sum(2, keepdims=True), list("abc")
        ),
    }


def stationary_definition(seed, coupling="state", **sizes):
    return varied_definition(seed, coupling, horizon=1, **sizes) | {"horizon": None}
