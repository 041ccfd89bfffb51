"""A prediction or a comparison for each case of a sweep, and their tidy table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from evosim.common.answers import ShownAsTable, as_document
from evosim.scenario.sweeps import Answer, value_text
from evosim.theory.prediction import Prediction

if TYPE_CHECKING:
    import pandas as pd


class _Comparison(Protocol):
    """What a table needs of a `Comparison`, which is built on results and so comes after them."""

    @property
    def prediction(self) -> Prediction: ...

    def rows(self) -> list[dict[str, Any]]: ...


Finding = TypeVar("Finding", bound=Prediction | _Comparison)


def prediction_of(finding: Prediction | _Comparison) -> Prediction:
    return finding if isinstance(finding, Prediction) else finding.prediction


@dataclass(frozen=True)
class Answers(ShownAsTable, Generic[Finding]):
    """A prediction or a comparison for each case of a sweep, from `ess` or `compare`."""

    cases: list[Answer[Finding]]

    @staticmethod
    def of(found: "Finding | Answers[Finding]") -> "Answers[Finding]":
        """Wrap a single scenario's answer as that of a sweep without axes: see `Sweep`."""
        return found if isinstance(found, Answers) else Answers([Answer({}, found)])

    @property
    def single(self) -> Finding | None:
        """The answer for a single scenario, or None for a sweep with axes."""
        return None if self.cases[0].parameters else self.cases[0].result

    def unwrapped(self) -> "Finding | Answers[Finding]":
        return self.single or self

    def _table(self) -> tuple[str, Iterator[dict[str, Any]]]:
        return f"{len(self.cases)} cases.", self.rows()

    def to_dict(self) -> dict[str, Any]:
        return {"cases": [as_document(case._asdict()) for case in self.cases]}

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table: a row for each case and trait and, in a prediction, for each type."""
        import pandas as pd

        frame = pd.DataFrame(list(self.rows()))
        return frame[sorted(frame, key=lambda column: column == "error")]

    def rows(self) -> Iterator[dict[str, Any]]:
        for parameters, result, error in self.cases:
            where = {
                k: v if isinstance(v, int | float) else value_text(v) for k, v in parameters.items()
            }
            if result is None:
                yield where | {"error": error}
            else:
                outcome = {"outcome": prediction_of(result).outcome}
                yield from (where | outcome | row for row in result.rows() or [{}])
