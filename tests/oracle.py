"""The paper's equations in plain per-step NumPy, with none of the toolkit's sweeps.

A game here is anything with `horizon`, `initial`, `legal`, `discount`, `coupling`,
`transition(t, mu)` and `reward(t, mu)`. A concept is its name and a temperature.
"""

import functools
import itertools
from types import SimpleNamespace

import numpy as np


def plain_game(horizon, initial, n_actions, transition, reward, **more):
    defaults = {"legal": np.ones((len(initial), n_actions), bool), "discount": 1.0}
    return SimpleNamespace(
        horizon=horizon,
        initial=np.array(initial, float),
        transition=transition,
        reward=reward,
        **defaults | {"coupling": "state"} | more,
    )


def sis_definition(horizon=50, recovery=0.4, infected=0.1):
    def transition(t, mu):
        risk = 0.81 * mu[1]
        ill = [recovery, 1 - recovery]
        return np.array([[[1 - risk, risk], [1.0, 0.0]], [ill, ill]])

    costs = np.array([[0.0, -0.5], [-1.0, -1.5]])
    return {
        "horizon": horizon,
        "initial": [1 - infected, infected],
        "n_actions": 2,
        "transition": transition,
        "reward": lambda t, mu: costs,
    }


def rps_definition(horizon=20):
    jump = np.tile(np.eye(4)[1:], (4, 1, 1))
    stay_instead = np.eye(4)[:, None, :] - jump
    stay_instead[0] = 0
    payoff = np.array([[0.0, 0, 0, 0], [0, 0, -10, 1], [0, 10, 0, -10], [0, -1, 10, 0]])
    payoff = np.repeat(payoff[:, None, :], 3, axis=1)

    def transition(t, mu):
        return jump + stay_instead * mu[1:, None]

    def reward(t, mu):
        return payoff.dot(mu)

    return {
        "horizon": horizon,
        "initial": [1, 0, 0, 0],
        "n_actions": 3,
        "transition": transition,
        "reward": reward,
    }


def uniform(game):
    return np.tile(game.legal / game.legal.sum(axis=1, keepdims=True), (game.horizon, 1, 1))


def flow(game, policy):
    mu, fields = game.initial, []
    for t in range(game.horizon):
        joint = mu[:, None] * policy[t]
        fields.append(mu if game.coupling == "state" else joint)
        mu = joint.ravel() @ game.transition(t, fields[-1]).reshape((joint.size, mu.size))
    return np.array(fields)


def softmax(q, temperature):
    odds = np.exp((q - q.max(axis=-1, keepdims=True)) / temperature)
    return odds / odds.sum(axis=-1, keepdims=True)


def induction(game, fields, backup):
    """Action values and first state values, where `backup(t, q)` gives the state values."""
    legal = game.legal
    masked = not legal.all()
    q, v = np.empty((game.horizon, *legal.shape)), np.zeros(len(legal))
    for t in reversed(range(game.horizon)):
        ahead = game.transition(t, fields[t]).reshape((legal.size, v.size)) @ v
        q[t] = game.reward(t, fields[t]) + game.discount * ahead.reshape(legal.shape)
        if masked:
            q[t][~legal] = -np.inf
        v = backup(t, q[t])
    return q, v


def backup_of(game, name, temperature=0.0, policy=None):
    def optimal(t, q):
        return q.max(axis=1)

    def soft(t, q):
        best = q.max(axis=1)
        return best + temperature * np.log(np.exp((q - best[:, None]) / temperature).sum(axis=1))

    def mean(t, q):
        shares = softmax(q, temperature) if policy is None else policy[t]
        return (
            (shares * q).sum(axis=1) if unmasked else (shares * np.where(game.legal, q, 0)).sum(1)
        )

    unmasked = game.legal.all()
    return {"Nash": optimal, "QStarRE": optimal, "RE": soft, "QPiRE": mean}[name]


def response(game, fields, name, temperature, policy=None):
    q, _ = induction(game, fields, backup_of(game, name, temperature, policy))
    if name != "Nash":
        return softmax(q, temperature)
    best = q == q.max(axis=-1, keepdims=True)
    return best / best.sum(axis=-1, keepdims=True)


def value(game, policy, fields=None):
    fields = flow(game, policy) if fields is None else fields
    return game.initial @ induction(game, fields, backup_of(game, "QPiRE", policy=policy))[1]


def exploitability(game, policy):
    fields = flow(game, policy)
    best = game.initial @ induction(game, fields, backup_of(game, "Nash"))[1]
    return best - value(game, policy, fields)


def residual(game, policy, name, temperature):
    if name == "Nash":
        return exploitability(game, policy)
    answer = response(game, flow(game, policy), name, temperature, policy)
    return np.abs(policy - answer).sum(axis=-1).max()


def gfp(game, name, temperature, beta=0.95, averaging="occupancy"):
    """Algorithm 2, line by line. Yields each policy with its residual."""

    def occupancy(fields, policy):
        return fields[..., None] * policy if game.coupling == "state" else fields

    policy, k = uniform(game), 0
    fields = flow(game, policy)
    weighted = occupancy(fields, policy)
    while True:
        k += 1
        keep = k / (k + 1) if beta is None else beta
        new = response(game, fields, name, temperature, policy)
        if averaging == "policy":
            policy = keep * policy + (1 - keep) * new
            fields = flow(game, policy)
        else:
            its_fields = flow(game, new)
            weighted = keep * weighted + (1 - keep) * occupancy(its_fields, new)
            fields = keep * fields + (1 - keep) * its_fields
            total = weighted.sum(axis=-1, keepdims=True)
            policy = np.divide(weighted, total, out=new, where=total > 0)
        yield policy, residual(game, policy, name, temperature)


def policy_q(game, policy, fields, entropy=0.0):
    """The action values and first state values of `policy`, which is also paid for its entropy."""

    def backup(t, q):
        logs = np.log(np.where(policy[t] > 0, policy[t], 1))
        return (policy[t] * (np.where(game.legal, q, 0) - entropy * logs)).sum(axis=1)

    return induction(game, fields, backup)


def gap(game, policy, name, temperature):
    fields = flow(game, policy)
    if name == "Nash":
        return exploitability(game, policy)
    if name == "RE":
        best = induction(game, fields, backup_of(game, "RE", temperature))[1]
        return game.initial @ (best - policy_q(game, policy, fields, temperature)[1])
    apart = abs(policy - response(game, fields, name, temperature, policy)).sum(axis=2)
    return (fields.reshape(*apart.shape, -1).sum(axis=2) * apart).sum(axis=1).mean()


def brute_force(game, policy, n_agents, own=None):
    """Agent 0's return on the joint chain: under `own`, or else with sight of every state.

    `n_agents` may list each agent's first law, positive on all its states, and its weight.
    """
    agents = [(game.initial, 1 / n_agents)] * n_agents if np.isscalar(n_agents) else n_agents
    starts, weights = zip(*agents, strict=True)
    profiles = list(
        itertools.product(
            *(
                np.flatnonzero(start) if not np.isscalar(n_agents) else range(len(start))
                for start in starts
            )
        )
    )
    places = np.ravel_multi_index(np.transpose(profiles), [len(game.initial)] * len(starts))
    values = np.zeros(len(profiles))
    for t in reversed(range(game.horizon)):
        q = np.zeros((len(profiles), game.legal.shape[1]))
        for i, states in enumerate(profiles):
            for actions in itertools.product(*(np.flatnonzero(game.legal[x]) for x in states)):
                joint = np.zeros(game.legal.shape)
                np.add.at(joint, (states, actions), weights)
                mu = joint.sum(axis=1) if game.coupling == "state" else joint
                nexts = functools.reduce(np.kron, game.transition(t, mu)[states, actions])[places]
                paid = game.reward(t, mu)[states[0], actions[0]] + game.discount * nexts @ values
                q[i, actions[0]] += policy[t][states[1:], actions[1:]].prod() * paid
        firsts = [states[0] for states in profiles]
        values = (
            np.where(game.legal[firsts], q, -np.inf).max(axis=1)
            if own is None
            else (q * own[t, firsts]).sum(axis=1)
        )
    return functools.reduce(np.kron, starts)[places] @ values
