"""Compiling the marginal moves in a second process, while the first compiles the Gibbs moves.

The second only fills Numba's cache. Nothing waits for it, so a failure only costs time.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
from numba.core import event

from pymc_nhpg.sampler.marginal.gaussian_mixture import traits
from pymc_nhpg.sampler.target.target import Draw, Target
from pymc_nhpg.sampler.tuning.gaussian_approximation import Gaussian, mix
from pymc_nhpg.sampler.tuning.marginal_rounds import MOVES, Rounds
from pymc_nhpg.steps.runtime.progress_notices import is_our_kernel

_WORK = f"import pickle, sys, {__name__} as own; own.make_each_move(pickle.load(sys.stdin.buffer))"


class CompileAhead(event.Listener):
    """Starts that process when a kernel turns out not to be cached, once in an interpreter."""

    started = False

    def __init__(self, target: Target) -> None:
        self.target = target

    def on_start(self, compiling: Any) -> None:
        """Hand the target over, where there is a core to spare."""
        if is_our_kernel(compiling) and not CompileAhead.started:
            CompileAhead.started = True
            if (os.cpu_count() or 1) > 1 and sys.executable and not hasattr(sys, "frozen"):
                with suppress(Exception):  # a user's own family may not pickle
                    given = (cloudpickle.dumps(self.target),)
                    threading.Thread(target=run_worker, args=given, daemon=True).start()

    def on_end(self, compiled: Any) -> None:
        """Do nothing."""


def run_worker(pickled_target: bytes) -> int | None:
    """Run ``make_each_move`` in a new interpreter, and return its exit status."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with suppress(OSError):
        command = [sys.executable, "-P", "-c", _WORK]
        done = subprocess.run(command, input=pickled_target, env=environment, capture_output=True)
        return done.returncode
    return None


def make_each_move(target: Target) -> None:
    """Make each marginal move once, from any point, in the order in which a search needs them."""
    size, n_terms = target.layout.term_of.size, target.offered.size
    systems = [np.eye(at.size, at.size + 1) for at in target.blocks]
    draw = Draw(np.zeros(size), target.offered.copy(), np.zeros(target.n_rows, np.int8))
    target.log_density(draw.theta, draw.included)
    centre = traits(target.plain, draw.theta)
    gaussian = Gaussian(systems, np.ones(size), np.full(n_terms, 0.5), centre, centre + 1)
    given = mix(target, [gaussian], np.ones(1)), np.ones((len(systems), 1)), np.ones(n_terms)
    for move in sorted(MOVES, key=lambda move: move != "hamiltonian"):
        Rounds(target, *given, [move], 1.0).make(draw, np.random.default_rng(0), tune=False)
