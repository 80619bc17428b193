"""A state's probability against reference periods, and the choice of states and groups to draw."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose, assert_array_equal

import pymc_nhpg as nhpg
from pymc_nhpg.plots.reference_periods import in_periods
from tests.plots.test_plots import drawn, fitted, line
from tests.results.handmade import make_results, make_structure

MONTHS = pd.period_range("1998-01", "2004-12", freq="M")
FLAGS = pd.Series((MONTHS >= "2000-04") & (MONTHS <= "2000-07"), MONTHS)
FLAGS["1998-03":"1998-06"] = FLAGS["2001-07":"2002-05"] = True
PAIRS = [("1998-03", "1998-06"), ("2000-04", "2000-07"), ("2001-07", "2002-05")]
ROWS = [3, 4, 5, 6, 18, 19]  # of the table, whose first row is not modelled


def spans(collection):
    return [path.get_extents().intervalx for path in collection.get_paths()]


def test_the_line_and_the_shades():
    y, _, results = fitted()
    ax = drawn(nhpg.plot_probabilities, results, 1, "predicted", FLAGS.rename("_NBER"))
    assert_allclose(line(ax, "predicted")[1], results.state_probabilities("predicted")[1])
    days = dates.date2num(y.index)
    expected = [[days[2:4].mean(), days[6:8].mean()], [days[17:19].mean(), days[19]]]
    assert_allclose(spans(ax.collections[0]), expected)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["predicted", "_NBER"]
    assert_allclose(line(drawn(nhpg.plot_probabilities, results, [0, 1]), "smoothed")[1], 1)


@pytest.mark.parametrize("sample", ["ME", "MS", "M"])
@pytest.mark.parametrize(
    "reference",
    [
        FLAGS,
        FLAGS[::-1],
        FLAGS.to_timestamp() * 1,
        FLAGS.to_timestamp().shift(1, "ME").to_frame(),
        FLAGS.set_axis(MONTHS.astype(str)),
        FLAGS["2000-03":],
        FLAGS["2000-01":"2001-08"].to_numpy(),
        PAIRS,
        pd.DataFrame(PAIRS).map(pd.Period),
    ],
)
def test_each_way_to_write_the_periods_names_the_same_rows(sample, reference):
    make = pd.period_range if sample == "M" else pd.date_range
    design = fitted(make("2000-01", periods=30, freq=sample))[2].structure.design
    assert_array_equal(design.rows[in_periods(reference, design)], ROWS)


def test_periods_among_numbers_and_groups():
    design = fitted(pd.Index(np.arange(1990, 2020)))[2].structure.design
    assert_array_equal(design.rows[in_periods([(1993, 1996), (2007.5, 2050)], design)], ROWS)
    design = fitted(pd.Index([*range(1990, 2000)] * 3), groups=[10, 10])[2].structure.design
    assert_array_equal(design.rows[in_periods([(1993, 1994)], design)], [3, 4, 13, 14])
    flags = pd.Series([1, 0], pd.MultiIndex.from_tuples([(1, 1993), (1, 1994)]))
    assert_array_equal(design.rows[in_periods(flags, design)], [13])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"state": 2}, "from 0 to 1"),
        ({"state": []}, "it holds nothing"),
        ({"reference": FLAGS * 0.5}, "reference must be a list"),
        ({"reference": "2000"}, "reference must be a list"),
        ({"reference": [True, False, True]}, "3 values without labels"),
        ({"reference": FLAGS[:"1999"]}, "none of the fit's rows"),
        ({"reference": [("2000-07", "2000-04")]}, "ends before it begins"),
        ({"reference": [(3, 6)]}, "labels such as 2000"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        nhpg.plot_probabilities(fitted()[2], **{"state": 1} | arguments)


def test_the_commonest_state_is_left_unshaded_unless_it_is_named():
    y = np.repeat([0.0, 9, 18, 9], [3, 10, 4, 10])
    structure = make_structure(y, n_states=3)
    results = make_results(structure, mean_coef=[[0], [9], [18]], transition_coef=-2)

    def shaded(**options):
        ax = drawn(nhpg.plot_states, results, **options)
        return [k for k, own in enumerate(ax.collections) if own.get_alpha() > 0]

    assert (shaded(), shaded(shade=1), shaded(shade=[])) == ([0, 2], [1], [])
    with pytest.raises(ValueError, match="shade"):
        shaded(shade=3)


def test_of_many_groups_a_few_are_drawn():
    structure = make_structure(np.sin(np.arange(6_000)), groups=[3] * 2_000)
    results = make_results(structure, mean_coef=[[0], [1]])
    strip = drawn(nhpg.plot_states, results).figure.axes[1]
    assert len(strip.lines[0].get_xdata()) == 18
    assert "6 of 2,000 groups" in strip.get_xlabel()
    ax = drawn(nhpg.plot_probabilities, results, 1, group=[7, 1_999])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["7", "1999"]
    assert not ax.get_xlabel()
    assert np.isnan(line(ax, "smoothed")[1]).tolist() == [False] * 3 + [True] + [False] * 3
