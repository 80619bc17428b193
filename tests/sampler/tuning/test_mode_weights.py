"""The volatility posterior's modes, weighed by importance sampling in NumPy.

The chain's draws only shape the proposal, which gives each mode the same weight. The likelihood,
the prior and the proposal's density are all written here.
"""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, gammaln, logsumexp

import pymc_nhpg as nhpg
from pymc_nhpg.sampler.tuning.gaussian_approximation import Sample, fit_gaussian
from tests.chains import assert_mean, run_steps
from tests.reference_data import volatility

TAILS, BATCH, N_BATCHES = 12.0, 2_000, 25
PRIORS = {
    "conjugate": nhpg.Priors.conjugate(),
    "paper": nhpg.Priors.paper(variance_shape=0.15, variance_scale=0.15),
}


def log_posterior(theta, included, y, X, priors):
    """``theta`` holds both states' 15 mean terms, both moves' 14 terms, then two log-variances."""
    centre, spread = (y[1:].mean(), y[1:].std()) if priors.autoscale else (0.0, 1.0)
    x = np.column_stack([np.ones(len(y) - 1), stats.zscore(X[:-1]) if priors.autoscale else X[:-1]])
    design, outcome = np.insert(x, 1, (y[:-1] - centre) / spread, axis=1), (y[1:] - centre) / spread
    coef, moves = theta[:, :30].reshape(-1, 2, 15), theta[:, 30:58].reshape(-1, 2, 14)
    sigma = np.exp(theta[:, 58:] / 2)
    total, second = np.zeros(len(theta)), np.full(len(theta), 0.5)
    flat_coef, flat_moves = coef.reshape(-1, 15), moves.reshape(-1, 14)
    for t in range(len(outcome)):
        if t:
            leave = expit(flat_moves @ x[t]).reshape(-1, 2)
            second = (1 - second) * leave[:, 0] + second * (1 - leave[:, 1])
        error = (outcome[t] - flat_coef @ design[t]).reshape(-1, 2) / sigma
        like = np.exp(-0.5 * error**2) / sigma + 1e-300
        evidence = (1 - second) * like[:, 0] + second * like[:, 1]
        total, second = total + np.log(evidence), second * like[:, 1] / evidence
    scale = np.r_[priors.mean_intercept_scale, [priors.mean_scale] * 14] * sigma[:, :, None]
    total += (stats.norm.logpdf(coef, 0, scale).sum(axis=1) * included[:, :15]).sum(axis=1)
    loc = np.r_[priors.transition_intercept_loc, [0] * 13]
    scale = np.r_[priors.transition_intercept_scale, [priors.transition_scale] * 13]
    total += (stats.norm.logpdf(moves, loc, scale).sum(axis=1) * included[:, 15:]).sum(axis=1)
    variances = stats.invgamma.logpdf(sigma**2, priors.variance_shape, scale=priors.variance_scale)
    return total + (variances + theta[:, 58:]).sum(axis=1)


def conditioned(gaussian, active):
    """Return the precision's Cholesky factor, and the whitened mean, for each model."""
    [system] = gaussian.systems
    precision = np.where(active[:, :, None] & active[:, None], system[:, :-1], np.eye(60))
    lower = np.linalg.cholesky(precision)
    return lower, np.linalg.solve(lower, (system[:, -1] * active)[..., None])[..., 0]


def propose(gaussian, term_of, size, rng):
    included = rng.random((size, 29)) < gaussian.inclusion[:29]
    lower, shift = conditioned(gaussian, included[:, term_of])
    white = rng.normal(size=(size, 60)) / np.sqrt(rng.chisquare(TAILS, (size, 1)) / TAILS)
    theta = np.linalg.solve(lower.mT, (shift + white)[..., None])[..., 0]
    return theta * included[:, term_of], included


def log_proposal(gaussian, term_of, theta, included):
    lower, shift = conditioned(gaussian, included[:, term_of])
    size = included[:, term_of].sum(axis=1)
    distance = ((np.einsum("nij,ni->nj", lower, theta) - shift) ** 2).sum(axis=1)
    return (
        stats.bernoulli.logpmf(included, gaussian.inclusion[:29]).sum(axis=1)
        + np.log(np.einsum("nii->ni", lower)).sum(axis=1)
        + gammaln((TAILS + size) / 2)
        - size / 2 * np.log(TAILS * np.pi)
        - (TAILS + size) / 2 * np.log1p(distance / TAILS)
    )


def standardised_sample():
    y, X = (table[:-96] for table in volatility())
    return y, (X - X.mean()) / X.std()


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.study) for n in (1, 2, 3))]
)
def test_under_wide_priors_the_search_finds_each_kind_of_mode(seed):
    # Importance sampling, below, cannot see a mode that the chain has missed.
    y, X = standardised_sample()
    hmm = nhpg.NHHMM("h", y, X, ar=1, priors=PRIORS["paper"], model=pm.Model())
    modes = hmm.steps("paper", search_seed=seed)[0].binding.search.modes
    shares = np.array([mode.sample.included.mean(axis=0) for mode in modes])
    has_market, n_drivers = shares[:, 2 + list(X).index("MKT")] > 0.5, shares[:, 16:29].sum(axis=1)
    assert (has_market & (n_drivers > 2) & (n_drivers < 6)).any()
    assert (~has_market & (n_drivers < 6)).any()
    assert (~has_market & (n_drivers > 6)).any()


@pytest.mark.slow
@pytest.mark.study  # enumeration and the battery guard the jumps
@pytest.mark.parametrize("name", PRIORS)
def test_the_chain_and_importance_sampling_agree_on_the_modes(name):
    (y, X), priors, rng = standardised_sample(), PRIORS[name], np.random.default_rng(0)
    hmm = nhpg.NHHMM("h", y, X, ar=1, priors=priors, model=pm.Model())
    steps = hmm.steps()
    chain, target = run_steps(hmm.model, steps, 4_000, tune=2_000), steps[0].target
    draws = [steps[0].binding.read({k: v[n] for k, v in chain.items()}) for n in range(4_000)]
    sample = Sample(np.array([d.theta for d in draws]), np.array([d.included for d in draws]))
    market = 2 + list(X).index("MKT")
    switches, gaussians = np.diff(chain["h_states"]).astype(bool).mean(axis=1), []
    has_market, many = sample.included[:, market], sample.included[:, 16:29].sum(axis=1) > 6
    for mode in (has_market, ~has_market & many, ~has_market & ~many):
        calm = switches < np.median(switches[mode])
        gaussians += [fit_gaussian(target, sample.subset(mode & part)) for part in (calm, ~calm)]

    term_of, weights, in_mode = target.layout.term_of, [], []
    for _ in range(N_BATCHES):
        parts = [propose(gaussian, term_of, BATCH // len(gaussians), rng) for gaussian in gaussians]
        theta, included = map(np.concatenate, zip(*parts, strict=True))
        density = logsumexp([log_proposal(c, term_of, theta, included) for c in gaussians], axis=0)
        weights.extend(log_posterior(theta, included, y.to_numpy(), X.to_numpy(), priors) - density)
        in_mode.extend(included[:, market])
    weights = np.exp(weights - logsumexp(weights))
    estimate = weights @ in_mode
    error = np.sqrt(weights**2 @ (in_mode - estimate) ** 2)
    print(f"chain {sample.included[:, market].mean():.3f}, weighted {estimate:.3f} ± {error:.3f}")
    assert_mean(sample.included[:, market], estimate, reference_error=error, resolves=0.1)
