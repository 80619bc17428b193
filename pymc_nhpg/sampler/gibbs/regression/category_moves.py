"""The moves of a categorical response's regressions, given the states."""

import numpy as np

from pymc_nhpg.data.terms.equation_kinds import MEAN
from pymc_nhpg.families.emission.response_table import LAYERS
from pymc_nhpg.families.link_family import OFFSET, Y
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.gibbs.softmax_likelihood import Softmax
from pymc_nhpg.sampler.gibbs.term_moves import select_by_term, update_terms
from pymc_nhpg.sampler.target.target import Draw, Target


class CategoryMoves:
    """Moves all levels' coefficients of a term together."""

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Redraw each included term."""
        update_terms(target, _by_state(target, draw), draw, rng)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Try the flips among the proposals."""
        return select_by_term(target, _by_state(target, draw), draw, rng, proposals)


def _by_state(target: Target, draw: Draw) -> list[Softmax]:
    """Return each state's likelihood. Rows with the same columns and no offset count as one."""
    rows, (columns, pattern), n_levels = target.rows, target.patterns, target.n_responses
    if (offsets := rows.offsets[MEAN]).size:
        columns, pattern = rows.columns[MEAN], np.arange(target.n_rows)
    cells = draw.states.astype(np.int64) * columns.shape[1] + pattern
    size, seen = target.n_states * columns.shape[1], rows.data[Y::LAYERS] * target.observed
    counts = np.array([np.bincount(cells, own, size) for own in seen])
    parts = []
    for k, own in enumerate(np.split(counts, target.n_states, axis=1)):
        kept = np.flatnonzero(own.any(axis=0))
        offset = rows.data[OFFSET::LAYERS, :1].repeat(kept.size, axis=1)
        if offsets.size:
            offset += offsets[k * n_levels : (k + 1) * n_levels, kept]
        at = target.layout.at[MEAN][k].reshape(n_levels, -1)
        parts.append(Softmax(at, columns.take(kept, axis=1), own.take(kept, axis=1), offset))
    return parts
