import logging
from types import SimpleNamespace

import pymc as pm
import pytest

from pymc_nhpg.numerics.callbacks import as_lags
from pymc_nhpg.steps.progress_notices import CompileNotice
from tests.model.known_models import data, declare


@pytest.mark.parametrize("options", [{}, {"quiet": True}, {"progressbar": False}])
def test_a_fit_says_what_it_waits_for_unless_silenced(options, caplog):
    notice, event = CompileNotice(), SimpleNamespace(data={"dispatcher": as_lags})
    with caplog.at_level(logging.INFO, "pymc"), declare(data(30)[0]).model:
        notice.on_start(event)  # outside pm.sample
        pm.sample(
            2,
            tune=0,
            chains=1,
            compute_convergence_checks=False,
            callback=lambda **_: notice.on_start(event),
            **options,
        )
    said = [record.message.split()[0] for record in caplog.records if record.name == "pymc.nhpg"]
    assert [word for word in said if word == "Seeking"] == ["Seeking"] * (not options)
    assert ("Compiling" in said) == (not options)
    assert said.count("Compiling") <= 2  # the package's own notice may speak too
