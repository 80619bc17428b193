"""Plots of a fit and its forecasts. Matplotlib is imported only when one is drawn."""

from pymc_nhpg.plots.comparison_plot import plot_comparison
from pymc_nhpg.plots.effect_plot import plot_effect
from pymc_nhpg.plots.fit_plots import plot_inclusion, plot_states
from pymc_nhpg.plots.forecast_plots import plot_calibration, plot_forecast, plot_predictive
from pymc_nhpg.plots.impulse_plot import plot_impulse_responses
from pymc_nhpg.plots.probability_plot import plot_probabilities
from pymc_nhpg.plots.transition_plots import plot_stationary, plot_transitions

__all__ = [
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
]
