"""Stationary games beside Bench-MFG's mirror descent, and trees of common noise by their size."""

import contextlib
import io
import itertools

import numpy as np

import agents
import mfg_envs
from mfg_envs.base.threads import one_thread

from .harness import at_least, duration, publish, side_by_side, timed, verdict

# The grid of Bench-MFG's own sweep script.
RATES, TEMPERATURES = (0.5, 0.05, 0.005), (0.2, 0.5, 0.8)


def four_rooms():
    """An 11 x 11 grid with a cross of walls. A move and a random one are tried as one jump."""
    walls = np.zeros((11, 11), bool)
    walls[5], walls[:, 5] = True, True
    walls[[2, 8, 5, 5], [5, 5, 2, 8]] = False
    moves = np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]])
    cells = np.argwhere(np.ones((11, 11)))[:, None, None]
    aims = cells + moves[:, None] + moves
    free = ~np.pad(walls, 2, constant_values=True)[aims[..., 0] + 2, aims[..., 1] + 2]
    reached = np.where(free[..., None], aims, cells) @ [11, 1]
    return mfg_envs.Game(
        None,
        ~walls.ravel() / (~walls).sum(),
        5,
        mfg_envs.Successors(reached, np.full(reached.shape, 0.2)),
        mfg_envs.Affine(np.zeros((121, 5)), crowding=1.0),
        discount=0.9,
    )


def epidemic():
    """Five levels of contact, each of which pays its level. Being infected costs 10."""
    contact = np.linspace(0, 1, 5)
    base, slope = np.zeros((2, 5, 2)), np.zeros((2, 5, 2, 2))
    base[0], base[1] = (1, 0), (0.1, 0.9)
    slope[0, :, :, 1] = 0.8 * contact[:, None] * [-1, 1]
    reward = contact - [[0], [10]]
    return mfg_envs.Game(None, [0.5, 0.5], 5, mfg_envs.Affine(base, slope), reward, discount=0.9)


def their_solver(name, rate, temperature):
    import benchmfg

    settings = [f"environment={name}", "algorithm=omd", "device=cpu"]
    settings += [f"algorithm.omd.learning_rate={rate}", f"algorithm.omd.temperature={temperature}"]
    return benchmfg.make_solver(benchmfg.load_config(settings))


def their_run(solver):
    """Its last exploitability. A run overwrites the first law, so that is put back."""
    environment = solver.env_spec.environment
    first = environment.stationary_mean_field
    with contextlib.redirect_stderr(io.StringIO()):
        policy, _, scores = solver.eval()
    environment.stationary_mean_field = first
    return scores[-1], policy


def beside_bench_mfg(title, name, game):
    solver, tried = their_solver(name, RATES[0], TEMPERATURES[0]), {}
    for pair in itertools.product(RATES, TEMPERATURES):
        solver.learning_rate, solver.temperature = pair
        tried[pair] = their_run(solver)
    solver.learning_rate, solver.temperature = best = min(tried, key=lambda it: abs(tried[it][0]))
    (score, policy), start = tried[best], np.asarray(solver.initial_policy, float)[None]

    def ours():
        return agents.solve(game, agents.Nash(), warm_start=start)

    their_time, our_time = side_by_side(lambda: their_run(solver), ours, rounds=9)
    residual, exact = ours().residual, agents.exploitability(game, policy[None])
    ratio, target, met = at_least(their_time / our_time, 1)
    theirs = [duration(their_time), f"{score:.1e}", f"{exact:.1e}"]
    met = met if residual <= 1e-8 else verdict(False)
    return [title, *theirs, duration(our_time), f"{residual:.0e}", ratio, target, met]


def seasons_as_functions(horizon):
    def transition(t, mu, z):
        catch = (0.4, 0.95)[z] * mu[1]
        return np.array([[[1 - catch, catch], [1, 0]], [[0.4, 0.6], [0.4, 0.6]]])

    noise = mfg_envs.CommonNoise([1, 0], [[0.8, 0.2], [0.3, 0.7]])
    reward = np.array([[0, -0.5], [-1, -1.5]])
    return mfg_envs.Game(horizon, [0.9, 0.1], 2, transition, reward, common_noise=noise)


def tree(form, build, concept):
    row = [form, repr(concept)]
    for horizon in (11, 14, 17):
        seconds, solution = timed(lambda: agents.solve(build(horizon), concept))  # noqa: B023
        row.append(duration(seconds) + ("" if solution.converged else " (not converged)"))
    return [*row, "a minute", verdict(seconds <= 60 and solution.converged)]


def discounts(name):
    games = [mfg_envs.make_game(name, horizon=None, discount=it) for it in (0.9, 0.9999)]
    policy = mfg_envs.uniform_policy(games[0])
    scores = side_by_side(*(lambda g=g: agents.exploitability(g, policy) for g in games))
    solves = side_by_side(*(lambda g=g: agents.solve(g, agents.RE(1.0)) for g in games), rounds=5)
    return [f"`{name}`", *(f"{duration(a)}, {duration(b)}" for a, b in (scores, solves))]


def main():
    chain = mfg_envs.make_game("stationary_chain")
    header = ["game", "its time", "its own score", "its policy's exact score", "our time", "ours"]
    publish(
        "bench-mfg",
        [*header, "speed-up", "target", "met"],
        [
            beside_bench_mfg("chain", "lasry_lions_chain", chain),
            beside_bench_mfg("four rooms", "four_rooms_obstacles", four_rooms()),
            beside_bench_mfg("SIS", "sis_epidemic", epidemic()),
        ],
    )
    header = ["game", "`exploitability` at 0.9, at 0.9999", "`RE(1.0)` at 0.9, at 0.9999"]
    publish("discounts", header, list(map(discounts, ("stationary_chain", "sis", "four_rooms"))))
    forms = {
        "data": lambda horizon: mfg_envs.make_game("seasonal_sis", horizon=horizon),
        "a Python function": seasons_as_functions,
    }
    concepts = [agents.Nash(), agents.QPiRE(0.1)]
    agents.solve(forms["data"](4), concepts[1], agents.Continuation())
    header = ["transition", "concept", "2,047 rows", "16,383 rows", "131,071 rows", "target", "met"]
    publish(
        "trees", header, [tree(*form, concept) for form in forms.items() for concept in concepts]
    )


if __name__ == "__main__":
    with one_thread():
        main()
