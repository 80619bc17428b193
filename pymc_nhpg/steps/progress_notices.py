"""The lines that tell a user what ``pm.sample`` is waiting for."""

import logging
from typing import Any

from numba.core import event

from pymc_nhpg.compat import sample_shows_progress

# Below PyMC's logger, so that its handler and its level apply.
_LOG = logging.getLogger("pymc.nhpg")


def announce(message: str) -> bool:
    """Log a line if a running ``pm.sample`` shows its progress, and tell whether it does."""
    if shown := sample_shows_progress():
        _LOG.info(message)
    return shown


class CompileNotice(event.Listener):
    """Says once that kernels are compiling. Numba tells of none that it finds in its cache."""

    said = False

    def on_start(self, started: Any) -> None:
        """Announce the first of this package's kernels."""
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.said and module.startswith("pymc_nhpg."):
            self.said = announce("Compiling pymc_nhpg's kernels, once. This can take a minute...")

    def on_end(self, ended: Any) -> None:
        """Do nothing."""


event.register("numba:compile", CompileNotice())
