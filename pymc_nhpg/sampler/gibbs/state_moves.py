"""Drawing the hidden states, and numbering them."""

import numpy as np

from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions
from pymc_nhpg.sampler.target.target import Draw, Filtered, Target


def relabel(target: Target, draw: Draw, labels: Ints) -> None:
    """Give the old state ``labels[k]`` the number k."""
    draw.theta = draw.theta[relabelled_positions(target.plain, labels)]
    draw.states = np.argsort(labels).astype(np.int8)[draw.states]
    draw.effects = target.relabelled_effects(draw.effects, labels)
    target.follow(draw)


def renew_states(target: Target, draw: Draw, rng: np.random.Generator) -> Filtered:
    """Offer a swap of labels where they matter, and draw the path."""
    if not (target.symmetric and target.relabellings.are_all):
        _swap_labels(target, draw, rng)
    return target.draw_states(draw, rng)


def _swap_labels(target: Target, draw: Draw, rng: np.random.Generator) -> None:
    """Propose that two states trade numbers, where something in the model tells them apart.

    The states are summed out, so the path must be drawn again afterward.
    """
    labels = np.arange(target.n_states)
    pair = rng.permutation(labels)[:2]
    labels[pair] = pair[::-1]
    current, swapped = target.log_joint(draw), draw.copy()
    relabel(target, swapped, labels)
    if target.log_joint(swapped) - current > rng.logistic():
        draw.theta, draw.effects = swapped.theta, swapped.effects
    target.follow(draw)
