"""Adding and dropping terms with the states summed out."""

from pymc_nhpg.kernels.atlas import propose_flip
from pymc_nhpg.sampler.marginal.walker import Walker


def flip_terms(walker: Walker) -> float:
    """Offer every candidate a flip; return the share accepted.

    Acceptance is delayed: only a flip that the chart finds plausible costs a pass of the filter.
    """
    target, draw, rng = walker.target, walker.draw, walker.rng
    layout, terms = target.layout, target.candidates
    screens = -rng.standard_exponential(terms.size)
    normals = rng.standard_normal((terms.size, max(len(layout.move_at), target.n_states)))
    current, first, accepted = None, 0, 0
    while True:
        skipped, theta, correction = propose_flip(
            tuple(walker.atlas),
            walker.chart,
            layout.term_of,
            walker.source,
            target.prior.log_odds,
            draw.theta,
            draw.included,
            terms[first:],
            screens[first:],
            normals[first:],
        )
        first += skipped + 1
        if first > terms.size:
            return accepted / terms.size
        if current is None:
            current = target.log_density(draw.theta, draw.included)
        included = draw.included.copy()
        included[terms[first - 1]] ^= True
        proposed = target.log_density(theta, included)
        passes = proposed - current + correction > -rng.standard_exponential()
        if passes and walker.try_within_chart(theta, included):
            current, accepted = proposed, accepted + 1
