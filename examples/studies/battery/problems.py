"""The problems. Each has explicit priors, so that its answer outlasts a change of the defaults."""

from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from readers.fred_md import load_problem

# In the words of ``Priors``, for standardised data. The second set is ``Priors.conjugate()``'s.
MODERATE = {
    "variance_shape": 2.0,
    "variance_scale": 0.3,
    "mean_scale": 1.0,
    "mean_intercept_scale": 3.0,
    "transition_scale": 1.5,
    "transition_intercept_loc": -2.0,
    "transition_intercept_scale": 1.5,
}
WIDE = MODERATE | {
    "variance_shape": 1.0,
    "variance_scale": 0.002,
    "mean_scale": 10.0,
    "mean_intercept_scale": 30.0,
}
NU = 5.0


@dataclass(frozen=True, eq=False)
class Problem:
    """A series with the columns that drive each of its rows. Own lags are columns, and stay in."""

    y: np.ndarray
    X: pd.DataFrame
    mean: list[str]
    transition: list[str]
    keep: list[str]
    family: str = "normal"
    n_states: int = 2
    shared: list[str] = field(default_factory=list)
    switching_variance: bool = True
    priors: dict[str, float] = field(default_factory=lambda: MODERATE)

    @property
    def has_variance(self) -> bool:
        return self.family in ("normal", "student_t")


def make(y, X=None, *, ar=0, lag=1, mean=(), transition=(), **options) -> Problem:
    """Lag and standardise the columns; and ``y`` too, if it is on the real line."""
    lags = [f"lag{k}" for k in range(1, ar + 1)]
    table = pd.DataFrame({name: y.shift(k) for k, name in enumerate(lags, 1)}, y.index, dtype=float)
    for name in dict.fromkeys([*mean, *transition]):
        table[name] = X[name].shift(lag)
    table = table.assign(y=y).dropna().astype(float).reset_index(drop=True)
    standard = (table - table.mean()) / table.std(ddof=0)
    is_real = options.get("family", "normal") in ("normal", "student_t")
    values = (standard if is_real else table)["y"].to_numpy()
    return Problem(
        values, standard.drop(columns="y"), [*lags, *mean], list(transition), lags, **options
    )


def filardo() -> dict[str, Problem]:
    """Return Filardo's (1994) industrial production, which comes with statsmodels' tests."""
    path = files("statsmodels") / "tsa/regime_switching/tests/results/mar_filardo.csv"
    table = pd.read_csv(path).iloc[2:]
    form = {"ar": 4, "shared": ["lag1", "lag2", "lag3", "lag4"], "switching_variance": False}
    form["transition"] = ["dmdlleading"]
    return {
        "filardo": make(table["dlip"], table, **form, priors=WIDE),
        "filardo_moderate": make(table["dlip"], table, **form),
    }


def load(folder: Path) -> dict[str, Problem]:
    """Return all problems, given the folder of ``fred_md.csv`` and of the ``reference`` series."""
    names = [
        "hamilton_gnp",
        "fedfunds",
        "speed",
        "earthquakes",
        "fetal_lamb",
        "traffic",
        "geyser",
        "elk",
    ]
    gnp, funds, speed, quakes, lamb, traffic, geyser, elk = (
        pd.read_csv(folder / "reference" / f"{name}.csv") for name in names
    )
    speed, elk = speed[speed["series"] == 1], elk[elk["id"] == "elk-115"]
    volatility = pd.read_csv(folder / "realized_volatility.csv").iloc[-240:]
    growth, weather = gnp["growth"], ["Temp", "Prec"]
    quakes, correct = quakes.set_index("year", drop=False), speed["corr"] == "cor"

    def macro(target: str, **options) -> Problem:
        y, X = load_problem(folder / "fred_md.csv", target, 1984)
        return make(y, X, **options)

    one_variance, rule = {"switching_variance": False}, ["ogap", "inf"]
    return filardo() | {
        "gnp": make(growth),
        "gnp_shared_lags": make(growth, ar=2, shared=["lag1", "lag2"], **one_variance),
        "gnp_three": make(growth, n_states=3, **one_variance),
        "funds": make(funds["fedfunds"], funds, ar=1, lag=0, mean=rule, **one_variance),
        "funds_student": make(
            funds["fedfunds"].diff(), funds, mean=["ogap"], transition=rule, family="student_t"
        ),
        "speed": make(speed["rt"], speed, mean=["Pacc"], transition=["Pacc"]),
        "speed_three": make(speed["rt"], speed, transition=["Pacc"], n_states=3),
        "accuracy": make(correct, speed, mean=["Pacc"], transition=["Pacc"], family="bernoulli"),
        "geyser": make(geyser["long"], geyser, transition=["waiting"], family="bernoulli"),
        "earthquakes": make(quakes["count"], quakes, mean=["year"], family="poisson"),
        "earthquakes_three": make(quakes["count"], family="poisson", n_states=3),
        "lamb": make(lamb["count"], lamb, transition=["interval"], family="poisson"),
        "traffic": make(traffic["NDead"], traffic, lag=0, mean=weather, family="poisson"),
        "traffic_shared": make(
            traffic["NDead"], traffic, mean=weather, shared=weather, family="negative_binomial"
        ),
        "elk": make(
            elk["step_km"].where(elk["step_km"] > 0), elk, transition=["dist_water"], family="gamma"
        ),
        "volatility": make(
            volatility["log_rv"], volatility, ar=1, mean=["MKT"], transition=["DEF"]
        ),
        "production": macro("INDPRO", ar=1, mean=["CLAIMSx"], transition=["T10YFFM"]),
        "prices": macro("CPIAUCSL", ar=1, shared=["lag1"], transition=["M2REAL", "FEDFUNDS"]),
        "housing": macro("HOUST", ar=1, transition=["T10YFFM"], family="student_t"),
        "bills_three": macro("TB3MS", transition=["AAAFFM"], shared=["intercept"], n_states=3),
    }
