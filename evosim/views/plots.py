"""Plots. Each takes matplotlib axes, or makes them, and returns them."""

from evosim.views.buffering_plots import plot_buffering, plot_null_model
from evosim.views.demography_plots import (
    plot_rate_correlations,
    plot_sd_contributions,
    plot_sd_sensitivities,
)
from evosim.views.group_trajectories import plot_differentiation
from evosim.views.inference_plots import plot_fit, plot_sensitivity
from evosim.views.invasibility import plot_invasibility
from evosim.views.norms import plot_reaction_norm
from evosim.views.patches import plot_map, plot_patch_sizes, plot_patches
from evosim.views.phase_diagrams import plot_phase_diagram
from evosim.views.sweeps import plot_sweep
from evosim.views.trajectories import (
    plot_clusters,
    plot_distribution,
    plot_environment,
    plot_gap,
    plot_population,
    plot_shares,
    plot_trait,
)

__all__ = [
    "plot_buffering",
    "plot_clusters",
    "plot_differentiation",
    "plot_distribution",
    "plot_environment",
    "plot_fit",
    "plot_gap",
    "plot_invasibility",
    "plot_map",
    "plot_null_model",
    "plot_patch_sizes",
    "plot_patches",
    "plot_phase_diagram",
    "plot_population",
    "plot_rate_correlations",
    "plot_reaction_norm",
    "plot_sd_contributions",
    "plot_sd_sensitivities",
    "plot_sensitivity",
    "plot_shares",
    "plot_sweep",
    "plot_trait",
]
