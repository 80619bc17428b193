import numpy as np
import pandas as pd
import pytest

from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.time.timeline import as_time
from tests.data.advice import follow, refusal, snippets

DAYS = pd.bdate_range("2019-12-02", periods=45)
MONTHS = pd.date_range("1998-07", periods=40, freq="MS")
QUARTERS = pd.period_range("1997Q2", periods=30, freq="Q")
WEEKS = pd.date_range("2020-11-02", periods=30, freq="W-MON")
HOURS = pd.date_range("2020-01-30 20:00", periods=60, freq="h")
LAYOUTS = [
    *[(DAYS, f) for f in ("%Y-%m-%d", "%Y/%m/%d", " %Y.%m.%d ", "%Y年%m月%d日", "%y-%m-%d")],
    *[(DAYS, f) for f in ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y", "%d.%m.%y", "%d-%m-%y")],
    *[(DAYS, f) for f in ("%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %d %B %Y", "%a %b %d '%y")],
    *[
        (MONTHS, f)
        for f in ("%Y-%m", "%m/%Y", "%b-%y", "%B %Y", "%Y %b", "%Ym%m", "%Y:%m", "%Y.%m")
    ],
    *[(MONTHS, f) for f in ("%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%d/%m/%y", "%Y-M%m")],
    *[(QUARTERS, f) for f in ("%YQ%q", "%Y Q%q", "Q%q %Y", "Q%q-%y", "%qQ%y", "%Y:%q")],
    *[(WEEKS, f) for f in ("%G-W%V", "%GW%V", "%G-W%V-%u", "Week %V, %G", "%G-%V")],
    *[(HOURS, f) for f in ("%Y-%m-%dT%H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p")],
    (HOURS, "%Y%m%d %H:%M:%S"),
]


@pytest.mark.parametrize(("time", "layout"), LAYOUTS, ids=[layout for _, layout in LAYOUTS])
def test_a_spelling_is_read_and_its_advice_restores_the_order(time, layout):
    labels = time.strftime(layout)
    assert list(as_time(labels)) == list(time)
    table = pd.DataFrame({"y": np.sin(np.arange(len(time)))}, labels)
    assert build_design(table["y"]).index.equals(labels)

    said = refusal(build_design, table["y"][::-1])
    assert "newest first" in said
    assert follow(said, table=table[::-1])["table"].equals(table)

    shuffled = table.sample(frac=1, random_state=0)
    said = refusal(build_design, shuffled["y"])
    assert "not in time order" in said
    # Two digits cannot show in a shuffled column that the year comes first.
    if snippets(said) and layout != "%y-%m-%d":
        assert follow(said, table=shuffled)["table"].equals(table)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (
            ["1st Sept 2020", "2nd September 2020", "3rd Sep 2020"],
            pd.date_range("2020-09", periods=3),
        ),
        (["2020-01-01", "2020-01-01 12:00"], pd.date_range("2020", periods=2, freq="12h")),
        (["1/31/2020", "02-01-2020", "2/2/2020"], pd.date_range("2020-01-31", periods=3)),
        (["2020 H1", "2020 H2", "2021 H1"], pd.date_range("2020", periods=3, freq="6MS")),
        (["1990.0", "1990.25", "1990.5"], [1990, 1990.25, 1990.5]),
        (
            ["01/02/2020 23:00", "02/02/2020 00:00", "02/02/2020 01:00"],
            pd.date_range("2020-02-01 23:00", periods=3, freq="h"),
        ),
        (["1999/00", "2000/01", "2001/02"], [1999, 2000, 2001]),
        ([" 192607", " 192608"], [192607, 192608]),
    ],
)
def test_uneven_spellings(labels, expected):
    assert list(as_time(pd.Index(labels))) == list(expected)


@pytest.mark.parametrize(("first", "n_months"), [("1959", 780), ("1926-07", 1150)])
def test_two_digit_years_run_through_1969(first, n_months):
    months = pd.date_range(first, periods=n_months, freq="MS")
    assert list(as_time(months.strftime("%b-%y"))) == list(months)


@pytest.mark.parametrize(
    "labels",
    [
        [f"trial {i}" for i in (3, 1, 2, 10, 7)],
        [f"{block:02}-{trial:02}" for block in (1, 2, 3) for trial in range(1, 41)],
        pd.date_range("2019-12-10", periods=60).strftime("%b %d"),
        ["market 12", "novel 10", "decile 11", "mean reversion", "junk 09"],
    ],
)
def test_other_labels_tell_no_time(labels):
    assert as_time(pd.Index(labels)) is None
    design = build_design(pd.Series(np.sin(np.arange(len(labels))), labels))
    assert list(design.time) == list(range(len(labels)))


def test_offsets_keep_the_local_day_and_the_instant():
    days = pd.bdate_range("2024-02-01", "2024-04-26", tz="Europe/Berlin")
    for labels in (days.astype(str), pd.Index([pd.Timestamp(str(day)) for day in days])):
        time = as_time(labels)
        assert list(time) == list(days)
        assert time.tz_localize(None).equals(days.tz_localize(None))
