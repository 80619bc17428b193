"""The models behind the kept files, all written under PyMC 5.

Format 1, stored_fit.nc, is from `sample().to_netcdf(FILE)`. Format 2, stored_fit_2.nc, is from
`declare_panel().results(sample(declare_panel())).save(SAVED)`. Format 3, stored_fit_3.nc, is
from `declare_counts()` in the same way, and format 4, stored_fit_4.nc, from `declare_responses()`.
Format 5, stored_fit_5.nc, is from `declare_knowledge()`. `declare_cycle()` gave
stored_fit_5_cycle.nc under the first edition of formulas, and with ordered grades stored_fit_6.nc.
`declare_start()` gave stored_fit_5_start.nc, whose states begin with the lags, and
stored_fit_6_start.nc, whose states begin at the first row. Format 7, stored_fit_7.nc, is from
`declare_offsets()`. Format 8, stored_fit_8.nc, is from
`appended(sample(declare_lags())).save(LAGS)`. Format 9, stored_fit_9.nc, is from `declare_garch()`.
Format 10, stored_fit_10.nc, is from `declare_track()`. Format 11, stored_fit_11.nc, is from
`declare_effects()`. Format 12, stored_fit_12.nc, is from `declare_expanded()`. Format 13,
stored_fit_13.nc, is from `declare_inclusion()`.

Users hold such files, so keep these and their models as they are. Add another for a new format.
"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_nhpg as nhpg

FILE = Path(__file__).with_suffix(".nc")
OFFSETS = FILE.with_name("stored_fit_7.nc")
LAGS = FILE.with_name("stored_fit_8.nc")
GARCH = FILE.with_name("stored_fit_9.nc")
TRACK = FILE.with_name("stored_fit_10.nc")
EFFECTS = FILE.with_name("stored_fit_11.nc")
EXPANDED = FILE.with_name("stored_fit_12.nc")
INCLUSION = FILE.with_name("stored_fit_13.nc")
SAVED = FILE.with_name("stored_fit_2.nc")
COUNTS = FILE.with_name("stored_fit_3.nc")
RESPONSES = FILE.with_name("stored_fit_4.nc")
KNOWLEDGE = FILE.with_name("stored_fit_5.nc")
FIRST_CYCLE = FILE.with_name("stored_fit_5_cycle.nc")
CYCLE = FILE.with_name("stored_fit_6.nc")
LATE_START = FILE.with_name("stored_fit_5_start.nc")
START = FILE.with_name("stored_fit_6_start.nc")


def data():
    # Whole sixteenths, from arithmetic alone, are the same on every platform and NumPy.
    t = np.arange(46)
    signal, noise, error = ((t * t * k + t) % 37 / 16 for k in (3, 7, 11))
    index = pd.period_range("2000Q1", periods=46, freq="Q")
    y = pd.Series(8 * (t // 8 % 2) + 2 * np.roll(signal, 1) + error / 2, index)
    y.iloc[39] = np.nan
    return y, pd.DataFrame({"signal": signal, "noise": noise}, index)


def declare(table=None):
    y, X = table or data()
    with pm.Model():
        return nhpg.NHHMM("rate", y.iloc[:-6], X.iloc[:-6], ar=1, noise="student_t")


def panel():
    y, X = data()
    calendar = pd.offsets.CDay(holidays=["2024-03-29"])
    days = pd.date_range(end="2024-03-28", periods=46, freq=calendar, tz="Europe/Athens", unit="s")
    X.columns = pd.Index([("signal", 1), 2], tupleize_cols=False)
    X["shop"] = [("north", 1)] * 20 + [("south", 2)] * 26
    return y.set_axis(days), X.set_axis(days)


def declare_panel():
    with pm.Model():
        priors = nhpg.Priors(mean_inclusion=pm.Beta("share", 1, 1), nu=6)
        options = {"shared": ["ar1"], "keep": {"transition": [2]}, "initial_probs": [0.75, 0.25]}
        return nhpg.NHHMM(
            "rate", *panel(), ar=1, noise="student_t", groups="shop", priors=priors, **options
        )


def counts():
    y, X = data()
    X["people"] = 1 + np.arange(46) % 4 / 2
    return np.floor(y * X["people"]), X


def declare_counts():
    y, X = counts()
    with pm.Model():
        options = {"family": "negative_binomial", "exposure": "people"}
        return nhpg.NHHMM("cases", y.iloc[:-6], X.iloc[:-6], ar=1, **options)


def responses():
    cases, X = counts()
    y = pd.DataFrame({"rate": data()[0], "cases": cases, "price": X.pop("noise")})
    y.iloc[20, 2] = np.nan
    return y, X


def declare_responses():
    y, X = responses()
    family = {"rate": "student_t", "cases": "negative_binomial", "price": "student_t"}
    with pm.Model():
        return nhpg.NHHMM("all", y.iloc[:-7], X.iloc[:-7], ar=1, family=family, exposure="people")


def knowledge():
    y, X = data()
    return y, X.assign(shop=np.resize(["north", "south", "east"], 46))


def declare_knowledge():
    y, X = knowledge()
    options = {"mean": "shop + bs(signal, df=3)", "transition": "C(shop):center(noise)"}
    options |= {"n_states": 3, "moves": ["0->1", "1->0", "1->2"]}
    options["known_states"] = np.where(np.arange(40) == 10, 1, np.nan)
    with pm.Model():
        return nhpg.NHHMM("rate", y.iloc[:-6], X.iloc[:-6], **options)


def cycle():
    y, X = data()
    grades = pd.Categorical.from_codes(np.arange(46) % 3, ["low", "__mid", "top"], ordered=True)
    return y, X.assign(hour=np.arange(46) % 8, grade=grades)


def declare_cycle(transition="grade"):
    y, X = cycle()
    mean = "cc(hour, df=3) + I(hour & 2) + I(center(signal)\n* center(noise))"
    with pm.Model():
        return nhpg.NHHMM("rate", y[:-6], X[:-6], mean=mean, transition=transition, select=False)


def declare_start():
    y, X = data()
    known = np.where(np.arange(40) == 0, 0, np.nan)
    with pm.Model():
        return nhpg.NHHMM("rate", y[:-6].mask(known == 0), X[:-6], ar=1, known_states=known)


def declare_offsets():
    y, X = data()
    swing = np.cos(np.arange(40))
    with pm.Model():
        offset = {"mean": pm.Normal("b") * swing, "transition": np.outer(swing, [1, -0.5])}
        return nhpg.NHHMM("rate", y[:-6], X[:-6], ar=1, offset=offset, marginalize=True)


def with_lags():
    y, X = data()
    y = pd.DataFrame({"rate": y.fillna(1.0), "signal": X["signal"]})
    return y, X[["noise"]].assign(quarter=X.index.quarter)


def declare_lags():
    y, X = with_lags()
    options = {"ar": [1, 4], "known_ahead": ["quarter"], "transition": ["ar2_signal"]}
    options["mean"] = {"rate": ["noise", "quarter"], "signal": ["quarter"]}
    with pm.Model():
        return nhpg.NHHMM("both", y[:-6], X[:-6], **options)


def appended(idata):
    y, X = with_lags()
    return declare_lags().results(idata).append(y[-6:-2], X[-6:-2])


def declare_garch():
    y, X = data()
    options = {"mean": "recent_level + signal", "transition": ["recent_level"]}
    with pm.Model():
        return nhpg.NHHMM("rate", y[:-6], X[:-6], volatility="gjr", noise="student_t", **options)


def track():
    y, X = data()
    answer = pd.cut(X.pop("noise"), [-1, 0.7, 1.5, 3], labels=["low", "mid", "top"])
    return pd.DataFrame({"turn": y / 4 - 1, "answer": answer, "sales": (y - 2).clip(0)}), X


TOBIT = nhpg.Family(
    "tobit",
    lambda mu, sigma: pm.Censored.dist(pm.Normal.dist(mu, sigma), lower=0, upper=None),
    priors={"sigma": pm.HalfNormal.dist(2)},
)


def declare_track():
    y, X = track()
    possible = np.arange(40)[:, None] != [10, -1, -1]
    options = {"family": {"turn": "von_mises", "answer": "categorical", "sales": TOBIT}}
    options |= {"n_states": 3, "groups": [15, 25], "initial": "signal", "known_states": possible}
    with pm.Model():
        priors = nhpg.Priors(transition_scale=[[0.0]] + [[1.0]] * 5)
        return nhpg.NHHMM("all", y[:-6], X[:-6], priors=priors, **options)


def with_sites():
    y, X = data()
    return y, X.assign(site=np.resize(["north", "south", "west"], 46), quarter=y.index.quarter)


def declare_effects():
    y, X = with_sites()
    terms = {"mean": "(1 + noise | site) + s(signal, k=5)", "transition": "s(quarter, period=4)"}
    with pm.Model():
        return nhpg.NHHMM("rate", y[:-6], X[:-6], keep=["s(signal)", "s(quarter)"], **terms)


def declare_expanded():
    y, X = data()
    options = {"ar_form": "deviation", "transition": "time_in_state + noise", "max_duration": 10}
    with pm.Model():
        return nhpg.NHHMM("rate", y[:-6], X[:-6], ar=2, keep=["time_in_state"], **options)


def declare_inclusion():
    y, X = data()
    with pm.Model():
        return nhpg.NHHMM(
            "rate", y[:-6], X[:-6], priors=nhpg.Priors(mean_inclusion={"signal": 0.2})
        )


def sample(hmm=None):
    options = {"chains": 2, "cores": 1, "quiet": True, "compute_convergence_checks": False}
    return pm.sample(10, tune=100, model=(hmm or declare()).model, random_seed=1, **options)


def read(path):
    if path.suffix == ".zarr":
        return xr.open_datatree(path, engine="zarr", consolidated=False)
    return az.from_netcdf(path)


def forecast(idata):
    y, X = data()
    return declare().results(idata).rolling_forecast(y.iloc[-6:], X.iloc[-6:], random_seed=2)
