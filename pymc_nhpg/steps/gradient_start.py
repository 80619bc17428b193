"""Where gradient-based samplers begin: in the best mode, with its spread as their unit.

They add a jitter of about 1 to a start. In any other unit that could carry it into another mode.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from numba.core.event import install_listener
from scipy import special

from pymc_nhpg.distributions.hmm_variable import Declaration
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.effects.effect_information import information
from pymc_nhpg.sampler.gibbs.state_moves import relabel
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions
from pymc_nhpg.sampler.target.target import Draw, Target
from pymc_nhpg.sampler.tuning.gaussian_approximation import Sample, fit_gaussian
from pymc_nhpg.sampler.tuning.label_pivot import find_pivot
from pymc_nhpg.steps.binding.hmm_in_model import variables_of
from pymc_nhpg.steps.binding.point_binding import Binding
from pymc_nhpg.steps.runtime.compile_ahead import CompileAhead

_WORTH_A_WARNING = 0.05  # of the posterior's mass, outside the best mode


def start_in_the_best_mode(model: pm.Model, declaration: Declaration) -> None:
    """Set each variable's support point and transform, and note any other modes."""
    binding = Binding(model, declaration)
    search, order, target = binding.search, declaration.order, binding.search.target
    with install_listener("numba:compile", CompileAhead(target)):
        modes, variables = search.modes, variables_of(model, binding.prefix)
    thetas, included = target.unwrapped(modes[0].sample.thetas), modes[0].sample.included
    last, regimes = modes[0].draw.copy(), modes[0].probabilities
    if binding.effects:  # only the last draw has them
        target.follow(last)
        thetas, included = last.theta[None], last.included[None]
        regimes = target.draw_states(last, np.random.default_rng(0)).probabilities
    if order is not None and target.symmetric and not target.relabellings.are_none:
        labels = target.relabellings.matching(regimes, find_pivot(search, order))
        thetas = thetas.take(relabelled_positions(target.plain, labels), axis=1)
        relabel(target, last, labels)
    # The draws' mean may lie beyond a bound, or between them in a valley.
    theta = max([thetas.mean(axis=0), *thetas], key=lambda t: target.log_density(t, target.offered))
    covariance = _covariance(target, Sample(thetas, included))

    for role, transform in binding.free_coordinates.items():
        if binding.effects and role in binding.effects.places:
            _start_effects(binding, last, role)
            continue
        at = binding.positions(role).ravel()[transform.first]

        def entries(theta: Floats, role: str = role, transform: Any = transform) -> Floats:
            draw = Draw(theta, target.offered, np.empty(0, np.int8))
            return binding.value_of(draw, role).ravel()[transform.first]

        size, sets = at.size, (row for own in binding.auxiliary.sums for row in own)
        at = np.r_[at, [row[-1] for row in sets if row[0] in at]].astype(np.int64)
        root = np.linalg.cholesky(covariance[np.ix_(at, at)])
        if transform.law is None and size:  # the coefficients' units are linear in the sampler's
            moved = np.tile(theta, (at.size, 1))
            moved[np.arange(at.size), at] += 1.0
            root = np.column_stack([entries(own) - entries(theta) for own in moved]) @ root
        if at.size > size:  # those that sum to zero have one position more than they are free
            root = np.linalg.qr(root.T, mode="r").T
        transform.standardise(theta[at] if transform.law else entries(theta), root)
        start = transform.from_point(
            np.zeros(size), lambda r: variables[r].owner.op.law.support_point
        )
        variables[role].owner.op.law.support_point = start

    elsewhere = 1 - special.softmax([mode.fit for mode in modes])[0]
    if elsewhere > _WORTH_A_WARNING:
        declaration.notes.append(
            f"The posterior of {binding.prefix!r} has {len(modes)} modes. NUTS begins in the best "
            f"and seldom leaves it, so it may miss roughly {elsewhere:.0%} of the mass. "
            "pm.sample(step=hmm.steps()) crosses between the modes."
        )


def _start_effects(binding: Binding, draw: Draw, role: str) -> None:
    """Begin at the draw, with each effect as far centred as the data outweigh its prior."""
    target: Any = binding.search.target
    transform, value_of = binding.free_coordinates[role], partial(binding.value_of, draw)
    law: Any = transform.law
    at, sd_of = binding.effects.places[role][0], target.effects.sd_of
    if role.endswith("sd"):
        spread = 1 / np.sqrt(2 * np.bincount(sd_of))[at]
    else:
        worth = information(target, draw).diagonal()[draw.theta.size :]
        law.power = 1 / (1 + worth * draw.effects.sds[sd_of] ** 2)[at]
        sds = value_of(f"{role}_sd").flat[law.sd_of]
        spread = (sds + (at < 0)) ** (1 - law.power) * np.sqrt(law.power)
    law.start = law.given(value_of).to_sampler(value_of(role))
    transform.standardise(law.start.flat[transform.first], spread.flat[transform.first])
    law.support_point = value_of(role)


def _covariance(target: Target, sample: Sample) -> Floats:
    gaussian, size = fit_gaussian(target, sample), target.layout.term_of.size
    covariance = np.eye(size)
    for system, block in zip(gaussian.systems, target.blocks, strict=True):
        free = np.flatnonzero(target.offered[target.layout.term_of[block]])
        precision = system[np.ix_(free, free)]
        scale = (
            np.outer(*[np.maximum(precision.diagonal(), gaussian.floor[block[free]])] * 2) ** 0.5
        )
        values, vectors = np.linalg.eigh(precision / scale)
        own = vectors / np.maximum(values, 1e-10) @ vectors.T / scale
        covariance[np.ix_(block[free], block[free])] = own
    return covariance
