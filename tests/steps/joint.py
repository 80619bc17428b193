"""A small model whose joint law NumPy can draw from, with every option.

Own lags and the scaling stay those of the first series when the series is drawn again. The steps
take them as given, so the lags then act as two more predictors.
"""

import numpy as np
import pymc as pm
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import softmax

import pymc_nhpg as nhpg
from pymc_nhpg.families.normal import Normal
from tests.exact import PRIORS

N_ROWS = 10
FIELDS = PRIORS | {"mean_intercept_scale": 0.8, "mean_scale": 0.5, "transition_scale": 1.0}
GROUPS = {"groups": [0] * 4 + [1] * 6}
EVERYTHING = {"shared": ["x0"], "switching_variance": False, "noise": "student_t", **GROUPS}
# "said" lists the fields of the mean's prior that are given; the others take their defaults.
DEFAULTS = {"said": (), "ar": 2, "resolution": 0.8}
SWING = 1.5 * np.cos(np.arange(N_ROWS))
CASES = {
    "plain": {},
    "three_states": {"n_states": 3},
    "four_states": {"n_states": 4},
    "shared": {"shared": ["intercept", "x1"]},
    "common_variance": {"switching_variance": False},
    "learned_tails": {"noise": "student_t"},
    "fixed_tails": {"noise": "student_t", "nu": 3.0},
    "groups": GROUPS,
    "uneven_start": {"initial_probs": [0.9, 0.1]},
    "missing": {"missing": [3, 4]},
    "hyperpriors": {"hyperpriors": True},
    "everything": {"n_states": 3, "missing": [2], **EVERYTHING},
    "defaults": DEFAULTS,
    "defaults_mixed": DEFAULTS
    | {"said": ("mean_intercept_scale",), "shared": ["ar2"], "noise": "student_t"},
    "offset": {"offset": True},
    "rounded": {"resolution": 2.5},
    "newton": DEFAULTS | {"family": "normal_by_newton"},
    "newton_shared": {"family": "normal_by_newton", "shared": ["x0"], "switching_variance": False},
}


class NormalByNewton(Normal):
    """Takes the update that a family without a conjugate one gets."""

    name, conjugacy = "normal_by_newton", None


class Joint:
    """One of ``CASES``: the HMM, and the same model as its documentation states it."""

    def __init__(self, case):
        self.options = options = CASES[case]
        self.n_states, self.ar = options.get("n_states", 2), options.get("ar", 0)
        rng = np.random.default_rng(0)
        X, y = rng.normal(0.3, size=(N_ROWS, 2)), rng.normal(0, 0.8, N_ROWS + self.ar)
        if "said" in options:  # so that standardising changes nothing
            y = (y - y[self.ar :].mean()) / y[self.ar :].std()
            X = stats.zscore(X + np.outer(y[1:-1], [1.5, 0]))
        lags = [y[self.ar - k : -k] for k in range(1, self.ar + 1)]
        self.y, self.design = y, np.column_stack([np.ones(N_ROWS), X])
        self.mean_design = np.column_stack([np.ones(N_ROWS), *lags, X])
        self.terms = ["intercept", *(f"ar{k + 1}" for k in range(self.ar)), "x0", "x1"]
        self.hmm, self.own_steps = self._declare(np.vstack([X[: self.ar], X]))

    def _declare(self, X):
        options, fields, y = dict(self.options), dict(FIELDS), self.y.copy()
        y[options.pop("missing", [])] = np.nan
        if (said := options.pop("said", None)) is not None:
            own = {"mean_loc", "mean_scale", "mean_intercept_loc", "mean_intercept_scale"}
            unsaid = (own | {"variance_shape", "variance_scale"}) - set(said)
            fields = {name: value for name, value in fields.items() if name not in unsaid}
        with pm.Model() as model:
            hyperpriors = options.pop("hyperpriors", False)
            if hyperpriors:
                fields["mean_inclusion"] = pm.Beta("p", 2, 3, default_transform=None)
                fields["transition_scale"] = pm.LogNormal("s", 0, 0.4, default_transform=None)
            fields |= {name: options.pop(name, None) for name in ("nu", "resolution")}
            if options.get("offset"):
                options["offset"] = {"mean": pm.Normal("b") * SWING, "transition": SWING}
            priors = nhpg.Priors(**fields, autoscale=said is not None)
            hmm = nhpg.NHHMM("h", y, X, lag=0, priors=priors, **options)
            if hyperpriors:
                return hmm, [pm.Slice([model["p"], model["s"]], blocked=True, rng=1)]
        return hmm, []

    def default_scales(self):
        """Return the prior deviation of each mean term, and the one-state residual variance."""
        own, rest = np.hsplit(self.mean_design, [1 + self.ar])
        coef, squares = np.linalg.lstsq(own, np.column_stack([self.y[self.ar :], rest]))[:2]
        sigma, *left = np.sqrt(squares / (N_ROWS - 1 - self.ar))
        lags = np.maximum(0.7 / np.arange(1, 1 + self.ar), np.abs(coef[1:, 0]))
        return np.r_[1.5, lags, 0.5 * sigma / np.maximum(left, sigma)], sigma**2

    def default_law(self):
        """Return the mean and a root of the covariance of coefficients whose prior is unsaid."""
        scales, own = self.default_scales()[0], slice(0, 1 + self.ar)
        y, lags = self.y[self.ar :], self.mean_design[:, 1 : 1 + self.ar]
        columns, variance = np.column_stack([np.ones(N_ROWS), lags - lags.mean(axis=0)]), 1.0
        for _ in range(100):
            precision = columns.T @ columns + np.diag(variance / scales[own] ** 2)
            fit = np.linalg.solve(precision, columns.T @ y)
            variance = np.mean((y - columns @ fit) ** 2)
        errors = y - columns @ np.linalg.lstsq(columns, y)[0]
        by_largest = np.abs(errors).max() / np.sqrt(2 * np.log(N_ROWS))
        share = min(max(errors.std(ddof=1 + self.ar), by_largest), 1.0)
        units = share * lags.std(axis=0) * np.arange(1, 1 + self.ar)
        values, vectors = np.linalg.eigh(np.cov((lags / units).T, ddof=0))
        shrink = vectors @ np.diag(np.minimum(values**-0.5, 1)) @ vectors.T * units / units[:, None]
        root, uncentre = block_diag(share, shrink, np.eye(2)) * scales, np.eye(scales.size)
        uncentre[0, 1 : 1 + self.ar] = -lags.mean(axis=0)
        return uncentre @ np.r_[fit, 0, 0], uncentre @ root

    def prior_draws(self, size, rng):
        """Draw all but the series; the floor and the bound on the lags apply by rejection."""
        kept = []
        while sum(len(part["h_variance"]) for part in kept) < size:
            draws = self.unbounded_draws(size, rng)
            inside = self.is_inside(draws)
            kept.append({name: values[inside] for name, values in draws.items()})
        return {name: np.concatenate([part[name] for part in kept])[:size] for name in kept[0]}

    def prior_points(self, size, rng):
        draws = self.prior_draws(size, rng)
        return [{name: values[n] for name, values in draws.items()} for n in range(size)]

    def is_inside(self, draws):
        inside = 2 * np.pi * draws["h_variance"] >= self.options.get("resolution", 0) ** 2
        if self.ar:
            first, second = np.moveaxis(draws["h_mean_coef"][:, :, 1:3], 2, 0)
            roots = (first + [[[1]], [[-1]]] * np.emath.sqrt(first**2 + 4 * second)) / 2
            inside &= np.abs(roots).max(axis=0) <= 1.1
        return inside.all(axis=1)

    def unbounded_draws(self, size, rng):
        options, n_states, fields, draws = self.options, self.n_states, dict(FIELDS), {}
        if options.get("hyperpriors"):
            draws["p"], draws["s"] = rng.beta(2, 3, size), rng.lognormal(0, 0.4, size)
            fields["mean_inclusion"] = draws["p"][:, None]
            fields["transition_scale"] = draws["s"][:, None]
        if "said" in options:
            scales, residual = self.default_scales()
            fields["variance_scale"] = rng.gamma(0.2, residual / 0.2, (size, 1))
            fields |= {"variance_shape": 2.0, "mean_loc": 0.0, "mean_intercept_loc": 0.0}
        if options.get("offset"):
            draws["b"] = rng.normal(size=size)
        switching = options.get("switching_variance", True)
        gamma = rng.gamma(fields["variance_shape"], size=(size, n_states if switching else 1))
        draws["h_variance"] = fields["variance_scale"] / gamma * np.ones(n_states)
        for equation, rows, terms in (
            ("mean", n_states, self.terms),
            ("transition", n_states * (n_states - 1), ["intercept", "x0", "x1"]),
        ):
            included = rng.random((size, 2)) < fields[f"{equation}_inclusion"]
            coef = np.empty((size, rows, len(terms)))
            for term, name in enumerate(terms):
                field = equation if term else f"{equation}_intercept"
                shared = equation == "mean" and name in options.get("shared", ())
                sd = fields[f"{field}_scale"]
                if equation == "mean" and f"{field}_scale" not in options.get("said", fields):
                    sd = scales[term]
                elif equation == "mean" and not (shared and switching):
                    sd = sd * np.sqrt(draws["h_variance"])
                noise = rng.normal(size=(size, 1 if shared else rows))
                coef[:, :, term] = fields[f"{field}_loc"] + sd * noise
            if equation == "mean" and options.get("said") == ():
                loc, root = self.default_law()
                coef = loc + (coef / scales) @ root.T
            coef[:, :, -2:] *= included[:, None, :]
            draws |= {f"h_{equation}_included": included, f"h_{equation}_coef": coef}
        if options.get("noise") and "nu" not in options:
            draws["h_nu"] = 2 + rng.gamma(2, 10, size)
        states = rng.integers(n_states, size=(size, N_ROWS))
        if "initial_probs" in options:
            states[:, 0] = rng.choice(n_states, size, p=options["initial_probs"])
        groups = options.get("groups", [0] * N_ROWS)
        for t in range(1, N_ROWS):
            if groups[t] == groups[t - 1]:
                p = self._moves(draws["h_transition_coef"], t)[np.arange(size), states[:, t - 1]]
                states[:, t] = (p.cumsum(axis=1)[:, :-1] < rng.random((size, 1))).sum(axis=1)
        return draws | {"h_states": states}

    def _moves(self, coef, t):
        logits = np.zeros((len(coef), self.n_states, self.n_states))
        logits[:, ~np.eye(self.n_states, dtype=bool)] = coef @ self.design[t]
        logits += (1 - np.eye(self.n_states)) * SWING[t] * ("offset" in self.options)
        return softmax(logits, axis=2)

    def summaries(self, draws):
        """Bounded or light-tailed functions of a draw that no renumbering of the states changes."""
        states, each = draws["h_states"], np.arange(len(draws["h_states"]))
        sigma, coef = np.sqrt(draws["h_variance"]), draws["h_transition_coef"]
        chances = [
            self._moves(coef, t)[each, states[:, t - 1], states[:, t]] for t in range(1, N_ROWS)
        ]
        columns = [
            np.log(sigma).mean(axis=1),
            (np.log(sigma) ** 2).mean(axis=1),
            np.log(sigma)[each[:, None], states].mean(axis=1),
            np.tanh(draws["h_mean_coef"]).mean(axis=1),
            (np.tanh(draws["h_mean_coef"] / sigma[:, :, None]) ** 2).mean(axis=1),
            coef.mean(axis=1),
            np.abs(coef).mean(axis=1),
            draws["h_mean_included"],
            draws["h_transition_included"],
            states[:, 1:] == states[:, :-1],
            np.mean(chances, axis=0),
            *(np.log(draws[name]) for name in ("h_nu", "p", "s") if name in draws),
        ]
        if self.ar:
            columns.append(np.abs(draws["h_mean_coef"][:, :, 1:3]).mean(axis=1))
        if "p" in draws:
            columns.append(draws["p"] * draws["h_mean_included"].sum(axis=1))
            columns.append(np.log(draws["s"]) * np.tanh(np.abs(coef[:, :, 1:])).mean(axis=(1, 2)))
        return np.column_stack(columns)

    def redraw_series(self, step, point, rng):
        """Give the steps a new series from the model at this point; return it."""
        states, nu = point["h_states"], point.get("h_nu", self.options.get("nu"))
        if "b" in point:  # which the rest does not depend on, until it has the series
            point["b"] = np.array(rng.normal())
        noise = rng.normal(size=N_ROWS) if nu is None else rng.standard_t(nu, N_ROWS)
        y = self.fitted(point) + np.sqrt(point["h_variance"][states]) * noise
        step.target.rows.data[0] = y * step.target.observed
        forget_rows(step.target)
        return y

    def fitted(self, point):
        own = (self.mean_design * point["h_mean_coef"][point["h_states"]]).sum(axis=1)
        return own + point["b"] * SWING if "b" in point else own


def forget_rows(target):
    """Drop what a target has worked out from its data."""
    target._sorted = target._gradient = None
    for name in ("_segmented_rows", "parts"):
        vars(target).pop(name, None)


def stack(points):
    return {name: np.array([point[name] for point in points]) for name in points[0]}
