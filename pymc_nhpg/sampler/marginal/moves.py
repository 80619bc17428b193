"""Jumps, Hamiltonian trajectories and flips, from a mixture of Gaussian approximations."""

import numpy as np

from pymc_nhpg.kernels.hamiltonian import hamiltonian
from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.kernels.mixture import Mixture
from pymc_nhpg.kernels.proposals import flips, jumps
from pymc_nhpg.posterior.blocks import flips_and_trades
from pymc_nhpg.posterior.target import Draw, Target


def jump(
    target: Target, mixture: Mixture, draw: Draw, rng: np.random.Generator, tries: int, df: float
) -> float:
    """Try independent draws, within a mode and between modes; return the share accepted."""
    given = tuple(mixture), target.plain, draw.theta, draw.included
    draw.theta, draw.included, accepted = jumps(rng, *given, tries, df)
    return accepted / tries


def follow_trajectory(
    target: Target,
    mixture: Mixture,
    draw: Draw,
    rng: np.random.Generator,
    step_size: Floats,
    length: float,
    most_steps: int,
) -> tuple[int, float]:
    """Make one Hamiltonian move; return its component, and its chance of acceptance."""
    draw.theta, value, gradient, passed, component, acceptance = hamiltonian(
        tuple(mixture),
        target.plain,
        draw.theta,
        draw.included,
        *target.recall_gradient(draw),
        step_size,
        length,
        most_steps,
        rng.standard_normal(draw.theta.size),
        rng.random(4),
    )
    target.remember_gradient(draw, value, gradient, passed)
    return component, acceptance


def flip_terms(target: Target, mixture: Mixture, draw: Draw, rng: np.random.Generator) -> float:
    """Offer every candidate a flip and a trade; return the acceptances for each candidate."""
    both = target.mean_candidates, target.transition_candidates
    pairs = np.concatenate([flips_and_trades(candidates, rng) for candidates in both])
    draw.theta, accepted = flips(
        rng, tuple(mixture), target.plain, draw.theta, draw.included, pairs
    )
    return accepted / len(pairs)
