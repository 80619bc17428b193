"""The default prior of several responses, from the one that each would have alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest
from pymc_nhpg.numerics.jit import Ints

# Half the own lags' scale, for all other responses together. docs/priors.md gives the reason.
CROSS_LAG_SCALE = 0.35


def terms_alone(design: Design, r: int) -> Ints:
    """Return the terms that response r would have alone: all but the others' lags and levels."""
    terms = design.terms["mean"]
    end = terms.past_columns.stop
    return np.r_[0, np.arange(1 + r, end, design.n_responses), np.arange(end, len(terms.labels))]


def request_alone(design: Design, request: PriorRequest, r: int) -> PriorRequest:
    """Return what the user has settled for those terms."""
    terms = terms_alone(design, r)
    said = {n: flags[terms] if n.startswith("mean") else flags for n, flags in request.said.items()}
    return replace(request, said=said, shared=request.shared[terms])


def with_cross_lags(
    design: Design, request: PriorRequest, alone: Sequence[FamilyPrior], scaling: Sequence[bool]
) -> FamilyPrior:
    """Return the prior of the coefficients, (response, term).

    ``scaling`` tells which responses' variances multiply a ``mean_scale`` that the user gave.
    """
    size, lags = design.n_responses, slice(1, 1 + design.n_lags)
    scaled = np.outer(scaling, ~(request.shared & request.source.any()))
    if not request.autoscale:
        return FamilyPrior(laws={}, scaled_terms=scaled)
    scale = np.empty(scaled.shape)
    # As in the Minnesota prior, a cross lag is measured in the two responses' surprises.
    ratio = np.outer([p.residual_sd for p in alone], [1 / p.lag_sd for p in alone])
    by_lag = CROSS_LAG_SCALE / np.sqrt(size - 1) / np.arange(1, design.ar + 1)
    scale[:, lags] = np.kron(by_lag, ratio)
    for r, prior in enumerate(alone):
        levels = design.terms["mean"].built_in_columns
        scale[r, levels] = CROSS_LAG_SCALE / np.sqrt(size - 1) * prior.residual_sd
        scale[r, terms_alone(design, r)] = prior.defaults["mean_scale"]
    prior = FamilyPrior(
        laws={}, scaled_terms=scaled & request.said["mean_scale"], defaults={"mean_scale": scale}
    )
    growing = tuple(r for r, own in enumerate(alone) if own.lag_scale)
    if not growing or (request.said["mean_loc"] | request.said["mean_scale"])[lags].any():
        return prior
    return replace(
        prior,
        lag_scale=tuple(map(tuple, scale[:, lags])),
        largest_root=max(alone[r].largest_root for r in growing),
        growing=growing,
    )
