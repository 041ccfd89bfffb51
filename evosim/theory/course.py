"""The course that the theory expects of one run, as plain data. Importing this compiles nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from evosim.common.answers import JsonFields


@dataclass(frozen=True)
class TraitCourse:
    """What is expected of a trait's mean. The lists run over the `years` of the `Course`."""

    # How far the mating system and the population's variance move the end point, if known.
    mating: float | None
    spread: float | None
    spread_error: float
    # The expected mean, averaged over the surviving replicates.
    path: list[float]
    # The replicates' mean distance from the end point.
    distance: list[float]
    # The share of a small displacement from the end point that selection would not yet have undone.
    displacement_left: list[float]
    # For each surviving replicate: its expected mean over the last half, less the end point.
    shortfall: list[float]
    # Whether the path comes to rest where selection vanishes, rather than for want of variation.
    at_rest: bool = False
    # For a trait that is kept to its founders' values: the singular point, if it could take any.
    unrestricted: float | None = None
    # For each of a gene pool's patches: how far local selection moves its mean from that of all.
    clines: list[float | None] = field(default_factory=list)


@dataclass(frozen=True)
class Course(JsonFields):
    """What selection should have done in a run, given the genetic variances that it recorded.

    It needs the life cycle's code, so a result stores it. It never uses the means that evolved.
    """

    # The predicted types that it was worked out for.
    types: list[dict[str, float]]
    # For each free trait, the distance over which fitness changes.
    scales: dict[str, float]
    # From year 0 to far beyond the run's end. Empty, like `traits`, for a coalition.
    years: list[float] = field(default_factory=list)
    traits: dict[str, TraitCourse] = field(default_factory=dict)
    # For a coalition: the e-foldings that the run allowed for splitting, and for settling after it.
    branching: float | None = None
    settling: float | None = None
    # With several gene pools, the course of each, in the prediction's order.
    gene_pools: list["Course"] = field(default_factory=list)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Course":
        return _VALIDATOR.validate_python(document)


_VALIDATOR = TypeAdapter(Course)
