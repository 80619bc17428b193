"""Plain ``pytest`` shares its files among the cores. Naming tests, or ``-n 0``, keeps to one."""

import gc
import os

import pytest

# Numba and PyTensor keep millions of objects, which frequent collections would walk in vain.
gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    option, is_worker = config.option, hasattr(config, "workerinput")
    if getattr(option, "numprocesses", 0) is None and not (option.file_or_dir or is_worker):
        option.numprocesses, option.maxprocesses, option.dist = "auto", 4, "loadfile"
        os.environ.setdefault("OMP_NUM_THREADS", "1")
