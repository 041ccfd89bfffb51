"""The result of a run: of one scenario, or of a sweep."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evosim.common.answers import ShownAsTable
from evosim.common.errors import InputError
from evosim.common.validation import check_whole
from evosim.results.answers import Answers
from evosim.results.neutral_history import with_neutral_history
from evosim.results.tree_sequences import no_genealogy, tree_sequence_of
from evosim.results.variables import DESCRIPTIONS, Arrays, Variables, join, layout, take
from evosim.scenario.scenario import Scenario
from evosim.scenario.stored_results import FORMAT_VERSION
from evosim.scenario.sweeps import Answer, Sweep, describe
from evosim.theory.course import Course
from evosim.theory.prediction import Prediction

if TYPE_CHECKING:
    import pandas as pd
    import tskit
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

    Its public attributes are `data`, `scenario`, `seed`, `prediction`, `path`, `to_frame` and
    `tree_sequence`.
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
    # For each replicate, if they are recorded: the arrays from which its tree sequence is built.
    genealogies: list[Arrays] = field(default_factory=list)

    @property
    def survived(self) -> np.ndarray:
        return np.isnan(self["extinction_year"])

    @property
    def extinction_years(self) -> list[int]:
        return sorted(self["extinction_year"][~self.survived].astype(int).tolist())

    def tree_sequence(
        self,
        replicate: int = 0,
        *,
        species: str | None = None,
        complete: bool = False,
        ancestral_size: float | None = None,
        mutation_rate: float = 0.0,
    ) -> "tskit.TreeSequence":
        """The genealogy of the individuals in `final_traits`, or of those of one `species`.

        The run must have had `record.genealogy`. Time is in years before the last census.
        `complete` adds the founders' ancestry, from the coalescent with the run's effective
        size or with an `ancestral_size`. Neutral mutations are added at `mutation_rate` for each
        base and year.
        """
        trees = tree_sequence_of(self, replicate, species)
        return with_neutral_history(
            trees,
            self,
            replicate,
            species,
            complete=complete,
            ancestral_size=ancestral_size,
            mutation_rate=mutation_rate,
        )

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

    Its public attributes are `data`, `scenario`, `seed`, `cases`, `prediction`, `path`,
    `to_frame` and `tree_sequence`.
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

    def tree_sequence(
        self, replicate: int = 0, *, case: int | None = None, **options: Any
    ) -> "tskit.TreeSequence":
        """`Result.tree_sequence` of one case, given by its place in `cases`."""
        if not any(one.genealogies for one in self.completed.values()):
            raise no_genealogy(f'"{self.path or self.scenario.name}"')
        last = len(self.cases) - 1
        if case is None and last:
            raise InputError(
                f"The result is a sweep. Choose a case with --case (case= in Python), from 0 "
                f"({describe(self.cases[0].parameters)}) to {last} "
                f"({describe(self.cases[last].parameters)})."
            )
        _, result, error = self.cases[check_whole("case", case or 0, least=0, most=last)]
        if not result:
            raise InputError(f"Case {case} failed, so it has no genealogy. Its error was: {error}")
        return result.tree_sequence(replicate, **options)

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
