import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from readers.goyal_french import DataError, load_volatility

from tests.reference_data import data_path, volatility

MONTHS = pd.period_range("2009-01", "2015-12", freq="M")
STAMPS = MONTHS.strftime("%Y%m").astype(int)


def made_up(columns, low, high, decimals):
    values = np.random.default_rng(len(columns)).uniform(low, high, (len(MONTHS), len(columns)))
    return pd.DataFrame(values.round(decimals), STAMPS, columns)


GOYAL = pd.concat(
    [
        made_up(["Index", "D12", "E12"], 900, 2000, 2),
        made_up(["tbl", "AAA", "BAA", "lty", "infl", "ltr"], -0.05, 0.1, 4),
        made_up(["svar", "csp"], 0.001, 0.01, 9),
    ],
    axis=1,
).rename_axis("yyyymm")
FACTORS = made_up(["Mkt-RF", "SMB", "HML", "RF"], -9, 9, 2)
REVERSAL = made_up(["ST_Rev"], -9, 9, 2)


def french(table, **options):
    annual = table[:2].set_axis([2009, 2010]).to_csv(**options)
    notes = 'Made-up returns; a "note, with commas.\n\n'
    return f"{notes}{table.to_csv(**options)}\n Annual Factors\n{annual}\nA footer, 2025\n"


@pytest.fixture
def folder(tmp_path):
    GOYAL.assign(Index=GOYAL["Index"].map("{:,.2f}".format)).to_csv(tmp_path / "goyal.csv")
    (tmp_path / "factors.CSV").write_text(french(FACTORS))
    (tmp_path / "reversal.csv").write_text(french(REVERSAL))
    return tmp_path


def load(folder):
    return load_volatility(folder, start="2010-01")


def test_the_downloads_give_the_reference_table():
    y, X = volatility()
    table = load_volatility(data_path("raw"))
    assert list(table.index) == list(y.index)
    assert list(table.columns) == ["log_rv", *X.columns]
    np.testing.assert_allclose(table, np.column_stack([y, X]), rtol=0, atol=1e-4)


def test_one_month_by_hand(folder):
    row, raw = load(folder).loc["2010-12-01"], GOYAL.loc[201012]
    assert row["log_rv"] == pytest.approx(np.log(np.sqrt(raw["svar"])))
    assert row["DP"] == pytest.approx(np.log(raw["D12"] / raw["Index"]))
    assert row["RBR"] == pytest.approx(raw["ltr"] - GOYAL.loc[201001:201012, "ltr"].mean())
    assert row["STR"] == pytest.approx(REVERSAL.loc[201012, "ST_Rev"] / 100)


@pytest.mark.parametrize(
    ("encoding", "options"),
    [
        ("utf-8-sig", {"lineterminator": "\r\n"}),
        ("utf-16", {"sep": "\t"}),
        ("cp1252", {"sep": ";", "decimal": ","}),
        ("utf-8", {"decimal": ",", "quoting": 1}),
    ],
)
def test_files_saved_again(folder, encoding, options):
    expected = load(folder)
    (folder / "goyal.csv").write_text("Données\n" + GOYAL[::-1].to_csv(**options), encoding)
    (folder / "factors.CSV").write_text(french(FACTORS, **options), encoding)
    (folder / "reversal.csv").write_text(french(REVERSAL, **options), encoding)
    pd.testing.assert_frame_equal(load(folder), expected)


def test_formatted_cells(folder):
    expected = load(folder)
    formatted = GOYAL.assign(
        tbl=GOYAL["tbl"].map("{:.2%}".format),
        ltr=GOYAL["ltr"].map(lambda v: f"({-v})" if v < 0 else str(v)),
    )
    formatted.set_axis(STAMPS.map("{:,}".format)).to_csv(folder / "goyal.csv")
    pd.testing.assert_frame_equal(load(folder), expected)


def test_workbook_and_archive(folder):
    expected = load(folder)
    (folder / "goyal.csv").unlink()
    with pd.ExcelWriter(folder / "predictors.xlsx") as book:
        GOYAL.rename_axis("yyyyq").to_excel(book, sheet_name="Quarterly")
        GOYAL.rename(columns={"Index": "price"}).assign(csp=None).to_excel(book, sheet_name="M")
    with zipfile.ZipFile(folder / "reversal.zip", "w") as archive:
        archive.write(folder / "reversal.csv", "reversal.csv")
    (folder / "reversal.csv").unlink()
    pd.testing.assert_frame_equal(load(folder), expected)


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"201203,[^,]*", "201203,-99.99", "Mkt-RF has no value for 2012-03"),
        (r"201203,[^,]*", "201203", "2012-03: the row is absent or short"),
        (r"201203,[^,]*", "201203,#REF!", "line 42: '#REF!' is not a number"),
        (r"201203,[^,]*", '201203,"1,5"', "mixes decimal points"),
        (r"201203,[^,]*", "201203,1,5", "line 42 has more cells"),
        ("201203", "201202", "2012-02 is on line 41 too"),
        ("201203", "01/03/12", "several ways"),
        ("201203", "20120301", "monthly file"),
        ("SMB", "HML", "must name SMB once"),
        (r"(\.\d)\d", r"\1", "rounded"),
        (r"(\d)\.(\d\d?)", r"0.0\1\2", "published in percent"),
        (r"(-?\d)\.(\d)\d?", r'"1,\g<2>00"', "thousands separator"),
        ("Mkt-RF", "Market", "Found no file with French's three factors"),
    ],
)
def test_doubtful_files_are_refused(folder, pattern, replacement, message):
    (folder / "factors.CSV").write_text(re.sub(pattern, replacement, french(FACTORS)))
    with pytest.raises(DataError, match=message):
        load(folder)


def test_two_vintages_are_refused(folder):
    (folder / "copy.csv").write_text(french(REVERSAL))
    assert len(load(folder)) == 72
    (folder / "copy.csv").write_text(french(REVERSAL + 0.01))
    with pytest.raises(DataError, match=r"copy\.csv and reversal\.csv"):
        load(folder)


def test_a_missing_folder_says_where_to_get_the_files(tmp_path):
    with pytest.raises(DataError, match="dartmouth"):
        load(tmp_path / "absent")
