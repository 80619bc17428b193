"""A first guess at an offset that PyMC's variables make.

The default priors speak of what the offset leaves of ``y``, and the search for modes needs that
too. The guess is the best linear prediction in a one-state regression, under the covariance of the
offset's prior draws. Unlike a joint mode, it cannot collapse onto the data.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from threadpoolctl import threadpool_limits

from pymc_nhpg.data.offsets import offset_argument
from pymc_nhpg.families.priors.autoregression_prior import CLEAR, LEAST_SIGMA, ROWS_FOR_EACH_TERM
from pymc_nhpg.families.priors.parameter_laws import FamilyPrior
from pymc_nhpg.model.priors.hyperpriors import PointFunction, prior_draws
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats

_DRAWS, _MOST_VALUES = (20, 300), 10_000_000
# The variances among which the marginal likelihood chooses: of the noise, as a share of that of y;
# and of the offset, as a share of its prior's.
_SHARES = 2.0 ** -np.arange(48)


class OffsetGuess(NamedTuple):
    """A structure with the offsets at PyMC's initial point, and one with the guess.

    For each response, ``narrowing`` is the deviation that the first leaves in ``y`` over that which
    the second does, and ``level_sd`` the error of the guess's average.
    """

    initial: Structure
    fitted: Structure
    narrowing: Floats
    level_sd: Floats

    def widen(self, prior: FamilyPrior, outcome_spread: Floats) -> FamilyPrior:
        """Let the intercepts reach further: the guess may have taken up regimes, or the level."""
        scale = np.array(prior.defaults["mean_scale"])
        intercepts = scale.reshape(self.narrowing.size, -1)[:, 0]
        most = np.maximum([own.largest_effect for own in self.fitted.emission.members], intercepts)
        wider = np.minimum(intercepts * np.sqrt(self.narrowing), most)
        intercepts[:] = np.hypot(wider, CLEAR * self.level_sd / np.ravel(outcome_spread))
        return replace(prior, defaults={**prior.defaults, "mean_scale": scale})


def guess_offsets(
    structure: Structure, expressions: Mapping[str, Variable], model: pm.Model
) -> OffsetGuess:
    """Give values to the offsets that are expressions. Only the mean's is fitted."""
    design, members = structure.design, structure.emission.members
    narrowing, level_sd = np.ones(len(members)), np.zeros(len(members))
    if not expressions:
        return OffsetGuess(structure, structure, narrowing, level_sd)
    at_point = PointFunction(model, expressions)
    values = at_point(model.initial_point(random_seed=0) if at_point.inputs else {})
    for name, own in values.items():
        for row in design.rows[~np.isfinite(own).all(axis=(1, 2))][:1]:
            raise ValueError(
                f"{offset_argument(name)} is not finite at {design.table.place(row)}, at the "
                "model's initial point. Look for missing values in the data that it is made of."
            )
    initial = _with_offsets(structure, values)
    if "mean" not in values or not at_point.inputs:
        return OffsetGuess(initial, initial, narrowing, level_sd)
    n_draws = int(np.clip(_MOST_VALUES // values["mean"].size, *_DRAWS))
    if (draws := prior_draws([expressions["mean"]], n_draws)) is None:
        return OffsetGuess(initial, initial, narrowing, level_sd)

    shape = len(design.rows), len(members)
    start = np.broadcast_to(values["mean"].mean(axis=1), shape)
    deviations = np.broadcast_to(draws[0].mean(axis=2), (n_draws, *shape)) - start
    y, sizes = design.y.reshape(shape), structure.emission.sizes(design.table)[design.rows]
    change = np.zeros(shape)
    for r, (member, rows) in enumerate(zip(members, design.counted.reshape(shape).T, strict=True)):
        data = member.layers(y[rows, r], sizes.reshape(shape)[rows, r])
        left, columns = member.on_link_scale(data) - start[rows, r], structure.mean.matrix[rows]
        if ROWS_FOR_EACH_TERM * columns.shape[1] > left.size:
            columns = columns[:, :1]
        basis = _tamed(deviations[..., r])
        # One thread gives the same sums, and so the same draws, on any number of cores.
        with threadpool_limits(1, "blas"):
            weights, level_sd[r] = _predict(left, columns, basis[:, rows])
            change[:, r] = weights @ basis
        if after := (left - change[rows, r]).std():
            narrowing[r] = max(left.std() / after, 1.0)
    if values["mean"].shape[2] == 1:
        change = change.mean(axis=1, keepdims=True)
    fitted = _with_offsets(structure, values | {"mean": values["mean"] + change[:, None]})
    return OffsetGuess(initial, fitted, narrowing, level_sd)


def _with_offsets(structure: Structure, values: Mapping[str, Floats]) -> Structure:
    design, offsets = structure.design, dict(structure.design.table.offsets or {})
    for name, own in values.items():
        offsets[name] = np.full(offsets[name].shape, np.nan)
        offsets[name][design.rows] = own
    table = replace(design.table, offsets=offsets)
    return replace(structure, design=replace(design, table=table), drawn_offsets=tuple(values))


def _tamed(deviations: Floats) -> Floats:
    """Return a root of the draws' covariance, in which the wildest tenth count for less."""
    deviations = np.where(np.abs(deviations) < 1e100, deviations, 0.0)
    norms = np.linalg.norm(deviations, axis=1, keepdims=True) + 1e-300
    return deviations * np.minimum(np.quantile(norms, 0.9) / norms, 1.0) / np.sqrt(len(norms))


def _predict(y: Floats, columns: Floats, basis: Floats) -> tuple[Floats, float]:
    """Return the weights of the basis, and the error of their sum's average over the rows."""
    centred = columns - columns.mean(axis=0) * (np.arange(columns.shape[1]) > 0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    both = np.column_stack([y, basis.T])
    both -= centred @ np.linalg.lstsq(centred, both, rcond=LEAST_SIGMA)[0]
    n_free = y.size - columns.shape[1]
    if n_free < ROWS_FOR_EACH_TERM or not both[:, 0].any():
        return np.zeros(len(basis)), float(np.linalg.norm(basis.mean(axis=1)))
    left, sizes, right = np.linalg.svd(both[:, 1:], full_matrices=False)
    rank = min(n_free // ROWS_FOR_EACH_TERM, sizes.size)  # the rest counts as noise
    sizes, right, along = sizes[:rank], right[:rank], both[:, 0] @ left[:, :rank]
    rest = np.sum((both[:, 0] - left[:, :rank] @ along) ** 2)

    noise = (both[:, 0] @ both[:, 0] / n_free * _SHARES)[:, None]
    variances = noise[..., None] + _SHARES[:, None] * sizes**2
    deviance = np.sum(np.log(variances) + along**2 / variances, axis=2)
    deviance += (n_free - rank) * np.log(noise) + rest / noise
    best = np.unravel_index(deviance.argmin(), deviance.shape)
    share, average = _SHARES[best[1]], basis.mean(axis=1)
    gain = share * sizes / variances[best]
    level_variance = share * (average @ average - (right @ average) ** 2 @ (gain * sizes))
    return (gain * along) @ right, float(np.sqrt(max(level_variance, 0.0)))
