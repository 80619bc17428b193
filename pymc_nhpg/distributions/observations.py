"""The laws of the hidden path and of the observed series."""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_nhpg.families.laws import Noise
from pymc_nhpg.model.names import moves
from pymc_nhpg.model.structure import Structure


class States:
    """A Markov chain whose log-odds of moving are linear in the predictors."""

    label = "MarkovChain"

    def __init__(self, structure: Structure) -> None:
        self.matrix, self.initial = structure.design.transition_matrix, structure.initial_probs
        n_rows, n_states = len(self.matrix), structure.n_states
        self.is_start = np.isin(np.arange(n_rows), structure.design.starts)[:, None]
        with np.errstate(divide="ignore"):
            self.log_initial = np.log(self.initial)
        # Each pair's column among the logits, where a last column of zeros stands for staying.
        self.column = np.full((n_states, n_states), n_states * (n_states - 1))
        for move, pair in enumerate(moves(n_states)):
            self.column[pair] = move
        self.support_point = np.full(n_rows, self.initial.argmax(), np.int8)

    def draw(self, noise: Noise, coef: Variable | None = None) -> Variable:
        """Return a symbolic draw.

        One uniform fixes each row's next state for every previous one. Composing these maps by
        doubling takes log2(T) array operations, where a scan would be slow to compile.
        """
        n_rows, n_states = self.support_point.size, self.initial.size
        uniform = noise.uniform(n_rows)
        if coef is None:
            return uniform < 0
        logits = self._logits(coef)[:, self.column.ravel()].reshape((n_rows, n_states, n_states))
        logits = pt.switch(self.is_start[:, :, None], self.log_initial, logits)
        cumulative = pt.cumsum(pt.special.softmax(logits, axis=2), axis=2)[:, :, :-1]
        following = (cumulative <= uniform[:, None, None]).sum(axis=2).ravel()
        place = np.arange(n_rows * n_states)
        same, row = pt.as_tensor(place % n_states), pt.as_tensor(place - place % n_states)
        span = n_states
        while span < place.size:
            following = following[row + pt.concatenate([same[:span], following[:-span]])]
            span *= 2
        return following[::n_states]

    def logp(self, value: Variable, coef: Variable | None = None) -> Variable:
        """Return the log-probability of each row's state given the one before."""
        state = pt.clip(value, 0, self.initial.size - 1)
        density = np.zeros(self.support_point.size)
        if coef is not None:
            rows = np.arange(self.support_point.size)
            columns = pt.as_tensor(self.column)[state[rows - 1]]
            logits = self._logits(coef)[rows[:, None], columns]
            density = pt.switch(
                self.is_start[:, 0],
                pt.as_tensor(self.log_initial)[state],
                pt.special.log_softmax(logits, axis=1)[rows, state],
            )
        return pt.switch(pt.eq(state, value), density, -np.inf)

    def _logits(self, coef: Variable) -> Variable:
        return pt.dot(self.matrix, pt.concatenate([coef, np.zeros((1, self.matrix.shape[1]))]).T)


class Series:
    """A regression in each state, on the predictors and the observed own lags."""

    label = "SwitchingRegression"

    def __init__(self, structure: Structure) -> None:
        design, self.family = structure.design, structure.family
        self.counted, self.size = design.counted, self.family.sizes(design.table)[design.rows]
        by_row = (-1, *[1] * (design.y.ndim - 1))  # the same for each response
        self.has_lags = ~np.isnan(design.mean_matrix).any(axis=1).reshape(by_row)
        matrix = np.nan_to_num(self.family.mean_matrix(design))
        self.matrix = matrix.reshape(*by_row, matrix.shape[1])
        self.support_point = np.nan_to_num(design.y)

    def draw(self, noise: Noise, states: Variable, coef: Variable, **given: Variable) -> Variable:
        """Return a symbolic draw, NaN where an own lag is missing."""
        eta, parameters = self._by_row(states, coef, given)
        values = self.family.draw(noise, eta, self.size, **parameters)
        return pt.switch(self.has_lags, values.astype("float64"), np.nan)

    def logp(
        self, value: Variable, states: Variable, coef: Variable, **given: Variable
    ) -> Variable:
        """Return each row's log-density given its state, and 0 where it is not observed."""
        eta, parameters = self._by_row(pt.clip(states, 0, coef.shape[0] - 1), coef, given)
        return self.family.logp_where(self.counted, value, eta, self.size, **parameters)

    def _by_row(
        self, states: Variable, coef: Variable, given: dict[str, Variable]
    ) -> tuple[Variable, dict[str, Variable]]:
        parameters = {name: value[states] if value.ndim else value for name, value in given.items()}
        return (self.matrix * coef[states]).sum(axis=-1), parameters
