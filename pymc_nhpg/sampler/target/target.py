"""What the moves work on."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN, TRANSITION
from pymc_nhpg.data.terms.time_in_state import times_in_state
from pymc_nhpg.families.emission.response_table import LAYERS
from pymc_nhpg.filtering.expanded_filter import ExpandedFilter
from pymc_nhpg.filtering.forward_backward import filter_by_row, log_recursion, sample_path
from pymc_nhpg.filtering.segmented_filter import interleaved_size, sample_segments
from pymc_nhpg.model.expansion import Expansion
from pymc_nhpg.model.relabellings import Relabellings
from pymc_nhpg.numerics.angles import unwrapped
from pymc_nhpg.numerics.jit import Bools, Floats, Ints, Path8
from pymc_nhpg.numerics.lag_roots import log_lag_bound
from pymc_nhpg.numerics.least_squares import grouped_predictors, sort_rows
from pymc_nhpg.sampler.pooled_fit import PooledFit, fit_pooled
from pymc_nhpg.sampler.target.expanded_density import expanded_inputs
from pymc_nhpg.sampler.target.flat_posterior import (
    OFFSET_SLOPES,
    Layout,
    Plain,
    Prior,
    Rows,
    family_parameters,
    filter_inputs,
    ingredients,
    packed,
    take,
)
from pymc_nhpg.sampler.target.marginal_density import (
    Posterior,
    density_addresses,
    log_posterior,
)
from pymc_nhpg.sampler.target.option_addresses import option_addresses
from pymc_nhpg.sampler.target.prior_correlation import fill_coupling
from pymc_nhpg.sampler.target.segmented_rows import distinct_rows, interleaved, segmented

# A term flips together with one of the columns most like it, if their correlation is this high.
_PARTNERS, _LEAST_LIKENESS = 3, 0.6
# About the most positions that one Gaussian covers, since its cost is their cube.
BLOCK_SIZE = 256
# What ``sort_rows`` makes of the observed rows, and the data in that order.
RowsByState = tuple[Ints, Ints, Floats]


class Effects(NamedTuple):
    """A draw's group effects and smooths, as ``sampler.effects`` lays them out; never changed.

    State k was once state ``labels[k]``, so what tuning has learned of it can follow a renumbering.
    """

    values: Floats
    sds: Floats
    labels: Ints


@dataclass(slots=True)
class Draw:
    """One point of the chain; ``sampler.target.flat_posterior`` describes its arrays."""

    theta: Floats
    included: Bools
    states: Path8
    effects: Any = None  # ``Effects``, if the model has any

    def copy(self) -> "Draw":
        """Return a draw that can change without this one."""
        return Draw(self.theta.copy(), self.included.copy(), self.states.copy(), self.effects)


class Filtered(NamedTuple):
    """The log-likelihood, ``P(z[t] = k | y[:t+1])``, and about how many rows keep their state."""

    log_likelihood: float
    probabilities: Floats
    stays: float


class CoefficientSet(NamedTuple):
    """Those that are drawn together: their positions by state, and their number."""

    at: Ints
    size: int
    is_mean: bool


@dataclass
class Candidates:
    """The terms of one equation that may be dropped, their columns, and their responses."""

    terms: Ints
    columns: Floats
    responses: Any = 0

    @cached_property
    def pairings(self) -> list[Ints]:
        """Each term paired with itself, and then with one of the few that resemble it most."""
        flips = np.column_stack([self.terms, self.terms])
        if self.terms.size < 2:
            return [flips]
        centred = self.columns - self.columns.mean(axis=1, keepdims=True)
        centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
        likeness = np.abs(centred @ centred.T).round(9)
        likeness *= np.equal.outer(self.responses, self.responses)
        np.fill_diagonal(likeness, -1.0)
        ranked = np.argsort(-likeness, axis=1, kind="stable")
        result = []
        for other in ranked[:, : min(_PARTNERS, self.terms.size - 1)].T:
            alike = likeness[np.arange(other.size), other] > _LEAST_LIKENESS
            result.append(np.vstack([flips, np.c_[self.terms, self.terms[other]][alike]]))
        return result


def law_addresses(laws: tuple[Any, ...]) -> Ints:
    """Return what ``Prior.laws`` holds."""
    return np.array([law.log_density.address for law in laws], np.int64)


class RegressionMoves(Protocol):
    """The moves of the mean and of the family's parameters, given the states."""

    def update(self, target: "Target", draw: Draw, rng: np.random.Generator) -> None:
        """Draw the parameters and the mean's coefficients."""

    def select(
        self, target: "Target", draw: Draw, rng: np.random.Generator, proposals: Any
    ) -> float:
        """Try changes to the mean's terms; return the share that were accepted."""


@dataclass
class Target:
    """The posterior of one HMM. Its ``prior`` and offsets may be replaced between steps."""

    emission: Any  # a ``families.Emission``
    regression: RegressionMoves
    laws: tuple[Any, ...]  # the ``ParameterLaw`` of each of its parameters that is sampled
    rows: Rows
    layout: Layout
    prior: Prior
    selectable: tuple[Candidates, ...]  # of each equation
    symmetric: bool  # whether the ``relabellings`` leave the posterior as it is
    excluded: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # terms that stay out
    is_stationary: bool = False  # whether the transitions give the first state's law
    expansion: Expansion | None = None
    _gradient: tuple[Prior, bytes, Floats] | None = field(default=None, init=False)
    _sorted: tuple[bytes, RowsByState] | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        derived = "_segmented_rows", "_packed", "parts"
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Compiled code lies elsewhere in another process.
        vars(self).update(state)
        has_effects = bool(self.rows.options[OFFSET_SLOPES])
        given = self.emission, self.layout, self.is_stationary, has_effects, self.expansion
        options = option_addresses(*given)
        self.rows = self.rows._replace(density=self.emission.log_density.address, options=options)
        self.prior = self.prior._replace(
            laws=law_addresses(self.laws),
            bound=self.prior.bound and log_lag_bound.address,
            couple=self.prior.couple and fill_coupling.address,
        )

    @property
    def plain(self) -> Plain:
        """The rows, the layout and the prior, as kernels take them."""
        return self._with_rows("plain", self.rows)

    @property
    def posterior(self) -> Posterior:
        """What ``log_posterior`` takes: the same, with the rows interleaved."""
        return density_addresses(self.n_states), self._segmented

    @property
    def _segmented(self) -> Plain:
        return self._with_rows("segmented", self._segmented_rows)

    def _with_rows(self, purpose: str, rows: Rows) -> Plain:
        """Return ``plain`` with these rows, packed again only if they or the prior are new."""
        kept = self._packed.get(purpose)
        if kept is None or kept[0] is not rows or kept[1] is not self.prior:
            kept = self._packed[purpose] = rows, self.prior, packed(rows, self.layout, self.prior)
        return kept[2]

    @cached_property
    def _packed(self) -> dict[str, tuple[Rows, Prior, Plain]]:
        return {}

    @cached_property
    def _segmented_rows(self) -> Rows:
        return segmented(self.rows)

    def set_offsets(self, offsets: tuple[Floats, ...]) -> None:
        """Replace the offsets, and all that was computed from them."""
        self.rows, self._gradient = self.rows._replace(offsets=offsets), None
        offsets = interleaved(self.rows, *offsets)
        self._segmented_rows = self._segmented_rows._replace(offsets=offsets)
        vars(self).pop("on_link_scale", None)

    def follow(self, draw: Draw) -> None:
        """Take on a draw's effects as offsets. This and the next two serve ``EffectTarget``."""

    def relabelled_effects(self, effects: Any, labels: Ints) -> Any:
        """Return a draw's effects with the old state ``labels[k]`` as number k."""

    def starting_effects(self, rng: np.random.Generator) -> Any:
        """Return those of a random start."""

    @cached_property
    def relabellings(self) -> Relabellings:
        """The renumberings that keep the allowed moves and the known states."""
        return Relabellings(self.layout.kinds, self.layout.cosets)

    @cached_property
    def allowed(self) -> Bools:
        """(K, K - 1) Whether each state may move to each of its destinations."""
        return self.layout.at[TRANSITION][:, 0].reshape(self.n_states, -1) >= 0

    @cached_property
    def forbids_moves(self) -> bool:
        """Whether some move is not allowed."""
        return not self.allowed.all()

    @cached_property
    def largest_term(self) -> int:
        """The most coefficients that a candidate has."""
        sizes = np.bincount(self.layout.term_of, minlength=self.prior.log_odds.size)
        return int(sizes[self.candidates].max(initial=0))

    @cached_property
    def blocks(self) -> list[Ints]:
        """The positions in sets of like size, none of which parts a candidate's coefficients."""
        order = np.argsort(self.layout.term_of, kind="stable")
        terms, rank = self.layout.term_of[order], np.arange(order.size)
        rank = np.where(np.isin(terms, self.candidates), np.searchsorted(terms, terms), rank)
        block = rank * math.ceil(order.size / BLOCK_SIZE) // order.size
        return [np.sort(order[block == n]) for n in np.unique(block)]

    @cached_property
    def block_candidates(self) -> list[Ints]:
        """The candidates of each block."""
        return [np.intersect1d(self.layout.term_of[at], self.candidates) for at in self.blocks]

    @cached_property
    def cost(self) -> int:
        """A rough measure of the work in one density: rows times parameters, and a fixed part."""
        size = self.layout.term_of.size
        if own := self.expansion:  # each move of a history costs as much as some ages do
            size += own.n_histories * own.n_states * (own.n_ages + 12)
        return self.n_rows * size + 3_000

    @cached_property
    def n_states(self) -> int:
        """The number of states."""
        return self.rows.initial.size

    @cached_property
    def n_rows(self) -> int:
        """The number of rows."""
        return self.rows.data.shape[1]

    @cached_property
    def observed(self) -> Bools:
        """Whether each row counts in the likelihood."""
        return ~np.isin(np.arange(self.n_rows), self.rows.missing)

    @cached_property
    def n_responses(self) -> int:
        """The number of responses."""
        return self.n_mean_terms // len(self.rows.columns[MEAN])

    @cached_property
    def parts(self) -> list[Any]:
        """The ``Part`` of each set of responses that are updated together."""
        return cast(Any, self.regression).parts(self)

    @cached_property
    def on_link_scale(self) -> Floats:
        """(R, T) A rough linear predictor for each value, less the offset; NaN if left out."""
        with np.errstate(divide="ignore", invalid="ignore"):
            rough = self.emission.on_link_scale(self.rows.data)
        if (offset := self.rows.offsets[MEAN]).size:
            rough = rough - offset.reshape(self.n_states, *rough.shape).mean(axis=0)
        return np.where(self.observed, rough, np.nan)

    @cached_property
    def pooled_fit(self) -> PooledFit:
        """Of normal responses, as if there were one state."""
        return fit_pooled(self.rows.columns[MEAN].T, self.rows.data[::LAYERS].T, self.observed)

    @cached_property
    def offered(self) -> Bools:
        """Whether each term can be in the model."""
        return ~np.isin(np.arange(self.prior.log_odds.size), self.excluded)

    @cached_property
    def n_mean_terms(self) -> int:
        """The number of mean terms, which come first among all terms."""
        return self.layout.at[MEAN].shape[1]

    @cached_property
    def candidates(self) -> Ints:
        """The terms of all equations that may be dropped."""
        return np.concatenate([own.terms for own in self.selectable])

    @cached_property
    def entered(self) -> Bools:
        """Whether a transition leads into each row."""
        entered = np.ones(self.n_rows, bool)
        entered[self.rows.starts] = False
        return entered

    @cached_property
    def mean_coefficients(self) -> CoefficientSet:
        """The regressions of all states."""
        at = self.layout.at[MEAN]
        return CoefficientSet(at, np.unique(at).size, is_mean=True)

    @cached_property
    def transition_coefficients(self) -> list[CoefficientSet]:
        """The logits of every state's first destination, and so on, where that is allowed."""
        others = self.n_states - 1
        by_rank = [self.layout.at[TRANSITION][n::others][self.allowed[:, n]] for n in range(others)]
        return [CoefficientSet(at, at.size, is_mean=False) for at in by_rank]

    @cached_property
    def directions(self) -> Ints:
        """The positions that lie on a circle."""
        return np.unique(self.layout.at[MEAN][:, self.layout.angles])

    def unwrapped(self, thetas: Floats) -> Floats:
        """Return draws in which each direction lies around its mean."""
        if self.directions.size:
            thetas = thetas.copy()
            thetas[:, self.directions] = unwrapped(thetas[:, self.directions], axis=0)
        return thetas

    @cached_property
    def patterns(self) -> tuple[Floats, Ints]:
        """The distinct rows of the mean's columns, and which of them each row has."""
        columns = self.rows.columns[MEAN]
        kept, pattern = distinct_rows(columns, self.n_rows // 2) or [np.arange(self.n_rows)] * 2
        return columns.take(kept, axis=1), pattern

    @cached_property
    def unit_variances(self) -> Floats:
        """A variance of 1 for each state."""
        return np.ones(self.n_states)

    @cached_property
    def ones(self) -> Floats:
        """A unit weight for each row."""
        return np.ones(self.n_rows)

    def parameters(self, theta: Floats) -> Floats:
        """Return the family's parameters, (K, P)."""
        return family_parameters(self.plain, theta)

    def own_predictors(self, theta: Floats, states: Path8) -> Floats:
        """Return each observed row's linear predictor, in the order of ``rows_by_state``."""
        order, bounds, _ = self.rows_by_state(states)
        rows, coef = self.rows, take(theta, self.layout.at[MEAN])
        return grouped_predictors(rows.columns[MEAN], coef, rows.offsets[MEAN], order, bounds)[0]

    def rows_by_state(self, states: Path8) -> RowsByState:
        """Group the observed rows by their states."""
        key = states.tobytes()
        if self._sorted is None or self._sorted[0] != key:
            order, bounds = sort_rows(states, self.observed, self.n_states, 0)
            self._sorted = key, (order, bounds, self.rows.data.take(order, axis=1))
        return self._sorted[1]

    def draw_states(self, draw: Draw, rng: np.random.Generator) -> Filtered:
        """Draw the whole path given the parameters, by forward filtering and backward sampling."""
        rows, uniforms = self.rows, rng.random(interleaved_size(self.n_rows))
        if self.expansion:
            passed = self.expanded_filter(draw.theta)
            draw.states, filtered = (
                (passed.sample(uniforms) % self.n_states).astype(np.int8),
                passed.regimes,
            )
            stays = np.einsum("kt,kkt->", filtered[:, :-1], passed.transition[..., 1:])
            return Filtered(passed.pointwise.sum(), filtered, stays)
        logits, log_emission, _ = filter_inputs(self._segmented, draw.theta, 1)
        given = logits, log_emission, self._segmented_rows.starts, rows.initial, uniforms
        states = tuple(range(self.n_states))
        fit, draw.states, filtered, stays = sample_segments(states, *given, self.n_rows)
        if math.isnan(fit):  # only logarithms can hold such odds
            logits, emission = ingredients(self.plain, draw.theta, 1)
            fits, filtered, reverse, transition = log_recursion(
                logits, emission[0], rows.starts, rows.initial
            )
            fit, stays = fits.sum(), np.einsum("kt,kkt->", filtered[:, :-1], transition[..., 1:])
            draw.states = sample_path(uniforms, filtered, reverse)
        return Filtered(fit, filtered, stays)

    def expanded_filter(self, theta: Floats) -> ExpandedFilter:
        """Run the filter of a model that has an ``expansion``."""
        logits, log_emission, _ = filter_inputs(self.plain, theta, 1)
        by_age, [own], *_ = expanded_inputs(self.plain, theta, log_emission, 1)
        return ExpandedFilter(logits, own, self.rows.starts, self.rows.initial, by_age)

    def by_row(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return what ``filter_by_row`` does."""
        if self.expansion:
            return self.expanded_filter(theta).as_regimes()
        logits, log_emission, _ = filter_inputs(self.plain, theta, 1)
        return filter_by_row(logits, log_emission, self.rows.starts, self.rows.initial)

    def rows_along(self, states: Path8) -> Rows:
        """Return the rows given a path, where ``time_in_state`` is a column like any other."""
        if not (self.expansion and self.expansion.age_column):
            return self.rows
        columns = list(self.rows.columns)
        moving = columns[TRANSITION] = columns[TRANSITION].copy()
        spent = times_in_state(states, ~self.entered, self.expansion.n_ages)
        moving[self.expansion.age_column] = np.log(spent)
        return self.rows._replace(columns=tuple(columns))

    def remember_gradient(self, draw: Draw, known: Floats) -> None:
        """Keep the gradient and the log-density at the chain's point, for its next trajectory."""
        self._gradient = self.prior, draw.theta.tobytes() + draw.included.tobytes(), known

    def recall_gradient(self, draw: Draw) -> Floats:
        """Return what was kept for this point and prior, or NaN."""
        kept, key = self._gradient, draw.theta.tobytes() + draw.included.tobytes()
        holds = kept is not None and kept[0] is self.prior and kept[1] == key
        return kept[2] if kept and holds else np.full(draw.theta.size + 1, np.nan)

    def log_joint(self, draw: Draw) -> float:
        """Return ``log_density`` at a draw, with the prior of any effects."""
        return self.log_density(draw.theta, draw.included)

    def log_density(self, theta: Floats, included: Bools) -> float:
        """Return the log-posterior with the states summed out, up to a constant."""
        return log_posterior(self.posterior, theta, included, theta[:0])
