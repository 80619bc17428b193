"""The hidden Markov regression under Narisetty and He's shrinking and diffusing priors."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from pymc_nhpg.baselines.slab_prior import SlabDeclaration, SpikeAndSlab, published_scales
from pymc_nhpg.baselines.slab_step import slab_steps
from pymc_nhpg.builder import NHHMM
from pymc_nhpg.distributions.data_snapshot import Snapshot
from pymc_nhpg.distributions.hmm_variable import Declaration
from pymc_nhpg.families.priors.autoregression_prior import outcome_moments
from pymc_nhpg.numerics.jit import Ints
from pymc_nhpg.steps.binding.point_binding import Binding
from pymc_nhpg.steps.hmm_step import HMMStep


class BASAD(NHHMM):
    """An ``NHHMM`` in which each state shrinks a predictor toward zero, and never drops it.

    Each state or move has an indicator for each candidate term, which gives it a narrow normal
    prior (the spike) or a wide one (the slab). They are stored as ``{name}_mean_slab`` (state,
    candidate) and ``{name}_transition_slab`` (move, candidate). A predictor counts as included in
    a draw where any of its coefficients is in the slab, and ``Results`` reports that.

    Parameters
    ----------
    name, y, X, **options
        As for ``NHHMM``. In ``priors``, the inclusion probabilities are those of being included
        in the sense above, and locations and scales hold for the terms that always stay.
    mean_scales, transition_scales : (float, float), optional
        The scales of the spike and the slab, in the sense of ``Priors.mean_scale`` and
        ``Priors.transition_scale``. By default they are the paper's, which depend on the
        numbers of rows and terms.
    """

    def __init__(
        self,
        name: str,
        y: Any,
        X: Any = None,
        *,
        mean_scales: tuple[float, float] | None = None,
        transition_scales: tuple[float, float] | None = None,
        **options: Any,
    ) -> None:
        self._scales = {
            "mean": _checked_scales("mean_scales", mean_scales),
            "transition": _checked_scales("transition_scales", transition_scales),
        }
        self._mixtures: dict[str, SpikeAndSlab] = {}
        super().__init__(name, y, X, **options)
        self.parameter_names += [mixture.name for mixture in self._mixtures.values()]

    def _register(
        self,
        model: pm.Model,
        declaration: Declaration,
        priors: dict[str, Variable],
        snapshot: Snapshot,
    ) -> None:
        structure, names = declaration.structure, declaration.structure.names
        if structure.layout.names:
            raise ValueError("y: BASAD fits one response. Pass one column, or use NHHMM.")
        if (family := structure.emission.members[0]).measurement != "number":
            raise ValueError(f"family: BASAD does not take {family.name!r}. Use NHHMM.")
        for name in structure.effects:
            raise ValueError(f"{name}: BASAD takes no group effect and no smooth. Use NHHMM.")
        if declaration.fixed:
            raise ValueError(
                "Priors: BASAD fixes no coefficient. Give no scale of 0, or use NHHMM."
            )
        for other in (e.name for e in structure.present if e.name not in self._scales):
            raise ValueError(f"{other}: BASAD has no {other} equation. Leave it out, or use NHHMM.")
        for equation in self._scales:
            if f"{equation}_correlation" in priors:
                raise ValueError(
                    f"Priors: BASAD's coefficients are independent, so it takes no {equation}_cov."
                )
            if structure.equations[equation].candidates:
                self._mixtures[equation] = self._mixture(model, declaration, priors, equation)
        if not self._mixtures:
            return super()._register(model, declaration, priors, snapshot)

        priors, indicators = dict(priors), {}
        for equation, mixture in self._mixtures.items():
            indicators[equation] = mixture.indicators(structure.equations[equation].n_rows)
            chosen = pt.switch(
                indicators[equation][:, mixture.owners], *np.array([mixture.slab, mixture.spike])
            )
            for name, values in ((f"{equation}_loc", 0.0), (f"{equation}_scale", chosen)):
                priors[name] = _with_columns(priors[name], mixture.columns, values)

        # The steps see a model that drops nothing, and Results one that has candidates.
        inherited = {field.name: getattr(declaration, field.name) for field in fields(declaration)}
        inherited["structure"] = replace(structure, candidates={})
        inherited["symmetric"] = inherited["left_to_pymc"] = False
        if "mean" in self._mixtures:
            scaled = declaration.prior.scaled_terms.copy()
            scaled[self._mixtures["mean"].columns] = structure.emission.is_elliptical
            inherited["prior"] = replace(declaration.prior, scaled_terms=scaled)
        sampled = SlabDeclaration(
            **inherited, mixtures=self._mixtures, exchangeable=declaration.symmetric
        )
        super()._register(model, sampled, priors, snapshot)
        model[names.fingerprint].set_value(np.array(list(structure.fingerprint.values())))

        for equation, indicator in indicators.items():
            own = structure.equations[equation]
            model.add_coords(columns := own.coords("included"))
            dims = names.of(str(own.kind.axis)), *columns
            model.register_rv(indicator, self._mixtures[equation].name, dims=dims)
            included = indicator.max(axis=0)
            pm.Deterministic(own.variable("included"), included, model=model, dims=dims[1])

    def _mixture(
        self, model: pm.Model, declaration: Declaration, priors: dict[str, Variable], equation: str
    ) -> SpikeAndSlab:
        structure, design = declaration.structure, declaration.structure.design
        terms = design.terms[equation].owners
        candidates = structure.equations[equation].candidates
        name, inclusion = structure.names.of(f"{equation}_slab"), priors[f"{equation}_inclusion"]
        if equation == "mean" and (shared := [c for c in candidates if c in structure.shared]):
            raise ValueError(
                f"shared: BASAD selects {shared} state by state, so they cannot have one "
                "coefficient for all states. Name them in keep= too, or do not share them."
            )
        if not isinstance(inclusion, Constant):
            raise TypeError(f"Priors: BASAD takes numbers for {equation}_inclusion, no variable.")
        if name in model.root.named_vars:
            raise ValueError(
                f"name: the model already has a variable {name!r}. Give this HMM another name."
            )
        y = design.y[design.observed]
        if self.priors.autoscale:
            y = design.table.outcome[design.rows][design.observed]
            y = y / outcome_moments(design, without_wild=False)[1]
        else:
            emission, size = structure.emission, design.table.sizes[design.rows][design.observed]
            [y] = emission.on_link_scale(emission.data(y, size))
        y_variance = float(y.var(ddof=1)) if y.size > 1 and np.ptp(y) else 1.0
        spike, slab = self._scales[equation] or published_scales(
            equation, max(y.size, 2), len(terms), y_variance
        )
        chance = -np.expm1(np.log1p(-inclusion.data) / structure.equations[equation].n_rows)
        columns = np.flatnonzero(np.isin(terms, candidates))
        owners = np.array([candidates.index(terms[at]) for at in columns])
        return SpikeAndSlab(name, columns, owners, spike, slab, chance)

    def _build_steps(self, binding: Binding, model: pm.Model, scheme: str) -> list[HMMStep]:
        if self._mixtures:
            return slab_steps(binding, model, scheme)
        return super()._build_steps(binding, model, scheme)


def _with_columns(matrix: Variable, columns: Ints, values: Any) -> Variable:
    if isinstance(matrix, Constant) and not isinstance(values, Variable):
        # The steps evaluate again and again whatever is no constant.
        changed = matrix.data.copy()
        changed[:, columns] = values
        return pt.constant(changed, dtype="float64")
    return pt.set_subtensor(matrix[:, columns], values)


def _checked_scales(argument: str, scales: Any) -> tuple[float, float] | None:
    if scales is None:
        return None
    try:
        spike, slab = np.asarray(scales, float).tolist()
        valid = 1e-100 < spike < slab < 1e100
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            f"{argument} must be (spike, slab), with 0 < spike < slab; got {scales!r}."
        )
    return spike, slab
