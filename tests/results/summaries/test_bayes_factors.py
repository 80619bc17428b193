"""Posterior odds over prior odds, with bounds, under hyperpriors, and from stored fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_nhpg as nhpg
from pymc_nhpg.compat import make_trace
from tests.results.handmade import make_data, make_posterior
from tests.samples import stored_fit

pytestmark = pytest.mark.filterwarnings(
    "ignore::pymc_nhpg.ConvergenceWarning", "ignore::pymc_nhpg.MisfitWarning"
)
Y, X = make_data(30, columns="abcd")


def with_counts(hmm, **counts):
    """Return results in whose 200 draws each indicator is 1 so many times."""
    flags = {
        f"{name}_included": np.moveaxis(np.arange(200) < np.array(own)[..., None], -1, 0)[None]
        for name, own in counts.items()
    }
    flags |= {"correlation": np.eye(2)}
    return hmm.results(make_trace(posterior=make_posterior(hmm._structure, (1, 200), **flags)))


def test_odds_bounds_and_layout(tmp_path):
    priors = nhpg.Priors(mean_inclusion={"a": 0.2}, transition_inclusion=0.25)
    options = {"keep": {"mean": ["d"]}, "transition": ["a", "b"], "priors": priors}
    hmm = nhpg.NHHMM("h", Y, X, model=pm.Model(), **options)
    results = with_counts(hmm, mean=[150, 200, 0], transition=[50, 199])
    table, like = results.inclusion_bayes_factors(), results.inclusion_probabilities()
    expected = {"mean": [12, 200, 1 / 200, np.nan], "transition": [1, 597, np.nan, np.nan]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, like.index))
    assert table.attrs == {"at_least": [("b", "mean")], "at_most": [("c", "mean")]}
    text = results.inclusion_bayes_factors(as_text=True)
    assert text.T.to_numpy().tolist() == [["12", "> 200", "< 0.005", ""], ["1", "597", "", ""]]
    with pytest.raises(ValueError, match="Leave prior out"):
        results.inclusion_bayes_factors(prior=0.5)

    results.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(nhpg.load(tmp_path / "fit.nc").inclusion_bayes_factors(), table)
    with pytest.raises(ValueError, match="prior must be one probability"):
        results.inclusion_bayes_factors(prior=50)


def test_several_responses_each_have_their_own():
    y, priors = pd.DataFrame({"u": Y, "v": np.sin(3 * Y)}), nhpg.Priors(mean_inclusion=[0.2, 0.5])
    terms = {"mean": {"u": ["a", "b"], "v": ["b"]}, "transition": ["c"]}
    hmm = nhpg.NHHMM("h", y, X, priors=priors, model=pm.Model(), **terms)
    results = with_counts(hmm, mean=[[100, 160], [0, 40]], transition=[200])
    table = results.inclusion_bayes_factors()
    assert table.columns.equals(results.inclusion_probabilities().columns)
    assert_allclose(table["mean"][:2], [[4, np.nan], [4, 0.25]])
    assert table.attrs == {"at_least": [("c", ("transition", ""))], "at_most": []}


def test_a_hyperprior_counts_by_its_mean():
    with pm.Model():
        priors = nhpg.Priors(mean_inclusion=pm.Beta("share", 1, 3))
        hmm = nhpg.NHHMM("h", Y, X[["a"]], transition=[], priors=priors)
    found = with_counts(hmm, mean=[100]).inclusion_bayes_factors().loc["a", "mean"]
    assert found == pytest.approx(3, rel=0.04)
    with pm.Model():
        priors = nhpg.Priors(mean_inclusion=pm.math.sigmoid(pm.Flat("odds")))
        hmm = nhpg.NHHMM("h", Y, X[["a"]], transition=[], priors=priors)
    with pytest.raises(ValueError, match="hyperprior is improper"):
        with_counts(hmm, mean=[100]).inclusion_bayes_factors()


@pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")
def test_stored_fits_know_their_prior_from_format_13():
    results = nhpg.load(stored_fit.INCLUSION)
    odds = results.inclusion_probabilities().clip(1 / 21, 20 / 21).pipe(lambda p: p / (1 - p))
    assert_allclose(results.inclusion_bayes_factors(), odds * np.array([[4, 1], [1, 1]]))
    assert results.structure.fingerprint == stored_fit.declare_inclusion()._structure.fingerprint
    earlier = nhpg.load(stored_fit.COUNTS)
    with pytest.raises(ValueError, match=r"before 13.*prior=0.5"):
        earlier.inclusion_bayes_factors()
    even, rare = (earlier.inclusion_bayes_factors(prior=prior) for prior in (0.5, 0.2))
    assert_allclose(rare[:2], 4 * even[:2], equal_nan=False)
