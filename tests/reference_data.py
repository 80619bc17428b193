"""Third-party reference data, which lives beside the checkout and not in it."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

FOLDER = Path(os.environ.get("NHPG_DATA", Path(__file__).parents[2] / "shared" / "data"))


def data_path(name):
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"{name} may not be redistributed; set NHPG_DATA to the folder that holds it")
    return path


def volatility():
    table = pd.read_csv(data_path("realized_volatility.csv"), index_col="date", parse_dates=True)
    return table["log_rv"], table.drop(columns="log_rv")


def reference(name, fits=None):
    """Return a reference series and its published fits."""
    table = pd.read_csv(data_path(f"reference/{name}.csv"))
    return table, json.loads(data_path(f"reference/{fits or name}.json").read_text())["models"]
