"""The tutorial notebook runs in a fresh kernel, and shows mathematics, tables and pictures."""

from pathlib import Path

import nbclient
import nbformat

NOTEBOOK = Path(__file__).parents[1] / "docs" / "tutorial.ipynb"


def test_the_tutorial_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    shown = {
        cell.source.splitlines()[-1]: [kind for out in cell.outputs for kind in out.get("data", ())]
        for cell in cells
    }
    assert "text/latex" in shown["energy"] and "text/latex" in shown["problem"]
    assert "text/html" in shown["result"]
    # The first plot comes before anything has imported pyplot.
    assert shown["result.plot()"].count("image/png") == shown["plt.show()"].count("image/png") == 1
