"""The transforms that ``change_value_transforms`` may put between a variable and the point."""

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from pytensor.graph.utils import MissingInputError

# Multiples of the starting value. Much nearer the bound, sound transforms lose their digits.
_PROBES = (1e-8, 1.0, 1e8, 1e50)


class ValueTransform:
    """Maps a variable's values to those in the point, and back.

    The steps draw the variable itself, so no Jacobian enters. But they would ignore a constraint,
    and so the transform must reach every value above ``lowest``. That is None for variables
    that are whole numbers, or hold exact zeros.
    """

    def __init__(self, model: pm.Model, variable: Variable, lowest: float | None) -> None:
        transform, inputs = model.rvs_to_transforms[variable], variable.owner.inputs
        refusal = ValueError(
            f"{variable.name!r} has the value transform {type(transform).__name__}, which the "
            "HMM's steps cannot honour. Only the family's parameters can take one, and it must "
            "reach all their values, as the log does. Remove it with remove_value_transforms; "
            "order= sorts the states, and Priors holds what you know."
        )
        if lowest is None:
            raise refusal
        natural, stored = variable.type(), model.rvs_to_values[variable].type()
        plain = Mode("py", None)
        try:
            self.to_point = pytensor.function([natural], transform.forward(natural, *inputs), plain)
            self.from_point = pytensor.function(
                [stored], transform.backward(stored, *inputs), plain
            )
        except MissingInputError:
            raise refusal from None
        for probe in _PROBES:
            # The entries are equal, which shows up a transform that sorts them.
            value = np.asarray(lowest + probe * variable.owner.op.law.support_point)
            with np.errstate(all="ignore"):
                image = self.to_point(value)
                returns = np.allclose(self.from_point(image), value, rtol=1e-4, atol=0)
            if not (returns and np.isfinite(image).all()):
                raise refusal
