"""The moves of a binomial regression, through Pólya-Gamma weights where they are cheap."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.link_family import OFFSET, SIZE, Y
from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.numerics.least_squares import cross_products, less_offset
from pymc_nhpg.sampler.gibbs.gaussian_moves import (
    Proposals,
    draw_blocks,
    select_in_blocks,
    wanted_terms,
)
from pymc_nhpg.sampler.gibbs.polya_gamma_weights import polya_gamma
from pymc_nhpg.sampler.gibbs.regression.newton_moves import NewtonMoves
from pymc_nhpg.sampler.target.target import Draw, Target

# An exact weight costs one draw a trial. Beyond this many a row, Newton proposals are cheaper.
_MOST_TRIALS_FOR_WEIGHTS = 5


class LogitMoves(NewtonMoves):
    """Gaussian draws given the weights, beside the Newton proposals."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Draw through Pólya-Gamma weights if they are cheap, and take a Newton proposal."""
        if _has_few_trials(target):
            products = _weighted_products(target, draw, rng, draw.included)
            draw_blocks(
                target, draw, rng, products, target.unit_variances, target.mean_coefficients
            )
        # The weights alone crawl where one outcome is rare.
        super().update(target, draw, rng)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Given cheap weights, judge each change with the coefficients integrated out."""
        if not _has_few_trials(target):
            return super().select(target, draw, rng, proposals)
        products = _weighted_products(target, draw, rng, wanted_terms(draw.included, proposals))
        variances, drawn = target.unit_variances, target.mean_coefficients
        return select_in_blocks(target, draw, rng, products, variances, drawn, proposals)


def _has_few_trials(target: Target) -> bool:
    return bool(target.rows.data[SIZE].sum() <= _MOST_TRIALS_FOR_WEIGHTS * target.n_rows)


def _weighted_products(
    target: Target, draw: Draw, rng: np.random.Generator, wanted: Bools
) -> Floats:
    """Draw each row's weight as a sum over its trials; polyagamma's own sums are not all exact."""
    order, bounds, data = target.rows_by_state(draw.states)
    logits = target.own_predictors(draw.theta, draw.states) + data[OFFSET]
    row = np.repeat(np.arange(order.size), data[SIZE].astype(np.int64))
    weight = np.bincount(row, polya_gamma(logits[row], rng))
    response = (data[Y] - data[SIZE] / 2) / weight - data[OFFSET]
    response = less_offset(response, target.rows.offsets[MEAN], 0, order, bounds)
    return cross_products(target.rows.columns[MEAN], wanted, response, weight, order, bounds)
