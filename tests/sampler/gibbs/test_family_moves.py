"""The moves, under each family with a link: against exact draws, and against quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps
from tests.families.laws import ALPHA_MEDIAN, FAMILIES, SIZE, law, log_density, sizes
from tests.steps.joint import forget_rows

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")

N_ROWS, INTERCEPT_SD, SLOPE_SD = 8, 1.2, 0.8
# Binomial rows of few trials take Pólya-Gamma weights, and those of many take Newton proposals.
CASES = (*FAMILIES, "many_trials", "large_counts")
MOVES = {
    "regression": lambda: nhpg.RegressionGibbs(),
    "selection": lambda: nhpg.ReversibleJump(),
    "jump": lambda: nhpg.MarginalMoves(moves=["jump"]),
    "hamiltonian": lambda: nhpg.MarginalMoves(moves=["hamiltonian"]),
    "flip": lambda: nhpg.MarginalMoves(moves=["flip"]),
}


def family_of(case):
    return {"many_trials": "binomial", "large_counts": "poisson"}.get(case, case)


def prior_points(family, centre, shared, count, rng):
    """Draw all but the series from the prior, for two states and constant transitions."""
    included = rng.integers(2, size=(count, 2))
    coef = rng.normal([centre, 0, 0], [INTERCEPT_SD, SLOPE_SD, SLOPE_SD], (count, 2, 3))
    coef[:, :, 1:] *= included[:, None]
    if shared:
        coef[:, 1, 1] = coef[:, 0, 1]
    moves, states = rng.normal(-2, 1.5, (count, 2, 1)), rng.integers(2, size=(count, N_ROWS))
    for t in range(1, N_ROWS):
        leaves = rng.random(count) < special.expit(moves[np.arange(count), states[:, t - 1], 0])
        states[:, t] = states[:, t - 1] ^ leaves
    draws = {"mean_included": included, "mean_coef": coef, "transition_coef": moves}
    draws["states"] = states.astype(np.int8)
    if family in ALPHA_MEDIAN:
        alpha = rng.lognormal(np.log(ALPHA_MEDIAN[family]), 2, (count, 1 if shared else 2))
        draws["alpha"] = alpha * np.ones(2)
    if family == "hurdle_gamma":
        draws["zero_prob"] = rng.random((count, 2))
    return [{f"h_{name}": values[n] for name, values in draws.items()} for n in range(count)]


def law_at(family, points, matrix, size):
    """Return the law of the series at each point, (point, row)."""

    def by_row(name):
        return np.array([point[f"h_{name}"][point["h_states"]] for point in points])

    named = {name: by_row(name) for name in ("alpha", "zero_prob") if f"h_{name}" in points[0]}
    return law(family, (by_row("mean_coef") * matrix).sum(axis=2), size, **named)


def described(points, centre, fit):
    """Return functions of each point, and of its fit, that no renumbering of the states changes."""
    draws = {name: np.array([point[name] for point in points]) for name in points[0]}
    parts = [draws["h_mean_coef"] - [centre, 0, 0], draws["h_transition_coef"] + 2]
    parts += [
        np.log(draws[name])[..., None] for name in ("h_alpha", "h_zero_prob") if name in draws
    ]
    moments = [function(part).mean(axis=1) for part in parts for function in (np.array, np.square)]
    return np.column_stack([*moments, draws["h_mean_included"], np.arcsinh(fit).mean(axis=1)])


def invariance_cases():
    for case in CASES:
        for move in MOVES:
            # These read a family only through its density, which ``test_every_move`` has for each.
            if case != "hurdle_gamma" and move in ("jump", "flip", "hamiltonian"):
                continue
            quick = move in ("regression", "selection") and case in ("poisson", "binomial")
            marks = [pytest.mark.slow] * (not quick)
            yield pytest.param(
                case, move, False, 1_500 if move == "hamiltonian" else 2_000, marks=marks
            )
            # With the states summed out, shared terms are laid out alike under every family.
            if move in ("regression", "selection") or case == "hurdle_gamma":
                yield pytest.param(case, move, True, 8_000, marks=pytest.mark.slow)


@pytest.mark.parametrize(("case", "move", "shared", "count"), list(invariance_cases()))
def test_a_move_keeps_an_exact_draw_exact(case, move, shared, count):
    rng, family = np.random.default_rng(3), family_of(case)
    size, options = sizes(family, N_ROWS, rng, 40 if case == "many_trials" else 4)
    X = stats.zscore(rng.normal(size=(N_ROWS, 2)))
    y = np.resize([2.0, 0.5, 3.0] if family == "gamma" else [1.0, 0, 1], N_ROWS)
    y[4] = np.nan
    if "gamma" in family:  # ties would draw the proposals toward a huge alpha
        y *= np.geomspace(0.2, 5, N_ROWS)
    if shared:
        options |= {"shared": ["x0"], "switching_variance": family not in ALPHA_MEDIAN}
    priors = nhpg.Priors(mean_intercept_scale=INTERCEPT_SD, mean_scale=SLOPE_SD)
    with pm.Model() as model:
        first = y * (3_000 if case == "large_counts" else 1)
        options |= {"family": family, "priors": priors, "order": None}
        nhpg.NHHMM("h", first, X, lag=0, transition=[], **options)
        step = MOVES[move]()
    centre = model.initial_point()["h_mean_coef"][0, 0]
    run_steps(model, [step], 1, tune=70)
    if warmup := getattr(step, "warmup", None):
        warmup.n_rounds, warmup.rounds.jump_chance, warmup.rounds.annealing = 1, 1.0, 0

    matrix, seen, target = np.column_stack([np.ones(N_ROWS), X]), ~np.isnan(y), step.target
    before, after = prior_points(family, centre, shared, count, rng), []
    series = law_at(family, before, matrix, size).rvs(random_state=rng).astype(float)
    if "gamma" in family:  # a tiny alpha gives values that underflow, which depends on y alone
        usable = np.where(series == 0, family != "gamma", series > 1e-100).all(axis=1)
        before, series = [p for p, ok in zip(before, usable, strict=True) if ok], series[usable]
    for point, values in zip(before, series, strict=True):
        # The offset and the sizes, which lie between y and the last layer, stay.
        target.rows.data[[0, -1]] = target.emission.data(values * seen, size * 1.0)[[0, -1]]
        forget_rows(target)
        after.append(step.step(step.step(point)[0])[0])

    changed = [
        (a["h_mean_coef"] != b["h_mean_coef"]).any() for a, b in zip(after, before, strict=True)
    ]
    assert np.mean(changed) > (0.1 if move == "regression" else 0.02)
    first, second = (
        described(
            points, centre, log_density(law_at(family, points, matrix, size), series)[:, seen]
        )
        for points in (before, after)
    )
    assert_mean((second - first) / first.std(axis=0), 0.0)


# Five rows each. The first two are separated, and the counts are nearly all zero.
FEW_ROWS = {
    "bernoulli": ([0, 0, 0, 1, 1], None),
    "binomial": ([0, 0, 0, 2, 3], [2, 1, 3, 2, 3]),
    "many_trials": ([0, 0, 0, 0, 2], [20, 10, 30, 20, 9]),
    "poisson": ([0, 0, 0, 0, 2], [1, 2, 0.5, 1, 1]),
    "negative_binomial": ([0, 0, 1, 0, 7], [1, 2, 0.5, 1, 1]),
    "gamma": ([0.05, 1.1, 0.2, 0.7, 6.0], None),
    "hurdle_gamma": ([0.1, 0, 0.9, 0, 5.0], None),
}


def by_quadrature(family, y, x, size):
    """Return the posterior means of the indicator, intercept, its square, slope and log alpha."""
    line, log_alpha = np.linspace(-12, 12, 161), np.linspace(-6, 10, 41)[:, None, None]
    log_prior = stats.norm.logpdf(log_alpha, np.log(ALPHA_MEDIAN.get(family, 1)), 2)
    if family not in ALPHA_MEDIAN:
        log_alpha = log_prior = np.zeros((1, 1, 1))
    intercept, slope = line[:, None], np.r_[0.0, line]
    weight = np.r_[1.0, stats.norm.pdf(line, 0, 2) * (line[1] - line[0])]
    total = log_prior + stats.norm.logpdf(intercept, 0, 2.5) + np.log(weight)
    for t in range(y.size):  # the chance of a zero is independent of the rest
        row = law(family, intercept + slope * x[t], size[t], np.exp(log_alpha), 0.5)
        total = total + log_density(row, y[t])
    posterior, included = special.softmax(total), np.arange(slope.size) > 0
    return [(posterior * f).sum() for f in (included, intercept, intercept**2, slope, log_alpha)]


def skewed_cases():
    for case in FEW_ROWS:
        quick = case == "negative_binomial"
        yield pytest.param(case, "auto", 7_000, marks=[pytest.mark.slow] * (not quick))
    yield pytest.param("negative_binomial", "paper", 40_000, marks=pytest.mark.slow)


@pytest.mark.parametrize(("case", "scheme", "count"), list(skewed_cases()))
def test_a_skewed_posterior_with_selection(case, scheme, count):
    family, x = family_of(case), np.array([-1.2, -0.4, 0.1, 0.6, 1.4])
    y, size = np.array(FEW_ROWS[case][0], float), FEW_ROWS[case][1]
    options = {SIZE[family]: size} if size else {}
    priors = nhpg.Priors(mean_intercept_scale=2.5, mean_scale=2.0, autoscale=False)
    with pm.Model() as model:
        hmm = nhpg.NHHMM("h", y, x, n_states=1, lag=0, priors=priors, family=family, **options)
    draws = run_steps(model, hmm.steps(scheme), count, tune=50)
    intercept, slope = draws["h_mean_coef"][:, 0].T
    log_alpha = np.log(draws.get("h_alpha", np.ones(count)))
    found = np.column_stack([draws["h_mean_included"], intercept, intercept**2, slope, log_alpha])
    spread = np.maximum(found.std(axis=0), 0.1)
    expected = by_quadrature(family, y, x, size or np.ones(5))
    assert_mean(found / spread, expected / spread, resolves=0.06)
    if family == "hurdle_gamma":  # Beta(3, 4)
        assert_mean(draws["h_zero_prob"] ** [1, 2], [3 / 7, 3 / 14], resolves=0.01)


@pytest.mark.parametrize("priors", [nhpg.Priors(), nhpg.Priors.paper()], ids=["default", "paper"])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma"])
def test_three_updates_from_zero_reach_counts_in_the_millions(family, priors):
    rng, states = np.random.default_rng(0), np.arange(200, dtype=np.int8) // 50 % 2
    x, truth = rng.normal(size=200), np.array([[13.0, 0.2], [16.0, -0.4]])
    y = rng.poisson(np.exp(truth[states, 0] + truth[states, 1] * x))
    with pm.Model() as model:
        nhpg.NHHMM("h", y, x, lag=0, select=False, priors=priors, family=family)
        step = nhpg.RegressionGibbs()
    step.binding.started = True  # which keeps the default point, where all slopes are zero
    found = run_steps(model, [step], 3, point=model.initial_point() | {"h_states": states})
    gap = np.abs(found["h_mean_coef"][-1] - truth).max()
    assert gap < (1e-3 if family == "poisson" else 0.05)
