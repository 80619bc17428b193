"""Tiny models with ``time_in_state`` or Hamilton's form, and their law summed over all paths.

The sums are written without the package, and know nothing of expanded states.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

import pymc_nhpg as nhpg
from tests.effects.panels import made_up

AGE = "time_in_state"
Y = np.array([2.1, 0.2, 1.8, 2.3, 1.4, -0.4, 0.1, 1.9, -0.6, 0.4, 2.2])
X = pd.DataFrame({"x": [1.5, -0.4, 0.9, 0.3, -1.6, 0.8, 0.7, -1.0, 0.2, -0.5, 1.1]})


class Tiny(NamedTuple):
    """``x`` is in both equations, with ``lag=0``."""

    n_states: int = 2
    max_duration: int = 0
    ar: tuple = ()
    groups: tuple = (8,)
    missing: tuple = ()
    known: tuple = ()  # pairs of a row and its state
    moves: tuple = ()
    nu: float = np.inf
    has_more: bool = False  # an offset, a variance equation and a learned first state

    @property
    def y(self):
        size = sum(self.groups)
        return np.where(np.isin(np.arange(size), self.missing), np.nan, Y[:size])

    @property
    def pairs(self):
        return list(self.moves or itertools.permutations(range(self.n_states), 2))

    def declare(self, priors=None, **more):
        size, known = sum(self.groups), dict(self.known)
        options = {"n_states": self.n_states, "moves": self.moves or None, "select": False}
        options |= {"groups": np.repeat(range(len(self.groups)), self.groups), "lag": 0}
        options |= {"known_states": [known.get(t, np.nan) for t in range(size)]}
        options |= {"ar": list(self.ar), "ar_form": "deviation"}
        if self.max_duration:
            options |= {"transition": [AGE, "x"], "max_duration": self.max_duration}
        if self.nu < np.inf:
            options["noise"], priors = "student_t", (priors or {}) | {"nu": self.nu}
        if self.has_more:
            options |= {"offset": np.cos(Y[:size]), "variance": ["x"], "initial_probs": "learned"}
        options |= {"priors": nhpg.Priors(**priors or {}), "model": pm.Model()}
        return nhpg.NHHMM("h", self.y, X[:size], **options | more)

    def parameters(self, seed=0):
        rng, size = np.random.default_rng(seed), self.n_states
        values = {
            "mean_coef": rng.normal(0, 0.3, (size, 2 + len(self.ar))),
            "variance": rng.uniform(0.5, 1.5, size),
            "transition_coef": rng.normal(-0.3, 1, (len(self.pairs), 2 + bool(self.max_duration))),
        }
        values["mean_coef"][:, 0] += np.linspace(0, 2, size)
        if self.has_more:
            values["variance_coef"] = np.array([0.4])
            values["initial_coef"] = np.linspace(-0.5, 0.5, size)[:, None]
        return values

    def results(self, values, n_draws=1):
        return made_up(self.declare(), n_draws, **values)

    def paths(self, n_more=0):
        """Return those that keep to the known states. Any further rows go to the last group."""
        every = itertools.product(range(self.n_states), repeat=sum(self.groups) + n_more)
        return np.array([z for z in every if all(z[t] == k for t, k in self.known)])

    def _before(self, n_rows):
        starts = np.cumsum([0, *self.groups[:-1]])
        return [t - starts[starts <= t].max() for t in range(n_rows)]

    def of_moves(self, paths, transition_coef, initial_coef=None, **_):
        """Yield each row's log-probability given the earlier states, (..., paths)."""
        first = np.zeros(self.n_states) if initial_coef is None else initial_coef[:, 0]
        spent, states = np.ones(len(paths), int), np.arange(self.n_states)
        ages = np.arange(1, self.max_duration + 1) if self.max_duration else np.ones(1)
        for t, n_before in enumerate(self._before(paths.shape[1])):
            if not n_before:
                spent[:] = 1
                yield special.log_softmax(first)[paths[:, t]]
                continue
            terms = [1 + 0 * ages, *[np.log(ages)] * bool(self.max_duration), X["x"][t] + 0 * ages]
            logits = np.full(
                (*transition_coef.shape[:-2], states.size, states.size, ages.size), -np.inf
            )
            logits[..., states, states, :] = 0.0
            logits[..., *np.transpose(self.pairs), :] = transition_coef @ terms
            age = np.minimum(spent, ages.size) - 1
            yield special.log_softmax(logits, axis=-2)[..., paths[:, t - 1], paths[:, t], age]
            spent = np.where(paths[:, t] == paths[:, t - 1], spent + 1, 1)

    def laws(self, paths, t, y, mean_coef, variance, variance_coef=(0.0,), **_):
        """Return row t's location and scale, (..., paths), given these values of y."""

        def level(t):
            own = mean_coef[..., 0] + mean_coef[..., -1] * X["x"][t] + np.cos(Y[t]) * self.has_more
            return own[..., paths[:, t]]

        mean, centre = level(t), X["x"][: sum(self.groups)].mean()
        for n, back in enumerate(self.ar):
            mean = mean + mean_coef[..., paths[:, t], 1 + n] * (y[t - back] - level(t - back))
        factor = np.exp(variance_coef[0] * (X["x"][t] - centre))
        return mean, np.sqrt(variance[..., paths[:, t]] * factor)

    def of_values(self, paths, y, **values):
        """Yield each row's log-density. One that lacks y or a lag has 0."""
        for t, n_before in enumerate(self._before(len(y))):
            if n_before < max(self.ar, default=0) or np.isnan(y[t - np.array([0, *self.ar])]).any():
                yield np.zeros(len(paths))
                continue
            mean, scale = self.laws(paths, t, y, **values)
            z = (y[t] - mean) / scale
            own = (
                -(z**2 + np.log(2 * np.pi)) / 2 if self.nu == np.inf else stats.t.logpdf(z, self.nu)
            )
            yield own - np.log(scale)

    def log_joint(self, paths, values):
        return sum(self.of_moves(paths, **values)) + sum(self.of_values(paths, self.y, **values))


KNOWLEDGE = {"groups": (5, 4), "missing": (3,), "known": ((6, 1),)}
CASES = {
    "durations": Tiny(max_duration=3, **KNOWLEDGE),
    "three durations": Tiny(
        3, 4, groups=(6,), moves=((0, 1), (1, 0), (1, 2), (2, 0)), has_more=True
    ),
    "deviation": Tiny(ar=(1,), **KNOWLEDGE),
    "skipped lags": Tiny(ar=(1, 3), nu=5.0, has_more=True),
    "both": Tiny(3, 2, (1, 2), groups=(6,), known=((3, 2),)),
    "one state": Tiny(1, ar=(1, 2)),
}
