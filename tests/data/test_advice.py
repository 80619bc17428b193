import io

import numpy as np
import pandas as pd
import pytest

from pymc_nhpg.data.build_design import build_design
from tests.data.advice import follow, refusal, snippets

NAN = np.nan
Y = [1.0, 4.0, 2.0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (["1,25", "-0,5", "3"], [1.25, -0.5, 3]),
        (["0,125", "1,250", "."], [0.125, 1.25, NAN]),
        (["4,766.18", "1,234,567", "12"], [4766.18, 1234567, 12]),
        (["1,23,456.5", "12", "1"], [123456.5, 12, 1]),
        (["1.234,5", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1.234.567", "999", "1.000"], [1234567, 999, 1000]),
        (["1\u202f234,5", "2 000", "1\u00a0000"], [1234.5, 2000, 1000]),
        (["1'234.5", "2\u2019000", "1"], [1234.5, 2000, 1]),
        (["$2.14", "-$1,000.50", "($0.2)"], [2.14, -1000.5, -0.2]),
        (["2,14 €", "EUR 3,5", "R$ 1,5"], [2.14, 3.5, 1.5]),
        (["(0.2)", "0.3-", "+1e-3"], [-0.2, -0.3, 0.001]),
        (["\u22120.2", "\u20131", "\u2014"], [-0.2, -1, NAN]),
        (["5.2%", "(1.5%)", "0"], [5.2, -1.5, 0]),
        (["1.5", "-", "n.a."], [1.5, NAN, NAN]),
        (["#DIV/0!", " ", "2"], [NAN, NAN, 2]),
        (["1.5", "2", None], [1.5, 2, NAN]),
        ([1.125, "1.234,5", 2], [1.125, 1234.5, 2]),
    ],
)
def test_every_remedy_for_numbers_as_text_gives_the_numbers(text, expected):
    for dtype in (object, None):
        X = pd.DataFrame({"rate": pd.Series(text, dtype=dtype)})
        said = refusal(build_design, Y, X)
        assert said.startswith("Column 'rate' of X holds numbers as text")
        np.testing.assert_array_equal(follow(said, X=X)["result"], expected)
    np.testing.assert_array_equal(follow(refusal(build_design, text), y=text)["result"], expected)
    for flat in (text, X["rate"], X.to_numpy()[:, [0, 0]]):
        result = follow(refusal(build_design, Y, flat), X=flat)["result"]
        np.testing.assert_array_equal(result, expected)
    for code in snippets(said)[1:]:
        file = io.StringIO(X.to_csv())
        read = eval(code.replace("...", "file"), {"pd": pd, "file": file})
        np.testing.assert_array_equal(read["rate"], expected)


def test_a_comma_that_may_be_either_gets_both_remedies():
    X = pd.DataFrame({"rate": ["1,250", "12,500", "3"]})
    said = refusal(build_design, Y, X)
    assert said.index("If the comma separates thousands") < said.index("If it is a decimal comma")
    assert list(follow(said, 0, X=X)["result"]) == [1250, 12500, 3]
    assert list(follow(said, 2, X=X)["result"]) == [1.25, 12.5, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (["1.2K", "3.4M", "1.0B"], "'1.2K' at row 0, which is no plain number"),
        (["0.5", "<0.01", "1"], "'<0.01' at row 1"),
        (["5%", "0.05", "1"], "Only some have a percent sign"),
        (["1,25", "1.5", "1"], "Some have a decimal comma and some a decimal point"),
    ],
)
def test_no_code_is_offered_where_it_would_have_to_guess(text, words):
    said = refusal(build_design, Y, {"rate": text})
    assert words in said
    assert not snippets(said)


def test_text_becomes_categorical_and_other_columns_stay():
    X = pd.DataFrame({"kind": [*"aba"], "size": [1.0, 2.0, 4.0]})
    fixed = follow(refusal(build_design, Y, X), X=X)["X"]
    assert build_design(Y, fixed).terms["mean"].labels == ("intercept", "kind[T.b]", "size")


@pytest.mark.parametrize("y", [["up", "down", "up"], pd.Categorical([*"aba"]), ["2020-01-01"] * 3])
def test_advice_for_y_is_not_that_for_predictors(y):
    said = refusal(build_design, y)
    assert said.endswith("as y.")
    assert "X" not in said


def test_a_date_column_moves_to_the_index_of_both(data):
    table = data[1].reset_index()
    fixed = follow(refusal(build_design, table["rate"], table), table=table)["result"]
    assert build_design(fixed["rate"], fixed).index.equals(data[0].index[1:])


def test_rows_are_aligned_only_where_that_is_safe(data):
    y, X = data
    fixed = follow(refusal(build_design, y.iloc[:-1], X.iloc[2:]), y=y.iloc[:-1], X=X.iloc[2:])
    assert fixed["X"].equals(X.iloc[2:-1])
    assert follow(refusal(build_design, y, X[::-1]), y=y, X=X[::-1])["X"].equals(X)
    assert not snippets(refusal(build_design, pd.concat([y, y]), pd.concat([X, X])[1:]))
    renumbered = y.reset_index(drop=True), X[1:].reset_index(drop=True)
    assert not snippets(refusal(build_design, *renumbered))
