"""Count how often ``time_in_state`` is rightly included, and check forecasts of the next switch.

Half of the simulated series are Markov chains, and the others have Poisson durations with the same
means. Each has 400 rows to fit, and 200 to forecast.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd
import pymc as pm

import pymc_nhpg as nhpg

N_FITTED, N_LATER, AHEAD = 400, 200, 25
MEAN_STAYS = np.array([6, 10])
QUIETLY = {"progressbar": False, "compute_convergence_checks": False}


def series(seed: int, is_markov: bool) -> tuple[pd.Series, np.ndarray]:
    rng, visited = np.random.default_rng(seed), np.arange(N_FITTED) % 2
    means = MEAN_STAYS[visited]
    stays = rng.geometric(1 / means) if is_markov else 1 + rng.poisson(means - 1)
    states = visited.repeat(stays)[: N_FITTED + N_LATER]
    return pd.Series(rng.normal(3 * states)), states


def fit(y: pd.Series, seed: int) -> nhpg.Results:
    with pm.Model(), warnings.catch_warnings(action="ignore", category=nhpg.ConvergenceWarning):
        hmm = nhpg.NHHMM("y", y, transition=["time_in_state"])
        return hmm.results(pm.sample(250, tune=50, chains=1, random_seed=seed, **QUIETLY))


def switch_chances(results: nhpg.Results) -> np.ndarray:
    """Return each later row's chance of a switch, given the rows before it."""
    staying = np.einsum("tkk->tk", results.transition_matrices()[N_FITTED:])
    return 1 - (results.state_probabilities("filtered")[N_FITTED - 1 : -1] * staying).sum(axis=1)


def ranks_of_waits(results: nhpg.Results, y: pd.Series, states: np.ndarray, seed: int):
    """Yield the quantile of the wait for the next switch in its forecast, from several origins."""
    rng = np.random.default_rng(seed)

    def waits(paths: np.ndarray) -> np.ndarray:
        return (paths == paths[..., :1]).cumprod(axis=-1).sum(axis=-1)

    for origin in range(N_FITTED, len(y), AHEAD):
        drawn = waits(results.forecast(AHEAD, random_seed=rng)["states"].to_numpy())
        actual = waits(states[origin : origin + AHEAD])
        yield np.mean(drawn < actual) + rng.random() * np.mean(drawn == actual)
        results = results.append(y[origin : origin + AHEAD])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20, help="of each kind")
    seeds, chances, ranks = range(parser.parse_args().series), [], []
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for is_markov in (True, False):
        included = []
        for seed in seeds:
            y, states = series(seed, is_markov)
            results = fit(y[:N_FITTED], seed)
            included.append(results.inclusion_probabilities().loc["time_in_state", "transition"])
            if not is_markov:
                own = {"chance": switch_chances(results.append(y[N_FITTED:]))}
                chances.append(pd.DataFrame(own).assign(share=np.diff(states[N_FITTED - 1 :]) != 0))
                ranks += ranks_of_waits(results, y, states, seed)
        right = np.less(included, 0.5) if is_markov else np.greater(included, 0.9)
        kind = "Markov chains, below 0.5" if is_markov else "Poisson durations, above 0.9"
        print(
            f"{kind}: {right.sum()} of {len(seeds)}; median {np.median(included):.2f}", flush=True
        )
    table = pd.concat(chances)
    by_band = table.groupby(pd.cut(table["chance"], [0, 0.05, 0.1, 0.2, 0.3, 1]), observed=True)
    print(by_band.mean().assign(rows=by_band.size()).round(3))
    for level in (0.5, 0.9):
        held = np.mean(np.abs(np.array(ranks) - 0.5) < level / 2)
        print(f"The {level:.0%} intervals hold {held:.0%} of {len(ranks)} waits.")


if __name__ == "__main__":
    main()
