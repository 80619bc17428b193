"""The sizes beyond which input is refused at once, before memory or patience runs out."""

import numpy as np

MAX_STATES = 20
# Each level of a categorical response counts. Correlations and lags grow with their square.
MAX_RESPONSES, MAX_COUPLED_RESPONSES = 500, 30
MAX_LEVELS = 100
MAX_PREDICTORS = 1_000
MAX_KNOTS = 100
MAX_LAG = 1_000
MAX_ROWS = 5_000_000
MAX_CELLS = 100_000_000
# Each draw holds a few arrays of this many numbers: one for each row and pair of states, and one
# for each pair of coefficients that shared terms tie together.
MAX_WORKING_CELLS = 200_000_000
MAX_EXPANDED_STATES = 2_500

# Of one factor of a formula: its characters, and the parts that wait for those within them.
MAX_EXPRESSION = 50_000
MAX_NESTING = 100
# The terms that one operator of a formula may make, before equal ones merge and "-" takes any away.
MAX_EXPANSION = 20_000

# Sums of squares of such values, and their reciprocals, stay well inside a float's range.
MAX_MAGNITUDE = 1e100
MIN_SPREAD = 1e-100


def check_count(argument: str, value: object, *, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it if it is no whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{argument} must be an integer, not {value!r}.")
    if value < least:
        raise ValueError(f"{argument} must be at least {least}, not {value}.")
    if most is not None and value > most:
        raise ValueError(f"{argument} is {value:,}, and the limit is {most:,}.")
    return int(value)


def check_size(n_rows: int, n_predictors: int = 0, ar: int = 0) -> None:
    """Refuse a table that is too long, too wide, or both."""
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"y has {n_rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Fit a shorter stretch, or aggregate to a lower frequency."
        )
    if n_predictors > MAX_PREDICTORS:
        raise ValueError(
            f"X offers {n_predictors:,} predictors, and the limit is {MAX_PREDICTORS:,}. "
            "Name fewer in mean= and transition=, and check that time runs down the rows of X."
        )
    if n_rows * (n_predictors + ar) > MAX_CELLS:
        raise ValueError(
            f"{n_rows:,} rows of {n_predictors + ar:,} predictors and own lags exceed the limit "
            f"of {MAX_CELLS:,} values. Use fewer rows or fewer terms."
        )
