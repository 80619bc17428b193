"""How well the search for modes covered what the chains then visited."""

from typing import Any

import pandas as pd

from pymc_nhpg.compat import statistics_by_name, trace_group
from pymc_nhpg.model.structure import Structure

_WORTH_A_WORD = 0.1  # of the draws
_COLUMNS = {"mode": "mode of the search", "mode_starts": "found by", "starts": "of starts"}


def search_coverage(structure: Structure, idata: Any) -> pd.DataFrame:
    """Return ``Diagnosis.search``, from what ``MarginalMoves`` reported."""
    group = trace_group(idata, "sample_stats")
    reported = {} if group is None else statistics_by_name(group)
    columns = {label: reported.get(structure.names.of(name)) for name, label in _COLUMNS.items()}
    draws = pd.DataFrame(
        {
            label: [] if column is None else column.values.ravel()
            for label, column in columns.items()
        }
    )
    shares = draws.dropna().astype(int).value_counts(normalize=True).rename("share of draws")
    return shares.reset_index().set_index(_COLUMNS["mode"])


def thin_coverage(search: pd.DataFrame) -> str | None:
    """Say so if the search all but missed regimes that hold many of the draws."""
    found_by, share = search["found by"], search["share of draws"]
    parts = [
        f"{share[found_by == count].sum():.0%} of the draws lie in regimes that {how}"
        for count, how in ((1, "only one start found"), (0, "were found only during sampling"))
        if share[found_by == count].sum() > _WORTH_A_WORD
    ]
    if not parts:
        return None
    return (
        f"{', and '.join(parts)}. Others that are as hard to find may have been missed. "
        "Compare a run with another random_seed and step=hmm.steps(search_seed=1)."
    )
