"""Each family's compiled and symbolic parts, against SciPy."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_nhpg as nhpg
from pymc_nhpg.families.family_arguments import choose_family
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE, VALUE, emissions
from tests.chains import assert_mean
from tests.families.laws import (
    ALPHA_MEDIAN,
    EVERY,
    FAMILIES,
    PARAMETERS,
    SIZE,
    law,
    log_density,
    sizes,
)

pytestmark = pytest.mark.parametrize("family", EVERY)


def layers(family, y, size, eta, parameters):
    kind, none = choose_family(family, "normal", None), np.empty(0, np.int64)
    given = kind.layers(y, size * 1.0), none, eta[None].copy(), parameters[None] * 1.0
    return emissions(kind.log_density.address, *given, BY_PARAMETER + parameters.size)[:, 0]


def first_state(family, alpha=None):
    """Return one state's parameters by name, and as kernels take them."""
    named = {name: values[0] for name, values in PARAMETERS.get(family, {}).items()}
    named |= {name: alpha for name in named if alpha and name != "zero_prob"}
    return named, np.array([v / (1 - v) if n == "zero_prob" else v for n, v in named.items()])


@pytest.mark.parametrize(("level", "alpha"), [(-3, 0.3), (0, 4), (3.5, 2), (3.5, 1e5), (14, 300)])
def test_the_compiled_density_its_slopes_and_its_tails(family, level, alpha):
    if family == "beta":  # SciPy's draws would round to 0 or 1
        level, alpha = np.sign(level), max(alpha, 4)
    alpha = min(alpha, 30) if family == "weibull" else alpha
    rng, (named, parameters) = np.random.default_rng(0), first_state(family, alpha)
    eta, size = (
        rng.normal(level, 0.2 if family == "beta" else 1, 200),
        sizes(family, 200, rng, 500)[0],
    )
    truth = law(family, eta, size, **named)
    y = truth.rvs(random_state=rng).astype(float)
    found = layers(family, y, size, eta, parameters)
    np.testing.assert_allclose(found[VALUE], log_density(truth, y), rtol=1e-7, atol=1e-8)

    def slope(along_eta, along_parameters):
        up, down = (
            layers(family, y, size, eta + h * along_eta, parameters * np.exp(h * along_parameters))
            for h in (1e-4, -1e-4)
        )
        return (up[VALUE] - down[VALUE]) / 2e-4

    noise = 1e-2 if level > 10 else 2e-4
    np.testing.assert_allclose(found[SLOPE], slope(1, 0), rtol=1e-4, atol=noise)
    for p, direction in enumerate(np.eye(parameters.size)):
        np.testing.assert_allclose(found[BY_PARAMETER + p], slope(0, direction), 1e-4, noise)
    if level == 3.5 and family in FAMILIES:  # the information is the variance of the slope
        assert_mean((found[SLOPE] ** 2 - found[INFORMATION]) / found[INFORMATION].mean(), 0.0)

    kind = choose_family(family, "normal", None)
    below, above = kind.tails(y, eta, size, *parameters)
    np.testing.assert_allclose(1 - above, truth.cdf(y), atol=1e-8)
    mass = np.where(kind.has_mass(y), np.exp(found[VALUE]), 0.0)
    np.testing.assert_allclose(below + mass + above, 1.0, atol=1e-7)


def test_extreme_predictors_give_no_nan(family):
    eta = np.repeat([-1e6, -800.0, 800.0, 1e6], 2)
    y = np.tile([2.0 if family == "gamma" else 0.0, 1.0], 4)
    y = {"beta": y / 2 + 0.25, "weibull": y + 1}.get(family, y)
    found = layers(family, y, np.ones(8), eta, first_state(family)[1])
    assert np.isfinite(found).all()
    assert (found[VALUE] <= 1e-12).all()


def randomised_quantiles(truth, y, rng):
    if hasattr(truth, "pmf"):
        return truth.cdf(y) - rng.random(y.shape) * truth.pmf(y)
    return truth.cdf(y) * np.where(y == 0, rng.random(y.shape), 1.0)


@pytest.mark.parametrize("level", [-1.0, 4.0])
def test_simulate_draws_from_the_law(family, level):
    rng, named = np.random.default_rng(1), first_state(family)[0]
    level = level / 3 if family == "beta" else level
    size, argument = sizes(family, 20_000, rng, 300)
    y, _ = nhpg.simulate(
        n_rows=20_000, mean_coef=[level], family=family, random_seed=0, **named, **argument
    )
    quantiles = randomised_quantiles(law(family, level, size, **named), y.to_numpy(), rng)
    assert stats.kstest(quantiles, "uniform").pvalue > 1e-3


def test_pymc_has_scipys_density_and_draws(family):
    rng, n_rows = np.random.default_rng(2), 1_500
    x, (size, argument) = rng.normal(size=n_rows), sizes(family, n_rows, rng)
    y = law(family, np.zeros(n_rows), size, **first_state(family)[0]).rvs(random_state=rng) * 1.0
    lag = {"gamma": np.log, "hurdle_gamma": lambda y: np.log1p(y / np.median(y[y > 0]))}
    lag |= {"weibull": np.log, "beta": special.logit}
    own_lag = lag.get(family, np.log1p if SIZE.get(family) == "exposure" else lambda y: y / size)(y)
    with pm.Model() as model:
        priors = nhpg.Priors.paper(mean_scale=2.0)
        nhpg.NHHMM("h", y, x, ar=1, transition=[], priors=priors, family=family, **argument)
    named = {name: np.array(values) for name, values in PARAMETERS.get(family, {}).items()}
    coef, moves = np.array([[-0.5, 0.2, 0.4], [1.0, -0.3, 0.1]]), np.array([[-1.0], [0.5]])
    states = rng.integers(2, size=n_rows - 1).astype(np.int8)
    point = {"h_mean_coef": coef, "h_transition_coef": moves, "h_states": states}
    point |= {"h_mean_included": np.ones(1, int)} | {f"h_{n}": v for n, v in named.items()}

    eta = (coef[states] * np.column_stack([np.ones(n_rows), own_lag, x])[:-1]).sum(axis=1)
    truth = law(family, eta, size[1:], **{name: values[states] for name, values in named.items()})
    leaves = special.expit(moves[states[:-1], 0])
    expected = log_density(truth, y[1:]).sum() + 2 * np.log(0.5)
    expected += stats.bernoulli.logpmf(states[1:] != states[:-1], leaves).sum()
    expected += stats.norm.logpdf(coef, 0, [10, 2, 2]).sum() + stats.norm.logpdf(moves, 0, 10).sum()
    for name in named.keys() - {"zero_prob"}:
        spread, median = 1 if family == "weibull" else 2, ALPHA_MEDIAN.get(family, 10)
        expected += stats.lognorm.logpdf(named[name], spread, scale=median).sum()
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected, abs=1e-6)

    replicate = pm.draw(pm.do(model, point)["h"], random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(randomised_quantiles(truth, replicate, rng), "uniform").pvalue > 1e-3
