"""The names under which kernels are cached."""

import functools
import shutil

import pytest

from pymc_nhpg.numerics import jit


@pytest.mark.parametrize(
    ("edited", "module", "changes"),
    [
        ("data/tables/trials_and_exposures.py", "families.poisson", True),
        ("data/size_limits.py", "families.gamma", True),
        ("numerics/callbacks.py", "families.priors.parameter_laws", True),
        ("numerics/lanes.py", "filtering.segmented_filter", True),
        ("data/tables/trials_and_exposures.py", "filtering.segmented_filter", False),
    ],
)
def test_the_cache_follows_all_that_a_kernel_imports(edited, module, changes, tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(jit._ROOT / "pymc_nhpg", tmp_path / "pymc_nhpg", ignore=skipped)

    def checksum():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(jit, "_ROOT", tmp_path)
            patch.setattr(jit, "_read", functools.cache(jit._read.__wrapped__))
            return jit._checksum.__wrapped__(f"pymc_nhpg.{module}")

    before = checksum()
    assert before == jit._checksum(f"pymc_nhpg.{module}")
    with (package / edited).open("a") as file:
        file.write("CONSTANT = 1\n")
    assert (checksum() != before) == changes


def test_a_closure_is_cached_only_if_it_holds_no_more_than_a_size():
    def options_for(held):
        def function():
            return held

        function.__module__ = "pymc_nhpg.numerics.lanes"
        options = jit.compile_with(lambda **given: lambda _: given, function)
        return options.get("cache", False), function.__qualname__

    (two, its_name), (three, other_name) = options_for((0, 1)), options_for((0, 1, 2))
    assert (two, three, its_name != other_name) == (True, True, True)
    assert not any(options_for(held)[0] for held in (2, (0, 7), (0.0, 1.0)))
