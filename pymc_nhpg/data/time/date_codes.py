"""Times written as numbers: a year and a part of it, as in 20194, 201952 or 20191231."""

from typing import Any

import numpy as np
import pandas as pd

# By the number of digits after the year.
_LAYOUTS = {2: "%Y%m", 3: "%Y%j", 4: "%Y%m%d", 6: "%Y%m%d%H", 8: "%Y%m%d%H%M"}
_LONGEST_STEP = 4  # in weeks; other numbers that are far apart could pass for weeks by chance


def coded_dates(time: pd.Index) -> pd.DatetimeIndex | None:
    """Read integers such as 199912 or 19991231 as dates, if they jump as a calendar does."""
    return None if time.dtype.kind != "i" or _count_on(time) else read_codes(time)


def read_codes(codes: pd.Index) -> pd.DatetimeIndex | None:
    """Read integers as quarters, months, days, hours or minutes, if all of them can be."""
    digits = _digits(codes)
    if _are_quarters(codes):
        years, quarters = np.divmod(codes.to_numpy(), 10**digits)
        codes, digits = pd.Index(100 * years + 3 * quarters - 2), 2
    if digits not in _LAYOUTS:
        return None
    dates = pd.to_datetime(codes.astype(str), format=_LAYOUTS[digits], errors="coerce")
    return None if dates.hasnans else dates


def write_codes(dates: pd.DatetimeIndex, like: pd.Index) -> pd.Index:
    """Undo ``read_codes``."""
    if _are_quarters(like):
        return dates.year.astype(np.int64) * 10 ** _digits(like) + dates.quarter
    return dates.strftime(_LAYOUTS[_digits(like)]).astype(np.int64)


def continue_weeks(codes: pd.Index, steps: int) -> pd.Index | None:
    """Return the labels after rising integers such as 201952; None if they are no weeks."""
    years, weeks = np.divmod(codes.to_numpy(), 100)
    turns = np.diff(years) > 0
    if _digits(codes) != 2 or not 12 < weeks.max() <= 53 or turns.all():
        return None
    if not weeks[0] and not turns.any():  # row numbers, from 200000 on
        return None
    if (step := np.diff(weeks)[~turns].min()) > _LONGEST_STEP:
        return None
    # A year has a week for each Thursday (ISO), for each Wednesday (epidemiological), or 52.
    every = np.arange(years[0], years[-1] + steps * step // 52 + 2)
    starts, ends = ((every - base).astype("M8[Y]") for base in (1970, 1969))
    rules: list[Any] = [np.busday_count(starts, ends, day) for day in ("Thu", "Wed")]
    rules.append(np.full(every.size, 52))
    ended = np.r_[turns, weeks[-1] == 53]
    lengths = max(rules, key=lambda n: np.sum(n[years[ended] - years[0]] == weeks[ended]))
    due = np.concatenate([100 * y + np.arange(n) + 1 for y, n in zip(every, lengths, strict=True)])
    return pd.Index(due[due > codes[-1]][step - 1 :: step][:steps])


def _count_on(codes: pd.Index) -> bool:
    return len(codes) < 2 or codes.max() - codes.min() == len(codes) - 1


def _digits(codes: pd.Index) -> int:
    """Return how many digits follow the year, or 0 unless all begin with one."""
    digits = len(str(codes.max())) - 4
    dated = digits > 0 and int(codes.min()) >= 1700 * 10**digits and str(codes.max()) < "22"
    return digits if dated else 0


def _are_quarters(codes: pd.Index) -> bool:
    # Within one year, 201901 to 201904 are more likely months.
    digits = _digits(codes)
    return digits in (1, 2) and not _count_on(codes) and set(codes % 10**digits) == {1, 2, 3, 4}
