"""An actor that is fitted to a table of action probabilities, inside a plain PPO model.

Stable-Baselines3's `predict` knows no masks, and one network that must be exact on the legal
actions and very low on the others is neither. So the model's layers hold two networks side by
side: the policy's, and a barrier whose last ReLUs are 0 for a legal action and large otherwise.
"""

import itertools
from collections.abc import Sequence
from typing import Any, Self

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from torch import nn

from mfg_envs.base.arrays import Floats, Ints, Mask, prefixed, under
from mfg_envs.single_agent.views import View

_BARRIER_WIDTH, _BARRIER_HEIGHT, _BARRIER_UPDATES = 64, 100.0, 4000
_REMEMBERED = ("num_timesteps", "mfg_observation", "mfg_wrapped", "mfg_mean_field")


class Imitator:
    """`model` needs nothing of ours to be saved, loaded and played."""

    def __init__(self, space: gymnasium.Space, n_actions: int, net_arch: Sequence[int]) -> None:
        stand_in: Any = gymnasium.Env()
        stand_in.observation_space, stand_in.action_space = space, spaces.Discrete(n_actions)
        extra = [_BARRIER_WIDTH] * (len(net_arch) - 1) + [n_actions]
        layers = {"pi": [a + b for a, b in zip(net_arch, extra, strict=True)], "vf": [64]}
        options = {"net_arch": layers, "activation_fn": nn.ReLU}
        self.model: Any = PPO(
            "MlpPolicy", stand_in, n_steps=256, policy_kwargs=options, device="cpu"
        )
        self.model.set_logger(Logger(None, []))
        self.model.env = None
        width = self.model.policy.features_dim
        self.actor, self.barrier = _mlp([width, *net_arch, n_actions]), _mlp([width, *extra])
        nn.init.zeros_(self.actor[-1].weight)
        nn.init.zeros_(self.actor[-1].bias)
        self.optimizer = torch.optim.Adam(self.actor.parameters(), fused=True)
        #: The legal actions that the barrier has learned.
        self.legal = np.zeros((0, 0), np.bool_)

    def fit(
        self,
        view: View,
        target: Floats,
        legal: Mask,
        weights: Floats,
        rates: Floats,
        batch_size: int,
    ) -> float:
        """A gradient step for each of `rates`, on (step, state) pairs that are drawn by `weights`.

        Returns the last batch's Kullback-Leibler divergence from `target`.
        """
        rng, ladder = np.random.default_rng(int(torch.randint(2**62, ()))), np.cumsum(weights)
        if not np.array_equal(legal, self.legal):
            self._fit_barrier(view, legal, rng)
        for rate in rates:
            pairs = ladder.searchsorted(rng.random(batch_size) * ladder[-1], side="right")
            rows, states = np.divmod(pairs, weights.shape[1])
            logits = self.actor(self._inputs(view, rows, states))
            logits = logits.masked_fill(torch.as_tensor(~legal[states]), -1e9)
            wanted = torch.as_tensor(target[rows, states], dtype=torch.float32)
            _descend(self.optimizer, loss := nn.functional.cross_entropy(logits, wanted), rate)
        self._assemble()
        return float(loss.detach() + torch.xlogy(wanted, wanted).sum(dim=1).mean())

    def get_state(self) -> dict[str, np.ndarray]:
        """All that `from_state` needs to go on exactly."""
        space = self.model.observation_space
        state = {
            f"space/{k}": getattr(space, k)
            for k in ("low", "high", "nvec", "n")
            if hasattr(space, k)
        }
        state |= prefixed("actor/", self.actor.state_dict()) | prefixed(
            "barrier/", self.barrier.state_dict()
        )
        for i, moments in self.optimizer.state_dict()["state"].items():
            state |= prefixed(f"moments/{i}/", moments)
        state |= {"legal": self.legal, **{name: getattr(self.model, name) for name in _REMEMBERED}}
        return {name: np.asarray(part).copy() for name, part in state.items()}

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray], net_arch: Sequence[int]) -> Self:
        bounds = under("space/", state)
        if "low" in bounds:
            space: Any = spaces.Box(**bounds, dtype=bounds["low"].dtype)
        else:
            space = (
                spaces.Discrete(int(bounds["n"]))
                if "n" in bounds
                else spaces.MultiDiscrete(**bounds)
            )
        with torch.random.fork_rng():
            return cls(space, len(state[f"actor/{2 * len(net_arch)}.bias"]), net_arch).restored(
                state
            )

    def restored(self, state: dict[str, np.ndarray]) -> Self:
        def tensors(prefix: str) -> dict[str, torch.Tensor]:
            return {name: torch.tensor(part) for name, part in under(prefix, state).items()}

        self.actor.load_state_dict(tensors("actor/"))
        self.barrier.load_state_dict(tensors("barrier/"))
        for i, parameter in enumerate(self.actor.parameters()):
            self.optimizer.state[parameter] = tensors(f"moments/{i}/")
        self.legal = state["legal"]
        vars(self.model).update({name: state[name].item() for name in _REMEMBERED})
        self._assemble()
        return self

    def _inputs(self, view: View, rows: Ints, states: Ints) -> torch.Tensor:
        return self.model.policy.extract_features(torch.as_tensor(view(rows, states)))

    def _fit_barrier(self, view: View, legal: Mask, rng: np.random.Generator) -> None:
        """Until many batches in a row have each action on its side of 0, with a margin."""
        self.legal, last, clean = legal.copy(), self.barrier[-1], 0
        nn.init.zeros_(last.weight)
        nn.init.constant_(last.bias, -1.0)
        optimizer = torch.optim.Adam(self.barrier.parameters(), fused=True)
        for _ in range(0 if legal.all() else _BARRIER_UPDATES):
            rows, states = rng.integers([view.n_rows, len(legal)], size=(512, 2)).T
            sides = torch.as_tensor(np.where(legal[states], -1.0, 1.0), dtype=torch.float32)
            margins = sides * self.barrier(self._inputs(view, rows, states))
            _descend(optimizer, (2 - margins).relu().mean(), 5e-3)
            if (clean := clean + 1 if margins.min() > 1 else 0) >= 50:
                return

    @torch.no_grad()
    def _assemble(self) -> None:
        policy = self.model.policy
        hidden = zip(
            policy.mlp_extractor.policy_net[::2], self.actor[:-1:2], self.barrier[::2], strict=True
        )
        for i, (layer, *parts) in enumerate(hidden):
            weights = [part.weight for part in parts]
            layer.weight[:] = torch.block_diag(*weights) if i else torch.cat(weights)
            layer.bias[:] = torch.cat([part.bias for part in parts])
        last = self.actor[-1]
        policy.action_net.weight[:] = torch.hstack(
            [last.weight, -_BARRIER_HEIGHT * torch.eye(len(last.bias))]
        )
        policy.action_net.bias[:] = last.bias


def _mlp(widths: Sequence[int]) -> Any:
    layers = [(nn.Linear(*pair), nn.ReLU()) for pair in itertools.pairwise(widths)]
    return nn.Sequential(*itertools.chain(*layers))[:-1]


def _descend(optimizer: torch.optim.Optimizer, loss: torch.Tensor, rate: float) -> None:
    optimizer.param_groups[0]["lr"] = float(rate)
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
