"""Results from draws that a test writes down itself, so that no sampler is involved."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pymc_nhpg import Results
from pymc_nhpg.compat import make_trace
from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.families import Emission
from pymc_nhpg.families.normal import Normal
from pymc_nhpg.families.student_t import StudentT
from pymc_nhpg.model.first_state import FirstState
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.transitions import Transitions
from pymc_nhpg.model.variable_names import Names
from tests.enumeration import Enumeration


def make_structure(y, X=None, *, n_states=2, nu=np.inf, select=False, keep=(), initial=None, **kw):
    if n_states == 1:
        kw["transition"] = []
    design = build_design(y, X, **kw)
    return Structure(
        names=Names("h"),
        design=design,
        first_state=FirstState.read(initial, n_states),
        transitions=Transitions(n_states),
        emission=Emission((Normal() if nu == np.inf else StudentT(nu),)),
        candidates={
            name: tuple(column for column in offered if select and column not in keep)
            for name, offered in design.offered.items()
        },
        shared=(),
        switching_variance=True,
    )


def random_parameters(structure, seed=0, draws=()):
    rng = np.random.default_rng(seed)
    design, n_states = structure.design, structure.n_states
    mean_coef = rng.normal(size=(*draws, n_states, len(design.terms["mean"].labels)))
    mean_coef[..., 1 : 1 + design.ar] *= 0.4
    moves, nu = n_states * (n_states - 1), getattr(structure.emission.members[0], "nu", np.inf)
    return {
        "mean_coef": mean_coef,
        "variance": rng.uniform(0.3, 2, size=(*draws, n_states)),
        "transition_coef": rng.normal(
            -0.5, size=(*draws, moves, len(design.terms["transition"].labels))
        ),
        "nu": rng.uniform(4, 9, size=draws) if nu is None else nu,
    }


def make_posterior(structure, shape=(1, 1), **values):
    """Broadcast each parameter over chains and draws. Indicators default to one."""
    variables = {}
    for name, dims in structure.variables.items():
        sizes = (*shape, *map(len, dims.values()))
        value = values.get(name.removeprefix("h_"), 1)
        variables[name] = (("chain", "draw", *dims), np.broadcast_to(value, sizes).copy())
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    return xr.Dataset(
        variables,
        coords=coords | {d: c for own in structure.variables.values() for d, c in own.items()},
    )


def make_results(structure, shape=(1, 1), **values):
    return Results(structure, make_trace(posterior=make_posterior(structure, shape, **values)))


def make_data(n_rows, seed=0, columns=("a", "b"), index=None):
    rng = np.random.default_rng(seed)
    index = pd.date_range("2000-01-31", periods=n_rows, freq="ME") if index is None else index
    X = pd.DataFrame(rng.normal(size=(n_rows, len(columns))), index, list(columns))
    return pd.Series(rng.normal(size=n_rows) * 1.5, index, name="series"), X


def noise(nu, loc, variance):
    scale = np.sqrt(variance)
    return stats.norm(loc, scale) if nu == np.inf else stats.t(nu, loc, scale)


def enumerate_paths(structure, mean_coef, variance, transition_coef, nu):
    design = structure.design
    density = noise(nu, mean_coef @ design.mean_matrix.T, variance[:, None]).logpdf(design.y)
    logits = transition_coef @ design.matrix("transition").T
    return Enumeration(logits, np.nan_to_num(density), design.starts, structure.first_state.probs)
