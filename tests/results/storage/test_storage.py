"""``results.save`` and ``nhpg.load``: labels, odd traces, and what can go wrong with a file."""

import dataclasses
import datetime as dt
import enum
import errno
import json
import os
import sys
from fractions import Fraction

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace, trace_group, trace_groups
from pymc_nhpg.results.storage.json_labels import read_label
from pymc_nhpg.results.storage.stored_declaration import read_declaration, write_declaration
from tests.results import labels
from tests.samples import stored_fit
from tests.saved_fits import label_answers, labelled

pytestmark = pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")


@pytest.fixture(scope="module")
def results():
    return labelled()


@pytest.fixture
def file(results, tmp_path):
    results.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def assert_same(found, expected):
    """Compare types as well as values, down through a structure's fields."""
    assert type(found) is type(expected)
    if dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, pd.Index):
        pd.testing.assert_index_equal(found, expected, exact=True)
        assert getattr(found, "freq", None) == getattr(expected, "freq", None)
        assert list(map(type, found)) == list(map(type, expected))
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    elif type(expected).__name__ == "Names":
        assert vars(found) == vars(expected)
    else:
        assert repr(found) == repr(expected)


@pytest.mark.parametrize("kind", labels.KINDS)
def test_every_kind_of_label_comes_back(kind, tmp_path):
    saved = labelled(**labels.KINDS[kind])
    saved.save(tmp_path / "fit.nc")
    loaded = nhpg.load(tmp_path / "fit.nc")
    assert_same(loaded.structure, saved.structure)
    found, expected = label_answers(loaded), label_answers(saved)
    xr.testing.assert_identical(found.pop("forecast"), expected.pop("forecast"))
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name], table, check_exact=True)


@pytest.mark.parametrize(
    "value",
    [
        (np.int32(3), np.float32(0.1), np.str_("a"), np.True_, np.datetime64("1500-01"), 2**70),
        (b"\xff", Fraction(1, 3), frozenset([1]), pd.NA, pd.NaT, np.nan, "\0\udc80"),
        (dt.time(9, 30), dt.timedelta(days=-1), pd.Timedelta("1ns"), pd.Interval(0.5, 1.0)),
        pd.MultiIndex.from_product([["a"], labels.dates(tz="UTC")], names=["shop", None]),
        pd.Index([dt.date(2000, 1, 1)], dtype=pd.ArrowDtype(pa.date32())),
        pd.Index(labels.dates(tz="UTC"), dtype=pd.ArrowDtype(pa.timestamp("us", "UTC"))),
        pd.Index(["a"], dtype=pd.ArrowDtype(pa.string())),
        pd.Index(["a"], dtype="string[python]"),
        pd.Index([1, 2], dtype=object),
    ],
)
def test_rarer_labels_keep_their_types(value):
    assert_same(read_declaration(write_declaration(value=value))["value"], value)


def test_a_zone_of_dateutil_is_read_under_any_pandas():
    zone = read_label({"zone": ["dateutil", "Europe/London"]})
    assert pd.Timestamp("2024-07-01 12:00", tz="UTC").tz_convert(zone).hour == 13


def test_a_label_that_only_pickle_could_hold_is_refused_by_name(file):
    before, colours = file.read_bytes(), enum.Enum("Colour", "red blue")
    with pytest.raises(TypeError, match=r"Colour.red.* in groups\. Declare"):
        labelled(groups=labels.halves(colours)).save(file)
    assert file.read_bytes() == before


def test_the_rest_of_the_trace_comes_back(results, tmp_path):
    extras = xr.Dataset(
        {
            "count": ("day", [0, 1], {"_FillValue": 0, "units": "days"}),
            "flag": ("day", [True, False]),
            "wait": ("day", np.array([1, 2], "m8[s]")),
            "warning": ("day", np.array([None, ValueError("slow")])),
        },
        coords={"day": np.array(["1500-01-01", "2000-01-01"], "M8[s]")},
        attrs={"seconds": 1.5, "settings": {"tune": None}, "quick": True},
    )
    idata = make_trace(posterior=trace_group(results.idata, "posterior"), sample_stats=extras)
    idata.attrs = {"author": "Ada"}
    nhpg.Results(results.structure, idata).save(tmp_path / "fit.nc")
    loaded = nhpg.load(tmp_path / "fit.nc").idata
    assert type(loaded) is type(idata)
    assert loaded.attrs == {"author": "Ada"}
    xr.testing.assert_identical(*(trace_group(i, "posterior") for i in (loaded, idata)))
    found = trace_group(loaded, "sample_stats")
    xr.testing.assert_equal(found, extras.assign(warning=("day", ["None", "slow"])))
    assert found.attrs == {"seconds": 1.5, "settings": "{'tune': None}", "quick": "True"}
    assert [found[name].dtype for name in ("count", "flag")] == [int, bool]


ATTRIBUTES = [
    {"units": "days since onset", "calendar": "lunar"},
    {"units": "days since 2000-01-01", "bounds": "flag"},
    {"units": "m", "long_name": "", "valid_range": np.arange(2)},
    {"scale_factor": 10.0, "add_offset": 1.0},
    {"_FillValue": 0, "missing_value": 1, "_Unsigned": "true", "_Encoding": "ascii"},
    {"coordinates": "flag", "dtype": "bool", "CLASS": "a", "NAME": "b", "DIMENSION_LIST": "c"},
]


def saved_and_loaded(results, folder, **groups):
    groups["posterior"] = trace_group(results.idata, "posterior")
    idata = make_trace(**groups)
    nhpg.Results(results.structure, idata).save(folder / "fit.nc")
    found, expected = trace_groups(nhpg.load(folder / "fit.nc").idata), trace_groups(idata)
    assert found.keys() == expected.keys() >= groups.keys()
    for name, group in expected.items():
        xr.testing.assert_identical(found[name], group)
    return found


@pytest.mark.parametrize("attrs", ATTRIBUTES)
def test_attributes_come_back_and_change_nothing(results, tmp_path, attrs):
    values = {
        "count": [0, -1],
        "level": [0.0, np.nan],
        "flag": [True, False],
        "word": ["a", "é"],
        "root": [1j, 0.1],
        "wait": np.array([1, "NaT"], "m8[s]"),
        "date": np.array(["2000-01-01", "NaT"], "M8[s]"),
    }
    variables = {name: ("n", own, attrs) for name, own in values.items()}
    group = xr.Dataset(variables, {"n": ("n", [0, 1], attrs)}, attrs)
    found = saved_and_loaded(results, tmp_path, extra=group, **{"/": xr.Dataset(attrs=attrs)})
    assert found["extra"].dtypes == group.dtypes
    with xr.open_dataset(tmp_path / "fit.nc", group="extra", engine="h5netcdf") as plain:
        assert plain["count"].values.tolist() == [0, -1]
        assert plain["count"].attrs.get("units") == ("m" if "long_name" in attrs else None)


@pytest.mark.parametrize("name", ["scenarios/high", "filter", "attrs", "pymc_nhpg", "/", "a b"])
def test_groups_of_any_name_and_shape_come_back(results, tmp_path, name):
    group = xr.Dataset(
        {"v": (("shop", "day"), np.eye(2)), "none": ("empty", []), "one": 1.5},
        {"shop": ["a", "b"], "day": [1, 2], "floor space": ("shop", [3, 4])},
    )
    found = saved_and_loaded(results, tmp_path, **{name: group.stack(row=["shop", "day"])})
    assert found[name]["v"].sel(shop="b", day=2) == 1


def test_the_file_is_closed_and_may_be_replaced_by_its_own_fit(results, file):
    n_open = len(h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE))
    file.chmod(0o600)
    link = file.with_name("link.nc")
    link.symlink_to(file)
    nhpg.load(str(file)).save(link)
    loaded = nhpg.load(file)
    assert len(h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)) <= n_open
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o600
    file.write_bytes(b"")
    xr.testing.assert_identical(
        loaded.idata.posterior["h_variance"], results.idata.posterior["h_variance"]
    )


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file_whole(file, monkeypatch, failure):
    def fail(_):
        raise failure

    before = file.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        labelled(columns=["c"]).save(file)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_file_that_is_cut_off_is_refused(file, share):
    content = file.read_bytes()
    file.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"fit\.nc.*cut off"):
        nhpg.load(file)


def test_a_changed_byte_among_the_draws_is_noticed(file):
    with h5py.File(file) as opened:
        place = opened["posterior/h_variance"].id.get_chunk_info(0).byte_offset + 20
    content = bytearray(file.read_bytes())
    content[place] ^= 1
    file.write_bytes(content)
    with pytest.raises(ValueError, match=r"damaged.*save the fit again"):
        nhpg.load(file)


def test_other_files_are_refused_with_the_remedy(tmp_path):
    (tmp_path / "table.csv").write_text("y,x\n1,2\n3,4\n")
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "rain.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "weights.h5", "w") as opened:
        opened["layer"] = np.ones((2, 3))
    for name in ("table.csv", "rain.nc", "weights.h5"):
        with pytest.raises(ValueError, match=rf"{name}.* no .*results\.save"):
            nhpg.load(tmp_path / name)
    with pytest.raises(ValueError, match=r"plain ArviZ file.*hmm\.results\(az\.from_netcdf"):
        nhpg.load(stored_fit.FILE)


def test_a_later_format_is_refused_by_name(file):
    with h5py.File(file, "r+") as opened:
        assert opened.attrs["pymc_nhpg_format"] == 13
        opened.attrs["pymc_nhpg_format"] = 14
        del opened["pymc_nhpg"]
    with pytest.raises(ValueError, match=r"format 14.*up to format 13\. Upgrade"):
        nhpg.load(file)


@pytest.mark.parametrize("written", [{"pickle": "."}, {"offset": ["__class__", {}]}])
def test_a_file_builds_only_the_listed_kinds(file, written):
    with h5py.File(file, "r+") as opened:
        attrs = opened["pymc_nhpg"].attrs
        attrs["declaration"] = json.dumps(
            json.loads(attrs["declaration"]) | {"hyperparameters": {"tuple": [written]}}
        )
    with pytest.raises(ValueError, match="damaged"):
        nhpg.load(file)


def test_a_path_that_names_no_file_is_refused(results, tmp_path):
    for call in (results.save, nhpg.load):
        with pytest.raises(TypeError, match="path must be"):
            call(results.idata)
        with pytest.raises(IsADirectoryError, match="Name a file"):
            call(tmp_path)
        with pytest.raises(FileNotFoundError, match="absent"):
            call(tmp_path / "absent" / "fit.nc")


@pytest.mark.parametrize("package", ["h5netcdf", "h5py"])
def test_a_missing_back_end_is_named(results, file, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    for call in (results.save, nhpg.load):
        with pytest.raises(ImportError, match=f"{package} is missing.*pip install"):
            call(file)
