"""Whether outcomes pass a forecast's quantiles as seldom, and as independently, as they should."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pymc_nhpg.evaluation.risk_measures import check_probabilities, row_laws
from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.results.forecast.forecast_outcomes import (
    label_positions,
    match_outcomes,
    one_response,
)
from pymc_nhpg.results.forecast.predictive_mixture import check_outcomes
from pymc_nhpg.results.row_coordinates import row_labels

_N_SIMULATIONS, _MOST_WORK, _BLOCK = (999, 9_999), 30_000_000, 2_000_000
_TESTS = ("kupiec_p", "independence_p", "christoffersen_p")


def coverage_test(
    forecast: xr.Dataset,
    y: Any,
    q: Sequence[float] | float,
    *,
    groups: Any = None,
    response: Any = None,
    random_seed: int | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Test a forecast's quantiles, such as a Value-at-Risk, against what happened.

    A breach is an outcome below the q-quantile for q up to one half, and else one above it. The
    p-values of the likelihood ratios are simulated (Dufour 2006), since breaches are too few for
    the chi-squared law. Forecasts that overlap are split into series that do not, and each p-value
    is the least of theirs times their number (Diebold, Gunther and Tay 1998).

    Parameters
    ----------
    forecast : Dataset
    y, groups, response
        As for `score`.
    q : float or sequence of float
    random_seed : int, Generator or None

    Returns
    -------
    DataFrame
        A row for each quantile: the number of ``rows`` with an outcome, the ``breaches`` among
        them, how many are ``expected``, and the mean ``quantile_loss``. ``kupiec_p`` tests their
        number, ``independence_p`` whether one makes the next more or less likely, and
        ``christoffersen_p`` both together.
    """
    forecast, y = one_response(forecast, y, response)
    probabilities, rng = check_probabilities(q), np.random.default_rng(random_seed)
    outcomes = match_outcomes(forecast, y, groups).to_numpy()
    check_outcomes(forecast, outcomes)
    if not (known := ~np.isnan(outcomes)).any():
        raise ValueError("y is missing at every row of the forecast, so there is nothing to test.")
    limits, chances = np.empty((2, probabilities.size, known.size))
    for t, law in enumerate(row_laws(forecast)):
        for n, own in enumerate(probabilities):
            limits[n, t] = law.quantile(own)
            # A quantile with mass, as of a count, is passed less often than its probability says.
            has_mass = law.discrete or limits[n, t] == 0
            chances[n, t] = (
                law.tails(limits[n, t])[int(own > 0.5)] if has_mass else min(own, 1 - own)
            )
    series, table = _without_overlap(forecast, known), []
    for own, limit, chance in zip(probabilities, limits, chances, strict=True):
        errors = outcomes - limit
        breaches = errors > 0 if own > 0.5 else errors < 0
        each = [_p_values(breaches[rows], chance[rows], follows, rng) for rows, follows in series]
        row = {
            "rows": int(known.sum()),
            "breaches": int(breaches.sum()),
            "expected": chance[known].sum(),
            "quantile_loss": np.mean((errors * (own - (errors < 0)))[known]),
        }
        p_values = np.minimum(len(each) * np.min(each, axis=0), 1.0)
        table.append(row | dict(zip(_TESTS, p_values, strict=True)))
    return pd.DataFrame(table, pd.Index(probabilities, name="quantile"))


def _without_overlap(forecast: xr.Dataset, known: Bools) -> list[tuple[Ints, Bools]]:
    """Return each series' rows, and whether each pair of neighbours is of one group."""
    labels = row_labels(forecast)
    groups = pd.factorize(labels.get_level_values(0))[0] * (labels.nlevels > 1)
    order = np.argsort(groups, kind="stable")
    number = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    apart = int(forecast["horizon"].max()) if "horizon" in forecast.coords else 1
    if apart > 1 and "origin" in forecast.coords:  # the user may have thinned the rows already
        origins = pd.Index(forecast["origin"].to_series().infer_objects())
        if labels.nlevels > 1:
            origins = pd.MultiIndex.from_arrays([labels.get_level_values(0), origins])
        found = label_positions(origins, labels) if labels.is_unique else np.full(len(labels), -1)
        apart = int((number - number[found])[found >= 0].max(initial=0)) or apart
    series = [order[(number[order] % apart == n) & known[order]] for n in range(apart)]
    return [(rows, np.diff(groups[rows]) == 0) for rows in series if rows.size]


def _p_values(breaches: Bools, chances: Floats, follows: Bools, rng: np.random.Generator) -> Floats:
    observed = _likelihood_ratios(breaches[None], chances.mean(), follows)
    n_simulations = int(np.clip(_MOST_WORK // chances.size, *_N_SIMULATIONS))
    n_as_large, width = np.zeros(len(_TESTS)), max(1, _BLOCK // chances.size)
    for done in range(0, n_simulations, width):
        simulated = rng.random((min(width, n_simulations - done), chances.size)) < chances
        ratios = _likelihood_ratios(simulated, chances.mean(), follows)
        n_as_large += (ratios >= observed - 1e-9).sum(axis=1)
    return (1 + n_as_large) / (1 + n_simulations)


def _likelihood_ratios(breaches: Bools, chance: float, follows: Bools) -> Floats:
    """Return the three statistics of each row of breaches."""

    def fit(n_breaches: Any, n_rows: Any, p: Any = None) -> Floats:
        p = n_breaches / np.maximum(n_rows, 1) if p is None else p
        return 2 * (special.xlogy(n_breaches, p) + special.xlog1py(n_rows - n_breaches, -p))

    total, n_pairs = breaches.sum(axis=1), follows.sum()
    before, after = breaches[:, :-1] & follows, breaches[:, 1:] & follows
    n_before, n_after, n_both = (own.sum(axis=1) for own in (before, after, before & after))
    coverage = fit(total, breaches.shape[1]) - fit(total, breaches.shape[1], chance)
    chain = fit(n_both, n_before) + fit(n_after - n_both, n_pairs - n_before)
    independence = chain - fit(n_after, n_pairs)
    return np.array([coverage, independence, coverage + independence])
