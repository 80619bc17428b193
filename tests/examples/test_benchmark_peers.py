"""The comparison is fair only if the peers sample the package's posterior."""

import benchmark_effects
import benchmark_garch
import numpy as np
import paper_simulations
import pytensor.tensor as pt
import pytest
from benchmark_peers import Run, by_pytensor_scan, by_scan, in_pairs
from benchmark_speed import (
    PARAMETERS,
    RELEVANT,
    as_problem,
    declare,
    poisson_counts,
    several_responses,
)

import pymc_nhpg as nhpg


def problem_for(data, n_states):
    truth = Run({name: getattr(data.truth, name)[None] for name in PARAMETERS}, 0.0)
    return as_problem(data.y, data.X, RELEVANT | {"n_states": n_states}, truth, 0.15)


@pytest.mark.parametrize("multiply", [in_pairs, by_scan])
def test_the_peers_density_is_the_packages(multiply):
    if multiply is by_scan:
        pytest.importorskip("jax").config.update("jax_enable_x64", True)
    data = paper_simulations.three_state_model(0, rows=45)
    problem = problem_for(data, 3)
    priors = nhpg.Priors.paper(variance_shape=0.15, variance_scale=0.15)
    hmm = declare(data.y, data.X, n_states=3, select=False, priors=priors, **RELEVANT)
    assert_same_density(hmm, problem, multiply)


def test_the_scan_in_pytensor_gives_the_same_product():
    factors = np.random.default_rng(0).random((2, 2, 9))
    found = by_pytensor_scan([list(map(pt.as_tensor, row)) for row in factors], 9, pt)
    assert found.eval(mode="FAST_COMPILE") == pytest.approx(in_pairs(factors, 9, np))


def test_so_is_their_poisson_density():
    y, X, model = poisson_counts(45)
    start = {"mean_coef": np.full((1, 2, 4), 0.5), "transition_coef": -np.ones((1, 2, 3))}
    hmm = declare(y, X, select=False, priors=nhpg.Priors.paper(), **model)
    assert_same_density(hmm, as_problem(y, X, model, Run(start, 0.0), 0.1), in_pairs)


def test_and_so_is_that_of_three_responses():
    y, X, model = several_responses(45)
    start = {"mean_coef": np.full((1, 2, 3, 4), 0.5), "transition_coef": -np.ones((1, 2, 3))}
    start |= {"variance": np.ones((1, 2, 3)), "correlation": np.full((1, 2, 3), 0.4)}
    hmm = declare(y, X, select=False, priors=nhpg.Priors.paper(), **model)
    problem = as_problem(y, X, model, Run(start, 0.0), 0.1)
    assert_same_density(hmm, problem, in_pairs)
    again = problem.from_free(problem.to_free(problem.start))
    np.testing.assert_allclose(again["correlation"], 0.4)


def test_and_that_of_the_garch_model():
    pytest.importorskip("jax").config.update("jax_enable_x64", True)
    y, rng = benchmark_garch.returns(40), np.random.default_rng(0)
    binding = declare(y, None, **benchmark_garch.MODEL).steps("paper")[0].binding
    target, gaps = binding.target, []
    for theta in rng.normal(size=(3, target.layout.term_of.size)):
        free = {role: theta[binding.positions(role)] for role in binding.names if role != "states"}
        problem = benchmark_garch.GarchProblem(y.to_numpy(), {})
        theirs = problem.log_posterior(free, np, in_pairs)
        gaps.append(float(theirs) - target.log_density(theta, target.offered))
        again = problem.to_free(problem.from_free(free))
        np.testing.assert_allclose(again["asymmetry"], free["asymmetry"])
    assert np.ptp(gaps) < 1e-8


def test_and_that_of_the_panel():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    (y, X), rng = benchmark_effects.panel(3), np.random.default_rng(0)
    model = declare(y, X, marginalize=True, **benchmark_effects.MODEL | {"select": True}).model
    logp, problem = (
        model.compile_logp(mode="FAST_COMPILE"),
        benchmark_effects.PanelProblem(y.values, {}),
    )
    start, gaps = model.initial_point(), []
    for _ in range(3):
        free = {n: rng.normal(size=start[f"y_{n}"].shape) for n in benchmark_effects.NAMES}
        flat, unflatten = ravel(free)
        jacobian = jax.jacobian(lambda x, u=unflatten: ravel(problem.from_free(u(x), jax.numpy))[0])
        ours = logp(start | {f"y_{name}": own for name, own in problem.from_free(free).items()})
        theirs = problem.log_posterior(free, jax.numpy, by_scan)
        gaps.append(ours + np.linalg.slogdet(jacobian(flat))[1] - float(theirs))
    assert np.ptp(gaps) < 1e-8


def ravel(parameters):
    return pytest.importorskip("jax.flatten_util").ravel_pytree(parameters)


def assert_same_density(hmm, problem, multiply):
    binding = hmm.steps("paper")[0].binding
    rng, gaps = np.random.default_rng(0), []
    for _ in range(3):
        values = {name: v * rng.uniform(0.8, 1.2, v.shape) for name, v in problem.start.items()}
        point = {f"y_{name}": v for name, v in values.items()} | {
            "y_states": np.zeros(len(problem.y))
        }
        if "correlation" in values:
            below = np.zeros((2, 3, 3))
            below[:, *np.tril_indices(3, -1)] = values["correlation"]
            point["y_correlation"] = below + below.mT + np.eye(3)
        draw = binding.read(point)
        ours = binding.target.log_density(draw.theta, draw.included)
        gaps.append(ours - float(problem.log_posterior(problem.to_free(values), np, multiply)))
    assert np.ptp(gaps) < 1e-8
