"""The tutorial runs in a notebook's kernel, and holds the outputs of such a run."""

from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[2] / "examples" / "tutorial.ipynb"


def kinds_of_output(notebook):
    return [[set(own.data) for own in c.get("outputs", [])] for c in notebook.cells]


@pytest.mark.slow
def test_it_gives_the_tables_and_pictures_that_it_shows(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    stored, fresh = (nbformat.read(TUTORIAL, 4) for _ in range(2))
    nbclient.NotebookClient(fresh).execute()
    streams = [own.text for c in fresh.cells for own in c.get("outputs", []) if "text" in own]
    assert not [text for text in streams if "ConvergenceWarning" in text or "MisfitWarning" in text]
    for cell in fresh.cells:
        if "outputs" in cell:
            cell.outputs = [own for own in cell.outputs if "data" in own]
    assert kinds_of_output(fresh) == kinds_of_output(stored)
