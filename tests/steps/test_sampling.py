"""The steps inside ``pm.sample``: assignment, starts, statistics and seeds."""

import copy

import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import CompoundStep, flatten_steps

import pymc_nhpg as nhpg
from pymc_nhpg.steps.step_schemes import ClosingFFBS
from tests.chains import assert_mean, run_steps, sample, short_search

X = np.random.default_rng(0).normal(size=(150, 2))
Y, STATES = nhpg.simulate(
    X,
    mean_coef={"intercept": [0, 5], "x0": [1, -1]},
    variance=[1, 0.5],
    transition_coef={"intercept": [-2, -2], "x1": [1.5, -1.5]},
    random_seed=0,
)


@pytest.fixture(scope="module")
def hmm():
    return nhpg.NHHMM("h", Y, X, model=pm.Model())


@pytest.fixture(scope="module")
def idata(hmm):
    return sample(50, 60, model=hmm.model)


def test_plain_sample_reports_acceptance_and_the_marginal_likelihood(hmm, idata):
    moves = ["mean", "transition", "jump", "hamiltonian", "flip"]
    assert {f"h_{move}_accept" for move in moves} < set(idata.sample_stats.data_vars)
    assert idata.sample_stats["h_hamiltonian_accept"].mean() > 0.5
    by_row = hmm.results(idata).log_likelihood()
    np.testing.assert_allclose(idata.sample_stats["h_log_likelihood"], by_row.sum(by_row.dims[-1]))


def test_every_draw_lies_in_the_support(hmm, idata):
    logp = hmm.model.compile_logp(mode="FAST_COMPILE")
    draws = {name: values.values[0] for name, values in idata.posterior.data_vars.items()}
    assert all(np.isfinite(logp({n: v[i] for n, v in draws.items()})) for i in range(50))
    assert draws["h_states"].dtype == np.int8


@pytest.mark.parametrize("context", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_one_seed_gives_one_result_on_any_number_of_cores(hmm, idata, context):
    parallel = sample(50, 60, model=hmm.model, cores=2, mp_ctx=context)
    for name, values in idata.posterior.data_vars.items():
        np.testing.assert_array_equal(parallel.posterior[name], values)


def test_other_models_keep_their_steps():
    with pm.Model() as model:
        pm.Normal("a"), pm.Bernoulli("b", 0.5), pm.Categorical("c", [0.2] * 5), pm.Poisson("d", 1)
    theirs = [step for step in STEP_METHODS if not step.__module__.startswith("pymc_nhpg")]
    assert len(theirs) < len(STEP_METHODS)
    assert assign_step_methods(model)[1] == assign_step_methods(model, methods=theirs)[1]


def assigned(model, given):
    """Return the steps that ``pm.sample(step=given)`` would run."""
    steps = instantiate_steppers(model, *assign_step_methods(model, given))
    return flatten_steps(CompoundStep(steps if isinstance(steps, list) else [steps]))


@pytest.mark.parametrize(
    "kind",
    [
        nhpg.FFBS,
        nhpg.RegressionGibbs,
        nhpg.PolyaGammaGibbs,
        nhpg.HolmesHeldGibbs,
        nhpg.ReversibleJump,
        nhpg.MarginalMoves,
    ],
)
@short_search
def test_one_step_of_ours_takes_its_place_in_the_default_scheme(hmm, kind):
    given = kind(model=hmm.model)
    first, *rest = assigned(hmm.model, given)
    others = [type(step) for step in hmm.steps() if not isinstance(given, type(step))]
    assert first is given
    assert [type(step) for step in rest] == others + [ClosingFFBS] * (kind is nhpg.FFBS)


def test_with_ffbs_given_the_marginal_moves_run(hmm):
    idata = sample(20, 60, chains=1, model=hmm.model, step=nhpg.FFBS(model=hmm.model))
    assert idata.sample_stats["h_hamiltonian_accept"].mean() > 0.5
    assert idata.sample_stats["h_log_likelihood"].shape == (1, 20)
    assert (np.diff(idata.posterior["h_mean_coef"][..., 0]) > 3).all()


@pytest.mark.parametrize("name", ["h_mean_coef", "h_transition_coef", "h_variance"])
@pytest.mark.parametrize("n_passed", [0, 2])
@short_search
def test_no_steps_of_ours_excuse_a_generic_one(hmm, name, n_passed):
    ours, plain = hmm.steps(), {"mode": "FAST_COMPILE"}
    generic = pm.Metropolis([hmm.model[name]], model=hmm.model, compile_kwargs=plain)
    with pytest.raises(ValueError, match=f"{name}.*went to a step from outside"):
        sample(model=hmm.model, step=[*ours[:n_passed], generic], cores=2)


def first_states(hmm, seed, point=None, **options):
    regression = hmm.steps("paper", **options)[:1]
    return run_steps(hmm.model, regression, 1, seed=seed, point=point)["h_states"][0]


def test_starts_differ_by_chain_unless_given_or_turned_off(hmm):
    switches = [np.mean(np.diff(first_states(hmm, seed)) != 0) for seed in range(12)]
    assert max(switches) > 2 * min(switches) > 0
    assert not first_states(hmm, 0, disperse=False).any()
    given = hmm.model.initial_point() | {"h_states": STATES.to_numpy()[1:]}
    np.testing.assert_array_equal(first_states(hmm, 0, given), given["h_states"])


def test_given_coefficients_get_a_path_to_match(hmm):
    given = {"h_mean_coef": np.array([[5.0, -1, 0], [0, 1, 0]]), "h_variance": np.array([0.5, 1])}
    assert np.mean(first_states(hmm, 0, hmm.model.initial_point() | given) == STATES[1:]) < 0.1


def test_nothing_adapts_after_tuning(hmm):
    steps = hmm.steps()
    point = run_steps(hmm.model, steps, 1, tune=150)
    point = {name: point[name][0] for name in hmm.model.initial_point()}
    warmup = steps[-2].warmup

    def settings():
        rounds = warmup.rounds
        effort = warmup.n_rounds, warmup.gibbs_interval, rounds.jump_chance, rounds.annealing
        return copy.deepcopy((rounds.mixtures, rounds.step_size, rounds.offers, effort))

    before = settings()
    for _ in range(300):
        point, _ = steps[-2].step(point)
    np.testing.assert_equal(settings(), before)


def test_an_empty_state_draws_from_its_prior():
    fields = {"variance_shape": 4.0, "variance_scale": 2.0, "mean_intercept_loc": 1.0}
    priors = nhpg.Priors(**fields, mean_inclusion=1e-9, transition_inclusion=1e-9, autoscale=False)
    hmm = nhpg.NHHMM("h", Y, X, priors=priors, model=pm.Model())
    draws = run_steps(hmm.model, hmm.steps("paper", disperse=False)[:-1], 2_000, tune=50)
    assert not draws["h_states"].any()
    assert not draws["h_transition_included"].any()
    sigma = np.sqrt(draws["h_variance"][:, 1])
    assert_mean(sigma**-2, 2.0, resolves=0.05)
    assert_mean(
        ((draws["h_mean_coef"][:, 1, 0] - 1) / (priors.mean_intercept_scale * sigma)) ** 2, 1
    )
    assert_mean(draws["h_transition_coef"][:, 1, 0], priors.transition_intercept_loc, resolves=0.1)


def test_a_model_too_large_for_one_gaussian_makes_every_move_and_finds_its_predictors():
    wide = np.column_stack([X, np.random.default_rng(1).normal(size=(150, 70))])
    # At even prior odds, one of so many unrelated columns gets in about every third time.
    priors = nhpg.Priors(mean_inclusion=0.05, transition_inclusion=0.05)
    hmm = nhpg.NHHMM("h", Y, wide, priors=priors, model=pm.Model())
    draws = run_steps(hmm.model, hmm.steps(), 100, tune=100)
    assert len(hmm.steps("paper")[0].target.blocks) == 2
    assert draws["h_hamiltonian_accept"].mean() > 0.5
    assert draws["h_flip_accept"].any()
    assert np.flatnonzero(draws["h_mean_included"].mean(axis=0) > 0.5).tolist() == [0]
