"""Opening a fit that ``results.save`` wrote."""

import os
from dataclasses import replace
from typing import Any

from pymc_nhpg.data.messages import warn
from pymc_nhpg.results.diagnosis.diagnosis_report import ConvergenceWarning
from pymc_nhpg.results.results import Results
from pymc_nhpg.results.storage.declared_sizes import check_other_rows, check_prior_inclusion
from pymc_nhpg.results.storage.fit_files import as_damage, read_fit


def load(path: str | os.PathLike[str], *, family: Any = None) -> Results:
    """Return the fit that ``results.save`` wrote, with no model to declare.

    The whole file is read and closed. Nothing in it is unpickled or run.

    Parameters
    ----------
    path : str or path-like
    family : Family, or a list or mapping of them, optional
        Those of your own that the fit has, since a file holds no code.

    Raises
    ------
    ValueError
        If the file is damaged, is no saved fit, has the format of a later release, or needs a
        family that is not given.

    Warns
    -----
    ConvergenceWarning
        If the chains disagree.
    """
    idata, declaration = read_fit(path, family)
    with as_damage(path):
        rows, results = declaration.pop("rows", None), Results(idata=idata, **declaration)
        check_prior_inclusion(results._prior_inclusion, results._draws.included.shape[1])
        if rows is not None:
            fitted = results.structure.design
            design = replace(fitted, table=rows["table"], start=rows["start"], sample=fitted)
            check_other_rows(design, rows["offsets"], results._draws.offsets, len(results._draws))
            results = results._over(design, rows["offsets"])
    if trouble := results._examiner.disagreement():
        warn(f"{trouble} results.diagnose() says more.", ConvergenceWarning)
    return results
