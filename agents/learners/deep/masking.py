"""Bars illegal actions in an actor's logits while it trains, so that they count in no entropy."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from mfg_envs.base.arrays import Ints

from ..training_envs import TrainingEnvs

_BARRED = -1e8


class Masking(BaseCallback):
    """Follows which states the actor is shown, since a wrapper may have changed how they look."""

    def __init__(self, envs: TrainingEnvs) -> None:
        super().__init__()
        self.envs = envs
        #: The states of this rollout, a row for each step; and those of the batch at hand.
        self.rollout: list[Ints] = []
        self.batch: Any = None

    @contextlib.contextmanager
    def applied(self, model: Any) -> Iterator[None]:
        buffer = model.rollout_buffer
        sample = buffer._get_samples  # noqa: SLF001

        def note_batch(indices: Ints, *args: Any, **kwargs: Any) -> Any:
            steps, copies = indices % len(self.rollout), indices // len(self.rollout)
            self.batch = np.array(self.rollout)[steps, copies]
            return sample(indices, *args, **kwargs)

        vars(buffer)["_get_samples"] = note_batch
        try:
            with model.policy.action_net.register_forward_hook(self._bar):
                yield
        finally:
            del vars(buffer)["_get_samples"]

    def _bar(self, module: Any, inputs: Any, logits: torch.Tensor) -> torch.Tensor:
        if self.envs.legal.all() or len(logits) != len(self.batch):
            return logits
        illegal = torch.as_tensor(~self.envs.legal[self.batch], device=logits.device)
        return logits.masked_fill(illegal, _BARRED)

    def _on_rollout_start(self) -> None:
        self.rollout, self.batch = [], self.envs.states

    def _on_step(self) -> bool:
        self.rollout.append(self.batch)
        self.batch = self.envs.states
        return True

    def _on_rollout_end(self) -> None:
        self.batch = np.concatenate(self.rollout)
