"""The auxiliary chart and labels, on atlases made so that a mistake in them would show."""

import itertools

import numpy as np
import pytest

from pymc_nhpg.kernels.atlas import locate
from pymc_nhpg.sampler.gibbs.states import relabel
from pymc_nhpg.sampler.marginal.hamiltonian import hamiltonian_move
from pymc_nhpg.sampler.marginal.walker import Walker
from pymc_nhpg.sampler.tuning.charts import Sample, fit_chart, join_charts
from tests.chains import assert_mean
from tests.steps.joint import Joint

SIZE = 1_500


def exact_draws(joint, rng):
    return joint.hmm.steps("paper")[0], joint.prior_points(SIZE, rng)


def chart_of(step, points):
    draws = [step.binding.read(point) for point in points]
    sample = Sample(np.array([d.theta for d in draws]), np.array([d.included for d in draws]))
    return fit_chart(step.target, sample)


def test_the_choice_of_chart_does_not_steer_the_chain():
    """Only the chart for small variances moves, so unchecked draws would pile up in the other."""
    rng, joint = np.random.default_rng(0), Joint("plain")
    step, points = exact_draws(joint, rng)
    ranked = sorted(points, key=lambda point: point["h_variance"].prod())
    charts = [chart_of(step, ranked[: SIZE // 3]), chart_of(step, ranked[-SIZE // 3 :])]
    atlas, changes = join_charts(charts, np.ones(2)), []
    for point in points:
        joint.redraw_series(step, point, rng)
        draw = step.binding.read(point)
        before = draw.theta[-2:].sum()
        for _ in range(3):
            walker = Walker(step.target, atlas, draw, rng, sharpness=1.0)
            if walker.chart == 0:
                hamiltonian_move(walker, 0.8, long=True)
        changes.append(draw.theta[-2:].sum() - before)
    assert np.mean(np.array(changes) != 0) > 0.1
    assert_mean(changes, 0.0)


@pytest.mark.parametrize("labels", list(itertools.permutations(range(3)))[1:])
def test_renumbering_changes_the_alignment_and_nothing_else(labels):
    rng = np.random.default_rng(1)
    step, points = exact_draws(Joint("three_states"), rng)
    target, atlas, draw = step.target, chart_of(step, points[:30]), step.binding.read(points[-1])
    walker, other = Walker(target, atlas, draw, rng), draw.copy()
    relabel(target, other, np.array(labels))

    layout = target.layout
    assert (
        other.theta[layout.mean_at][other.states] == draw.theta[layout.mean_at][draw.states]
    ).all()
    density = target.log_density(draw.theta, draw.included)
    assert target.log_density(other.theta, other.included) == pytest.approx(density)
    densities, _ = locate(tuple(atlas), target.plain, other.theta, other.included)
    assert densities == pytest.approx(walker.densities)
    assert walker.densities_at(draw.theta, draw.included, 0) is not None
    assert walker.densities_at(other.theta, other.included, 0) is None
