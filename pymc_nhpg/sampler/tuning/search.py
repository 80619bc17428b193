"""The search for the posterior's modes, from many starts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_nhpg.posterior.target import Draw, Target
from pymc_nhpg.sampler.tuning.explorer import Explorer
from pymc_nhpg.sampler.tuning.starts import N_KINDS, random_start


class Round(NamedTuple):
    """How long explorers run, and which of them go on."""

    sweeps: int
    kept: int
    margin: float  # in nats below the best region; early ones may still be climbing
    most_survivors: int


_ROUNDS = (Round(24, 10, 40.0, 24), Round(40, 28, 20.0, 12), Round(100, 90, 10.0, 8))
_SAME_REGION = 0.05
_MOST_COMPARED = 4


def search(target: Target, draw: Draw, rng: np.random.Generator) -> Iterator[list[Explorer] | None]:
    """Explore from the chain's own draw and from random starts.

    Yields None after each sweep, and after each round the explorers that go on, best first. Where
    all good starts end in one region, only one goes on, so an easy problem costs little.
    """
    explorers: list[Explorer] = []
    for kind in range(-1, N_KINDS * min(target.n_states, 4)):
        rare = kind // N_KINDS == 2  # the third pass over the kinds, so three states or more
        start = draw.copy() if kind < 0 else random_start(target, rng, kind, rare=rare)
        explorer = Explorer(target, start, rng)
        for sweep, _ in enumerate(explorer.run(_ROUNDS[0].sweeps, _ROUNDS[0].kept)):
            yield None
            known = explorers[:_MOST_COMPARED] if sweep % 2 else []
            if any(other.gap_to(explorer.filtered) < _SAME_REGION / 2 for other in known):
                break
        else:
            explorers.append(explorer)
    for stage in _ROUNDS:
        for explorer in explorers if stage is not _ROUNDS[0] else []:
            yield from explorer.run(stage.sweeps, stage.kept)
        explorers = _survivors(explorers, stage)
        if target.symmetric:
            for explorer in explorers[1:]:
                explorer.take_labels_of(explorers[0])
        yield explorers
        if len(explorers) == 1 and stage is not _ROUNDS[0]:
            return


def _survivors(explorers: list[Explorer], stage: Round) -> list[Explorer]:
    """Drop the regions of negligible mass, and keep the most varied of the rest."""
    best = max(explorers, key=lambda explorer: explorer.least_mass)
    rest = [e for e in explorers if e.most_mass >= best.least_mass - stage.margin]
    chosen, gaps = [best], np.full(len(rest), np.inf)
    while len(chosen) < stage.most_survivors:
        gaps = np.minimum(gaps, [explorer.distance(chosen[-1]) for explorer in rest])
        if not gaps.max() > _SAME_REGION:
            break
        chosen.append(rest[gaps.argmax()])
    return chosen
