"""Several fits of one series: their table, and their pooled forecasts."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_nhpg.data.messages import listing
from pymc_nhpg.data.offsets import by_equation
from pymc_nhpg.data.size_limits import MAX_ROWS, check_count
from pymc_nhpg.families.family_arguments import by_response
from pymc_nhpg.results.forecast.extended_sample import has_size
from pymc_nhpg.results.forecast.forecasts import PathOptions, joint_forecast
from pymc_nhpg.results.forecast.future_rows import future_rows, rows_needed
from pymc_nhpg.results.forecast.given_rows import new_size
from pymc_nhpg.results.forecast.pooled_forecasts import pool
from pymc_nhpg.results.new_offsets import NewOffsets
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
        # As in a fit's description, nothing between dollar signs is to be typeset.
        html = self.table.to_html(float_format="{:.3f}".format).replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'

    @property
    def best(self) -> Results:
        """The fit of the candidate with the best score."""
        return self[self.table.index[0]]

    def forecast(
        self,
        steps: int = 1,
        X: Any = None,
        *,
        given: Any = None,
        cumulative: bool = False,
        paths: int = 1,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Simulate joint paths from the end of the sample, each from one candidate.

        Parameters
        ----------
        steps, X, given, cumulative, paths, groups, trials, exposure, offset, random_seed
            As for `Results.forecast`. Each candidate reads the rows of X that its lag needs, and
            the trials, exposure or offset only if it was fitted with them. Values that are `given`
            reweigh the candidates by how well each predicts them.

        Returns
        -------
        Dataset
            An ordinary forecast. Its states are those of each weighted candidate in turn, and the
            coordinate ``candidate`` says whose they are.
        """
        steps = check_count("steps", steps, least=1, most=MAX_ROWS)
        most = max(_most_rows(fit, steps, [trials, exposure]) for fit in self.values())

        def simulate(fit: Results, random_seed: int, offset: Any, **sizes: Any) -> xr.Dataset:
            structure, design = fit.structure, fit.structure.design
            by_row = new_size(structure, **sizes), NewOffsets.of(structure, fit._draws, offset)
            future = future_rows(
                structure, steps, X, groups, design.used_columns, *by_row, given, most
            )
            forecast = joint_forecast(
                design, fit._draws, future, PathOptions(cumulative, paths, random_seed)
            )
            return forecast.assign_attrs(using="average")

        return self._pooled(simulate, random_seed, offset, trials=trials, exposure=exposure)

    def rolling_forecast(
        self,
        y: Any,
        X: Any = None,
        *,
        horizon: int = 1,
        conditional: bool = False,
        cumulative: bool = False,
        paths: int = 1,
        groups: Any = None,
        trials: Any = None,
        exposure: Any = None,
        offset: Any = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Forecast each new row from `horizon` rows earlier, with the fits and the weights fixed.

        Parameters
        ----------
        y, X, horizon, conditional, cumulative, paths, groups, trials, exposure, offset, random_seed
            As for `Results.rolling_forecast`.

        Returns
        -------
        Dataset
            As from `forecast`, but the rows are separate forecasts and not one path.
        """
        given = {"y": y, "X": X, "horizon": horizon, "conditional": conditional, "groups": groups}
        method = partial(Results.rolling_forecast, **given, cumulative=cumulative, paths=paths)
        return self._pooled(method, random_seed, offset, trials=trials, exposure=exposure)

    def append(self, y: Any, X: Any = None, **rows: Any) -> "Comparison":
        """Return the comparison with `Results.append` of each fit, and the same weights."""
        return self._each(partial(Results.append, y=y, X=X), **rows)

    def apply(self, y: Any, X: Any = None, **rows: Any) -> "Comparison":
        """Return the comparison with `Results.apply` of each fit, and the same weights."""
        return self._each(partial(Results.apply, y=y, X=X), **rows)

    def impulse_responses(
        self, steps: int, *, switching: bool = False, random_seed: Seed = 0
    ) -> xr.DataArray:
        """Return `Results.impulse_responses`, with the states that the pool's forecasts have."""
        options: dict[str, Any] = {"switching": switching, "random_seed": random_seed}
        return self._by_state(lambda fit: fit.impulse_responses(steps, **options))

    def variance_decomposition(self, steps: int) -> xr.DataArray:
        """Return `Results.variance_decomposition`, with the states of the pool's forecasts."""
        return self._by_state(lambda fit: fit.variance_decomposition(steps))

    def _each(self, method: Callable[..., Results], **rows: Any) -> "Comparison":
        by_fit = {name: rows.pop(name, None) for name in ("offset", "trials", "exposure")}
        fits = {
            name: method(fit, **rows, **self._meant_for(fit, **by_fit))
            for name, fit in self.items()
        }
        return Comparison(self.table.copy(), fits)

    def _by_state(self, method: Callable[[Results], xr.DataArray]) -> xr.DataArray:
        parts = [method(self[name]) for name in self._shares()]
        owners = np.repeat(list(self._shares()), [part.sizes["state"] for part in parts])
        joined = xr.concat(parts, "state", join="exact")
        return joined.assign_coords(state=np.arange(owners.size), candidate=("state", owners))

    def _shares(self) -> dict[str, float]:
        weights = self.table["weight"]
        if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise ValueError("table['weight'] must hold numbers from 0 up, and not only zeros.")
        return {str(name): own / weights.sum() for name, own in weights.items() if own > 0}

    def _meant_for(self, fit: Results, offset: Any, **sizes: Any) -> dict[str, Any]:
        own = {key: self._size_for(fit, key, value) for key, value in sizes.items()}
        return own | {"offset": self._offset_for(fit, offset)}

    def _pooled(
        self, method: Callable[..., xr.Dataset], random_seed: Seed, offset: Any, **sizes: Any
    ) -> xr.Dataset:
        shares, rng, forecasts = self._shares(), np.random.default_rng(random_seed), {}
        for name in shares:
            own = self._meant_for(self[name], offset, **sizes)
            forecasts[name] = method(self[name], **own, random_seed=int(rng.integers(2**63)))
        return pool(forecasts, shares, rng)

    def _offset_for(self, fit: Results, given: Any) -> dict[str, Any]:
        """Leave out the offsets that only other candidates have."""
        others = {name for other in self.values() for name in other.structure.design.with_offset}
        others -= set(fit.structure.design.with_offset)
        return {name: own for name, own in by_equation(given).items() if name not in others}

    def _size_for(self, fit: Results, argument: str, given: Any) -> Any:
        """Return the part of the trials or exposure that is meant for one candidate."""
        takers = list(dict.fromkeys(n for other in self.values() for n in _takers(other, argument)))
        if given is None or not takers:  # each then objects as it would alone
            return given
        own = _takers(fit, argument)
        if not (own and fit.structure.responses):
            return given if own else None
        return {n: value for n, value in by_response(argument, given, takers).items() if n in own}


def _most_rows(fit: Results, steps: int, sizes: list[Any]) -> int:
    """Return how many rows of a scenario a candidate may read: all, for a column of sizes."""
    design = fit.structure.design
    if any(map(_names_column, [design.table.size_source, *sizes])):
        return steps
    return rows_needed(design, steps, design.used_columns)


def _names_column(size: Any) -> bool:
    each = size.values() if isinstance(size, Mapping) else size if type(size) is tuple else [size]
    return any(isinstance(own, str) for own in each)


def _takers(fit: Results, argument: str) -> list[str]:
    """Name the responses that were fitted with trials, or with an exposure."""
    table, members = fit.structure.design.table, fit.structure.emission.members
    return [
        name
        for r, name in enumerate(table.responses or ["y"])
        if members[r].size_argument == argument and has_size(table, r)
    ]
