"""The older rival of the Pólya-Gamma step."""

import numpy as np

from pymc_nhpg.numerics.jit import Bools, Floats
from pymc_nhpg.sampler.gibbs.holmes_held_weights import draw_auxiliaries
from pymc_nhpg.steps.polya_gamma_step import PolyaGammaGibbs


def holmes_held_augmentation(
    logits: Floats, made: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the utilities as the working response, and their precisions as the weights."""
    if not np.isfinite(logits).all():
        raise FloatingPointError(
            "A transition logit is not finite. Rescale X, or use priors with autoscale=True."
        )
    return draw_auxiliaries(logits, made, rng)


class HolmesHeldGibbs(PolyaGammaGibbs):
    """Draw the transition coefficients given the states, through Holmes and Held's utilities.

    The posterior is that of ``PolyaGammaGibbs``, and the mixing slower. With two states, a
    ``ReversibleJump`` that runs next chooses the predictors given the same auxiliary variables.
    The parameters are those of ``HMMStep``.
    """

    name = "holmes_held_gibbs"
    augment = staticmethod(holmes_held_augmentation)
