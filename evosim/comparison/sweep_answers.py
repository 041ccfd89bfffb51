"""A sweep's answers for code that knows comparisons, which `results` does not."""

from typing import TypeVar

from evosim.comparison.comparison import Comparison
from evosim.results.answers import Answers, prediction_of
from evosim.theory.prediction import Prediction

__all__ = ["Answers", "Finding", "prediction_of"]

Finding = TypeVar("Finding", Prediction, Comparison)
