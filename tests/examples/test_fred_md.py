import numpy as np
import pandas as pd
import pytest
from readers.fred_md import PREDICTORS, DataError, load_problem

MONTHS = pd.date_range("1959-01", "1962-12", freq="MS")


def write(folder, dates):
    """Write levels that all grow by 1% a month, in logarithms."""
    levels = pd.DataFrame(dict.fromkeys(PREDICTORS, np.exp(np.arange(MONTHS.size) / 100)))
    levels.set_axis(MONTHS.strftime(dates)).to_csv(folder / "levels.csv", index_label="sasdate")
    return folder / "levels.csv"


@pytest.mark.parametrize("dates", ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y"])
def test_levels_become_growth_in_percent(tmp_path, dates):
    y, X = load_problem(write(tmp_path, dates), "INDPRO", 1962)
    assert y.index.equals(pd.period_range("1960-01", "1962-12", freq="M"))
    np.testing.assert_allclose(y, 1.0)
    np.testing.assert_allclose(X["AAAFFM"], np.exp(np.arange(12, 48) / 100))


@pytest.mark.parametrize("dates", ["%b-%y", "%d %b %Y", "%B %d, %Y"])
def test_a_date_in_words_is_refused_at_its_line(tmp_path, dates):
    with pytest.raises(DataError, match=r"line 2: .* is not a month"):
        load_problem(write(tmp_path, dates), "INDPRO", 1962)
