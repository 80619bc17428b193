import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pymc_nhpg import DataWarning
from pymc_nhpg.data.build_design import build_design
from tests.data.advice import follow, refusal

MONTHS = pd.date_range("2015-01-01", periods=30, freq="MS")
COLUMNS = {
    "parsed": MONTHS,
    "zoned": MONTHS.tz_localize("Asia/Tokyo"),
    "objects": MONTHS.date,
    "periods": MONTHS.to_period("M"),
    "iso": MONTHS.strftime("%Y-%m-%d"),
    "day first": MONTHS.strftime("%d/%m/%Y"),
    "names": MONTHS.strftime("%b-%y"),
    "categories": pd.Categorical(MONTHS.strftime("%b %Y")),
    "coded": MONTHS.year * 100 + MONTHS.month,
}


def make(n_rows=30, **columns):
    return pd.DataFrame({"y": np.sin(np.arange(n_rows)), "x": np.cos(np.arange(n_rows)), **columns})


def declare(table, **options):
    return build_design(table["y"], table, mean="x", transition=[], **options)


@pytest.mark.parametrize("name", ["Date", "when"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_dates_shows_the_order(kind, name):
    table = make(**{name: COLUMNS[kind]})
    assert list(declare(table).time) == list(range(1, 30))
    backward = table[::-1].reset_index(drop=True)
    said = refusal(declare, backward)
    assert f"Column {name!r} of X runs newest first" in said
    assert follow(said, table=backward)["table"].equals(table)
    assert "newest first" in refusal(declare, backward.drop(index=7))
    shuffled = table.sample(frac=1, random_state=0).reset_index(drop=True)
    assert "not in time order" in refusal(declare, shuffled)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table, pa.record_batch])
@pytest.mark.parametrize("kind", ["parsed", "zoned", "objects", "day first"])
def test_foreign_tables_show_their_order_and_holes(convert, kind):
    table = make(date=COLUMNS[kind])
    np.testing.assert_array_equal(declare(convert(table)).y, table["y"][1:])
    assert "newest first" in refusal(declare, convert(table[::-1].reset_index(drop=True)))
    with pytest.warns(DataWarning, match="'date' of X skips dates"):
        declare(convert(table.drop(index=7).reset_index(drop=True)))


@pytest.mark.parametrize("labels", [np.arange(30)[::-1], np.random.default_rng(0).permutation(30)])
def test_row_numbers_may_be_in_any_order_once_the_dates_are_sorted(labels):
    table = make(date=MONTHS).set_axis(labels)
    design = declare(table)
    np.testing.assert_array_equal(design.y, table["y"].iloc[1:])
    assert design.index.equals(table.index[1:])
    bare = table.drop(columns="date")
    renumbered = follow(refusal(declare, bare), table=bare)["table"]
    np.testing.assert_array_equal(declare(renumbered).y, design.y)


def test_other_dates_in_a_table_do_not_tell_its_time():
    rng = np.random.default_rng(0)
    born = (pd.Timestamp("1950") + pd.to_timedelta(rng.integers(9999, size=30), "D")).astype(str)
    for table in (
        make(born=born),
        make(born=born[::-1], date=MONTHS),
        make(vintage="2020-01-01"),
        make(time=rng.integers(1500, 2200, 30)),
        make(event=COLUMNS["iso"].where(MONTHS.month < 4)),
    ):
        assert len(declare(table).y) == 29
    assert len(declare(make(due=MONTHS[::-1]).set_axis(MONTHS)).y) == 29


def test_a_date_and_a_time_of_day_tell_the_time_together():
    hours = pd.date_range("2020-01-13", periods=30, freq="3h")
    table = make(Date=hours.strftime("%d/%m/%Y"), Time=hours.strftime("%H:%M"))
    assert len(declare(table).y) == 29
    swapped = table.iloc[[0, 2, 1, *range(3, 30)]].reset_index(drop=True)
    assert "03:00:00 comes after 2020-01-13 06:00:00" in refusal(declare, swapped)


def test_day_numbers_of_a_spreadsheet_show_the_order():
    assert len(declare(make(date=45000 + np.arange(30))).y) == 29
    assert "'date' of X runs newest first" in refusal(declare, make(date=45000 - np.arange(30)))


def test_years_beside_months_show_the_order():
    table = make(year=MONTHS.year, month=MONTHS.month)
    assert len(declare(table).y) == 29
    with pytest.warns(DataWarning, match="'year' of X goes back from 2017 to 2015 at position 30"):
        declare(pd.concat([table, table], ignore_index=True))
    assert "'year' of X runs newest first" in refusal(declare, table[::-1].reset_index(drop=True))


@pytest.mark.parametrize("footer", [["Total"], ["Mean", "Std. dev."], [" "], ["YTD 2017"]])
@pytest.mark.parametrize("kind", ["parsed", "periods", "iso", "names", "coded"])
def test_a_footer_is_no_observation(kind, footer):
    table = make(30 + len(footer), date=pd.Series([*COLUMNS[kind], *footer], dtype=object))
    for held in (table, table.set_index("date")):
        said = refusal(declare, held)
        assert repr(footer[0]) in said
        np.testing.assert_array_equal(
            declare(follow(said, table=held)["table"]).y, table["y"][1:30]
        )


def test_a_blank_footer_and_a_total_below_plain_labels():
    table = make(31, date=[*COLUMNS["iso"], None])
    for held in (table, table.set_index("date")):
        assert "missing label at position 30" in refusal(declare, held)
    assert "'Total'" in refusal(declare, make(3).set_axis(["a", "b", "Total"]))


def test_a_second_table_below_the_first_is_cut_off():
    table = make(34).set_axis([*MONTHS.strftime("%Y%m"), "Annual", None, "2015", "2016"])
    assert follow(refusal(declare, table), table=table)["table"].equals(table[:30])


def test_a_slip_in_one_date_is_named():
    labels = COLUMNS["iso"].where(MONTHS != "2015-06-01", "2015-06-31")
    with pytest.warns(DataWarning, match="'2015-06-31' at position 5"):
        assert len(declare(make().set_axis(labels)).y) == 29


@pytest.mark.parametrize("freq", ["h", "15min"])
def test_the_repeated_hour_of_autumn_is_sent_to_its_zone(freq):
    hours = pd.date_range("2023-10-28 22:00", periods=30, freq=freq, tz="Europe/Berlin")
    table = make().set_axis(hours.tz_localize(None))
    said = refusal(declare, table)
    assert "clocks go back" in said
    assert list(follow(said, dates=table.index)["result"]) == list(hours)
    summer = table.set_axis(table.index - pd.Timedelta(days=100))
    assert "duplicate" in refusal(declare, summer)


def test_stacked_sequences_without_groups_are_noticed():
    dates = MONTHS[:15].append(MONTHS[:15]).astype(str)
    assert "pass groups=" in refusal(declare, make(date=dates))
    assert list(declare(make(date=dates), groups=[15, 15]).starts) == [0, 14]
    with pytest.warns(DataWarning, match="pass groups="):
        declare(make(date=dates.sort_values()))
