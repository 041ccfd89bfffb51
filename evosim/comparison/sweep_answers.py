"""A prediction or a comparison for each case of a sweep, and their tidy table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from evosim.common.answers import Row, ShownAsTable, as_document
from evosim.results.result import Answer
from evosim.scenario.sweeps import label

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Answers(ShownAsTable):
    cases: list[Answer]

    def _table(self) -> tuple[str, Iterator[Row]]:
        return f"{len(self.cases)} cases.", self.rows()

    def to_dict(self) -> dict[str, Any]:
        return {"cases": [as_document(case._asdict()) for case in self.cases]}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each case and trait and, in a prediction, for each type."""
        import pandas as pd

        frame = pd.DataFrame(list(self.rows()))
        return frame[sorted(frame, key=lambda column: column == "error")]

    def rows(self) -> Iterator[dict[str, Any]]:
        for parameters, result, error in self.cases:
            where = {
                k: v if isinstance(v, int | float) else label(v) for k, v in parameters.items()
            }
            if result is None:
                yield where | {"error": error}
            else:
                outcome = {"outcome": getattr(result, "prediction", result).outcome}
                yield from (where | outcome | row for row in result.rows() or [{}])
