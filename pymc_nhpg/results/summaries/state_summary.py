"""A table of the states: how common each is, what ``y`` does in it, and how long it lasts."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.angles import unwrapped
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.summaries import moves_along_paths as moves
from pymc_nhpg.results.summaries.credible_intervals import interval_ends, mean_and_interval


def state_summary(structure: Structure, draws: Draws, level: Any, random_seed: Any) -> pd.DataFrame:
    """Return what ``Results.state_summary`` does."""
    ends, rng = interval_ends(level), np.random.default_rng(random_seed)
    moments, entered, n_states = _Moments(structure), draws.rows.entered, structure.n_states
    shares, sums, leaving = [], [], []
    # A state without rows in some draw has NaN there, and is described by the other draws.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for draw in range(len(draws)):
            path = draws.path(draw, rng)
            is_in = path == np.arange(n_states)[:, None]
            shares.append(is_in.mean(axis=1))
            # Rubin's Bayesian bootstrap, without which clear states would have no doubt at all.
            sums.append((is_in * rng.standard_exponential(path.size)) @ moments.summands)
            chances = moves.move_chances(moves.logits_along(draws, draw, path), n_states)
            counted = moves.leaves_state(path, entered, n_states)
            leaving.append((chances.sum(axis=1) * counted).sum(axis=1) / counted.sum(axis=1))
        each = {"share": np.array(shares), **dict(moments.of(np.array(sums)))}
        each["staying"] = 1 - np.array(leaving)
        table = {name: mean_and_interval(values, ends) for name, values in each.items()}
        table["duration"] = 1 / np.nanquantile(leaving, [0.5, *ends[::-1]], axis=0)
    columns = [name + end for name in table for end in ("", "_lower", "_upper")]
    index = pd.RangeIndex(n_states, name="state")
    return pd.DataFrame(np.concatenate(list(table.values())).T, index, columns)


class _Moments:
    """Means and deviations of each column of ``y``, from weighted sums of the ``summands``."""

    def __init__(self, structure: Structure) -> None:
        design, self.members = structure.design, structure.emission.members
        self.labels = [f"[{own}]" for own in structure.responses or ()] or [""]
        y, counted = (own.reshape(len(design.rows), -1) for own in (design.y, design.counted))
        # Squares about the centre lose no digits to a high level.
        self.centre = np.where(counted, y, 0).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        is_angle = np.array([own.measurement == "angle" for own in self.members])
        first = np.where(is_angle, np.sin(y), y - self.centre)
        second = np.where(is_angle, np.cos(y), first**2)
        self.summands = np.hstack([np.where(counted, own, 0.0) for own in (1.0, first, second)])

    def of(self, sums: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield the name and the values, (draw, state), of each statistic."""
        weight, first, second = np.split(sums.T, 3)
        for r, (label, member) in enumerate(zip(self.labels, self.members, strict=True)):
            a, b = (first[r] / weight[r]).T, (second[r] / weight[r]).T
            if member.measurement == "angle":
                mean, variance = _directions(a, b), -np.log(a**2 + b**2)
            else:
                mean, variance = self.centre[r] + a, b - a**2
            yield f"mean{label}", mean
            if member.measurement != "category":
                yield f"sd{label}", np.sqrt(np.maximum(variance, 0.0))


def _directions(sines: Floats, cosines: Floats) -> Floats:
    """Return angles (draw, state) that lie together, so that their plain quantiles hold."""
    angles = np.arctan2(sines, cosines)
    for own in angles.T:
        own[~np.isnan(own)] = unwrapped(own[~np.isnan(own)], axis=0)
    return angles
