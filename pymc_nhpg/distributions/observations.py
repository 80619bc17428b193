"""The laws of the hidden path and of the observed series."""

import numpy as np
import pytensor.tensor as pt
from pytensor import scan
from pytensor.graph.basic import Variable

from pymc_nhpg.families.priors.parameter_laws import Noise
from pymc_nhpg.filtering.forward_backward import log_recursion
from pymc_nhpg.filtering.viterbi import best_path
from pymc_nhpg.model.allowed_moves import with_forbidden
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.variance_columns import Volatility


class States:
    """A Markov chain whose log-odds of moving are linear in the predictors.

    Known states count as observed: a draw is given them, and the density is joint with them.
    """

    label = "MarkovChain"

    def __init__(self, structure: Structure) -> None:
        self.matrix, self.initial = structure.design.transition_matrix, structure.initial_probs
        n_rows, n_states = len(self.matrix), structure.n_states
        self.is_start = np.isin(np.arange(n_rows), structure.design.starts)[:, None]
        with np.errstate(divide="ignore"):
            self.log_initial = np.log(self.initial)
        # Each pair's column among the logits. Two last ones stand for staying and for forbidden.
        pairs = structure.allowed_moves
        self.column, self.forbids_moves = len(pairs) + ~structure.allowed, bool(structure.moves)
        for move, pair in enumerate(pairs):
            self.column[pair] = move
        self.support_point = np.full(n_rows, self.initial.argmax(), np.int8)
        self.log_known, (rows, states) = None, structure.design.known_states.T
        if rows.size and n_states > 1:
            self.log_known = np.zeros((n_rows, n_states))
            self.log_known[rows] = np.where(states[:, None] == np.arange(n_states), 0.0, -np.inf)
            logits = with_forbidden(np.full((len(pairs), 1), -3.0), structure.allowed)
            given = logits.repeat(n_rows, axis=1), self.log_known.T.copy()
            starts, initial = np.array(structure.design.starts), np.array(self.initial)
            _, filtered, reverse, _ = log_recursion(*given, starts, initial)
            self.support_point = best_path(filtered[:, -1].copy(), reverse)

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
        if self.log_known is not None:
            logits = self._given_known(pt.special.log_softmax(logits, axis=2))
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
            if self.log_known is not None:
                density += pt.as_tensor(self.log_known)[rows, state]
        return pt.switch(pt.eq(state, value), density, -np.inf)

    def _logits(self, coef: Variable) -> Variable:
        last = np.tile([0.0, -np.inf][: 1 + self.forbids_moves], (len(self.matrix), 1))
        return pt.concatenate([pt.dot(self.matrix, coef.T), last], axis=1)

    def _given_known(self, log_transition: Variable) -> Variable:
        """Weigh each destination by the chance of the known states from its row on."""

        def back(into_row: Variable, later: Variable) -> Variable:
            return pt.logsumexp(into_row + later, axis=1)

        # A finite floor keeps the states that lead nowhere from making NaN.
        weighed = pt.maximum(log_transition + self.log_known[:, None], -1e100)  # type: ignore[index]
        end = pt.zeros((1, self.initial.size))
        ahead = scan(back, sequences=weighed[::-1], outputs_info=end[0], return_updates=False)
        return weighed + pt.concatenate([ahead[::-1][1:], end])[:, None]


class Series:
    """A regression in each state, on the predictors and the observed own lags."""

    label = "SwitchingRegression"

    def __init__(self, structure: Structure) -> None:
        design, self.family = structure.design, structure.family
        self.counted, self.size = design.counted, self.family.sizes(design.table)[design.rows]
        by_row = (-1, *[1] * (design.y.ndim - 1))  # the same for each response
        self.has_lags = design.has_lags.reshape(by_row)
        matrix = np.nan_to_num(self.family.mean_matrix(design))
        self.matrix = matrix.reshape(*by_row, matrix.shape[1])
        self.support_point, self.variance_columns = (
            np.nan_to_num(design.y),
            Volatility.of(design).columns,
        )

    def draw(self, noise: Noise, states: Variable, coef: Variable, **given: Variable) -> Variable:
        """Return a symbolic draw, NaN where a lag is missing."""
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
        slopes = given.pop("slopes", None)
        parameters = {name: value[states] if value.ndim else value for name, value in given.items()}
        if slopes is not None:
            parameters["variance"] *= pt.exp(slopes @ self.variance_columns)
        return (self.matrix * coef[states]).sum(axis=-1), parameters
