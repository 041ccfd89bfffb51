"""The result of a run: of one scenario, or of a sweep."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evosim.common.answers import ShownAsTable
from evosim.results.answers import Answers
from evosim.results.variables import DESCRIPTIONS, Variables, join, layout, take
from evosim.scenario.scenario import Scenario
from evosim.scenario.stored_results import FORMAT_VERSION
from evosim.scenario.sweeps import Answer, Sweep
from evosim.theory.course import Course
from evosim.theory.prediction import Prediction

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_UNPREDICTED = "It was run without a prediction. Resume the run with predict=True."


class FinalState(NamedTuple):
    """One replicate's last census. Its random numbers follow from the seed and the year."""

    year: int
    arrays: dict[str, np.ndarray]


class ResultDataset(ShownAsTable):
    """The variables of a scenario's or a sweep's result, as arrays, a dataset or a frame."""

    scenario: Scenario | Sweep
    variables: Variables
    versions: dict[str, str]

    @property
    def seed(self) -> int | None:
        """The run's seed, or None for a sweep whose cases have different seeds."""
        return self.scenario.seed

    @property
    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "name": self.scenario.name,
            "scenario": json.dumps(self.scenario.to_dict(), default=str),
            # As text, since a long seed fits no integer type.
            "seed": json.dumps(self.seed),
            "versions": json.dumps(self.versions),
        }

    @cached_property
    def data(self) -> "xr.Dataset":
        import xarray as xr

        variables = {
            name: (*variable, {"long_name": DESCRIPTIONS[name]} if name in DESCRIPTIONS else {})
            for name, variable in self.variables.items()
        }
        return xr.Dataset(variables, attrs=self.attributes)

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table of the yearly means: a row for each case, replicate, year and trait."""
        yearly = self.data[["trait_mean", "trait_sd", "population_size"]]
        frame = yearly.to_dataframe(dim_order=self.data["trait_mean"].dims).reset_index()
        return frame[frame["population_size"].notna()].reset_index(drop=True)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name].values


@dataclass(eq=False, repr=False)
class Result(ResultDataset):
    """The records of every replicate of one scenario, as `evosim.run` and `evosim.open` give.

    Its public attributes are `data`, `scenario`, `seed`, `prediction`, `path` and `to_frame`.
    """

    scenario: Scenario
    variables: Variables
    versions: dict[str, str]
    prediction: Prediction | None = None
    path: Path | None = None
    # Whether it came from a file, and so perhaps from someone else.
    opened: bool = False
    # Each replicate's last census. A stored result's are read only when its run is resumed.
    final_states: list[FinalState] = field(default_factory=list)
    # What the prediction's selection should have done in this run.
    course: Course | None = None

    @property
    def survived(self) -> np.ndarray:
        return np.isnan(self["extinction_year"])

    @property
    def extinction_years(self) -> list[int]:
        return sorted(self["extinction_year"][~self.survived].astype(int).tolist())

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        traits, sizes = self["trait"].tolist(), self["population_size"][:, -1].tolist()
        rows = [
            {"replicate": number, "population_size": sizes[number]}
            | dict(zip(traits, means, strict=True))
            for number, means in enumerate(self["trait_mean"][:, -1].tolist())
        ]
        return f"{repr(self)[1:-1]}. The last census, and its means:", rows

    def __repr__(self) -> str:
        settings = self.scenario.settings
        return (
            f"<Result {self.scenario.name}: {settings.replicates} replicates of "
            f"{settings.years} years, seed {self.seed}>"
        )


@dataclass(eq=False, repr=False)
class SweepResult(ResultDataset):
    """The results of a sweep's cases, joined along its axes.

    Its public attributes are `data`, `scenario`, `seed`, `cases`, `prediction`, `path` and
    `to_frame`.
    """

    scenario: Sweep
    variables: Variables
    versions: dict[str, str]
    cases: list[Answer[Result]]
    path: Path | None = None

    @classmethod
    def of(cls, result: "Result | SweepResult") -> "SweepResult":
        """Wrap a single scenario's result as that of a sweep without axes: see `Sweep`."""
        if isinstance(result, SweepResult):
            return result
        sweep, cases = Sweep.of(result.scenario), [Answer({}, result)]
        return cls(sweep, result.variables, result.versions, cases, result.path)

    @classmethod
    def joined(
        cls, sweep: Sweep, cases: list[Answer[Result]], versions: dict[str, str]
    ) -> "SweepResult":
        """A sweep's result, made by joining its cases' variables along its axes."""
        if not sweep.axes and cases[0].result:
            return cls.of(cases[0].result)
        by_case = [one.variables if one else None for _, one, _ in cases]
        variables = join(sweep.axes, by_case)
        points = np.ndindex(*map(len, sweep.axes.values()))
        for (_, case, _), point in zip(cases, points, strict=True):
            if case:
                # The joined arrays stand in for the case's own, so that memory holds one copy.
                case.variables = take(variables, layout(variables, case.variables), point)
        return cls(sweep, variables, versions, cases)

    def unwrapped(self) -> "Result | SweepResult":
        return self if self.scenario.axes else self.completed[0]

    @property
    def completed(self) -> dict[int, Result]:
        """The results of the cases that did not fail, by number."""
        return {number: case.result for number, case in enumerate(self.cases) if case.result}

    @property
    def prediction(self) -> Answers[Prediction] | None:
        """The cases' predictions, as `evosim.ess` gives a sweep's. None if no case has one."""
        answers = []
        for parameters, result, error in self.cases:
            prediction = result.prediction if result else None
            answers.append(
                Answer(parameters, prediction, None if prediction else error or _UNPREDICTED)
            )
        return Answers(answers) if any(one.result for one in answers) else None

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        rows = [
            {**parameters, **row}
            for parameters, result, error in self.cases
            for row in (result._table()[1] if result else [{"error": error}])
        ]
        return f"{repr(self)[1:-1]}. The last census, and its means:", rows

    def __repr__(self) -> str:
        failed = sum(case.result is None for case in self.cases)
        return f"<Result {self.scenario.name}: {len(self.cases)} cases, {failed} failed>"
