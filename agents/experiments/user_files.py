"""Runs a user's `file.py:name`, with its neighbours importable as if it were the script."""

import contextlib
import functools
import importlib
import inspect
import runpy
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from mfg_envs.base.errors import unknown_name

from ..results.ownership import is_users

#: The names of users' files that have been run, so that an error in one can be pointed at.
USER_FILES: set[str] = set()
#: For each open `fresh_imports`: the modules from before it, and the folders that it has added.
_BLOCKS: list[tuple[set[str], list[str]]] = []


def names_a_file(name: str) -> bool:
    return name.endswith(".py") or ".py:" in name


@contextlib.contextmanager
def fresh_imports() -> Iterator[None]:
    """What users' files import inside this block is forgotten after it, so that edits are seen."""
    agents, bytecode = _modules_of("agents"), sys.dont_write_bytecode
    _BLOCKS.append(block := (set(sys.modules), list[str]()))
    try:
        yield
    finally:
        _BLOCKS.remove(block)
        for folder in block[1]:
            _forget(folder, block[0])
            sys.path.remove(folder)
        if finders := [each for each in sys.meta_path if isinstance(each, _OwnAgents)]:
            sys.meta_path[:] = [each for each in sys.meta_path if each not in finders]
            for name in _modules_of("agents"):
                del sys.modules[name]
            sys.modules.update(agents)
        sys.dont_write_bytecode = bytecode


def load_from_file(reference: str, folder: Path) -> Any:
    """The thing that `file.py:name` names. Call it inside `fresh_imports`."""
    if reference.endswith(".py"):
        raise ValueError(f"Say what to take from the file: {reference}:NAME")
    file, _, name = reference.rpartition(":")
    path = (folder / file).expanduser().resolve()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {folder / file}.")
    USER_FILES.add(str(path))
    _enter(path.parent)
    defined = runpy.run_path(str(path), run_name="mfg_user_file")
    if name not in defined:
        own = [
            key for key, thing in defined.items() if key[0] != "_" and not inspect.ismodule(thing)
        ]
        raise ValueError(unknown_name(f"name in {file}:", name, own))
    return defined[name]


def _enter(folder: Path) -> None:
    """Put `folder` after the installed packages, so as to hide none, and before other files'."""
    before, folders = _BLOCKS[-1]
    if folders[-1:] == [str(folder)]:
        return
    for other in folders:  # Its modules may have namesakes here.
        if any((folder / each.name).exists() for each in Path(other).glob("[!._]*")):
            _forget(other, before)
    place = len(sys.path) - 1 - sys.path[::-1].index(folders[-1]) if folders else len(sys.path)
    sys.path.insert(place, str(folder))
    folders.append(str(folder))
    importlib.invalidate_caches()
    # Bytecode is taken for fresh by the second and the size, which a quick edit can keep.
    sys.dont_write_bytecode = True
    own = folder / "agents" / "__init__.py"
    if own.is_file() and str(own) not in (
        getattr(sys.modules.get(name), "__file__", None) for name in ("agents", "mfg_agents")
    ):
        for name in _modules_of("agents"):
            del sys.modules[name]
        sys.meta_path.insert(0, _OwnAgents("agents", str(own)))


def _forget(folder: str, kept: set[str]) -> None:
    def lies_in_folder(top: str) -> bool:
        there = Path(folder, top).is_dir() or Path(folder, f"{top}.py").is_file()
        return there and is_users(top)

    new = sys.modules.keys() - kept
    tops = set(filter(lies_in_folder, {name for name in new if "." not in name}))
    for name in new:
        if name.partition(".")[0] in tops:
            del sys.modules[name]


def _modules_of(package: str) -> dict[str, ModuleType]:
    return {k: v for k, v in sys.modules.copy().items() if k.partition(".")[0] == package}


class _OwnAgents(SourceFileLoader):
    """Finds the user's own package `agents`. A name that it lacks is looked up among ours."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return spec_from_file_location(name, self.path, loader=self) if name == "agents" else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = functools.partial(_one_of_ours, Path(self.path).parent)
        super().exec_module(module)


def _one_of_ours(package: Path, name: str) -> Any:
    toolkit, place = sys.modules["mfg_agents"], package / name
    if name not in toolkit.__all__ or place.is_dir() or place.with_suffix(".py").exists():
        raise AttributeError(f"module 'agents' in {package.parent} has no attribute {name!r}")
    return getattr(toolkit, name)
