"""The studies and the benchmark still run from end to end."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.reference_data import data_path

EXAMPLES = Path(__file__).parents[2] / "examples"
COMMANDS = [
    "studies/study_fixed_model.py",
    "studies/study_model_uncertainty.py",
    "studies/study_volatility.py @raw --priors default",
    "studies/backtest_volatility.py @raw",
    "studies/study_forecasting.py --panel @fred_md.csv",
    "benchmarks/benchmark_speed.py",
]


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("command", COMMANDS)
def test_a_script_runs_with_short_chains(command, tmp_path):
    script, *words = command.split()
    given = [data_path(word[1:]) if word.startswith("@") else word for word in words]
    done = subprocess.run(
        [sys.executable, EXAMPLES / script, *given, "--quick"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert done.stdout
