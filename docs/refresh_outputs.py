"""Run the code of the manual's pages, and write what it prints and draws into them.

    python docs/refresh_outputs.py [PAGE ...]

A ``text`` block that follows a ``python`` block gets what that prints, and the package's warnings.
An image that follows either gets the last figure.
"""

import contextlib
import functools
import io
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import pandas as pd
import pymc as pm

EXAMPLE = re.compile(
    r"^(?P<block>```python\n(?P<code>.*?)^```\n)(?P<output>\n```text\n.*?^```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<file>[^)]*)\))?",
    re.S | re.M,
)
WIDTH = 88


def run(page: Path, variables: dict, example: re.Match) -> str:
    """Run one example, and return its new text."""
    printed = io.StringIO()
    variables["print"] = functools.partial(print, file=printed)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        exec(compile(example["code"], page.name, "exec"), variables)
    ours = [w for w in heard if w.category.__module__.startswith("pymc_nhpg")]
    lines = [textwrap.fill(f"{w.category.__name__}: {w.message}", WIDTH) for w in ours]
    lines += [line.rstrip() for line in printed.getvalue().splitlines()]
    if example["image"]:
        plt.savefig(page.parent / example["file"], dpi=90)
    plt.close("all")
    output = "\n```text\n" + "\n".join(lines) + "\n```\n" if lines else ""
    return example["block"] + output + (example["image"] or "")


def refresh(page: Path) -> None:
    """Rewrite one page."""
    each = functools.partial(run, page, {"__name__": "__page__"})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(EXAMPLE.sub(each, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    pd.set_option("display.width", WIDTH, "display.max_columns", 30)
    # The number of cores would set that of the chains.
    with mock.patch("pymc.sample", functools.partial(pm.sample, quiet=True, cores=1)):
        for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.md")):
            print(name, flush=True)
            refresh(Path(name).resolve())
