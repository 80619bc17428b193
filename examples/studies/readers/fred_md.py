"""Forecasting problems from FRED-MD, McCracken and Ng's monthly database of US series."""

from pathlib import Path

import numpy as np
import pandas as pd

from readers.monthly_tables import DataError, read_months, read_sheets

WHERE_TO_GET = """The Federal Reserve Bank of St. Louis publishes FRED-MD as a CSV file of levels,
with a row for each month and a column for each series."""

TRANSFORMS = {
    "none": lambda level: level,
    "1st-diff": lambda level: level.diff(),
    "log": np.log,
    "log-diff": lambda level: 100 * np.log(level).diff(),
    "log-2nd-diff": lambda level: 100 * np.log(level).diff().diff(),
    "pct-ch-diff": lambda level: 100 * (level / level.shift() - 1).diff(),
}
TARGETS = ("INDPRO", "PAYEMS", "CPIAUCSL", "TB3MS", "HOUST", "OILPRICEx")
PREDICTORS = (
    *("INDPRO", "PAYEMS", "CLAIMSx", "HOUST", "CPIAUCSL", "OILPRICEx", "M2REAL"),
    *("FEDFUNDS", "T10YFFM", "AAAFFM"),
)
_PANEL_TRANSFORMS = {
    **dict.fromkeys([*TARGETS, *PREDICTORS], "log-diff"),
    **dict.fromkeys(["FEDFUNDS", "TB3MS"], "1st-diff"),
    **dict.fromkeys(["T10YFFM", "AAAFFM"], "none"),
}

# For choosing defaults. These have the authors' transformations, with one difference at most.
_WIDE = {
    "log-diff": (
        "WPSID61 EXSZUSx IPB51222S REALLN CUSR0000SAC INDPRO CES0600000008 CUSR0000SAD CPITRNSL "
        "IPDMAT CPIAPPSL UEMP15OV NDMANEMP USTPU DTCOLNVHFNM DMANEMP WPSFD49502 IPNCONGD USCONS "
        "IPBUSEQ IPCONGD EXUSUKx IPDCONGD CUSR0000SA0L5 CE16OV TOTRESNS UEMPLT5 EXCAUSx "
        "DSERRG3M086SBEA"
    ),
    "1st-diff": "HWIURATIO CP3Mx HWI FEDFUNDS",
    "none": "CES0600000007 AAAFFM TB6SMFFM T10YFFM",
    "log": "PERMIT",
    "pct-ch-diff": "NONBORRES",
}
WIDE_TARGETS = tuple(f"{name}:{how}" for how, names in _WIDE.items() for name in names.split())


def load_problem(path: Path, target: str, last_year: int) -> tuple[pd.Series, pd.DataFrame]:
    """Return a target and its predictors, transformed, from 1960 on.

    A target outside the panel is written with its transformation, as in ``UNRATE:1st-diff``.
    """
    name, _, transform = target.rpartition(":") if ":" in target else (target, "", "")
    if (transform := transform or _PANEL_TRANSFORMS.get(name)) not in TRANSFORMS:
        raise DataError(f"Write the target as {name}:HOW, with HOW one of {', '.join(TRANSFORMS)}.")
    transforms = {column: _PANEL_TRANSFORMS[column] for column in PREDICTORS} | {name: transform}
    if not path.is_file():
        raise DataError(f"There is no file {path}.\n{WHERE_TO_GET}")
    sheets = read_sheets(path.name, path.read_bytes())
    sheet = next((s for s in sheets if s.header_row(PREDICTORS[0]) is not None), None)
    if sheet is None:
        raise DataError(f"{path.name} has no column {PREDICTORS[0]}.\n{WHERE_TO_GET}")
    levels = read_months(sheet, dict.fromkeys(transforms, ()))
    levels = levels.reindex(pd.period_range("1959-01", f"{last_year}-12", freq="M"))
    with np.errstate(invalid="ignore", divide="ignore"):
        table = pd.DataFrame({c: TRANSFORMS[how](levels[c]) for c, how in transforms.items()})
    table = table.loc["1960":]
    for column, values in table.items():
        if not (known := np.isfinite(values)).all():
            raise DataError(
                f"{path.name} gives no value of {column} for {known.idxmin()}. The panel needs the "
                f"levels of every month from late 1959 to {last_year}, positive if they are logged."
            )
    return table.pop(name), table
