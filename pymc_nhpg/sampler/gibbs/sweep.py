"""One sweep of the Gibbs sampler."""

import numpy as np

from pymc_nhpg.sampler.gibbs.gaussian_moves import every_flip
from pymc_nhpg.sampler.gibbs.regression.normal_moves import select_variance_terms
from pymc_nhpg.sampler.gibbs.transition_moves import (
    Augmentation,
    draw_transitions,
    polya_gamma_augmentation,
    select_transition_terms,
)
from pymc_nhpg.sampler.target.target import Draw, Target


def fit_to_states(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    augment: Augmentation = polya_gamma_augmentation,
) -> None:
    """Update every parameter and indicator once, given the states."""
    target.regression.update(target, draw, rng)
    if target.mean_candidates.terms.size:
        target.regression.select(
            target, draw, rng, every_flip(target.mean_candidates, draw.included, rng)
        )
    if target.variance_candidates.terms.size:
        proposals = every_flip(target.variance_candidates, draw.included, rng)
        select_variance_terms(target, draw, rng, proposals)
    if target.n_states > 1:
        working = draw_transitions(target, draw, rng, augment)
        if target.transition_candidates.terms.size:
            proposals = every_flip(target.transition_candidates, draw.included, rng)
            select_transition_terms(target, draw, rng, proposals, working)
