"""Whether the own lags make a state's series grow."""

import numpy as np

from pymc_nhpg.data.terms.past_terms import PastTerm, linear_system
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.parameter_draws import Draws

_OFTEN_EXPLOSIVE = 0.1


def _largest_roots(
    structure: Structure, draws: Draws, past: list[PastTerm]
) -> tuple[Floats, float]:
    """Return those of the mean's first past terms, (draw, state), and the default prior's bound."""
    design = structure.design
    growing, bound = structure.emission.lag_bound(design) if past else ([], np.inf)
    if not growing:
        return np.zeros((1, structure.n_states)), np.inf
    coef = draws.coef["mean"][:: 1 + len(draws) // 400]
    coef = coef.reshape(*coef.shape[:2], design.n_responses, -1)[:, :, growing]
    carry, intake, places = linear_system(past, design.n_responses)
    system = np.tile(carry, (*coef.shape[:2], 1, 1))
    system[..., places] += intake[:, growing] @ coef[..., 1 : 1 + places.size]
    return np.abs(np.linalg.eigvals(system)).max(axis=-1), bound


def explosive_states(structure: Structure, draws: Draws) -> str | None:
    """Name the states whose own lags are explosive in many draws."""
    roots = _largest_roots(structure, draws, structure.mean.terms.past)[0]
    shares = (roots > 1).mean(axis=0)
    found = [f"state {k} in {p:.0%}" for k, p in enumerate(shares) if p >= _OFTEN_EXPLOSIVE]
    if not found:
        return None
    return (
        f"The own lags are explosive in many draws: {', '.join(found)}. While such a state lasts, "
        "forecasts and impulse responses grow without bound, so read them by their medians and "
        "keep the horizon short. If a response trends, model its changes."
    )


def lags_at_their_bound(structure: Structure, draws: Draws) -> str | None:
    """Say so if the default prior's bound on the roots shapes a state's posterior."""
    design = structure.design
    roots, bound = _largest_roots(structure, draws, structure.mean.terms.past[: bool(design.ar)])
    if bound == np.inf:
        return None
    first = design.terms["mean"].labels[1]
    usual, largest = np.median(roots, axis=0), roots.max(axis=0)
    # A normal law that is cut off at its mean has its median 1.1 deviations from the cut.
    piled = (usual > min(1, bound - 0.05)) & (bound - usual < 1.1 * roots.std(axis=0))
    if largest.max() > bound or not piled.any():
        return None
    if bound <= 1:
        return (
            f"The own lags of state {piled.argmax()} press against the default prior's bound "
            f"of 1 on their roots. Priors(mean_scale={{{first!r}: 1}}) lifts it, but long "
            "forecasts may then explode."
        )
    return (
        f"The own lags of state {piled.argmax()} press against the default prior's bound, "
        f"which lets a series grow by a factor of {bound:.3g} a row. If it grows faster, model "
        f"its logarithm, or lift the bound with Priors(mean_scale={{{first!r}: 10}})."
    )
