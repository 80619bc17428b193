import numpy as np
import pandas as pd
import pytest
import study_battery
from battery import answers, problems, tempered_smc
from battery.posterior import Posterior
from scipy import special

from tests.chains import sample
from tests.reference_data import data_path


@pytest.fixture(scope="module")
def battery():
    return problems.load(data_path("fred_md.csv").parent)


def test_every_problem_has_an_answer(battery):
    assert battery.keys() == answers.read_answers().keys()


@pytest.mark.parametrize(
    "name", ["filardo", "funds_student", "speed_three", "accuracy", "lamb", "traffic_shared", "elk"]
)
def test_the_battery_and_the_package_state_one_posterior(battery, name):
    hmm, posterior = study_battery.declare(battery[name]), Posterior(battery[name])
    steps = hmm.steps("paper")
    idata = sample(20, 20, chains=1, model=hmm.model, step=steps)
    points = study_battery.as_points(posterior, idata)
    fit = posterior.filter(points)[0]
    np.testing.assert_allclose(fit, idata.sample_stats["y_log_likelihood"][0], atol=0.01)
    binding, whole = steps[0].binding, []
    for n in range(fit.size):
        draw = binding.read({v: idata.posterior[v].values[0, n] for v in binding.names.values()})
        whole.append(binding.target.log_density(draw.theta, draw.included))
    assert np.ptp(fit + posterior.log_prior(points) - whole) < 0.02


@pytest.mark.slow
def test_tempering_agrees_with_weighing_draws_from_the_prior():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=4)})
    problem = problems.make(X["x"] + rng.normal(size=4), X, lag=0, mean=["x"], transition=["x"])
    posterior = Posterior(problem)
    weighed = posterior.summaries(posterior.draw_prior(400_000, rng))
    fit = weighed["log-likelihood"]
    found = []
    for seed in range(8):
        draws, evidence = tempered_smc.sample(posterior, 4_000, 10, seed)
        found.append([evidence, *(own.mean() for own in posterior.summaries(draws).values())])
    weight = special.softmax(fit)
    values = np.array(list(weighed.values()), float)
    means = values @ weight
    expected = [special.logsumexp(fit) - np.log(fit.size), *means]
    own_error = np.r_[weight @ weight, (values - means[:, None]) ** 2 @ weight**2]
    error = np.sqrt(np.var(found, axis=0, ddof=1) / len(found) + own_error)
    assert (np.abs(np.mean(found, axis=0) - expected) < 4.5 * error).all()
    assert error[1:3].max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["filardo", "gnp_shared_lags", "earthquakes", "speed"])
def test_plain_sampling_finds_the_answer(battery, name):
    gaps = study_battery.gaps(battery[name], answers.read_answers()[name], seed=0)
    assert max(map(abs, gaps.values())) <= study_battery.TOLERANCE, gaps
