"""The code in the README, the manual and the gallery runs, and warns only where it says so."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import short_search

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = {page.name: page.read_text("utf-8") for page in MANUAL}
CODE = {
    page: "".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M))
    for page, text in TEXT.items()
}
ANNOUNCED = {page: re.findall(r"^(\w+Warning): ", text, re.M) for page, text in TEXT.items()}

GALLERY = sorted((ROOT / "examples" / "gallery").glob("plot_*.py"))
CODE |= {example.name: example.read_text("utf-8") for example in GALLERY}
PAGES = [page for page, code in CODE.items() if code]


def short_chains(draws=None, **options):
    return pm.sample(250, **options | {"tune": 150, "chains": 2, "cores": 1})


def warnings_of(page, tmp_path, monkeypatch, sample=pm.sample):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The data type")  # Zarr's, on any text coordinate
        code = CODE[page].replace("pm.sample(", "_sample(")
        exec(compile(code, page, "exec"), {"__name__": "__main__", "_sample": sample})
    plt.close("all")
    return [w for w in heard if not issubclass(w.category, DeprecationWarning | ResourceWarning)]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
@short_search
def test_a_page_runs_with_short_chains(page, tmp_path, monkeypatch):
    heard = warnings_of(page, tmp_path, monkeypatch, short_chains)
    shown = [w for w in heard if w.category is nhpg.DataWarning]
    if page.endswith(".md"):
        assert len(shown) == ANNOUNCED[page].count("DataWarning"), [str(w.message) for w in shown]


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("page", [page for page in PAGES if page.endswith(".md")])
def test_a_page_warns_only_where_it_says_so(page, tmp_path, monkeypatch):
    shown = warnings_of(page, tmp_path, monkeypatch)
    assert [w.category.__name__ for w in shown] == ANNOUNCED[page], [str(w.message) for w in shown]
