"""The lines that tell a user what a wait before the first draw is for, and how far it has come."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

from pymc_nhpg.compat import sample_shows_progress

# Below PyMC's logger, so that its handler and its level apply.
_LOG = logging.getLogger("pymc.nhpg")
SECONDS_APART = 4.0
_SHOWN: ContextVar[bool | None] = ContextVar("shown", default=None)


@contextmanager
def notices(shown: bool) -> Iterator[None]:
    """Show or hide the notices of steps that are built outside ``pm.sample``; hiding prevails."""
    token = _SHOWN.set(shown and _SHOWN.get() is not False)
    try:
        yield
    finally:
        _SHOWN.reset(token)


class Notice:
    """Logs how far a task has come, every few seconds; in ``pm.sample``, also that it begins."""

    def __init__(self, task: str) -> None:
        self.task, self._last = task, -math.inf

    def __call__(self, progress: str) -> None:
        """Take the latest news of the task."""
        now, is_first = time.monotonic(), self._last < 0
        if now - self._last >= SECONDS_APART:
            self._last = now
            if sample_shows_progress() or (_SHOWN.get() and not is_first):
                _LOG.info(f"{self.task}..." if is_first else f"{self.task}: {progress}")


def is_our_kernel(compiling: Any) -> bool:
    """Tell whether one of Numba's events is about a function of this package."""
    module = getattr(compiling.data["dispatcher"].py_func, "__module__", None) or ""
    return module.startswith("pymc_nhpg.")


class CompileNotice(event.Listener):
    """Counts the package's kernels as they compile. Numba tells of none that it finds cached."""

    def __init__(self) -> None:
        self.notice, self.count = Notice("Compiling pymc_nhpg's kernels, once"), 0

    def on_start(self, started: Any) -> None:
        """Count one."""
        if is_our_kernel(started):
            self.notice(f"{self.count} done")
            self.count += 1

    def on_end(self, ended: Any) -> None:
        """Do nothing."""


event.register("numba:compile", CompileNotice())
