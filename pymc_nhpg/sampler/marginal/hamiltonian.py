"""Hamiltonian Monte Carlo on the included parameters, with the states summed out."""

import math

from pymc_nhpg.kernels.atlas import active_positions
from pymc_nhpg.kernels.hamiltonian import kick_and_turn
from pymc_nhpg.kernels.triangular import factorise, whiten
from pymc_nhpg.sampler.marginal.derivatives import evaluate
from pymc_nhpg.sampler.marginal.walker import Walker

_QUARTER_TURN = math.pi / 2
# Past the quarter, draws fall on opposite sides. That helps means; much further would hurt tails.
_LONG_TURN = 2.5
_LONGEST_STEP = 1.15
FIRST_STEP_SIZE = 0.5
_BEST_ACCEPTANCE = 0.75
_MOST_STEPS = 10


def hamiltonian_move(walker: Walker, step_size: float, *, long: bool = False) -> float:
    """Follow one trajectory; return its chance of acceptance.

    The chart's Gaussian is integrated exactly, as a rotation, and the gradient only corrects for
    what it misses. So the better the chart, the longer a step can be. A quarter turn gives an
    independent draw.
    """
    target, atlas, draw, rng = walker.target, walker.atlas, walker.draw, walker.rng
    index = active_positions(target.layout.term_of, draw.included, -1)
    lower, shift = factorise(atlas.system[walker.chart], index, atlas.floor[walker.chart])
    at, theta = walker.source[index], draw.theta.copy()
    position, momentum = whiten(lower, shift, at, theta), rng.standard_normal(at.size)
    whole, most = (_LONG_TURN, 2 * _MOST_STEPS) if long else (_QUARTER_TURN, _MOST_STEPS)
    n_steps = min(math.ceil(whole / step_size), most)
    step_size = min(step_size, _LONG_TURN / n_steps)
    angle = step_size * (0.8 + 0.35 * rng.random())

    start = end = target.remembered(draw) or evaluate(target, theta, draw.included)
    ratio = 0.5 * float(momentum @ momentum) - start.log_density
    for step in range(n_steps + 1):
        kick = angle if 0 < step < n_steps else angle / 2
        turn = angle if step < n_steps else 0.0
        energy = kick_and_turn(
            lower, shift, at, end.gradient, position, momentum, kick, turn, theta
        )
        if turn:
            end = evaluate(target, theta, draw.included)
    ratio += end.log_density - energy
    accepted = ratio > -rng.standard_exponential() and walker.try_within_chart(theta, draw.included)
    target.remember(draw, end if accepted else start)
    return math.exp(min(ratio, 0.0)) if ratio > -math.inf else 0.0


def tuned_step_size(step_size: float, acceptance: float, rate: float) -> float:
    """Nudge a step size toward the acceptance that serves best."""
    tuned = step_size * math.exp(rate * (acceptance - _BEST_ACCEPTANCE))
    return min(max(tuned, 1e-4), _LONGEST_STEP)
