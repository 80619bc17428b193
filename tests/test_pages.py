"""The code in the README and the manual runs, and warns only where its page says so."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pymc_nhpg as nhpg

ROOT = Path(__file__).parents[1]
CODE = {
    page.name: "".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, code in CODE.items() if code])
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The data type")  # Zarr's, on any text coordinate
        exec(compile(CODE[page], page, "exec"), {"__name__": "__main__"})
    plt.close("all")
    shown = [w for w in heard if not issubclass(w.category, DeprecationWarning | ResourceWarning)]
    announced = [nhpg.DataWarning] * CODE[page].count("# DataWarning")
    assert [w.category for w in shown] == announced, [str(w.message) for w in shown]
