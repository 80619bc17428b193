"""Ctrl-C while Numba runs Python code to read a kernel's arguments, or to return its results.

Numba does not check all of those calls for an exception. Where its dispatcher has changed, kernels
stay as Numba made them, and only the manner of an interrupt differs.
"""

import signal
import threading
from contextlib import suppress
from typing import Any

import numpy as np

try:
    from numba.core.registry import CPUDispatcher
except ImportError:
    CPUDispatcher = object


def interruptible(compiled: Any) -> Any:
    """Make what ``numba.njit`` returned a ``Kernel``, and return it."""
    if type(compiled) is CPUDispatcher:  # under NUMBA_DISABLE_JIT it is a plain function
        is_random = np.random.Generator in compiled.py_func.__annotations__.values()
        with suppress(TypeError):
            compiled.__class__ = RandomKernel if is_random else Kernel
    return compiled


class Kernel(CPUDispatcher):
    """A compiled function from which an interrupt comes out as itself."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Call it from Python. Other kernels do not pass through here."""
        try:
            return CPUDispatcher.__call__(self, *args, **kwargs)
        except SystemError as error:
            # Each array of a result wraps the interrupt once more.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


class RandomKernel(Kernel):
    """One that takes a generator. An interrupt while Numba reads that would crash the process."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Call it with Ctrl-C put off, except for the long first call that compiles it."""
        handler, frames = signal.getsignal(signal.SIGINT), []
        in_main = threading.current_thread() is threading.main_thread()
        if not (callable(handler) and in_main and self.signatures):
            return super().__call__(*args, **kwargs)
        signal.signal(signal.SIGINT, lambda _, frame: frames.append(frame))
        try:
            return super().__call__(*args, **kwargs)
        finally:
            signal.signal(signal.SIGINT, handler)
            if frames:
                handler(signal.SIGINT, frames[0])
