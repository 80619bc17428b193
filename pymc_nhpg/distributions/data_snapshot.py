"""Reading ``pm.Data`` containers, and making sure that their old values are never used."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.raise_op import CheckAndRaise


class Snapshot:
    """The values that containers held when an HMM was declared."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self.held: list[tuple[SharedVariable, np.ndarray]] = []

    def read(self, argument: str, given: Any) -> Any:
        """Return a container's values, labelled by its coordinates; anything else as it is."""
        if not isinstance(given, Variable):
            return given
        if isinstance(given, Constant):
            return np.array(given.data)
        if not isinstance(given, SharedVariable):
            raise TypeError(
                f"{argument} must be data or a pm.Data container, not a random variable or an "
                "expression. Compute the values first, and pass those."
            )
        values = np.array(given.get_value())
        self.held.append((given, values))
        dims = self.model.named_vars_to_dims.get(given.name, (None,) * values.ndim)
        coords = [self.model.coords.get(dim) for dim in dims]
        labels = [None if c is None else pd.Index(list(c)) for c in coords]
        if values.ndim not in (1, 2) or all(axis is None for axis in labels):
            return values
        if values.ndim == 1:
            return pd.Series(values, labels[0])
        return pd.DataFrame(values, labels[0], labels[1])

    def values_of(self, given: Any) -> Any:
        """Return what ``read`` does of a container; an expression stays as it is."""
        return self.read("", given) if isinstance(given, Constant | SharedVariable) else given

    def guard(self, variable: Variable) -> Variable:
        """Return the variable, wrapped so that computing it fails once a container has changed."""
        for container, values in self.held:
            message = (
                f"pm.Data {container.name!r} has changed since the NHHMM was declared, and the "
                "HMM's lags and scaling come from the old values. To fit the new data, declare a "
                "new NHHMM in a new model. To predict it, use results.forecast or "
                "results.rolling_forecast."
            )
            # Padding makes the lengths agree, whatever the new values are.
            new = pt.concatenate([container.ravel(), values.ravel()])[: values.size]
            same = pt.eq(new, values.ravel()) | (pt.isnan(new) & np.isnan(values.ravel()))
            unchanged = pt.eq(container.shape, values.shape).all() & same.all()
            variable = CheckAndRaise(ValueError, message)(variable, unchanged)
        return variable


class GuardCheck:
    """Runs the guards on a variable, for the steps: ``pm.sample`` never computes the density."""

    def __init__(self, variable: Variable) -> None:
        self.messages, conditions = [], []
        while variable.owner is not None and isinstance(variable.owner.op, CheckAndRaise):
            self.messages.append(variable.owner.op.msg)
            variable, condition = variable.owner.inputs
            conditions.append(condition)
        if conditions:
            self.function = pytensor.function([], conditions, mode="FAST_COMPILE")

    def __call__(self) -> None:
        """Raise if a container has changed."""
        if self.messages:
            for message, unchanged in zip(self.messages, self.function(), strict=True):
                if not unchanged:
                    raise ValueError(message)
