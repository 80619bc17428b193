"""The density with the states summed out, its gradient, and the coordinates that NUTS moves in."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

import pymc_nhpg as nhpg
from pymc_nhpg.distributions.filter_op import log_likelihood_by_row
from tests.chains import short_search
from tests.composed_models import OPTIONS, cases, declare, two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
PLAIN = {"mode": "FAST_COMPILE"}


def differences(function, at, step=1e-6):
    steps = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([(function(at + h) - function(at - h)) / (2 * step) for h in steps], at.shape)


@pytest.mark.parametrize(
    "mode", [None, pytest.param("NUMBA", marks=pytest.mark.slow), "FAST_COMPILE"]
)
def test_the_slopes_of_any_weighted_sum_equal_finite_differences(mode):
    rng, starts, initial = np.random.default_rng(0), np.array([0, 4]), np.array([0.5, 0.5, 0.0])
    logits, emission, weight = pt.dmatrix(), pt.dmatrix(), rng.normal(size=7)
    value = weight @ log_likelihood_by_row(logits, emission, starts, initial)
    outputs = [value, *pytensor.grad(value, [logits, emission])]
    function = pytensor.function([logits, emission], outputs, mode=mode)
    for ruled_out in (0.0, -np.inf):  # the latter takes the filter in logarithms
        a, b = rng.normal(size=(6, 7)), np.asfortranarray(rng.normal(size=(3, 7)))
        a[1] += ruled_out
        b[0, 2] += ruled_out
        _, by_logit, by_emission = function(a, b)
        expected = differences(lambda at, b=b: function(at, b)[0], a)
        np.testing.assert_allclose(by_logit, expected, atol=1e-7)
        expected = differences(lambda at, a=a: function(a, at)[0], b)
        np.testing.assert_allclose(by_emission, expected, atol=1e-7)


def near_the_start(model, rng):
    start = model.initial_point()
    return {name: own + 0.2 * rng.uniform(-1, 1, own.shape) for name, own in start.items()}


@pytest.mark.parametrize("case", cases(quick=("lags", "knowledge", "mixed")))
@short_search
def test_the_two_forms_and_the_steps_have_one_density(case):
    n_rows, rng = 12 if "ar" in OPTIONS[case] else 6, np.random.default_rng(1)
    hmm, with_states = (declare(case, n_rows, learned=True, marginalize=m) for m in (True, False))
    model, binding = hmm.model, hmm.steps("paper")[0].binding
    assert "h_states" not in model.named_vars
    whole, by_row = model.compile_logp(**PLAIN), model.compile_logp(model["h"], sum=False, **PLAIN)
    point = near_the_start(model, rng)

    def draw_at(point):
        return binding.read(point | {"h_states": binding.defaults["states"]})

    # The rows' terms add up to the sum over all paths.
    draw, other = draw_at(point), with_states.model
    natural = {
        name: binding.value_of(draw, role)
        for role, name in with_states.steps("paper")[0].binding.names.items()
    }
    joint = other.compile_logp([other["h"], other["h_states"]], **PLAIN)
    paths = itertools.product(range(binding.target.n_states), repeat=binding.target.n_rows)
    each = [joint(natural | {"b": point["b"], "h_states": np.int8(path)}) for path in paths]
    assert by_row(point)[0].shape == (binding.target.n_rows,)
    assert by_row(point)[0].sum() == pytest.approx(special.logsumexp(each), abs=1e-8)

    # The steps' coordinates are affine in the free ones, so this checks the Jacobians too.
    def gap(point):
        draw, of_b = draw_at(point), -0.5 * ((point["b"] - 0.3) / 0.3) ** 2
        return whole(point) - binding.target.log_density(draw.theta, draw.included) - of_b

    gaps = [gap(near_the_start(model, rng)) for _ in range(4)]
    assert np.ptp(gaps) < 1e-7

    slopes = [
        differences(lambda at, name=own.name: whole(point | {name: at}), point[own.name]).ravel()
        for own in model.value_vars
    ]
    gradient = model.compile_dlogp(**PLAIN)(point)
    np.testing.assert_allclose(gradient, np.concatenate(slopes), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", ["common", "correlated", "mixed"])
@short_search
def test_the_jacobian_is_that_of_the_distinct_values(case):
    model, rng = declare(case, 20, marginalize=True).model, np.random.default_rng(0)
    for variable in model.free_RVs:
        transform, free = model.rvs_to_transforms[variable], model.rvs_to_values[variable]
        natural = transform.backward(free)
        outputs = [natural, transform.forward(natural), transform.log_jac_det(free)]
        function, at = (
            pytensor.function([free], outputs, **PLAIN),
            rng.normal(size=transform.first.size),
        )
        value, again, log_jacobian = function(at)
        np.testing.assert_allclose(again, at, atol=1e-8)
        np.testing.assert_allclose(transform.from_point(at), value, atol=1e-10)
        np.testing.assert_allclose(transform.to_point(value), at, atol=1e-8)
        steps = 1e-6 * np.eye(at.size)
        slopes = np.reshape(
            [function(at + h)[0] - function(at - h)[0] for h in steps], (at.size, -1)
        )
        # Repeated entries have the same column, up to rounding, and fixed ones a column of zeros.
        distinct = np.unique(np.round(slopes / 2e-6, 6), axis=1)
        expected = np.linalg.slogdet(distinct[:, distinct.any(axis=0)])[1]
        assert log_jacobian == pytest.approx(expected, abs=1e-3)


@short_search
def test_columns_that_a_response_goes_without_stay_zero():
    hmm = declare("mixed", 30, marginalize=True, select=True, shared=[])
    assert {"h_mean_included", "h_mean_coef"} < set(hmm.model.initial_point())
    model = hmm.restrict(({"y0": ["u"], "y1": [], "y2": []}, []), model=pm.Model()).model
    point = near_the_start(model, np.random.default_rng(0))
    coef = model.rvs_to_transforms[model["h_mean_coef"]].from_point(point["h_mean_coef_free__"])
    assert (coef[:, :, 1] != 0).tolist() == [[True, False, False]] * 2
    assert np.isfinite(model.compile_logp(**PLAIN)(point))


def test_chains_start_in_the_best_mode_and_in_order_whatever_the_units():
    y, X, _ = two_regimes()
    hmm = nhpg.NHHMM(
        "h", 1e6 + 1e3 * y, X + 1e4, lag=0, select=False, marginalize=True, model=pm.Model()
    )
    model = hmm.model
    transform = model.rvs_to_transforms[model["h_mean_coef"]]
    start, rng = model.initial_point()["h_mean_coef_free__"], np.random.default_rng(0)
    for jitter in rng.uniform(-1, 1, (20, start.size)):
        coef = transform.from_point(start + jitter)
        np.testing.assert_allclose(coef @ [1, 1e4, 1e4] - 1e6, [0, 3e3], atol=500)


@short_search
def test_forward_draws_are_those_of_the_form_with_states():
    forms = [declare("knowledge", 15, marginalize=marginal).model for marginal in (True, False)]
    ours, theirs = (pm.draw(model["h"], 1_500, random_seed=0, **PLAIN) for model in forms)
    ours, theirs = (np.tanh(np.c_[y, np.abs(np.diff(y))] / 3) for y in (ours, theirs))
    error = np.hypot(ours.std(axis=0), theirs.std(axis=0)) / np.sqrt(len(ours))
    assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / error).max() < 4
