"""Where gradient-based samplers begin: in the best mode, with its spread as their unit.

They add a jitter of about 1 to a start. In any other unit that could carry it into another mode.
"""

from typing import Any

import numpy as np
import pymc as pm
from numba.core.event import install_listener
from scipy import special

from pymc_nhpg.distributions.hmm_variable import Declaration
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.sampler.target.relabelled_positions import relabelled_positions
from pymc_nhpg.sampler.target.target import Draw, Target
from pymc_nhpg.sampler.tuning.gaussian_approximation import Sample, fit_gaussian
from pymc_nhpg.sampler.tuning.label_pivot import find_pivot
from pymc_nhpg.steps.hmm_in_model import variables_of
from pymc_nhpg.steps.point_binding import Binding
from pymc_nhpg.steps.runtime.compile_ahead import CompileAhead

_WORTH_A_WARNING = 0.05  # of the posterior's mass, outside the best mode


def start_in_the_best_mode(model: pm.Model, declaration: Declaration) -> None:
    """Set each variable's support point and transform, and note any other modes."""
    binding = Binding(model, declaration)
    search, order, target = binding.search, declaration.order, binding.search.target
    with install_listener("numba:compile", CompileAhead(target)):
        modes, variables = search.modes, variables_of(model, binding.prefix)
    thetas, included = target.unwrapped(modes[0].sample.thetas), modes[0].sample.included
    if order is not None and target.symmetric and not target.relabellings.are_none:
        labels = target.relabellings.matching(modes[0].probabilities, find_pivot(search, order))
        thetas = thetas.take(relabelled_positions(target.layout, labels), axis=1)
    # The draws' mean may lie beyond a bound, or between them in a valley.
    theta = max([thetas.mean(axis=0), *thetas], key=lambda t: target.log_density(t, target.offered))
    covariance = _covariance(target, Sample(thetas, included))

    for role, transform in binding.free_coordinates.items():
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
