"""Common noise by recursion over histories, and stationary games by plain iteration.

A game here is the keyword arguments of `Game`, with functions for its tables.
"""

import numpy as np

from tests.oracle import softmax


def histories(game):
    """Each history of positive probability with that probability, by step and then in order."""
    noise = game["common_noise"]
    moves = np.broadcast_to(noise.transition, (game["horizon"], *np.shape(noise.transition)[-2:]))
    level = {(z,): p for z, p in enumerate(noise.initial) if p}
    found = {}
    for t in range(game["horizon"]):
        found |= level
        level = {
            (*h, z): p * q for h, p in level.items() for z, q in enumerate(moves[t][h[-1]]) if q
        }
    return found


def back_up(name, temperature, q, policy):
    finite, best = np.where(np.isfinite(q), q, 0), q.max(axis=1)
    if name == "RE":
        return best + temperature * np.log(np.exp((q - best[:, None]) / temperature).sum(axis=1))
    return (policy * finite).sum(axis=1) if name == "QPiRE" else best


def tree(game, policy, name="QPiRE", temperature=1.0):
    """The flow, the action values and the first value under a concept's backup."""
    chances = histories(game)
    rows = {history: row for row, history in enumerate(chances)}
    legal, flow, q = game.get("legal", True), [None] * len(rows), np.zeros_like(policy)

    def visit(history, mu):
        row, t, z = rows[history], len(history) - 1, history[-1]
        joint = mu[:, None] * policy[row]
        flow[row] = field = joint if game.get("coupling") == "state_action" else mu
        table = np.asarray(game["transition"](t, field, z), float)
        later, ahead = np.einsum("xu,xuy->y", joint, table), np.zeros(len(mu))
        if t + 1 == game["horizon"] and game.get("terminal_reward"):
            ahead += game["terminal_reward"](later, z)
        for child in (each for each in rows if each[:-1] == history):
            ahead += chances[child] / chances[history] * visit(child, later)
        paid = game["reward"](t, field, z) + game.get("discount", 1) * table @ ahead
        q[row] = np.where(legal, paid, -np.inf)
        return back_up(name, temperature, q[row], policy[row])

    start = np.asarray(game["initial"], float)
    value = sum(p * start @ visit(h, start) for h, p in chances.items() if len(h) == 1)
    return np.array(flow), q, value


def lasting(game, policy, name="QPiRE", temperature=1.0, steps=400):
    """The same for a stationary game whose crowd settles."""
    mu, legal = np.asarray(game["initial"], float), game.get("legal", True)
    for _ in range(steps):
        joint = mu[:, None] * policy[0]
        field = joint if game.get("coupling") == "state_action" else mu
        table = np.asarray(game["transition"](0, field), float)
        mu = np.einsum("xu,xuy->y", joint, table)
    values, paid = np.zeros(len(mu)), game["reward"](0, field)
    for _ in range(400):
        q = np.where(legal, paid + game["discount"] * table @ values, -np.inf)
        values = back_up(name, temperature, q, policy[0])
    return field[None], q[None], mu @ values


def residual(sweep, game, policy, name, temperature):
    """`sweep` is `tree` or `lasting`."""
    _, q, best = sweep(game, policy, name, temperature)
    if name == "Nash":
        return best - sweep(game, policy)[2]
    return abs(softmax(q, temperature) - policy).sum(axis=2).max()
