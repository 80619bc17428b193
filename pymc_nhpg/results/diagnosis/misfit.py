"""Whether the model fits well enough for its conclusions to hold.

A check speaks up where its statistic is both beyond chance and large. Any model misses a long
series by more than chance, and mostly that changes nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from pymc_nhpg.families import Family
from pymc_nhpg.filtering.forward_backward import smooth
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats, Ints
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.state_inference import normal_quantiles, tails_by_history

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_WORK = 5, 25, 500_000  # the last in values times states
_BEYOND_CHANCE = 3.5  # standard errors, with room for looking at many lags
_MOST_LAGS, _LARGEST_RESIDUAL = 24, 4.0
# An autocorrelation of 0.3 at lag 1 nearly doubles the variance of a persistent predictor's slope.
_LARGE_AUTOCORRELATION, _LARGE_INFLATION = 0.3, 2.5
# Residual variances that put standard errors out by a fifth, or by two fifths to the safe side.
_TOO_WIDE, _TOO_NARROW = 1.5, 0.5
# A few sequences cannot show a distribution. A gain is in log-likelihood for each row.
_FEWEST_SEQUENCES, _LARGE_GAIN = 5, 0.005


class MisfitWarning(UserWarning):
    """The model fits so badly that its intervals or its inclusion probabilities may be wrong."""


class Check(NamedTuple):
    """A statistic, its value under a true model, and what to say if it is far from that."""

    name: str
    value: float
    expected: float
    finding: str | None


@dataclass(frozen=True)
class Misfit:
    """All the checks of one fit."""

    checks: list[Check]

    @property
    def findings(self) -> list[str]:
        """What the failed ones say."""
        return [check.finding for check in self.checks if check.finding]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each."""
        rows = {c.name: (c.value, c.expected, c.finding is None) for c in self.checks}
        return pd.DataFrame.from_dict(rows, "index", columns=["value", "expected", "passed"])


def check_fit(structure: Structure, draws: Draws) -> Misfit:
    """Run the checks on a few evenly spaced draws."""
    members, rows, rng = draws.emission.members, draws.rows, np.random.default_rng(0)
    work = rows.y.size * len(members) * structure.n_states
    n_draws = min(len(draws), int(np.clip(_MOST_WORK // work, _FEWEST_DRAWS, _MOST_DRAWS)))
    chosen = np.linspace(0, len(draws) - 1, n_draws).astype(int)
    one_step, variances = np.zeros((3, len(members), rows.y.size)), []
    with np.errstate(all="ignore"):  # rows that are left out hold NaN
        for draw in chosen:
            tails = tails_by_history(draws, draw)
            one_step += (draws.predicted(draw) * tails).sum(axis=2)
            # A forecast's mixture of states would hide the spread within each.
            path = draws.histories(draw, rng.random(rows.y.size))
            within = normal_quantiles(draws, tails[:, :, path, np.arange(path.size)], rng)
            variances.append(np.nansum(within**2, axis=1) / np.isfinite(within).sum(axis=1))
        residuals = normal_quantiles(draws, one_step, rng)
    checks, ar = [], None if draws.emission.angles else structure.design.ar
    for r, response in zip(structure.layout.firsts, structure.layout.levels, strict=True):
        if not members[r].has_tails:
            continue
        subject, ending = repr(response or structure.names.series), f", {response}" * bool(response)
        variance = float(np.median(variances, axis=0)[r])
        own = [
            *_autocorrelation(residuals[r], rows.starts, ar, subject),
            _spread(variance, int(np.isfinite(residuals[r]).sum()), members[r], subject),
        ]
        checks += [check._replace(name=check.name + ending) for check in own]
    is_given = structure.n_states > 1 and not structure.first_state.kind
    if is_given and rows.starts.size >= _FEWEST_SEQUENCES:
        checks.append(_first_states(draws, chosen, repr(structure.names.series)))
    return Misfit(checks)


def _autocorrelation(residuals: Floats, starts: Ints, ar: int | None, subject: str) -> list[Check]:
    """Look for one large autocorrelation within the sequences, and for many that add up.

    ``ar`` is None where the model can have no own lags.
    """
    seen = np.isfinite(residuals)
    values = np.where(seen, residuals.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL), 0.0)
    lags = np.arange(1, min(_MOST_LAGS, seen.sum() // 5) + 1)
    if not lags.size or not np.ptp(values[seen]):
        return []
    values[seen] = stats.zscore(values[seen])
    sequence = np.searchsorted(starts, np.arange(seen.size), side="right")
    sums, n_pairs = np.zeros((2, lags.size))
    for at, lag in enumerate(lags):
        paired = seen[lag:] & seen[:-lag] & (sequence[lag:] == sequence[:-lag])
        sums[at], n_pairs[at] = (values[lag:] * values[:-lag])[paired].sum(), paired.sum()
    correlation, evidence = (np.abs(sums) / np.maximum(n_pairs, 1) ** p for p in (1, 0.5))
    clear = correlation * (evidence > _BEYOND_CHANCE)
    at = int((clear if clear.any() else evidence).argmax())
    largest = float(np.copysign(correlation[at], sums[at]))
    inflation = float(1 + 2 * sums.sum() / seen.sum())
    adds_up = inflation > _LARGE_INFLATION and sums.sum() > _BEYOND_CHANCE * np.sqrt(n_pairs.sum())
    checks = [
        Check(f"residual autocorrelation at lag {lags[at]}", largest, 0.0, None),
        Check(f"variance inflation by lags 1 to {lags[-1]}", inflation, 1.0, None),
    ]
    if clear[at] > _LARGE_AUTOCORRELATION:
        failed, size, wanted = 0, f"{largest:.2f} at lag {lags[at]}", max((ar or 0) + 1, lags[at])
    elif adds_up:
        size = f"lags 1 to {lags[-1]} together multiply the variance of a mean by {inflation:.1f}"
        failed, wanted = 1, 2 * (ar or 0) + 2
    else:
        return checks
    more = "a state" if ar is None else f"own lags, as with ar={wanted}"
    checks[failed] = checks[failed]._replace(
        finding=f"The residuals of {subject} are autocorrelated: {size}. Intervals are then "
        "unreliable, and a persistent or seasonal predictor can look relevant when it is not. Add "
        f"{more}, or terms for a season or a trend. If y sums or changes "
        "over periods that overlap, model the single periods."
    )
    return checks


def _spread(variance: float, n_values: int, family: Family, subject: str) -> Check:
    check = Check("residual variance within the states", variance, 1.0, None)
    chance = stats.norm.sf(_BEYOND_CHANCE)
    low, high = stats.chi2.ppf([chance, 1 - chance], n_values) / n_values
    if variance > max(high, _TOO_WIDE):
        effect = "Intervals are too narrow, and noise can pass for a predictor or a regime."
        remedy = family.if_overdispersed
    # Rounding makes continuous residuals small where a state's variance is at its floor.
    elif variance < min(low, _TOO_NARROW) and family.discrete:
        effect = "Intervals are too wide, and real predictors or regimes may be missed."
        remedy = "Counts with an upper limit need family='binomial'; others may suit 'normal'."
    else:
        return check
    return check._replace(
        finding=f"Within a state, {subject} varies {'more' if variance > 1 else 'less'} than "
        f"family={family.name!r} allows: its residuals have a variance of {variance:.2g}, not 1. "
        f"{effect} {remedy}"
    )


def _first_states(draws: Draws, chosen: Ints, subject: str) -> Check:
    """Find what the best distribution of the first state would add to each draw's likelihood."""
    given, gains, best = draws.initial_probs, [], []
    for draw in chosen:
        logits, log_emission, starts, _ = draws.kernel_inputs(draw)
        shares = np.full(given.size, 1 / given.size)
        _, filtered, reverse, _ = draws.forward(draw, (logits, log_emission, starts, shares))
        likelihood = np.maximum(smooth(filtered, reverse)[:, starts].T, 1e-300)
        for _ in range(30):  # of the EM algorithm
            shares = shares * (likelihood / (likelihood @ shares)[:, None]).mean(axis=0)
        gains.append(np.log(likelihood @ shares / (likelihood @ given)).sum())
        best.append(shares)
    gain, free = float(np.median(gains)), given.size - 1
    check = Check("log-likelihood that initial_probs loses", gain, free / 2, None)
    beyond_chance = stats.chi2.isf(stats.norm.sf(_BEYOND_CHANCE), free) / 2
    if gain <= max(beyond_chance, _LARGE_GAIN * draws.rows.y.size):
        return check
    return check._replace(
        finding=f"The sequences of {subject} begin in the states with shares of about "
        f"{np.round(np.mean(best, axis=0), 2).tolist()}, and initial_probs says "
        f"{np.round(given, 2).tolist()}. That costs {gain:.0f} in log-likelihood, and bends the "
        "states and their moves to make up for it. Pass initial_probs='learned'."
    )
