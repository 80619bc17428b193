import numpy as np
import pandas as pd
import pytest

from pymc_nhpg.data.tables.table import resolve_columns

AVAILABLE = ("rate", "spread", "3")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("spread", ("spread",)),
        (3, ("3",)),
        ([np.int64(3), "rate"], ("rate", "3")),
        (pd.Index(["spread", "rate"]), ("rate", "spread")),
        (np.array(["rate"]), ("rate",)),
        ({"spread", "rate"}, ("rate", "spread")),
        ([], ()),
    ],
)
def test_columns_come_back_in_the_order_available(given, expected):
    assert resolve_columns("keep", given, AVAILABLE) == expected


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (["Sprad"], ValueError, "keep names 'Sprad'.*Did you mean 'spread'"),
        ([0], ValueError, "keep names 0.*choices are 'rate'"),
        (["rate", "rate"], ValueError, "keep names 'rate' more than once"),
        ([True, False, True], ValueError, "not a mask"),
        (True, TypeError, "keep takes a list"),
        (pd.DataFrame({"rate": [1]}), TypeError, "not DataFrame"),
    ],
)
def test_bad_columns(given, error, message):
    with pytest.raises(error, match=message):
        resolve_columns("keep", given, AVAILABLE)
