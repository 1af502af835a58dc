"""A run as bytes, with the user's own code inside, so that a worker runs what was fingerprinted.

Pickle writes only the names of importable functions and classes, and a worker would look them up
in whatever files or modules it has. Here the user's modules travel by value, and each opening gives
a copy that shares nothing with the original, in this process too.
"""

import contextlib
import functools
import importlib
import io
import pickle
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
import numba

from ..results.fingerprints import GLOBAL_GENERATORS, Fingerprint, names_in
from ..results.ownership import is_users

_REGISTRY = threading.Lock()
_CACHED = type(functools.cache(id))
_COMPILED: dict[str, Any] = {}


def snapshot(thing: Any, reached: Fingerprint) -> bytes:
    """`thing`, with the user's modules that its fingerprint reached."""
    modules = [module for module in reached.modules.values() if _is_source(module)]
    buffer = io.BytesIO()
    with _REGISTRY, contextlib.ExitStack() as undo:
        for module in modules:
            if sys.modules.get(name := module.__name__) is module and (
                name not in cloudpickle.list_registry_pickle_by_value()
            ):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        imported = {name: sys.modules[name] for name in reached.imported}
        _Pickler(buffer, modules).dump((thing, imported))
    if modules:  # A class that cannot be rebuilt should fail here, where there is another way.
        pickle.loads(buffer.getvalue())
    return buffer.getvalue()


@contextlib.contextmanager
def opened(data: bytes) -> Iterator[Any]:
    """A copy of the thing. Meanwhile an `import` inside its functions finds the copied modules."""
    thing, imported = pickle.loads(data)
    before = {name: sys.modules[name] for name in imported.keys() & sys.modules.keys()}
    sys.modules.update(imported)
    try:
        yield thing
    finally:
        for name in imported:
            sys.modules.pop(name, None)
        sys.modules.update(before)


class _Call:
    """Unpickles as `function(*arguments)`, once however often it is met."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self.reduced = function, arguments

    def __reduce__(self) -> Any:
        return self.reduced


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, modules: list[types.ModuleType]) -> None:
        super().__init__(file)
        self.shells = {}
        for module in modules:
            keys = vars(module).keys() & {"__name__", "__package__", "__path__", "__file__"}
            facts = {k: list(vars(module)[k]) if k == "__path__" else vars(module)[k] for k in keys}
            self.shells[id(module)] = shell = _Call(_new_module, facts)
            # A module's functions must keep its dictionary as their globals, to see its changes.
            self.globals_ref[id(vars(module))] = _Call(vars, shell)

    def reducer_override(self, thing: Any) -> Any:
        if id(thing) in self.shells:
            return _same, (self.shells[id(thing)],), names_in(thing), None, None, _fill
        if id(thing) in GLOBAL_GENERATORS:
            module, name = GLOBAL_GENERATORS[id(thing)]
            return getattr, (_Call(importlib.import_module, module), name)
        if type(thing) is _CACHED and is_users(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if numba.extending.is_jitted(thing):
            options = {k: v for k, v in thing.targetoptions.items() if k != "nopython"}
            return _compiled, (Fingerprint(thing).digest, thing.py_func, options)
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and getattr(reduced, "__len__", int)() == 6:
            # Given its tracking id, cloudpickle would find the original class and write into it.
            return reduced[0], (*reduced[1][:-2], None, reduced[1][-1]), *reduced[2:]
        return reduced


def _is_source(module: types.ModuleType) -> bool:
    return (getattr(module, "__file__", None) or ".py").endswith(".py")


def _new_module(facts: dict[str, Any]) -> types.ModuleType:
    _fill(module := types.ModuleType(facts["__name__"]), facts)
    return module


def _fill(module: types.ModuleType, names: dict[str, Any]) -> None:
    vars(module).update(names)


def _same(thing: Any) -> Any:
    return thing


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _compiled(digest: str, function: Any, options: dict[str, Any]) -> Any:
    """Compiled afresh, since the original holds its globals as they were at its first call."""
    if digest not in _COMPILED:
        _COMPILED[digest] = numba.njit(**options)(function)
    return _COMPILED[digest]
