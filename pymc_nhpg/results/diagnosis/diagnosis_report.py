"""Whether the chains and the fit can be trusted, and what to do if not."""

import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from pymc_nhpg.compat import statistics_by_name, trace_group
from pymc_nhpg.diagnostics import ess, psrf
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.results.diagnosis.draw_profiles import Profiles, profile
from pymc_nhpg.results.diagnosis.explosive_lags import explosive_states, lags_at_their_bound
from pymc_nhpg.results.diagnosis.misfit import Misfit, check_fit
from pymc_nhpg.results.diagnosis.modes_in_draws import describe_modes
from pymc_nhpg.results.diagnosis.search_coverage import search_coverage, thin_coverage
from pymc_nhpg.results.diagnosis.spare_state import spare_state
from pymc_nhpg.results.diagnosis.swapped_levels import swapped_levels
from pymc_nhpg.results.parameter_draws import Draws

_LARGEST_R_HAT = 1.02
_SMALLEST_ESS = 100
_FEWEST_DRAWS = 8
_SATURATED_ROWS, _SATURATED_DRAWS = 0.3, 0.1
# A regime clearly has another number where that state resembles it this much more, as a cosine.
# In this share of the draws it reaches into a 95% interval.
_CLEARLY_TRADED, _OFTEN_TRADED = 0.3, 0.025


class ConvergenceWarning(UserWarning):
    """The chains of a fit disagree, so its results cannot be trusted yet."""


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """A report on the chains and on the fit. Print it, or show it in a notebook.

    Attributes
    ----------
    converged : bool
        Whether the chains agree, and show no sign of modes that all of them may have missed.
    findings : tuple of str
        Each thing worth knowing, with what to do about it.
    table : DataFrame
        ``r_hat``, ``ess`` and each chain's mean, for the indicators and for quantities that do not
        depend on the states' labels. NaN marks one that never changes.
    modes : DataFrame
        A column for each mode seen: its share of the draws, and what sets it apart.
    search : DataFrame
        A row for each mode of the search that the chains visited: how many of its starts found it,
        and its share of the draws. Mode -1 stands for regimes that only the chains found. It is
        empty for a trace whose steps made no search.
    fits : bool
        Whether the model passes the checks of its fit.
    fit : DataFrame
        A row for each of those: its ``value``, the one ``expected`` of a true model, and whether it
        has ``passed``. A check fails only where the gap is large as well as beyond chance.
    """

    converged: bool
    findings: tuple[str, ...]
    table: pd.DataFrame
    modes: pd.DataFrame
    search: pd.DataFrame
    fits: bool = True
    fit: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        verdict = "The chains agree." if self.converged else "Do not trust this fit yet."
        if self.converged and not self.fits:
            verdict = "The model does not fit, although the chains agree."
        notes = [textwrap.fill(f"- {text}", 96, subsequent_indent="  ") for text in self.findings]
        tables = [self.table.dropna(subset="r_hat"), *[self.modes] * (self.modes.shape[1] > 1)]
        tables += [self.search, self.fit]
        shown = [table.to_string(float_format=_figure) for table in tables if not table.empty]
        return "\n\n".join(["\n".join([verdict, *notes]), *shown])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


class Examiner:
    """Works out a fit's diagnosis; the test for disagreement alone is quicker."""

    def __init__(self, structure: Structure, draws: Draws, idata: Any) -> None:
        self.structure, self.draws, self.idata = structure, draws, idata
        # In short chains r-hat is large by chance alone.
        self.largest_r_hat = max(_LARGEST_R_HAT, 1 + 10 / draws.draw.size)

    def disagreement(self) -> str | None:
        """Say how the chains disagree, if they do."""
        if self.draws.draw.size < _FEWEST_DRAWS:
            return None
        return self._foreign_step() or self._high_r_hat() or self._narrow_modes()

    def diagnosis(self) -> Diagnosis:
        """Return the whole report."""
        if self.draws.draw.size < _FEWEST_DRAWS:
            raise ValueError(
                f"diagnose needs at least {_FEWEST_DRAWS} draws a chain, and these chains have "
                f"{self.draws.draw.size}. Sample more."
            )
        table = pd.DataFrame({"r_hat": self._r_hat, "ess": self._each(ess)})
        for c, chain in enumerate(self.draws.chain):
            table[f"chain {chain}"] = [values[c].mean() for values in self._monitored.values()]
        modes, search = self._mode_table, search_coverage(self.structure, self.idata)
        trouble = self.disagreement()
        findings = [
            trouble,
            *self.misfit.findings,
            self._modes(modes, agree=trouble is None),
            None if trouble else self._few_effective_draws(table["ess"]),
            thin_coverage(search),
            spare_state(self.structure, self.draws, self._profiles),
            None if trouble else self.blended_states(),
            swapped_levels(self.draws),
            lags_at_their_bound(self.structure, self.draws),
            explosive_states(self.structure, self.draws) if self.structure.responses else None,
            "One chain cannot show a mode that it missed. Sample four."
            if self.draws.chain.size == 1
            else None,
        ]
        found, fits = tuple(filter(None, findings)), not self.misfit.findings
        return Diagnosis(trouble is None, found, table, modes, search, fits, self.misfit.table)

    @cached_property
    def misfit(self) -> Misfit:
        """The checks of the fit. Chains too short to be judged get none."""
        too_short = self.draws.draw.size < _FEWEST_DRAWS
        return Misfit([]) if too_short else check_fit(self.structure, self.draws)

    @cached_property
    def _profiles(self) -> Profiles:
        return profile(self.structure, self.draws)

    @cached_property
    def _monitored(self) -> dict[str, np.ndarray]:
        return self._profiles.quantities | self._profiles.indicators

    @cached_property
    def _r_hat(self) -> pd.Series:
        # An indicator's r-hat can equal the bound or another's: rounding must not decide.
        return self._each(psrf).round(9)

    @cached_property
    def _mode_table(self) -> pd.DataFrame:
        return describe_modes(self._profiles, self.draws.chain)

    def _each(self, statistic: Any) -> pd.Series:
        result = pd.Series(np.nan, index=list(self._monitored))
        for group in (self._profiles.quantities, self._profiles.indicators):
            if moving := [name for name, values in group.items() if values.min() < values.max()]:
                values = np.stack([group[name] for name in moving], axis=2)
                result[moving] = statistic(values).to_numpy()
        return result

    def _high_r_hat(self) -> str | None:
        high = self._r_hat[self._r_hat > self.largest_r_hat]
        high = high.sort_values(ascending=False, kind="stable")
        if high.empty:
            return None
        worst = []
        for name, r_hat in high.head(3).items():
            means = self._monitored[str(name)].mean(axis=1)
            span = f"; chains from {means.min():.4g} to {means.max():.4g}" * (means.size > 1)
            worst.append(f"{name} (r-hat {r_hat:.3f}{span})")
        who = "chains" if self.draws.chain.size > 1 else "two halves of the chain"
        more = f", and on {high.size - 3} more" * (high.size > 3)
        statistics = trace_group(self.idata, "sample_stats")
        unsearched = (
            statistics is not None
            and self.structure.n_states > 1
            and f"{self.structure.names.series}_charts" not in statistics_by_name(statistics)
        )
        steps = " These steps do not search for modes; those of NHHMM with plain pm.sample() do."
        return (
            f"The {who} of {self.structure.names.series!r} disagree on {', '.join(worst)}{more}. "
            "Sample again with more tune and draws. If that does not help, use fewer states, fewer "
            f"transition predictors or narrower priors on the transitions.{steps * unsearched}"
        )

    def _narrow_modes(self) -> str | None:
        """Name the one setting in which all chains are known to miss the same mode."""
        saturated = np.mean(self._profiles.saturated > _SATURATED_ROWS)
        if saturated < _SATURATED_DRAWS or self._mode_table.shape[1] == 1:
            return None
        return (
            f"The posterior of {self.structure.names.series!r} has several modes, and in "
            f"{saturated:.0%} of the draws the predictors make moves all but certain. Such modes "
            "are narrow, so other chains may find others and disagree with these. Use a smaller "
            "transition_scale, as the default priors do, or compare runs with several seeds."
        )

    def _foreign_step(self) -> str | None:
        names, statistics = self.structure.names, trace_group(self.idata, "sample_stats")
        if statistics is None or "sampling_time" not in statistics.attrs:
            return None
        sizes = [e.is_selectable.size for e in self.structure.present]
        parts = np.split(self.draws.included, np.cumsum(sizes)[:-1], axis=1)
        for equation, included in zip(self.structure.present, parts, strict=True):
            ours = {f"{names.series}_{move}_accept" for move in (equation.name, "flip", "jump")}
            ours &= set(statistics_by_name(statistics))
            if included.size and (included == included[0]).all() and not ours:
                return (
                    f"{equation.variable('included')!r} never moved, and no step of "
                    "pymc_nhpg sampled it. Other steps cannot move an indicator whose "
                    "coefficients are exact zeros. Leave it to pm.sample() or hmm.steps()."
                )
        return None

    def _modes(self, modes: pd.DataFrame, agree: bool) -> str | None:
        if modes.shape[1] == 1:
            return None
        shares = ", ".join(f"{share:.0%}" for share in modes.loc["share of draws"])
        terms = [name for name in modes.index if name in self._profiles.indicators]
        apart = f" They differ on {', '.join(terms[:4])}." * bool(terms)
        advice = (
            "The chains weigh them alike, so forecasts and inclusion probabilities hold. A state's "
            "mean coefficients blend the modes; to read one, fix its predictors with hmm.restrict."
            if agree
            else "These shares may be far from the modes' true weights."
        )
        found = f"The draws show {modes.shape[1]} modes ({shares}), each with regimes of its own."
        return f"{found}{apart} {advice}"

    def _few_effective_draws(self, sizes: pd.Series) -> str | None:
        if not sizes.min() < _SMALLEST_ESS:
            return None
        return (
            f"There are only {sizes.min():.0f} effective draws of {sizes.idxmin()}, so estimates "
            f"are rough. Take about {np.ceil(4 * _SMALLEST_ESS / sizes.min()):.0f} times as many."
        )

    def blended_states(self) -> str | None:
        """Say so if one number stands for different regimes in different draws."""
        cosines = self._profiles.overlaps
        regime, usual = linear_sum_assignment(cosines.mean(axis=(0, 1)), maximize=True)
        clear = cosines.max(axis=3) - cosines[:, :, regime, usual] > _CLEARLY_TRADED
        # A regime that merely lacks a state in some draws marks a mode, and no trade.
        if (share := np.mean(clear.sum(axis=2) > 1)) < _OFTEN_TRADED:
            return None
        remedy = (
            "With order='auto', even initial_probs and one prior for all states, the draws are "
            "numbered alike; or make the priors by state narrow enough to tell the regimes apart. "
            "If that is so already, the regimes are too alike: try fewer states."
            if self.structure.relabellings.are_all
            else "The allowed moves and known states leave open which regime is which: try fewer "
            "states, or label some rows of each with known_states=."
        )
        return (
            f"The draws of {self.structure.names.series!r} number the states differently: "
            f"{share:.0%} trade two regimes' numbers, so summaries by state blend those regimes. "
            f"Forecasts of y and inclusion probabilities hold. {remedy}"
        )
