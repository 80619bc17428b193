"""The rivals on the macro panels. Each is fitted once, and forecasts one step ahead."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scoringrules
from arch import arch_model
from scipy import optimize, signal, special, stats

RATES, EFFECT, N_LAGS = (0.25, 0.06), 0.07, 2
# With so many repeated values, as in the oil price before 1986, a GARCH variance collapses on them.
_MOST_TIES = 1 / 3


class Scores(NamedTuple):
    """The mean CRPS and log score, and whether the fit behind them can be trusted."""

    crps: float
    log_score: float
    is_sound: bool = True


def _scores(outcomes: np.ndarray, loc: np.ndarray, sd: np.ndarray, nu: float | None) -> Scores:
    if nu is None:
        crps, law = scoringrules.crps_normal(outcomes, loc, sd), stats.norm(loc, sd)
    else:
        scale = sd * np.sqrt(1 - 2 / nu)
        crps, law = scoringrules.crps_t(outcomes, nu, loc, scale), stats.t(nu, loc, scale)
    return Scores(float(np.mean(crps)), float(-law.logpdf(outcomes).mean()))


def _is_sound(converged: bool, fitted: pd.Series) -> bool:
    return bool(converged and (fitted.diff() == 0).mean() < _MOST_TIES)


def _by_arch(y: pd.Series, n_fitted: int, **options: str) -> Scores:
    unit = y[:n_fitted].std()  # the optimiser needs values near 1
    model = arch_model(y.to_numpy() / unit, mean="AR", lags=N_LAGS, rescale=False, **options)
    fit = model.fit(last_obs=n_fitted, disp="off", show_warning=False, options={"maxiter": 1000})
    forecast = fit.forecast(start=n_fitted - 1)
    loc, sd = forecast.mean.to_numpy()[:-1, 0], np.sqrt(forecast.variance.to_numpy()[:-1, 0])
    scores = _scores(y.to_numpy()[n_fitted:], unit * loc, unit * sd, fit.params.get("nu"))
    is_sound = options["vol"] == "Constant" or _is_sound(not fit.convergence_flag, y[:n_fitted])
    return scores._replace(is_sound=is_sound)


def autoregression(y: pd.Series, X: pd.DataFrame | None, n_fitted: int) -> Scores:
    """Score an AR(2) with normal noise."""
    return _by_arch(y, n_fitted, vol="Constant", dist="normal")


def garch(y: pd.Series, X: pd.DataFrame | None, n_fitted: int) -> Scores:
    """Score ``arch``'s AR(2) with GARCH(1,1) Student-t noise."""
    return _by_arch(y, n_fitted, vol="GARCH", dist="t")


def shrunk_garch(y: pd.Series, X: pd.DataFrame | None, n_fitted: int) -> Scores:
    """Score that model with two moving averages of y and all of X, by penalised likelihood.

    Each predictor's slope has a normal prior of ``EFFECT`` residual deviations.
    """
    centre, unit = y[:n_fitted].mean(), y[:n_fitted].std()
    z = (y - centre) / unit
    own = [z.shift(lag) for lag in range(1, 1 + N_LAGS)]
    own += [z.ewm(alpha=rate).mean().shift() for rate in RATES]
    others = [] if X is None else [((X - X[:n_fitted].mean()) / X[:n_fitted].std()).shift()]
    columns = np.c_[np.ones(len(z)), pd.concat(own + others, axis=1)][N_LAGS:]
    values, n_rows, n_own = z.to_numpy()[N_LAGS:], n_fitted - N_LAGS, 1 + len(own)
    lags = columns[:n_rows, : 1 + N_LAGS]
    sigma = np.std(values[:n_rows] - lags @ np.linalg.lstsq(lags, values[:n_rows])[0])
    precision = (np.arange(columns.shape[1]) >= n_own) / EFFECT**2
    # In these coordinates the coefficients have about unit errors, which the optimiser needs.
    root = np.linalg.cholesky(columns[:n_rows].T @ columns[:n_rows] + np.diag(precision)).T
    start = np.linalg.solve(root.T, columns[:n_rows].T @ values[:n_rows]) / sigma

    def model(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        coef, (constant, total, share, excess) = sigma * np.linalg.solve(root, point[4:]), point[:4]
        alpha, beta = special.expit(total) * special.expit([share, -share])
        squares = (values - columns @ coef) ** 2
        pushes = np.r_[squares[:n_rows].mean(), sigma**2 * np.exp(constant) + alpha * squares[:-1]]
        sd = np.sqrt(signal.lfilter([1], [1, -beta], pushes))
        return coef, columns @ coef, sd, 2.05 + np.exp(excess)

    def loss(point: np.ndarray) -> float:
        coef, loc, sd, nu = model(point)
        scale = sd[:n_rows] * np.sqrt(1 - 2 / nu)
        fit = stats.t.logpdf(values[:n_rows], nu, loc[:n_rows], scale).sum()
        return 0.5 * precision @ (coef / sigma) ** 2 - fit

    bounds = [(-15, 3), (-5, 9), (-7, 7), (-3, 6), *[(None, None)] * start.size]
    starts = ([-3, 3, -2, 2], [-1, 0.5, 0, 2])
    fits = [optimize.minimize(loss, np.r_[own, start], bounds=bounds) for own in starts]
    best = min(fits, key=lambda fit: fit.fun)
    _, loc, sd, nu = model(best.x)
    scores = _scores(y.to_numpy()[n_fitted:], centre + unit * loc[n_rows:], unit * sd[n_rows:], nu)
    return scores._replace(is_sound=_is_sound(best.success, y[:n_fitted]))


RIVALS = {"GARCH": garch, "shrunk": shrunk_garch, "AR": autoregression}
