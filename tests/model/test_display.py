from html.parser import HTMLParser

import numpy as np
import pymc as pm

from pymc_nhpg import NHHMM
from tests.results.handmade import make_data, make_results, make_structure


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_the_builder_describes_its_model():
    y, X = make_data(12)
    y.iloc[-1] = np.nan
    with pm.Model():
        hmm = NHHMM(
            "vol", y, X, ar=1, keep=["b"], transition=["a"], shared=["ar1"], noise="student_t"
        )
    assert repr(hmm).splitlines() == [
        "NHHMM 'vol' with 2 states",
        "  rows        11, from 2000-02-29 to 2000-12-31; 1 left out as missing",
        "  mean        intercept, ar1, b; selected from a",
        "  transition  intercept; selected from a",
        "  shared      ar1",
        "  timing      row t - 1 of X drives row t of y",
        "  noise       Student-t, degrees of freedom learned; a variance for each state",
    ]
    assert "intercept, ar1, b; selected from a" in Page(hmm._repr_html_()).texts


def test_column_names_stay_text():
    columns = ["<b>", "$x$", "a&amp;b", "<script>alert(1)</script>"]
    results = make_results(make_structure(*make_data(12, columns=columns), select=True))
    page = Page(results._repr_html_())
    assert page.tags == {"div", "strong", "table", "tr", "th", "td", "span"}
    assert all(column in "".join(page.texts) and column in repr(results) for column in columns)
    assert all(text.count("$") < 2 for text in page.texts)


def test_many_predictors_are_cut_to_the_likeliest():
    structure = make_structure(*make_data(12, columns=range(50)), n_states=1, select=True)
    lines = repr(make_results(structure, mean_included=np.arange(50) == 44)).splitlines()
    assert lines[2].endswith("19 and 30 more")
    assert lines[-21].split() == ["inclusion", "(top", "20)", "mean", "transition"]
    assert lines[-20].split() == ["44", "1.00"]
