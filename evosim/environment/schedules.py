"""Numbers that change over the years: linear between their points, and constant outside."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from evosim.common.validation import Fault, Settings, Whole, shown, validated


class Schedule(Settings):
    years: Annotated[list[Annotated[Whole, Field(ge=0, le=10**15)]], Field(min_length=1)]
    values: list[float]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.values) != len(self.years):
            raise Fault(
                "values",
                f"is {shown(self.values)}, but there are {len(self.years)} years. "
                "Give one value for each.",
            )
        if any(later <= earlier for earlier, later in pairwise(self.years)):
            raise Fault("years", f"is {shown(self.years)}. Make each later than the one before.")
        return self


def read_schedules(value: Any, place: str) -> Any:
    """A parameter as the scenario wrote it, with each table of years made a `Schedule`."""
    if isinstance(value, list):
        return [read_schedules(item, f"{place}[{i}]") for i, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if "distribution" not in value and value.keys() & {"years", "year"}:
        return validated(Schedule, value, place=place)
    # `where` holds a table's own column names, and one of those may well be "years".
    return {
        key: item if key == "where" else read_schedules(item, f"{place}.{key}")
        for key, item in value.items()
    }


def turning_years(value: Any) -> list[int]:
    """The years that a parameter's schedules name."""
    if isinstance(value, Schedule):
        return list(value.years)
    if isinstance(value, dict):
        value = list(value.values())
    items = value if isinstance(value, list) else []
    return sorted({year for item in items for year in turning_years(item)})


def value_in_year(value: Any, year: int) -> Any:
    """A parameter with each of its schedules replaced by that schedule's number in `year`."""
    if isinstance(value, Schedule):
        return float(np.interp(year, value.years, value.values))
    if isinstance(value, dict):
        return {key: value_in_year(item, year) for key, item in value.items()}
    return [value_in_year(item, year) for item in value] if isinstance(value, list) else value
