"""Data from the model with given parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_nhpg.data.design import Design
from pymc_nhpg.data.offsets import by_equation, check_offsets, read_offsets
from pymc_nhpg.data.size_limits import MAX_ROWS, MAX_STATES, check_count
from pymc_nhpg.data.tables.aligned_rows import AlignedRows, align_rows
from pymc_nhpg.data.tables.categorical_responses import with_level_columns
from pymc_nhpg.data.tables.groups import split_rows, with_keys
from pymc_nhpg.data.tables.read_table import check_complete, read_table
from pymc_nhpg.data.tables.row_order import check_order
from pymc_nhpg.data.tables.table import column_names
from pymc_nhpg.data.terms.own_lags import lags_named
from pymc_nhpg.data.terms.read_effects import grouping_names
from pymc_nhpg.data.terms.read_terms import read_terms
from pymc_nhpg.data.terms.time_in_state import MAX_DURATION, TIME_IN_STATE
from pymc_nhpg.evaluation.true_effects import added_by_effects
from pymc_nhpg.evaluation.true_parameters import (
    for_each,
    mean_by_response,
    read_coef,
    read_layout,
    read_parameters,
)
from pymc_nhpg.families.emission.garch_emission import with_volatility
from pymc_nhpg.families.family_arguments import (
    choose_emission,
    parameters_of_all_families,
    size_of_sample,
)
from pymc_nhpg.filtering.long_run import with_staying
from pymc_nhpg.filtering.transition_matrices import transitions
from pymc_nhpg.model.build_structure import check_expansion, refuse_past_angles
from pymc_nhpg.model.equation import equation_matrix
from pymc_nhpg.model.equation_offsets import kernel_offset, offset_axes
from pymc_nhpg.model.expansion import Expansion
from pymc_nhpg.model.transitions import is_forward, listed_moves, read_chain
from pymc_nhpg.numerics.callbacks import as_lags
from pymc_nhpg.numerics.jit import Floats, Path8
from pymc_nhpg.numerics.vector_loops import linear_predictors
from pymc_nhpg.results.forecast.paths.past_term_feedback import Feedback, without_past
from pymc_nhpg.results.forecast.paths.path_simulation import PathModel, simulate_paths

_MOST_RUNS = 60


class Simulation(NamedTuple):
    """A simulated series, or a table of several, and its hidden states, on the rows of X."""

    y: Any
    states: pd.Series


def simulate(
    X: Any = None,
    *,
    mean_coef: Any,
    variance: Any = None,
    transition_coef: Any = None,
    variance_coef: Mapping[Any, float] | None = None,
    initial_coef: Any = None,
    mean_effect: Any = None,
    mean_effect_sd: Any = None,
    transition_effect: Any = None,
    transition_effect_sd: Any = None,
    mean: Any = None,
    transition: Any = None,
    initial: Any = None,
    moves: Any = None,
    n_rows: int | None = None,
    ar: int | Sequence[int] = 0,
    ar_form: str = "intercept",
    max_duration: int = MAX_DURATION,
    lag: int = 1,
    known_ahead: Any = None,
    nu: float | None = None,
    family: Any = None,
    alpha: Any = None,
    zero_prob: Any = None,
    arch: Any = None,
    asymmetry: Any = None,
    garch: Any = None,
    volatility: str | None = None,
    correlation: Any = None,
    responses: Sequence[Any] | None = None,
    categories: Any = None,
    trials: Any = None,
    exposure: Any = None,
    offset: Any = None,
    initial_probs: Any = None,
    groups: Any = None,
    random_seed: int | np.random.Generator | None = None,
    **others: Any,
) -> Simulation:
    """Draw a series from the model, ready to pass to `NHHMM` with the same X.

    Parameters
    ----------
    X : table, optional
        The predictors, unshifted.
    mean_coef : array (state, term), or mapping from term to one value or one for each state
        The terms are ``intercept``, ``ar1``, ..., then the columns of X. A mapping leaves the
        terms that it omits at zero. The coefficients are on the family's link scale. Several
        responses take an array (state, response, term), or a mapping from each to the above.
        So do the levels of a categorical response.
    variance, alpha, zero_prob, **others : float or array (state,)
        Those that the family has, as in the trace; the others are ``kappa`` and those of a
        `Family`. Several responses take a number, an array (state, response) over those that have
        the parameter, or a mapping from each to the above.
    arch, asymmetry, garch : float or array (state,), optional
        The weights of a GARCH recursion, as in the trace. They imply `volatility`.
    correlation : float, or array (state,), (response, response) or (state, response, response)
        That of the normal or Student-t responses. A number holds for every pair; by default 0.
    responses : list of labels, optional
        The names of several responses. By default they are the keys of a mapping in `family` or of
        a mapping of mappings in `mean_coef`, or ``y0``, ``y1`` and so on.
    categories : list of labels, or a mapping of them by response, optional
        The levels of a categorical response. Those of a single one are by default the keys of
        `mean_coef`, or 0, 1 and so on.
    initial_coef : array (state, term), or mapping likewise, optional
        The first state's log-odds: ``intercept``, and then the terms of `initial`, which are by
        default the columns that the mapping names.
    transition_coef : array (move, term), or mapping likewise
        The log-odds of each allowed move against staying, in the order 0->1, 0->2, 1->0, and so
        on. The terms are ``intercept``, then any own lags and ``time_in_state`` if it or
        `transition` names them, then the columns. With one state there are none.
    mean_effect, transition_effect : array (state or move, effect), or mapping by label, optional
        Those of the group effects and smooths in `mean` and `transition`, labelled as in a fit.
    mean_effect_sd, transition_effect_sd : float, array (state or move, term) or mapping, optional
        The deviations with which all other effects are drawn, for each state or move apart.
    variance_coef : mapping, optional
        The coefficient of each term in a variance equation: a column, an expression that makes one,
        an own lag or ``recent_change``. Units, centres and ranges come from a run without it.
    n_rows : int, optional
        The length of the series, where there is no X. `groups` can tell it too.
    mean, transition, initial, moves, ar, ar_form, max_duration, lag, known_ahead
        As for `NHHMM`. Coefficients have the labels of a fit, such as ``day[T.Tue]``.
    family, volatility, trials, exposure, offset, initial_probs, groups
        As for `NHHMM`.
    nu : float, optional
        The degrees of freedom of Student-t noise. By default the noise is normal.
    random_seed : int or Generator, optional

    Returns
    -------
    y : Series, or DataFrame of several responses
    states : Series
        The first rows of each sequence, which a fit uses only as lags, are a short run of their
        own. The first modelled row draws its state afresh from `initial_probs`. If those rule a
        state out, or in Hamilton's form, they hold for the very first row alone, as in a fit.

    Examples
    --------
    >>> y, states = simulate(
    ...     n_rows=200,
    ...     mean_coef={"intercept": [0, 3]},
    ...     variance=[1, 2],
    ...     transition_coef={"intercept": [-3, -2]},
    ... )
    """
    layout, mean_coef = read_layout(responses, family, mean_coef, categories)
    names, noise = layout.columns, "normal"
    if family is None and nu is not None:
        noise = "student_t"
    law = choose_emission(
        layout, family, noise, None, "diagonal" if correlation is None else "full"
    )
    weights = {"arch": arch, "asymmetry": asymmetry, "garch": garch}
    if volatility is None and any(own is not None for own in weights.values()):
        volatility = "garch" if asymmetry is None else "gjr"
    law = with_volatility(law, volatility, nu)
    for name in others.keys() - {*law.variables, *parameters_of_all_families()}:
        raise TypeError(f"simulate() takes no {name}=, nor has family={law.name!r} one.")
    given = read_parameters(
        law,
        variance=variance,
        nu=nu,
        alpha=alpha,
        zero_prob=zero_prob,
        correlation=correlation,
        **weights,
        **others,
    )

    means = mean_by_response(mean_coef, names)
    rows = with_level_columns(_read_rows(X, n_rows, groups), layout.categories)
    rows = with_keys(rows, grouping_names({"mean": mean, "transition": transition}, ()))
    size = size_of_sample(law, trials, exposure)
    sizes = None if size is None else size.read(rows)
    # As in a fit, such a column is a predictor only where it is named.
    by_term = [c for c in (*means, transition_coef) if isinstance(c, Mapping | pd.DataFrame)]
    taken = [c for c in (size.columns if size else ()) if not any(c in coef for coef in by_term)]
    if variance_coef is not None and not (isinstance(variance_coef, Mapping) and law.is_elliptical):
        raise ValueError(
            "variance_coef must be a mapping by term, for one normal or Student-t response."
        )
    terms_named = (
        f"`{t}`" if t in column_names(rows.X.columns) else t
        for t in column_names(variance_coef or ())
    )
    scaling = " + ".join(terms_named) or None
    taken += rows.group_columns
    if transition is None and isinstance(transition_coef, Mapping | pd.DataFrame):
        columns, keys = column_names(rows.X.columns), column_names(transition_coef)
        added = (*lags_named(keys, names, columns), *{TIME_IN_STATE} - {*columns})
        if named := [term for term in added if term in keys]:
            transition = [*named, *(column for column in columns if column not in taken)]
    initial = _initial_terms(initial, initial_coef, initial_probs)
    equations = {"mean": mean, "transition": transition, "variance": scaling, "initial": initial}
    timing = {"ar": ar, "ar_form": ar_form, "lag": lag, "known_ahead": known_ahead}
    fields, used, at_first, levels = read_terms(
        rows, equations, taken, layout, max_duration=max_duration, **timing
    )
    parts, n_lead = rows.sequences, fields["n_lead"]
    blank = replace(read_table(rows, [*dict.fromkeys(used + at_first)], levels, names), size=sizes)
    # Here every row has a state, and takes the earliest predictors if it has none of its own.
    design = replace(Design(table=blank, **fields), n_lead=0)
    check_complete(blank, design.delayed(used), design.driving_rows)
    check_complete(blank, design.known_ahead or (), design.rows)
    check_complete(blank, at_first, blank.starts)
    refuse_past_angles(design, law)
    drivers, source = design.drivers

    means = [read_coef("mean_coef", own, design.terms["mean"].labels) for own in means]
    for own, without in zip(means, design.mean_excluded or (), strict=False):
        if own[:, np.isin(design.terms["mean"].owners, without)].any():
            raise ValueError("mean_coef gives a response a term that mean= does not. Make it 0.")
    move = np.empty((0, len(design.terms["transition"].labels)))
    if transition_coef is not None:
        move = read_coef("transition_coef", transition_coef, design.terms["transition"].labels)
    n_states = max(*map(len, [*means, *given.values()]), _fewest_states(moves, len(move)))
    check_count("The number of states", n_states, least=1, most=MAX_STATES)
    coef = np.stack([for_each("mean_coef", own, n_states, "state") for own in means], axis=1)
    parameters = np.empty((n_states, len(law.parameters)))
    for name, by_state in given.items():
        parameters[:, law.variables[name]] = for_each(name, by_state, n_states, "state")
    first_state, chain = read_chain(moves, initial_probs, n_states, initial)
    check_expansion(design, first_state, chain, law)
    move = for_each("transition_coef", move, len(chain.moves), "move between states")
    coefs = {"mean": coef, "transition": chain.with_forbidden(move)}
    terms = {name: design.terms[name] for name in coefs}
    mean_columns, moving = (own.matrix(drivers, source).T.copy() for own in terms.values())
    logits, probs = linear_predictors(coefs["transition"], moving), first_state.probs
    # As in a fit, initial_probs speak of the first row with lags, unless they rule a state out.
    n_before = n_lead * (probs.all() and not design.ar_form)
    restarts = np.array([min(p.start + n_before, p.stop - 1) for p in parts])
    width, lags = len(means), terms["mean"].lag_columns
    regression = np.delete(coef, lags, axis=2) @ np.delete(mean_columns, lags, axis=0)
    regression = law.link(regression, coef)
    offsets = read_offsets(by_equation(offset), rows, offset_axes(chain), names) or {}
    check_offsets(replace(blank, offsets=offsets), np.arange(len(source)), rows.starts)
    for name, values in offsets.items():
        eta = logits if name == "transition" else regression.reshape(n_states * width, -1)
        eta += kernel_offset(name, values, chain, width)
    # Users often draw X from the same seed, and its own stream would repeat X as the noise.
    seed = np.random.default_rng(random_seed).integers(2**63, size=2)
    [rng] = np.random.default_rng(seed).spawn(1)
    regression.reshape(n_states * width, -1)[:] += added_by_effects(
        design, "mean", mean_effect, mean_effect_sd, (n_states, width), rng
    )
    logits[chain.places] += added_by_effects(
        design, "transition", transition_effect, transition_effect_sd, (len(move), 1), rng
    )
    # Own lags begin at the level that the series would settle at, where it has one.
    n_past = sum(len(term.labels) for term in terms["mean"].past if term.reach)
    ar_coef = coef[..., 1 : 1 + n_past].reshape(n_states, width, n_past // width, width)
    pull = np.eye(width) - np.einsum("k,krjs->rs", probs, ar_coef) * (not design.ar_form)
    settles = np.linalg.eigvals(pull).real.min() > 1e-3
    level = np.linalg.solve(pull, probs @ regression.mean(axis=2)) if settles else np.zeros(width)

    starts = np.concatenate([rows.starts, restarts])
    matrices = transitions(logits, starts, probs)
    if first_state.kind:
        if first_state.kind == "learned":
            own = read_coef("initial_coef", initial_coef, design.terms["initial"].labels)
            first = design.matrix("initial") @ for_each("initial_coef", own, n_states, "state").T
        else:
            first = with_staying(logits[:, restarts].T, n_states)
        matrices[..., starts] = np.tile(np.exp(first_state.log_probs(first)).T, 2)
    predictors = {"mean": regression.reshape(n_states * width, -1), "transition": logits}

    def run(sample: Design = design) -> tuple[Floats, Path8]:
        feedback = Feedback(terms, n_states * bool(law.weights), Expansion.of(design, n_states))
        memory = feedback.first_memory.copy()
        _, of_y = feedback.linear_intake(width)
        for r, own in enumerate(law.members):
            unit = np.ones(1) if own.size_argument else own.sizes(blank.of_response(r))[:1]
            first_lag = as_lags(own.lag_value.address, own.mean(level[[r]]), unit)
            memory[of_y[r::width]] = first_lag
        memory[feedback.of_path] = level[0] if design.ar_form else 0.0
        model = PathModel(
            is_start=np.isin(np.arange(len(source)), starts),
            data=law.data(blank.y, law.sizes(blank)),
            history=memory[:, None].repeat(len(source), axis=1),
            filtered=np.empty((n_states, 0)),
            transition=matrices,
            regression=np.concatenate([predictors[name] for name in feedback.equations]),
            weights=feedback.weights({name: own[None] for name, own in coefs.items()})[0],
            parameters=parameters,
            table=law.table,
            limits=feedback.limits(sample, law),
            ruled_out=np.zeros(len(source), np.int64),
            garch=law.recursion(parameters),
            expanded=np.empty((0, 0)),
            path_sizes=feedback.path_sizes,
        )
        paths = np.array([[p.start, p.start - 1, p.start, p.stop] for p in parts], dtype=np.int64)
        rng = np.random.default_rng(seed)
        return simulate_paths(rng, paths, tuple(model), feedback.recursions, False)[:2]

    y, states = run()
    if scaling:
        # The variance equation takes its constants from a first run without it.
        pilot = replace(blank, y=y[:, 0], X=drivers.X[source])
        pilot_design = replace(design, table=pilot, lag=0)
        own = terms["variance"] = pilot_design.terms["variance"]
        slopes = coefs["variance"] = read_coef("variance_coef", variance_coef, own.labels)
        matrix, centre = equation_matrix(pilot_design, law, "variance")
        predictors["variance"] = slopes @ without_past(own, matrix.T, centre)
        y, states = run(pilot_design)
    # A family may take the unit of its own lags from the series. The same noise is then run again
    # until the two agree, so that a fit reads the coefficients as they were meant.
    for _ in range((_MOST_RUNS - 1) * bool(design.reach)):
        before, law = law, law.fitted_to(replace(blank, y=y.reshape(blank.y.shape)))
        if law == before:
            break
        y, states = run()
    if not (np.abs(y) < [own.largest_draw / 2 for own in law.members]).all():
        raise ValueError(
            f"The series explodes. Lower the coefficients{' of the own lags' * bool(design.ar)}."
        )
    index = rows.X.index
    table = layout.decode(y, index)
    series = table if layout.names else table[0].rename("y")
    return Simulation(series, pd.Series(states, index, name="state"))


def _initial_terms(initial: Any, coef: Any, initial_probs: Any) -> Any:
    """Return the terms of a learned first state, or None."""
    is_learned = isinstance(initial_probs, str) and initial_probs == "learned"
    if coef is None and (initial is not None or is_learned):
        raise TypeError("A learned first state needs initial_coef=, its log-odds by state.")
    if coef is None or initial is not None:
        return initial
    return [term for term in coef if term != "intercept"] if isinstance(coef, Mapping) else []


def _read_rows(X: Any, n_rows: int | None, groups: Any) -> AlignedRows:
    if X is None:
        if n_rows is None and groups is None:
            raise ValueError("Give X, or n_rows for a model without predictors.")
        length = _rows_of(groups) if n_rows is None else n_rows
        X = pd.DataFrame(index=range(check_count("n_rows", length, least=1, most=MAX_ROWS)))
    rows = align_rows(None, X)
    length = len(rows.index)
    if not length or n_rows not in (None, length):
        raise ValueError(f"X has {length} rows" + (f", and n_rows is {n_rows}." if length else "."))
    rows = split_rows(rows, groups)
    check_order(rows)
    return rows


def _rows_of(groups: Any) -> int:
    """Count the rows. Whole numbers are lengths if as labels they make one group, or lone rows."""
    if not pd.api.types.is_list_like(groups):
        raise ValueError(f"groups={groups!r} does not tell how many rows there are. Give n_rows.")
    whole = np.fromiter((isinstance(n, int | np.integer) and n > 1 for n in groups), bool)
    if getattr(groups, "ndim", 1) > 1 or not (whole.size and whole.all()):
        return len(groups)
    given = np.asarray(groups)
    n_runs = 1 + np.count_nonzero(np.diff(given))
    return int(given.sum()) if n_runs == 1 or 2 * n_runs > given.size else given.size


def _fewest_states(moves: Any, n_moves: int) -> int:
    if moves is None:
        return round(0.5 + np.sqrt(0.25 + n_moves))
    return n_moves + 1 if is_forward(moves) else 1 + int(np.max(listed_moves(moves), initial=0))
