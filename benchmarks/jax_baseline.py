"""One iteration on users' own games, beside the twenty lines of JAX that they might write instead.

Both run GFP with policy averaging for `QPiRE(1.0)`, in float64, with the residual at each iterate.
"""

import warnings

import jax
import jax.numpy as jnp
import numba
import numpy as np

import agents
import mfg_envs
from benchmarks.harness import duration, publish, side_by_side, timed, times, verdict
from tests import oracle

jax.config.update("jax_enable_x64", True)
# Handing each small call to another thread can cost JAX ten times the call itself.
jax.config.update("jax_cpu_enable_async_dispatch", False)
BETA, CONCEPT = 0.95, agents.QPiRE(1.0)
COSTS = np.array([[0.0, -0.5], [-1.0, -1.5]])


def jax_iteration(initial, reward, push, look_ahead):
    """`push(mu, occupancy)` is the next law, and `look_ahead(mu, values)` their means."""

    @jax.jit
    def iteration(policy):
        def forward(mu, choice):
            return push(mu, mu[:, None] * choice), mu

        def backward(values, step):
            mu, choice = step
            q = reward + look_ahead(mu, values)
            return (choice * q).sum(axis=1), q

        _, flow = jax.lax.scan(forward, initial, policy)
        _, q = jax.lax.scan(backward, jnp.zeros_like(initial), (flow, policy), reverse=True)
        response = jax.nn.softmax(q, axis=2)
        return BETA * policy + (1 - BETA) * response, jnp.abs(response - policy).sum(axis=2).max()

    return iteration


def sis():
    def table(mu):
        risk = 0.81 * mu[1]
        return jnp.array([[[1 - risk, risk], [1.0, 0.0]], [[0.4, 0.6], [0.4, 0.6]]])

    @numba.njit
    def transition(t, mu):
        table = np.empty((2, 2, 2))
        table[0, 0, 1], table[0, 1, 1], table[1, :, 1] = 0.81 * mu[1], 0.0, 0.6
        for x in range(2):
            for u in range(2):
                table[x, u, 0] = 1 - table[x, u, 1]
        return table

    theirs = jax_iteration(
        jnp.array([0.9, 0.1]),
        COSTS,
        lambda mu, occupancy: jnp.einsum("xu,xuy->y", occupancy, table(mu)),
        lambda mu, values: table(mu) @ values,
    )
    return theirs, {
        "data": (mfg_envs.make_game("sis"), 1.5),
        "compiled functions": (
            mfg_envs.Game(50, [0.9, 0.1], 2, transition, numba.njit(lambda t, mu: COSTS)),
            1,
        ),
        "plain functions": (mfg_envs.Game(**oracle.sis_definition()), None),
    }


def jam(size):
    n, moves = size * size, np.array([(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)])
    cells = (np.indices((size, size)).reshape(2, -1).T[:, None] + moves).clip(0, size - 1)
    reached = cells[..., 0] * size + cells[..., 1]
    reward = -1.0 * (np.arange(n) < n - 1)[:, None] - 0.1 * moves.any(axis=1)

    def push(mu, occupancy):
        moved = occupancy * (1 / (1 + n * mu / 4))[reached]
        return (occupancy - moved).sum(axis=1).at[reached].add(moved)

    def look_ahead(mu, values):
        enters = (1 / (1 + n * mu / 4))[reached]
        return enters * values[reached] + (1 - enters) * values[:, None]

    @numba.njit
    def chance(t, mu):
        enters, chances = 1 / (1 + n * mu / 4), np.empty((n, 5, 2))
        for x in range(n):
            for u in range(5):
                success = enters[reached[x, u]]
                chances[x, u, 0], chances[x, u, 1] = success, 1 - success
        return chances

    to = np.stack(np.broadcast_arrays(reached, np.arange(n)[:, None]), axis=2)
    compiled = mfg_envs.Game(40, np.full(n, 1 / n), 5, mfg_envs.Successors(to, chance), reward)
    return jax_iteration(jnp.full(n, 1 / n), reward, push, look_ahead), {
        "a compiled function": (compiled, 1.5),
        "a NumPy function": (mfg_envs.make_game("jam", size=size), 1 / 1.5),
    }


def compare(name, build, count):
    built, (iteration, games) = timed(build)
    start = mfg_envs.uniform_policy(next(iter(games.values()))[0])

    def theirs(count=count):
        policy, residuals = jnp.asarray(start), []
        for _ in range(count + 1):
            policy, residual = iteration(policy)
            residuals.append(float(residual))
        return residuals

    def ours(game):
        method = agents.GFP(BETA, "policy")
        return agents.solve(game, CONCEPT, method, tol=0, max_iter=count).history["residual"]

    compiling = timed(lambda: theirs(0))[0]
    for game, _ in games.values():
        np.testing.assert_allclose(ours(game), theirs(), atol=1e-11)
    tasks = [lambda game=game: ours(game) for game, _ in games.values()]
    peer, *mine = np.divide(
        side_by_side(theirs, *tasks, rounds=31 if start.size < 10**5 else 5), count + 1
    )
    for (form, (_, least)), seconds in zip(games.items(), mine, strict=True):
        goal = ["", ""] if least is None else [times(least), verdict(peer / seconds >= least)]
        compiled = duration(built) if "compiled" in form else "none"
        yield [
            f"{name}, as {form}",
            duration(peer),
            duration(seconds),
            times(peer / seconds),
            f"{duration(compiling)}; {compiled}",
            *goal,
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", agents.ConvergenceWarning)
    jnp.ones(1).block_until_ready()
    agents.solve(
        mfg_envs.Game(1, [1], 1, numba.njit(lambda t, mu: np.ones((1, 1, 1))), [[0]]), CONCEPT
    )
    rows = [
        *compare("sis", sis, 400),
        *compare("jam, 100 cells", lambda: jam(10), 100),
        *compare("jam, 2,500 cells", lambda: jam(50), 100),
    ]
    header = ["game", "JAX", "ours", "speed-up", "compiling: JAX; ours", "target", "met"]
    publish("jax", header, rows)
