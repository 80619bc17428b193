import numpy as np
import pandas as pd
import polars as pl
import pytest

from pymc_nhpg import DataWarning
from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.new_rows import read_new_rows
from tests.data.advice import follow, refusal

PARTS = [slice(0, 12), slice(12, 21), slice(21, 30)]
LABELS = np.repeat([0, 1, 2], [12, 9, 9])
SITES = {"site": np.repeat(["north", "south"], [21, 9]), "animal": np.repeat([1, 2, 1], [12, 9, 9])}


@pytest.fixture
def table(data):
    return data[1].assign(y=data[0]).reset_index(drop=True)


def assert_same(design, expected):
    for name in ("y", "starts", "mean_matrix", "time"):
        np.testing.assert_array_equal(getattr(design, name), getattr(expected, name))
    np.testing.assert_array_equal(design.matrix("transition"), expected.matrix("transition"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda part: part,
        lambda part: part.reset_index(drop=True),
        lambda part: part.to_numpy(),
        lambda part: part.to_numpy().tolist(),
        lambda part: part.to_numpy().reshape(len(part), -1),
        pl.from_pandas,
    ],
)
@pytest.mark.parametrize("columns", ["rate", ["rate", "spread"]])
def test_lists_of_sequences_are_groups(table, convert, columns):
    expected = build_design(table["y"], table[columns], ar=1, groups=LABELS)
    y, X = ([convert(table[name].iloc[rows]) for rows in PARTS] for name in ("y", columns))
    assert_same(build_design(y, X, ar=1), expected)
    named = build_design(tuple(y), X, ar=1, groups=["a", "b", "c"])
    assert_same(named, expected)
    assert list(named.table.sequence_by_group) == ["a", "b", "c"]


@pytest.mark.parametrize(
    "lengths", [[12, 9, 9], np.array([12, 9, 9]), pd.Series([12, 9, 9], [*"abc"])]
)
def test_lengths_split_the_rows(table, lengths):
    expected = build_design(table["y"], table["rate"], groups=LABELS)
    assert_same(build_design(table["y"], table["rate"], groups=lengths), expected)


def test_many_short_arrays_of_one_length_are_sequences(table):
    design = build_design(list(table["y"].to_numpy().reshape(6, 5)), ar=1)
    assert list(design.starts) == [0, 4, 8, 12, 16, 20]


def test_lists_that_do_not_match_are_refused(table):
    y = [table["y"].iloc[rows] for rows in PARTS]
    X = [table[["rate"]].iloc[rows] for rows in PARTS]
    assert "y[0] and X[0] differ in length: 12 and 9" in refusal(build_design, y, X[::-1])
    assert "3 sequences, and X lists 2" in refusal(build_design, y, X[:2])
    renamed = [*X[:2], X[2].set_axis(["other"], axis=1)]
    assert "X[2] has the columns 'other'" in refusal(build_design, y, renamed)
    assert "one label" in refusal(build_design, y, X, groups=["a", "a", "b"])
    rows = build_design(table[["y", "rate"]].to_numpy().tolist())
    assert (rows.n_responses, len(rows.starts)) == (2, 1)


def test_several_keys_make_one_group(table):
    expected = build_design(table["y"], table[["rate"]], groups=LABELS)
    keyed = table.assign(**SITES)
    y, X, keys = keyed["y"], keyed[["rate"]], ["site", "animal"]
    levels = keyed.set_index([*keys, keyed.groupby(keys).cumcount()])
    for design in [
        build_design(y, keyed[["rate", *keys]], groups=keys),
        build_design(y, pl.from_pandas(keyed[["rate", *keys]]), groups=tuple(keys)),
        build_design(y, X, groups=keyed[keys]),
        build_design(y, X, groups=[keyed["site"], keyed["animal"]]),
        build_design(y, X, groups=list(zip(*SITES.values(), strict=True))),
        build_design(y, X, groups=pd.MultiIndex.from_frame(keyed[keys])),
        build_design(levels["y"], levels[["rate"]], groups=keys),
        build_design(levels["y"].droplevel(2), levels[["rate"]].droplevel(2), groups=keys),
    ]:
        assert_same(design, expected)
        assert list(design.table.sequence_by_group) == [("north", 1), ("north", 2), ("south", 1)]
    assert "'anmal' names neither" in refusal(build_design, y, keyed, groups=["site", "anmal"])


def test_groups_with_no_row_to_fit_are_left_out(table):
    groups = np.repeat(["once", "a", "blank", "b"], [1, 12, 3, 14])
    table.loc[13:15, "y"] = table.loc[0, "rate"] = np.nan
    with pytest.warns(DataWarning, match="Left out 2 groups with no row to fit: 'once', 'blank'"):
        design = build_design(table["y"], table["rate"], groups=groups)
    kept = np.isin(groups, ["a", "b"])
    assert_same(design, build_design(table["y"][kept], table["rate"][kept], groups=groups[kept]))


def test_a_predictor_may_be_missing_where_no_modelled_row_reads_it(table):
    options = {"ar": 4, "lag": 2, "groups": LABELS}
    expected = build_design(table["y"], table[["rate"]], **options)
    table.loc[[1, 10, 11, 13, 29], "rate"] = np.nan
    assert_same(build_design(table["y"], table[["rate"]], **options), expected)

    table.loc[14, "rate"] = np.nan
    said = refusal(build_design, table["y"], table[["rate"]], **options)
    assert "'rate' of X is missing (NaN) at row 14 of group 1" in said
    table.loc[21, "rate"] = np.nan
    filled = follow(said, X=table[["rate"]].copy(), groups=LABELS)["X"]["rate"]
    assert filled[14] == table.loc[12, "rate"]
    assert np.isnan(filled[21])


def test_new_rows_come_in_the_same_forms(table):
    y = table["y"].to_numpy()
    design = build_design([y[:8], y[8:20]])
    for groups in (None, [0, 1]):
        rows = read_new_rows(design, [y[20:23], y[23:]], None, groups=groups, needed=())
        assert list(rows.groups) == [0] * 3 + [1] * 7
    with pytest.warns(DataWarning, match="taken to continue"):
        assert read_new_rows(design, y[20:], None, groups=[3, 7], needed=()).groups.equals(
            rows.groups
        )
    assert "need groups=" in refusal(read_new_rows, design, [y[20:]], None, needed=())


def test_a_new_group_of_mere_lags_is_left_out(table):
    design = build_design(table["y"][:20].to_numpy(), ar=1, groups=["a"] * 20)
    with pytest.warns(DataWarning, match="no group 'once'.*left out"):
        rows = read_new_rows(design, [1, 2, 3], None, groups=["once", "a", "a"], needed=())
    assert list(rows.y) == [2, 3]
