"""Learning Nash equilibria of crowds, with default settings. It takes about 30 minutes.

What is timed runs alone. What is counted in steps runs two at a time.
"""

import time
import warnings

import joblib
import numpy as np

import agents
import mfg_envs
from agents.plots.canvas import panels, save_figure
from benchmarks.harness import DOCS, duration, publish, spread, timed, times, verdict

SEEDS, STEPS, NASH = range(3), 4_000_000, agents.Nash()
#: No default was tuned on these.
MAPS = {
    "corridors": """
        S........#.....
        .#######.#.###.
        .#.....#...#...
        .#.###.#####.##
        ...#G..........
        .#####.#######.
        ...............
    """,
    "plaza": """
        S..........S
        ..##....##..
        ..##....##..
        ............
        .....GG.....
        ............
        ..##....##..
        ..##....##..
        S...........
    """,
}
LEARNERS = {
    "QLearning, OMD(None)": lambda: (agents.OMD(None), agents.QLearning(exploring_starts=0)),
    "MunchausenAgent": lambda: (None, agents.MunchausenAgent()),
    "QLearning, GFP": lambda: (None, agents.QLearning(steps=100_000)),
    "DQNAgent, GFP": lambda: (None, agents.DQNAgent()),
    "PPOAgent, GFP": lambda: (None, agents.PPOAgent()),
}
TABULAR, DEEP = list(LEARNERS)[:2]
OPENSPIEL_SECONDS = 300


def learn(game, learner, seed):
    """The run, its seconds, and when its gap first fell to 15. A network must be the solution."""
    (method, agent), reached, began = LEARNERS[learner](), [np.inf], time.perf_counter()

    def watch(now):
        reached.extend([time.perf_counter() - began] if now.gap <= 15 else [])

    run = agents.solve(
        game, NASH, method, agent=agent, max_env_steps=STEPS, seed=seed, callback=watch
    )
    if learner == DEEP:
        np.testing.assert_allclose(
            agents.policy_from_model(game, agent.model), run.policy, atol=1e-6
        )
    return run, time.perf_counter() - began, min(reached)


def openspiel():
    """The seconds that its Munchausen example trains, and its least exploitability by then."""
    from open_spiel.python import policy, rl_environment
    from open_spiel.python.mfg.algorithms import distribution, nash_conv
    from open_spiel.python.mfg.algorithms import munchausen_deep_mirror_descent as theirs
    from open_spiel.python.mfg.games import factory

    game = factory.create_game_with_setting(
        "mfg_crowd_modelling_2d", "crowd_modelling_2d_four_rooms"
    )
    env = rl_environment.Environment(
        game,
        mfg_distribution=distribution.DistributionPolicy(game, policy.UniformRandomPolicy(game)),
        mfg_population=0,
        observation_type=rl_environment.ObservationType.OBSERVATION,
    )
    agent = theirs.MunchausenDQN(
        0,
        env.observation_spec()["info_state"][0],
        env.action_spec()["num_actions"],
        alpha=0.99,
        tau=10,
        batch_size=128,
        learn_every=64,
        learning_rate=0.01,
        optimizer="adam",
        loss="mse",
        hidden_layers_sizes=[128, 128],
        replay_buffer_capacity=40_000,
        min_buffer_size_to_learn=1000,
        reset_replay_buffer_on_update=False,
        update_target_network_every=200,
        epsilon_start=0.1,
        epsilon_end=0.1,
        discount_factor=1.0,
        with_munchausen=True,
        seed=42,
    )
    descent = theirs.DeepOnlineMirrorDescent(game, [env], [agent], num_episodes_per_iteration=1000)
    seconds, least = 0.0, np.inf
    while seconds < OPENSPIEL_SECONDS and least > 15:
        seconds += timed(descent.iteration)[0]
        least = min(least, nash_conv.NashConv(game, descent.policy).nash_conv())
    return seconds, least


def on_four_rooms(game, runs):
    for learner, target in ((TABULAR, 2), (DEEP, 4)):
        found, seconds, _ = zip(*runs[learner], strict=True)
        gaps = [run.gap for run in found]
        met = verdict(max(gaps) <= target and max(seconds) <= 300)
        yield [learner, "4 million steps", spread(gaps), spread(seconds, duration), target, met]

    goal = {"agent": agents.QLearning(), "tol": 0.3, "stop_on": "gap", "time_limit": 60}
    seconds, found = zip(
        *(
            timed(lambda seed=seed: agents.solve(game, NASH, agents.OMD(None), seed=seed, **goal))
            for seed in SEEDS
        ),
        strict=True,
    )
    gaps = [run.gap for run in found]
    yield [
        TABULAR,
        "`tol=0.3`",
        spread(gaps),
        spread(seconds, duration),
        0.3,
        verdict(max(gaps) <= 0.3),
    ]

    seconds, models = zip(
        *(timed(lambda run=run: agents.distill(game, run)) for run in found), strict=True
    )
    kept = [agents.exploitability(game, agents.policy_from_model(game, model)) for model in models]
    met = verdict(max(np.divide(kept, gaps)) <= 1.2)
    yield ["`distill`", "the row above", spread(kept), spread(seconds, duration), "+20%", met]

    ours, (theirs, least) = [run[2] for run in runs[DEEP]], openspiel()
    yield [DEEP, "until 15", "15", spread(ours, duration), "", ""]
    ratio = f"{duration(theirs)}, {times(theirs / np.median(ours))} the row above"
    until = f"until 15, or {OPENSPIEL_SECONDS} s"
    yield [
        "OpenSpiel's Munchausen",
        until,
        f"{least:.3g}",
        ratio,
        "10x",
        verdict(theirs >= 10 * max(ours)),
    ]


def share_left(name, learner, seed):
    run = learn(mfg_envs.make_game("crowd_grid", map=MAPS[name], horizon=40), learner, seed)[0]
    return run.gap / run.uniform_gap


def one_response(learner, concept, seed):
    """Its distance from the exact response on the random game, over the uniform policy's."""
    env = mfg_envs.MeanFieldEnv("random")
    game, uniform = env.game, mfg_envs.uniform_policy(env.game)
    env.reset(seed=seed)
    learned, exact = (
        learner().respond(env, concept, uniform),
        agents.respond(game, env.flow, concept),
    )
    return agents.weighted_distance(game, learned, exact) / agents.weighted_distance(
        game, uniform, exact
    )


def in_pairs(task, cases):
    return joblib.Parallel(2, batch_size=1)(joblib.delayed(task)(*case) for case in cases)


def elsewhere():
    for name in MAPS:
        for learner, target in ((TABULAR, 0.02), (DEEP, 0.04)):
            shares = in_pairs(share_left, [(name, learner, seed) for seed in SEEDS])
            yield [f'the map "{name}"', learner, "exploitability", shares, target]
    pairs = ((agents.PPOAgent, agents.QPiRE(1.0)), (agents.DQNAgent, agents.QStarRE(1.0)))
    shares = in_pairs(one_response, [(*pair, seed) for pair in pairs for seed in SEEDS])
    for (learner, concept), its in zip(pairs, np.split(np.array(shares), 2), strict=True):
        yield ["`random`", learner.__name__, f"distance of one {concept} response", its, 1 / 3]


def draw(game, runs):
    others = [learner for learner in LEARNERS if learner not in runs]
    curves = {learner: runs[learner][0][0] for learner in runs}
    curves |= {
        k: run[0]
        for k, run in zip(others, in_pairs(learn, [(game, k, 0) for k in others]), strict=True)
    }
    figure, ax = panels(1, 1, (8, 4))
    for learner, run in curves.items():
        ax.semilogy(run.history["env_steps"] / 1e6, run.history["gap"], label=learner)
    ax.axhline(run.uniform_gap, color="black", linestyle=":", label="the uniform policy")
    ax.set(
        xlabel="million environment steps",
        ylabel="gap (exploitability)",
        title="Nash on four rooms",
    )
    figure.legend(loc="outside right center")
    save_figure(figure, DOCS / "images/learning.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    rooms = mfg_envs.make_game("four_rooms")
    agents.solve(rooms, NASH, agent=agents.MunchausenAgent(), max_iter=1)  # Import and compile.
    found = {
        learner: [learn(rooms, learner, seed) for seed in SEEDS] for learner in (TABULAR, DEEP)
    }
    header = ["learner", "given", "exploitability", "time", "target", "met"]
    publish("four rooms", header, list(on_four_rooms(rooms, found)))
    rows = [
        [*cells, spread(shares, "{:.1%}".format), f"{target:.0%}", verdict(max(shares) <= target)]
        for *cells, shares, target in elsewhere()
    ]
    publish(
        "other games",
        ["game", "learner", "measure", "share of the uniform policy's", "target", "met"],
        rows,
    )
    draw(rooms, found)
