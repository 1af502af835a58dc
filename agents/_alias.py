"""Makes `agents` and its modules the very objects that `mfg_agents` has loaded."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Alias:
    """A finder and loader for `agents.x`. It stands aside while another package is `agents`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        ours = name.startswith("agents.") and sys.modules.get("agents") is sys.modules["mfg_agents"]
        if ours and importlib.util.find_spec(f"mfg_{name}"):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """The default will do: `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(f"mfg_{module.__name__}")


def take_the_name() -> None:
    sys.modules["agents"] = sys.modules["mfg_agents"]
    if not any(isinstance(finder, _Alias) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Alias())
