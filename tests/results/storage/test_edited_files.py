"""A file that declares more than it holds is refused before anything of that size is made."""

import json
import shutil
from dataclasses import replace

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.model.variable_names import Names
from pymc_nhpg.results.storage.declared_sizes import check_structure
from tests.samples import stored_fit

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.ConvergenceWarning")

BILLION = 10**9
TEXTS = np.array(["x" * 20_000, *[""] * 19_999], object)
DESIGN = "structure structure design design"
TABLE = f"{DESIGN} table table"


def ranges(*lengths):
    each = [{"kind": "range", "range": {"tuple": [0, n, 1]}, "name": None} for n in lengths]
    levels = {str(n): {"index": own} for n, own in enumerate(each)}
    return {"index": {"kind": "levels", "levels": {"mapping": levels}}}


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr("pymc_nhpg.results.results.Results", None)
    return shutil.copy(stored_fit.KNOWLEDGE, tmp_path / "fit.nc")


def formula(*terms):
    return {"mapping": {"mean": {"tuple": [{"tuple": list(term)} for term in terms]}}}


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("structure structure n_states", 100_000, "n_states is 100,000"),
        (f"{DESIGN} ar", BILLION, "ar is 1,000,000,000"),
        (f"{DESIGN} lag", -BILLION, "lag must be at least 0"),
        (f"{DESIGN} n_lead", -BILLION, "n_lead must be at least 0"),
        (f"{DESIGN} formulas", formula(["cr(signal, df=30000)"]), "30,000 columns"),
        (f"{DESIGN} formulas", formula(["C(noise)", "C(signal)", "poly(noise, 900)"]), "limit"),
        (f"{DESIGN} formulas", formula(["I('x' * 9999999999 * noise)"]), "no number"),
        (f"{DESIGN} formulas", {"mapping": {"other": {"tuple": []}}}, "the formulas"),
        (f"{TABLE} X", {"empty": [[40, BILLION], "<f8"]}, "cannot reshape"),
        (f"{TABLE} X", {"empty": [[BILLION, 0], "<f8"]}, "more labels"),
        (f"{TABLE} X", {"empty": [[1000, 0], "<f8"]}, "the rows"),
        (f"{TABLE} responses", {"tuple": ["a"] * 1000}, "responses is 1,000"),
        (f"{TABLE} index", ranges(BILLION), "more labels"),
        (f"{TABLE} index", ranges(*[100_000] * 3000), "more labels"),
        (f"{TABLE} index index ordinals", 1, "the rows"),
        (f"{TABLE} size_source", {"numpy": ["<U500000000", "a"]}, "no type of one"),
        (f"{TABLE} size_source", {"fraction": ["1e999999999"]}, "IndexError"),
    ],
)
def test_a_declaration_cannot_claim_sizes(file, place, value, message):
    with h5netcdf.File(file, "a") as opened:
        attrs, (*path, last) = opened["pymc_nhpg"].attrs, place.split()
        whole = part = json.loads(attrs["declaration"])
        for key in path:
            part = part[key]
        part[last] = value
        attrs["declaration"] = json.dumps(whole)
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        nhpg.load(file)


def test_a_sequence_cannot_begin_outside_the_table(file):
    with h5netcdf.File(file, "a") as opened:
        opened["pymc_nhpg"]["table.starts"][0] = -BILLION
    with pytest.raises(ValueError, match=r"damaged.*the sequences"):
        nhpg.load(file)


@pytest.mark.parametrize(
    ("length", "options", "attrs"),
    [
        (BILLION, {"dtype": float}, {}),
        (BILLION, {"dtype": float, "chunks": (1000,), "compression": "gzip"}, {}),
        (None, {"dtype": float, "chunks": (BILLION // 4,)}, {}),
        (10, {"dtype": int}, {"pymc_nhpg_dtype": "U100000000"}),
        (20_000, {"dtype": h5py.string_dtype(), "data": TEXTS}, {}),
    ],
    ids=["unwritten", "unwritten chunks", "one vast chunk", "type", "one long text"],
)
def test_an_array_cannot_be_larger_than_its_bytes_allow(file, monkeypatch, length, options, attrs):
    with h5netcdf.File(file, "a") as opened:
        group = opened["posterior"].create_group("inner")
        group.dimensions["long"] = length
        group.create_variable("long", ("long",), **options).attrs.update(attrs)
    monkeypatch.setattr(xr, "open_datatree", None)
    with pytest.raises(ValueError, match=r"damaged.*/posterior/inner/long declares"):
        nhpg.load(file)


def test_a_long_trace_of_one_state_is_no_such_array(tmp_path, monkeypatch):
    monkeypatch.setattr("pymc_nhpg.results.storage.declared_sizes._SPARE_BYTES", 100_000)
    results = nhpg.load(stored_fit.KNOWLEDGE)
    results.idata.posterior["still"] = xr.DataArray(np.zeros((2000, 2000), np.int64))
    results.save(tmp_path / "fit.nc")
    assert nhpg.load(tmp_path / "fit.nc").idata.posterior["still"].shape == (2000, 2000)


SPLINE = "cr(x0, df=900)"
OFFERED = {"mean": (SPLINE,), "transition": ("x0",), "variance": (), "initial": ()}


@pytest.mark.parametrize(
    "edits", [{"ar": 900}, {"offered": OFFERED, "formulas": {"mean": ((SPLINE,),)}}]
)
def test_a_long_table_cannot_get_more_columns_than_its_draws_have(edits):
    y, x = np.random.default_rng(0).normal(size=(2, 20_000))
    design = replace(build_design(y, x), **edits)
    structure = replace(nhpg.load(stored_fit.KNOWLEDGE).structure, design=design, names=Names("y"))
    with pytest.raises(ValueError, match="mean equation has far more columns than its draws"):
        check_structure(structure, xr.Dataset({"y_mean_coef": ("y_mean_term", [0, 0])}))
    check_structure(structure, xr.Dataset({"y_mean_coef": ("y_mean_term", np.zeros(901))}))
