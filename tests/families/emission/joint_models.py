"""Small models of several responses, and their laws written out with SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.families.laws import law
from tests.families.laws import log_density as own_log_density

MIXED = {"a": "poisson", "b": "normal", "c": "hurdle_gamma", "d": "normal", "e": "binomial"}
CASES = {
    "normal": {"family": dict.fromkeys("abc", "normal")},
    "student_t": {"family": dict.fromkeys("abc", "student_t")},
    "diagonal": {"family": dict.fromkeys("ab", "student_t"), "covariance": "diagonal"},
    "mixed": {"family": MIXED, "trials": 4},
}


def make_data(family, n_rows, seed=0, gaps=()):
    """Return responses that suit their families and mean nothing, and two predictors."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2000-01-31", periods=n_rows, freq="ME")
    draws = {
        "poisson": lambda: rng.poisson(3, n_rows),
        "binomial": lambda: rng.binomial(4, 0.4, n_rows),
        "hurdle_gamma": lambda: rng.gamma(3, 1, n_rows) * (rng.random(n_rows) < 0.7),
    }
    columns = {
        name: draws.get(kind, lambda r=r: rng.normal(r, 1 + r, n_rows))()
        for r, (name, kind) in enumerate(family.items())
    }
    y = pd.DataFrame(columns, index, dtype=float)
    for row, names in gaps:
        y.loc[index[row], [name for name in names if name in y]] = np.nan
    return y, pd.DataFrame(rng.normal(size=(n_rows, 2)), index, ["u", "v"])


def declare(case, n_rows=30, gaps=((4, "b"), (9, "ac"), (12, "abcde")), **options):
    y, X = make_data(CASES[case]["family"], n_rows, gaps=gaps)
    return nhpg.NHHMM("h", y, X, model=pm.Model(), **CASES[case] | options), y, X


def row_law(family, eta, values, state, full):
    """Return the correlated responses and their law, and the law of each other one."""
    kinds = list(family.values())
    gaussian = [r for r, kind in enumerate(kinds) if kind in ("normal", "student_t")]
    sd, nu = np.sqrt(values["h_variance"][state]), values.get("h_nu", np.inf)
    correlation = values["h_correlation"][state] if full else np.eye(sd.size)
    others = {}
    for r, kind in enumerate(kinds):
        if r not in gaussian:
            own = {
                n: values[f"h_{n}"][state, 0] for n in ("alpha", "zero_prob") if f"h_{n}" in values
            }
            others[r] = law(kind, eta[r], 4.0 if kind == "binomial" else 1.0, **own)
    return gaussian, correlation * np.outer(sd, sd), float(nu), others


def log_density(family, y, eta, values, state, full=True):
    """Return that of the values in one row that are present."""
    gaussian, covariance, nu, others = row_law(family, eta, values, state, full)
    result = sum(own_log_density(own, y[r]) for r, own in others.items() if not np.isnan(y[r]))
    seen = [n for n, r in enumerate(gaussian) if not np.isnan(y[r])]
    for group in [seen] * bool(seen) if full else [[n] for n in seen]:
        errors, part = (y - eta)[gaussian][group], covariance[np.ix_(group, group)]
        joint = (
            stats.multivariate_normal(cov=part)
            if nu == np.inf
            else stats.multivariate_t(shape=part, df=nu)
        )
        result += joint.logpdf(errors)
    return float(result)


def forward(log_emission, transition_coef, transition_matrix):
    """Return each row's log-likelihood under two states, and the predicted probabilities."""
    filtered, pointwise, predicted = np.full(2, 0.5), [], []
    for t, (log_like, terms) in enumerate(zip(log_emission, transition_matrix, strict=True)):
        up, down = special.expit(transition_coef @ terms)
        predicted.append(filtered @ np.array([[1 - up, up], [down, 1 - down]]) if t else filtered)
        joint = predicted[-1] * np.exp(log_like)
        pointwise.append(np.log(joint.sum()))
        filtered = joint / joint.sum()
    return np.array(pointwise), np.array(predicted)


def prior_draws(hmm, size, seed=0, series=False):
    variables = [*hmm.model.free_RVs, *[hmm.model["h"]] * series]
    values = pm.draw(variables, max(size, 2), random_seed=seed, mode="FAST_COMPILE")
    named = {v.name: value for v, value in zip(variables, values, strict=True)}
    return [{name: value[n] for name, value in named.items()} for n in range(size)]
