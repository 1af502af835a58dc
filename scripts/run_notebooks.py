"""Runs the tutorials, or those that are named, and stores their outputs in them."""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))


def executed(path):
    """The notebook with fresh outputs. A cell that fails raises."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        options = {"record_timing": False, "coalesce_streams": True, "timeout": 600}
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # A finished progress bar leaves an empty output behind.
            cell.outputs = [out for out in cell.outputs if any(out.get("data", {0: 1}).values())]
    return notebook


if __name__ == "__main__":
    for path in list(map(Path, sys.argv[1:])) or NOTEBOOKS:
        print(path.name, flush=True)
        nbformat.write(executed(path), path)
