"""Fitting several models to one series, scoring them on the same rows, and weighing them."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_nhpg.builder import NHHMM
from pymc_nhpg.compat import pointwise_scores
from pymc_nhpg.data.design import Design
from pymc_nhpg.data.messages import count, listing, warn
from pymc_nhpg.evaluation import fit_batches as batch
from pymc_nhpg.evaluation.default_candidates import default_candidates
from pymc_nhpg.evaluation.fit_batches import ModelKwargs, lines, reason
from pymc_nhpg.evaluation.scores import newey_west
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.numerics.jit import Floats
from pymc_nhpg.results import Results
from pymc_nhpg.results.diagnosis.diagnosis_report import ConvergenceWarning
from pymc_nhpg.results.model_comparison import Comparison

_NAME = "y"
# Less work than a single fit's, or one candidate with a spare state could cost more than the rest.
_LENGTH, _MOST_ROUNDS = {"tune": 300, "draws": 700}, 4
_SECOND_TRY = 4  # times as long
_FEWEST_DRAWS = 25  # for ArviZ to fit a tail to
# Above this Pareto k, importance sampling cannot tell how a row would fare unseen.
_LARGEST_K, _MOST_UNSURE = 0.7, 0.02
# A smaller share of a pool changes no score, and costs a whole forecast.
_LEAST_WEIGHT = 0.005


def compare_models(
    y: Any,
    X: Any = None,
    *,
    candidates: Mapping[str, ModelKwargs] | None = None,
    model_kwargs: ModelKwargs | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Comparison:
    """Fit several models, rank them by how well they forecast, and pool their forecasts.

    Each is fitted once, to all rows. A row's score is its one-step predictive density under
    parameters that are reweighted as if they had not seen it (PSIS-LOO). Only the rows that every
    candidate models count. The pool's weights are stacked on those densities.

    Parameters
    ----------
    y, X
        As for `NHHMM`.
    candidates : dict, optional
        Maps a name to arguments for `NHHMM`, which are laid over `model_kwargs`. By default one to
        three states as `NHHMM` has them, and three models with Student-t noise whose level and
        volatility drift, and whose predictors are all kept and shrunk. What `model_kwargs` says is
        kept.
    model_kwargs : dict or callable, optional
        Arguments that all candidates share, ``groups`` and ``exposure`` among them. A function that
        returns them is called inside each PyMC model, so it may declare hyperpriors.
    sample_kwargs : dict, optional
        Arguments for ``pm.sample``. By default it runs two chains of 700 draws on one core.
        Chains that mix slowly get less extra work than in a single fit. Unless ``draws`` is given,
        chains that disagree are run again, four times as long, and thinned.
    executor : concurrent.futures.Executor, optional
        Runs the fits: a process pool, say, or a Dask client. The result does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    Comparison
        Its ``table``, the ``best`` fit, the others by name, and the pool's forecasts.

    Warns
    -----
    RuntimeWarning
        If some candidates fail. They stay in the table, with the reason and no weight.
    ConvergenceWarning
        If the chains of a candidate disagree.

    Examples
    --------
    >>> comparison = compare_models(y, X, model_kwargs={"ar": 2})
    >>> comparison.table
    >>> comparison.rolling_forecast(y_new, X_new)
    """
    batch.check_executor(executor)
    options = batch.sample_options(sample_kwargs, "compare_models")
    options |= _LENGTH | dict(sample_kwargs or {})
    if options["draws"] * (options["chains"] or 2) < _FEWEST_DRAWS:
        raise ValueError(f"sample_kwargs: the scores need {_FEWEST_DRAWS} draws in all. Take more.")
    if candidates is None:
        candidates = _default_candidates(_Candidate(y, X, model_kwargs, {}))
    names = list(candidates) if isinstance(candidates, Mapping) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(
            'candidates must map names to arguments of NHHMM, as {"one": {"n_states": 1}, '
            f'"two": {{"n_states": 2}}}} does; got {candidates!r}.'
        )
    each = {name: _Candidate(y, X, model_kwargs, own) for name, own in candidates.items()}
    seeds = np.random.default_rng(random_seed).integers(2**63, size=len(names)).tolist()
    structures, failures = _declare_all(each)
    rows = _common_rows(structures)

    thinnings = [1] if "draws" in (sample_kwargs or {}) else [1, _SECOND_TRY]
    tasks = {
        name: partial(each[name].fit, seed, options, rows[name], thinnings)
        for name, seed in zip(names, seeds, strict=True)
        if name not in failures
    }
    fits, late = batch.collect(tasks, executor, "Candidates", progressbar)
    if not fits:
        cause = next(iter(late.values()))
        raise RuntimeError(f"No candidate gave a fit:{_reasons(late)}") from cause
    _report(late)
    if unsettled := [f"{name}: {fit.trouble}" for name, fit in fits.items() if fit.trouble]:
        warn(
            f"The chains disagree in {count(len(unsettled), 'candidate')}:{lines(unsettled)}",
            ConvergenceWarning,
        )
    table = _table(fits, failures | late)
    return Comparison(table, {name: fits[name].results for name in table.index[: len(fits)]})


@dataclass(frozen=True)
class _Fit:
    """A fit, the log-density and Pareto k of each common row, and how any chains disagree."""

    results: Results
    densities: Floats
    pareto_k: Floats
    trouble: str | None

    @property
    def note(self) -> str:
        """What the table says against it."""
        notes = ["The chains disagree."] if self.trouble else []
        unsure = int(np.sum(self.pareto_k > _LARGEST_K))
        if unsure > _MOST_UNSURE * self.pareto_k.size:
            notes.append(f"The score of {count(unsure, 'row')} is unsure, and likely too good.")
        return " ".join(notes)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One model, in a form that can travel to another process."""

    y: Any
    X: Any
    common: ModelKwargs | None
    own: ModelKwargs

    def options(self) -> dict[str, Any]:
        """Return the arguments of ``NHHMM``, within the model in context."""
        common = batch.model_options("model_kwargs", self.common, {})
        own = batch.model_options("A candidate", self.own, {"groups": "put it in model_kwargs"})
        if own.keys() & {"family", "noise"}:  # two names for one choice
            common = {key: value for key, value in common.items() if key not in ("family", "noise")}
        return common | own

    def declare(self) -> NHHMM:
        """Declare it, apart from any model that the caller has open."""
        with pm.Model(model=None):
            return NHHMM(_NAME, self.y, self.X, **self.options())

    def fit(
        self, seed: int, options: dict[str, Any], rows: np.ndarray, thinnings: Sequence[int]
    ) -> _Fit:
        """Sample with each thinning until the chains agree, and score these modelled rows."""
        with batch.one_fit():
            hmm = self.declare()
            for results in batch.samples(hmm, seed, options, thinnings, most_rounds=_MOST_ROUNDS):
                if not results._examiner.disagreement():
                    break
            warnings.simplefilter("ignore")  # the table tells of ArviZ's doubts
            densities, pareto_k = pointwise_scores(results._loo(rows))
            if not np.isfinite(densities).all():
                raise FloatingPointError("Some row has no finite score.")
            return _Fit(results, densities, pareto_k, results._examiner.disagreement())


def _default_candidates(plain: _Candidate) -> dict[str, dict[str, Any]]:
    with pm.Model(model=None):
        given = plain.options()
    with batch.one_fit():
        return default_candidates(given, lambda own: replace(plain, own=own).declare()._structure)


def _declare_all(
    each: dict[str, _Candidate],
) -> tuple[dict[str, Structure], dict[str, BaseException]]:
    """Find mistakes before any fit, and pass on each distinct warning once."""
    declared, failures = {}, dict[str, BaseException]()
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        for name, candidate in each.items():
            try:
                declared[name] = candidate.declare()._structure
            except Exception as error:
                failures[name] = error
    if not declared:
        raise next(iter(failures.values()))
    for message, category in dict.fromkeys((str(own.message), own.category) for own in heard):
        warn(message, category)
    _report(failures)
    return declared, failures


def _reasons(failures: Mapping[str, BaseException]) -> str:
    return lines([f"{name}: {reason(error)}" for name, error in failures.items()])


def _report(failures: Mapping[str, BaseException]) -> None:
    if failures:
        warn(
            f"{count(len(failures), 'candidate')} failed; the others go on:{_reasons(failures)}",
            RuntimeWarning,
        )


def _common_rows(structures: dict[str, Structure]) -> dict[str, np.ndarray]:
    """Flag each candidate's rows that all of them model; refuse scores that are unlike."""
    keys = {name: _row_keys(own.design) for name, own in structures.items()}
    common = reduce(
        pd.Index.intersection, (keys[n][s.design.observed] for n, s in structures.items())
    )
    if len(common) < 2:
        raise ValueError("The candidates model fewer than two rows in common. Lower ar or lag.")
    rows = {name: own.isin(common) for name, own in keys.items()}
    seen = {}
    for name, structure in structures.items():
        design, members = structure.design, structure.emission.members
        labelled = design.table.is_labelled[design.rows][rows[name]]
        possible = structure.possible_states[rows[name]][labelled]
        seen[name] = {
            "has a probability where the other has a density": [
                np.r_[own.has_mass(np.arange(2.0)), own.measurement == "angle"] for own in members
            ],
            "has other known_states than the other": np.r_[
                np.flatnonzero(labelled), possible @ 2 ** np.arange(structure.n_states)
            ],
        }
    first, *others = structures
    for name in others:
        for fault, own in seen[name].items():
            if not np.array_equal(own, seen[first][fault], equal_nan=True):
                raise ValueError(
                    f"candidates: of {listing([first, name])}, one {fault}, so their scores "
                    "cannot be compared. Leave one out."
                )
    return rows


def _row_keys(design: Design) -> pd.Index:
    """Name the modelled rows by group and distance from its end, since only starts can differ."""
    table = design.table
    ends = np.r_[table.starts[1:], len(table.y)]
    sequence = np.searchsorted(ends, design.rows, side="right")
    groups = np.array([str(group) for group in table.sequence_by_group])
    return pd.MultiIndex.from_arrays([groups[sequence], ends[sequence] - design.rows])


def _table(fits: dict[str, _Fit], failures: dict[str, BaseException]) -> pd.DataFrame:
    losses = -np.array([fit.densities for fit in fits.values()])
    gaps, weights = losses - losses[losses.mean(axis=1).argmin()], stacking_weights(-losses)
    rows = {}
    for (name, fit), loss, gap, weight in zip(fits.items(), losses, gaps, weights, strict=True):
        std_error = newey_west(gap, None, 1)
        rows[name] = loss.mean(), gap.mean(), std_error, weight, not fit.trouble, fit.note
    for name, error in failures.items():
        rows[name] = np.nan, np.nan, np.nan, 0.0, False, reason(error)
    columns = ["log_score", "difference", "std_error", "weight", "converged", "note"]
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="candidate"), columns)
    return table.sort_values("log_score", kind="stable")


def stacking_weights(log_densities: Floats) -> Floats:
    """Return the weights whose mixture of (candidate, row) densities scores best, found by EM."""
    densities = np.exp(log_densities - log_densities.max(axis=0))
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(10_000):
        gains = (densities / np.einsum("c,ct->t", weights, densities)).mean(axis=1)
        weights *= gains
        if gains.max() < 1 + 1e-6:  # which bounds what the mean log score could still gain
            break
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum()
