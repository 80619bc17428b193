"""Regime-switching forecasts with predictor selection, for PyMC."""

from pymc_nhpg import baselines, diagnostics
from pymc_nhpg.builder import NHHMM
from pymc_nhpg.data.messages import DataWarning
from pymc_nhpg.evaluation.backtest import backtest
from pymc_nhpg.evaluation.candidate_models import compare_models
from pymc_nhpg.evaluation.coverage_tests import coverage_test
from pymc_nhpg.evaluation.risk_measures import expected_shortfall, quantiles
from pymc_nhpg.evaluation.scores import compare_forecasts, score
from pymc_nhpg.evaluation.simulation import simulate
from pymc_nhpg.families.derived.user_family import Family
from pymc_nhpg.model.priors.user_priors import Priors
from pymc_nhpg.plots import (
    plot_calibration,
    plot_comparison,
    plot_effect,
    plot_forecast,
    plot_impulse_responses,
    plot_inclusion,
    plot_predictive,
    plot_probabilities,
    plot_states,
    plot_stationary,
    plot_transitions,
)
from pymc_nhpg.results import Results, load
from pymc_nhpg.results.diagnosis.diagnosis_report import ConvergenceWarning
from pymc_nhpg.results.diagnosis.misfit import MisfitWarning
from pymc_nhpg.results.model_comparison import Comparison
from pymc_nhpg.steps.ffbs_step import FFBS
from pymc_nhpg.steps.holmes_held_step import HolmesHeldGibbs
from pymc_nhpg.steps.marginal_step import MarginalMoves
from pymc_nhpg.steps.polya_gamma_step import PolyaGammaGibbs
from pymc_nhpg.steps.regression_step import RegressionGibbs
from pymc_nhpg.steps.reversible_jump_step import ReversibleJump

__all__ = [
    "FFBS",
    "NHHMM",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Family",
    "HolmesHeldGibbs",
    "MarginalMoves",
    "MisfitWarning",
    "PolyaGammaGibbs",
    "Priors",
    "RegressionGibbs",
    "Results",
    "ReversibleJump",
    "backtest",
    "baselines",
    "compare_forecasts",
    "compare_models",
    "coverage_test",
    "diagnostics",
    "expected_shortfall",
    "load",
    "plot_calibration",
    "plot_comparison",
    "plot_effect",
    "plot_forecast",
    "plot_impulse_responses",
    "plot_inclusion",
    "plot_predictive",
    "plot_probabilities",
    "plot_states",
    "plot_stationary",
    "plot_transitions",
    "quantiles",
    "score",
    "simulate",
]
