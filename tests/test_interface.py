import json
import subprocess
import sys

import pytest

from scripts import interface


def test_released_names_and_signatures_still_work():
    recorded = json.loads(interface.RECORD.read_text())
    assert list(interface.breaks(recorded, interface.interface())) == []


def test_the_record_and_the_interface_page_are_complete():
    advice = "run: python scripts/interface.py"
    assert json.loads(interface.RECORD.read_text()) == interface.interface(), advice
    assert interface.PAGE.read_text("utf-8") == interface.page(), advice


@pytest.mark.parametrize(
    ("now", "broken"),
    [("a b=1 c=2", False), ("b=1 a", True), ("a", True), ("a b=2", True), ("a b=1 c", True)],
)
def test_a_break_would_show(now, broken):
    def record(text):
        pairs = [word.partition("=") for word in text.split()]
        return {
            "f": [[name, "POSITIONAL_OR_KEYWORD", default or None] for name, _, default in pairs]
        }

    assert any(interface.breaks(record("a b=1"), record(now))) == broken


def test_importing_the_toolkit_loads_no_heavy_library():
    script = "import sys, agents.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"torch", "matplotlib", "pettingzoo", "scipy.sparse", "joblib"}.isdisjoint(loaded)
