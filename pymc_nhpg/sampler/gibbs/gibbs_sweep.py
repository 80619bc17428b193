"""One sweep of the Gibbs sampler."""

from typing import Any

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, INITIAL, MEAN, TRANSITION
from pymc_nhpg.sampler.gibbs.first_state_moves import first_state_likelihood
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals, every_flip
from pymc_nhpg.sampler.gibbs.term_moves import select_by_term, update_terms
from pymc_nhpg.sampler.gibbs.transition_moves import (
    Augmentation,
    Working,
    draw_transitions,
    polya_gamma_augmentation,
    select_transition_terms,
)
from pymc_nhpg.sampler.target.target import Draw, Target


def select_terms(
    target: Target,
    equation: int,
    draw: Draw,
    rng: np.random.Generator,
    proposals: Proposals,
    working: Working | None = None,
) -> float:
    """Try changes to one equation's terms; return the share that were accepted."""
    if equation == TRANSITION:
        return select_transition_terms(target, draw, rng, proposals, working)
    if equation == INITIAL:
        return select_by_term(target, first_state_likelihood(target, draw), draw, rng, proposals)
    moves: Any = target.regression
    select = moves.select if equation == MEAN else moves.select_for_parameter
    return select(target, draw, rng, proposals)


def fit_to_states(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    augment: Augmentation = polya_gamma_augmentation,
) -> None:
    """Update every parameter and indicator once, given the states."""
    target.regression.update(target, draw, rng)

    def select(equation: int, working: Working | None = None) -> None:
        if (candidates := target.selectable[equation]).terms.size:
            proposals = every_flip(candidates, draw.included, rng)
            select_terms(target, equation, draw, rng, proposals, working)

    if target.layout.at[INITIAL].size:
        update_terms(target, first_state_likelihood(target, draw), draw, rng)
    for equation in (MEAN, *range(FIRST_PARAMETER, len(target.selectable))):
        select(equation)
    if target.n_states > 1:
        select(TRANSITION, draw_transitions(target, draw, rng, augment))
