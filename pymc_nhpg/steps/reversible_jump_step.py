"""The step that chooses the predictors."""

from typing import Any

from pymc.blocking import PointType

from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.sampler.gibbs.gaussian_moves import every_flip, one_flip
from pymc_nhpg.sampler.gibbs.gibbs_sweep import select_terms
from pymc_nhpg.steps.hmm_step import HMMStep


class ReversibleJump(HMMStep):
    """Add and drop predictors in each equation, given the states.

    Reports ``{name}_mean_accept``, ``{name}_transition_accept`` and so on, the shares of its
    proposals that were accepted.

    Parameters
    ----------
    *args, **kwargs
        As for ``HMMStep``.
    sweep : bool
        Whether each draw visits every indicator. If not, it proposes one change to each equation.
    """

    name = "reversible_jump"
    may_rest = True
    roles = tuple(f"{name}_included" for name in EQUATIONS)

    def __init__(self, *args: Any, sweep: bool = True, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.propose = every_flip if sweep else one_flip

    def statistics(self) -> list[str]:
        """Name the acceptance rate of each equation that has candidates."""
        each = zip(EQUATIONS, self.target.selectable, strict=True)
        return [f"{name}_accept" for name, candidates in each if candidates.terms.size]

    def move(self, point: PointType) -> tuple[PointType, list[float]]:
        """Return the next point and the acceptance rates."""
        binding, target, rng = self.binding, self.target, self.rng
        draw, accepted = self.read(point), {}
        spare, binding.spare_weights = binding.spare_weights, None
        working = spare[1] if spare and spare[0] == binding.weights_key(point) else None
        for e, name in enumerate(EQUATIONS):
            if target.selectable[e].terms.size:
                proposals = self.propose(target.selectable[e], draw.included, rng)
                accepted[name] = select_terms(target, e, draw, rng, proposals, working)
        changed = [f"{e}_{part}" for e in accepted if accepted[e] for part in ("included", "coef")]
        return binding.write(point, draw, changed) if changed else point, list(accepted.values())
