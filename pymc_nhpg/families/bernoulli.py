"""An outcome of 0 or 1."""

from dataclasses import dataclass

from pymc_nhpg.families.binomial import Binomial


@dataclass(frozen=True)
class Bernoulli(Binomial):
    """The binomial family with one trial in each row."""

    name = "bernoulli"
    size_argument, needs_size = None, False
    support = "0 and 1, or False and True; family='binomial' takes successes out of trials="
