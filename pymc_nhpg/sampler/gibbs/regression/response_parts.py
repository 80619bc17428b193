"""Some of the responses as a posterior of their own, given the states and all the others."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.families import Emission, Family
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.target.flat_posterior import Layout
from pymc_nhpg.sampler.target.target import Draw, RegressionMoves, Target


class Part:
    """The coefficients and parameters of some responses, laid out as if there were no others.

    Parameters
    ----------
    whole : Target
    moves : RegressionMoves
    family : Family
        That of each of the responses.
    responses : ndarray
    sampled, given : ndarray
        The family's parameters that this part moves, and those that it only reads.
    data : ndarray (layers, T)
    present : ndarray (T,)
        The rows that say something of these responses.
    """

    def __init__(
        self,
        whole: Target,
        moves: RegressionMoves,
        family: Family,
        responses: Ints,
        sampled: Ints,
        given: Ints,
        data: Floats,
        present: Bools,
    ) -> None:
        layout, width = whole.layout, len(whole.rows.columns[MEAN])
        self.sampled, self.given = sampled, given
        self.predictors = (
            np.arange(whole.n_states)[:, None] * whole.n_responses + responses
        ).ravel()
        self.terms = (width * responses[:, None] + np.arange(width)).ravel()
        self.coefficients = np.unique(layout.at[MEAN][:, self.terms])
        self.positions = np.r_[self.coefficients, np.unique(layout.parameter_at[:, sampled])]
        self.local = _inverse(self.positions, layout.term_of.size)
        self.local_term = _inverse(self.terms, whole.prior.log_odds.size)
        columns = np.r_[sampled, given]
        cells = np.arange(layout.parameter_at.size).reshape(layout.parameter_at.shape)[:, columns]
        mean_at = self.local[layout.at[MEAN].take(self.terms, axis=1)]
        own = Layout(
            (mean_at, *(at[:, :0].copy() for at in layout.at[TRANSITION:])),
            self.local[layout.parameter_at.take(columns, axis=1)],
            np.maximum(self.local_term[layout.term_of[self.positions]], 0),
            _inverse(cells.ravel(), layout.parameter_at.size)[layout.scaled_by[self.coefficients]],
            layout.kinds,
            layout.cosets,
            self.local_term[np.intersect1d(layout.angles, self.terms)],
            layout.levels[:0],
        )
        missing = np.flatnonzero(~(present & whole.observed))
        rows = whole.rows._replace(data=np.ascontiguousarray(data), missing=missing)
        rows = rows._replace(density=family.log_density.address)
        self.target = Target(
            Emission((family,)), moves, (), rows, own, whole.prior, (), whole.symmetric
        )

    def update(self, whole: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Run the family's update."""
        own = self._enter(whole, draw)
        self.target.regression.update(self.target, own, rng)
        draw.theta[self.positions] = own.theta

    def select(
        self, whole: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try the proposals that concern this part; return how many were accepted."""
        terms = self.local_term[proposals.terms]
        if not (inside := (terms >= 0).all(axis=1)).any():
            return 0.0
        own = self._enter(whole, draw)
        chosen = Proposals(terms[inside], proposals.thresholds[inside])
        share = self.target.regression.select(self.target, own, rng, chosen)
        draw.theta[self.positions], draw.included[self.terms] = own.theta, own.included
        return share * inside.sum()

    def _enter(self, whole: Target, draw: Draw) -> Draw:
        prior, lag_at = whole.prior, self.local[whole.prior.lag_at]
        if (offsets := whole.rows.offsets)[MEAN].size:
            offsets = offsets[MEAN][self.predictors], offsets[TRANSITION]
            self.target.rows = self.target.rows._replace(offsets=offsets)
        if prior.couple:
            prior = prior._replace(correlation=prior.correlation[np.ix_(self.terms, self.terms)])
        if prior.ceiling.size:
            own = np.ix_(self.sampled, np.r_[0, 1 + self.terms])
            prior = prior._replace(ceiling=prior.ceiling[own])
        given = whole.parameters(draw.theta)[0, self.given]
        self.target.prior = prior._replace(
            loc=prior.loc[self.coefficients],
            scale=prior.scale[self.coefficients],
            log_odds=prior.log_odds[self.terms],
            floor=np.concatenate([prior.floor[self.sampled], given]),
            laws=prior.laws[self.sampled],
            settings=prior.settings[self.positions[self.coefficients.size :] - prior.loc.size],
            n_bounded_lags=prior.n_bounded_lags * bool((lag_at >= 0).any()),
            lag_at=lag_at,
            other_lags=draw.theta[prior.lag_at],
        )
        return Draw(draw.theta[self.positions], draw.included[self.terms], draw.states)


def _inverse(chosen: Ints, size: int) -> Ints:
    """Return each number's place among the chosen ones, or -1; and -1 for -1 too."""
    result = np.full(size + 1, -1)
    result[chosen] = np.arange(chosen.size)
    return result
