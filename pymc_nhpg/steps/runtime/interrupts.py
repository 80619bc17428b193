"""Ctrl-C during a chain waits for the next step; a second one does not.

Raised at once, it could be lost in what the garbage collector calls, or become a SystemError in
the Numba function with which PyMC 6 records a draw.
"""

import signal
import threading
from functools import partial
from types import FrameType
from typing import Any

from pymc_nhpg.compat import sampling_calls

_waiting: list[int] = []


def shield() -> None:
    """Take over the signals that raise KeyboardInterrupt, until one comes or the chain ends."""
    _waiting.clear()
    if calls := sampling_calls():
        _handle_with(partial(_interrupt, calls[-1]))


def check(*, last: bool) -> None:
    """Raise an interrupt that waits. Then, or at the last draw, give the signals back."""
    if last or _waiting:
        _handle_with(signal.default_int_handler)
    if _waiting:
        _waiting.clear()
        raise KeyboardInterrupt


def _interrupt(sampling: FrameType, number: int, frame: FrameType | None) -> None:
    _waiting.append(number)
    # An error may have ended the chain early, and then no step follows.
    if len(_waiting) > 1 or sampling not in sampling_calls():
        check(last=True)


def _handle_with(handler: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in signal.valid_signals():
            old = signal.getsignal(number)
            if old is signal.default_int_handler or getattr(old, "func", None) is _interrupt:
                signal.signal(number, handler)
