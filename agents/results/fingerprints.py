"""Fingerprints, which tell whether a stored result belongs to a request.

One covers all that pickling would reach from a thing, private attributes included. The user's own
functions, classes and modules count with their code and with every global that it names, where
pickle would write only a name. Nothing is called, probed or guessed.
"""

import contextlib
import dataclasses
import dis
import hashlib
import importlib
import importlib.util
import random
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mfg_envs.base.errors import is_ours

from .ownership import is_users, library_stamp

#: Their state differs in every process, and SciPy's distributions hold one.
GLOBAL_GENERATORS = {
    id(np.random.mtrand._rand): ("numpy.random.mtrand", "_rand"),  # noqa: SLF001
    id(random.random.__self__): ("random", "_inst"),  # type: ignore[attr-defined]
}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))
#: What Python keeps in a class for itself, some of it only from its first use on.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "_abc_impl"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__firstlineno__"),
}
#: Ways to reach code by a name that is known only when it runs.
_HIDING_BUILTINS = {"exec", "eval", "globals", "__import__"}
_HIDING_NAMES = {"import_module", "run_path", "run_module", "spec_from_file_location"}


class NoFingerprint(Exception):
    """A thing cannot be told from others like it. The message says why."""


class Fingerprint:
    """A digest of `thing`, the same in every process.

    Args:
        thing: Anything.
        resuming: For a checkpoint, which outlives upgrades and restores a model's weights. It
            leaves out libraries' versions, those weights, and the text of the user's files.

    Attributes:
        digest: In hexadecimal.
        modules: The user's own modules that it reached.
        imported: The names of those that are imported inside a function.
    """

    def __init__(self, thing: Any, *, resuming: bool = False) -> None:
        self._resuming = resuming
        self.modules: dict[str, types.ModuleType] = {}
        self.imported: set[str] = set()
        try:
            known = None
            while known != self.imported:  # An import adds a name to its package: look again.
                known = set(self.imported)
                self._seen: dict[int, tuple[Any, str]] = {}
                self.digest = self._digest([thing])
        except NoFingerprint:
            raise
        except Exception as error:
            raise NoFingerprint(f"{type(error).__name__}: {error}") from None
        finally:
            self._seen = {}

    def _digest(self, thing: Any, depth: int = 0) -> str:
        if type(thing) in _PLAIN:
            return repr(thing)
        if id(thing) not in self._seen:
            # Until it is done, a cycle meets its depth in the walk. Holding it keeps its id unique.
            self._seen[id(thing)] = thing, f"#{depth}"
            parts = [self._digest(part, depth + 1) for part in self._parts(thing)]
            parts = sorted(parts) if type(thing) in (set, frozenset) else parts
            kind = type(thing).__name__ if type(thing) in (list, tuple, dict, set) else ""
            self._seen[id(thing)] = thing, hashlib.sha256(ascii([kind, parts]).encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> Any:
        kind = type(thing)
        if kind in (list, tuple, set, frozenset):
            return thing
        if kind is dict:
            return [part for item in list(thing.items()) for part in item]
        if kind is np.ndarray and not thing.dtype.hasobject:
            raw = np.ascontiguousarray(thing).reshape(-1).view(np.uint8)
            return str(thing.dtype), thing.shape, hashlib.sha256(raw.data).hexdigest()
        if kind is types.CodeType:
            counts = (thing.co_argcount, thing.co_kwonlyargcount, thing.co_varnames)
            return thing.co_code, thing.co_exceptiontable, thing.co_consts, thing.co_names, counts
        if isinstance(thing, types.ModuleType):
            return self._module(thing)
        if kind is types.FunctionType:
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        return self._instance(thing)

    def _module(self, module: types.ModuleType) -> list[Any]:
        if not is_users(name := module.__name__):
            return self._by_name(name, "")
        self.modules[name] = module
        return [self._text_of(vars(module)), names_in(module)]

    def _function(self, function: types.FunctionType) -> list[Any]:
        space, code = function.__globals__, function.__code__
        users = is_users(space.get("__name__"))
        if not users and _has_a_name(function) and not is_users(function.__module__):
            return self._by_name(function.__module__, function.__qualname__)
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # A variable that has no value yet.
                cells.append(cell.cell_contents)
        parts = [code, cells, function.__defaults__, function.__kwdefaults__, vars(function)]
        self._note(function.__module__)
        if not users:
            return [*parts, self._by_name(space.get("__name__") or "builtins", "")]
        self._note(space["__name__"])
        return [*parts, self._text_of(space), list(self._named_in(code, space))]

    def _named_in(self, code: types.CodeType, space: dict[str, Any]) -> Iterator[Any]:
        """The globals that `code` reads, and the modules that it imports."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        hiding = (read - space.keys()) & _HIDING_BUILTINS | _HIDING_NAMES & set(code.co_names)
        hiding |= {"sys.modules"} if {"sys", "modules"} <= set(code.co_names) else set()
        if hiding:
            raise NoFingerprint(f"{code.co_qualname} uses {min(hiding)}, which hides what it runs")
        yield {name: space[name] for name in sorted(read & space.keys())}
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                name = "." * level.argval + step.argval
                yield self._import(
                    importlib.util.resolve_name(name, space.get("__package__")), names.argval
                )
        for inner in code.co_consts:
            if isinstance(inner, types.CodeType):
                yield from self._named_in(inner, space)

    def _import(self, name: str, members: tuple[str, ...] | None) -> Any:
        if not is_users(name):
            return self._by_name(name, "")
        try:
            __import__(name, fromlist=members or ())
        except ModuleNotFoundError as error:
            return str(error)
        parts = name.split(".")
        names = [".".join(parts[: i + 1]) for i in range(len(parts))]
        self.imported.update(names)
        return [sys.modules[each] for each in names]

    def _class(self, kind: type) -> list[Any]:
        if not is_users(kind.__module__) and "<locals>" not in kind.__qualname__:
            return self._by_name(kind.__module__, kind.__qualname__)
        self._note(kind.__module__)
        members = {k: v for k, v in vars(kind).items() if k not in _BOOKKEEPING}
        return [kind.__name__, type(kind), kind.__bases__, dict(sorted(members.items()))]

    def _instance(self, thing: Any) -> Any:
        import cloudpickle

        kind, torch = type(thing), sys.modules.get("torch")
        if id(thing) in GLOBAL_GENERATORS:
            return GLOBAL_GENERATORS[id(thing)]
        if is_ours(kind.__module__) and hasattr(thing, "identity"):
            return kind, thing.identity()
        if is_ours(kind.__module__) and dataclasses.is_dataclass(thing):
            # A later release may add a field, and its default then changes no fingerprint.
            fields = [field for field in dataclasses.fields(thing) if field.compare]
            given = [(field, getattr(thing, field.name)) for field in fields]
            return kind, {f.name: v for f, v in given if type(v) not in _PLAIN or v != f.default}
        if numba.extending.is_jitted(thing):
            return thing.py_func, repr(thing.targetoptions)
        if torch and isinstance(thing, torch.Tensor):
            return kind, thing.requires_grad, thing.detach().to_dense().numpy(force=True)
        if hasattr(kind, "_excluded_save_params"):  # A Stable-Baselines3 model.
            from ..learners.deep.models import model_identity

            return kind, model_identity(thing, trained=not self._resuming)
        reducer = cloudpickle.Pickler.dispatch_table.get(kind)
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
        if isinstance(reduced, str):  # Pickled by name: a builtin, a constant or a cached function.
            module = getattr(thing, "__module__", None) or kind.__module__
            if hasattr(thing, "__wrapped__"):
                return kind, thing.__wrapped__
            return reduced, sys.modules[module] if is_users(module) else self._by_name(module, "")
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _by_name(self, module: str, name: str) -> list[str]:
        if is_ours(module):  # Our things may move between our modules.
            return [name]
        return [module, name, "" if self._resuming else library_stamp(module)]

    def _note(self, module: str | None) -> None:
        if module in sys.modules and is_users(module):
            self.modules[module] = sys.modules[module]

    def _text_of(self, space: dict[str, Any]) -> str:
        """A digest of a module's file. The running script is left out, so its grid can grow."""
        file = Path(space.get("__file__") or "")
        if self._resuming or space["__name__"] == "__main__" or not file.is_file():
            return ""
        return hashlib.sha256(file.read_bytes()).hexdigest()


def _has_a_name(function: types.FunctionType) -> bool:
    return "<" not in function.__qualname__ and "<" not in function.__code__.co_qualname


def names_in(module: types.ModuleType) -> dict[str, Any]:
    """What a module defines, without what Python keeps in it."""
    return {k: v for k, v in sorted(vars(module).items()) if k[:2] != "__" or k == "__getattr__"}
