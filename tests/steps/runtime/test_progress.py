import itertools
import logging
from types import SimpleNamespace

import pymc as pm
import pytest

from pymc_nhpg.numerics.callbacks import as_lags
from pymc_nhpg.steps.runtime import progress_notices
from pymc_nhpg.steps.runtime.progress_notices import CompileNotice
from tests.model.known_models import data, declare


@pytest.mark.parametrize("options", [{}, {"quiet": True}, {"progressbar": False}])
def test_a_fit_says_what_it_waits_for_unless_silenced(options, caplog):
    notice, event = CompileNotice(), SimpleNamespace(data={"dispatcher": as_lags})
    with caplog.at_level(logging.INFO, "pymc"), declare(data(30)[0]).model:
        pm.sample(
            2,
            tune=0,
            chains=1,
            compute_convergence_checks=False,
            callback=lambda **_: notice.on_start(event),
            **options,
        )
    assert ("Seeking the modes of 'h'..." in said(caplog)) == (not options)
    assert ("Compiling pymc_nhpg's kernels, once..." in said(caplog)) == (not options)
    assert bool(said(caplog)) == (not options)


def said(caplog):
    return [record.message for record in caplog.records if record.name == "pymc.nhpg"]


@pytest.mark.parametrize("seconds_a_look", [0.0, 1.0])
def test_a_long_wait_shows_its_progress_also_outside_pm_sample(seconds_a_look, caplog, monkeypatch):
    hmm, clock = declare(data(30)[0]), itertools.count(0.0, seconds_a_look)
    monkeypatch.setattr(progress_notices, "time", SimpleNamespace(monotonic=clock.__next__))
    with caplog.at_level(logging.INFO, "pymc"):
        with progress_notices.notices(shown=False):
            hmm.steps()
        assert not said(caplog)
        hmm.steps()
    counts = [int(line.split()[5]) for line in said(caplog) if "starts have found" in line]
    assert counts == sorted(counts)
    assert len(set(counts)) > 5 if seconds_a_look else not counts
