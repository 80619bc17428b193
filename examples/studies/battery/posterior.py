"""A problem's prior and likelihood in NumPy, for many points at once. Points are columns."""

import numpy as np
from scipy import special, stats

from battery.problems import NU, Problem

# The package's fixed log-normal priors of alpha: the median, and the deviation of the logarithm.
ALPHA = {"negative_binomial": (10.0, 2.0), "gamma": (3.0, 2.0)}


class Posterior:
    """A point holds the coefficients, then each log-variance or log-alpha. Excluded ones are 0.

    Attributes
    ----------
    mean_at, move_at, spread_at : ndarray
        The positions by (state, term), by (move, term) and by state.
    candidates : dict
        The positions of each term that may be dropped.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, n_states, priors = problem, problem.n_states, problem.priors
        self.mean_columns, self.move_columns = (
            np.c_[np.ones(problem.y.size), problem.X[names]].astype(np.float32)
            for names in (problem.mean, problem.transition)
        )
        shared = np.isin(["intercept", *problem.mean], problem.shared)
        cells = np.arange(n_states * shared.size).reshape(n_states, -1)
        self.mean_at = np.unique(np.where(shared, cells[0], cells), return_inverse=True)[1]
        shape = n_states * (n_states - 1), 1 + len(problem.transition)
        self.move_at = self.mean_at.max() + 1 + np.arange(np.prod(shape)).reshape(shape)
        n_coef, source = self.move_at.max() + 1, np.arange(n_states) * problem.switching_variance
        has_spread = problem.has_variance or problem.family in ALPHA
        self.spread_at = (n_coef + source)[: n_states * has_spread]
        self.size = n_coef + np.unique(self.spread_at).size

        self.loc, self.scale = np.zeros((2, n_coef, 1))
        self.loc[self.move_at[:, 0]] = priors["transition_intercept_loc"]
        self.candidates = {}
        for name, at in (("mean", self.mean_at), ("transition", self.move_at)):
            self.scale[at] = priors[f"{name}_scale"]
            self.scale[at[:, 0]] = priors[f"{name}_intercept_scale"]
            for column, term in enumerate(getattr(problem, name), 1):
                if term not in problem.keep:
                    self.candidates[f"{term} in {name}"] = np.unique(at[:, column])
        # A state's sigma multiplies the prior scales of its coefficients, if they have only one.
        self.scaled = problem.has_variance & ~(shared & problem.switching_variance)
        if problem.has_variance:
            self.spread_law = stats.invgamma(
                priors["variance_shape"], scale=priors["variance_scale"]
            )
        elif has_spread:
            median, deviation = ALPHA[problem.family]
            self.spread_law = stats.lognorm(deviation, scale=median)

    def prior_sd(self, points: np.ndarray) -> np.ndarray:
        """Return each coefficient's prior standard deviation."""
        sd = self.scale.repeat(points.shape[1], axis=1)
        for at, spread in zip(self.mean_at[:, self.scaled], self.spread_at, strict=False):
            sd[at] = self.scale[at] * np.exp(points[spread] / 2)
        return sd

    def draw_prior(self, n_points: int, rng: np.random.Generator) -> np.ndarray:
        points, n_coef = np.empty((self.size, n_points)), len(self.loc)
        if self.spread_at.size:
            points[n_coef:] = np.log(self.spread_law.rvs(points[n_coef:].shape, random_state=rng))
        points[:n_coef] = rng.normal(self.loc, self.prior_sd(points))
        for at in self.candidates.values():
            points[at] *= rng.random(n_points) < 0.5
        return points

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return it up to a constant. All models are equally likely."""
        coef, logs = np.split(points, [len(self.loc)])
        sd = self.prior_sd(points)
        each = -0.5 * ((coef - self.loc) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        result = np.where(coef != 0, each, 0.0).sum(axis=0)
        if self.spread_at.size:
            result += (self.spread_law.logpdf(np.exp(logs)) + logs).sum(axis=0)
        return result

    def filter(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-likelihood, and each state's mean filtered probability.

        Each row is computed in single precision, which is twice as fast and errs by under 0.01.
        """
        single, n_states = points.astype(np.float32), self.problem.n_states
        mean, move = (single[at.T].reshape(at.shape[1], -1) for at in (self.mean_at, self.move_at))
        log_density = self._log_density(points[self.spread_at])
        filtered = np.full((n_states, points.shape[1]), 1 / n_states, np.float32)
        total, shares = np.zeros(points.shape[1]), np.zeros_like(filtered)
        for t, y in enumerate(self.problem.y.tolist()):
            if t:
                odds = np.exp(np.minimum(self.move_columns[t] @ move, 40))
                odds = odds.reshape(n_states, n_states - 1, -1)
                staying = filtered / (1 + odds.sum(axis=1))
                filtered = staying.copy()
                for i, rank in np.ndindex(odds.shape[:2]):
                    filtered[rank + (rank >= i)] += staying[i] * odds[i, rank]
            logs = log_density(y, (self.mean_columns[t] @ mean).reshape(n_states, -1))
            largest = logs.max(axis=0)
            filtered *= np.exp(np.maximum(logs - largest, -50))
            mass = filtered.sum(axis=0)
            filtered /= mass
            total += np.log(mass) + largest
            shares += filtered
        return np.where(np.isnan(total), -np.inf, total), shares / self.problem.y.size

    def _log_density(self, logs: np.ndarray):
        """Return the function of one value and its linear predictors, given the log-spreads."""
        family, exact = self.problem.family, np.exp(logs)
        spread, log_spread = exact.astype(np.float32), logs.astype(np.float32)
        if family == "normal":
            constant, factor = -0.5 * (log_spread + float(np.log(2 * np.pi))), 0.5 / spread
            return lambda y, eta: constant - factor * (y - eta) ** 2
        if family == "student_t":
            constant, factor = float(stats.t.logpdf(0, NU)) - 0.5 * log_spread, 1 / (NU * spread)
            return lambda y, eta: constant - (NU + 1) / 2 * np.log(1 + factor * (y - eta) ** 2)
        if family == "bernoulli":
            return lambda y, eta: -np.log(1 + np.exp((1 - 2 * y) * eta))
        if family == "poisson":
            return lambda y, eta: y * eta - np.exp(eta) - float(special.gammaln(y + 1))
        if family == "gamma":
            constant = (exact * (logs - 1) - special.gammaln(exact)).astype(np.float32)

            def gamma(y, eta):
                log_ratio = float(np.log(y)) - eta
                return constant + spread * (log_ratio - np.expm1(log_ratio)) - float(np.log(y))

            return gamma
        ways = {
            y: (-special.betaln(exact, y + 1) - np.log(exact + y) - y * logs).astype(np.float32)
            for y in np.unique(self.problem.y).tolist()
        }
        return lambda y, eta: ways[y] + y * eta - (y + spread) * np.log1p(np.exp(eta) / spread)

    def summaries(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return each indicator, and quantities that do not depend on the states' numbers."""
        fit, shares = self.filter(points)
        result = {name: points[at[0]] != 0 for name, at in self.candidates.items()}
        result |= {"log-likelihood": fit, "rarest state": special.logit(shares.min(axis=0) + 1e-6)}
        for name, at in (("intercept", self.mean_at[:, 0]), ("spread", self.spread_at)):
            if at.size:
                result[f"smallest {name}"] = points[at].min(axis=0)
                result[f"largest {name}"] = points[at].max(axis=0)
        return result
