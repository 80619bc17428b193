"""An equation that is Gaussian given everything else: drawing it, and choosing its terms."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.sampler.gibbs.gaussian_equation import (
    draw_equation,
    log_evidence,
    select_in_equation,
)
from pymc_nhpg.sampler.target.target import Candidates, CoefficientSet, Draw, Target

_NO_SLICE = np.empty(0)
_SLICE_TRIES = 40  # each about halves the arc, so the last is all but the current point


class Proposals(NamedTuple):
    """Changes of model, as ``sampler.gibbs.term_selection.select_terms`` takes them."""

    terms: Ints
    thresholds: Floats


def paired_terms(candidates: Candidates, rng: np.random.Generator) -> Ints:
    """Pair each term with itself, and then with a term that resembles it."""
    return candidates.pairings[int(rng.random() * len(candidates.pairings))]


def every_flip(candidates: Candidates, included: Bools, rng: np.random.Generator) -> Proposals:
    """Offer each term a flip, and then one together with a term that resembles it.

    Logistic thresholds make each a Gibbs update. Metropolis would flip a term that makes no
    difference every time, and so never mix it. Unlike ``one_flip``'s, these proposals do not depend
    on what is ``included``.
    """
    pairs = paired_terms(candidates, rng)
    return Proposals(pairs, rng.logistic(size=len(pairs)))


def one_flip(candidates: Candidates, included: Bools, rng: np.random.Generator) -> Proposals:
    """Propose, with even chances, to add or to drop one term chosen at random.

    Where there is none to add or to drop the chain stays, so the chances hold at every size.
    """
    adding = rng.random() < 0.5
    flags = included.tolist()
    choices = [term for term in candidates.terms.tolist() if flags[term] != adding]
    if not choices:
        return Proposals(np.empty((0, 2), np.int64), np.empty(0))
    term = choices[int(rng.random() * len(choices))]
    ways_back = candidates.terms.size - len(choices) + 1
    threshold = -rng.standard_exponential() - math.log(len(choices) / ways_back)
    return Proposals(np.array([[term, term]]), np.array([threshold]))


def draw_blocks(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    products: Floats,
    variance: Floats,
    drawn: CoefficientSet,
) -> None:
    """Draw the equation's coefficients; ``variance`` divides each state's cross-products."""
    given = (products, variance, drawn.at), target.plain, draw.theta, draw.included, drawn.is_mean
    # The chance of passing the bound does not depend on the current lags, so this is a mixture.
    if not draw_equation(*given, rng.standard_normal(drawn.size), _NO_SLICE):
        draw_equation(*given, rng.standard_normal(drawn.size), rng.random(_SLICE_TRIES))


def select_in_blocks(
    target: Target,
    draw: Draw,
    rng: np.random.Generator,
    products: Floats,
    variance: Floats,
    drawn: CoefficientSet,
    proposals: Proposals,
) -> float:
    """Try the proposals with the equation's coefficients integrated out, then draw those.

    Returns the share of the proposals that were accepted. If none was, the coefficients stay: the
    decisions never looked at them, so they still follow their conditional law.

    The integrals know nothing of a bound on the own lags. Under one, the whole update is a proposal
    that fails if the lags pass it; taking the turns in either direction makes it reversible.
    """
    theta, included = draw.theta.copy(), draw.included.copy()
    if drawn.is_mean and target.prior.n_bounded_lags and rng.random() < 0.5:
        proposals = Proposals(proposals.terms[::-1].copy(), proposals.thresholds[::-1].copy())
    given = (products, variance, drawn.at), target.plain, theta, included
    select = _select_by_evidence if target.prior.couple else select_in_equation
    accepted = select(*given, *proposals)
    if not accepted:
        return 0.0
    if not draw_equation(*given, drawn.is_mean, rng.standard_normal(drawn.size), _NO_SLICE):
        return 0.0
    draw.theta, draw.included = theta, included
    return accepted / proposals.thresholds.size


def _select_by_evidence(*arguments: Any) -> int:
    """Stand in for ``select_in_equation`` where each model has a prior precision of its own."""
    given, (included, pairs, thresholds) = arguments[:-2], arguments[-3:]
    current, accepted = log_evidence(*given), 0
    for pair, threshold in zip(pairs, thresholds.tolist(), strict=True):
        included[pair] ^= True
        if (proposed := log_evidence(*given)) - current > threshold:
            current, accepted = proposed, accepted + 1
        else:
            included[pair] ^= True
    return accepted


def wanted_terms(included: Bools, proposals: Proposals) -> Bools:
    """Return the terms whose cross-products an update needs."""
    wanted = included.copy()
    wanted[proposals.terms] = True
    return wanted
