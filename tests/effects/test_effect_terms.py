"""How group effects and smooths are read, and the columns that they make."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, interpolate

import pymc_nhpg as nhpg
from pymc_nhpg.data.terms.spline_basis import SplineBasis
from tests.effects.panels import NAMES, declare, panel


def terms_of(formula, **options):
    return declare(mean=formula, **options)._structure.mean.terms


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("(1 | id)", ["1|id"]),
        ("(1 + x | id) + x", ["x", "1|id", "x|id"]),
        ("(x || id)", ["1|id", "x|id"]),
        ("(0 + x | id)", ["x|id"]),
        ("(x - 1 | C(id)) + (1|`id`)", ["x|id", "1|id"]),
        ("(1 | school/id)", ["1|school", "1|school:id"]),
        ("(1 | id) + (1 | day)", ["1|id", "1|day"]),
        (". + (1 | day) - school", ["x", "1|day"]),
        ("s(x, k=5) + I((x > 0) | (day > 1))", ["I((x > 0) | (day > 1))", "s(x)"]),
        ("s(np.exp(x))", ["s(np.exp(x))"]),
    ],
)
def test_each_spelling_gives_its_terms(formula, names):
    assert list(terms_of(formula).offered) == names


def test_the_variables_and_their_labels():
    hmm = declare(mean="(1 + C(day) | id)", transition="s(x, k=4)", keep=["(1 | id)"])
    dims, coords = hmm.model.named_vars_to_dims, hmm.model.coords
    assert dims["h_mean_effect"] == ("h_state", "mean_effect")
    assert coords["mean_effect"][:6] == (
        *(f"1|id[{name}]" for name in NAMES),
        *(f"C(day)[T.{day}]|id[ann]" for day in (1, 2)),
    )
    assert dims["h_transition_effect_sd"] == ("h_move", "h_transition_effect_term")
    assert coords["transition_effect"] == ("s(x)[0]", "s(x)[1]", "s(x)[2]")
    assert coords["h_mean_candidate"] == ("C(day)|id",)
    other = nhpg.NHHMM("k", *panel(), groups="id", mean="(1 | day)", model=hmm.model)
    assert coords_of(other, "k_mean_effect") == ("1|day[0]", "1|day[1]", "1|day[2]")


def coords_of(hmm, name):
    return hmm.model.coords[hmm.model.named_vars_to_dims[name][-1]]


def test_a_row_has_its_own_level_whatever_the_lag_and_its_slopes_are_lagged():
    (y, X), design = (
        panel(),
        declare(mean="(1 + x | day)", lag=1, transition=None)._structure.design,
    )
    effects = np.arange(6.0) + 1
    expected = effects[X["day"]] + effects[3 + X["day"]] * X.groupby("id")["x"].shift()
    np.testing.assert_allclose(design.bases["mean"].times(effects), expected.dropna())
    assert design.offered["transition"] == ("school", "x")
    assert len(declare(mean="(1 | day)", lag=1)._structure.design.rows) == len(y)


def test_the_groups_or_the_index_may_hold_the_levels():
    y, X = panel()
    indexed = pd.Series(y.to_numpy(), pd.MultiIndex.from_arrays([X["id"], X.index]))
    for hmm in (declare(indexed, mean="(1|id)"), declare(y, groups=X["id"], mean="(1|id)")):
        assert coords_of(hmm, "h_mean_effect") == tuple(f"1|id[{name}]" for name in NAMES)
    assert len(coords_of(declare(mean="(1 | t)"), "h_mean_effect")) == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": 's(id, bs="re")'}, r"write \(1 \| id\)"),
        ({"mean": "s(id)"}, r"numbers.*\(1 \| id\)"),
        ({"mean": "s(x, day)"}, "one column or expression"),
        ({"mean": "s(x, k=2)"}, "at least 4"),
        ({"mean": "s(x, k=60)"}, "48 distinct values. Lower k"),
        ({"mean": "s(day)"}, "3 distinct values"),
        ({"mean": "s(x, period=-1)"}, "positive number"),
        ({"mean": "s(x) + s(x, k=5)"}, "two forms"),
        ({"mean": "s(x):day"}, "term by itself"),
        ({"mean": "x * (1 | id)"}, "term by itself"),
        ({"mean": "(1 | ID)"}, "Did you mean 'id'"),
        ({"mean": "(0 | id)"}, "names no effect"),
        ({"mean": "(0 + C(day) | id)"}, r"\(1 \| id:column\)"),
        ({"variance": "(1 | id)"}, "only in mean= and transition="),
        ({"mean": "(1 | id)", "priors": {"mean_effect_sd_scale": 0}}, "positive"),
        (
            {"mean": "(1|id)", "shared": ["1|id"], "priors": {"mean_effect_sd_scale": [[1], [2]]}},
            "differs by state",
        ),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        declare(**options | {"priors": nhpg.Priors(**options.get("priors", {}))})


def test_a_missing_level_a_single_one_and_basad_are_refused():
    y, X = panel()
    with pytest.raises(ValueError, match=r"'day' of X is missing"):
        declare(y, X.assign(day=X["day"].where(X.index != 5)), mean="(1 | day)")
    with pytest.raises(ValueError, match="needs two or more"):
        declare(y, X.assign(school=1), mean="(1 | school)")
    with pytest.raises(ValueError, match="BASAD takes no group effect"):
        nhpg.baselines.BASAD("h", y, X, groups="id", mean="(1|id)", model=pm.Model())


@pytest.mark.parametrize("period", [None, 7.0])
def test_a_smooth_is_a_centred_cubic_spline_with_a_white_penalty(period):
    x = np.random.default_rng(0).gamma(2, size=300)
    basis = SplineBasis(x, 6, period, with_line=False)
    knots = np.linspace(0, 7, 7) if period else np.quantile(x, np.linspace(0, 1, 6))
    values = basis(knots)
    spline = interpolate.CubicSpline(knots, values, bc_type="periodic" if period else "natural")
    grid = np.linspace(knots[0], knots[-1], 20_001)
    np.testing.assert_allclose(basis(grid), spline(grid), atol=1e-9)
    bend = spline(grid, 2)
    penalty = integrate.trapezoid(bend[:, :, None] * bend[:, None], grid, axis=0)
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(len(penalty)), atol=1e-4)
    np.testing.assert_allclose(basis(x).mean(axis=0), 0, atol=1e-12)
    assert (basis(x) ** 2).sum(axis=1).mean() == pytest.approx(1)
    beyond = knots[-1] + np.array([1.0, 5.0])
    line = spline(knots[-1]) + np.outer(beyond - knots[-1], spline(knots[-1], 1))
    np.testing.assert_allclose(basis(beyond), spline(beyond - 7) if period else line, atol=1e-8)


def test_a_smooth_has_the_line_unless_that_is_a_term():
    x = panel()[1]["x"].to_numpy()
    whole, split = (
        declare(mean=own)._structure.design.bases["mean"] for own in ("s(x)", "x + s(x)")
    )
    assert (len(whole.values), len(split.values)) == (9, 8)
    assert np.corrcoef(whole.values[0], x)[0, 1] == pytest.approx(1)
    np.testing.assert_allclose(split.values @ x, 0, atol=1e-10)
