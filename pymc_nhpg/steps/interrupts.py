"""Ctrl-C while PyMC 6 records a draw, with a Numba function that would make a SystemError of it."""

import _thread
import signal
import threading
import traceback
from types import FrameType
from typing import Any


def shield() -> None:
    """Take over the signals that raise KeyboardInterrupt, until one comes or ``release``."""
    _exchange(signal.default_int_handler, _interrupt)


def release() -> None:
    """Give them back."""
    _exchange(_interrupt, signal.default_int_handler)


def _interrupt(number: int, frame: FrameType | None) -> None:
    if any(own.f_code.co_name == "_numba_unpickle" for own, _ in traceback.walk_stack(frame)):
        _thread.start_new_thread(_thread.interrupt_main, (signal.Signals(number),))  # soon again
        return
    release()
    raise KeyboardInterrupt


def _exchange(old: Any, new: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in signal.valid_signals():
            if signal.getsignal(number) is old:
                signal.signal(number, new)
