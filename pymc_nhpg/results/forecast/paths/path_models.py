"""Each draw's model of a design's rows, as the kernels that simulate them take it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_nhpg.data.design import Design
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.results.forecast.paths.kalman_filter import draw_missing_lags
from pymc_nhpg.results.forecast.paths.particle_filter import resample_missing_lags
from pymc_nhpg.results.forecast.paths.past_term_feedback import Feedback, without_past
from pymc_nhpg.results.forecast.paths.path_simulation import PathModel, causal_forward
from pymc_nhpg.results.parameter_draws import Draws


class PathModels:
    """What all draws' ``PathModel`` have in common. Indexing by a draw completes it."""

    def __init__(self, design: Design, draws: Draws) -> None:
        rows, emission, self.draws = draws.rows, draws.emission, draws
        n_ratios = draws.initial_probs.size * bool(emission.weights)
        terms = {name: design.terms[name] for name in draws.coef}
        self.feedback = feedback = Feedback(terms, n_ratios, draws.expansion)
        memories = design.memories(feedback.past, emission.lag_values(design.table))
        n_others = feedback.first_memory.size - sum(own.shape[1] for own in memories)
        self.history = np.hstack([*memories, np.ones((rows.y.size, n_others))]).T.copy()
        columns = {
            name: without_past(design.terms[name], rows.columns[name], rows.centres[name])
            for name in feedback.equations
        }
        self._without_past = replace(draws, rows=replace(rows, columns=columns))
        self._is_start = ~rows.entered
        self._weights, ruled_out = feedback.weights(draws.coef), np.zeros(rows.y.size, np.int64)
        np.add.at(ruled_out, rows.ruled_out[:, 0], 1 << rows.ruled_out[:, 1])
        self._constants = emission.table, feedback.limits(design.fitted, emission), ruled_out
        others = [terms for name, terms in design.terms.items() if name != "mean"]
        only_lags = not (n_ratios or design.terms["mean"].built_in or any(t.reach for t in others))
        self._is_linear = emission.is_elliptical and only_lags and not draws.expansion
        self.for_particles = feedback.recursions, emission.log_density.address, feedback.n_lags

    def __getitem__(self, draw: int) -> PathModel:
        draws, equations = self.draws, self.feedback.equations
        if draws.expansion:
            passed = draws.expanded_filter(draw)
            filtered, transition = passed.regimes, passed.transition
            expanded = (passed.filtered[..., None] * passed.ages).reshape(filtered.shape[1], -1)
            self.history[self.feedback.of_path] = np.nan
        else:
            filtered, transition = causal_forward(*draws.kernel_inputs(draw))
            expanded = np.empty((0, 0))
        ratios = draws.variance_ratios(draw)
        self.history[len(self.history) - len(ratios) :] = ratios
        return PathModel(
            self._is_start,
            draws.rows.data,
            self.history,
            filtered,
            draws.with_first_states(draw, transition),
            np.concatenate([self._without_past.predictors(name, draw) for name in equations]),
            self._weights[draw],
            draws.parameters[draw],
            *self._constants,
            draws.emission.recursion(draws.parameters[draw]),
            expanded,
            self.feedback.path_sizes,
        )

    def fill_gaps(self, rng: np.random.Generator, gaps: Ints, model: PathModel, draw: int) -> None:
        """Draw the lags after gaps: by Kalman filters where they apply, or by particles."""
        if not self._is_linear:
            return resample_missing_lags(rng, gaps, tuple(model), *self.for_particles)
        n_lags, stretch = self.feedback.n_lags, np.exp(self.draws.log_factors(draw).sum(axis=0) / 2)
        linear = model._replace(
            data=np.array([self.draws.rows.y, stretch]),
            history=model.history[:n_lags],
            weights=model.weights[: len(model.parameters), :n_lags].copy(),
        )
        draw_missing_lags(rng, gaps, tuple(linear))


def streams(random_seed: Any, n_draws: int) -> Iterator[list[np.random.Generator]]:
    """Give each draw two streams of its own, so that what one consumes cannot shift the next."""
    key = np.random.default_rng(random_seed).integers(2**63, size=2, dtype=np.uint64)
    bits = [np.random.Philox(key=key, counter=[0, 0, 0, purpose]) for purpose in range(2)]
    generators, states = [*map(np.random.Generator, bits)], [own.state for own in bits]
    for draw in range(n_draws):
        for own, state in zip(bits, states, strict=True):
            state["state"]["counter"][2] = draw
            own.state = state
        yield generators
