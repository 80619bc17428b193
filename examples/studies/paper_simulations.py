"""The paper's two simulated data sets, and one with three states for the benchmark.

They are drawn and filtered here in plain NumPy, so that they can serve as a check on the package.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scoringrules
from scipy import special, stats

MEAN_PREDICTORS = ("X1", "X2", "X3")
TRANSITION_PREDICTORS = ("X1", "X2", "X4")

_PREDICTOR_MEANS = np.array([4, 3, -2, -5, 2.5, -4, -6, 7, 1])
_PREDICTOR_VARIANCES = np.array([1, 1, 0.5, 1, 1, 1, 0.5, 2, 1.5])


@dataclass(frozen=True)
class Truth:
    """Parameters in the package's layout, with the intercept first."""

    mean_coef: np.ndarray
    variance: np.ndarray
    transition_coef: np.ndarray

    def means(self, X: pd.DataFrame) -> np.ndarray:
        """Return the (row, state) means that each row of X gives to the next y."""
        return _with_intercept(X, MEAN_PREDICTORS) @ self.mean_coef.T

    def transitions(self, X: pd.DataFrame) -> np.ndarray:
        """Return the (row, origin, destination) probabilities of the move after each row."""
        n_states = len(self.variance)
        logits = np.zeros((len(X), n_states, n_states))
        moves = ~np.eye(n_states, dtype=bool)
        logits[:, moves] = _with_intercept(X, TRANSITION_PREDICTORS) @ self.transition_coef.T
        return special.softmax(logits, axis=2)


TWO_STATES = Truth(
    mean_coef=np.array([[2, -0.3, 2, 2], [1, 3, 4, 3]]),
    variance=np.array([1.5, 0.8]),
    # The paper gives the log-odds of staying.
    transition_coef=-np.array([[1.5, 1, 2, 3], [3, -2.5, 4, 1]]),
)
THREE_STATES = Truth(
    mean_coef=np.array([[2, -0.3, 2, 2], [1, 3, 4, 3], [3, 1, 3, 2]]),
    variance=np.array([1.5, 0.8, 1.0]),
    transition_coef=np.array(
        [
            [-5, 1, 0, 0],
            [2, 0, -1, 0],
            [4, 0, 0, 1],
            [3, -1, 0, 0],
            [-4, 0, 1, 0],
            [-6, 0, 0, -1.0],
        ]
    ),
)


@dataclass(frozen=True)
class Simulation:
    """A sample and its continuation. Row 0 serves only as a lag, so ``states`` starts at row 1."""

    y: pd.Series
    X: pd.DataFrame
    states: pd.Series
    y_test: pd.Series
    X_test: pd.DataFrame
    truth: Truth

    def true_scores(self) -> pd.Series:
        """Score the one-step forecasts of the true parameters over the held-out rows."""
        y = pd.concat([self.y, self.y_test]).to_numpy()[1:]
        X = pd.concat([self.X, self.X_test]).iloc[:-1]
        means, scale = self.truth.means(X), np.sqrt(self.truth.variance)
        density = stats.norm.pdf(y[:, None], means, scale)
        weights, filtered = np.empty_like(means), np.ones(len(scale)) / len(scale)
        for t, transition in enumerate(self.truth.transitions(X)):
            weights[t] = filtered @ transition
            filtered = weights[t] * density[t] / (weights[t] @ density[t])

        held_out = slice(len(self.states), None)
        y, means, weights = y[held_out], means[held_out], weights[held_out]
        errors, scales = y[:, None] - means, np.broadcast_to(scale, means.shape)
        absolute = stats.foldnorm.mean(np.abs(errors) / scale, scale=scale)
        return pd.Series(
            {
                "crps": scoringrules.crps_mixnorm(y, means, scales, weights).mean(),
                "mafe": (weights * absolute).sum(axis=1).mean(),
                "msfe": (weights * (errors**2 + scale**2)).sum(axis=1).mean(),
            }
        )


def fixed_model(seed: int, rows: int = 1400, held_out: int = 100) -> Simulation:
    """Draw the appendix's study, whose four predictors are all relevant."""
    return draw(TWO_STATES, 4, seed, rows, held_out)


def uncertain_model(
    seed: int, rows: int = 1104, held_out: int = 96, predictors: int = 9
) -> Simulation:
    """Draw the study of model uncertainty, in which X5 and all later predictors are noise."""
    return draw(TWO_STATES, predictors, seed, rows, held_out)


def three_state_model(seed: int, rows: int = 1400, held_out: int = 100) -> Simulation:
    """Draw the fixed model with a third regime between the paper's two."""
    return draw(THREE_STATES, 4, seed, rows, held_out)


def _with_intercept(X: pd.DataFrame, columns: tuple[str, ...]) -> np.ndarray:
    return np.column_stack([np.ones(len(X)), X[list(columns)]])


def draw(truth: Truth, predictors: int, seed: int, rows: int, held_out: int) -> Simulation:
    """Draw from any parameters. Beyond the ninth, the predictors' moments repeat."""
    # With a stream for each part, a longer hold-out leaves the sample as it is.
    for_x, for_states, for_noise = np.random.default_rng(seed).spawn(3)
    size = 1 + rows + held_out
    drawn = pd.DataFrame(
        for_x.normal(
            np.resize(_PREDICTOR_MEANS, predictors),
            np.sqrt(np.resize(_PREDICTOR_VARIANCES, predictors)),
            (size + 1, predictors),
        ),
        columns=[f"X{number}" for number in range(1, predictors + 1)],
    )
    before, X = drawn.iloc[:-1], drawn.iloc[1:].reset_index(drop=True)

    states, state = np.empty(size, int), for_states.integers(len(truth.variance))
    for t, cumulative in enumerate(truth.transitions(before).cumsum(axis=2)):
        states[t] = state = np.searchsorted(cumulative[state, :-1], for_states.random())
    means = truth.means(before)[np.arange(size), states]
    y = pd.Series(for_noise.normal(means, np.sqrt(truth.variance[states])), name="y")
    end = 1 + rows
    return Simulation(y[:end], X[:end], pd.Series(states)[1:end], y[end:], X[end:], truth)
