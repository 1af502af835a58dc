"""One iteration of fictitious play and of mirror descent, beside MFGLib and OpenSpiel."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
from importlib.metadata import version

import mfglib.alg
import numpy as np
import torch
from mfglib.env import Environment
from mfglib.scoring import exploitability_score
from open_spiel.python.mfg.algorithms import fictitious_play, mirror_descent, nash_conv
from open_spiel.python.mfg.games import factory
from open_spiel.python.policy import UniformRandomPolicy

import agents
import mfg_envs
from agents.equilibrium.loop import Controls, run
from agents.equilibrium.problem import Problem
from benchmarks.harness import duration, publish, side_by_side, timed, times, verdict
from mfg_envs.base.threads import one_thread
from tests.made_games import NATIVE_TWINS, random_policy

STEP, OUR_ITERATIONS = 0.01, 300
METHODS = {"fictitious play": agents.GFP(None), "mirror descent": agents.OMD(STEP)}


def ours(game, method):
    """The loop of `solve`, which a tolerance below zero keeps going past an exact equilibrium."""
    problem, start = Problem(game, agents.Nash(), tol=-1), mfg_envs.uniform_policy(game)
    return functools.partial(run, problem, method, start.copy, Controls(max_iter=OUR_ITERATIONS))


def one_action_axis(given):
    """The same game by the same functions: MFGLib's fictitious play fails on two action axes."""
    if len(given.A) == 1:
        return given
    shape = (*given.S, *given.A)
    return Environment(
        **{name: getattr(given, name) for name in ("T", "S", "mu0", "r_max")},
        A=(given.n_actions,),
        reward_fn=lambda _, t, field: given.reward(t, field.view(shape)).flatten(-2),
        transition_fn=lambda _, t, field: given.prob(t, field.view(shape)).flatten(-2),
    )


def beside_mfglib():
    algorithms = (mfglib.alg.FictitiousPlay(), mfglib.alg.OnlineMirrorDescent(STEP))
    ratios = []
    for name, (twin, params) in NATIVE_TWINS.items():
        environment, game = (
            one_action_axis(getattr(Environment, name)()),
            mfg_envs.make_game(twin, **params),
        )
        policy = random_policy(game, 0)
        expected = exploitability_score(environment, mfg_envs.policy_to_mfglib(environment, policy))
        np.testing.assert_allclose(agents.exploitability(game, policy), expected, rtol=1e-5)
        pairs = []
        for method, algorithm in zip(METHODS.values(), algorithms, strict=True):
            start = mfg_envs.policy_to_mfglib(environment, mfg_envs.uniform_policy(game))

            def iterate(algorithm=algorithm, environment=environment, start=start):
                state = algorithm.init_state(environment, start)
                for _ in range(3):
                    state = algorithm.step_next_state(state, None, None)
                    exploitability_score(environment, state.pi)

            seconds = side_by_side(iterate, ours(game, method), rounds=7)
            pairs.append(np.divide(seconds, (3, OUR_ITERATIONS)))
        ratios.append([theirs / mine for theirs, mine in pairs])
        yield row(f"MFGLib {version('mfglib')}", twin, pairs, 10)
    means = [statistics.geometric_mean(each) for each in zip(*ratios, strict=True)]
    yield ["", "geometric mean", *map(times, means), "at least 100x", verdict(min(means) >= 100)]


def row(peer, game, pairs, target):
    cells = [
        f"{times(theirs / mine)}: {duration(theirs)}, {duration(mine)}" for theirs, mine in pairs
    ]
    met = verdict(all(theirs >= target * mine for theirs, mine in pairs))
    return [peer, game, *cells, f"at least {target}x", met]


def beside_openspiel(name, setting, theirs_name):
    game, peer_game = (
        mfg_envs.make_game(name),
        factory.create_game_with_setting(theirs_name, setting),
    )
    expected = nash_conv.NashConv(peer_game, UniformRandomPolicy(peer_game)).nash_conv()
    found = agents.exploitability(game, mfg_envs.uniform_policy(game)) * peer_game.num_players()
    np.testing.assert_allclose(found, expected)  # OpenSpiel adds up its populations'.
    algorithms = (
        fictitious_play.FictitiousPlay(peer_game),
        mirror_descent.MirrorDescent(peer_game, lr=STEP),
    )
    pairs = [
        np.divide(
            side_by_side(algorithm.iteration, ours(game, method), rounds=5), (1, OUR_ITERATIONS)
        )
        for method, algorithm in zip(METHODS.values(), algorithms, strict=True)
    ]
    yield row(f"OpenSpiel {version('open-spiel')}", name, pairs, 300)


def compile_seconds():
    """What the first run on a machine takes longer than the second."""
    script = (
        "import agents, mfg_envs\n"
        "for method in (agents.GFP(), agents.OMD()):\n"
        "    agents.solve(mfg_envs.make_game('sis'), agents.RE(1.0), method)"
    )
    with tempfile.TemporaryDirectory() as cache:
        command = functools.partial(
            subprocess.run,
            [sys.executable, "-c", script],
            check=True,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        return timed(command)[0] - timed(command)[0]


if __name__ == "__main__":
    torch.set_num_threads(1)
    with one_thread():
        rows = [
            *beside_mfglib(),
            *beside_openspiel(
                "four_rooms", "crowd_modelling_2d_four_rooms", "mfg_crowd_modelling_2d"
            ),
        ]
        rows += beside_openspiel("predator_prey", "predator_prey_5x5x3", "python_mfg_predator_prey")
    rows.append(
        ["", "our compiling, once for each machine", duration(compile_seconds()), "", "", ""]
    )
    publish("peers", ["peer", "game", *METHODS, "target", "met"], rows)
