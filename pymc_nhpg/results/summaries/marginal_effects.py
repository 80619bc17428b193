"""Each predictor's effect on the probability of each move, averaged over the rows."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.variable_names import move_labels
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.summaries import moves_along_paths as moves
from pymc_nhpg.results.summaries.credible_intervals import interval_ends, mean_and_interval
from pymc_nhpg.results.summaries.predictor_changes import Change, Shift, predictor_changes


def marginal_effects(
    structure: Structure, draws: Draws, level: Any, random_seed: Any
) -> pd.DataFrame:
    """Return what ``Results.marginal_effects`` does."""
    ends, rng = interval_ends(level), np.random.default_rng(random_seed)
    changes = list(predictor_changes(structure.design)) if structure.n_states > 1 else []
    labels, allowed = move_labels(structure.transitions.moves), structure.transitions.places
    effects = np.zeros((len(draws), len(changes), allowed.size))
    with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore"):
        for draw in range(len(draws) * bool(changes)):
            effects[draw] = _AverageEffect(draws, draw, rng).of(changes)
        flat = effects[..., allowed].reshape(len(draws), -1)
        values = [*mean_and_interval(flat, ends).reshape(3, -1), (abs(flat) > 0).mean(axis=0)]
    keys = [(own.predictor, own.label, move) for own in changes for move in labels]
    index = pd.MultiIndex.from_frame(pd.DataFrame(keys, columns=["predictor", "change", "move"]))
    return pd.DataFrame(np.transpose(values), index, ["effect", "lower", "upper", "inclusion"])


class _AverageEffect:
    """The effects in one draw."""

    def __init__(self, draws: Draws, draw: int, rng: np.random.Generator) -> None:
        self.n_states, entered = draws.initial_probs.size, draws.rows.entered
        self.coef, self.basis = draws.coef["transition"][draw], draws.rows.bases.get("transition")
        if self.basis:
            self.effects = draws.all_effects("transition", draw)
        if draws.expansion and draws.expansion.age_column:
            # A state has an age only in the rows that it holds.
            path = draws.path(draw, rng)
            self.logits = moves.logits_along(draws, draw, path)
            counted = moves.leaves_state(path, entered, self.n_states)[:, None]
        else:
            self.logits, counted = draws.predictors("transition", draw), entered
        self.weights = counted / counted.sum(axis=-1, keepdims=True)
        self.chances = moves.move_chances(self.logits, self.n_states)

    def of(self, changes: list[Change]) -> Floats:
        """Return them at (change, move)."""
        by_row = map(self._by_row, changes)
        return np.array([(own * self.weights).sum(axis=-1).ravel() for own in by_row])

    def _by_row(self, change: Change) -> Floats:
        added = [self._added(shift) for shift in change.shifts]
        if len(added) == 2:
            before, after = (moves.move_chances(self.logits + own, self.n_states) for own in added)
            return after - before
        slopes = added[0].reshape(self.chances.shape)
        return self.chances * (slopes - (self.chances * slopes).sum(axis=1, keepdims=True))

    def _added(self, shift: Shift) -> Floats:
        """Return what a shift of the columns adds to the log-odds, (moves, T)."""
        n_terms = self.coef.shape[1]
        n = np.searchsorted(shift.columns, n_terms)
        result = self.coef[:, shift.columns[:n]] @ shift.values[:n]
        if self.basis:
            places = self.basis.places[shift.columns[n:] - n_terms]
            result += self.basis._replace(places=places, values=shift.values[n:]).times(
                self.effects
            )
        return result
