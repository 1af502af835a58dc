"""The package `agents`, under a name that no project's own `agents/` folder can hide.

The source is loaded once, under this name, whichever name is asked for first. So pickles, Numba's
cache and worker processes never depend on who owns `agents`.
"""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents import *  # noqa: F403
else:
    _source = Path(__file__).resolve().parent.parent / "agents" / "__init__.py"
    _spec = importlib.util.spec_from_file_location(__name__, _source)
    sys.modules[__name__] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules[__name__])
