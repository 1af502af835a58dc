"""Games and policies of MFGLib.

MFGLib counts steps `0 .. T`, puts the next state first, lets states and actions have several
axes, computes in float32, and gives its functions the joint law of state and action.
"""

import contextlib
import copy
import functools
import math
import types
from typing import Any

import numpy as np

from ..base.arrays import Floats, to_floats
from ..engine.spaces import check_shape
from ..model.game import Game
from ..model.policies import as_policy

_NEEDED = ("T", "S", "A", "mu0", "prob", "reward")
# A table is made sparse if it is at least this large and at most this full.
_SPARSE_FROM, _SPARSE_FILL = 20_000, 0.1


def from_mfglib(environment: Any, *, name: str = "mfglib") -> Game:
    """An MFGLib `Environment` as a `Game` of `T + 1` steps, with state-action coupling.

    States and actions are numbered in C order. The environment's functions run in float64 where
    they give the same tables that way, since float32 would hold residuals near 1e-6.
    """
    if missing := [part for part in _NEEDED if not hasattr(environment, part)]:
        raise TypeError(
            f"Expected an mfglib.env.Environment; "
            f"{type(environment).__name__} has no {missing[0]!r}."
        )
    bridge = _Bridge(environment)
    return Game(
        environment.T + 1,
        _to_numpy(environment.mu0).ravel(),
        bridge.n_actions,
        bridge.transition,
        bridge.reward,
        coupling="state_action",
        state_names=_names(environment.S),
        action_names=_names(environment.A),
        name=name,
    )


def policy_from_mfglib(environment: Any, policy: Any) -> Floats:
    """MFGLib's `(T + 1, *S, *A)` tensor as a `(T + 1, S, A)` array."""
    table = to_floats("policy", _to_numpy(policy))
    check_shape("policy", table, {_policy_shape(environment): "(T + 1, *S, *A)"})
    return table.reshape(environment.T + 1, math.prod(environment.S), -1)


def policy_to_mfglib(environment: Any, policy: Any) -> Any:
    """A policy or a solution as MFGLib's `(T + 1, *S, *A)` tensor."""
    import torch

    table = as_policy(from_mfglib(environment), policy).reshape(_policy_shape(environment))
    return torch.tensor(table, dtype=_dtype_of(environment))


class _Bridge:
    """Calls an environment's two functions in this toolkit's conventions."""

    def __init__(self, environment: Any) -> None:
        import torch

        self.n_states, self.n_actions = math.prod(environment.S), math.prod(environment.A)
        self.environment, self.dtype = environment, _dtype_of(environment)
        self._last: tuple[Any, Any, Any] | None = None
        probe = np.random.default_rng(0).dirichlet(np.ones(self.n_states * self.n_actions))
        native = self._sample(probe)
        self.sparse = native[1].size >= _SPARSE_FROM and np.mean(native[1] > 0) <= _SPARSE_FILL
        try:
            self.environment, self.dtype = _doubled(environment), torch.float64
            pairs = zip(self._sample(probe), native, strict=True)
            same = all(np.allclose(new, old, rtol=1e-4, atol=1e-5) for new, old in pairs)
        except (RuntimeError, TypeError):  # The functions hold float32 tensors out of our reach.
            same = False
        if not same:
            self.environment, self.dtype = environment, _dtype_of(environment)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None}

    def reward(self, t: int, mu: Floats) -> Floats:
        shape = (*self.environment.S, *self.environment.A)
        table = _to_numpy(self._call("reward", t, mu))
        with contextlib.suppress(ValueError):  # MFGLib lets rewards broadcast.
            table = table if table.shape == shape else np.broadcast_to(table, shape)
        check_shape(f"MFGLib's reward at t={t}", table, {shape: "(*S, *A)"})
        return table.reshape(self.n_states, self.n_actions)

    def transition(self, t: int, mu: Floats) -> Any:
        from scipy.sparse import csr_array

        n_pairs, environment = self.n_states * self.n_actions, self.environment
        if t == environment.T:  # MFGLib never asks for this table, so it may not exist: all stay.
            stay = np.arange(n_pairs) // self.n_actions
            if not self.sparse:
                return np.eye(self.n_states)[stay].reshape(self.n_states, self.n_actions, -1)
            return csr_array((np.ones(n_pairs), stay, np.arange(n_pairs + 1)))
        tensor = self._call("prob", t, mu)
        # PyTorch counts the writes to a tensor, so a constant one is converted only once.
        writes = None if tensor.is_inference() else tensor._version  # noqa: SLF001
        if (
            self._last
            and writes is not None
            and self._last[0] is tensor
            and self._last[1] == writes
        ):
            return self._last[2]
        table, shape = _to_numpy(tensor), (*environment.S, *environment.S, *environment.A)
        check_shape(f"MFGLib's transition at t={t}", table, {shape: "(*S, *S, *A)"})
        rows = table.reshape(self.n_states, n_pairs).T
        result = csr_array(rows) if self.sparse else rows.reshape(self.n_states, self.n_actions, -1)
        self._last = (tensor, writes, result)
        return result

    def _sample(self, mu: Floats) -> list[Floats]:
        """The last reward, the first transition if there is one, and the first reward."""
        last = self.environment.T
        calls = [("reward", last), ("prob" if last else "reward", 0), ("reward", 0)]
        return [_to_numpy(self._call(function, t, mu)).copy() for function, t in calls]

    def _call(self, function: str, t: int, mu: Floats) -> Any:
        import torch

        field = (
            torch.from_numpy(mu).to(self.dtype).reshape(*self.environment.S, *self.environment.A)
        )
        with _in_float64()() if self.dtype == torch.float64 else contextlib.nullcontext():
            return getattr(self.environment, function)(t, field)


@functools.cache
def _in_float64() -> Any:
    """A context in which new tensors are float64. Unlike the default dtype, it is one thread's."""
    import torch

    class InFloat64(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, func: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            result = func(*args, **(kwargs := kwargs or {}))
            if type(result) is not torch.Tensor or result.dtype is not torch.float32:
                return result
            tensors = [each for each in args if isinstance(each, torch.Tensor)]
            if kwargs.get("dtype") or any(each.is_floating_point() for each in tensors):
                return result  # The function asked for float32, or holds such a tensor.
            with contextlib.suppress(TypeError, RuntimeError):
                if not tensors:
                    return func(*args, **kwargs | {"dtype": torch.float64})
                # Arithmetic on whole numbers, such as a division.
                return func(
                    *(a.double() if isinstance(a, torch.Tensor) else a for a in args), **kwargs
                ).double()
            return result.double()

    return InFloat64


def _dtype_of(environment: Any) -> Any:
    import torch

    return (
        environment.mu0.dtype if environment.mu0.is_floating_point() else torch.get_default_dtype()
    )


def _doubled(thing: Any, depth: int = 4) -> Any:
    """A copy of `thing` in which the floating-point tensors that we can reach are float64."""
    import torch

    if isinstance(thing, torch.Tensor):
        return thing.double() if thing.is_floating_point() else thing
    if depth and type(thing) in (list, tuple):
        return type(thing)(_doubled(part, depth - 1) for part in thing)
    opaque = type | types.FunctionType | types.MethodType | types.ModuleType
    if not depth or isinstance(thing, opaque) or not hasattr(thing, "__dict__"):
        return thing
    twin = copy.copy(thing)
    vars(twin).update({name: _doubled(part, depth - 1) for name, part in vars(thing).items()})
    return twin


def _to_numpy(tensor: Any) -> np.ndarray:
    return tensor.numpy(force=True) if hasattr(tensor, "detach") else np.asarray(tensor)


def _policy_shape(environment: Any) -> tuple[int, ...]:
    return (environment.T + 1, *environment.S, *environment.A)


def _names(shape: tuple[int, ...]) -> list[str] | None:
    return [str(index) for index in np.ndindex(*shape)] if len(shape) > 1 else None
