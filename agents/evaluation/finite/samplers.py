"""The two sources of sampled episodes: the array simulators, and the PettingZoo environment."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mfg_envs import Game, Simulation, parallel_env, simulate
from mfg_envs.base.arrays import Floats
from mfg_envs.engine.tables import draw_from
from mfg_envs.engine.timeline import Timeline
from mfg_envs.many_agents.census import Census
from mfg_envs.many_agents.simulation import batch_size, empty_simulation
from mfg_envs.model.arguments import first_field
from mfg_envs.model.flows import flow_of

# Up to this size each agent is followed, so that two arms share the crowd's random numbers too.
_ALWAYS_FOLLOWED = 64
_NUMBERS_PER_CHUNK = 20_000_000
# In random draws, of which about five million take a second.
_DRAWS_PER_SAMPLE, _DRAWS_PER_CALL = 5e6, 25
_NEGLIGIBLE, _LONGEST = 1e-3, 500


def sampled_length(game: Game, given: int | None = None) -> int:
    """The steps of a sampled episode."""
    if given is not None or game.horizon is not None:
        return game.rules.rows.episode_length(given)
    return min(math.ceil(math.log(_NEGLIGIBLE) / math.log(max(game.discount, 1e-9))), _LONGEST)


class EpisodeSampler:
    """Plays the agents of `census` by `policy`: one by one or by counts, whichever is cheaper."""

    #: Whether `policy` is what the agents play, and not an estimate of it.
    knows_policy = True

    def __init__(
        self, game: Game, policy: Floats, census: Census, length: int | None = None
    ) -> None:
        self.game, self.policy, self.census, n_agents = game, policy, census, census.total
        self.part = census.groups[0][0]
        self.length, rules = length or sampled_length(game), game.rules
        #: What the simulators must be told of a stationary game.
        self._options: dict[str, Any] = {}
        if game.horizon is None:
            start = flow_of(timeline := Timeline(rules), timeline.forward(policy)[0], policy)
            self._options = {"episode_length": self.length, "start": start}
        field = first_field(game.initial, rules.spaces)[None]
        table = rules.model_at(np.zeros(1, np.int64), field).transitions.table(0)
        draws_by_counts = game.legal.size + table.size
        self._each = n_agents <= max(_ALWAYS_FOLLOWED, draws_by_counts / 2)
        draws = (
            n_agents + game.n_states if self._each else draws_by_counts
        ) + _DRAWS_PER_CALL * game.rules.calls_python
        #: How many episodes take about a second, within 20 to 2,000.
        self.affordable = int(np.clip(_DRAWS_PER_SAMPLE / (self.length * draws), 20, 2000))
        recorded = math.prod(game.rules.spaces.field_shape) + 3 * (n_agents if self._each else 1)
        #: How many episodes to hold in memory at once.
        self.chunk = max(
            1, min(_NUMBERS_PER_CHUNK // (self.length * recorded), batch_size(game, 1))
        )

    def play(self, own: Floats | None, episodes: int, seed: int | None) -> Simulation:
        """Episodes in which agent 0 plays `own`, or for None what the others play."""
        return simulate(
            self.game,
            self.policy,
            self.census.by_name or self.census.total,
            episodes=episodes,
            seed=seed,
            deviation=own,
            trajectories=self._each,
            population=self.part.name,
            **self._options,
        )


class PettingZooSampler(EpisodeSampler):
    """Steps the real environment. A `black_box` is asked for each agent's every action."""

    def __init__(
        self,
        game: Game,
        policy: Floats,
        census: Census,
        length: int,
        black_box: Callable[[Any], Any] | None,
    ) -> None:
        super().__init__(game, policy, census, length)
        self.affordable, self.knows_policy = min(self.affordable, 100), black_box is None
        self._env, self._black_box = (
            parallel_env(game, census.by_name or census.total, **self._options),
            black_box,
        )

    def play(self, own: Floats | None, episodes: int, seed: int | None) -> Simulation:
        game, env, rng = self.game, self._env, np.random.default_rng(seed)
        runs, name = (
            empty_simulation(game, self.census.total, episodes, self.length, 1),
            f"{self.part.name or 'agent'}_0",
        )
        sizes = list(self.census.by_name.values()) or [self.census.total]
        offsets = np.repeat([part.states.start for part in game.rules.parts], sizes)
        tagged = [env.possible_agents.index(name)]
        for episode in range(episodes):
            seen, infos = env.reset(seed=int(rng.integers(2**63)))
            for t in range(self.length):
                runs.rows[episode, t] = row = infos[name].get("row", t)
                states, uniforms = (
                    offsets + [info["state"] for info in infos.values()],
                    rng.random(len(seen)),
                )
                if self._black_box is None:
                    actions = draw_from(self.policy[row], states, uniforms).tolist()
                else:
                    actions = [self._black_box(observation) for observation in seen.values()]
                if own is not None:
                    actions[tagged[0]] = draw_from(own[row], states[tagged], uniforms[tagged])[0]
                before = env.state()
                seen, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
                runs.flow[episode, t] = before if game.coupling == "state" else env.state()
                runs.states[episode, t], runs.actions[episode, t] = (
                    states[tagged],
                    actions[tagged[0]],
                )
                runs.rewards[episode, t] = rewards[name]
        return runs
