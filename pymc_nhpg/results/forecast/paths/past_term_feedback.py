"""How simulated values feed back into the terms that are computed from the past of ``y``."""

from collections.abc import Mapping

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.terms.equation_terms import Terms
from pymc_nhpg.data.terms.past_terms import linear_system
from pymc_nhpg.data.terms.time_in_state import TimeInState
from pymc_nhpg.families import Emission
from pymc_nhpg.model.equation import equation_matrix
from pymc_nhpg.model.expansion import Expansion
from pymc_nhpg.numerics.jit import Floats, Ints


class Feedback:
    """The past terms of all equations, with their memories one after another.

    The own lags come first, and all equations read the same memory of those.

    Parameters
    ----------
    terms : mapping
        Those of each equation that the model has.
    n_ratios : int
        How many states have a GARCH variance, whose ratios end the memory.
    expansion : Expansion or None

    Attributes
    ----------
    equations : list of str
        Those that a path computes: the mean, the parameters', and any transitions with past terms.
    past : list of PastTerm
    n_lags : int
        How much of the memory is own lags.
    first_memory : ndarray
    of_path : slice
        The part of the memory that the hidden path fills: that of ``time_in_state``, and then in
        Hamilton's form the earlier rows' own means. It lies before the ratios.
    path_sizes : tuple
        Where that begins, the sizes of its two parts, and the number of ages.
    recursions : tuple
        For each past term, the address of its ``advance`` and where its memory and its settings
        begin and end; then all the settings; and the number of the parameters' equations.
    """

    def __init__(
        self, terms: Mapping[str, Terms], n_ratios: int, expansion: Expansion | None
    ) -> None:
        of_parameters = [name for name, own in terms.items() if own.kind.parameter]
        self.equations = ["mean", *of_parameters, *["transition"] * bool(terms["transition"].past)]
        self._terms = [terms[name] for name in self.equations]
        lags = max((own.lags for own in self._terms), key=lambda own: own.reach)
        others = [term for own in self._terms for term in own.built_in]
        self.past, self.n_lags = [*[lags] * bool(lags.reach), *others], lags.first_memory.size
        table, memory, settings, first = [], np.empty(0), np.empty(0), {}
        for term in self.past:
            begins, first[term] = (memory.size, settings.size), memory.size
            memory, settings = np.r_[memory, term.first_memory], np.r_[settings, term.settings]
            table.append([term.advance.address, *begins, memory.size, settings.size])
        self._places = [
            [first.get(term, 0) + at for term in own.past for at in term.columns]
            for own in self._terms
        ]
        _, age_column, n_ages, self._orders = expansion or Expansion(0)
        sizes = TimeInState.first_memory.size * bool(age_column), max(self._orders, default=0)
        self.of_path = slice(memory.size - sizes[0], memory.size + sizes[1])
        self.path_sizes = (self.of_path.start, *sizes, n_ages)
        self.first_memory = np.r_[memory, np.zeros(sizes[1]), np.ones(n_ratios)]
        self.recursions = np.array(table, np.int64).reshape(-1, 5), settings, len(of_parameters)

    def linear_intake(self, n_responses: int) -> tuple[Floats, Ints]:
        """Return how a change in y moves the memory, and which entries are on the scale of y."""
        intake = linear_system(self.past, n_responses)[1]
        return intake, np.union1d(np.arange(self.n_lags), np.flatnonzero(intake.any(axis=1)))

    def weights(self, coef: Mapping[str, Floats]) -> Floats:
        """Return what each linear predictor takes from the memory, (draw, predictor, memory)."""
        blocks = []
        for name, own, places in zip(self.equations, self._terms, self._places, strict=True):
            rows = coef[name].reshape(len(coef[name]), -1, len(own.labels))
            blocks.append(np.zeros((*rows.shape[:2], self.first_memory.size)))
            blocks[-1][..., places] = rows[..., own.past_columns]
        if self._orders:
            earlier = self.of_path.stop - self._orders[-1] - 1 + np.array(self._orders)
            blocks[0][..., earlier] = -coef["mean"].reshape(*blocks[0].shape[:2], -1)[
                ..., self._terms[0].lag_columns
            ]
        return np.concatenate(blocks, axis=1)

    def limits(self, sample: Design, emission: Emission) -> Floats:
        """Return the range, (2, memory), within which the parameters' equations read the memory."""
        result = np.outer([-np.inf, np.inf], np.ones(self.first_memory.size))
        for name, own in zip(self.equations, self._terms, strict=True):
            if own.kind.parameter and own.lags.reach:
                seen = np.add(*equation_matrix(sample, emission, name))[:, own.lag_columns]
                result[:, own.lags.columns] = seen.min(axis=0), seen.max(axis=0)
        return result


def without_past(terms: Terms, columns: Floats, centre: Floats) -> Floats:
    """Return an equation's columns, (terms, T), as they would be if its past terms were 0."""
    columns = columns.copy()
    columns[terms.past_columns] = -centre[terms.past_columns, None]
    return columns
