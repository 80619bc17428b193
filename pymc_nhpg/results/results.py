"""The `Results` class: the questions that users ask of a fit."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.compat import as_trace, make_trace, trace_group
from pymc_nhpg.data.build_design import notice_missing_lags
from pymc_nhpg.data.design import Design
from pymc_nhpg.data.size_limits import MAX_ROWS, check_count
from pymc_nhpg.data.tables.containers import as_responses
from pymc_nhpg.data.time.label_matching import choose_rows
from pymc_nhpg.data.time.timeline import is_default
from pymc_nhpg.model import model_display as display
from pymc_nhpg.model.known_states import check_known_states
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.results import fitted_probabilities, state_inference, transition_summaries
from pymc_nhpg.results import selected_terms as selection
from pymc_nhpg.results.diagnosis.diagnosis_report import Diagnosis, Examiner
from pymc_nhpg.results.forecast import forecasts, impulse_responses
from pymc_nhpg.results.forecast.extended_sample import Extension
from pymc_nhpg.results.forecast.forecasts import PathOptions
from pymc_nhpg.results.forecast.future_rows import future_rows
from pymc_nhpg.results.forecast.given_rows import GivenRows, new_size
from pymc_nhpg.results.modelled_rows import ModelledRows
from pymc_nhpg.results.new_offsets import NewOffsets
from pymc_nhpg.results.parameter_draws import Draws
from pymc_nhpg.results.row_coordinates import sample_coords
from pymc_nhpg.results.selected_terms import Selection
from pymc_nhpg.results.storage.earlier_formats import as_sampled
from pymc_nhpg.results.storage.fit_files import write_fit
from pymc_nhpg.results.summaries.bayes_factors import inclusion_bayes_factors
from pymc_nhpg.results.summaries.marginal_effects import marginal_effects
from pymc_nhpg.results.summaries.parameter_summary import summarise
from pymc_nhpg.results.summaries.state_summary import state_summary

Seed = int | np.random.Generator | None
Using = Literal["average", "median", "most_probable"]


class Results:
    """A fitted HMM, as ``hmm.results(idata)`` returns it.

    Everything is computed on request from the parameter draws, so the trace needs no states.

    Parameters
    ----------
    structure : Structure
    idata : InferenceData or DataTree
        Draws of another model or other data are refused.
    hyperparameters : sequence of str
        Further variables for `summary`.
    prior_inclusion : ndarray, optional
        The prior probability of each indicator, for `inclusion_bayes_factors`.
    """

    def __init__(
        self,
        structure: Structure,
        idata: Any,
        *,
        hyperparameters: Sequence[str] = (),
        prior_inclusion: np.ndarray | None = None,
    ) -> None:
        self.idata = idata = as_trace(idata)
        self.structure = structure = as_sampled(structure, idata)
        self._hyperparameters, self._prior_inclusion = tuple(hyperparameters), prior_inclusion
        self._draws = Draws.read(structure, idata)
        self._examiner = Examiner(structure, self._draws, idata)

    def __repr__(self) -> str:
        return display.describe_text("Results of", self.structure, self._overview())

    def _repr_html_(self) -> str:
        return display.describe_html("Results of", self.structure, self._overview())

    def _overview(self) -> display.Fit:
        draws = self._draws
        return display.Fit(draws.chain.size, draws.draw.size, self.inclusion_probabilities())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, the data and the declaration to one netCDF file, for `load`.

        Parameters
        ----------
        path : str or path-like
            A file that is there already is replaced, and stays whole if saving fails.
        """
        fitted, design = self._examiner.structure, self.structure.design
        rows = {"table": design.table, "start": design.start, "offsets": self._draws.offsets}
        others: dict[str, Any] = {} if design.sample is None else {"rows": rows}
        others["prior_inclusion"] = self._prior_inclusion
        write_fit(
            path, self.idata, structure=fitted, hyperparameters=self._hyperparameters, **others
        )

    def append(
        self,
        y: Any,
        X: Any = None,
        *,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
        known_states: Any = None,
    ) -> Self:
        """Return results with the same draws, over these results' rows and later ones.

        The filter sees the new rows, and forecasts start from their end. The parameters do not
        learn from them, so ``idata``, `summary` and `diagnose` remain those of the fit.

        Parameters
        ----------
        y, X, groups, trials, exposure, offset
            The rows that follow, as for `rolling_forecast`.
        known_states : array-like, optional
            Theirs, as for `NHHMM`.
        """
        given = self._given(y, X, groups, trials, exposure, offset, known_states)
        return self._extended(given.following(whole=True))

    def apply(
        self,
        y: Any,
        X: Any = None,
        *,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
        known_states: Any = None,
    ) -> Self:
        """Return results with the same draws, over other sequences that start afresh.

        Use it to decode new sequences, to forecast them, or for their `log_likelihood`.

        Parameters
        ----------
        y, X, groups, trials, exposure, offset, known_states
            As for `NHHMM`, with the fit's responses and columns. An offset is as for `forecast`.
        """
        given = self._given(y, X, groups, trials, exposure, offset, known_states)
        return self._extended(given.afresh())

    def _extended(self, extension: Extension) -> Self:
        notice_missing_lags(extension.design, extension.modelled)
        design = extension.design
        design = replace(design, table=replace(design.table, offsets=None))
        return self._over(design, extension.offsets_of(self._draws))

    def _over(self, design: Design, offsets: dict[str, np.ndarray]) -> Self:
        """Return a copy for other rows. It refers to the fit, and to no results in between."""
        structure, result = self.structure, copy.copy(self)
        check_known_states(design, structure.first_state, structure.transitions)
        result.structure = replace(structure, design=design)
        rows = ModelledRows.of(design, structure.emission, structure.n_states)
        result._draws = replace(self._draws, rows=rows, offsets=offsets)
        return result

    def summary(
        self, var_names: Sequence[str] | None = None, *, merge_shared: bool = False, **kwargs: Any
    ) -> pd.DataFrame:
        """Return ``az.summary`` of the parameters, or of `var_names`, unrounded.

        Offsets, and the effects of groups and smooths, are left out unless they are named. The
        column ``note`` explains each row that never changes, where r-hat is undefined.

        Parameters
        ----------
        var_names : list of str, optional
        merge_shared : bool
            Whether a value that all states share gets a single row, whose state is ``all``.
        **kwargs
            Those that choose the statistics, such as ``kind``, go to ArviZ.
        """
        posterior = trace_group(self.idata, "posterior")
        assert posterior is not None
        if var_names is None:
            names = dict.fromkeys([*self.structure.variables, *self._hyperparameters])
            many = [own.variable("effect") for own in self.structure.present]
            many += self.structure.offset_variables
            var_names = [name for name in names if name in posterior and name not in many]
        forecasts.check_flag("merge_shared", merge_shared)
        return summarise(self.structure, posterior, var_names, merge_shared, **kwargs)

    def state_summary(self, level: float = 0.9, *, random_seed: Seed = 0) -> pd.DataFrame:
        """Return a row for each state: how common it is, what ``y`` does in it, and its duration.

        Each draw contributes one path of states. The moments of ``y`` come from a Bayesian
        bootstrap of each state's rows, whose intervals are too narrow if those are autocorrelated.

        Parameters
        ----------
        level : float
            The probability of the central intervals. Their columns end in ``_lower`` and
            ``_upper``.
        random_seed : int, Generator or None

        Returns
        -------
        DataFrame
            The state's ``share`` of the rows; the ``mean`` and ``sd`` of ``y`` in it; its average
            probability of ``staying``; and its typical ``duration``, which is one over that of
            leaving. The last is a posterior median, and the others are means. Several responses
            give ``mean[a]`` and so on. Angles have circular moments, and each category its share.
        """
        return state_summary(self.structure, self._draws, level, random_seed)

    def marginal_effects(self, level: float = 0.9, *, random_seed: Seed = 0) -> pd.DataFrame:
        """Return each predictor's effect on each move's probability, averaged over all rows.

        It takes in all terms that read the predictor, and is 0 in the draws that drop them. For a
        number it is the derivative, and for a category the change from the first level. For a
        column of 0 and 1, or one in a term such as ``I(x > 0)``, it is the change from the least to
        the greatest value.

        Parameters
        ----------
        level : float
            The probability of the central interval.
        random_seed : int, Generator or None
            With ``time_in_state``, a move is averaged over the rows where a drawn path can make it.

        Returns
        -------
        DataFrame
            The posterior mean ``effect``, ``lower`` and ``upper``, by predictor, change and move.
            ``inclusion`` is the probability that the effect is not zero.
        """
        return marginal_effects(self.structure, self._draws, level, random_seed)

    def diagnose(self) -> Diagnosis:
        """Report whether the chains agree, their modes, whether the model fits, and what to do."""
        return self._examiner.diagnosis()

    def inclusion_probabilities(self) -> pd.DataFrame:
        """Return the probability that each column of X, or term of a formula, enters each equation.

        One that is always kept has 1, and one that is not offered has NaN. With several
        responses, ``["mean"]`` of the table has a column for each.
        """
        return selection.inclusion_probabilities(self.structure, self._draws)

    def inclusion_bayes_factors(
        self, *, prior: float | None = None, as_text: bool = False
    ) -> pd.DataFrame:
        """Return the posterior odds of inclusion over the prior odds.

        The table is laid out as `inclusion_probabilities` is, with NaN for a term that is always
        kept or is not offered. If all n draws include a term, its posterior odds count as n, and if
        none does, as 1 / n. Such a factor is only a bound, and ``attrs["at_least"]`` and
        ``attrs["at_most"]`` list those (row, column) pairs.

        Parameters
        ----------
        prior : float, optional
            The inclusion probability that all terms were sampled under. Only a fit that does not
            know its own takes it, such as one from a file before format 13.
        as_text : bool
            Whether to give rounded text, in which a bound reads as in "> 4,000".
        """
        forecasts.check_flag("as_text", as_text)
        own = self._prior_inclusion
        return inclusion_bayes_factors(self.structure, self._draws, own, prior, as_text)

    def model_probabilities(self) -> pd.DataFrame:
        """Return the visited models, most probable first.

        The columns are a tuple for each equation, ``probability`` and ``draws``.
        """
        return selection.model_probabilities(self.structure, self._draws)

    def median_model(self) -> Selection:
        """Return the columns whose inclusion probability is at least one half."""
        return selection.chosen_model(self.structure, self._draws, "median")

    def most_probable_model(self) -> Selection:
        """Return the columns of the model that the chains visit most."""
        return selection.chosen_model(self.structure, self._draws, "most_probable")

    def state_probabilities(
        self,
        kind: Literal["smoothed", "filtered", "predicted"] = "smoothed",
        *,
        y: Any = None,
        X: Any = None,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Return the probability of each state, time by state, averaged over the draws.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all of y, y up to and including that row, or y before it. Within the sample,
            the parameter draws have seen every row whatever the kind.
        y, X, groups, trials, exposure, offset : optional
            Rows that follow the sample, as for `rolling_forecast`. The result then covers them.
        """
        draws, shown, index = self._given(y, X, groups, trials, exposure, offset).or_sample()
        values = state_inference.state_probabilities(draws, kind)[shown]
        return pd.DataFrame(values, index=index).rename_axis(columns="state")

    def sample_states(self, random_seed: Seed = None) -> xr.DataArray:
        """Return a state path for each draw, (chain, draw, time), given all of y."""
        paths = state_inference.sample_states(self._draws, random_seed)
        return self._by_draw_and_time(paths, self.structure.names.states)

    def most_likely_states(
        self,
        *,
        y: Any = None,
        X: Any = None,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> pd.Series:
        """Return the Viterbi path: the likeliest sequence of states as a whole.

        The draws enter through the posterior probability of each pair of successive states.

        Parameters
        ----------
        y, X, groups, trials, exposure, offset : optional
            Rows that follow the sample, as for `rolling_forecast`. The result then covers them.
        """
        draws, shown, index = self._given(y, X, groups, trials, exposure, offset).or_sample()
        return pd.Series(
            state_inference.most_likely_states(draws)[shown], index=index, name="state"
        )

    def transition_matrices(
        self, X: Any = None, *, offset: Any = None, by_draw: bool = False
    ) -> xr.DataArray:
        """Return the posterior mean transition matrices, (time, from_state, to_state).

        Parameters
        ----------
        X : table, optional
            Predictor values, taken as they are with no lag; the first dimension is then ``row``.
            By default, the matrix of the move into each row of the sample. Without the column of
            a group effect's levels, the matrices are those of a typical group, whose effect is 0.
            ``time_in_state`` is a column of X, counted in rows. In the sample's matrices it is
            averaged out, given the rows before.
        offset : number, array-like or draws, optional
            That of the transitions at the rows of X, if they were fitted with one; see `forecast`.
        by_draw : bool
            Return every draw instead, with chain and draw in front.
        """
        return transition_summaries.transition_matrices(
            self.structure, self._draws, X, offset, by_draw=by_draw
        )

    def expected_durations(
        self, X: Any = None, *, offset: Any = None, by_draw: bool = False
    ) -> xr.DataArray:
        """Return how many rows each state lasts if the predictors stand still, (time, state).

        This is the posterior median, since a few draws that almost never leave would rule a mean.
        The arguments are those of `transition_matrices`.
        """
        return transition_summaries.expected_durations(
            self.structure, self._draws, X, offset, by_draw=by_draw
        )

    def duration_probabilities(
        self,
        X: Any = None,
        *,
        longest: int | None = None,
        offset: Any = None,
        by_draw: bool = False,
    ) -> xr.DataArray:
        """Return the chance that a stay lasts 1, 2 or more rows, (row, state, duration).

        This is the posterior mean, if the predictors stand still. Without ``time_in_state`` each
        draw's law is geometric.

        Parameters
        ----------
        X, offset, by_draw
            As for `transition_matrices`. If the transitions have no predictors, there is one row.
        longest : int, optional
            The last duration, by default ``max_duration``. Longer stays have what is left of 1.
        """
        return transition_summaries.duration_probabilities(
            self.structure, self._draws, X, offset, longest, by_draw=by_draw
        )

    def stationary_probabilities(
        self, X: Any = None, *, offset: Any = None, by_draw: bool = False
    ) -> xr.DataArray:
        """Return each state's long-run share if the predictors stand still, (time, state).

        This is the posterior mean. Where forbidden moves make the long run depend on the first
        state, that comes from ``initial_probs``. The arguments are those of `transition_matrices`.
        """
        return transition_summaries.stationary_probabilities(
            self.structure, self._draws, X, offset, by_draw=by_draw
        )

    def initial_probabilities(self, X: Any = None, *, by_draw: bool = False) -> xr.DataArray:
        """Return the posterior mean distribution of the first state, (row, state).

        Parameters
        ----------
        X : table, optional
            Predictor values. By default there is a row for each sequence of the sample.
        by_draw : bool
            Return every draw instead, with chain and draw in front.
        """
        if X is not None and self.structure.first_state.kind == "stationary":
            return self.stationary_probabilities(X, by_draw=by_draw).rename("initial_probability")
        return fitted_probabilities.of_first_states(self.structure, self._draws, X, by_draw)

    def category_probabilities(
        self, X: Any = None, *, response: Any = None, offset: Any = None, by_draw: bool = False
    ) -> xr.DataArray:
        """Return the posterior mean probability of each category, (row, state, category).

        Parameters
        ----------
        X : table, optional
            Predictor values, taken as they are with no lag, and any own lags by their names. By
            default, the rows of the sample; or a single row if the mean has only its intercept.
        response : label, optional
            Which one, if several are categorical.
        offset : number, array-like or draws, optional
            That of the mean at the rows of X, if it was fitted with one; see `forecast`.
        by_draw : bool
            Return every draw instead, with chain and draw in front.
        """
        given = self.structure, self._draws, X, offset, by_draw
        return fitted_probabilities.of_categories(*given, response)

    def log_likelihood(self) -> xr.DataArray:
        """Return log p(y[t] given its past), (chain, draw, time), with the states summed out.

        A row that is left out of the likelihood has 0. A known state counts as observed.
        """
        values = state_inference.log_likelihood(self._draws)
        return self._by_draw_and_time(values, self.structure.names.series)

    def loo(self, rows: Any = None, **kwargs: Any) -> Any:
        """Return ``az.loo`` of the one-step log-likelihood, for ``az.compare``.

        Parameters
        ----------
        rows : labels, optional
            The rows to count, where models differ in their lags. By default, all observed rows.
            Dates may be text, and "2011" names every row of that year.
        **kwargs
            Passed to ``az.loo``.
        """
        design = self.structure.design
        chosen = True if rows is None else choose_rows("rows", design.index, rows)
        return self._loo(design.observed & chosen, **kwargs)

    def _loo(self, chosen: np.ndarray, **kwargs: Any) -> Any:
        import arviz as az

        design, draws = self.structure.design, self._draws
        values = state_inference.log_likelihood(draws)[:, chosen]
        # ArviZ can fit no tail to equal values, as of a row that the draws predict exactly.
        tied = (np.diff(np.sort(values, axis=0), axis=0) < 1e-12).sum(axis=0) > len(values) / 4
        values = draws.by_chain(values - np.outer(np.linspace(0, 1e-10, len(values)), tied))
        pointwise = xr.Dataset(
            {"y": (("chain", "draw", "time"), values)},
            coords={"time": design.time[chosen].to_numpy(), **draws.coords},
        )
        # ArviZ takes the draws' efficiency from the posterior, where constants would make it NaN.
        trace = make_trace(posterior=pointwise.sum("time"), log_likelihood=pointwise)
        return az.loo(trace, **({"pointwise": True} | kwargs))

    def residuals(self, random_seed: Seed = 0) -> Any:
        """Return one-step pseudo-residuals: independent and standard normal if the model holds.

        Each is the normal quantile of y[t] in its distribution given the past; NaN if left out.
        Several responses give a table, whose columns are correlated as the responses are.
        Categories count in the order of their levels, and angles from minus pi.
        Except under normal noise, at most 1,000 evenly spaced draws are used.

        Parameters
        ----------
        random_seed : int, Generator or None
            A count, or a hurdle's zero, covers a range of quantiles, and gets a random one of them.
        """
        values = state_inference.pseudo_residuals(self._draws, random_seed)
        index, responses = self.structure.design.index.copy(), self.structure.layout.names
        values = values[self.structure.layout.firsts]
        if responses:
            return pd.DataFrame(values.T, index, pd.Index(responses, name="response"))
        return pd.Series(values[0], index=index, name="residual")

    def conditional_volatility(self) -> pd.Series:
        """Return the standard deviation of y[t] given the rows before it.

        It covers the doubt about the state and the parameters, and is NaN where an own lag is
        missing. The model must have one normal or Student-t response.
        """
        values = state_inference.conditional_volatility(self._draws)
        return pd.Series(values, index=self.structure.design.index.copy(), name="volatility")

    def forecast(
        self,
        steps: int = 1,
        X: Any = None,
        *,
        given: Any = None,
        cumulative: bool = False,
        paths: int = 1,
        using: Using = "average",
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Simulate joint paths from the end of the sample.

        Parameters
        ----------
        steps : int
        X : table, optional
            A scenario: the ``steps - lag`` rows that follow the sample, or all ``steps`` rows if
            some column is ``known_ahead``.
        given : table, optional
            Values of some normal or Student-t responses in the rows that are forecast; NaN is
            free. Paths, states and parameters are all drawn given those values. Such a forecast
            carries no mixture.
        cumulative : bool
            Whether ``y`` is the sum of the rows after the origin, up to that row.
        paths : int
            How many paths each draw simulates. They lie side by side along ``draw``.
        using : {"average", "median", "most_probable"}
            Average over models, or pool the draws of one model into one chain.
        groups : labels, optional
            The group of each row of X. Without X, the groups to forecast; by default all.
        trials, exposure : number, array-like or column, optional
            Those of the rows that are forecast, group after group. By default the fit's number, or
            its column, for which X needs all `steps` rows.
        offset : number, array-like, draws or dict of them, optional
            That of the same rows, if the model has one, in a form that `NHHMM` takes. Draws
            (chain, draw, time, ...) are paired with those of the fit.
        random_seed : int or Generator, optional

        Returns
        -------
        Dataset
            ``y`` and ``states`` (chain, draw, time), ``state_probability`` (chain, draw, time,
            state), the mixture that `score` reads, and each row's ``origin`` and ``horizon``.
            Several responses are drawn jointly, and add the dimension ``response``.
        """
        steps = check_count("steps", steps, least=1, most=MAX_ROWS)
        design = self.structure.design
        draws, needed = selection.draws_for(self.structure, self._draws, using)
        size = new_size(self.structure, trials, exposure)
        by_row = size, NewOffsets.of(self.structure, self._draws, offset)
        options = PathOptions(cumulative, paths, random_seed)
        future = future_rows(self.structure, steps, X, groups, needed, *by_row, given)
        forecast = forecasts.joint_forecast(design, draws, future, options)
        return forecast.assign_attrs(using=using)

    def rolling_forecast(
        self,
        y: Any,
        X: Any = None,
        *,
        horizon: int = 1,
        conditional: bool = False,
        cumulative: bool = False,
        paths: int = 1,
        using: Using = "average",
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Forecast each new row from `horizon` rows earlier, without refitting.

        Parameters
        ----------
        y, X : array-like and table
            The rows that follow the sample, unshifted. The filter sees each value of y in turn.
        horizon : int
        conditional : bool
            Allow predictor values that came after the origin, as ``horizon > lag`` needs.
        cumulative, paths, using, random_seed
            As for `forecast`.
        groups : labels, optional
            The group of each row, or one for all.
        trials, exposure : number, array-like or column, optional
            Those of the new rows. By default the fit's number or column.
        offset : optional
            That of the new rows, as for `forecast`.

        Returns
        -------
        Dataset
            As from `forecast`, but the rows are separate forecasts and not one path.
        """
        horizon = check_count("horizon", horizon, least=1, most=MAX_ROWS)
        design = self.structure.design
        draws, needed = selection.draws_for(self.structure, self._draws, using)
        options = PathOptions(cumulative, paths, random_seed)
        forecasts.check_flag("conditional", conditional)
        forecasts.refuse_unknown_predictors(design, () if conditional else needed, horizon)
        new = self._given(y, X, groups, trials, exposure, offset).following(needed)
        forecast = forecasts.rolling_forecast(design, draws, new, horizon, options)
        given = as_responses(y)
        return forecast.assign_attrs(using=using, unlabelled=len(given) * is_default(given.index))

    def impulse_responses(
        self, steps: int, *, switching: bool = False, random_seed: Seed = 0
    ) -> xr.DataArray:
        """Return how the responses move after a shock of one standard deviation.

        The shocks are uncorrelated, in the Cholesky order of the columns of ``y``: each moves its
        own response and the later ones at once. All responses must be normal or Student-t.

        Parameters
        ----------
        steps : int
            The last step. The shock comes at step 0.
        switching : bool
            Whether the state goes on switching after step 0, with the predictors at their averages.
            By default it is held.
        random_seed : int, Generator or None
            Where own lags drive the switches, the responses are found by simulation.

        Returns
        -------
        DataArray
            (chain, draw, state, step, response, shock)
        """
        forecasts.check_flag("switching", switching)
        return impulse_responses.impulse_responses(
            self._examiner.structure, self._examiner.draws, steps, switching, random_seed
        )

    def variance_decomposition(self, steps: int) -> xr.DataArray:
        """Return each shock's share in the variance of a forecast's error, while a state lasts.

        It is laid out as `impulse_responses` is. Step h counts the shocks of steps 0 to h, and so
        is the error of a forecast h + 1 rows ahead.
        """
        squares = (self.impulse_responses(steps) ** 2).cumsum("step")
        return (squares / squares.sum("shock")).rename("variance_share")

    def _given(self, *arguments: Any, **named: Any) -> GivenRows:
        return GivenRows(self.structure, self._draws, *arguments, **named)

    def _by_draw_and_time(self, values: np.ndarray, name: str) -> xr.DataArray:
        return xr.DataArray(
            self._draws.by_chain(values),
            dims=("chain", "draw", "time"),
            coords=sample_coords(self.structure.design).assign(self._draws.coords),
            name=name,
        )
