"""How near each learner comes to the exact answer, over three seeds. It takes about 40 minutes.

Each run keeps to one core, and two run at once.
"""

import warnings

import joblib
import numpy as np

import agents
import mfg_envs
from agents.learners.checker import diagnostic_game
from benchmarks.harness import publish, verdict

SEEDS = range(3)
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
    return agent.respond(env, concept, mfg_envs.uniform_policy(game)), env


def one_response(name, learner, concept, seed):
    game = mfg_envs.make_game(name, **GAMES[name])
    exact = agents.solve(game, concept)
    policy, env = learn(game, exact.flow, learner, concept, seed)
    return agents.weighted_distance(game, policy, exact), env.step_count.steps


def whole_run(name, learner, concept, seed):
    game = mfg_envs.make_game(name, **GAMES[name])
    with warnings.catch_warnings(action="ignore", category=agents.ConvergenceWarning):
        run = agents.solve(game, concept, agent=learner(), seed=seed)
    error = agents.weighted_distance(game, run, agents.solve(game, concept))
    return error, run.history["env_steps"][-1]


def apart(learner, concept, seed):
    game = diagnostic_game()
    policy, env = learn(game, None, learner, concept, seed)
    each = {
        it: agents.weighted_distance(game, policy, agents.respond(game, env.flow, it))
        for it in SMOOTH
    }
    return each.pop(concept), min(each.values())


def over_seeds(task, cases):
    jobs = (joblib.delayed(task)(*case, seed) for case in cases for seed in SEEDS)
    return np.reshape(joblib.Parallel(2, batch_size=1)(jobs), (len(cases), len(SEEDS), -1))


def on_both_games(task):
    """For each learner: the worst error on each game, and the most steps."""
    cases = [(name, *entry[:2]) for entry in LEARNERS for name in GAMES]
    worst = over_seeds(task, cases).max(axis=1).reshape(len(LEARNERS), len(GAMES), 2)
    return zip(worst[:, :, 0], worst[:, :, 1].max(axis=1), strict=True)


if __name__ == "__main__":
    told, rows = over_seeds(apart, [entry[:2] for entry in LEARNERS]), []
    each = zip(LEARNERS, told, on_both_games(one_response), on_both_games(whole_run), strict=True)
    for (learner, concept, *targets), distances, *found in each:
        own, other = distances[:, 0].max(), distances[:, 1].min()
        cells = [
            f"{errors[0]:.3f}, {errors[1]:.3f} ({steps / 1e6:.3g}M)" for errors, steps in found
        ]
        met = all(errors.max() <= most for (errors, _), most in zip(found, targets, strict=True))
        rows.append(
            [
                learner.__name__,
                concept,
                *cells,
                f"{own:.3f}, {other:.3f}",
                targets,
                verdict(met and own < other),
            ]
        )
    header = ["learner", "concept", "one response: `sis`, `rps`", "a `GFP` run: `sis`, `rps`"]
    publish("learners", [*header, "its own concept, the next", "target", "met"], rows)
