"""Several fits of one series: their table, and their pooled forecasts."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import listing
from pymc_nhpg.results.pool import pool
from pymc_nhpg.results.results import Results, Seed


class Comparison(Mapping[str, Results]):
    """What `compare_models` returns. ``comparison[name]`` is that candidate's `Results`.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate, best first. ``log_score`` is minus the mean log-density of a row
        that the parameters have not seen, so lower is better. ``difference`` is that less the best
        one's, and ``std_error`` its standard error. ``weight`` is the share in the pool, and
        ``converged`` whether the chains agree. ``note`` says what went wrong, if anything.
    results : dict of Results
        The candidates that did not fail, fitted to all rows.
    """

    def __init__(self, table: pd.DataFrame, results: dict[str, Results]) -> None:
        self.table, self.results = table, results

    def __getitem__(self, name: str) -> Results:
        if name not in self.results:
            note = self.table["note"].get(name, f"The candidates are {listing(self.table.index)}.")
            raise KeyError(f"There is no fit of {name!r}. {note}")
        return self.results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        notes = (f"\n{name}: {note}" for name, note in self.table["note"].items() if note)
        return self.table.drop(columns="note").to_string(float_format="%.3f") + "".join(notes)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3f}".format)

    @property
    def best(self) -> Results:
        """The fit of the candidate with the best score."""
        return self[self.table.index[0]]

    def forecast(
        self,
        steps: int = 1,
        X: Any = None,
        *,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Simulate joint paths from the end of the sample, each from one candidate.

        Parameters
        ----------
        steps, X, groups, trials, exposure, random_seed
            As for `Results.forecast`.

        Returns
        -------
        Dataset
            An ordinary forecast. Its states are those of each weighted candidate in turn, and the
            coordinate ``candidate`` says whose they are.
        """
        sizes = {"trials": trials, "exposure": exposure}
        return self._pooled(Results.forecast, sizes, random_seed, steps=steps, X=X, groups=groups)

    def rolling_forecast(
        self,
        y: Any,
        X: Any = None,
        *,
        horizon: int = 1,
        conditional: bool = False,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Forecast each new row from `horizon` rows earlier, with the fits and the weights fixed.

        Parameters
        ----------
        y, X, horizon, conditional, groups, trials, exposure, random_seed
            As for `Results.rolling_forecast`.

        Returns
        -------
        Dataset
            As from `forecast`, but the rows are separate forecasts and not one path.
        """
        given = {"y": y, "X": X, "horizon": horizon, "conditional": conditional, "groups": groups}
        sizes = {"trials": trials, "exposure": exposure}
        return self._pooled(Results.rolling_forecast, sizes, random_seed, **given)

    def _pooled(
        self,
        method: Callable[..., xr.Dataset],
        sizes: dict[str, Any],
        random_seed: Seed,
        **given: Any,
    ) -> xr.Dataset:
        weights = {str(name): weight for name, weight in self.table["weight"].items() if weight > 0}
        rng, forecasts = np.random.default_rng(random_seed), {}
        taken = {
            n: {own.size_argument for own in r.structure.family.members} for n, r in self.items()
        }
        for name in weights:
            # A size that no candidate takes goes to all, so that it is refused.
            own = {
                s: v
                for s, v in sizes.items()
                if s in taken[name] or all(s not in t for t in taken.values())
            }
            forecasts[name] = method(
                self[name], **given, **own, random_seed=int(rng.integers(2**63))
            )
        return pool(forecasts, weights, rng)
