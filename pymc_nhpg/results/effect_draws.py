"""The draws of one equation's group effects and smooths, with those of new levels."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_nhpg.data.terms.effect_terms import Basis
from pymc_nhpg.model.equation_effects import EquationEffects
from pymc_nhpg.numerics.jit import Bools, Floats


@dataclass(frozen=True, eq=False)
class EffectDraws:
    """All the draws of the trace, for each row of the equation's linear predictors.

    Attributes
    ----------
    layout : EquationEffects
    values : ndarray (D, predictors, effects)
    sds, shared_sds : ndarray (D, predictors, terms)
    """

    layout: EquationEffects
    values: Floats
    sds: Floats
    shared_sds: Floats

    @classmethod
    def of(cls, layout: EquationEffects, drawn: Mapping[str, Floats], kept: Bools) -> Self:
        """Lay out the variables. The predictors that are not ``kept`` get zeros."""
        equation, shape = layout.equation, layout.sd_source.shape
        values, sds = (drawn[equation.variable(part)] for part in ("effect", "effect_sd"))
        sds = sds.reshape(-1, *shape)
        shared = drawn.get(equation.variable("effect_shared_sd"), 0 * sds[:, 0])
        shared = np.broadcast_to(shared.reshape(-1, 1, *shape[1:]), sds.shape)
        parts = values, *(own[:, :, equation.layout.owners] for own in (sds, shared))
        whole = [np.zeros((len(own), kept.size, own.shape[-1])) for own in parts]
        for filled, own in zip(whole, parts, strict=True):
            filled[:, kept] = own.reshape(len(own), -1, own.shape[-1])
        return cls(layout, *whole)

    def of_new_levels(self, basis: Basis) -> Floats:
        """Draw their effects from the levels' law, (D, predictors, new effects).

        A level's label seeds its draws, so it keeps them in every call and in a stored fit.
        """
        result, equation = np.empty((*self.values.shape[:2], len(basis.new))), self.layout.equation
        for n, (term, label) in enumerate(basis.new):
            name = self.layout.names[term]
            digest = hashlib.sha256(f"{equation.variable(name)} {label}".encode()).digest()
            rng = np.random.default_rng(int.from_bytes(digest, "big"))
            own, common = rng.standard_normal((2, *result.shape[:2]))
            common = np.tile(
                common[:, : equation.n_responses], own.shape[1] // equation.n_responses
            )
            whole = self.sds[..., term]
            shared = whole if name in equation.shared else self.shared_sds[..., term]
            result[..., n] = shared * common + np.sqrt(np.maximum(whole**2 - shared**2, 0)) * own
        return result
