"""Imports run down the layers of ``docs/architecture.md``, never up."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pymc_nhpg"
LAYERS = [
    ("numerics", "compat"),
    ("data",),
    ("filtering",),
    ("families",),
    ("model",),
    ("distributions",),
    ("sampler.pooled_fit",),
    ("sampler.target", "sampler.state_order", "sampler.resumable"),
    ("sampler.gibbs",),
    ("sampler.marginal",),
    ("sampler.tuning",),
    ("sampler.effects",),
    ("steps", "diagnostics"),
    ("results",),
    ("builder",),
    ("plots", "evaluation", "baselines"),
]
HEIGHT = {part: height for height, parts in enumerate(LAYERS) for part in parts}
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def part_of(dotted):
    return next(part for part in HEIGHT if f"{dotted}.".startswith(f"{part}."))


def imported_by(*folders):
    paths = [path for path in MODULES if path.relative_to(PACKAGE).parts[0] in folders]
    return {name for path in paths for name in imports(path)}


def test_imports_run_down():
    upward = []
    for path in MODULES:
        for name in imports(path):
            if name.startswith("pymc_nhpg"):
                own = part_of(".".join(path.relative_to(PACKAGE).with_suffix("").parts))
                other = part_of(name.removeprefix("pymc_nhpg."))
                if other != own and HEIGHT[other] >= HEIGHT[own]:
                    upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert not upward


@pytest.mark.parametrize(
    ("folders", "banned"),
    [
        (["numerics", "filtering", "sampler"], "pymc|pytensor|pandas|xarray"),
        (["data"], "pymc|pytensor"),
    ],
)
def test_the_lower_layers_know_no_pymc(folders, banned):
    assert not [name for name in imported_by(*folders) if re.match(rf"({banned})(\.|$)", name)]


def test_only_the_reader_of_old_files_names_a_family():
    common = r"family\.|link_family|family_arguments|priors|emission"
    naming = {
        path.name
        for path in MODULES
        if "families" not in path.relative_to(PACKAGE).parts
        for name in imports(path)
        if re.match(rf"pymc_nhpg\.families\.(?!{common})\w+\.", name)
    }
    assert naming == {"stored_fields.py"}


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in MODULES)
    assert not [folder for folder, count in counts.items() if count > 15]


def test_no_two_files_have_one_name():
    counts = Counter(path.name for path in MODULES if path.name != "__init__.py")
    assert not [name for name, count in counts.items() if count > 1]


def test_few_files_name_the_variance_equation():
    # All others loop over the equations. These two state the public arguments.
    public = {"builder.py", "user_priors.py"}
    words = r"\bvariance[_ ](coef|col|term|cand|incl|slope|equation)"
    pattern = rf'{words}|Kind\("variance"|\["variance"\] ='
    naming = {path.name for path in MODULES if re.search(pattern, path.read_text("utf-8"))}
    assert "equation_kinds.py" in naming
    assert len(naming - public) <= 5, naming
