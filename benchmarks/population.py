"""The simulators, the PettingZoo environment and the exact chain."""

import numpy as np

import agents
import mfg_envs
from benchmarks.harness import (
    at_least,
    at_most,
    duration,
    in_own_process,
    peak_memory,
    publish,
    side_by_side,
    timed,
    verdict,
)

GAME = mfg_envs.make_game("sis")
POLICY = mfg_envs.uniform_policy(GAME)


def by_counts(n_agents):
    return lambda: mfg_envs.simulate(GAME, POLICY, n_agents, episodes=100, seed=0)


def pettingzoo_episode(n_agents):
    env, act = mfg_envs.parallel_env(GAME, n_agents), mfg_envs.Actor(GAME, POLICY, seed=0)

    def run():
        observations, _ = env.reset(seed=0)
        while env.agents:
            observations = env.step(act(observations))[0]

    return run


def pettingzoo_step(n_agents):
    env = mfg_envs.parallel_env("sis", n_agents, horizon=50)
    actions = dict.fromkeys(env.possible_agents, 0)
    env.reset(seed=0)
    return lambda: env.step(actions)


def dictionaries(n_agents):
    """A step's five results, from arrays that are ready."""
    names = [f"agent_{i}" for i in range(n_agents)]
    seen, paid, masks = (
        np.zeros((n_agents, 53), "f4"),
        np.zeros(n_agents),
        np.ones((n_agents, 2), "i1"),
    )
    return lambda: (
        dict(zip(names, seen, strict=True)),
        dict(zip(names, paid.tolist(), strict=True)),
        dict.fromkeys(names, False),
        dict.fromkeys(names, False),
        {name: {"action_mask": mask} for name, mask in zip(names, masks, strict=True)},
    )


def exact_chain():
    agents.finite_exploitability(GAME, POLICY, 2, "exact")
    solution = agents.solve(GAME, agents.QPiRE(1.0))
    return timed(lambda: agents.finite_exploitability(GAME, solution, 300, "exact"))[
        0
    ], peak_memory()


def rows():
    many, few = side_by_side(by_counts(10**9), by_counts(10**3))
    yield [
        "100 episodes by counts, N = 10^9",
        duration(many),
        f"N = 10^3: {duration(few)}",
        *at_most(many / few, 3),
    ]
    arrays, loop = side_by_side(
        lambda: mfg_envs.simulate(GAME, POLICY, 10**4, seed=0, trajectories=True),
        pettingzoo_episode(10**4),
    )
    yield [
        "an episode agent by agent, N = 10^4",
        duration(arrays),
        f"PettingZoo: {duration(loop)}",
        *at_least(loop / arrays, 30),
    ]
    for power in (3, 5):
        step, bare = side_by_side(pettingzoo_step(10**power), dictionaries(10**power))
        cells = [
            f"{duration(step)}, {duration(step / 10**power)} an agent",
            f"its dictionaries: {duration(bare)}",
        ]
        yield [f"a PettingZoo step, N = 10^{power}", *cells, *at_most(step / bare, 3)]
    seconds, peak = in_own_process(exact_chain)
    cells = [
        duration(seconds),
        f"peak memory: {peak / 1e9:.2f} GB",
        "",
        "a few seconds, under 1 GB",
    ]
    yield ["exact bounds, N = 300", *cells, verdict(seconds < 10 and peak < 1e9)]


def on_four_rooms():
    game = mfg_envs.make_game("four_rooms")
    nash = agents.solve(game, agents.Nash())
    sizes = (100, 10**9)
    tasks = [lambda n=n: agents.finite_exploitability(game, nash, n) for n in sizes]
    for n, seconds in zip(sizes, side_by_side(*tasks), strict=True):
        yield [
            f"the exact gain on `four_rooms`, N = {n:,}",
            duration(seconds),
            "",
            "",
            "1 s",
            verdict(seconds < 1),
        ]


if __name__ == "__main__":
    header = ["what, on SIS unless named", "time", "beside", "ratio", "target", "met"]
    publish("population", header, [*rows(), *on_four_rooms()])
