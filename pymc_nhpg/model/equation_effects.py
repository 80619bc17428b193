"""How an equation's group effects and smooths lie in its variables."""

import numpy as np

from pymc_nhpg.model.equation import Equation
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.numerics.units import Units

# Of a deviation's half-Student-t prior. A wiggly curve needs one far beyond its scale.
SD_DEGREES_OF_FREEDOM = 3.0


class EquationEffects:
    """Effects are (rows, columns of y, effects), and deviations (rows, responses, terms).

    The variables lack the middle axis where the coefficients or the indicators do.

    Attributes
    ----------
    term_of : ndarray (effects,)
    sd_of : ndarray, in the shape of the effects
        The flat position of each one's deviation.
    sd_source, source : ndarray, in the shape of the deviations and of the effects
        The flat position of the entry that each one repeats, which is its own unless the term is
        shared; or -1 where the response goes without the term.
    shared_sd_source, shared_source : ndarray
        The same for the part that the states have in common, with a first axis of length 1.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation, self.terms, layout = equation, equation.terms.effects, equation.layout
        self.names = [term.name for term in self.terms]
        self.basis = equation.design.bases[equation.name]
        self.term_of = np.arange(len(self.terms)).repeat([len(t.labels) for t in self.terms])
        self.shape, self.sd_shape = (
            tuple(map(len, equation.coords(part).values())) for part in ("effect", "effect_sd")
        )
        offered, shared = equation.offers(self.names), np.isin(self.names, equation.shared)
        self.sd_source = _sources(equation.n_rows, offered[layout.firsts], shared)
        self.source = _sources(equation.n_rows, offered[:, self.term_of], shared[self.term_of])
        has_part = offered & equation.has_shared_part
        self.shared_sd_source = _sources(1, has_part[layout.firsts], shared)
        self.shared_source = _sources(1, has_part[:, self.term_of], shared[self.term_of])
        places = np.arange(self.sd_source.size).reshape(self.sd_source.shape)
        self.sd_of = places[:, layout.owners][..., self.term_of]

    def spreads(self, autoscale: bool) -> Floats:
        """Return the root mean square of each term's columns, or ones."""
        squares = np.bincount(self.term_of[self.basis.places[:, 0]], (self.basis.values**2).mean(1))
        return np.sqrt(np.where(autoscale & (squares > 0), squares, 1.0))

    def sd_units(self, units: Units, autoscale: bool) -> Floats:
        """Return the unit in which the prior speaks of each deviation."""
        outcome = np.ravel(units.outcome_spread)[self.equation.layout.firsts]
        return outcome[:, None] / self.spreads(autoscale) + np.zeros(self.sd_source.shape)


def _sources(n_rows: int, offered: np.ndarray, shared: np.ndarray) -> Ints:
    places = np.arange(n_rows * offered.size).reshape(n_rows, *offered.shape)
    return np.where(offered, np.where(shared, places[:1], places), -1)
