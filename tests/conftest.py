"""Plain ``pytest`` shares its files among the cores. Naming tests, or ``-n 0``, keeps to one."""

import os

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    option, is_worker = config.option, hasattr(config, "workerinput")
    if getattr(option, "numprocesses", 0) is None and not (option.file_or_dir or is_worker):
        option.numprocesses, option.maxprocesses, option.dist = "auto", 4, "loadfile"
        os.environ.setdefault("OMP_NUM_THREADS", "1")
