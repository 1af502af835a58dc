"""How near each learner comes to the exact answer, over five seeds. It takes about 45 minutes.

Each run keeps to one core, and two run at once.
"""

import itertools
import warnings

import joblib
import numpy as np

import agents
import mfg_envs
from agents.learners.checker import diagnostic_game
from benchmarks.harness import publish, timed, verdict

SEEDS = range(5)
GAMES = {"sis": {}, "rps": {"horizon": 10}}
SMOOTH = [agents.QPiRE(1.0), agents.QStarRE(1.0), agents.RE(1.0)]
#: A learner, its concept, and the targets for one response and for GFP.
LEARNERS = [
    (agents.ExpectedSARSA, SMOOTH[0], 0.02, 0.05),
    (agents.QLearning, SMOOTH[1], 0.02, 0.05),
    (agents.SoftQLearning, SMOOTH[2], 0.02, 0.05),
    (agents.PPOAgent, SMOOTH[0], 0.05, 0.1),
    (agents.DQNAgent, SMOOTH[1], 0.05, 0.1),
    (agents.PPOAgent, SMOOTH[2], 0.05, 0.1),
]


def learn(game, flow, learner, concept, seed):
    env, agent = mfg_envs.MeanFieldEnv(game, flow), learner()
    env.reset(seed=seed)
    seconds, policy = timed(lambda: agent.respond(env, concept, mfg_envs.uniform_policy(game)))
    return policy, env, seconds


def one_response(name, learner, concept, seed):
    game = mfg_envs.make_game(name, **GAMES[name])
    exact = agents.solve(game, concept)
    policy, env, seconds = learn(game, exact.flow, learner, concept, seed)
    return agents.weighted_distance(game, policy, exact), env.step_count.steps, seconds


def whole_run(name, learner, concept, seed):
    game = mfg_envs.make_game(name, **GAMES[name])
    with warnings.catch_warnings(action="ignore", category=agents.ConvergenceWarning):
        seconds, run = timed(lambda: agents.solve(game, concept, agent=learner(), seed=seed))
    error = agents.weighted_distance(game, run, agents.solve(game, concept))
    return error, run.history["env_steps"][-1], seconds


def apart(learner, concept, seed):
    game = diagnostic_game()
    policy, env, _ = learn(game, None, learner, concept, seed)
    responses = [agents.respond(game, env.flow, other) for other in SMOOTH]
    return [agents.weighted_distance(game, policy, response) for response in responses]


def over_seeds(task, cases):
    jobs = (joblib.delayed(task)(*case, seed) for case in cases for seed in SEEDS)
    return np.reshape(joblib.Parallel(2, batch_size=1)(jobs), (len(cases), len(SEEDS), -1))


def accuracy_table(title, task, target_column):
    cases = list(itertools.product(GAMES, LEARNERS))
    results, rows = over_seeds(task, [(name, *entry[:2]) for name, entry in cases]), []
    for (name, entry), (errors, steps, seconds) in zip(
        cases, results.transpose(0, 2, 1), strict=True
    ):
        target = entry[target_column]
        rows.append(
            [
                name,
                entry[0].__name__,
                entry[1],
                f"{errors.mean():.3f}",
                f"{errors.max():.3f}",
                target,
                verdict(errors.max() <= target and seconds.max() < 300),
                f"{steps.mean() / 1e6:.3g}",
                f"{np.median(seconds):.3g}",
            ]
        )
    header = [
        "game",
        "learner",
        "concept",
        "mean",
        "worst",
        "target",
        "met",
        "million steps",
        "seconds",
    ]
    publish(title, header, rows)


if __name__ == "__main__":
    accuracy_table("one response", one_response, 2)
    distances = over_seeds(apart, [entry[:2] for entry in LEARNERS])
    rows = [
        [
            learner.__name__,
            concept,
            *(f"{mean:.3f}" for mean in found.mean(axis=0)),
            verdict((found.argmin(axis=1) == SMOOTH.index(concept)).all()),
        ]
        for (learner, concept, *_), found in zip(LEARNERS, distances, strict=True)
    ]
    header = [
        "learner",
        "asked for",
        *(f"to {each}" for each in SMOOTH),
        "own is nearest, each seed",
    ]
    publish("concepts apart", header, rows)
    accuracy_table("gfp with learners", whole_run, 3)
