"""Random formulas give formulaic's own columns, on the sample and on new rows."""

import random
import re
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest

from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.formulas.formula_columns import Outline
from pymc_nhpg.data.new_rows import read_predictors

N_FORMULAS = 25
# A capital letter in angle brackets is replaced by one of its choices, and U by a number. formulaic
# forgets what a transform learned if its call comes twice in a factor, or has a name in backticks.
GRAMMAR = {
    "Y": ["a", "b", "w", "m", "hour"],
    "X": [*["<Y>"] * 5, "`oil price`"],
    "N": [
        *["<X>"] * 6,
        *["(<N> + <N>)", "(<N> - 2.5 * <N>)", "(<N> * <N>)", "(<N> / w)", "(-<N>)", "(<X> ** 2)"],
        *["(<X> // 2)", "(<X> % 3)", "np.sin(2 * np.pi * <X> / 7)", "log(w)", "np.abs(<N>)"],
        *["np.maximum(<N>, <N>)", "np.clip(<N>, -1, w)", "np.round(<X>, 1)", "(<B> * <X>)"],
        *["np.where(<B>, <N>, <N>)", "(m & 5)", "(m | hour)", "(~m)", "(~(m & 1))"],
        *["center(<Y> + <U>)", "scale(<Y> + <U>)", "standardize(<Y> + <U>, ddof=1)"] * 2,
    ],
    "B": [
        *["(<X> > 1)", "(<X> <= <X>)", "(m == 3)", "flag", "(<B> & <B>)", "(<B> | <B>)", "(~<B>)"],
        *["(home == away)", "(home != 'y')", "(grade >= 'mid')", "('high' > grade)"],
        *["(grade < rank)", "np.isin(m, [1, 4])", "np.isin(home, ['x', 'z'], invert=True)"],
    ],
    "K": ["home", "away", "grade", "m % 3", "np.where(a > 0, 'up', 'down')"],
    "R": ["contr.sum", "Helmert", "contr.diff(backward=False)", "Poly", "contr.SAS"],
    "S": ["a", "b", "np.log(w)", "center(a)"],
    "F": [
        *[
            "<X>",
            "home",
            "grade",
            "flag",
            "I(<N>)",
            "I(<N>)",
            "I(<N> * <N>)",
            "{<N> + 1}",
            "I(<B>)",
        ],
        *["C(<K>)", "C(<K>, <R>)", "C(home, Treatment('y'))", "C(away, levels=['y', 'x'])"],
        *["poly(<S>, 2)", "poly(<S>, degree=2, raw=True)", "scale(poly(<S>, 2))", "cr(<S>, df=3)"],
        *["cr(<S>, df=3, constraints='center')", "cc(<S>, df=3)", "cc(hour, df=3)"],
        *["bs(<S>, df=4, extrapolation='clip')", "cr(w, knots=[2], lower_bound=0)"],
        "bs(<S>, degree=2, include_intercept=True, extrapolation='extend')",
    ],
    "T": [
        *["<F>"] * 4,
        *["<F>:<F>", "<F> * <F>", "<F> / <F>", "<F> %in% <F>", "(<F> + <F>):<F>", "home:away:<F>"],
        *["(<F> + <X> + <X>)**2", "(a + b + <F>)^4", "(<F> + a * w - a)"],
    ],
}


def table(n_rows, seed):
    rng, grades = np.random.default_rng(seed), ["low", "mid", "high"]
    return pd.DataFrame(
        {
            "a": rng.normal(size=n_rows),
            "b": rng.normal(50, 3, n_rows),
            "w": rng.uniform(1, 3, n_rows),
            "oil price": rng.gamma(2, size=n_rows),
            "m": rng.integers(0, 9, n_rows),
            "hour": np.arange(n_rows) % 24,
            "flag": rng.random(n_rows) < 0.5,
            "home": pd.Series(rng.choice(list("xyz"), n_rows), dtype=object),
            "away": pd.Series(rng.choice(list("xy"), n_rows), dtype=object),
            "grade": pd.Categorical(rng.choice(grades, n_rows), grades, ordered=True),
            "rank": pd.Categorical(rng.choice(grades, n_rows), grades, ordered=True),
        }
    )


def random_formula(rng):
    def expand(match):
        if match[1] == "U":
            return f"{rng.random():.6f}"
        return re.sub("<([A-Z])>", expand, rng.choice(GRAMMAR[match[1]]))

    return re.sub("<([A-Z])>", expand, " + ".join(["<T>"] * rng.randint(1, 3)))


def respaced(formula, rng):
    """Return it with other white space after operators and commas."""
    return re.sub(r"(?<=[-+*/,&|]) ", lambda _: rng.choice([" ", "\n", "\t", "\r\n  "]), formula)


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas_give_the_columns_of_formulaic(seed):
    warnings.filterwarnings("ignore", "X (has duplicate|is constant)")
    rng, X, new = random.Random(seed), table(72, seed), table(9, seed + 1000)
    y = np.random.default_rng(seed + 2000).normal(size=len(X))
    for _ in range(N_FORMULAS):
        formula = random_formula(rng)
        theirs = formula.replace("cc(hour,", "cc(hour, upper_bound=24,")
        expected = formulaic.model_matrix(theirs, X, na_action="ignore")
        design = build_design(y, X, mean=respaced(formula, rng), transition=[], lag=0)
        later = read_predictors(design, new, needed=design.used_columns)
        for found, wanted in [
            (design.mean_matrix, expected),
            (
                design.terms["mean"].matrix(later, np.arange(len(new))),
                expected.model_spec.get_model_matrix(new),
            ),
        ]:
            np.testing.assert_allclose(found, np.array(wanted, float), 1e-9, 1e-9, err_msg=formula)
        if design.formulas:
            counted = Outline("mean", design.formulas["mean"], design.table, design.edition).widths
            assert counted == {term: len(design.terms["mean"].by_term[term]) for term in counted}, (
                formula
            )
