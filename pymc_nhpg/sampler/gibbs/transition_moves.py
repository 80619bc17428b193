"""Moves on the transition equation, given the states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import TRANSITION
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.numerics.least_squares import cross_products, less_offset
from pymc_nhpg.sampler.gibbs.first_state_moves import stationary_correction
from pymc_nhpg.sampler.gibbs.gaussian_moves import (
    Proposals,
    draw_blocks,
    select_in_blocks,
    wanted_terms,
)
from pymc_nhpg.sampler.gibbs.logit_selection import select_logit_terms
from pymc_nhpg.sampler.gibbs.polya_gamma_weights import polya_gamma
from pymc_nhpg.sampler.gibbs.state_moves import relabel
from pymc_nhpg.sampler.gibbs.transition_logits import (
    rival_log_odds,
    sorted_logits,
    working_response,
)
from pymc_nhpg.sampler.target.flat_posterior import packed
from pymc_nhpg.sampler.target.target import Draw, Target

# Given the logits and outcomes of a binary logit: the response and weights that make it Gaussian.
Augmentation = Callable[[Floats, Bools, np.random.Generator], tuple[Floats, Floats]]


class Working(NamedTuple):
    """One destination's logit as a weighted regression, in the order of ``cross_products``."""

    response: Floats
    weight: Floats
    order: Ints
    bounds: Ints


def polya_gamma_augmentation(
    logits: Floats, made: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the working response and the weights of Polson, Scott and Windle."""
    weight = polya_gamma(logits, rng)
    return working_response(made, weight), weight


def draw_transitions(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    augment: Augmentation = polya_gamma_augmentation,
) -> Working:
    """Draw the coefficients of each destination in turn, given the others.

    Returns the last working regression. With two states ``select_transition_terms`` may use it
    once, for as long as the states and these coefficients stay.
    """
    # Renumbering the states is valid only if no move depends on their numbers; fixed turns would.
    shuffled = target.symmetric and target.n_states > 2
    if shuffled:
        labels = target.relabellings.random(rng)
        relabel(target, draw, labels)
    for rank, drawn in enumerate(target.transition_coefficients):
        if drawn.size:
            working = _working(target, draw, rng, rank, augment)
            products = _products(target, draw, draw.included, working)
            with stationary_correction(target, draw, rng):
                draw_blocks(target, draw, rng, products, target.unit_variances, drawn)
    if shuffled:
        relabel(target, draw, np.argsort(labels))
    return working


def select_transition_terms(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    proposals: Proposals,
    working: Working | None = None,
) -> float:
    """Change the transitions' terms; return the share of the proposals accepted."""
    # Turns that are taken in either direction make a reversible move.
    if target.is_stationary and rng.random() < 0.5:
        proposals = Proposals(proposals.terms[::-1].copy(), proposals.thresholds[::-1].copy())
    before = draw.theta.copy()
    with stationary_correction(target, draw, rng):
        share = _select(target, draw, rng, proposals, working)
    return 0.0 if target.is_stationary and np.array_equal(before, draw.theta) else share


def _select(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    proposals: Proposals,
    working: Working | None,
) -> float:
    if target.n_states == 2:
        working = working or _working(target, draw, rng, 0, polya_gamma_augmentation)
        products = _products(target, draw, wanted_terms(draw.included, proposals), working)
        [drawn] = target.transition_coefficients
        return select_in_blocks(
            target, draw, rng, products, target.unit_variances, drawn, proposals
        )

    # An indicator switches all destinations at once, and no weights make them jointly Gaussian.
    flips = proposals.terms[:, 0] == proposals.terms[:, 1]
    terms, thresholds = proposals.terms[flips, 0], proposals.thresholds[flips]
    accepted = select_logit_terms(
        packed(target.rows_along(draw.states), target.layout, target.prior),
        *_sorted_logits(target, draw),
        draw.theta,
        draw.included,
        terms,
        thresholds,
        rng.random(target.layout.at[TRANSITION].shape[1:]),
        rng.standard_normal(target.layout.at[TRANSITION].shape[::-1]),
    )
    return accepted / max(terms.size, 1)


def _sorted_logits(target: Target, draw: Draw) -> tuple[Floats, Bools, Ints, Ints]:
    rows, at = target.rows_along(draw.states), target.layout.at[TRANSITION]
    given = rows.columns[TRANSITION], rows.offsets[TRANSITION], draw.theta, at
    return sorted_logits(*given, draw.states, target.entered, target.n_states)


def _working(
    target: Target, draw: Draw, rng: np.random.Generator, rank: int, augment: Augmentation
) -> Working:
    logits, made, order, bounds = _sorted_logits(target, draw)
    offset = target.rows.offsets[TRANSITION]
    if target.forbids_moves:
        origins, counts = target.allowed[:, rank], np.diff(bounds)
        kept = np.repeat(origins, counts)
        logits, made, order = logits.compress(kept, 1), made.compress(kept, 1), order[kept]
        bounds = np.cumsum(np.r_[0, counts[origins]])
        offset = offset[origins.repeat(len(logits))] if offset.size else offset
    if target.n_states == 2:
        response, weight = augment(logits[0], made[0], rng)
    else:
        rivals = rival_log_odds(logits, rank)
        response, weight = augment(logits[rank] - rivals, made[rank], rng)
        response = response + rivals
    return Working(less_offset(response, offset, rank, order, bounds), weight, order, bounds)


def _products(target: Target, draw: Draw, wanted: Bools, working: Working) -> Floats:
    columns = target.rows_along(draw.states).columns[TRANSITION]
    return cross_products(columns, wanted[target.n_mean_terms :], *working)
