"""What a fit found, as plain data."""

from dataclasses import dataclass, field
from typing import Any, Literal

from evosim.common.answers import JsonFields, ShownAsTable
from evosim.common.digits import brief, resolution
from evosim.theory.prediction import Prediction


@dataclass(frozen=True)
class FittedNumber:
    """The best value, if there is only one, and the 95% interval, if any value fits."""

    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class TriedNumbers:
    parameters: dict[str, float]
    # That of the prediction, or "refused" if the scenario cannot have these numbers together.
    outcome: str
    # The observed traits as they are predicted there, if they are.
    traits: dict[str, float] | None


@dataclass(frozen=True)
class Fit(JsonFields, ShownAsTable):
    """The values of some numbers of a scenario that make the observed traits its ESS."""

    outcome: Literal["fitted", "not identified", "out of reach"]
    # By dotted key. Out of reach, the values are those that come nearest.
    parameters: dict[str, FittedNumber]
    observed: dict[str, float]
    error: dict[str, float]
    # The range that was searched for each key, and the keys for which it was even in logarithms.
    ranges: dict[str, list[float]]
    logarithmic: list[str]
    tried: list[TriedNumbers]
    # The traits at the best fit. Out of reach, they are the `nearest` too.
    predicted: dict[str, float] | None = None
    nearest: dict[str, float] | None = None
    chi_squared: float | None = None
    # The separate places that fit, the best first; or else points on a curve of equal fits.
    solutions: list[dict[str, FittedNumber]] = field(default_factory=list)
    curve: list[dict[str, float]] = field(default_factory=list)
    # The whole search at the fitted values.
    prediction: Prediction | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def sentence(self) -> str:
        observed = ", ".join(f"{name} = {brief(x, digits=12)}" for name, x in self.observed.items())
        if self.outcome == "fitted":
            return f"One set of values in the ranges searched gives the ESS {observed}."
        if self.solutions[1:]:
            return f"{len(self.solutions)} separate sets of values can give the ESS {observed}."
        if self.outcome == "not identified":
            return f"A whole range of values gives the ESS {observed} equally well."
        nearest = ", ".join(
            f"{name} = {brief(x, resolution([x, self.observed[name]]))}"
            for name, x in (self.nearest or {}).items()
        )
        then = (
            f"The nearest that any gives is {nearest}." if nearest else "None gives an ESS at all."
        )
        return f"No value in the ranges searched gives the ESS {observed}. {then}"

    def rows(self) -> list[dict[str, Any]]:
        """A tidy table: a row for each key and, if there are several, each solution."""
        several = bool(self.solutions[1:])
        return [
            {**({"solution": number} if several else {}), "key": key, **vars(one)}
            for number, solution in enumerate(self.solutions if several else [self.parameters])
            for key, one in solution.items()
        ]

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        return " ".join([f"{self.outcome.capitalize()}.", self.sentence, *self.notes]), self.rows()
