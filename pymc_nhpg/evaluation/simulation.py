"""Data from the model with given parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_nhpg.data.checks import read_columns
from pymc_nhpg.data.containers import as_frame
from pymc_nhpg.data.design import INTERCEPT, own_terms
from pymc_nhpg.data.groups import sequences
from pymc_nhpg.data.limits import MAX_LAG, MAX_ROWS, MAX_STATES, check_count
from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.order import check_order
from pymc_nhpg.data.rows import AlignedRows, align_rows
from pymc_nhpg.data.table import Table, column_names, resolve_columns
from pymc_nhpg.data.values import read_initial_probs
from pymc_nhpg.families import Family
from pymc_nhpg.families.choice import choose_family, size_of_sample
from pymc_nhpg.kernels.callbacks import as_lags
from pymc_nhpg.kernels.forecasting import simulate_paths
from pymc_nhpg.kernels.jit import Floats
from pymc_nhpg.kernels.transitions import transitions
from pymc_nhpg.model.names import check_row_labels

_MOST_RUNS = 60


class Simulation(NamedTuple):
    """A simulated series and its hidden states, on the rows of X."""

    y: pd.Series
    states: pd.Series


def simulate(
    X: Any = None,
    *,
    mean_coef: Any,
    variance: Any = None,
    transition_coef: Any = None,
    n_rows: int | None = None,
    ar: int = 0,
    lag: int = 1,
    nu: float | None = None,
    family: str | None = None,
    alpha: Any = None,
    zero_prob: Any = None,
    trials: Any = None,
    exposure: Any = None,
    initial_probs: Any = None,
    groups: Any = None,
    random_seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw a series from the model, ready to pass to `NHHMM` with the same X.

    Parameters
    ----------
    X : table, optional
        The predictors, unshifted.
    mean_coef : array (state, term), or mapping from term to one value or one for each state
        The terms are ``intercept``, ``ar1``, ..., then the columns of X. A mapping leaves the
        terms that it omits at zero. The coefficients are on the family's link scale.
    variance, alpha, zero_prob : float or array (state,)
        Those that the family has, as in the trace.
    transition_coef : array (move, term), or mapping likewise
        The log-odds of each move against staying, in the order 0->1, 0->2, 1->0, and so on. The
        terms are ``intercept``, then the columns. With one state there are none.
    n_rows : int, optional
        The length of the series, where there is no X.
    ar, lag, family, trials, exposure, initial_probs, groups
        As for `NHHMM`.
    nu : float, optional
        The degrees of freedom of Student-t noise. By default the noise is normal.
    random_seed : int or Generator, optional

    Returns
    -------
    y, states : Series
        The first rows of each sequence, which a fit uses only as lags, are a short run of their
        own. The first modelled row draws its state afresh from `initial_probs`.

    Examples
    --------
    >>> y, states = simulate(
    ...     n_rows=200,
    ...     mean_coef={"intercept": [0, 3]},
    ...     variance=[1, 2],
    ...     transition_coef={"intercept": [-3, -2]},
    ... )
    """
    ar = check_count("ar", ar, least=0, most=MAX_LAG)
    lag = check_count("lag", lag, least=0, most=MAX_LAG)
    law = choose_family(
        family, "student_t" if family is None and nu is not None else "normal", None
    )
    given = _read_parameters(law, variance=variance, nu=nu, alpha=alpha, zero_prob=zero_prob)
    rows, size = _read_rows(X, n_rows, groups), size_of_sample(law, trials, exposure)
    sizes = None if size is None else size.read(rows)
    if size is not None and size.column is not None:
        # As in a fit, it is a predictor only where it is named.
        coefs = (c for c in (mean_coef, transition_coef) if isinstance(c, Mapping | pd.DataFrame))
        if not any(size.column in coef for coef in coefs):
            rows = replace(rows, X=rows.X.drop(columns=size.column))
    columns = column_names(rows.X.columns)
    if clashes := [term for term in own_terms(ar) if term in columns]:
        raise ValueError(
            f"X has a column named {listing(clashes)}, like a term of the model's own. Rename it."
        )
    parts = sequences(rows.starts, len(rows.index))
    source = np.concatenate([np.maximum(np.r_[part] - lag, part.start) for part in parts])
    values = np.ascontiguousarray(read_columns(rows, columns, columns, columns)[source].T)
    for column, row in np.argwhere(np.isnan(values))[:1]:
        raise ValueError(
            f"Column {columns[column]!r} of X is missing at {rows.place(source[row])}. "
            "Give it a value, or drop the column."
        )

    mean = _read_coef("mean_coef", mean_coef, [*own_terms(ar), *columns])
    move = np.empty((0, 1 + len(columns)))
    if transition_coef is not None:
        move = _read_coef("transition_coef", transition_coef, [INTERCEPT, *columns])
    n_states = max(len(mean), *map(len, given.values()), round(0.5 + np.sqrt(0.25 + len(move))))
    check_count("The number of states", n_states, least=1, most=MAX_STATES)
    mean = _for_each("mean_coef", mean, n_states, "state")
    parameters = np.empty((n_states, len(given)))
    for p, (name, by_state) in enumerate(given.items()):
        parameters[:, p] = _for_each(name, by_state, n_states, "state")
    move = _for_each("transition_coef", move, n_states * (n_states - 1), "move between states")
    initial = read_initial_probs(initial_probs, n_states)

    n_lead = max(ar, lag if columns else 0)
    terms = np.vstack([np.ones(len(source)), values])
    restarts = np.array([min(part.start + n_lead, part.stop - 1) for part in parts])
    regression = np.delete(mean, np.s_[1 : 1 + ar], axis=1) @ terms
    ar_coef = mean[:, 1 : 1 + ar].copy()
    # Own lags begin at the level that the series would settle at, where it has one.
    pull = 1 - initial @ ar_coef.sum(axis=1)
    level = initial @ regression.mean(axis=1) / pull if pull > 1e-3 else 0.0

    # Users often draw X from the same seed, and its own stream would repeat X as the noise.
    seed = np.random.default_rng(random_seed).integers(2**63, size=2)
    blank = Table(
        y=np.full(len(source), np.nan),
        X=np.empty((len(source), 0)),
        columns=(),
        column_labels=(),
        index=rows.index,
        groups=rows.groups,
        starts=rows.starts,
        size=sizes,
    )
    # A family may take the unit of its own lags from the series. The same noise is then run again
    # until the two agree, so that a fit reads the coefficients as they were meant.
    for _ in range(_MOST_RUNS):
        unit = np.ones(1) if law.size_argument else law.sizes(blank)[:1]
        first_lag = as_lags(law.lag_value.address, law.mean(np.array([level], float)), unit)
        y, states, *_ = simulate_paths(
            np.random.default_rng(seed),
            np.array([[p.start, p.start - 1, p.start, p.stop] for p in parts], dtype=np.int64),
            np.ones(len(source), dtype=bool),
            law.kernel_data(blank.y, law.sizes(blank)),
            np.full((ar, len(source)), first_lag),
            np.empty((n_states, 0)),
            transitions(move @ terms, np.concatenate([rows.starts, restarts]), initial),
            regression,
            ar_coef,
            parameters,
            law.random_draw.address,
            law.lag_value.address,
        )
        before, law = law, law.fitted_to(y)
        if law == before or not ar:
            break
    if not (np.abs(y) < law.largest_draw / 2).all():
        raise ValueError(
            f"The series explodes. Lower the coefficients{' of the own lags' * bool(ar)}."
        )
    index = rows.X.index
    return Simulation(pd.Series(y, index, name="y"), pd.Series(states, index, name="state"))


def _read_rows(X: Any, n_rows: int | None, groups: Any) -> AlignedRows:
    if X is None:
        if n_rows is None and groups is None:
            raise ValueError("Give X, or n_rows for a model without predictors.")
        length = len(groups) if n_rows is None else n_rows
        X = pd.DataFrame(index=range(check_count("n_rows", length, least=1, most=MAX_ROWS)))
    length = len(as_frame("X", X)[0])
    if not length or n_rows not in (None, length):
        raise ValueError(f"X has {length} rows" + (f", and n_rows is {n_rows}." if length else "."))
    rows = align_rows(None, X, groups)
    check_order(rows)
    return replace(rows, X=rows.X.drop(columns=list(rows.group_columns)))


def _read_coef(argument: str, given: Any, terms: Sequence[str]) -> Floats:
    """Return coefficients as (rows, terms), with one row where all are single numbers."""
    if isinstance(given, Mapping | pd.DataFrame):
        resolve_columns(argument, list(given), terms)
        named = dict(zip(column_names(given), (given[key] for key in given), strict=True))
        for term, part in named.items():
            if isinstance(part, pd.Series):
                check_row_labels(f"{argument}[{term!r}]", list(part.index))
        parts = [np.atleast_1d(np.asarray(named.get(term, 0.0), dtype=float)) for term in terms]
        if len({len(part) for part in parts} - {1}) > 1:
            raise ValueError(f"The entries of {argument} differ in length.")
        coef = np.column_stack(np.broadcast_arrays(*parts))
    else:
        coef = np.asarray(given, dtype=float)
        if coef.ndim < 2:
            coef = coef.reshape((-1, 1) if len(terms) == 1 else (1, -1))
    if coef.ndim != 2 or coef.shape[1] != len(terms):
        raise ValueError(
            f"{argument} has the shape {coef.shape}, and needs a column for each of "
            f"{listing(terms)}. Or pass a mapping from term to values."
        )
    if not np.isfinite(coef).all():
        raise ValueError(f"{argument} must be finite.")
    return coef


def _read_parameters(law: Family, **given: Any) -> dict[str, Floats]:
    """Return the family's parameters in its own order, as kernels take them."""
    own = {parameter.name: parameter for parameter in law.parameters}
    for name, value in given.items():
        if value is not None and name not in own:
            raise ValueError(f"{name} means nothing for family={law.name!r}. Leave it out.")
    result = {}
    for name, parameter in own.items():
        if given.get(name) is None:
            raise TypeError(f"family={law.name!r} needs {name}=, its {parameter.label}.")
        values = np.atleast_1d(np.asarray(given[name], dtype=float))
        if values.ndim != 1 or not parameter.allows(values):
            raise ValueError(f"{name} must be {parameter.rule}, not {given[name]!r}.")
        if values.size > 1 and not parameter.by_state:
            raise ValueError(f"{name} is one number for all states, not {given[name]!r}.")
        result[name] = parameter.to_kernel(values)
    return result


def _for_each(argument: str, values: Floats, count: int, unit: str) -> Floats:
    if len(values) not in (count, 1 if count else 0):
        raise ValueError(f"{argument} needs values for each {unit}: {count}, not {len(values)}.")
    return np.array(np.broadcast_to(values, (count, *values.shape[1:])), order="C")
