"""The stationary distribution of a transition matrix."""

from typing import Any

import numpy as np

# Added to every move, it keeps a chain irreducible through underflow, and changes nothing else.
LEAST_CHANCE = 1e-150


def long_run_shares(moving: Any, n_states: int, xp: Any = np) -> Any:
    """Run Grassmann, Taksar and Heyman's elimination, which subtracts nothing, on (..., K, K)."""
    ratios = []
    for k in range(n_states - 1, 0, -1):
        onward = moving[..., k, :k]
        ratios.append(moving[..., :k, k] / onward.sum(axis=-1, keepdims=True))
        moving = moving[..., :k, :k] + ratios[-1][..., :, None] * onward[..., None, :]
    shares = xp.ones_like(moving[..., 0])
    for into in reversed(ratios):
        shares = xp.concatenate([shares, (shares * into).sum(axis=-1, keepdims=True)], axis=-1)
        shares = shares / shares.sum(axis=-1, keepdims=True)
    return shares


def with_staying(logits: np.ndarray, n_states: int) -> np.ndarray:
    """Turn the log-odds of all moves, on the last axis, into (..., origin, destination)."""
    result = np.zeros((*logits.shape[:-1], n_states, n_states))
    result[..., ~np.eye(n_states, dtype=bool)] = logits
    return result
