"""Hamilton's form, in which own lags act on each row's deviation from the mean of its own state."""

import numpy as np

from pymc_nhpg.numerics.jit import Floats, Ints, kernel


@kernel
def means_by_history(eta: Floats, levels: Floats, lag_coef: Floats, orders: Ints) -> Floats:
    """Return the mean of each row under each history of ``expanded_kernels``, (E, T).

    ``eta``, (K, T), is each state's equation on the lags themselves, and ``levels`` is the same
    without them. ``lag_coef`` has a column for each of the ``orders``.
    """
    n_states, n_rows = eta.shape
    result = np.empty((n_states ** (orders[-1] + 1), n_rows))
    for h in range(len(result)):
        k = h % n_states
        for t in range(n_rows):
            result[h, t] = eta[k, t]
        for n, back in enumerate(orders):
            earlier = h // n_states**back % n_states
            for t in range(back, n_rows):
                result[h, t] -= lag_coef[k, n] * levels[earlier, t - back]
    return result
