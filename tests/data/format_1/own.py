"""A user's game, concept and agent, as they were when `own_checkpoint.npz` was written."""

import numpy as np

import agents
import mfg_envs

TOLL = 3.0


def road():
    def transition(t, mu):
        delay = 0.8 * mu[1]
        return np.array([[[1, 0], [0, 1]], [[1 - delay, delay]] * 2])

    def reward(t, mu):
        return np.array([[0, 1.0], [-TOLL * mu[1]] * 2])

    return mfg_envs.Game(4, [1, 0], 2, transition, reward)


class Cautious(agents.QStarRE):
    def backup(self, q, policy):
        return q.min(axis=-1)


class Halfway:
    def __init__(self, share):
        self.share = share

    def respond(self, env, concept, policy):
        best = agents.ExactAgent().respond(env, concept, policy)
        return policy + self.share * (best - policy)
