"""Do the vital rates that matter most vary least? The test of Morris and Doak (2004)."""

from evosim.demography.buffering.analysis import buffering_test
from evosim.demography.buffering.null import null_model, random_matrices
from evosim.demography.buffering.sampling import sampling_variance
from evosim.demography.buffering.statistics import quantile_regression, relative_variance

__all__ = [
    "buffering_test",
    "null_model",
    "quantile_regression",
    "random_matrices",
    "relative_variance",
    "sampling_variance",
]
