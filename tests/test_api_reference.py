import re
from pathlib import Path

import pymc_nhpg as nhpg


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    public = {*nhpg.__all__, *nhpg.baselines.__all__, *nhpg.diagnostics.__all__}
    assert public - {"baselines", "diagnostics"} == set(re.findall(r"^   (\w+)$", page, re.M))
