"""Sorting draws into the modes that they show."""

import numpy as np
import pandas as pd

from pymc_nhpg.numerics.jit import Bools, Floats, Ints
from pymc_nhpg.results.diagnosis.draw_profiles import Profiles

_MOST_MODES = 6
_SMOOTHER = np.array([1, 8, 28, 56, 70, 56, 28, 8, 1]) / 256
_SMALLEST_SHARE, _FEWEST_DRAWS = 0.02, 25
_DEEPEST_SADDLE = 0.5  # a valley's height over that of the lower of its two peaks
_OTHER_REGIMES = 0.07  # the mean gap in the chance that two rows share a state
_TELLING_GAP = 0.4  # in inclusion probability


def describe_modes(profiles: Profiles, chains: np.ndarray) -> pd.DataFrame:
    """Return a column for each mode: its share, overall and by chain, and what marks it out."""
    mode = _find_modes(profiles)
    members = [mode == m for m in np.argsort(-np.bincount(mode.ravel()), kind="stable")]
    rows = {"share of draws": [inside.mean() for inside in members]}
    if len(members) > 1:
        for c, chain in enumerate(chains):
            rows[f"share in chain {chain}"] = [inside[c].mean() for inside in members]
    for name, values in profiles.quantities.items():
        rows[name] = [np.median(values[inside]) for inside in members]
    for name, included in profiles.indicators.items():
        chances = [included[:, profiles.kept][inside].mean() for inside in members]
        if np.ptp(chances) > _TELLING_GAP:
            rows[name] = chances
    return pd.DataFrame(rows).T.rename_axis(columns="mode")


def _find_modes(profiles: Profiles) -> Ints:
    """Split the draws again and again where a valley parts two kinds of regimes."""
    shape = profiles.together.shape[:2]
    together = profiles.together.reshape(-1, profiles.together.shape[2])
    features = np.column_stack(
        [
            values.ravel()
            if name == "log-likelihood" or values.min() < 0
            else np.log(values.ravel() + 1e-300)
            for name, values in profiles.quantities.items()
        ]
    )
    hints = [included[:, profiles.kept].ravel() for included in profiles.indicators.values()]
    hints += [np.repeat(np.arange(shape[0]) == c, shape[1]) for c in range(shape[0])]
    fewest = max(_FEWEST_DRAWS, _SMALLEST_SHARE * len(together))
    mode, waiting = np.zeros(len(together), np.int64), [0]
    while waiting and mode.max() + 1 < _MOST_MODES:
        inside = np.flatnonzero(mode == waiting[0])
        side = _split(features[inside], together[inside], [h[inside] for h in hints], fewest)
        if side is None:
            waiting.pop(0)
        else:
            waiting.append(int(mode.max()) + 1)
            mode[inside[side]] = waiting[-1]
    return mode.reshape(shape)


def _split(features: Floats, together: Floats, hints: list[Bools], fewest: float) -> Bools | None:
    """Look along each feature, and along the direction that best separates each hint."""
    if len(features) < 2 * fewest:
        return None
    centred = together - together.mean(axis=0)
    patterns = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -4:]
    features = np.column_stack([features, patterns])
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
    useful = [hint for hint in hints if fewest <= hint.sum() <= hint.size - fewest]
    views = [*features.T, *(features @ np.linalg.lstsq(features, h, rcond=1e-6)[0] for h in useful)]
    for depth, side in sorted((_valley(view, fewest) for view in views), key=lambda v: v[0]):
        if depth > _DEEPEST_SADDLE:
            break
        if np.abs(together[side].mean(0) - together[~side].mean(0)).mean() > _OTHER_REGIMES:
            return side
    return None


def _valley(values: Floats, fewest: float) -> tuple[float, Bools]:
    """Return the relative height of the deepest valley, and the draws beyond it."""
    counts, edges = np.histogram(np.clip(values, *np.quantile(values, [0.005, 0.995])), bins=48)
    density = np.convolve(counts, _SMOOTHER, mode="same")
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    below = np.cumsum(counts)
    allowed = (below >= fewest) & (values.size - below >= fewest)
    # The added count keeps chance gaps among a few draws from looking deep.
    depth = np.where(allowed, (density + 3) / (peaks + 3), np.inf)
    return float(depth.min()), values >= edges[depth.argmin() + 1]
