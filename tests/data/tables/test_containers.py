import decimal
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.tables import containers
from pymc_nhpg.data.tables.numeric_columns import read_series
from pymc_nhpg.data.tables.trials_and_exposures import Size

NAMES, UNNAMED = ("rate", "spread", "growth"), ("x0", "x1", "x2")
FORMS = {
    "numpy": (lambda y, X: (y.to_numpy(), X.to_numpy()), UNNAMED),
    "column vector": (lambda y, X: (y.to_numpy()[:, None], np.asfortranarray(X)), UNNAMED),
    "big-endian": (lambda y, X: (y.to_numpy(">f8"), X.to_numpy(">f8")), UNNAMED),
    "lists": (lambda y, X: (y.tolist(), X.to_numpy().tolist()), UNNAMED),
    "dict": (lambda y, X: (tuple(y), X.to_dict("list")), NAMES),
    "dict of series": (lambda y, X: (y, dict(X.items())), NAMES),
    "records": (lambda y, X: (y, X.to_dict("records")), NAMES),
    "structured": (lambda y, X: (y, X.to_records(index=False)), NAMES),
    "nullable": (lambda y, X: (y.astype("Float64"), X.astype("Float64")), NAMES),
    "arrow": (lambda y, X: (y.astype("double[pyarrow]"), X.astype("double[pyarrow]")), NAMES),
    "float32": (lambda y, X: (y.astype("float32"), X.astype("float32")), NAMES),
    "decimal": (lambda y, X: (y.astype(object), X.map(decimal.Decimal)), NAMES),
    "one-column frame": (lambda y, X: (y.to_frame(), X), NAMES),
    "integer names": (lambda y, X: (y, X.set_axis([7, 3, 5], axis=1)), ("7", "3", "5")),
    "polars": (lambda y, X: (pl.from_pandas(y), pl.from_pandas(X)), NAMES),
    "polars frame": (lambda y, X: (pl.from_pandas(y.to_frame()), pl.from_pandas(X)), NAMES),
    "pyarrow": (lambda y, X: (pa.array(y), pa.table(X.to_dict("list"))), NAMES),
    "dataset": (lambda y, X: (y.to_xarray(), X.to_xarray()), NAMES),
    "dataarray": (lambda y, X: (y.to_xarray(), xr.DataArray(X)), NAMES),
    "dataarray, time last": (lambda y, X: (y.to_xarray(), X.to_xarray().to_dataarray()), NAMES),
    "bare dataarray": (lambda y, X: (xr.DataArray(y.values), xr.DataArray(X.values)), UNNAMED),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_numbers(data, form):
    y, X = data
    convert, columns = FORMS[form]
    table = build_design(*convert(y, X)).table
    assert table.y.dtype == table.X.dtype == np.float64
    np.testing.assert_array_equal(table.y, y)
    np.testing.assert_array_equal(table.X, X)
    assert table.columns == columns


def test_the_index_comes_from_whichever_argument_has_one(data):
    y, X = data
    for pair in [(y, X.to_numpy()), (y.to_numpy(), X), (y.to_xarray(), X.to_xarray())]:
        assert build_design(*pair).index.equals(y.index[1:])


@pytest.mark.parametrize(
    "y",
    [
        [1, None, 3],
        np.ma.masked_equal([1, -999, 3], -999),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.Series([1, None, 3], dtype="int64[pyarrow]"),
        pd.Series([1, pd.NA, 3], dtype=object),
        pl.Series([1, None, 3]),
    ],
)
def test_every_kind_of_missing_value_becomes_nan(y):
    np.testing.assert_array_equal(read_series("y", y), [1, np.nan, 3])


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans_are_zeros_and_ones(data, dtype):
    y, X = data
    design = build_design(y, (X["rate"] > 0).astype(dtype), lag=0)
    assert design.terms["mean"].labels == ("intercept", "rate")
    np.testing.assert_array_equal(design.mean_matrix[:, 1], X["rate"] > 0)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["bull", "bear"] * 15, "'odd' of X holds text.*'bull'.*name it in mean="),
        (["1.5"] * 29 + ["4,766.18"], "'odd'.*text.*'4,766.18' at 2002-06-01.*thousands"),
        (["1.5", "."] * 15, r"'odd'.*text.*'\.' at 2000-02-01.*na_values"),
        ([1.5, "."] * 15, r"'odd'.*text.*'\.' at 2000-02-01"),
        (pd.date_range("2000", periods=30), "'odd' of X holds dates.*set_index"),
        (pd.date_range("2000", periods=30).date, "holds dates"),
        (pd.date_range("2000", periods=30).astype(str), "holds dates"),
        (pd.period_range("2000", periods=30, freq="M"), "holds dates"),
        (pd.to_timedelta(range(30), unit="D"), "holds dates or times"),
        ([1j] * 30, "only real numbers"),
        ([1.0] * 29 + [-np.inf], "'odd' of X is infinite at 2002-06-01"),
        ([1.0] * 29 + [1e300], "1e.300 at 2002-06-01.*limit"),
    ],
)
def test_a_column_that_is_no_number_is_refused_only_if_offered(data, column, message):
    y, X = data
    X = X.assign(odd=column)
    with pytest.raises(ValueError, match=message):
        build_design(y, X)
    design = build_design(y, X, mean="rate", transition=[])
    assert design.table.columns[-1] == "odd"
    assert np.isfinite(design.mean_matrix).all()


def test_polars_categories_are_taken_and_dates_refused(data):
    y, X = data
    frame = pl.from_pandas(X.reset_index())
    with pytest.raises(ValueError, match="'date' of X holds dates"):
        build_design(y.to_numpy(), frame)
    with pytest.raises(ValueError, match="'date' of X runs newest first"):
        build_design(y.to_numpy(), frame.reverse(), mean="rate", transition=[])
    kinds = pl.Series("kind", ["1", "2"] * 15, dtype=pl.Categorical)
    assert build_design(y, kinds).terms["mean"].labels == ("intercept", "kind[T.2]")
    with pytest.raises(TypeError, match=r"X\.collect"):
        build_design(y, frame.lazy())


@pytest.mark.parametrize(
    ("y", "X", "error", "message"),
    [
        (None, None, TypeError, "y must be"),
        (3.0, None, TypeError, "y must be an array"),
        ("prices.csv", None, TypeError, "not str"),
        ([], None, ValueError, "y is empty"),
        (np.ones((2, 4)), None, ValueError, r"\(2, 4\).*one series"),
        ([1, 2, 3], np.ones((3, 2, 2)), ValueError, "3 dimensions"),
        ([1, 2, 3], [[1], [1, 2], [3]], ValueError, "rows of X differ"),
        ([1, 2, 3], {"a": [1, 2, 3], "b": [1, 2]}, ValueError, "columns of X differ"),
        ([1, 2, 3], np.ones((2, 3)), ValueError, r"X\.T"),
        ([1, ".", 3], None, ValueError, r"y holds numbers as text.*'\.' at row 1"),
        ([1, np.inf, 3], None, ValueError, "y is infinite at row 1"),
    ],
)
def test_wrong_shapes_and_types(y, X, error, message):
    with pytest.raises(error, match=message):
        build_design(y, X)


def test_each_argument_is_converted_once(data):
    y, X = data
    converted = []

    def record(frame, event, _):
        if event == "call" and frame.f_code is containers.as_frame.__code__:
            converted.append(frame.f_locals["argument"])

    ones = np.ones(len(y))
    sys.setprofile(record)
    try:
        build_design(y, X, groups=ones, known_states=ones, size_of=lambda _: Size("trials", ones))
    finally:
        sys.setprofile(None)
    assert converted == ["y", "X", "groups", "trials", "known_states"]
