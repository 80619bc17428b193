"""Jumps, Hamiltonian trajectories and flips, from a mixture of Gaussian approximations."""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.sampler.gibbs.gaussian_moves import paired_terms
from pymc_nhpg.sampler.marginal.annealed_jumps import jumps
from pymc_nhpg.sampler.marginal.gaussian_mixture import Mixture
from pymc_nhpg.sampler.marginal.hamiltonian import hamiltonian
from pymc_nhpg.sampler.marginal.term_flips import flips
from pymc_nhpg.sampler.target.marginal_density import Posterior
from pymc_nhpg.sampler.target.target import Draw, Target


def jump(
    target: Target,
    mixture: Mixture,
    draw: Draw,
    rng: np.random.Generator,
    terms: Ints,
    tries: int,
    df: float,
    step_size: Floats,
    n_steps: int,
) -> float:
    """Try independent draws, within a mode and between modes; return the share accepted."""
    stretch = np.sqrt(df / rng.chisquare(df, (tries, 1)))
    students = stretch * rng.standard_normal((tries, mixture.positions.size))
    normals = rng.standard_normal((tries + 1, n_steps, mixture.positions.size))
    uniforms = rng.random((tries + 1, terms.size + 2))
    draw.theta, draw.included, accepted = jumps(
        *_given(target, mixture, draw), terms, students, df, step_size, normals, uniforms
    )
    return accepted / tries


def follow_trajectory(
    target: Target,
    mixture: Mixture,
    draw: Draw,
    rng: np.random.Generator,
    step_size: Floats,
    length: float,
    most_steps: int,
    momenta: Floats,
) -> tuple[int, float]:
    """Make one Hamiltonian move; return its component, and its chance of acceptance."""
    known = target.recall_gradient(draw)
    draw.theta, component, acceptance = hamiltonian(
        *_given(target, mixture, draw), known, step_size, length, most_steps, momenta, rng.random(4)
    )
    target.remember_gradient(draw, known)
    return component, acceptance


def flip_terms(
    target: Target, mixture: Mixture, draw: Draw, rng: np.random.Generator, offers: Floats
) -> float:
    """Offer flips, alone and in pairs, to each term as often as ``offers`` says on average.

    A term outside the mixture's block must have 0. Returns the share accepted.
    """
    pairs = np.concatenate([paired_terms(own, rng) for own in target.selectable if own.terms.size])
    rates = np.minimum(*offers[pairs.T])
    pairs = pairs.repeat((rates + rng.random(rates.size)).astype(int), axis=0)
    normals = rng.standard_normal((len(pairs), 2 * target.largest_term))
    uniforms = rng.random((len(pairs) + 1, 2))
    known = target.recall_gradient(draw)[-1]
    draw.theta, accepted = flips(*_given(target, mixture, draw), known, pairs, normals, uniforms)
    return accepted / max(len(pairs), 1)


def _given(target: Target, mixture: Mixture, draw: Draw) -> tuple[tuple, Posterior, Floats, Bools]:
    return tuple(mixture), target.posterior, draw.theta, draw.included
