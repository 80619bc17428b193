"""The benchmark's peers: the same posterior for NumPyro and nutpie, and statsmodels' fit.

Each gets every advantage that a careful user could give it. It starts in the posterior's bulk, its
predictors are centred without changing the prior, it adapts a full mass matrix, and compilation is
timed apart.
"""

import functools
import itertools
import operator
import time
import warnings
from dataclasses import dataclass

import numpy as np

Parameters = dict[str, np.ndarray]


@dataclass(frozen=True)
class Problem:
    """A fixed model under the paper's priors.

    The matrices have a row for each ``y`` and the intercept first. ``start`` holds ``variance``,
    ``mean_coef`` and ``transition_coef``. The variances are InverseGamma(``vague``, ``vague``).
    Without a ``variance``, ``y`` holds Poisson counts. Several responses also have a
    ``correlation``: the entries below the diagonal, under an LKJ(2) prior.
    """

    y: np.ndarray
    mean_matrix: np.ndarray
    transition_matrix: np.ndarray
    start: Parameters
    vague: float

    def shift(self, coef, name: str, sign: float):
        """Move the intercept to the predictors' means (+1) or back (-1); the Jacobian is 1."""
        means = getattr(self, name.replace("coef", "matrix")).mean(axis=0)
        change = np.eye(means.size)
        change[1:, 0] = sign * means[1:]
        return coef @ change

    def to_free(self, parameters: Parameters) -> Parameters:
        """Return the unconstrained, centred parameters that the samplers move."""
        free = {n: self.shift(value, n, 1) for n, value in parameters.items() if "coef" in n}
        if "variance" in parameters:
            free["variance"] = np.log(parameters["variance"])
        if "correlation" in parameters:
            size = self.y.shape[1]
            matrices, (i, j) = (
                np.zeros((len(free["variance"]), size, size)),
                np.tril_indices(size, -1),
            )
            matrices[:, i, j] = parameters["correlation"]
            lower = np.linalg.cholesky(matrices + matrices.mT + np.eye(size))
            left = 1 - np.cumsum(lower**2, axis=2) + lower**2
            free["correlation"] = 2 * np.arctanh(lower[:, i, j] / np.sqrt(left[:, i, j]))
        return free

    def from_free(self, free: dict, xp=np) -> dict:
        parameters = {n: self.shift(value, n, -1) for n, value in free.items() if "coef" in n}
        if "variance" in free:
            parameters["variance"] = xp.exp(free["variance"])
        if "correlation" in free:
            lower = self.factor(free["correlation"], xp)
            pairs = zip(*np.tril_indices(len(lower), -1), strict=True)
            entries = [sum(map(operator.mul, lower[i], lower[j])) for i, j in pairs]
            parameters["correlation"] = xp.stack(entries, axis=-1)
        return parameters

    def factor(self, free, xp) -> list[list]:
        """Return the rows of the correlations' Cholesky factor, from the partial ones."""
        rows, pair = [], itertools.count()
        for i in range(self.y.shape[1]):
            row, left = [], 1.0 + 0.0 * free[..., 0]
            for _ in range(i):
                half = free[..., next(pair)] / 2
                row.append(left * xp.tanh(half))
                left = left / xp.cosh(half)
            rows.append([*row, left])
        return rows

    def correlated(self, free: dict, coef, k: int, xp):
        """Return one state's log-density, written out in scalars, which is quickest."""
        lower, white, result = self.factor(free["correlation"][k], xp), [], 0.0
        means = coef @ np.ascontiguousarray(self.mean_matrix.T)
        for i, (*row, pivot) in enumerate(lower):
            log_sd = free["variance"][k, i] / 2
            error = (np.ascontiguousarray(self.y[:, i]) - means[i]) * xp.exp(-log_sd)
            white.append((error - sum(map(operator.mul, row, white))) / pivot)
            result = result - 0.5 * white[i] ** 2 - log_sd - xp.log(pivot)
        return result

    def log_posterior(self, free: dict, xp, multiply):
        """Return the density of the free parameters up to a constant, in the array library ``xp``.

        ``multiply`` sums out the states: it is ``in_pairs`` or one of the scans.
        """
        parameters = self.from_free(free, xp)
        mean_coef, states = parameters["mean_coef"], range(len(self.start["mean_coef"]))
        eta = [mean_coef[k] @ np.ascontiguousarray(self.mean_matrix.T) for k in states]
        if "variance" in parameters:
            variance, power = parameters["variance"], self.vague + self.mean_matrix.shape[1] / 2
            penalty = self.vague + xp.sum(mean_coef**2, axis=-1) / 200
            log_prior = -xp.sum(power * free["variance"] + penalty / variance)
        if "correlation" in parameters:
            shapes = 2 + (self.y.shape[1] - 2 - np.tril_indices(self.y.shape[1], -1)[1]) / 2
            log_prior -= xp.sum(2 * shapes * xp.log(xp.cosh(free["correlation"] / 2)))
            log_density = [self.correlated(free, mean_coef[k], k, xp) for k in states]
        elif "variance" in parameters:
            log_density = [
                -0.5 * ((self.y - eta[k]) ** 2 / variance[k] + xp.log(variance[k])) for k in states
            ]
        else:
            log_prior = -xp.sum(mean_coef**2) / 200
            log_density = [self.y * eta[k] - xp.exp(eta[k]) for k in states]
        log_prior -= xp.sum(parameters["transition_coef"] ** 2) / 200

        largest = functools.reduce(xp.maximum, log_density)
        density = [xp.exp(value - largest) for value in log_density]
        # Row 0 gets zero logits, and so the uniform first state.
        columns = np.ascontiguousarray(self.transition_matrix.T * (np.arange(len(self.y)) > 0))
        moving, move = xp.exp(parameters["transition_coef"] @ columns), itertools.count()
        odds = [[1.0 if i == j else moving[next(move)] for j in states] for i in states]
        factors = [[row[j] / sum(row) * density[j] for j in states] for row in odds]
        return log_prior + xp.sum(largest) + multiply(factors, len(self.y), xp)


def by_scan(factors: list[list], n_rows: int, xp):
    """Run the forward filter in JAX. On scalars it is several times faster than on small arrays."""
    import jax

    states = range(len(factors))

    def step(filtered, factor):
        weights = [sum(filtered[i] * factor[i][j] for i in states) for j in states]
        total = sum(weights)
        return [weight / total for weight in weights], total

    first = [xp.ones_like(factors[0][0][0]) for _ in states]  # a panel has one for each group
    return xp.sum(xp.log(jax.lax.scan(step, first, factors, n_rows)[1]))


def by_pytensor_scan(factors: list[list], n_rows: int, xp):
    """Run the forward filter as a PyMC user would write it, though on scalars, which is quicker."""
    import pytensor

    size = len(factors)

    def step(*given):
        factor, filtered = given[: size**2], given[size**2 :]
        weights = [
            sum(filtered[i] * factor[i * size + j] for i in range(size)) for j in range(size)
        ]
        return *(weight / sum(weights) for weight in weights), sum(weights)

    first, flat = [xp.constant(1.0, dtype="float64")] * size, list(itertools.chain(*factors))
    passed = pytensor.scan(step, flat, [*first, None], return_updates=False)
    return xp.sum(xp.log(passed[-1]))


def in_pairs(factors: list[list], n_rows: int, xp):
    """Multiply the rows' matrices in pairs, then pairs of pairs. This avoids PyTensor's scan."""
    n_states, result = len(factors), 0.0
    product = xp.stack([xp.stack(row) for row in factors])
    while n_rows > 1:
        if n_rows % 2:
            product = xp.concatenate([product, np.eye(n_states)[:, :, None]], axis=2)
        n_rows = (n_rows + 1) // 2
        early, late = product[:, :, 0::2], product[:, :, 1::2]
        product = sum(early[:, k, None] * late[k] for k in range(n_states))
        size = xp.sum(product, axis=(0, 1))
        product, result = product / size, result + xp.sum(xp.log(size))
    return result


@dataclass(frozen=True)
class Run:
    """One chain's kept draws, and the seconds for sampling and for compiling."""

    draws: Parameters
    seconds: float
    compile_seconds: float = 0.0


def numpyro_nuts(problem: Problem, tune: int, draws: int, seed: int) -> Run:
    import jax
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)

    def sample(key):
        nuts = NUTS(
            potential_fn=lambda free: -problem.log_posterior(free, jax.numpy, by_scan),
            dense_mass=getattr(problem, "dense_mass", True),
        )
        mcmc = MCMC(nuts, num_warmup=tune, num_samples=draws, progress_bar=False)
        mcmc.run(key, init_params=problem.to_free(problem.start))
        return mcmc.get_samples()

    key, began = jax.random.PRNGKey(seed), time.perf_counter()
    compiled = jax.jit(sample).lower(key).compile()
    ready = time.perf_counter()
    free = {name: np.asarray(value) for name, value in compiled(key).items()}
    return Run(problem.from_free(free), time.perf_counter() - ready, ready - began)


def pymc_nutpie(problem: Problem, tune: int, draws: int, seed: int, multiply=in_pairs) -> Run:
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    began, start = time.perf_counter(), problem.to_free(problem.start)
    with pm.Model() as model:
        free = {name: pm.Flat(name, shape=value.shape) for name, value in start.items()}
        pm.Potential("posterior", problem.log_posterior(free, pt, multiply))
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
    ready = time.perf_counter()
    trace = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=1,
        seed=seed,
        progress_bar=False,
        adaptation="low_rank",
    )
    seconds = time.perf_counter() - ready
    free = {name: trace.posterior[name].to_numpy()[0] for name in start}
    return Run(problem.from_free(free), seconds, ready - began)


def least_compile_seconds() -> float:
    """Return how long nutpie takes to compile a linear regression, which has no filter at all."""
    import nutpie
    import pymc as pm

    began, X = time.perf_counter(), np.random.default_rng(0).normal(size=(1_400, 4))
    with pm.Model() as model:
        mean = X[:, 1:] @ pm.Normal("coef", shape=3)
        pm.Normal("y", mean, pm.InverseGamma("variance", 1, 1) ** 0.5, observed=X[:, 0])
    nutpie.compile_pymc_model(model)
    return time.perf_counter() - began


def statsmodels_fit(problem: Problem) -> tuple[float, np.ndarray]:
    """Return the seconds that maximum likelihood takes, and its ``mean_coef``."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    start, n_states = problem.start, len(problem.start["variance"])
    model = MarkovRegression(
        problem.y,
        n_states,
        trend="n",
        exog=problem.mean_matrix,
        exog_tvtp=problem.transition_matrix,
        switching_variance=True,
    )
    values = np.empty(model.k_params)
    for k, moves in enumerate(np.split(start["transition_coef"], n_states)):
        logits = np.insert(moves, k, 0.0, axis=0)
        values[model.parameters[k, "regime_transition"]] = (logits[:-1] - logits[-1]).ravel()
        values[model.parameters[k, "exog"]] = start["mean_coef"][k]
        values[model.parameters[k, "variance"]] = start["variance"][k]
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        fit = model.fit(values, em_iter=0, maxiter=1000)
    seconds = time.perf_counter() - began
    return seconds, np.array([fit.params[model.parameters[k, "exog"]] for k in range(n_states)])
