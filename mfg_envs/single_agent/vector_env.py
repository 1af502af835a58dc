"""Many independent agents against one fixed flow, stepped as arrays."""

from collections.abc import Iterator
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import GameError, check_count, check_seed
from ..base.memory import require_memory
from ..games.registry import as_game
from ..model.flows import read_only_flow
from ..model.game import Game
from ..rendering import RENDER_MODES, render
from .fixed_flow import FixedFlow, Frozen, exploring_share


class MeanFieldVectorEnv(FixedFlow, VectorEnv):
    """`num_envs` copies of `MeanFieldEnv`. `gymnasium.make_vec` builds one of these.

    It behaves as Gymnasium's `SyncVectorEnv` of them does, in each autoreset mode, with three
    differences. The copies share one random stream. "exploring_starts" also holds for the
    automatic resets after it. Under the same-step mode, `info["final_obs"]` is an array with a row
    for each copy, masked by `info["_final_obs"]`. `max_episode_steps` truncates an episode.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        game: Game | str,
        flow: Any = None,
        *,
        num_envs: int = 1,
        observation: str = "one_hot",
        render_mode: str | None = None,
        illegal: str = "error",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        population: str | None = None,
        observe_mean_field: bool = False,
        episode_length: int | None = None,
        **params: Any,
    ) -> None:
        shown = (population, observe_mean_field, episode_length)
        self._set_up(as_game(game, params), flow, observation, render_mode, illegal, *shown)
        self.num_envs = check_count("num_envs", num_envs)
        require_memory(
            24 * self.num_envs * self.encoding.size,
            f"Observing {self.num_envs:,} environments",
            "Pass observation='index', or use fewer.",
        )
        self.metadata = {**self.metadata, "autoreset_mode": AutoresetMode(autoreset_mode)}
        self.single_observation_space = self.encoding.space()
        self.single_action_space = gymnasium.spaces.Discrete(self._spaces.n_actions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.max_episode_steps = (
            None
            if max_episode_steps in (None, -1)
            else check_count("max_episode_steps", max_episode_steps)
        )
        self._times = np.full(self.num_envs, -1)
        #: Each copy's row, the last before the end, and its state.
        self._at, self._last_rows, self._states = np.zeros((3, self.num_envs), np.int64)
        #: The time at which each copy's episode is truncated.
        self._cut_at = np.full(self.num_envs, self.episode_length + (not self._rows.stationary))
        self._exploring = np.zeros(self.num_envs)
        #: The flows in use; and for each copy, which its episode plays and which its next will.
        self._flows = [self._latest]
        self._playing, self._next = np.zeros((2, self.num_envs), np.int64)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        chosen = self._checked_mask((options := options or {}).get("reset_mask"))
        exploring = exploring_share(options)
        super().reset(seed=self._one_seed(seed))
        if "flow" in options:
            self.set_flow(options["flow"], chosen)
        self._exploring[chosen] = exploring
        chosen |= self._times < 0
        self._restart(np.flatnonzero(chosen))
        return self._observe(), self._info(chosen) | self._first_info(chosen)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        mode, end = self.metadata["autoreset_mode"], self._rows.size
        was_over = (self._at == end) | (self._times == self._cut_at)
        over, spaces = np.flatnonzero(was_over), self._spaces
        if self._times[0] < 0 or (over.size and mode is AutoresetMode.DISABLED):
            raise ResetNeeded("An episode has ended or has not begun: call reset() before step().")
        times, rows, states = self._times, self._last_rows, self._states
        if np.shape(actions) != states.shape:
            raise GameError(f"Expected {self.num_envs} actions, not shape {np.shape(actions)}.")
        if over.size:  # These copies restart now, so whatever they were told is ignored.
            actions = np.array(actions)
            actions[over] = spaces.first_legal[states[over]]
        actions = spaces.check_actions(
            times, states, actions, "Environment {}".format, self._lenient
        )

        rewards, self._states = self._move(rows, states, actions)
        self._times, self._at = times + 1, self._rows.after(self.np_random, rows)
        self._last_rows = np.where(self._at == end, rows, self._at)
        self.step_count.steps += self.num_envs - over.size
        extra: dict[str, Any] = {}
        if over.size:
            rewards[over], extra = 0.0, self._first_info(was_over)
            self._restart(over)

        terminated, truncated = self._at == end, self._times == self._cut_at
        if mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            extra = {"final_obs": self._observe(), "final_info": self._info(ended)}
            extra |= {f"_{key}": ended.copy() for key in extra} | self._first_info(ended)
            self._restart(np.flatnonzero(ended))
        return self._observe(), rewards, terminated, truncated, self._info() | extra

    def set_flow(self, flow: Any, copies: Any = None) -> None:
        """Play against `flow` from each copy's next episode on. `copies` indexes those that do."""
        frozen = self._freeze(flow)
        self._next[slice(None) if copies is None else copies] = len(self._flows)
        self._latest = frozen
        self._flows.append(frozen)
        self._drop_unused_flows()

    def flow_of(self, copy: int) -> Floats:
        """The flow that was set last for one copy."""
        return read_only_flow(self._flows[self._next[copy]].flow)

    def action_masks(self) -> np.ndarray:
        """The legal actions of each copy now."""
        return self._spaces.legal[self._states]

    def render(self) -> Any:
        if self._times[0] < 0:
            raise ResetNeeded("The episodes have not begun: call reset() before render().")
        fields = [
            self._flows[i].flow[row] for i, row in zip(self._playing, self._last_rows, strict=True)
        ]
        each = zip(
            self._times.tolist(), fields, (self._offset + self._states).tolist(), strict=True
        )
        return tuple(render(self.game, self.render_mode, *one) for one in each)

    def _by_flow(self, copies: Any = slice(None)) -> Iterator[tuple[Frozen, Any]]:
        """Each flow in use, and which of `copies` play it."""
        for i, frozen in enumerate(self._flows):
            yield frozen, self._playing[copies] == i if len(self._flows) > 1 else slice(None)

    def _move(self, rows: Ints, states: Ints, actions: Ints) -> tuple[Floats, Ints]:
        """The rewards and the next states, each copy under its own flow."""
        uniforms = self.np_random.random(self.num_envs)
        rewards, nexts = np.empty(self.num_envs), np.empty_like(states)
        states = states + self._offset
        for frozen, own in self._by_flow():
            (stack, pay), step = frozen.model, (rows[own], states[own], actions[own])
            rewards[own], nexts[own] = pay.pay(*step), stack.draw(*step, uniforms[own])
            if pay.terminal.size:
                ends = rows[own] - self._rows.size + len(pay.terminal)
                rewards[own] += (
                    self.game.discount * (ends >= 0) * pay.terminal[ends.clip(0), nexts[own]]
                )
        return rewards, nexts - self._offset

    def _restart(self, which: Ints) -> None:
        if len(self._flows) > 1:
            self._playing[which] = self._next[which]
            self._drop_unused_flows()
        for frozen, own in self._by_flow(which):
            copies = which[own]
            starts = self._draw_starts(self.np_random, frozen, self._exploring[copies])
            self._at[copies], self._states[copies] = starts
        self._last_rows[which] = self._at[which]
        self._times[which] = self._rows.steps_of(self._at[which])
        if self.max_episode_steps:
            most = self.episode_length + (not self._rows.stationary)
            self._cut_at[which] = self._times[which] + min(self.max_episode_steps, most)

    def _drop_unused_flows(self) -> None:
        used, places = np.unique(np.concatenate([self._playing, self._next]), return_inverse=True)
        self._flows = [self._flows[i] for i in used]
        self._playing, self._next = places.reshape(2, -1)

    def _checked_mask(self, mask: Any) -> Mask:
        chosen = np.ones(self.num_envs, np.bool_) if mask is None else np.array(mask)
        if chosen.shape != (self.num_envs,) or not np.isin(chosen, (0, 1)).all():
            raise ValueError(
                f"reset_mask must have shape ({self.num_envs},) and hold True or False for each "
                f"copy, not {mask!r}."
            )
        return chosen.astype(np.bool_)

    def _one_seed(self, seed: Any) -> int | None:
        """The seed of the shared stream, from one seed or from one for each copy."""
        if not np.ndim(seed):
            return check_seed(seed)
        if len(seed) != self.num_envs:
            raise ValueError(f"Give one seed, or one for each of {self.num_envs} copies: {seed!r}.")
        given = [check_count("seed", each, 0) for each in seed if each is not None]
        return int(np.random.SeedSequence(given).generate_state(1)[0]) if given else None

    def _observe(self) -> np.ndarray:
        if not self.encoding.crowd_size:
            return self.encoding.encode_many(self._at, self._states)
        laws = np.empty((self.num_envs, self.encoding.crowd_size))
        for frozen, own in self._by_flow():
            laws[own] = cast(Floats, frozen.laws)[self._at[own]]
        return self.encoding.encode_many(self._at, self._states, laws)

    def _info(self, present: Mask | None = None) -> dict[str, Any]:
        """Gymnasium's form: an array for each key, and under `_key` the copies that have it."""
        has = np.ones(self.num_envs, np.bool_) if present is None else present
        masks = self._masks.take(self._states, axis=0)
        info = {
            "action_mask": masks if present is None else masks * has[:, None],
            "time": self._times * has,
            "state": self._states * has,
            **{key: column * has for key, column in self._rows.told(self._at).items()},
        }
        return info | {f"_{key}": has.copy() for key in info}

    def _first_info(self, begun: Mask) -> dict[str, Any]:
        return {"discount": self.game.discount * begun, "_discount": begun.copy()}
