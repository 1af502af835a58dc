"""Whose a module is: the user's own, or that of Python, an installed library or this toolkit."""

import contextlib
import functools
import hashlib
import importlib.util
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from mfg_envs.base.errors import is_ours


def is_users(module: str | None) -> bool:
    """Whether this module lies outside Python, the installed packages and the toolkit."""
    top = (module or "builtins").partition(".")[0]
    loaded = sys.modules.get(top)
    if is_ours(getattr(loaded, "__name__", top)) or top in sys.builtin_module_names:
        return False
    if top == "__main__":
        return True
    spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(top)
    if spec is None:  # A file that was run and not imported, or a module made by hand.
        return top not in sys.stdlib_module_names
    if spec.origin == "frozen" or is_ours(top) or spec.origin == sys.modules["mfg_agents"].__file__:
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or [""]
    return not all(_is_installed(str(place)) for place in places)


@functools.cache
def library_stamp(module: str) -> str:
    """What changes when the library that holds `module` is installed with other code."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or is_ours(top) or top == "agents":
        return ""
    records = []
    with contextlib.suppress(metadata.PackageNotFoundError, ValueError):
        records = [metadata.distribution(top).read_text("RECORD")]
    if not records:
        names = sorted(set(_distributions().get(top, ())))
        records = [metadata.distribution(name).read_text("RECORD") for name in names]
    # A record lists each file with its hash. Scripts lie outside, and hold this machine's paths.
    lines = "".join(filter(None, records)).splitlines()
    code = [line for line in lines if not line.startswith("..") and ".dist-info/" not in line]
    return hashlib.sha256("".join(sorted(k for k in code if ".pyc," not in k)).encode()).hexdigest()


_distributions = functools.cache(metadata.packages_distributions)


@functools.cache
def _is_installed(place: str) -> bool:
    path = Path(place).resolve()
    in_python = path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    return in_python or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
