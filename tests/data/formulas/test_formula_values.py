"""What single formulas and categories mean, what is refused, and how early."""

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formulaic.parser.types import Term

import pymc_nhpg as nhpg
from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.formulas import formula_columns
from pymc_nhpg.data.formulas.formula_expressions import Expression
from pymc_nhpg.data.new_rows import read_predictors
from tests.data.formulas.test_random_formulas import table

X, Y = table(120, 0), np.random.default_rng(1).normal(size=120)


def design_of(formula, table=X, **options):
    return build_design(Y, table, mean=formula, transition=[], lag=0, **options)


def columns(formula, table=X):
    return design_of(formula, table).mean_matrix[:, 1:]


def on_new_rows(formula, new, table=X):
    design = design_of(formula, table)
    rows = read_predictors(design, new, needed=design.used_columns)
    return design.terms["mean"].matrix(rows, np.arange(len(rows.y)))[:, 1:]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(center(a)\n* center(b))", (X.a - X.a.mean()) * (X.b - X.b.mean())),
        ("{center(a)\r\n+ 0 * center(b)}", X.a - X.a.mean()),
        ("I(m & 1)", X.m % 2),
        ("I(~m | 4)", ~X.m | 4),
        ("np.bitwise_xor(m, hour)", X.m ^ X.hour),
        ("I(~flag & (a > 0))", ~X.flag & (X.a > 0)),
        ("I((a > 0) + flag)", 1 * (X.a > 0) + X.flag),
        ("I(a * (4000000000 * 4000000000))", X.a * 16e18),
        ("I(grade >= 'mid')", X.grade != "low"),
        ("I(home == away)", X.home == X.away),
        ("I(a^2 + w^-1 + w^(1/3))", X.a**2 + 1 / X.w + np.cbrt(X.w)),
        ("cos(2 * pi * hour / 24)", np.cos(np.pi * X.hour / 12)),
        (
            "ifelse(a > 0, pmax(a, w), ceiling(b))",
            np.maximum(X.a, X.w).where(X.a > 0, np.ceil(X.b)),
        ),
        ("as.factor(away)", X.away == "y"),
        ("factor(away, levels=c('y', 'x'))", X.away == "x"),
        pytest.param(f"I({' + '.join(['a'] * 1500)})", 1500 * X.a, id="long sum"),
    ],
)
def test_values(formula, expected):
    np.testing.assert_allclose(columns(formula), np.array(expected, float)[:, None], atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("np.maximum(a, b, w)", "too many positional arguments.*Write three as"),
        ("np.clip(a, 0, 1, b)", "too many positional"),
        ("np.round(a, 1, out=b)", "'out'"),
        ("np.log(w, where=a > 0)", r"'where'.*np.where\(condition"),
        ("np.add(a, b, dtype='int8', casting='unsafe')", "'dtype'"),
        ("np.isin(m, hour)", "test_elements= of isin.*later rows"),
        ("np.isin(m, [1, hour + 1])", "later rows"),
        ("scale(a, center=b)", "center= of scale.*later rows"),
        ("bs(a, knots=w)", "later rows"),
        ("C(m, levels=hour)", "later rows"),
        ("np.where(a > 0)", "missing a required argument"),
        ("np.modf(a)", "cannot hold"),
        ("I(poly(a, 1) * b)", "differ in width"),
        ("I(a * 1j)", "cannot hold '1j'"),
        ("I(a & b)", r"applies &, \| or ~ to 0.1.* at row 0"),
        ("I((a > 0) | m)", "truth values alone, or whole numbers alone"),
        ("I(a > 0 & b > 0)", r"Write \(a > 0\) &"),
        ("I(flag ^ 1)", r"a \*\* b for a power, or a != b"),
        ("I(m %in% c(1, 2))", "Write np.isin"),
        ("ns(a, df=3)", "Write cr"),
        ("log(w, 10)", "Write log10"),
        ("I(home > 'x')", "words have no order"),
        ("I(grade > 'top')", "'top' is none of the levels 'low', 'mid', 'high'"),
        ("C(np.where(a > 0, '1', 1))", "read the same"),
        ("bs(a, df=5, degree=-1000000000)", "degree must be at least 0"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ValueError, match=f"mean.*{message}"):
        design_of(formula)


def test_names_and_words_are_read_as_written():
    odd = X.assign(note=np.resize(["`a`^2", "b"], 120), **{"2": X.w, "\N{MICRO SIGN}g": X.w})
    found = columns("I(note == '`a`^2') + log(\N{MICRO SIGN}g) + `2`:a", odd)
    np.testing.assert_allclose(found, np.c_[np.resize([1, 0], 120), np.log(X.w), X.w * X.a])
    with pytest.raises(ValueError, match=r"'2' reads no column.*backticks"):
        design_of("2:a", odd)


@pytest.mark.parametrize(
    ("formula", "bounds"),
    [
        ("cc(hour, df=4)", "lower_bound=0, upper_bound=24"),
        ("cr(hour, df=4, cyclic=True)", "lower_bound=0, upper_bound=24"),
        ("cc(hour, df=4, lower_bound=-1)", "lower_bound=-1, upper_bound=23"),
        ("cc(hour, df=4, upper_bound=23)", "lower_bound=-1, upper_bound=23"),
        ("cc(hour, df=4, upper_bound=30)", "lower_bound=0, upper_bound=30"),
        ("cc(hour, 4, None, 0, 23)", "lower_bound=0, upper_bound=23"),
    ],
)
def test_a_cycle_of_whole_numbers_is_one_longer_than_their_range(formula, bounds):
    new = pd.DataFrame({"hour": [0, 23, 23.5, 24, 50]})
    spec = formulaic.model_matrix(f"0 + cc(hour, df=4, {bounds})", X).model_spec
    np.testing.assert_allclose(on_new_rows(formula, new), spec.get_model_matrix(new), atol=1e-12)


def test_new_rows_keep_the_order_and_the_logic_of_the_sample():
    assert on_new_rows("I(grade > 'low')", {"grade": ["high", "low"]}).tolist() == [[1], [0]]
    with pytest.raises(ValueError, match="unseen level 'Low' at row 1"):
        on_new_rows("I(grade > 'low')", {"grade": ["high", "Low"]})
    assert on_new_rows("I(~m)", {"m": [0, 1]}).tolist() == [[-1], [-2]]
    with pytest.raises(ValueError, match="to 2 at row 1"):
        on_new_rows("I(~flag)", {"flag": [0, 2]})


def test_enums_and_dictionaries_keep_their_order():
    grades = list(X.grade.cat.categories)
    arrow = pa.table({"grade": X.grade}).to_pandas(types_mapper=pd.ArrowDtype)
    for given in (pl.DataFrame({"grade": pl.Series(list(X.grade), dtype=pl.Enum(grades))}), arrow):
        np.testing.assert_array_equal(columns("I(grade > 'low')", given)[:, 0], X.grade > "low")


def test_codes_stay_categories_in_any_container():
    codes = np.resize([10, 20, 30], 120)
    arrow = pa.table({"s": pa.array(codes).dictionary_encode()})
    arrow = arrow.to_pandas(types_mapper=pd.ArrowDtype)
    expected = codes[:, None] == [20, 30]
    np.testing.assert_array_equal(columns(None, arrow), expected)
    assert isinstance(arrow["s"].dtype, pd.ArrowDtype)
    parts = [pd.DataFrame({"s": pd.Categorical(own)}) for own in (codes[:2], codes[2:])]
    np.testing.assert_array_equal(columns(None, parts), expected)
    np.testing.assert_array_equal(columns("C(s)", {"s": codes + 2**60}), expected)


def test_polars_integers_of_128_bits_are_read():
    wide = pl.Series(X.m.tolist(), dtype=pl.Int128)
    lists = pl.Series([[1]] * 120, dtype=pl.List(pl.Int128))
    np.testing.assert_array_equal(columns("m", pl.DataFrame({"m": wide, "l": lists}))[:, 0], X.m)


@pytest.mark.parametrize("formula", ["k", "C(k, contr.sum)", "C(k, Treatment('__b'))", "k:a"])
def test_a_level_may_begin_with_two_underscores(formula):
    kinds = pd.Categorical(np.resize(["A", "__b", "__c"], 120))
    plain = X.assign(k=kinds.rename_categories(["A", "b", "c"]))
    design, expected = (
        design_of(formula, X.assign(k=kinds)),
        design_of(formula.replace("__", ""), plain),
    )
    np.testing.assert_array_equal(design.mean_matrix, expected.mean_matrix)
    assert [label.replace("__", "") for label in design.terms["mean"].labels] == list(
        expected.terms["mean"].labels
    )


@pytest.mark.parametrize("twin", [" north ", "North", "north.", "north\u00a0", "\ufeffnorth"])
def test_levels_that_differ_only_in_case_or_spaces_get_a_warning(twin):
    regions = {"region": [twin, *np.resize(["north", "south"], 119)]}
    with pytest.warns(nhpg.DataWarning, match="'region'.*only in case, spaces.*'north'"):
        assert columns("region", regions).shape == (120, 2)


def test_only_the_recent_change_itself_must_stand_alone():
    named = X.rename(columns={"a": "price_recent_change"})
    design = design_of([], named, variance="recent_change + I(price_recent_change**2)")
    assert design.terms["variance"].labels == ("recent_change", "I(price_recent_change**2)")
    for formula in ("recent_change:b", "log(recent_change)"):
        with pytest.raises(ValueError, match="a term by itself"):
            design_of([], named, variance=formula)


def test_lengths_may_be_whole_floats():
    assert design_of([], groups=np.array([50.0, 70.0])).starts.tolist() == [0, 50]
    for lengths in ([50.5, 69.5], [2**63 - 1, 2**63 - 1, 122]):
        with pytest.raises(ValueError, match="differ in length"):
            design_of([], groups=lengths)


@pytest.mark.parametrize(
    "formula",
    [
        "cr(a, df=3000)",
        "bs(a, degree=3000)",
        "poly(a, 1000000000)",
        "poly(poly(a, 900), 900, raw=True)",
        "cr(a, df=600) + cr(b, df=600)",
        "bs(a, df=40):cc(b, df=40)",
        "C(hour) * C(m) * C(a)",
        ":".join(f"C(m > {n / 8})" for n in range(40)),
    ],
)
def test_too_wide_a_formula_is_refused_before_a_column_is_built(formula, monkeypatch):
    built = []
    for name in ("_factors", "_build"):
        monkeypatch.setattr(formula_columns.Coding, name, lambda *args: built.append(args))
    with pytest.raises(ValueError, match=r"mean: with .* columns or more, and the limit is 1,000"):
        design_of(formula)
    assert not built


def test_the_limit_on_columns_falls_with_the_rows(monkeypatch):
    monkeypatch.setattr(formula_columns, "MAX_CELLS", 120 * 26)
    assert columns("C(m) * home").shape == (120, 26)
    with pytest.raises(ValueError, match="27 columns or more, and the limit for 120 rows is 26"):
        design_of("C(m) * home + a")


def test_a_restricted_design_builds_only_its_own_terms(monkeypatch):
    whole = design_of("cr(a, df=50):home + home:away")
    expected = whole.mean_matrix[:, 151:]
    monkeypatch.setattr("scipy.linalg.solve_banded", None)
    small = whole.restricted({"mean": ["home:away"], "transition": []})
    np.testing.assert_array_equal(small.mean_matrix[:, 1:], expected)


def test_terms_are_counted_before_they_are_multiplied_out(monkeypatch):
    products, multiply = [], Term.__mul__
    monkeypatch.setattr(Term, "__mul__", lambda a, b: products.append(1) or multiply(a, b))
    assert len(design_of("(a + b + w)**1000000").offered["mean"]) == 7
    assert len(products) < 100
    wide = "(" + " + ".join(f"I(a + {n})" for n in range(150)) + ")"
    for formula in (f"{wide}**3", f"{wide}:{wide}", f"{wide} * {wide}"):
        with pytest.raises(ValueError, match="22,500 terms or more, and the limit is 1,000"):
            design_of(formula)
    assert len(products) < 100


@pytest.mark.parametrize(
    "text", ["a + " * 20_000 + "a", "(" * 300 + "a" + ")" * 300, "a**" * 200 + "a"], ids=len
)
def test_too_long_or_deep_an_expression_is_refused_plainly(text):
    with pytest.raises(ValueError, match=r"mean: .* passes the limit of"):
        design_of(f"I({text})")


def test_a_hint_to_isin_changes_no_value():
    data = {"m": np.array([3.0, 3.0, 1.0])}
    found = Expression("mean", "np.isin(m, [0.5, 1], assume_unique=True)", ["m"])(data, {})
    assert found.tolist() == [False, False, True]
