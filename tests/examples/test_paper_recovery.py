"""The paper's simulations, fitted by plain ``pm.sample()``."""

import paper_simulations
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from tests.chains import sample


def cases():
    yield pytest.param(0, nhpg.Priors(), id="default")
    yield pytest.param(0, nhpg.Priors.paper(), id="paper", marks=pytest.mark.slow)
    for seed in range(1, 5):
        for name, priors in (("paper", nhpg.Priors.paper()), ("default", nhpg.Priors())):
            marks = pytest.mark.slow, pytest.mark.study
            yield pytest.param(seed, priors, id=f"{name} {seed}", marks=marks)


@pytest.mark.parametrize(("seed", "priors"), list(cases()))
def test_it_finds_the_true_predictors_and_states_and_forecasts_as_well(seed, priors):
    data = paper_simulations.uncertain_model(seed, held_out=600)
    with pm.Model():
        hmm = nhpg.NHHMM("y", data.y, data.X, priors=priors)
        idata = sample(500, 500, random_seed=seed)
    results = hmm.results(idata)

    truth = paper_simulations.MEAN_PREDICTORS, paper_simulations.TRANSITION_PREDICTORS
    assert results.median_model() == truth
    assert nhpg.diagnostics.state_loss(idata.posterior["y_states"], data.states).max() <= 4
    forecast = results.rolling_forecast(data.y_test, data.X_test, random_seed=seed)
    crps = nhpg.score(forecast, data.y_test)["crps"]
    assert crps == pytest.approx(data.true_scores()["crps"], rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_default_priors_recover_the_fixed_models_parameters(seed):
    data = paper_simulations.fixed_model(seed)
    terms = {"mean": ["X1", "X2", "X3"], "transition": ["X1", "X2", "X4"]}
    with pm.Model():
        nhpg.NHHMM("y", data.y, data.X, select=False, order="mean", **terms)
        posterior = sample(400, 200, random_seed=seed).posterior
    for name in ("mean_coef", "variance", "transition_coef"):
        draws = posterior[f"y_{name}"]
        gap = (draws.mean(("chain", "draw")) - getattr(data.truth, name)) / draws.std(
            ("chain", "draw")
        )
        assert abs(gap).max() < 3.5, name
