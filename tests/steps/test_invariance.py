"""Each move alone must leave the posterior invariant.

Parameters drawn from the prior are an exact posterior draw for data drawn from them, and must
still be one after the move. The pairs are independent, so slow mixing can hide nothing.
"""

import numpy as np
import pytest

import pymc_nhpg as nhpg
from tests.chains import assert_mean, run_steps
from tests.steps.joint import Joint, stack

MOVES = {
    "states": lambda: nhpg.FFBS(),
    "regression": lambda: nhpg.RegressionGibbs(),
    "polya_gamma": lambda: nhpg.PolyaGammaGibbs(),
    "sweep": lambda: nhpg.ReversibleJump(),
    "one_flip": lambda: nhpg.ReversibleJump(sweep=False),
    "jump": lambda: nhpg.MarginalMoves(moves=["jump"]),
    "hamiltonian": lambda: nhpg.MarginalMoves(moves=["hamiltonian"]),
    "flip": lambda: nhpg.MarginalMoves(moves=["flip"]),
    "holmes_held": lambda: nhpg.HolmesHeldGibbs(),
}


def cases():
    for move in MOVES:
        yield move, "everything", 1_500
        yield move, "plain", 6_000
    for move in ("jump", "hamiltonian", "flip"):
        yield move, "uneven_start", 2_000
    for move in ("regression", "sweep"):
        yield from ((move, case, 4_000) for case in ("defaults_mixed", "rounded"))
        yield move, "newton", 2_500
        further = {"shared": 1_500, "fixed_tails": 6_000, "defaults": 4_000, "newton_shared": 2_500}
        yield from ((move, *own) for own in further.items())
    for move in ("jump", "hamiltonian", "flip"):
        yield move, "defaults_mixed", 1_500


def described(joint, points, series, observed):
    errors = [
        np.tanh((y - joint.fitted(point)) ** 2 / point["h_variance"][point["h_states"]])
        for point, y in zip(points, series, strict=True)
    ]
    return np.column_stack(
        [joint.summaries(stack(points)), np.array(errors)[:, observed].mean(axis=1)]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("move", "case", "size"), list(cases()))
def test_move_keeps_an_exact_draw_exact(move, case, size):
    rng, joint = np.random.default_rng(2), Joint(case)
    hmm, options = joint.hmm, joint.options
    with hmm.model:
        step = MOVES[move]()
    run_steps(hmm.model, [step], 1, tune=70)
    if warmup := getattr(step, "warmup", None):
        warmup.n_rounds, warmup.rounds.jump_chance, warmup.rounds.annealing = 1, 1.0, 0
    before = joint.prior_points(size, rng)
    after, series = [], []
    for point in before:
        series.append(joint.redraw_series(step, point, rng))
        for _ in range(3 if move == "jump" else 2):  # its proposals were fitted to another series
            point = step.step(point)[0]
        after.append(point)
    if "initial_probs" in options:
        assert_mean([point["h_states"][0] for point in after], options["initial_probs"][1])
    first, second = (
        described(joint, points, series, step.target.observed) for points in (before, after)
    )
    moved = "h_states" if move == "states" else "h_transition_coef"
    moved = "h_mean_coef" if move in ("regression", "sweep") else moved
    assert np.mean([(a[moved] != b[moved]).any() for a, b in zip(after, before, strict=True)]) > 0.1
    assert_mean((second - first) / first.std(axis=0), 0.0)
