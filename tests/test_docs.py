import re
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot

from scripts.run_notebooks import NOTEBOOKS, executed
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(python|sh|toml|csv)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, mfg):
    names = {"__name__": "page"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":  # Its first line is a comment with the file's name.
            Path(code.split()[1]).write_text(code)
        elif language == "csv":
            Path("choices.csv").write_text(code)
        else:
            for command in re.findall(r"^mfg (.*)", code, re.MULTILINE):
                run = mfg(command)
                assert run.code == 0, run.err
    pyplot.close("all")


def test_every_link_leads_somewhere_and_every_page_is_listed():
    for page in (*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "notebooks/README.md"):
        for target in re.findall(r"\]\(([\w./-]+)\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_cleanly_and_is_stored_with_its_pictures(path, monkeypatch):
    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    monkeypatch.delenv("MPLBACKEND")
    fresh, stored = outputs(executed(path)), outputs(nbformat.read(path, as_version=4))
    pictures = [sum("image/png" in out.get("data", {}) for out in each) for each in (fresh, stored)]
    assert pictures[0] == pictures[1] > 0
    assert [out.text for out in fresh + stored if out.get("name") == "stderr"] == []
