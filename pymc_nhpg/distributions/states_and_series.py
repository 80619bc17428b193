"""The laws of the hidden path, and of the observed series with and without it."""

import numpy as np
import pytensor.tensor as pt
from pytensor import scan
from pytensor.graph.basic import Variable

from pymc_nhpg.distributions.filter_op import log_likelihood_by_row
from pymc_nhpg.distributions.garch_op import ratios_along, ratios_given
from pymc_nhpg.families.priors.parameter_laws import Noise
from pymc_nhpg.filtering.forward_backward import log_recursion
from pymc_nhpg.filtering.viterbi import best_path
from pymc_nhpg.model.structure import Structure


class States:
    """A Markov chain whose log-odds of moving are linear in the predictors.

    Known states count as observed: a draw is given them, and the density is joint with them.
    """

    label = "MarkovChain"

    def __init__(self, structure: Structure) -> None:
        design, self.structure = structure.design, structure
        n_rows, initial = len(design.rows), structure.first_state.probs
        self.is_start = np.isin(np.arange(n_rows), design.starts)
        self.support_point = np.full(n_rows, initial.argmax(), np.int8)
        self.log_known, self.sequence = None, np.cumsum(self.is_start) - 1
        if not (possible := structure.possible_states).all():
            self.log_known = np.where(possible, 0.0, -np.inf)
            logits = np.where(structure.transitions.places, -3.0, -np.inf)[:, None]
            given = logits.repeat(n_rows, axis=1), self.log_known.T.copy()
            _, filtered, reverse, _ = log_recursion(*given, design.starts.copy(), initial.copy())
            self.support_point = best_path(filtered[:, -1].copy(), reverse)

    def draw(self, noise: Noise, **coefs: Variable) -> Variable:
        """Return a symbolic draw.

        One uniform fixes each row's next state for every previous one. Composing these maps by
        doubling takes log2(T) array operations, where a scan would be slow to compile.
        """
        n_rows, n_states = self.support_point.size, self.structure.n_states
        uniform = noise.uniform(n_rows)
        if not coefs:
            return uniform < 0
        logits = self._logits(**coefs)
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

    def logp(self, value: Variable, **coefs: Variable) -> Variable:
        """Return the log-probability of each row's state given the one before."""
        rows = np.arange(self.support_point.size)
        state, density = pt.clip(value, 0, self.structure.n_states - 1), np.zeros(rows.size)
        if coefs:
            logits = self._logits(**coefs)[rows, state[rows - 1]]
            density = pt.special.log_softmax(logits, axis=1)[rows, state]
            if self.log_known is not None:
                density += pt.as_tensor(self.log_known)[rows, state]
        return pt.switch(pt.eq(state, value), density, -np.inf)

    def eta(self, **coefs: Variable) -> Variable:
        """Return the transition equation at ``[move, row]``."""
        columns = self.structure.equations["transition"].matrix.T.copy()
        eta, offset = pt.dot(coefs["transition_coef"], columns), coefs.get("transition_offset")
        if "transition_effect" in coefs:
            eta += self.structure.design.bases["transition"].times(coefs["transition_effect"])
        return eta if offset is None else eta + offset[..., 0].T

    def first_log_probs(self, **coefs: Variable) -> Variable:
        """Return those of a learned or stationary first state, at ``[sequence, state]``."""
        structure = self.structure
        if "initial_coef" in coefs:
            logits = pt.dot(structure.equations["initial"].matrix, coefs["initial_coef"].T)
        else:
            logits = structure.transitions.logits(self.eta(**coefs).T[structure.design.starts])
        return structure.first_state.log_probs(logits, pt)

    def _logits(self, **coefs: Variable) -> Variable:
        """Return the log-odds at ``[row, previous state, state]``, up to a constant."""
        structure, eta = self.structure, self.eta(**coefs).T
        first, moving = structure.first_state.logits(), structure.transitions.logits(eta)
        if structure.first_state.kind:
            first = self.first_log_probs(**coefs)[self.sequence, None]
        return pt.switch(self.is_start[:, None, None], first, moving)

    def _given_known(self, log_transition: Variable) -> Variable:
        """Weigh each destination by the chance of the known states from its row on."""

        def back(into_row: Variable, later: Variable) -> Variable:
            return pt.logsumexp(into_row + later, axis=1)

        # A finite floor keeps the states that lead nowhere from making NaN.
        weighed = pt.maximum(log_transition + self.log_known[:, None], -1e100)  # type: ignore[index]
        end = pt.zeros((1, self.structure.n_states))
        ahead = scan(back, sequences=weighed[::-1], outputs_info=end[0], return_updates=False)
        return weighed + pt.concatenate([ahead[::-1][1:], end])[:, None]


class Series:
    """A regression in each state, on the predictors and the observed own lags."""

    label = "SwitchingRegression"

    def __init__(self, structure: Structure) -> None:
        design, self.emission = structure.design, structure.emission
        self.design = design
        self.counted, self.size = design.counted, self.emission.sizes(design.table)[design.rows]
        self.support_point = np.nan_to_num(structure.observed)
        self.has_lags = design.has_lags.reshape(-1, *[1] * (self.support_point.ndim - 1))
        self.columns = np.nan_to_num(structure.mean.matrix).T.copy()
        self.of_parameters = [equation for equation in structure.present if equation.kind.parameter]

    def draw(self, noise: Noise, states: Variable, **given: Variable) -> Variable:
        """Return a symbolic draw, NaN where a lag is missing."""
        eta, parameters = self._by_state(**given)
        own = {
            n: _in_states(value, states) if value.ndim else value for n, value in parameters.items()
        }
        means = _in_states(eta, states)
        values = self.emission.draw(noise, means, self.size, **own)
        if self.emission.weights:
            ratios = ratios_along(self.design, states, values - means, eta, parameters)
            values = means + pt.sqrt(ratios) * (values - means)
        return pt.switch(self.has_lags, values, np.nan)

    def logp(self, value: Variable, states: Variable, **given: Variable) -> Variable:
        """Return each row's log-density given its state, and 0 where it is not observed."""
        states = pt.clip(states, 0, given["coef"].shape[0] - 1)
        return _in_states(self.log_emissions(value, **given), states)

    def log_emissions(self, value: Variable, **given: Variable) -> Variable:
        """Return that under every state, with the states as a first axis."""
        eta, parameters = self._by_state(**given)
        if self.emission.weights:
            parameters["variance"] *= ratios_given(self.design, value, eta, parameters)
        return self.emission.logp(self.counted, value, eta, self.size, **parameters)

    def _by_state(
        self, coef: Variable, mean_offset: Variable | None = None, **given: Variable
    ) -> tuple[Variable, dict[str, Variable]]:
        """Return ``eta`` and the parameters; those by state begin with (state, row or 1)."""
        parameters = {name: given[name] for name in self.emission.variables}
        parameters |= {name: value[:, None] for name, value in parameters.items() if value.ndim}
        for equation in self.of_parameters:
            log_factor = given[f"{equation.name}_coef"] @ equation.matrix.T
            parameters[str(equation.kind.parameter)] *= pt.exp(log_factor)
        eta = pt.dot(coef, self.columns)
        if self.emission.angles:
            eta = self.emission.link(eta, coef, pt)
        if "mean_effect" in given:
            eta += self.design.bases["mean"].times(given["mean_effect"])
        eta = eta if coef.ndim == 2 else eta.mT
        if mean_offset is not None:
            eta += (mean_offset[..., 0] if coef.ndim == 2 else mean_offset).swapaxes(0, 1)
        return eta, parameters


def _in_states(values: Variable, states: Variable) -> Variable:
    """Take from (state, row or 1, ...) the value of each row's own state."""
    return values[states, 0 if values.type.shape[1] == 1 else pt.arange(states.shape[0])]


class MarginalSeries:
    """The series with its states summed out. Known states count as observed."""

    label = "HiddenMarkovRegression"

    def __init__(self, structure: Structure) -> None:
        self.structure, self.states, self.series = structure, States(structure), Series(structure)
        self.support_point = self.series.support_point

    def draw(self, noise: Noise, **given: Variable) -> Variable:
        """Return a symbolic draw, along a path from the prior."""
        of_chain, others = _split(given)
        states = self.states.draw(noise, **of_chain).astype("int8")
        return self.series.draw(noise, states, **others)

    def logp(self, value: Variable, **given: Variable) -> Variable:
        """Return each row's log-density given the rows before it."""
        structure, (of_chain, others) = self.structure, _split(given)
        design, places = structure.design, structure.transitions.places
        log_emission = self.series.log_emissions(value, **others)
        if structure.layout.names:
            log_emission = log_emission.sum(axis=-1)
        if not of_chain:
            return log_emission[0]
        logits = self.states.eta(**of_chain)
        if not places.all():
            logits = pt.switch(places[:, None], logits[np.maximum(places.cumsum() - 1, 0)], -np.inf)
        if self.states.log_known is not None:
            log_emission += self.states.log_known.T
        if structure.first_state.kind:
            ratios = self.states.first_log_probs(**of_chain) - structure.first_state.logits()
            log_emission = pt.inc_subtensor(log_emission[:, design.starts], ratios.T)
        log_emission = pt.specify_shape(log_emission, (structure.n_states, len(design.rows)))
        each = log_likelihood_by_row(
            logits, log_emission, design.starts, structure.first_state.probs
        )
        # The filter has no probabilities to go on with after a row that is impossible.
        return pt.switch(pt.isnan(each), -np.inf, each)


def _split(given: dict[str, Variable]) -> tuple[dict[str, Variable], dict[str, Variable]]:
    of_chain = {n: own for n, own in given.items() if n.startswith(("transition", "initial"))}
    return of_chain, {name: value for name, value in given.items() if name not in of_chain}
