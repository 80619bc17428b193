"""Adding and dropping terms beside effects, with the states summed out.

What a term adds is proposed around one Newton step from the point without it.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.effects.effect_metric import Curvature, EffectPrecision, Metric
from pymc_nhpg.sampler.effects.effect_target import EffectTarget, Point
from pymc_nhpg.sampler.target.flat_posterior import log_prior

# The information of the complete data is too large, so coefficients are proposed more widely.
_WIDENING = 1.2
# Where a term's inclusion is in doubt, its variance lies about so many standard errors from 0.
_DOUBTFUL = 3.0


def flip_column_term(
    target: EffectTarget, metric: Metric, start: Point, term: int, rng: np.random.Generator
) -> Point:
    """Offer to flip a term with coefficients. The other terms and the effects make room."""
    term_of, size, whole = target.layout.term_of, start.theta.size, metric.precision
    own, adding = np.flatnonzero(term_of == term), not start.included[term]
    free = metric.free(start.included[term_of] & (term_of != term))
    lower = np.linalg.cholesky(whole[np.ix_(free, free)])
    room = -cho_solve((lower, True), whole[np.ix_(free, own)], check_finite=False)
    directions = metric.directions[:, own] + metric.directions[:, free] @ room
    lower = np.linalg.cholesky(whole[np.ix_(own, own)] + whole[np.ix_(own, free)] @ room)
    inside, outside = (
        np.where(np.arange(start.included.size) == term, on, start.included) for on in (True, False)
    )

    def moved(coef: Floats) -> Point:
        change = directions @ (coef - start.theta[own])
        theta = start.theta + change[:size]
        theta[own] = coef
        return target.evaluate(theta, inside, start.values + change[size:])

    # The gradient covers a term only while its flag is on.
    base = moved(np.zeros(own.size))
    on, off = (log_prior(target.plain, base.theta, flags)[0] for flags in (inside, outside))
    without = base._replace(included=outside, fit=base.fit - on + off)
    slopes = np.r_[base.by_theta, base.by_value - metric.prior * base.values] @ directions
    mode, upper = cho_solve((lower, True), slopes, check_finite=False), lower.T / _WIDENING
    noise = solve_triangular(upper, rng.standard_normal(own.size), check_finite=False)
    having = moved(mode + noise) if adding else start
    white = upper @ (having.theta[own] - mode)
    ratio = having.fit - without.fit - metric.prior @ (having.values**2 - without.values**2) / 2
    ratio -= np.log(upper.diagonal() / np.sqrt(2 * np.pi)).sum() - white @ white / 2
    end = having if adding else without
    is_accepted = (ratio if adding else -ratio) > -rng.standard_exponential()
    return end if is_accepted and target.is_inside(end.theta) else start


def flip_effect_term(
    target: EffectTarget,
    curvature: Curvature,
    start: Point,
    sds: Floats,
    term: int,
    rng: np.random.Generator,
) -> tuple[Point, Floats]:
    """Offer to flip a group effect or a smooth; return the point and the deviations.

    Those are proposed from a half-Cauchy law, and the effects from their Gaussian given those.
    """
    is_own, adding = target.effects.flag_of == term, not start.included[term]
    flags, prior_scale = start.included.copy(), target.sd_scale[is_own]
    flags[term] = adding
    scale = (curvature.of_variances[is_own] ** 0.5 / _DOUBTFUL + prior_scale**-2.0) ** -0.5
    own = sds * is_own
    if adding:
        own[is_own] = scale * np.abs(rng.standard_cauchy(scale.size))
    precision = EffectPrecision(curvature, own)
    others = start.values * ~precision.is_in
    without = start if adding else target.evaluate(start.theta, flags, others)
    mode, having = precision.solve(without.by_value), start
    if adding:
        values = others + mode + precision.solve(precision.momentum(rng))
        having = target.evaluate(start.theta, flags, values)
    away, own_sds = (having.values - mode) * precision.is_in, own[is_own]
    ratio = having.fit - without.fit + np.log(precision.prior[precision.is_in]).sum() / 2
    ratio -= (precision.prior @ having.values**2 + precision.log_det - precision.square(away)) / 2
    priors = target.sd_prior(own)[0][is_own]
    ratio += np.sum(priors + np.log(np.pi / 2 * scale) + np.log1p((own_sds / scale) ** 2))
    if not (ratio if adding else -ratio) > -rng.standard_exponential():
        return start, sds
    return (having, sds + own) if adding else (without, sds - own)
