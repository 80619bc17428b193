"""What follows where a prior scale of 0 fixes a coefficient."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pymc_nhpg.model.equation import Equation
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Bools, Floats


def check_fixed(equation: Equation, is_fixed: Bools, loc: Floats, autoscale: bool) -> None:
    """Refuse a coefficient whose fixed value would depend on others."""
    is_fixed, loc, labels = np.atleast_2d(is_fixed), np.atleast_2d(loc), equation.terms.labels
    for at in np.flatnonzero((is_fixed & np.isnan(loc)).any(axis=0))[:1]:
        raise ValueError(
            f"Priors: {labels[at]!r} has a scale of 0 in {equation.kind.subject}, and a variable "
            "as its location. Give it a number there, or pass the term times that as offset=."
        )
    is_angle = equation.is_direction[:, 0]
    if is_angle.any() and (is_fixed & (loc != 0))[:, 1:].any():
        raise ValueError("Priors: under family='von_mises', a slope can be fixed only at 0.")
    is_lag = equation.name == "mean" and equation.design.ar_form
    if is_lag and (is_fixed & (loc != 0))[:, equation.terms.lag_columns].any():
        raise ValueError("Priors: under ar_form='deviation', an own lag can be fixed only at 0.")
    centred = autoscale and equation.kind.has_intercept and not is_angle.all()
    if centred and (is_fixed[:, 0] & ~is_fixed.all(axis=1)).any():
        raise ValueError(
            f"Priors: an intercept of {equation.kind.subject} has a scale of 0, and its slopes are "
            "free. Under autoscale it speaks of centred predictors, and so would move with them. "
            "Pass autoscale=False, or fix those slopes too."
        )


def keeping_fixed_terms(structure: Structure, fixed: Mapping[str, Floats]) -> Structure:
    """Never drop a term that has no free coefficient, or one that is fixed away from 0."""
    candidates = dict(structure.candidates)
    for name, values in fixed.items():
        owners = np.array(structure.equations[name].terms.owners)
        by_term = {term: values[..., owners == term] for term in candidates.get(name, ())}
        candidates[name] = tuple(
            term
            for term, own in by_term.items()
            if (np.isnan(own).any() or not own.size) and not np.nan_to_num(own).any()
        )
    return replace(structure, candidates=candidates) if fixed else structure
