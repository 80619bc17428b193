"""A longer hunt for narrow modes, where the search has shown the posterior to be rugged.

A mode that needs several transition terms at once is hard to reach by single flips under a wide
prior. Scouts therefore set out under a milder one, which is then withdrawn.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_nhpg.kernels.atlas import Atlas
from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.tuning.explorer import Explorer
from pymc_nhpg.sampler.tuning.starts import random_start


class Stage(NamedTuple):
    """How long a scout runs under which prior; see ``milder``."""

    heat: float
    boost: float
    sweeps: int


Departure = tuple[Draw, tuple[Stage, ...]]

HOLDING_BOOST = 30.0  # keeps every transition term in
_MOST_BOOST = 3.0
_RUGGED = 0.15  # the distance between two explorers that sends scouts out
_MILD_SLOPE = 1.5  # the largest prior scale of a transition slope, per standard deviation
# In the full model, many slopes can grow together before they must earn their place.
_FULL = (
    *(Stage(0.35, HOLDING_BOOST, sweeps) for sweeps in (20, 20, 40, 40, 40, 40)),
    *(Stage(0.0, share * _MOST_BOOST, 20) for share in (1.0, 0.5, 0.0)),
)
# (sweeps, nats below the best mass, nats of novelty) to go on.
_TRIALS = ((30, 14.0, 4.0), (70, 8.0, 4.0))
_NOVEL = 6.0


def is_rugged(known: list[Explorer]) -> bool:
    """Tell whether the search ended in clearly different regions."""
    return max(one.distance(other) for one in known for other in known) >= _RUGGED


def has_wide_slopes(target: Target) -> bool:
    """Tell whether the prior lets the transitions' predictors all but dictate the state."""
    return bool((milder(target, 1.0, 0.0).prior.scale < target.prior.scale / 2).any())


def scout(
    target: Target,
    known: list[Explorer],
    departures: Iterable[Departure],
    atlas: Callable[[], Atlas],
    rng: np.random.Generator,
) -> Iterator[Explorer | None]:
    """Yield None after each sweep, and each explorer that ends where the atlas has no chart.

    Those also join ``known``.
    """
    best = max(explorer.least_mass for explorer in known)
    for draw, stages in departures:
        explorer = Explorer(target, draw, rng)
        for stage in stages:
            explorer.target = milder(target, stage.heat, stage.boost)
            yield from explorer.run(stage.sweeps, stage.sweeps // 2)
        for sweeps, margin, novelty in _TRIALS:
            if explorer.most_mass < best - margin or explorer.novelty(atlas()) < novelty:
                break
            yield from explorer.run(sweeps, sweeps)
        else:
            if explorer.most_mass > best - _TRIALS[-1][1] and explorer.novelty(atlas()) > _NOVEL:
                if target.symmetric:
                    explorer.take_labels_of(known[0])
                known.append(explorer)
                best = max(best, explorer.least_mass)
                yield explorer


def milder(target: Target, heat: float, boost: float) -> Target:
    """Return the target with tamer transition slopes that are more readily included.

    ``heat`` runs from 0, the prior's own scale, to 1; ``boost`` adds to the log-odds of inclusion.
    """
    prior, slopes = target.prior, target.layout.move_at[:, 1:]
    scale, log_odds = prior.scale.copy(), prior.log_odds.copy()
    spread = target.rows.transition_columns[1:].std(axis=1)
    scale[slopes] /= np.maximum(scale[slopes] * spread / _MILD_SLOPE, 1.0) ** heat
    log_odds[target.transition_candidates.terms] += boost
    return replace(target, prior=prior._replace(scale=scale, log_odds=log_odds))


def full_departures(target: Target, count: int, rng: np.random.Generator) -> Iterator[Departure]:
    """Set out with every transition term held in, for modes that need many of them."""
    for kind in range(count):
        yield random_start(milder(target, _FULL[0].heat, HOLDING_BOOST), rng, kind), _FULL


def quick_departures(
    target: Target, known: list[Explorer], count: int, rng: np.random.Generator
) -> Iterator[Departure]:
    """Set out from random starts and from the ``known`` regions, for modes that need a few."""
    for n in range(count):
        boost = _MOST_BOOST * rng.random()
        mild, parent = milder(target, 1.0, boost), known[rng.integers(len(known))].draw
        if rng.random() < 0.6:
            draw = random_start(mild, rng, rare=target.n_states > 2 and n % 2 == 0)
        elif target.n_states > 2 or not target.transition_candidates.terms.size:
            draw = random_start(mild, rng, parent=parent)
        else:
            draw = parent.copy()
        yield draw, tuple(Stage(heat, heat * boost, 20) for heat in (1.0, 1.0, 0.5, 0.0))
