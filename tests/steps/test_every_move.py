"""Every move under every family, on exact draws of parameters, states and data from the joint law.

The draws are PyMC's forward ones, so they follow whatever prior the model declares. Own lags and
``recent_change`` stay those of the declared data, and act as predictors. Each model has a missing
value, a predictor in the transitions, and an uneven start, which calls for the swap of labels.
"""

import functools
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_nhpg as nhpg
from pymc_nhpg.baselines import BASAD
from pymc_nhpg.baselines.slab_step import SlabGibbs
from pymc_nhpg.data.terms.equation_kinds import FIRST_PARAMETER, INITIAL, MEAN, TRANSITION
from pymc_nhpg.families.family_arguments import BUILT_IN
from pymc_nhpg.sampler.gibbs.state_moves import relabel
from pymc_nhpg.sampler.target.flat_posterior import ingredients, log_prior
from pymc_nhpg.sampler.tuning import tuning_constants as constants
from pymc_nhpg.steps.first_state_step import FirstStateGibbs
from tests.chains import assert_mean, run_steps, short_search
from tests.composed_models import TOBIT
from tests.enumeration import log_matrices
from tests.families.emission.joint_models import prior_draws
from tests.families.laws import DERIVED
from tests.steps.joint import forget_rows

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymc_nhpg.DataWarning")]

N_ROWS, SIZE = 11, 1_500
# Independent pairs have normal errors. 3,000 right means pass this in all but 1 run of 600.
MOST_ERRORS = 5.0
FAMILIES = [kind.name for kind in BUILT_IN if kind.name not in DERIVED]
CYCLE = ["0->2", "1->0", "1->2", "2->1"]
SINGLE = {family: {"family": family, "ar": 1} for family in FAMILIES}
SINGLE["von_mises"] = {"family": "von_mises", "offset": True}
# ``test_invariance`` has these two without a variance equation.
for family in ("normal", "student_t"):
    SINGLE[family]["variance"] = ["u", "recent_change"]
SINGLE["three states"] = {"family": "negative_binomial", "n_states": 3, "hyperpriors": True}
# A series that trends, and a predictor with it: the lags' bound then holds for its slope too.
TRENDING = {"trend": 1.0, "keep": {"mean": ["u"]}}
SINGLE["trending"] = {"family": "normal", "ar": 2, **TRENDING}
SINGLE["rounded"] = {"family": "gamma", "resolution": 2.0}
SINGLE["offsets"] = {"family": "student_t", "n_states": 3, "offset": True, "moves": CYCLE}
SINGLE["logit offsets"] = {"family": "binomial", "offset": True}
SINGLE["garch"] = {"family": "student_t", "volatility": "gjr", "ar": 1, "variance": ["u"]}
PANEL = {"family": "normal", "groups": [2, 1, 2, 1, 1, 1, 1, 2], "order": None}
SINGLE["first state"] = {**PANEL, "n_states": 3, "initial_probs": "learned", "initial": ["u", "v"]}
SINGLE["stationary"] = {**PANEL, "initial_probs": "stationary"}
SINGLE["stationary three"] = {**SINGLE["stationary"], "n_states": 3}
SINGLE["fixed"] = {"family": "poisson", "mean_scale": [[0.0, 1.0], [1.0, 1.0]]}
EFFECTS = {"groups": [3, 4, 4], "sd_scale": 0.7}
SINGLE["effects"] = {**EFFECTS, "family": "normal", "mean": "u + (1 | g) + s(u, k=4)"}
SINGLE["effects"]["transition"] = "v + (1 | g)"
AGEING = {"transition": ["time_in_state", "v"], "max_duration": 3, "groups": [4, 7]}
SINGLE["durations"] = {"family": "poisson", "n_states": 3, **AGEING}
SINGLE["deviation"] = {"family": "student_t", "ar": 2, "ar_form": "deviation", "offset": True}
SINGLE["deviation"] |= {"variance": ["u"], "shared": ["ar2", "v"]}
SEVERAL = {
    "crossed effects": {
        **EFFECTS,
        "family": ["student_t", "categorical"],
        "n_states": 3,
        "moves": CYCLE,
        "mean": "u + (1 + u | g) + (1 | day)",
        "shared": ["1|day"],
        "transition": "s(v, period=3, k=4)",
        "hyperpriors": True,
    },
    "derived": {"family": [*DERIVED, TOBIT], "mean": ["u"]},
    "track": {"family": ["von_mises", "categorical", "poisson"], "mean": ["u"], "shared": ["u"]},
    "offsets of several": {
        "family": ["normal", "poisson", "normal"],
        "mean": ["u"],
        "offset": True,
    },
    "trending and rounded": {"family": ["normal", "gamma"], "ar": 1, "resolution": 0.5, **TRENDING},
    "correlated": {"family": ["student_t"] * 2, "ar": 1, "hyperpriors": True},
    "mixed": {"family": ["normal", "poisson", "normal"], "mean": ["u"]},
    "independent": {"family": FAMILIES[:8], "covariance": "diagonal", "mean": ["u"]},
}
SLABS = {"kind": BASAD, "mean_scales": (0.3, 1.0), "transition_scales": (0.4, 1.5)}
RIVALS = {
    f"BASAD {family}": {"family": family, **SLABS}
    for family in ("normal", "student_t", "binomial", "hurdle_gamma")
}
RIVALS["BASAD normal"]["n_states"] = 3
MODELS = SINGLE | SEVERAL | RIVALS
# Under these, a proposal that is fitted to one series is nearly always refused under another.
OWN_SERIES = [(name, "jump") for name in ("von_mises", "correlated")]
# These moves never read the family, or read it only as ``label_swap`` and ``sweep`` do.
BLIND = dict.fromkeys(["polya_gamma", "holmes_held"], ("normal", "three states", "offsets"))
BLIND["first_state"] = ()
BLIND["states"] = "normal", "three states", "offsets", "garch", "correlated"
BLIND["one_flip"] = "normal", "three states", "offsets", "binomial", "garch", "correlated", "mixed"
# These read it only through the density, as ``hamiltonian`` does, unless a model has more to it.
BLIND["jump"] = "normal", "three states", "trending"
BLIND["flip"] = *BLIND["jump"], "categorical", "von_mises", "offsets", "garch", "correlated"
BLIND["label_swap"] = *BLIND["flip"], "mixed"
# These differ from the models above only in what such moves read.
ONLY = {
    "first state": ["states", "first_state", "sweep", "hamiltonian", "flip", "renumber"],
    "stationary": ["polya_gamma", "holmes_held", "sweep", "hamiltonian"],
    "stationary three": ["states", "polya_gamma", "sweep"],
    "logit offsets": ["regression", "sweep"],
    "offsets of several": ["regression", "sweep"],
    "trending and rounded": ["regression", "sweep"],
    "durations": ["states", "polya_gamma", "sweep"],
    "deviation": ["regression", "sweep"],
    "fixed": ["regression", "sweep", "hamiltonian", "flip"],
    "derived": ["regression", "sweep", "hamiltonian"],
    "effects": [
        "label_swap",
        "regression",
        "polya_gamma",
        "sweep",
        "jump",
        "hamiltonian",
        "flip",
        "renumber",
    ],
    "crossed effects": ["polya_gamma", "jump", "hamiltonian", "flip"],
    "track": ["states", "regression", "sweep", "flip", "renumber"],
}


def marginal(move):
    return functools.partial(nhpg.MarginalMoves, moves=[move] if move else [])


# Each with a variable that it must move.
MOVES = {
    "states": (nhpg.FFBS, "states"),
    "label_swap": (marginal(None), "mean_coef"),
    "regression": (nhpg.RegressionGibbs, "mean_coef"),
    "polya_gamma": (nhpg.PolyaGammaGibbs, "transition_coef"),
    "holmes_held": (nhpg.HolmesHeldGibbs, "transition_coef"),
    "first_state": (FirstStateGibbs, "initial_coef"),
    "sweep": (nhpg.ReversibleJump, "mean_included"),
    "one_flip": (functools.partial(nhpg.ReversibleJump, sweep=False), "mean_included"),
    "jump": (marginal("jump"), "transition_included"),
    "hamiltonian": (marginal("hamiltonian"), "transition_coef"),
    "flip": (marginal("flip"), "mean_included"),
}


def response(family, level, exposure, rng):
    """Return values that suit the family, and rise with the level."""
    if family in ("bernoulli", "binomial"):
        return rng.binomial(3 if family == "binomial" else 1, level / (1 + level))
    if family == "categorical":
        return np.r_[0, 1, 2, rng.binomial(2, level / (1 + level))[3:]]
    if family in ("poisson", "negative_binomial", *DERIVED[2:]):
        return rng.poisson(level * exposure)
    positive = level * rng.lognormal(0, 1, level.size)
    if family in ("beta", TOBIT):
        return positive / (1 + positive) if family == "beta" else np.log(positive).clip(0)
    if family == "hurdle_gamma":
        return positive * (np.arange(level.size) % 3 > 0)
    return positive if family in ("gamma", "weibull") else np.log(positive)


def declare(level, family, kind=nhpg.NHHMM, hyperpriors=False, trend=0.0, **options):
    rng, families, n_rows = np.random.default_rng(0), np.atleast_1d(family).tolist(), level.size
    exposure = rng.uniform(0.5, 2, n_rows)
    level = level * np.exp(trend * np.linspace(-9, 9, n_rows))
    columns = [response(own, level, exposure, rng) for own in families]
    y = pd.DataFrame(np.column_stack(columns), dtype=float).add_prefix("y")
    y.iloc[4, 0] = np.nan
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)) @ [[1, 0.8], [0, 0.6]], columns=["u", "v"])
    X["u"] += trend * np.linspace(-9, 9, n_rows)
    if "sd_scale" in options:
        X = X.assign(g=np.repeat(range(3), options["groups"]), day=np.arange(n_rows) % 2)
    if "binomial" in families:
        options["trials"] = 3
    if {"poisson", "negative_binomial"} & set(families):
        options["exposure"] = exposure
    fields = {"transition_intercept_loc": -0.5, "transition_intercept_scale": 1.0}
    fields |= {"transition_scale": 1.0, "mean_inclusion": 0.35, "transition_inclusion": 0.6}
    fields |= {name: options.pop(name) for name in ("mean_scale", "resolution") if name in options}
    if scale := options.pop("sd_scale", None):
        fields |= {"mean_effect_sd_scale": scale, "transition_effect_sd_scale": scale}
    if "variance" in options:  # rows of very different weights
        fields |= {"variance_slope_scale": 1.5, "variance_inclusion": 0.7}
    if {"normal", "student_t"} & set(families):
        fields |= {"variance_shape": 3.0, "variance_scale": 1.5}
    with pm.Model():
        if hyperpriors:
            fields["mean_inclusion"] = pm.Beta("p", 1, 2, default_transform=None)
            fields["transition_scale"] = pm.LogNormal("s", 0, 0.5, default_transform=None)
            fields["mean_effect_sd_scale"] = fields["transition_scale"] / 2
        if options.get("offset"):  # each state, response and move has its own, and all vary
            shape = n_rows, options.get("n_states", 2), *[len(families)] * (len(families) > 1)
            by_move = n_rows, len(options.get("moves", "up"))
            b = pm.Normal("b", 1, 0.5) if options["offset"] is True else options["offset"]
            options["offset"] = {
                "mean": b * rng.normal(size=shape),
                "transition": b * rng.normal(size=by_move),
            }
        options.setdefault(
            "initial_probs", [0.7, 0.2, 0.1] if "n_states" in options else [0.8, 0.2]
        )
        options |= {"family": dict(zip(y, families, strict=True)), "priors": nhpg.Priors(**fields)}
        return kind("h", y, X, lag=0, **{"transition": ["v"]} | options)


def exact_pairs(hmm, n_draws=SIZE):
    """Yield points from the prior, each with a series drawn at it, as the sampler holds data."""
    design, family = hmm._structure.design, hmm._structure.emission
    size, units = family.sizes(design.table)[design.rows], hmm._declaration.units["mean"]
    is_gamma = np.array([own.name == "gamma" for own in family.members])
    is_beta = np.array([own.name == "beta" for own in family.members])
    layout = hmm._structure.layout
    for point in prior_draws(hmm, n_draws, series=True):
        y = point.pop("h")
        if layout.categorical:
            y = y.reshape(len(y), -1)[:, layout.owners].astype(float)
            for at in layout.categorical.values():
                y[:, at] = y[:, at] == np.arange(at.stop - at.start)
        y = np.where(design.counted, y, np.nan)
        # A tiny alpha gives values that underflow. Whether it does depends on y alone.
        if not ((np.abs(y) < 1e-30) & (is_gamma | (y != 0)) | is_beta & (y > 1 - 1e-9)).any():
            yield point, family.data(y, size, units)


class Sample:
    """Posterior draws, each with its data, and the binding and the search that the steps share."""

    def __init__(self, hmm, pairs):
        self.model, self.pairs, self.binding = hmm.model, pairs, hmm.steps("paper")[0].binding
        self.target = self.binding.target
        self.declared = self.target.rows.data.copy()
        self.before = self.after(lambda point: point)[1]

    def changes(self, move):
        """Return what a move does to the summaries, having checked that it often does something."""
        if move == "slab":
            step, variable = SlabGibbs(self.binding, self.model), "mean_slab"
        else:
            step, variable = MOVES[move][0](binding=self.binding), MOVES[move][1]
        if move == "jump" and self.binding.effects:
            variable = "mean_effect"
        run_steps(self.model, [step], 1, tune=30 + 50 * ("b" in self.model.named_vars))
        if warmup := getattr(step, "warmup", None):
            warmup.n_rounds, warmup.rounds.jump_chance = 1 if self.binding.effects else 2, 1.0
            warmup.rounds.annealing = 2  # no more, so that every round has jumps
        points, after = self.after(lambda point: step.step(step.step(point)[0])[0])
        pairs, name = zip(points, self.pairs, strict=True), f"h_{variable}"
        moved = np.mean([(new[name] != old[name]).any() for new, (old, _) in pairs])
        assert moved > 0.03
        return after - self.before

    def use(self, data):
        self.target.rows.data[:] = self.declared if data is None else data
        forget_rows(self.target)

    def after(self, move):
        """Return where the move takes each point, and the summaries of those."""
        points, summaries = [], []
        for point, data in self.pairs:
            self.use(data)
            points.append(move(point))
            summaries.append(self.described(points[-1], self.binding.read(points[-1])))
        self.use(None)
        return points, np.array(summaries)

    def described(self, point, draw):
        """Return functions that no renumbering changes, and last the first state's number."""
        target, theta, states = self.target, draw.theta, draw.states
        layout, rows = target.layout, np.arange(target.n_rows)
        logits, emission = ingredients(target.plain, theta, 1)
        moves = log_matrices(logits, target.n_states)[rows[1:], states[:-1], states[1:]]
        prior = log_prior(target.plain, theta, draw.included)[0]
        densities = [emission[0, states, rows].sum(), moves[target.entered[1:]].sum(), prior]
        parts = [np.arcsinh([*densities, sum(densities)])]
        theta, directions = theta.copy(), theta[target.directions]
        theta[target.directions] = 2 * np.sin(directions + 1)
        for at in (
            layout.at[MEAN],
            layout.at[TRANSITION],
            layout.at[FIRST_PARAMETER],
            layout.parameter_at,
            layout.at[INITIAL],
        ):
            values = np.tanh(theta[at] / 2)
            parts += [values.sum(axis=0), (values**2).sum(axis=0)]
        parts += [point[name].sum(axis=0) for name in point if name.endswith("_slab")]
        included = draw.included[target.candidates]
        if self.binding.effects:
            included = np.r_[included, draw.included[target.effect_candidates]]
            parts += described_effects(point, self.binding.declaration.structure)
        if "p" in point:
            parts.append([point["p"] * included.sum(), point["s"] * parts[4].sum()])
        return np.concatenate([*parts, included, [(states[1:] != states[:-1]).sum(), states[0]]])


def described_effects(point, structure):
    parts = []
    for equation, layout in structure.effects.items():
        values, sds = (point[f"h_{equation}_effect{part}"] for part in ("", "_sd"))
        shared = point.get(f"h_{equation}_effect_shared_sd", 0 * sds[0])
        parts += [(np.tanh(own) ** n).sum(axis=0).ravel() for own in (values, sds) for n in (1, 2)]
        own = np.sqrt(sds**2 - shared**2).flat[layout.sd_of] + 1e-12
        values, whole = values.reshape(own.shape), sds.flat[layout.sd_of] + 1e-12
        apart = values.var(axis=0) / (own**2).mean(axis=0)
        parts += [np.tanh(shared).ravel(), [np.log1p((values / whole) ** 2).sum(), apart.sum()]]
    return parts


@functools.lru_cache(maxsize=1)
@mock.patch("pymc_nhpg.steps.binding.effect_binding._FEW_LEVELS", 1)
def exact_sample(name):
    hmm = declare(np.full(N_ROWS * (1 + ("trend" in MODELS[name])), 1.5), **MODELS[name])
    return Sample(hmm, list(exact_pairs(hmm, SIZE // (1 + 2 * (name == "crossed effects")))))


def cases():
    for name in SINGLE | SEVERAL:
        moves = [*MOVES, *["renumber"] * ("offset" not in MODELS[name])]
        moves = ONLY.get(name) or [move for move in moves if name in BLIND.get(move, [name])]
        yield from ((name, move) for move in moves if (name, move) not in OWN_SERIES)
    for name in RIVALS:
        yield from ((name, move) for move in ("slab", "regression"))
        if name == "BASAD normal":
            yield from ((name, move) for move in ("states", "polya_gamma", "holmes_held"))


def assert_renumbering_changes_no_density(sample):
    labels = np.roll(np.arange(sample.target.n_states), 1)

    def renumbered(point):
        draw = sample.binding.read(point)
        relabel(sample.target, draw, labels)
        return sample.binding.write(point, draw, sample.binding.by_state)

    after = sample.after(renumbered)[1]
    np.testing.assert_allclose(after[:, :-1], sample.before[:, :-1], atol=1e-8)
    np.testing.assert_array_equal(labels[after[:, -1].astype(int)], sample.before[:, -1])


@pytest.mark.parametrize(("name", "move"), list(cases()))
@mock.patch.object(constants, "JUMP_TRIES", 50)  # few are accepted, and only those can do harm
@short_search
def test_a_move_keeps_an_exact_draw_exact(name, move):
    sample = exact_sample(name)
    if move == "renumber":  # here, to share the draws with its neighbours
        assert_renumbering_changes_no_density(sample)
    else:
        assert_no_drift(sample.changes(move))


def assert_no_drift(changes):
    error = np.hypot(changes.std(axis=0), 1e-6) / np.sqrt(len(changes))
    assert np.abs(changes.mean(axis=0) / error).max() < MOST_ERRORS


IN_BLOCKS = {
    "three states": ({"family": "normal", "n_states": 3}, ["jump", "hamiltonian", "flip"]),
    "correlated": ({"family": ["normal"] * 3, "ar": 1, "shared": ["u"]}, ["regression", "sweep"]),
}


@pytest.mark.parametrize("name", IN_BLOCKS)
@mock.patch.object(constants, "JUMP_TRIES", 30)
@mock.patch("pymc_nhpg.sampler.target.target.BLOCK_SIZE", 8)
@mock.patch("pymc_nhpg.sampler.gibbs.regression.correlated_moves.BLOCK_SIZE", 8)
@short_search
def test_moves_on_a_part_of_a_large_model_keep_an_exact_draw_exact(name):
    options, moves = IN_BLOCKS[name]
    hmm = declare(np.full(N_ROWS, 1.5), **options)
    sample = Sample(hmm, list(exact_pairs(hmm)))
    assert len(sample.target.blocks) > 2
    for move in moves:
        assert_no_drift(sample.changes(move))


@functools.lru_cache(maxsize=1)
def gibbs_sample(name):
    """Two clear regimes, drawn by the moves given the states, which the test above vouches for."""
    if name in MODELS:
        levels, options = [0.5, 8], MODELS[name] | {"hyperpriors": False}
        if "offset" in options:  # no step here moves a learned one to where the search expects it
            options["offset"] = 0.3
    else:  # a prior as narrow as the slopes' errors leaves their inclusion in doubt
        levels, options = [3_000, 5_000], {"family": "poisson", "mean_scale": 0.003}
    # The chain keeps to one numbering, which is the whole posterior only if the start is even.
    hmm = declare(np.take(levels, np.arange(120) // 10 % 2), initial_probs=[0.5, 0.5], **options)
    steps = [step for step in hmm.steps() if type(step) is not nhpg.MarginalMoves]
    if "offset" in options:  # which tells the numberings apart
        steps.append(marginal(None)(binding=steps[0].binding))
    draws, names = run_steps(hmm.model, steps, SIZE, tune=50), list(hmm.model.initial_point())
    return Sample(hmm, [({own: draws[own][n] for own in names}, None) for n in range(SIZE)])


@pytest.mark.parametrize(
    ("name", "move"),
    [*OWN_SERIES, ("large counts", "jump"), ("large counts", "flip")],
)
@mock.patch.object(constants, "JUMP_TRIES", 25)
@short_search
def test_a_move_fitted_to_its_own_series_keeps_the_gibbs_draws(name, move):
    sample = gibbs_sample(name)
    changes = sample.changes(move)[:, :-1]
    assert_mean(changes / np.maximum(sample.before[:, :-1].std(axis=0), 1e-6), 0.0)
