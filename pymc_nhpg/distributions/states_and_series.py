"""The laws of the hidden path, and of the observed series with and without it."""

import numpy as np
import pytensor.tensor as pt
from pytensor import scan
from pytensor.graph.basic import Variable

from pymc_nhpg.data.terms.time_in_state import times_in_state
from pymc_nhpg.distributions.expanded_op import expanded_log_likelihood
from pymc_nhpg.distributions.filter_op import log_likelihood_by_row
from pymc_nhpg.distributions.garch_op import ratios_along, ratios_given
from pymc_nhpg.families.priors.parameter_laws import Noise
from pymc_nhpg.filtering.expanded_filter import successors
from pymc_nhpg.filtering.forward_backward import log_recursion
from pymc_nhpg.filtering.viterbi import best_path
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Bools, Ints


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
        self.n_ages = structure.expansion.n_ages if structure.expansion else 1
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
        logits, size = self._logits(self.eta(**coefs), **coefs), n_states * self.n_ages
        if self.n_ages > 1:  # the maps are then those of the expanded states
            logits = self._at_every_age(logits, **coefs)
        if self.log_known is not None:
            logits = self._given_known(pt.special.log_softmax(logits, axis=2))
        cumulative = pt.cumsum(pt.special.softmax(logits, axis=2), axis=2)[:, :, :-1]
        following = (cumulative <= uniform[:, None, None]).sum(axis=2).ravel()
        place = np.arange(n_rows * size)
        if self.n_ages > 1:
            following = pt.as_tensor(self._successors().ravel())[n_states * place + following]
        same, row = pt.as_tensor(place % size), pt.as_tensor(place - place % size)
        span = size
        while span < place.size:
            following = following[row + pt.concatenate([same[:span], following[:-span]])]
            span *= 2
        return following[::size] // self.n_ages if self.n_ages > 1 else following[::size]

    def logp(self, value: Variable, **coefs: Variable) -> Variable:
        """Return the log-probability of each row's state given the one before."""
        rows = np.arange(self.support_point.size)
        state, density = pt.clip(value, 0, self.structure.n_states - 1), np.zeros(rows.size)
        if coefs:
            eta = self.eta(**coefs)
            if self.n_ages > 1:
                spent = times_in_state(state, self.is_start, self.n_ages, pt)
                eta += self.by_age(**coefs)[:, spent - 1]
            logits = self._logits(eta, **coefs)[rows, state[rows - 1]]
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

    def by_age(self, **coefs: Variable) -> Variable:
        """Return what ``time_in_state`` adds to that, at ``[move, age]``."""
        slopes = coefs["transition_coef"][:, self.structure.design.age_column]
        return slopes[:, None] * np.log1p(np.arange(self.n_ages))

    def first_log_probs(self, **coefs: Variable) -> Variable:
        """Return those of a learned or stationary first state, at ``[sequence, state]``."""
        structure = self.structure
        if "initial_coef" in coefs:
            logits = pt.dot(structure.equations["initial"].matrix, coefs["initial_coef"].T)
        else:
            logits = structure.transitions.logits(self.eta(**coefs).T[structure.design.starts])
        return structure.first_state.log_probs(logits, pt)

    def _logits(self, eta: Variable, **coefs: Variable) -> Variable:
        """Return the log-odds at ``[row, previous state, state]``, up to a constant."""
        structure = self.structure
        first, moving = structure.first_state.logits(), structure.transitions.logits(eta.T)
        if structure.first_state.kind:
            first = self.first_log_probs(**coefs)[self.sequence, None]
        return pt.switch(self.is_start[:, None, None], first, moving)

    def _at_every_age(self, logits: Variable, **coefs: Variable) -> Variable:
        """Return those with an expanded state in the place of the previous one."""
        added = self.structure.transitions.logits(self.by_age(**coefs).T).swapaxes(0, 1)
        each = logits[:, :, None] + pt.switch(self.is_start[:, None, None, None], 0.0, added)
        return each.reshape((self.is_start.size, -1, self.structure.n_states))

    def _successors(self) -> Ints:
        """Return the next expanded state at ``[row, expanded state, state]``."""
        n_states = self.structure.n_states
        first, later = np.arange(n_states), successors(n_states, n_states, self.n_ages)
        return np.where(self.is_start[:, None, None], first * self.n_ages, later)

    def _given_known(self, log_transition: Variable) -> Variable:
        """Weigh each destination by the chance of the known states from its row on."""

        def back(into_row: Variable, following: Variable, later: Variable) -> Variable:
            return pt.logsumexp(into_row + later[following], axis=1)

        # A finite floor keeps the states that lead nowhere from making NaN.
        weighed = pt.maximum(log_transition + self.log_known[:, None], -1e100)  # type: ignore[index]
        following = self._successors()
        end, rows = pt.zeros((1, following.shape[1])), np.arange(len(following))[:, None, None]
        given = [weighed[::-1], pt.as_tensor(following[::-1].copy())]
        ahead = scan(back, sequences=given, outputs_info=end[0], return_updates=False)
        return weighed + pt.concatenate([ahead[::-1][1:], end])[rows, following]


class Series:
    """A regression in each state, on the predictors and the observed own lags."""

    label = "SwitchingRegression"

    def __init__(self, structure: Structure) -> None:
        design, self.emission = structure.design, structure.emission
        self.design, self.n_states = design, structure.n_states
        self.counted, self.size = design.counted, self.emission.sizes(design.table)[design.rows]
        self.support_point = np.nan_to_num(structure.observed)
        self.has_lags = design.has_lags.reshape(-1, *[1] * (self.support_point.ndim - 1))
        self.columns = np.nan_to_num(structure.mean.matrix).T.copy()
        self.of_parameters = [equation for equation in structure.present if equation.kind.parameter]

    def draw(self, noise: Noise, states: Variable, **given: Variable) -> Variable:
        """Return a symbolic draw, NaN where a lag is missing."""
        eta, parameters = self._by_state(states, **given)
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
        return _in_states(self.log_emissions(value, states, **given), states)

    def log_emissions(self, value: Variable, path: Variable | None, **given: Variable) -> Variable:
        """Return that under every state, with the states as a first axis.

        Hamilton's form takes the earlier states from the path. Without one, it has every history.
        """
        eta, parameters = self._by_state(path, **given)
        if self.emission.weights:
            parameters["variance"] *= ratios_given(self.design, value, eta, parameters)
        return self.emission.logp(self.counted, value, eta, self.size, **parameters)

    def _by_state(
        self,
        path: Variable | None,
        coef: Variable,
        mean_offset: Variable | None = None,
        **given: Variable,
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
        if self.design.ar_form:
            return self._in_deviations(path, coef, eta, parameters)
        return eta, parameters

    def _in_deviations(
        self, path: Variable | None, coef: Variable, eta: Variable, parameters: dict[str, Variable]
    ) -> tuple[Variable, dict[str, Variable]]:
        """Take the earlier rows' own means from the lags."""
        orders, lags = np.array(self.design.orders), self.design.terms["mean"].lag_columns
        levels, lag_coef = eta - pt.dot(coef[:, lags], self.columns[lags]), coef[:, lags]
        earlier = np.maximum(np.arange(len(self.counted)) - orders[:, None], 0)
        if path is not None:
            return eta - pt.dot(lag_coef, _in_states(levels, path)[earlier]), parameters
        histories = np.arange(self.n_states ** (orders[-1] + 1))
        now, before = histories % self.n_states, histories[:, None] // self.n_states**orders
        shift = lag_coef[now][..., None] * levels[before[..., None] % self.n_states, earlier]
        own = {name: value[now] if value.ndim else value for name, value in parameters.items()}
        return eta[now] - shift.sum(axis=1), own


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
        log_emission = self.series.log_emissions(value, None, **others)
        if structure.layout.names:
            log_emission = log_emission.sum(axis=-1)
        if not of_chain:
            return log_emission[0]
        size = structure.expansion.n_histories if structure.expansion else structure.n_states
        regimes = np.arange(size) % structure.n_states if design.ar_form else slice(None)
        logits = _of_every_move(self.states.eta(**of_chain), places, -np.inf)
        if self.states.log_known is not None:
            log_emission += self.states.log_known.T[regimes]
        if structure.first_state.kind:
            ratios = self.states.first_log_probs(**of_chain) - structure.first_state.logits()
            log_emission = pt.inc_subtensor(log_emission[:, design.starts], ratios.T[regimes])
        log_emission = pt.specify_shape(log_emission, (size, len(design.rows)))
        inputs = logits, log_emission, design.starts, structure.first_state.probs
        if structure.expansion:
            by_age = _of_every_move(self.states.by_age(**of_chain), places, 0.0)
            each = expanded_log_likelihood(*inputs, by_age)
        else:
            each = log_likelihood_by_row(*inputs)
        # The filter has no probabilities to go on with after a row that is impossible.
        return pt.switch(pt.isnan(each), -np.inf, each)


def _of_every_move(values: Variable, places: Bools, forbidden: float) -> Variable:
    if places.all():
        return values
    return pt.switch(places[:, None], values[np.maximum(places.cumsum() - 1, 0)], forbidden)


def _split(given: dict[str, Variable]) -> tuple[dict[str, Variable], dict[str, Variable]]:
    of_chain = {n: own for n, own in given.items() if n.startswith(("transition", "initial"))}
    return of_chain, {name: value for name, value in given.items() if name not in of_chain}
