"""Completing the priors where the user has said nothing."""

from pymc_nhpg.families.priors.parameter_laws import FamilyPrior, PriorRequest
from pymc_nhpg.model.priors.equation_units import find_units
from pymc_nhpg.model.priors.offset_guess import OffsetGuess
from pymc_nhpg.model.priors.one_state_centring import centre_on_one_state
from pymc_nhpg.model.priors.prior_tensors import PriorTensors
from pymc_nhpg.model.priors.user_priors import Priors
from pymc_nhpg.numerics.units import Units


def complete_priors(
    guess: OffsetGuess, tensors: PriorTensors, priors: Priors
) -> tuple[dict[str, Units], float, FamilyPrior]:
    """Return what ``find_units`` does, and the family's part of the prior."""
    # A prior that the user gave must not speak of a guess that the user cannot see.
    said = any(tensors.said[name].any() for name in ("mean_loc", "mean_scale", "variance_scale"))
    structure = guess.fitted if priors.autoscale and not said else guess.initial
    request = PriorRequest(
        said=tensors.said,
        autoscale=priors.autoscale,
        resolution=priors.resolution,
        mean_effect=float(priors.mean_effect),
        source=structure.parameter_source,
        shared=structure.mean.is_shared,
        mean_matrix=structure.mean.matrix[structure.design.observed],
    )
    units, widening = find_units(structure, request)
    prior = structure.emission.complete_prior(structure.design, request, units["mean"])
    units["mean"], prior = centre_on_one_state(structure, request, units["mean"], prior)
    if structure is not guess.initial:
        prior = guess.widen(prior, units["mean"].outcome_spread)
    for at in structure.layout.categorical.values() if "mean_scale" in prior.defaults else ():
        # The levels must be treated alike, whatever each would get alone.
        prior.defaults["mean_scale"][at] = prior.defaults["mean_scale"][at].max(axis=0)
    return units, widening, prior
