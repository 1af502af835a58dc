"""What a method sees: a way to score a policy, and a way to get a response."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from mfg_envs import Game, MeanFieldEnv, simulate
from mfg_envs.base.arrays import Floats, to_floats
from mfg_envs.engine.markov import DENSE_UP_TO
from mfg_envs.engine.rows import Rows
from mfg_envs.engine.tables import Model
from mfg_envs.engine.timeline import Timeline
from mfg_envs.model.flows import flow_of, mass_of, with_end
from mfg_envs.model.policies import checked_policy

from ..concepts import Concept, entropy_of
from ..evaluation.induced_mdp import InducedMDP
from ..exact.induction import evaluate_policy, solve_concept
from ..learners.protocol import Agent, checked_response, checked_values, observation_for
from ..learners.team import Team, members_of


class OutOfTime(Exception):
    """The time limit passed in the middle of an iteration."""


class Iterate(InducedMDP):
    """A candidate equilibrium, as `Problem.evaluate` returns it. Do not write to its arrays.

    Attributes:
        policy: `(T, S, A)`. Under the parallel receding schedule, the windows' end to end.
        flow: The flow that it induces.
        residual: Its distance to the concept.
        gap: The same where the agents are, as `agents.gap` measures it.
        memory: A dictionary of arrays, for what a method needs to go on after a checkpoint.
    """

    __slots__ = ("by_window", "exact_response", "gap", "memory", "method", "residual")

    def __init__(
        self,
        problem: "Problem",
        policy: Floats,
        method: str,
        mass: Floats | None = None,
        model: Model | None = None,
        unrest: float = 0.0,
    ) -> None:
        InducedMDP.__init__(self, problem.timeline, policy, mass, model, unrest)
        found = self.assess(problem.concept)
        problem.sweeps += 2 if model is None else 1
        self.residual, self.gap, self.by_window, self.exact_response = found
        if math.isnan(self.residual):
            raise FloatingPointError(
                f"{method or 'The method'} or the concept {problem.concept} produced NaN."
            )
        self.method = method
        self.memory: dict[str, Any] = {}


class Problem:
    """What a `Method` is asked to solve.

    Attributes:
        game: The game.
        concept: The concept.
    """

    def __init__(
        self,
        game: Game,
        concept: Concept,
        lookahead: int | None = None,
        tol: float = 0.0,
        agent: Agent | Team | None = None,
        flow_agents: int | None = None,
        seed: int | None = None,
        wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None = None,
        max_env_steps: float = math.inf,
    ) -> None:
        """`agent=None` responds exactly. `flow_agents` swaps the flows that the agent meets for
        those of that many simulated agents; residuals stay exact.
        """
        if flow_agents is not None and game.histories:
            raise ValueError(
                "flow_agents cannot serve common noise: a simulated population lives through one "
                "history, and a flow has a row for each."
            )
        self.game = game
        self.timeline = timeline = Timeline(game.rules, lookahead)
        self.concept = concept
        self.tol = tol
        self.agent = agent
        self.flow_agents = flow_agents
        self.seed = seed
        self.wrapper = wrapper
        self.max_env_steps = max_env_steps
        self.size = len(timeline.stages) * self.game.n_states * self.game.n_actions
        self.exact = agent is None and flow_agents is None
        self.env_steps = 0
        #: The work so far, in sweeps or what other work is worth in them; and when to stop it.
        self.sweeps, self.deadline = 0.0, math.inf
        self.max_iter: int | None = None
        self.seeds_drawn = 0

    def evaluate(self, policy: Any) -> Iterate:
        """Check a policy, and find its flow and its residual. A method yields the result."""
        table = to_floats("The method's policy", policy)
        return self.iterate(self.checked(table), "")

    def checked(self, table: Floats) -> Floats:
        """`table`, normalised in place, if it is a policy for all the timeline's rows."""
        rules, timeline = self.game.rules, self.timeline
        rows = rules.rows if timeline.n_windows == 1 else Rows(len(timeline.rows))
        return checked_policy(rules.spaces, table, rows)

    def respond(self, current: Iterate) -> Floats:
        """The run's agent's response to the flow of `current`, as a new array."""
        return self.respond_to(current, self.mass(current)).copy()

    def action_values(self, current: Iterate) -> Floats:
        """The values of playing each action and then `current`'s policy; -inf for illegal ones.

        Under `RE` they include the entropy of the later steps. The run's agent estimates them by
        its `evaluate`.
        """
        mass = self.mass(current)
        if self.agent is not None:
            return self._ask("evaluate", checked_values, current, mass, current.policy)
        timeline, policy = self.timeline, current.policy
        model = current.model if mass is current.mass else timeline.model(mass, policy)
        return evaluate_policy(timeline, model, policy, entropy_of(self.concept), keep_q=True).q

    def held_by_agent(self, current: Iterate, target: Floats) -> Floats:
        """The policy that the agent holds once it has imitated `target`."""
        return self._ask("imitate", checked_response, current, current.mass, target)

    def iterate(self, policy: Floats, method: str, mass: Floats | None = None) -> Iterate:
        """`evaluate` for a trusted policy. `mass` spares a sweep where its state laws are known."""
        return Iterate(self, policy, method, mass)

    def spend(self, sweeps: float, seconds: float = 0.0) -> None:
        """Count work inside an iteration, and end the run there if its time is up.

        `seconds` is an estimate and not a reading, so that the count is the same on any machine.
        """
        self.sweeps += sweeps + seconds / self.seconds_per_sweep
        if time.monotonic() >= self.deadline:
            raise OutOfTime

    @property
    def work(self) -> float:
        """`sweeps`, and what following a stationary game's crowds has been worth in them."""
        settler = self.timeline.settler
        return self.sweeps + (settler.seconds / self.seconds_per_sweep if settler else 0.0)

    @functools.cached_property
    def seconds_per_sweep(self) -> float:
        """Roughly, from the game's size alone."""
        (n_rows, n_states, _), rules = self.timeline.shape, self.timeline.rules
        entries = self.size * (5 if rules.transitions.sparse else n_states / 4)
        per_row = 5e-6 + 2e-9 * entries / n_rows if rules.calls_python else 5e-8
        seconds = 1e-5 + n_rows * per_row + 1e-9 * (entries + 2 * self.size)
        if not self.timeline.stationary:
            return seconds
        dense = n_states <= DENSE_UP_TO or not rules.transitions.sparse
        return 4 * seconds + (
            1e-8 * n_states**2 + 5e-11 * n_states**3 if dense else 5e-6 * n_states
        )

    def mass(self, current: Iterate, policy: Floats | None = None) -> Floats:
        """The state laws under `policy`, or else the iterate's, from the iterate's first laws."""
        if self.flow_agents is not None:
            policy = current.policy if policy is None else policy
            flows = [
                simulate(game, policy[rows], self.flow_agents, seed=self._next_seed()).flow[0]
                for game, rows in self.windows(current.mass)
            ]
            mass = mass_of(np.concatenate(flows))
            return mass.mean(axis=0, keepdims=True) if self.timeline.stationary else mass
        if policy is None:
            return current.mass
        timeline = self.timeline
        starts = current.mass[:: timeline.length] if timeline.n_windows > 1 else None
        return timeline.forward(policy, starts)[0]

    def respond_to(self, current: Iterate, mass: Floats) -> Floats:
        """The agent's response to a crowd that is spread as `mass` and plays the iterate."""
        if self.agent is None and mass is current.mass:
            return current.exact_response
        if self.agent is None:
            model = self.timeline.model(mass, current.policy)
            return solve_concept(self.timeline, model, self.concept, current.policy).response
        return self._ask("respond", checked_response, current, mass, current.policy)

    def _ask(
        self,
        question: str,
        check: Callable[..., Floats],
        current: Iterate,
        mass: Floats,
        policy: Floats,
    ) -> Floats:
        """Call a method of the agent in the environment of each window and population."""
        flow, answers = flow_of(self.timeline, mass, current.policy), np.zeros_like(policy)
        if question == "evaluate":
            answers[:] = -np.inf
        members = members_of(self.agent)
        turns = list(itertools.product(self.windows(current.mass), members.items()))
        for done, ((game, rows), (name, agent)) in enumerate(turns):
            part = game.rules.part(name)
            answer = part.of(policy[rows]).copy()
            if question != "imitate" or hasattr(agent, question):
                crowd = with_end(flow[rows], getattr(flow, "final", None))
                env = MeanFieldEnv(
                    game,
                    crowd,
                    observation=observation_for(agent, part),
                    population=name,
                    observe_mean_field=getattr(agent, "observe_mean_field", False),
                )
                env.step_count.allowed = (self.max_env_steps - self.env_steps) / (len(turns) - done)
                answer = getattr(agent, question)(self._prepared(env), self.concept, answer)
                answer = check(game, agent, answer, name)
                self.env_steps += env.step_count.steps
            part.of(answers[rows])[:] = answer
        return answers

    def _prepared(self, env: MeanFieldEnv) -> gymnasium.Env:
        wrapped = env if self.wrapper is None else self.wrapper(env)
        if not isinstance(wrapped, gymnasium.Env):
            raise TypeError(f"wrapper must return a Gymnasium environment, not {wrapped!r}.")
        wrapped.reset(seed=(seed := self._next_seed()))
        wrapped.action_space.seed(seed + 1)
        return wrapped

    def windows(self, mass: Floats) -> Iterator[tuple[Game, slice]]:
        """Each window as a game of its own, begun from its law in `mass`, with its rows."""
        length = self.timeline.length
        if self.timeline.n_windows == 1:
            yield self.game, slice(None)
            return
        for start in range(self.timeline.n_windows):
            rows = slice(start * length, (start + 1) * length)
            yield self.game.window(start, length, mass[rows.start]), rows

    def _next_seed(self) -> int:
        self.seeds_drawn += 1
        entropy = [self.seed or 0, self.game.rules.first_step, self.seeds_drawn]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1)
