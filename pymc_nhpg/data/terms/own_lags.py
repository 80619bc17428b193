"""Earlier values of the responses as terms, and the arguments that name them."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_nhpg.data.size_limits import MAX_LAG, check_count
from pymc_nhpg.data.terms.past_terms import PastTerm
from pymc_nhpg.numerics import callbacks
from pymc_nhpg.numerics.jit import Floats, Ints

Responses = tuple[str, ...] | None


def read_orders(ar: Any) -> tuple[int, ...]:
    """Return how many rows back each lag that ``ar=`` names lies, in ascending order."""
    if not pd.api.types.is_list_like(ar):
        return tuple(range(1, 1 + check_count("ar", ar, least=0, most=MAX_LAG)))
    orders = sorted(check_count("Each lag in ar", k, least=1, most=MAX_LAG) for k in ar)
    if len(set(orders)) < len(orders):
        raise ValueError(f"ar names a lag more than once: {orders}. List each once.")
    return tuple(orders)


def lag_labels(orders: Iterable[int], responses: Responses) -> tuple[str, ...]:
    """Return the labels of these lags of every response."""
    endings = [f"_{name}" for name in responses] if responses else [""]
    return tuple(f"ar{k}{ending}" for k in orders for ending in endings)


def lags_named(terms: Any, responses: Responses, columns: Collection[str]) -> tuple[str, ...]:
    """Return every lag that a formula or a list of terms may mean. A column keeps its name."""
    texts = [terms] if isinstance(terms, str) else terms if isinstance(terms, Collection) else ()
    orders = {int(k) for text in texts for k in re.findall(r"\bar([1-9]\d{0,3})", str(text))}
    labels = lag_labels(sorted(k for k in orders if k <= MAX_LAG), responses)
    return tuple(label for label in labels if label not in columns)


def with_all_lags(coef: Floats, orders: Sequence[int]) -> Floats:
    """Return lags' coefficients, on the last axis, with zeros for the lags that are skipped."""
    by_lag = coef.reshape(*coef.shape[:-1], len(orders), coef.shape[-1] // max(len(orders), 1))
    result = np.zeros((*coef.shape[:-1], max(orders, default=0), by_lag.shape[-1]))
    result[..., np.array(orders, np.int64) - 1, :] = by_lag
    return result.reshape(*coef.shape[:-1], result.shape[-2] * result.shape[-1])


@callbacks.advance
def _advance(memory: Floats, values: Floats, settings: Floats) -> float:
    for back in range(memory.size - 1, -1, -1):
        memory[back] = memory[back - values.size] if back >= values.size else values[back]
    return 0.0


class OwnLags(PastTerm):
    """Some lags of the responses, of which a missing one stays missing.

    The memory holds every lag up to the longest, ``reach``, with the responses side by side.
    """

    advance = _advance

    def __init__(self, labels: Sequence[str], responses: Responses) -> None:
        self.labels = tuple(labels)
        self.reach = max((int(label.partition("_")[0][2:]) for label in labels), default=0)
        self._every = lag_labels(range(1, self.reach + 1), responses)
        self.first_memory = np.full(len(self._every), np.nan)

    @property
    def columns(self) -> Ints:
        """The entries of the memory that are its columns."""
        return pd.Index(self._every).get_indexer(pd.Index(self.labels))

    def linear_part(self, n_responses: int) -> tuple[Floats, Floats]:
        """Return a shift."""
        size = self.first_memory.size
        return np.eye(size, k=-n_responses), np.eye(size, n_responses)

    def history(self, values: Floats, starts: Ints) -> Floats:
        """Look the lags up, so that a fit does not wait for the recursion to compile."""
        rows = np.arange(len(values))
        earlier = rows[:, None] - np.arange(1, self.reach + 1)
        lags = values[np.maximum(earlier, 0)].astype(float)
        lags[earlier < starts[np.searchsorted(starts, rows, "right") - 1, None]] = np.nan
        return lags.reshape(len(values), self.first_memory.size)
