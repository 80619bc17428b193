"""The models that ``compare_models`` tries unless it is given others.

They change nothing that the user gave. ``docs/skill.md`` tells how they were chosen.
"""

from collections.abc import Callable, Mapping
from typing import Any

from pymc_nhpg.data.messages import count
from pymc_nhpg.data.terms.recent_change import RECENT_CHANGE
from pymc_nhpg.data.terms.recent_level import RECENT_LEVEL
from pymc_nhpg.data.tied_values import point_mass
from pymc_nhpg.model.priors.user_priors import Priors
from pymc_nhpg.model.structure import Structure

# The prior effect of a predictor where all are kept, in residual deviations.
SHRUNK_EFFECT = 0.04
# The slow average needs about so many rows to say anything that the fast one does not.
_LONG_SEQUENCE = 20
# Each option, by its words in a candidate's name, with the arguments by which users settle it.
_OPTIONS: dict[str, tuple[dict[str, Any], set[str]]] = {
    "Student-t": ({"family": "student_t"}, {"family", "noise"}),
    "GJR": ({"volatility": "gjr"}, {"volatility", "variance"}),
    "recent change": ({"variance": [RECENT_CHANGE]}, {"volatility", "variance"}),
    "recent level": ({"mean": f"{RECENT_LEVEL} + ."}, {"mean"}),
    "shrunk": (
        {"priors": Priors(mean_effect=SHRUNK_EFFECT), "select": "transition"},
        {"priors", "select", "keep"},
    ),
    "fixed transitions": ({"transition": []}, {"transition"}),
}
_DRIFTING = "Student-t", "recent level", "shrunk", "fixed transitions"


def default_candidates(
    given: Mapping[str, Any], declare: Callable[[dict[str, Any]], Structure]
) -> dict[str, dict[str, Any]]:
    """Return each one's own arguments. ``declare`` lays such arguments over the ``given`` ones."""
    structure = declare({})
    design, is_elliptical = structure.design, structure.emission.is_elliptical
    said = {
        name for name, value in given.items() if name != "priors" or value not in (None, Priors())
    }
    has_use = {
        # On a run of ties the recursion collapses, and its likelihood has no bound.
        "GJR": is_elliptical and not point_mass(design, None),
        "recent level": len(design.rows) >= _LONG_SEQUENCE * len(design.starts),
        "shrunk": bool(design.terms["mean"].of_X),
        "fixed transitions": bool(design.offered["transition"]),
    }
    free = {
        word: own
        for word, (own, settled) in _OPTIONS.items()
        if has_use.get(word, True) and not settled & said and _is_taken(own, declare)
    }

    sizes = [structure.n_states] if "n_states" in given else [1, 2, 3]
    # Six moves with predictors cost many times the other fits together.
    plans = [(n, ["fixed transitions"] * (n > 2)) for n in sizes]
    if is_elliptical:
        plans += [(n, ["GJR", *_DRIFTING]) for n in sizes[:1] if n <= 2]
        plans += [(n, ["recent change", *_DRIFTING]) for n in sizes[:2]]
    else:
        plans += [(n, ["Student-t", *words]) for n, words in plans]

    candidates = {}
    for n_states, planned in plans:
        words = [w for w in free if w in planned and (n_states > 1 or w != "fixed transitions")]
        own = {"n_states": n_states} | {k: v for word in words for k, v in free[word].items()}
        candidates[", ".join([count(n_states, "state"), *words])] = own
    return candidates


def _is_taken(own: dict[str, Any], declare: Callable[[dict[str, Any]], Structure]) -> bool:
    """Tell whether an option suits the others: ``keep=`` may name a term that it removes, say."""
    try:
        declare(own)
    except ValueError:
        return False
    return True
