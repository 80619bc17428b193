"""Average effects on the moves, against statsmodels and against probabilities written by hand."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.composed_models import FAMILIES, declare
from tests.results.handmade import make_posterior, make_results

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
# The first row of X drives the first modelled row, into which there is no move.
rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.normal(size=90), "w": rng.gamma(2, size=90), "n": rng.poisson(1, 90)})
X = X.assign(day=rng.choice(["Mon", "Tue", "Wed"], 90), sale=rng.random(90) < 0.4)
X["id"] = rng.choice([*"abc"], 90)
Y = pd.Series(rng.normal(size=90))


def with_draws(transition, y=Y, n_draws=3, **options):
    hmm = nhpg.NHHMM("h", y, X, mean=[], transition=transition, model=pm.Model(), **options)
    sizes, rng = make_posterior(hmm._structure, (1, n_draws)), np.random.default_rng(1)
    names = [name for name in ("transition_coef", "transition_effect") if f"h_{name}" in sizes]
    values = {name: rng.normal(0, 0.6, sizes[f"h_{name}"].shape) for name in names}
    return make_results(hmm._structure, (1, n_draws), **values), values["transition_coef"][0]


def test_three_states_agree_with_the_margins_of_statsmodels():
    results, [coef] = with_draws(["x", "w"], n_draws=1, n_states=3)
    table, columns = results.marginal_effects(), sm.add_constant(X[["x", "w"]][1:-1])
    peer = sm.MNLogit(np.arange(88) % 3, columns).fit(disp=False)
    peer._results.params = coef[:2].T
    expected = peer.get_margeff(at="overall").margeff[:, 1:]
    found = table["effect"].xs("per unit", level="change").unstack()
    assert_allclose(found.loc[["x", "w"], ["0->1", "0->2"]], expected, rtol=1e-6)


def test_formulas_give_one_effect_for_each_column():
    formula = "x + I(x**2) + np.log(w) + day + sale + I(n > 1) + x:w"
    results, coef = with_draws(formula, n_draws=50)
    labels = results.idata.posterior["h_transition_term"].values.tolist()

    def chances(**changed):
        t = X[1:-1].assign(**changed)
        columns = {"intercept": 1.0 + 0 * t.x, "x": t.x, "I(x**2)": t.x**2, "x:w": t.x * t.w}
        columns |= {"np.log(w)": np.log(t.w), "sale": t.sale, "I(n > 1)": t.n > 1}
        columns |= {f"day[T.{day}]": t.day == day for day in ("Tue", "Wed")}
        return special.expit(coef @ np.array([columns[own] for own in labels], float)).mean(axis=2)

    expected = {
        ("x", "per unit"): (chances(x=X.x + 1e-6) - chances(x=X.x - 1e-6)) / 2e-6,
        ("w", "per unit"): (chances(w=X.w + 1e-6) - chances(w=X.w - 1e-6)) / 2e-6,
        ("n", f"0 to {X.n[:-1].max()}"): chances(n=9) - chances(n=0),
        ("day", "Mon to Tue"): chances(day="Tue") - chances(day="Mon"),
        ("day", "Mon to Wed"): chances(day="Wed") - chances(day="Mon"),
        ("sale", "0 to 1"): chances(sale=1) - chances(sale=0),
    }
    table = results.marginal_effects(0.8)
    assert table.index.tolist() == [(*key, move) for key in expected for move in ("0->1", "1->0")]
    draws = np.hstack(list(expected.values()))
    assert_allclose(table.T[:3], [draws.mean(0), *np.quantile(draws, [0.1, 0.9], 0)], atol=1e-5)


def test_smooths_slopes_by_group_and_offsets_count():
    offset = np.linspace(-1, 1, 90)
    options = {"lag": 0, "offset": {"transition": offset}, "n_states": 3, "moves": "forward"}
    results, _ = with_draws("s(x, k=5) + (1 + x | id)", **options)

    def chances(step):
        rows = X[1:].assign(x=X.x + step)
        return results.transition_matrices(rows, offset=offset[1:]).mean("row").to_numpy()

    slopes, table = (chances(1e-6) - chances(-1e-6)) / 2e-6, results.marginal_effects()
    assert table.index.tolist() == [("x", "per unit", "0->1"), ("x", "per unit", "1->2")]
    assert_allclose(table["effect"], [slopes[0, 1], slopes[1, 2]], rtol=1e-4)


def test_own_lags_and_the_time_in_state_are_predictors():
    states = np.repeat([0, 1, 0, 1], [30, 5, 45, 10])
    results, coef = with_draws(["ar1", "time_in_state"], known_states=states, max_duration=20)
    ages = pd.Series(states).groupby((np.diff(states, prepend=0) != 0).cumsum()).cumcount() + 1
    columns = np.array([np.ones(89), Y[:-1], np.log(ages[:-1].clip(upper=20))])
    chances, table = special.expit(coef @ columns), results.marginal_effects()
    for move in (0, 1):
        density = (chances * (1 - chances))[:, move, states[:-1] == move].mean(axis=1)
        expected = (coef[:, move, 1:] * density[:, None]).mean(axis=0)
        assert_allclose(table["effect"].iloc[move::2], expected, rtol=0.02)
    assert table.index.unique("predictor").tolist() == ["ar1", "time_in_state"]


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.slow] * (case not in ("poisson", "correlated")))
        for case in (*FAMILIES, "correlated", "track")
    ],
)
def test_every_family_has_the_slopes_of_a_logit(case):
    hmm, coef = declare(case, 60, offset=None), np.array([[-1.5, 0.8], [-1.0, -0.5]])
    values = {name[2:]: own for name, own in hmm.model.initial_point().items()}
    table = make_results(hmm._structure, **values | {"transition_coef": coef}).marginal_effects()
    v = np.delete(hmm._structure.design.table.select(["v"]), [0, 31])
    chances = special.expit(coef[:, :1] + coef[:, 1:] * v)
    assert_allclose(table["effect"], coef[:, 1] * (chances * (1 - chances)).mean(axis=1), rtol=1e-6)


def test_draws_that_drop_a_predictor_count_as_no_effect():
    hmm = nhpg.NHHMM("h", Y, X[["x"]], model=pm.Model())
    coef = np.reshape([0, 1] + [0, 0] * 3, (1, 4, 1, 2))
    table = make_results(hmm._structure, (1, 4), transition_coef=coef).marginal_effects()
    assert table["inclusion"].tolist() == [0.25, 0.25]
    assert_allclose(table["effect"], np.mean(stats.logistic.pdf(X.x[1:-1])) / 4)


def test_without_predictors_the_table_is_empty():
    for options in ({"transition": []}, {"n_states": 1}):
        hmm = nhpg.NHHMM("h", Y, X[["x"]], model=pm.Model(), **options)
        table = make_results(hmm._structure).marginal_effects()
        assert table.empty
        assert table.columns.tolist() == ["effect", "lower", "upper", "inclusion"]
