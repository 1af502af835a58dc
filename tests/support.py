"""What several test files need."""

import json
import sys
from pathlib import Path

import pytest

import agents

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
MFG = [sys.executable, "-c", "from mfg_agents.cli import main; main()"]
SMOOTH = ["QPiRE", "QStarRE", "RE"]
CONCEPTS = ["Nash", *SMOOTH]
COUPLINGS = ["state", "state_action"]

#: For tests that cut a run short on purpose.
cut_short = pytest.mark.filterwarnings("ignore::agents.ConvergenceWarning")


def reference_cases(name):
    return json.loads((DATA / f"{name}.json").read_text())["cases"]


def concept_of(name, temperature=1.0):
    return agents.Nash() if name == "Nash" else getattr(agents, name)(temperature)


def iterates(game, concept, method, count, **options):
    """The policies and residuals after the start."""
    seen = []
    agents.solve(game, concept, method, tol=0, max_iter=count, callback=seen.append, **options)
    return seen[1:]


def wider_game(name):
    return json.loads((DATA / "wider_games.json").read_text())[name]
