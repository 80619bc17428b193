"""Which moves a family takes; several responses take each their own."""

import numpy as np

from pymc_nhpg.families import Emission, Family
from pymc_nhpg.families.emission.response_table import LAYERS, PRESENT
from pymc_nhpg.numerics.slice_sampling import slice_in_place
from pymc_nhpg.sampler.gibbs.gaussian_moves import Proposals
from pymc_nhpg.sampler.gibbs.regression.angle_moves import AngleMoves
from pymc_nhpg.sampler.gibbs.regression.category_moves import CategoryMoves
from pymc_nhpg.sampler.gibbs.regression.correlated_moves import CorrelatedMoves
from pymc_nhpg.sampler.gibbs.regression.garch_moves import GarchMoves
from pymc_nhpg.sampler.gibbs.regression.logit_moves import LogitMoves
from pymc_nhpg.sampler.gibbs.regression.newton_moves import NewtonMoves
from pymc_nhpg.sampler.gibbs.regression.normal_moves import NormalMoves, StudentMoves
from pymc_nhpg.sampler.gibbs.regression.response_parts import Part
from pymc_nhpg.sampler.target.flat_posterior import ingredients, log_prior
from pymc_nhpg.sampler.target.target import Draw, RegressionMoves, Target


def moves_for(emission: Emission) -> RegressionMoves:
    """Return those that suit its family, and make use of any conjugacy."""
    if emission.weights:
        return GarchMoves()
    return MovesByPart() if emission.names else _of_family(emission.members[0])


def _of_family(family: Family) -> RegressionMoves:
    return _BY_MEASUREMENT.get(family.measurement) or _BY_CONJUGACY[family.conjugacy]


class MovesByPart:
    """Updates in turn the responses that are independent given the states."""

    def parts(self, target: Target) -> list[Part]:
        """Split the posterior into the responses that are independent given the states."""
        data, parts, joint = target.rows.data, [], target.emission
        present = data[PRESENT::LAYERS] > 0
        for r, family in enumerate(joint.members):
            own = _of_family(family)
            members, columns, layers = [r], joint.columns_of(r), data[r * LAYERS :][:PRESENT]
            if r in joint.block[1:] or family.position:
                continue
            if n_levels := family.n_levels:
                members, layers = [*range(r, r + n_levels)], data[r * LAYERS :][: n_levels * LAYERS]
            if r in joint.block:
                members, own = joint.block, CorrelatedMoves(len(joint.block))
                columns = [*range(joint.variables["correlation"].stop), *columns[1:]]
                layers = np.where(present, data[::LAYERS], np.nan)[members]
            moved = np.array([joint.parameters[column].by_state for column in columns], bool)
            at, seen = np.array(columns, np.int64), present[members].any(axis=0)
            parts.append(
                Part(target, own, family, np.array(members), at[moved], at[~moved], layers, seen)
            )
        return parts

    def update(self, target: Target, draw: Draw, rng: np.random.Generator) -> None:
        """Slice-sample what the responses have in common, and then update each part."""
        theta, rows = draw.theta, np.arange(target.n_rows)

        def log_density() -> float:
            fit = ingredients(target.plain, theta, 1)[1][0, draw.states, rows].sum()
            return fit + log_prior(target.plain, theta, draw.included)[0]

        for p, at in zip(
            target.emission.parameters, target.layout.parameter_at[0].tolist(), strict=True
        ):
            if at >= 0 and not p.by_state:
                slice_in_place(log_density, theta, at, rng)
        for part in target.parts:
            part.update(target, draw, rng)

    def select(
        self, target: Target, draw: Draw, rng: np.random.Generator, proposals: Proposals
    ) -> float:
        """Let each part try its own changes."""
        accepted = sum(part.select(target, draw, rng, proposals) for part in target.parts)
        return accepted / max(proposals.thresholds.size, 1)


_BY_CONJUGACY: dict[str | None, RegressionMoves] = {
    None: NewtonMoves(),
    "normal": NormalMoves(),
    "student_t": StudentMoves(),
    "logit": LogitMoves(),
}
_BY_MEASUREMENT: dict[str, RegressionMoves] = {"angle": AngleMoves(), "category": CategoryMoves()}
