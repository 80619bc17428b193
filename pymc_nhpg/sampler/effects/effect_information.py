"""The information in ``theta`` and the effects, as one sparse matrix. It only shapes proposals.

For the coefficients and the effects it is that of the complete data, averaged over the states. So
two effects meet in it only if they share a row. A row whose state is in doubt says less of a mean
than that, and is weighed by the square of the state's probability.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.filtering.forward_backward import smooth
from pymc_nhpg.numerics.callbacks import BY_PARAMETER, INFORMATION, SLOPE
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.sampler.effects.effect_target import EffectTarget, EquationBasis
from pymc_nhpg.sampler.target.flat_posterior import ingredients
from pymc_nhpg.sampler.target.row_gradients import score_and_information
from pymc_nhpg.sampler.target.target import Draw
from pymc_nhpg.sampler.tuning.gaussian_approximation import prior_precision

# Two predictors of an equation, and each row's information in them.
Weights = tuple[int, int, Floats]
# Rows, columns and values, which broadcast.
Entries = tuple[Ints, Ints, Floats]
_HELD = 1e20  # the precision that keeps a position where it is


def information(target: EffectTarget, draw: Draw, *, whole: bool = True) -> sparse.csr_array:
    """Return it with the prior of ``theta``, which comes first.

    Unless it is ``whole``, it holds the positions still that lie outside the two equations.
    """
    target.follow(draw)
    size, layout = draw.theta.size, target.layout
    bases = {basis.equation: basis for basis in target.effects.bases}
    entries: list[Entries] = []
    for equation, weights in zip((MEAN, TRANSITION), _weights(target, draw.theta), strict=True):
        columns = target.rows_along(draw.states).columns[equation]
        entries += _products(target, equation, columns, bases.get(equation), weights)
    others = np.ones(size, bool)
    others[np.r_[layout.free(MEAN).ravel(), layout.free(TRANSITION).ravel()]] = False
    diagonal = prior_precision(target, draw.theta, draw.included) + _HELD * others * (not whole)
    entries.append((np.arange(size), np.arange(size), diagonal))
    if whole and others.any():
        for at, own in zip(
            target.blocks, score_and_information(target, draw.theta)[1], strict=True
        ):
            kept = others[at]
            entries.append((at[kept, None], at[kept], own[np.ix_(kept, kept)]))
    flat = [[own.ravel() for own in np.broadcast_arrays(*part)] for part in entries]
    rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
    kept, size = (rows >= 0) & (columns >= 0), size + draw.effects.values.size
    values = np.nan_to_num(values[kept]).clip(-1e100, 1e100)
    return sparse.csr_array((values, (rows[kept], columns[kept])), (size, size))


def _weights(target: EffectTarget, theta: Floats) -> tuple[Iterator[Weights], Iterator[Weights]]:
    size, (_, filtered, reverse, moves) = target.n_responses, target.by_row(theta)
    emission = ingredients(target.plain, theta, BY_PARAMETER + size - 1 + len(target.laws))[1]
    smoothed, states = smooth(filtered, reverse), range(target.n_states)

    def of_means() -> Iterator[Weights]:
        slopes = emission[SLOPE:]
        for k, (r, s) in itertools.product(states, _coupled_responses(target)):
            # Several responses give only their slopes, whose products stand in.
            own = emission[INFORMATION, k] if size == 1 else slopes[r, k] * slopes[s, k]
            yield k * size + r, k * size + s, smoothed[k] ** 2 * own

    def of_moves() -> Iterator[Weights]:
        for move, (i, j) in enumerate(itertools.permutations(states, 2)):
            left = np.roll(smoothed[i], 1) * target.entered
            yield move, move, left * moves[i, j] * (1 - moves[i, j])

    return of_means(), of_moves()


def _coupled_responses(target: EffectTarget) -> list[list[int]]:
    part = np.arange(target.n_responses)
    for first, end, width in target.layout.levels:
        part[first // width : end // width] = first // width
    part[list(getattr(target.emission, "block", ()))] = -1
    return np.argwhere(part == part[:, None]).tolist()


def _products(
    target: EffectTarget,
    equation: int,
    columns: Floats,
    basis: EquationBasis | None,
    weights: Iterator[Weights],
) -> Iterator[Entries]:
    """Yield the weighted products of an equation's columns: dense ones, and those by level."""
    at, size = target.layout.at[equation].reshape(-1, len(columns)), target.layout.term_of.size
    angles, n_fixed, groups = target.layout.angles // len(columns), len(columns), None
    if basis is not None:
        effect_at, is_smooth = np.where(basis.at < 0, -1, size + basis.at), basis.factor < 0
        at = np.hstack([at, effect_at[:, basis.places[is_smooth, 0]]])
        columns = np.vstack([columns, basis.values[is_smooth]])
        groups = None if is_smooth.all() else basis.matrix(~is_smooth).T.tocsr()
    for p, q, weight in weights:
        own = columns
        if equation == MEAN and p % target.n_responses in angles:  # the arc tangent's most
            own = columns.copy()
            own[1:n_fixed] = 2 * (own[1:n_fixed] - target.rows.origin[1:, None])
        weighed = own * weight
        yield at[p, :, None], at[q], weighed @ own.T
        if groups is not None:
            mixed, scaled = groups @ weighed.T, groups.copy()
            yield effect_at[p, :, None], at[q], mixed
            yield at[p], effect_at[q, :, None], mixed
            scaled.data *= weight[scaled.indices]
            pairs = (scaled @ groups.T).tocoo()
            yield effect_at[p, pairs.row], effect_at[q, pairs.col], pairs.data
