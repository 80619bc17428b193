"""``NHHMM``: the one declaration that a user writes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
import pymc as pm

from pymc_nhpg.data.build_design import build_design
from pymc_nhpg.data.messages import warn
from pymc_nhpg.data.offsets import by_equation, read_offsets
from pymc_nhpg.data.outliers import notice_wild_predictors
from pymc_nhpg.data.response_layout import ResponseLayout
from pymc_nhpg.data.size_limits import check_count
from pymc_nhpg.data.tables.table import resolve_columns
from pymc_nhpg.data.terms.equation_kinds import EQUATIONS
from pymc_nhpg.data.terms.time_in_state import MAX_DURATION
from pymc_nhpg.distributions.data_snapshot import Snapshot
from pymc_nhpg.distributions.declare_variables import declare
from pymc_nhpg.distributions.hmm_variable import Declaration, double_precision
from pymc_nhpg.families import Emission, Family
from pymc_nhpg.families.emission.garch_emission import with_volatility
from pymc_nhpg.families.family_arguments import (
    by_response,
    categorical_responses,
    choose_emission,
    size_of_sample,
)
from pymc_nhpg.model.build_structure import build_structure, check_choice
from pymc_nhpg.model.equation_offsets import (
    modelled_expressions,
    offset_axes,
    refuse_ambiguous_columns,
    without_expressions,
)
from pymc_nhpg.model.model_display import describe_html, describe_text
from pymc_nhpg.model.model_pickling import HoldsModel
from pymc_nhpg.model.priors.default_priors import complete_priors
from pymc_nhpg.model.priors.fixed_coefficients import keeping_fixed_terms
from pymc_nhpg.model.priors.hyperpriors import hyperparameter_names, move_to_model
from pymc_nhpg.model.priors.offset_guess import guess_offsets
from pymc_nhpg.model.priors.prior_tensors import (
    PriorTensors,
    fixed_coefficients,
    refuse_ambiguous_moves,
    refuse_ambiguous_order,
    spread_priors,
    transition_defaults,
)
from pymc_nhpg.model.priors.user_priors import Priors
from pymc_nhpg.model.structure import Structure
from pymc_nhpg.model.transitions import read_chain
from pymc_nhpg.model.variable_names import Names
from pymc_nhpg.results import Results
from pymc_nhpg.results.diagnosis.diagnosis_report import ConvergenceWarning
from pymc_nhpg.results.diagnosis.misfit import MisfitWarning
from pymc_nhpg.results.selected_terms import Selection
from pymc_nhpg.results.state_numbering import made_by_our_steps, renumbered
from pymc_nhpg.sampler.tuning.tuning_constants import MOST_ROUNDS
from pymc_nhpg.steps.binding.hmm_in_model import declarations, other_uses
from pymc_nhpg.steps.binding.point_binding import Binding
from pymc_nhpg.steps.gradient_start import start_in_the_best_mode
from pymc_nhpg.steps.hmm_step import HMMStep
from pymc_nhpg.steps.runtime.progress_notices import notices
from pymc_nhpg.steps.step_schemes import SCHEMES, build_steps


class NHHMM(HoldsModel):
    """Add a hidden Markov regression, whose transitions depend on predictors, to a PyMC model.

    Parameters
    ----------
    name : str
        The name of the observed variable, and the prefix of all the others.
    y : array-like (rows,) or table (rows, responses)
        The series, several with common regimes, or a list of sequences. NaN marks a missing value.
    X : array-like (rows, columns), optional
        The predictors. Row t holds what was observed at time t; shift nothing.
    n_states : int
        One state is a linear regression with selection.
    mean, transition : list of columns or formula, optional
        The terms offered to each equation. None is all columns, and ``[]`` the intercept alone. A
        formula is a right-hand side, such as ``"day + bs(x, df=4)"``. A term is selected as a
        whole, however many coefficients it has; a categorical column is one term. ``mean`` may
        map each of several responses to its own terms. The transitions also take own lags, such as
        ``"ar1"`` or ``"ar2_{response}"``, whether or not the mean has them. Both equations take
        ``"recent_level"``, a fast and a slow moving average of the earlier ``y``. Their formulas
        also take group effects, as ``(1 + x | id)``, and penalised splines, as ``s(x)`` or
        ``s(hour, period=24)``. In the transitions, ``"time_in_state"`` is the logarithm of the rows
        spent in the state that a move leaves, which makes the chain semi-Markov.
    variance : list of columns or formula, optional
        Terms that add to the logarithm of every state's variance, under normal or Student-t noise;
        by default none. ``"recent_change"`` is the recent size of the changes in ``y``, and own
        lags go by their names.
    initial : list of columns or formula, optional
        Learns the first state, by a softmax of these terms at each sequence's first row.
    select : bool, "mean", "transition", "variance" or "initial"
        Where offered columns may be dropped.
    keep : list of columns, or dict of them by equation
        Offered terms that are never dropped.
    ar : int or list of int
        Own lags of ``y`` in the mean, named ``ar1``, ``ar2`` and so on: all up to a number, or just
        those in a list. Several responses each get the lags of all, as ``ar1_{response}``.
    ar_form : "intercept" or "deviation"
        Whether those lags act on ``y`` itself or, as in Hamilton's model, on each earlier row's
        deviation from the mean of its own state. The latter takes one normal or Student-t response,
        and gives states to the rows that serve only as lags.
    max_duration : int
        The most rows that ``"time_in_state"`` counts. Beyond them the chance of a move is constant.
    lag : int
        Row ``t - lag`` of ``X`` drives ``y[t]`` and the move into t.
    known_ahead : list of columns, optional
        Columns that belong to row t whatever ``lag`` is, and whose later values are known when a
        forecast is made: calendars, trends, plans and stimuli.
    priors : Priors, optional
    initial_probs : array-like (n_states,), "learned" or "stationary", optional
        The distribution of the first state; uniform by default. "learned" is one for all sequences,
        and "stationary" the long-run shares of each one's first transition matrix. It speaks of the
        first row that has ``y`` and its lags, of any labelled row before that, or, if it rules a
        state out, of the very first row. Under ``ar_form="deviation"`` it speaks of the earliest
        row that serves as a lag.
    known_states : array-like (rows,) or (rows, states), optional
        The state of each row, NaN where it is unknown; or a table that is True for each state that
        a row may be in. States that this tells apart keep their numbers.
    moves : list of moves, or "forward", optional
        The allowed moves, as ``["0->1", "1->2"]`` or as pairs; by default all. "forward" starts in
        state 0 and lets each state move only to the next: a change-point model.
    order : "auto", "mean", "variance" or None
        Number the states by ascending mean of ``y`` or by ascending variance. "auto" takes the
        mean, and the variance among states whose means are close; None leaves them as drawn. It
        has no effect on states that priors, ``initial_probs``, ``known_states``, ``moves`` or an
        offset tell apart.
    shared : list of terms
        Mean terms with one coefficient, or one set of effects, for all states.
    switching_variance : bool
        False gives all states one variance, with one set of GARCH weights, or one ``alpha``.
    noise : "normal" or "student_t"
    volatility : "garch", "gjr" or None
        Lets each state's variance follow a GARCH(1,1) recursion on its own residuals, under normal
        or Student-t noise. Under "gjr" a negative residual has another weight than a positive one.
        ``{name}_variance`` is then the long-run level, and ``{name}_arch``, ``{name}_asymmetry``
        and ``{name}_garch`` are the weights. A gap between the states' means counts as a residual,
        so consider ``shared=``.
    family : str, Family or mapping, optional
        The law of ``y`` given the state: "normal", "student_t", "bernoulli", "binomial",
        "categorical", "poisson", "negative_binomial", "zero_inflated_poisson",
        "zero_inflated_negative_binomial", "gamma", "hurdle_gamma", "weibull", "beta", "von_mises",
        or a `Family` of your own. By default it is the one that ``noise`` names. A mapping gives
        each response its own. The mean's coefficients are on its link scale.
    covariance : "full" or "diagonal"
        Whether several normal or Student-t responses are correlated given the state.
    trials, exposure : number, array-like (rows,) or column, or a mapping by response, optional
        The binomial family's trials, or what multiplies the mean of a count. They belong to row t
        whatever ``lag`` is. A column named here is not offered as a predictor by default.
    groups : array-like or columns, optional
        Splits the rows into independent sequences with common parameters: a label for each row,
        the length of each sequence, or the names of columns or index levels.
    offset : array-like, PyMC expression, or dict of them by "mean" and "transition", optional
        What is added to the mean equation, on the link scale and in the units of the data. It has a
        value for each row of ``y`` whatever ``lag`` is: (rows,), (rows, states) or (rows, moves),
        and with several responses a last axis for them in the mean. The trace holds its modelled
        rows as ``{name}_mean_offset`` or ``{name}_transition_offset``.
    marginalize : bool
        Whether to sum the states out, so that the model has no ``{name}_states``. If it has no
        indicators either, as with ``select=False``, ``pm.sample()`` runs NUTS, and the rest of the
        model may depend on the HMM's variables. Declaring it then searches for the best mode.
    model : pymc.Model, optional
        The model, if not the one in context.

    Attributes
    ----------
    name : str
        With the name of any nested model before it.
    model : pymc.Model
    priors : Priors
    parameter_names : list of str
        The HMM's variables and their hyperparameters, less the series and the states. With
        ``pm.sample(var_names=hmm.parameter_names)`` memory does not grow with draws times rows,
        and ``results`` works in full; but ``pm.sample_posterior_predictive`` then draws the states
        from their prior, so its replicates do not follow the observed regimes.

    Examples
    --------
    >>> with pm.Model():
    ...     hmm = NHHMM("vol", y, X, ar=1)
    ...     idata = pm.sample()
    >>> hmm.results(idata).inclusion_probabilities()
    """

    def __init__(
        self,
        name: str,
        y: Any,
        X: Any = None,
        *,
        n_states: int = 2,
        mean: Sequence[Any] | str | Mapping[Any, Any] | None = None,
        transition: Sequence[Any] | str | None = None,
        variance: Sequence[Any] | str | None = None,
        initial: Sequence[Any] | str | None = None,
        select: bool | Literal["mean", "transition", "variance", "initial"] = True,
        keep: Sequence[Any] | Mapping[str, Sequence[Any]] = (),
        ar: int | Sequence[int] = 0,
        ar_form: Literal["intercept", "deviation"] = "intercept",
        max_duration: int = MAX_DURATION,
        lag: int = 1,
        known_ahead: Sequence[Any] | str | None = None,
        priors: Priors | None = None,
        initial_probs: Any = None,
        known_states: Any = None,
        moves: Any = None,
        order: Literal["auto", "mean", "variance"] | None = "auto",
        shared: Sequence[Any] = (),
        switching_variance: bool = True,
        noise: Literal["normal", "student_t"] = "normal",
        volatility: Literal["garch", "gjr"] | None = None,
        family: str | Family | Mapping[Any, str | Family] | None = None,
        covariance: Literal["full", "diagonal"] = "full",
        trials: Any = None,
        exposure: Any = None,
        groups: Any = None,
        offset: Any = None,
        marginalize: bool = False,
        model: pm.Model | None = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(
                f"name must be a non-empty string, not {type(name).__name__}. It comes first: "
                'NHHMM("name", y, X).'
            )
        if not isinstance(priors, Priors | None):
            raise TypeError(f"priors must be a pymc_nhpg.Priors, not {type(priors).__name__}.")
        model = _model(model)
        self.priors = priors or Priors()
        self._order = check_choice("order", order, ("auto", "mean", "variance", None))
        self._own_name = name
        self._marginal = check_choice("marginalize", marginalize, (True, False))
        snapshot = Snapshot(model)
        y, X = snapshot.read("y", y), snapshot.read("X", X)
        groups = snapshot.read("groups", groups)
        covariance = check_choice("covariance", covariance, ("full", "diagonal"))
        sizes = snapshot.read("trials", trials), snapshot.read("exposure", exposure)
        offsets = {name: snapshot.values_of(own) for name, own in by_equation(offset).items()}

        first_state, transitions = read_chain(moves, initial_probs, n_states, initial)
        terms = {"mean": mean, "transition": transition, "variance": variance, "initial": initial}

        @cache
        def emission_of(layout: ResponseLayout) -> Emission:
            emission = choose_emission(layout, family, noise, self.priors.nu, covariance)
            return with_volatility(emission, volatility, self.priors.nu)

        design = build_design(
            y,
            X,
            ar=ar,
            ar_form=ar_form,
            max_duration=max_duration,
            lag=lag,
            known_ahead=known_ahead,
            groups=groups,
            known_states=snapshot.read("known_states", known_states),
            start_is_fixed=not first_state.possible.all(),
            categorical_of=lambda responses: categorical_responses(responses, family),
            size_of=lambda layout: size_of_sample(emission_of(layout), *sizes),
            has_mass=lambda layout, r, y: bool(
                emission_of(layout).members[r].has_mass(np.array(y))
            ),
            offsets_of=lambda rows: read_offsets(
                without_expressions(offsets), rows, offset_axes(transitions), rows.responses
            ),
            **terms,
        )
        refuse_ambiguous_columns(offsets, design, moves)
        emission = emission_of(design.table.layout)
        read = tuple(field for own in emission.members for field in own.prior_fields)
        self.priors._refuse_unread(emission.name, read)
        structure = build_structure(
            Names(model.name_for(name)),
            design,
            first_state,
            transitions,
            emission,
            select=select,
            keep=keep,
            shared=shared,
            switching_variance=switching_variance,
        )
        for equation in structure.present:
            refuse_ambiguous_order(self.priors, equation, terms[equation.name])
        if order == "variance" and not (first := emission.members[0]).parameters:
            raise ValueError(
                f"order='variance' means nothing for family={first.name!r}, whose mean sets its "
                "variance. Use order='mean'."
            )
        if order == "variance" and not structure.switching_variance:
            raise ValueError(
                "order='variance' cannot tell the states apart, since switching_variance=False "
                "gives them one variance. Use order='mean'."
            )
        fixed = fixed_coefficients(self.priors, structure)
        structure = keeping_fixed_terms(structure, fixed)
        tensors = spread_priors(self.priors, structure, fixed)
        refuse_ambiguous_moves(tensors, moves)
        structure.emission.notice(structure.design, self.priors.resolution)
        notice_wild_predictors(structure.design)
        self._declare(model, structure, tensors, modelled_expressions(offsets, design), snapshot)

    def _declare(
        self,
        model: pm.Model,
        structure: Structure,
        priors: PriorTensors,
        offsets: dict[str, Any],
        snapshot: Snapshot,
    ) -> None:
        """Complete the priors and add the variables; ``offsets`` are those that are expressions."""
        hyperparameters = hyperparameter_names(model.root, priors.tensors.values())
        of_offsets = hyperparameter_names(model.root, offsets.values(), "offset")
        hyperparameters += [n for n in of_offsets if model.root[n] in model.root.free_RVs]
        guess = guess_offsets(structure, offsets, model.root)
        self._structure, self._prior_tensors, self._offsets = guess.fitted, priors, offsets
        structure = guess.fitted
        if self._order in ("mean", "variance") and structure.n_states > 1 and not self._can_order:
            warn(
                f"order={self._order!r} has no effect: priors by state, uneven initial_probs, "
                "known_states, moves or an offset by state tell the states apart already."
            )
        units, widening, prior = complete_priors(guess, priors, self.priors)
        spread = priors.for_responses(structure)
        tensors = spread.completed(
            {**prior.defaults, **transition_defaults(structure, self.priors.autoscale)}
        )
        self._declaration = Declaration(
            structure=structure,
            units=units,
            intercept_widening=widening,
            prior=prior,
            symmetric=priors.symmetric and structure.is_exchangeable,
            order=self._order,
            sampled=tuple(
                dict.fromkeys(p.name for p in structure.traced_parameters if p.name not in tensors)
            ),
            fixed=spread.fixed,
            autoscale=self.priors.autoscale,
            marginal=self._marginal,
            left_to_pymc=self._marginal and not any(structure.candidates.values()),
        )
        tensors |= {f"{name}_offset": own for name, own in offsets.items()}
        with double_precision():
            self._register(model, self._declaration, tensors, snapshot)
        self.name, self.model = structure.names.series, model.root
        names = [*structure.variables, *hyperparameters, *structure.offset_variables]
        self.parameter_names = list(dict.fromkeys(names))
        if self._declaration.left_to_pymc:
            with notices(shown=True):
                start_in_the_best_mode(self.model, self._declaration)

    @property
    def _can_order(self) -> bool:
        """Whether some renumbering of the states leaves the model as it is."""
        structure = self._structure
        is_free = structure.is_exchangeable and not structure.relabellings.are_none
        return is_free and self._prior_tensors.is_exchangeable

    def _register(
        self, model: pm.Model, declaration: Declaration, priors: dict[str, Any], snapshot: Snapshot
    ) -> None:
        """Add the variables. A baseline with priors of its own replaces this and the next."""
        declare(model, declaration, priors, snapshot.guard)

    def _build_steps(self, binding: Binding, model: pm.Model, scheme: str) -> list[HMMStep]:
        return build_steps(binding, scheme)

    def __repr__(self) -> str:
        return describe_text(type(self).__name__, self._structure)

    def _repr_html_(self) -> str:
        return describe_html(type(self).__name__, self._structure)

    def results(self, idata: Any) -> Results:
        """Return the fit: selected predictors, regimes and forecasts.

        Parameters
        ----------
        idata : InferenceData or DataTree
            What ``pm.sample()`` returned; it may be thinned, lack the states, or come from a
            file. Draws of another model or other data are refused. Where the sampler could not
            apply ``order``, the results hold a renumbered copy.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree, or if summaries by state would blend the regimes.
        MisfitWarning
            If the model fits so badly that its conclusions may be wrong.
        """
        results = self._unchecked_results(idata)
        declaration, structure = self._declaration, results.structure
        by_pymc = declaration.left_to_pymc and not made_by_our_steps(self.name, results.idata)
        # Another factor of the density may give a state's number a meaning.
        ordered = (
            self._order and self._can_order and not (by_pymc and other_uses(self.model, self.name))
        )
        if ordered and (by_pymc or structure.drawn_offsets or not declaration.symmetric):
            idata = renumbered(structure, results._draws, results.idata, str(self._order))
            results = self._unchecked_results(idata)
        examiner = results._examiner
        trouble = examiner.disagreement()
        # With order=None the user has asked for the states as drawn.
        if not trouble and self._order and not (ordered and structure.relabellings.are_all):
            trouble = examiner.blended_states()
        for note in declaration.notes * by_pymc:
            warn(note, ConvergenceWarning)
        if trouble:
            warn(f"{trouble} results.diagnose() says more.", ConvergenceWarning)
        for finding in examiner.misfit.findings:
            warn(finding, MisfitWarning)
        return results

    def _unchecked_results(self, idata: Any) -> Results:
        names, prior = self.parameter_names, self._prior_inclusion
        return Results(self._structure, idata, hyperparameters=names, prior_inclusion=prior)

    @cached_property
    def _prior_inclusion(self) -> np.ndarray | None:
        return self._prior_tensors.prior_inclusion(self._structure)

    def steps(
        self,
        scheme: str = "auto",
        *,
        disperse: bool = True,
        search_seed: int | None = None,
        most_rounds: int = MOST_ROUNDS,
        model: pm.Model | None = None,
    ) -> list[HMMStep]:
        """Return the step methods, for ``pm.sample(step=...)``.

        Parameters
        ----------
        scheme : "auto", "paper" or "holmes_held"
            What plain ``pm.sample()`` runs, the published scheme with nothing added, or that
            scheme with Holmes and Held's auxiliary variables in place of Pólya-Gamma weights.
        disperse : bool
            Whether each chain gets a random start of its own. A start given through ``initvals``
            is kept either way.
        search_seed : int, optional
            Seeds the part of the search for modes that all chains share; by default it is a
            constant. Each chain adds starts of its own, which follow ``random_seed``.
        most_rounds : int
            Where chains mix slowly, ``"auto"`` repeats its moves up to so many times in a draw. A
            lower limit bounds the cost of a fit, which then has fewer effective draws.
        model : pymc.Model, optional
            A copy of the HMM's model, as from ``pm.do``, if it is not the one in context.

        Returns
        -------
        list of pymc.step_methods.compound.BlockedStep
        """
        scheme = check_choice("scheme", scheme, SCHEMES)
        disperse = check_choice("disperse", disperse, (True, False))
        if search_seed is not None:
            search_seed = check_count("search_seed", search_seed, least=0)
        most_rounds = check_count("most_rounds", most_rounds, least=1)
        context = pm.Model.get_context(error_if_none=False)
        if model is None:
            in_context = context is not None and self.name in context.root.named_vars
            model = context if in_context else self.model
        model = model.root
        if self.name not in model.named_vars:
            raise ValueError(f"model has no HMM {self.name!r}. Pass the HMM's model, or a copy.")
        [declaration] = declarations(model, [model[self.name]])
        binding = Binding(
            model, declaration, disperse=disperse, search_seed=search_seed, most_rounds=most_rounds
        )
        with notices(shown=True):
            return self._build_steps(binding, model, scheme)

    def restrict(self, selection: Any, *, model: pm.Model | None = None) -> "NHHMM":
        """Declare this HMM in another model, with its predictors fixed.

        The rows, the priors and all other options stay. An offset, or a hyperprior on anything but
        inclusion, needs variables of the same names in the new model.

        Parameters
        ----------
        selection : (mean, transition), (mean, transition, variance), or a mapping by equation
            The columns of each equation, as ``Results.median_model`` returns them. The mean's may
            be a mapping by response. Any further equation that is not named keeps all its terms.
        model : pymc.Model, optional
            The new model, if not the one in context.

        Returns
        -------
        NHHMM
        """
        named = selection._fields if isinstance(selection, Selection) else list(EQUATIONS)
        if isinstance(selection, Mapping) and {"mean", "transition"} <= set(selection) <= {*named}:
            named, selection = list(selection), list(selection.values())
        if (
            not isinstance(selection, tuple | list)
            or len(selection) not in range(2, len(EQUATIONS) + 1)
            or any(part is None or isinstance(part, str) for part in selection)
        ):
            raise TypeError(
                "selection must be a pair of lists of columns, (mean, transition), such as "
                f"results.median_model(); got {selection!r}."
            )
        model, old = _model(model), self._structure
        kept, design = dict(zip(named, selection, strict=False)), old.design
        if isinstance(kept["mean"], Mapping) and (names := old.layout.names):
            given = by_response("mean", kept["mean"], names)
            offered = old.design.offered["mean"]
            each = [
                resolve_columns("mean", given.get(names[n]), offered) for n in old.layout.owners
            ]
            kept["mean"] = mean = [column for column in offered if any(column in c for c in each)]
            excluded = tuple(tuple(column for column in mean if column not in own) for own in each)
            design = replace(design, mean_excluded=excluded)
        design = design.restricted(kept)
        structure = replace(
            old,
            names=Names(model.name_for(self._own_name)),
            design=design,
            candidates={},
            shared=tuple(term for term in old.shared if term in design.terms["mean"].names),
        )
        priors = self._prior_tensors.restricted(old, structure)
        priors = replace(priors, tensors=move_to_model(priors.tensors, self.model, model.root))
        restricted = NHHMM.__new__(NHHMM)
        restricted.priors, restricted._order = self.priors, self._order
        restricted._own_name, restricted._marginal = self._own_name, self._marginal
        offsets = move_to_model(self._offsets, self.model, model.root)
        restricted._declare(model, structure, priors, offsets, Snapshot(model))
        return restricted


def _model(given: pm.Model | None) -> pm.Model:
    model = pm.Model.get_context(error_if_none=False) if given is None else given
    if not isinstance(model, pm.Model):
        raise TypeError("Declare the HMM inside `with pm.Model():`, or pass a pm.Model as model=.")
    return model
