"""Arithmetic on the circle, in NumPy or in PyTensor."""

from typing import Any

import numpy as np

TURN = np.float64(2 * np.pi)
# A normal law this wide wraps to a uniform one, in all the digits of a float.
UNIFORM_SD = 8.0
# So many turns hold all of such a law.
IMAGES = TURN * np.arange(-11, 12)


def wrapped(angle: Any, xp: Any = np) -> Any:
    """Return the same angle between minus pi and pi."""
    return angle - TURN * xp.floor(angle / TURN + 0.5)


def mean_direction(angles: Any, axis: Any = None) -> Any:
    """Return the direction of the sum of the angles' unit vectors."""
    return np.arctan2(
        np.sin(angles).sum(axis, keepdims=axis is not None),
        np.cos(angles).sum(axis, keepdims=axis is not None),
    )


def unwrapped(angles: Any, axis: Any) -> Any:
    """Turn each angle to within pi of the ``mean_direction``, where plain moments hold."""
    return angles - TURN * np.rint((angles - mean_direction(angles, axis)) / TURN)


def bent(eta: Any, intercept: Any, xp: Any = np) -> Any:
    """Return Fisher and Lee's direction: the intercept, and twice the arc tangent of the rest."""
    return intercept + 2 * xp.arctan(eta - intercept)
