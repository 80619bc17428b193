"""Plain ``pickle`` for an object that holds a PyMC model, which only cloudpickle can write."""

import inspect
from typing import Any, SupportsIndex

import cloudpickle


class HoldsModel:
    """Hands itself to cloudpickle when another pickler asks for it.

    No pickler says who it is, so this looks at its caller. One that goes unrecognised is treated
    as plain ``pickle`` is: the object comes back whole, with a model of its own.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        frame = inspect.currentframe()
        asker = frame.f_back.f_globals.get("__name__", "") if frame and frame.f_back else ""
        # These need no help, and a model that they copy alongside must stay the same object.
        if asker == "copy" or "cloudpickle" in asker:
            return super().__reduce_ex__(protocol)
        return _restore, (type(self), cloudpickle.dumps(vars(self)))


def _restore(kind: type, attributes: bytes) -> Any:
    restored: Any = object.__new__(kind)
    vars(restored).update(cloudpickle.loads(attributes))
    return restored
