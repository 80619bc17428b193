"""Sequential Monte Carlo from the prior to the posterior, which needs no search for modes.

The likelihood's power rises as fast as the particles' weights allow (Del Moral, Doucet and Jasra).
Between two powers the particles move by differential evolution (ter Braak), and by births and
deaths of terms. The prior treats the states alike, so only points with ordered states are visited.
"""

import numpy as np
from scipy import optimize, special, stats

from battery.posterior import Posterior

KEPT_SHARE = 0.7  # the effective share of the particles at each reweighting
FROM_PRIOR = 0.2  # the share of the births that come from the prior


def _order_key(posterior: Posterior) -> np.ndarray:
    by_variance = posterior.problem.has_variance and posterior.problem.switching_variance
    return posterior.spread_at if by_variance else posterior.mean_at[:, 0]


def _in_order(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    return (np.diff(points[_order_key(posterior)], axis=0) > 0).all(axis=0)


def _differences(points: np.ndarray, others: np.ndarray, rng) -> np.ndarray:
    """Propose a multiple of the gap between two other particles, in a random set of coordinates."""
    (size, n_points), first, second = (
        points.shape,
        *rng.permuted([np.arange(len(others.T))] * 2, axis=1),
    )
    moved = rng.random(points.shape) < rng.choice([0.15, 0.4, 1.0], n_points)
    length = (
        1.7 / np.sqrt(np.maximum(moved.sum(axis=0), 1)) * np.exp(rng.uniform(-2, 0.3, n_points))
    )
    # The whole gap carries a particle from one mode to another.
    whole = rng.random(n_points) < 0.1
    step = (others[:, first] - others[:, second]) * np.where(whole, 1.0, length * moved)
    return points + (step + 1e-4 * rng.standard_normal((size, n_points))) * (points != 0)


def _birth_or_death(posterior: Posterior, points: np.ndarray, others: np.ndarray, rng):
    """Flip one term in all particles; return them, and the log-ratio of the proposal densities."""
    at = list(posterior.candidates.values())[rng.integers(len(posterior.candidates))]
    seen, sd = others[at][:, others[at[0]] != 0], posterior.prior_sd(points)[at]
    centre, spread = np.zeros_like(sd), sd
    if seen.shape[1] > 20:
        centre, spread = seen.mean(axis=1, keepdims=True), seen.std(axis=1, keepdims=True) + 1e-3
    noise, born = rng.standard_normal(sd.shape), points[at[0]] == 0
    fresh = np.where(rng.random(born.size) < FROM_PRIOR, sd * noise, centre + spread * noise)
    values, proposed = np.where(born, fresh, points[at]), points.copy()
    proposed[at] = fresh * born
    density = np.logaddexp(
        np.log(FROM_PRIOR) + stats.norm.logpdf(values, 0, sd).sum(axis=0),
        np.log(1 - FROM_PRIOR) + stats.norm.logpdf(values, centre, spread).sum(axis=0),
    )
    return proposed, np.where(born, -density, density)


def _move(posterior: Posterior, points, fit, power: float, n_moves: int, rng) -> None:
    """Move each half of the particles in turn, given the other half."""
    prior, halves = posterior.log_prior(points), np.split(rng.permutation(fit.size), 2)
    for move in range(2 * n_moves):
        own, others = halves[move % 2], points[:, halves[1 - move % 2]]
        if posterior.candidates and move % 10 < 2:
            proposed, ratio = _birth_or_death(posterior, points[:, own], others, rng)
        else:
            proposed, ratio = _differences(points[:, own], others, rng), 0.0
        new_fit, new_prior = posterior.filter(proposed)[0], posterior.log_prior(proposed)
        ratio = ratio + power * (new_fit - fit[own]) + new_prior - prior[own]
        taken = _in_order(posterior, proposed) & (ratio > -rng.standard_exponential(own.size))
        at = own[taken]
        points[:, at], fit[at], prior[at] = proposed[:, taken], new_fit[taken], new_prior[taken]


def _next_power(fit: np.ndarray, power: float) -> float:
    fit = fit[np.isfinite(fit)]

    def spare(log_rise: float) -> float:
        weight = special.softmax(np.exp(log_rise) * fit)
        return 1 / (weight @ weight) - KEPT_SHARE * fit.size

    most = np.log(1 - power)
    return 1.0 if spare(most) >= 0 else power + np.exp(optimize.brentq(spare, -100, most))


def sample(posterior: Posterior, n_particles: int, n_moves: int, seed) -> tuple[np.ndarray, float]:
    """Return draws, several of each particle, and the logarithm of the marginal likelihood."""
    rng = np.random.default_rng(seed)
    points = posterior.draw_prior(20 * n_particles, rng)
    points = points[:, _in_order(posterior, points)][:, :n_particles]
    with np.errstate(all="ignore"):  # the prior's tails overflow, and get no weight
        fit, power, evidence, draws = posterior.filter(points)[0], 0.0, 0.0, []
        while power < 1:
            before, power = power, _next_power(fit, power)
            log_weight = (power - before) * fit
            evidence += special.logsumexp(log_weight) - np.log(n_particles)
            levels = (rng.random() + np.arange(n_particles)) / n_particles
            picked = np.searchsorted(np.cumsum(special.softmax(log_weight))[:-1], levels)
            points, fit = points[:, picked], fit[picked]
            _move(posterior, points, fit, power, n_moves, rng)
        for _ in range(5):
            _move(posterior, points, fit, 1.0, n_moves, rng)
            draws.append(points.copy())
    return np.hstack(draws), float(evidence)
