"""Chains against enumeration, with wide terms, known states, forbidden moves and covariances."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps, short_search
from tests.exact import PRIORS, enumerate_posterior, over_models

NAN = np.nan
MEAN_COV = np.array(
    [[4, -1.5, 1, 1.6], [-1.5, 2, 0.5, -1.4], [1, 0.5, 1.5, 0], [1.6, -1.4, 0, 1.5]]
)
TRANSITION_COV = np.array([[2, 1.8, -1.8], [1.8, 4, -3.4], [-1.8, -3.4, 4]])
COVARIANCES = {"mean_cov": MEAN_COV, "transition_cov": TRANSITION_COV}
# States, rows, known states, moves, covariances, and whether states have numbers of their own.
CASES = {
    "wide": (2, 9, None, None, {}, False),
    "wide three": (3, 7, None, None, {}, False),
    "known": (2, 9, [NAN, 1, NAN, NAN, NAN, 0, NAN, NAN, NAN], None, {}, True),
    "one known of three": (3, 7, [NAN, NAN, 1, NAN, NAN, NAN, NAN], None, {}, False),
    "forward": (3, 9, None, "forward", {}, True),
    "absorbing": (2, 9, None, [(1, 0)], {}, True),
    "cycle": (3, 8, None, [(0, 1), (1, 2), (2, 0)], {}, False),
    "ladder": (3, 8, None, [(0, 1), (1, 0), (1, 2), (2, 1)], {}, False),
    "covariance": (2, 9, None, None, COVARIANCES, False),
    "all": (
        3,
        9,
        [NAN, 0, *[NAN] * 4, 2, NAN, NAN],
        [(0, 1), (0, 2), (1, 2), (2, 0)],
        COVARIANCES,
        True,
    ),
}


def data(n_rows):
    rng = np.random.default_rng(3)
    X = pd.DataFrame({"g": list("abcbcaabc")[:n_rows], "x": rng.normal(0.5, size=n_rows)})
    y = 0.6 * X["x"] + 1.2 * (X["g"] == "b") + (np.arange(n_rows) > 3) + rng.normal(0, 0.5, n_rows)
    by_hand = np.column_stack([X["g"] == "b", X["g"] == "c", X["x"]])
    return y.to_numpy(), X, by_hand


def priors_with(covariances):
    replaced = ("mean", "transition") if covariances else ()
    kept = {n: v for n, v in PRIORS.items() if not (n.startswith(replaced) and "scale" in n)}
    return kept | covariances


@functools.cache
def problem(case):
    n_states, n_rows, known, moves, covariances, _ = CASES[case]
    (y, X, by_hand), priors = data(n_rows), priors_with(covariances)
    options = {"mean": "g + x", "transition": "g", "known_states": known, "moves": moves}
    with pm.Model():
        hmm = nhpg.NHHMM(
            "h",
            y,
            X,
            n_states=n_states,
            lag=0,
            priors=nhpg.Priors(**priors, autoscale=False),
            **options,
        )
    allowed, initial = None, None
    if moves == "forward":
        moves, initial = [(0, 1), (1, 2)], [1, 0, 0]
    if moves:
        allowed = np.eye(n_states, dtype=bool)
        allowed[*np.transpose(moves)] = True
    given = {"known": known and np.array(known), "allowed": allowed, "widths": ([2, 1], [2])}
    return hmm, enumerate_posterior(y, by_hand, by_hand[:, :2], n_states, priors, initial, **given)


def check(case, steps, length):
    (hmm, exact), (n_states, *_, numbered) = problem(case), CASES[case]
    draws = run_steps(hmm.model, steps, length, tune=60)
    states, resolves = draws["h_states"], 3.5 / np.sqrt(length)
    assert_mean(draws["h_mean_included"], exact.mean_included, resolves=resolves)
    assert_mean(draws["h_transition_included"], exact.transition_included, resolves=resolves)
    assert_mean(states[:, :, None] == states[:, None, :], exact.together, resolves=resolves)
    if numbered:
        assert_mean(states[..., None] == np.arange(n_states), exact.states, resolves=resolves)
    assert all(hmm._structure.is_possible(path).all() for path in states[::20])
    dropped = draws["h_mean_included"][:, 0] == 0
    assert not draws["h_mean_coef"][dropped, :, 1:3].any()
    assert draws["h_mean_coef"][~dropped, :, 1:3].all()


# The default scheme has the paper's moves too, so most cases take one scheme or the other.
BY_DEFAULT = ["wide three", "known", "forward", "cycle", "covariance"]


@pytest.mark.parametrize(
    ("case", "length"),
    [
        ("known", 1_200),
        *(pytest.param(case, 5_000, marks=pytest.mark.slow) for case in [*BY_DEFAULT, "all"]),
    ],
)
def test_auto_scheme(case, length):
    check(case, problem(case)[0].steps(), length)


@pytest.mark.parametrize(
    ("case", "length"),
    [
        ("all", 4_000),
        *(pytest.param(c, 30_000, marks=pytest.mark.slow) for c in CASES if c not in BY_DEFAULT),
    ],
)
def test_paper_scheme(case, length):
    check(case, problem(case)[0].steps("paper"), length)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "length"), [("wide three", 6_000), ("ladder", 6_000), ("all", 20_000)]
)
@pytest.mark.parametrize(
    ("move", "helpers"),
    [
        ("hamiltonian", [nhpg.ReversibleJump]),
        ("flip", [nhpg.RegressionGibbs, nhpg.PolyaGammaGibbs]),
    ],
)
def test_each_marginal_move_alone(case, move, helpers, length):
    model = problem(case)[0].model
    marginal = nhpg.MarginalMoves(model=model, moves=[move])
    check(case, [*(step(model=model) for step in helpers), marginal], length)


@pytest.mark.parametrize("family", ["poisson", "bernoulli"])
def test_other_families_select_a_wide_term_under_a_covariance(family):
    rough, X, by_hand = data(9)
    y = np.floor(np.exp(rough / 1.5)) if family == "poisson" else 1.0 * (rough > 1.2)
    design = np.column_stack([np.ones(9), by_hand])

    def evidence(terms):
        normals = stats.norm.ppf(stats.qmc.Sobol(len(terms), seed=0).random_base2(18))
        eta = normals @ np.linalg.cholesky(MEAN_COV[np.ix_(terms, terms)]).T @ design[:, terms].T
        total = np.exp(eta) + gammaln(y + 1) if family == "poisson" else np.logaddexp(0, eta)
        return [logsumexp((y * eta - total).sum(axis=1))]

    exact = over_models(evidence, 3, 0.5, [2, 1])[1][0]
    with pm.Model() as model:
        priors = nhpg.Priors(mean_cov=MEAN_COV, autoscale=False)
        hmm = nhpg.NHHMM("h", y, X, n_states=1, lag=0, mean="g + x", family=family, priors=priors)
    draws = run_steps(model, hmm.steps(), 3_000, tune=20)
    assert_mean(draws["h_mean_included"], exact, resolves=0.03)


@pytest.mark.parametrize("several", [False, True])
@short_search
def test_pymc_and_the_sampler_have_one_density(several):
    """Sum PyMC's joint density over all paths, at the draws of a chain."""
    y, X, _ = data(5)
    y = pd.DataFrame({"a": y, "b": y[::-1] ** 2}) if several else y
    options = {"mean": "g + x", "transition": "g", "known_states": [NAN, NAN, 1, NAN, NAN]}
    with pm.Model() as model:
        priors = nhpg.Priors(**COVARIANCES, variance_scale=1.0)
        hmm = nhpg.NHHMM(
            "h", y, X, lag=0, moves=["0->1"], priors=priors, covariance="diagonal", **options
        )
    steps = hmm.steps()
    draws, binding, logp = (
        run_steps(model, steps, 12),
        steps[0].binding,
        model.compile_logp(mode="FAST_COMPILE"),
    )
    paths = np.array(list(np.ndindex(*[2] * 5)), np.int8)
    stretch = [
        np.log(units.spread / units.outcome_spread)
        for units in (binding.declaration.units["mean"], binding.declaration.units["transition"])
    ]
    gaps = []
    for n in range(12):
        point = {name: draws[name][n] for name in model.initial_point()}
        total = logsumexp([logp(point | {"h_states": path}) for path in paths])
        # The sampler moves standardised coefficients, and log variances.
        total += np.log(point["h_variance"]).sum()
        for equation, own in zip(("mean", "transition"), stretch, strict=True):
            total -= (own * (point[f"h_{equation}_coef"] != 0)).sum()
        draw = binding.read(point)
        gaps.append(total - binding.target.log_density(draw.theta, draw.included))
    assert np.ptp(draws["h_mean_included"], axis=0).any()
    assert np.ptp(gaps) < 1e-7
