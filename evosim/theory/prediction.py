"""The theory's results, as plain data. Importing this compiles nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, SkipValidation, TypeAdapter

from evosim.common.answers import JsonFields, ShownAsTable
from evosim.theory.sentences import outcome_sentence

Outcome: TypeAlias = Literal[
    "ess", "coalition", "alternatives", "extinction", "unbounded", "unresolved"
]
# JSON stores NaN and infinity as null, which must not stop a result from opening.
_Float: TypeAlias = SkipValidation[float]


@dataclass(frozen=True)
class Estimate:
    """A log growth rate per year. The error is 0 where the expectation is exact."""

    growth_rate: float
    standard_error: float

    @property
    def is_nil(self) -> bool:
        """Whether it is within three standard errors of 0, or within rounding."""
        return abs(self.growth_rate) <= 3 * self.standard_error + 1e-9


@dataclass(frozen=True)
class Summary(JsonFields):
    """A strategy's demography. All but the size are of the mean matrix without density, if any."""

    lambda_: Annotated[float | None, Field(alias="lambda")]
    R0: float | None
    # The mean age of parents.
    generation_time: float | None
    mean_population_size: float | None


@dataclass(frozen=True)
class PredictedType:
    traits: dict[str, _Float]
    standard_error: dict[str, _Float]
    # The mean share of the census, among the types of the same alternative.
    share: _Float
    alternative: int = 0
    summary: Summary | None = None
    # In a community, its species' name.
    species: str | None = None


def trait_rows(types: Sequence[PredictedType]) -> np.ndarray:
    """The types' traits, one type to a row."""
    return np.array([list(one.traits.values()) for one in types], dtype=float)


@dataclass(frozen=True)
class SingularPoint:
    """A strategy at which directional selection vanishes, and its kinds of stability."""

    traits: dict[str, _Float]
    convergence_stable: bool
    locally_uninvadable: bool
    globally_uninvadable: bool


@dataclass(frozen=True)
class Invader:
    traits: dict[str, _Float]
    growth_rate: _Float
    standard_error: _Float


@dataclass(frozen=True)
class SearchEffort:
    """How hard the search looked."""

    residents: int
    mutants: int
    # How mutants were sought: "grid" or "differential evolution". Both end with climbs.
    optimiser: str
    # The range of each free trait that was covered evenly. Mutants were tried beyond it too.
    ranges: dict[str, list[_Float]]


@dataclass(frozen=True)
class Bootstrap:
    resamples: int
    # How many resamples gave each outcome.
    outcomes: dict[str, int]
    # Each free trait's `low` and `high`: the middle 95% of the resamples that have an ESS.
    traits: dict[str, dict[str, _Float]]
    # The same by name, among the resamples that predict traits for that species or patch.
    species: dict[str, dict[str, dict[str, _Float]]] | None = None
    patches: dict[str, dict[str, dict[str, _Float]]] | None = None


@dataclass(frozen=True)
class Uncertainty:
    """The predictions for draws of the uncertain numbers. Traits go by their labels."""

    draws: int
    # How many draws gave each outcome.
    outcomes: dict[str, int]
    # The `low`, `median` and `high` of the middle 95%, among the draws that predict the trait.
    traits: dict[str, dict[str, _Float]]
    # By key and trait: the share of the variance that knowing the number would remove, if known.
    influence: dict[str, dict[str, _Float | None]]
    # How many draws predict each trait.
    counts: dict[str, int]


@dataclass(frozen=True)
class Slope:
    """How a predicted trait changes with a number. The error is the slope's. None is unknown."""

    slope: _Float | None
    # The slope times the number, over the trait.
    elasticity: _Float | None
    standard_error: _Float | None


@dataclass(frozen=True)
class Waypoint:
    """The prediction for one year of a changing environment."""

    year: int
    outcome: Outcome
    types: list[PredictedType]


@dataclass(frozen=True)
class TiedNorm:
    """A reaction norm that the predicted value and slopes share with others."""

    trait: str
    slopes: list[str]
    # The standardised cues of each kind of year, in the order of the slopes.
    cues: list[list[float]]


@dataclass(frozen=True)
class PatchPrediction:
    """The mean traits of the types that live in a patch, if any do, and their mean number."""

    traits: dict[str, _Float] | None
    mean_population_size: _Float | None
    # In a community, the same for each species.
    species: "dict[str, PatchPrediction] | None" = None


@dataclass(frozen=True)
class SpeciesPrediction:
    """Whether a species persists, and its log growth a year when rare. None is unknown."""

    persists: bool | None
    growth_when_rare: _Float | None
    standard_error: _Float | None
    # Its mean traits or, if it is excluded, those with which it grows best when rare.
    traits: dict[str, _Float] | None

    @property
    def is_neutral(self) -> bool:
        """Whether it persists only in that nothing is seen to remove it."""
        if not self.persists or self.growth_when_rare is None:
            return False
        return Estimate(self.growth_when_rare, self.standard_error or 0).is_nil


@dataclass(frozen=True)
class GenePool:
    """One species in patches that its young connect, and the prediction for it among the others."""

    species: str | None
    patches: list[str]
    prediction: "Prediction"


@dataclass(frozen=True)
class Prediction(JsonFields, ShownAsTable):
    """The predicted outcome of evolution, such as an ESS or a coalition, and its evidence."""

    outcome: Outcome
    free_traits: list[str]
    types: list[PredictedType] = field(default_factory=list)
    singular_points: list[SingularPoint] = field(default_factory=list)
    # The evidence: the mutant, away from the predicted types, that does best against them.
    best_invader: Invader | None = None
    notes: list[str] = field(default_factory=list)
    # In a changing environment: the year predicted for and, for a run, the years before it.
    year: int | None = None
    path: list[Waypoint] = field(default_factory=list)
    bootstrap: Bootstrap | None = None
    # For a run with founder types: each type's long-run share when they compete.
    founder_shares: dict[str, _Float] | None = None
    # For a run: the free traits that cannot mutate, so that only founders' values were tried.
    kept_to_founders: list[str] = field(default_factory=list)
    # For each free trait, the distance over which fitness changes, in the trait's unit.
    scales: dict[str, float] = field(default_factory=dict)
    # The alternative that the scenario's own founders evolve to, if they reach any.
    founders_reach: int | None = None
    search: SearchEffort | None = None
    tied_norms: list[TiedNorm] = field(default_factory=list)
    # In a landscape and in a community, by name. They are of the end that the founders reach.
    patches: dict[str, PatchPrediction] | None = None
    species: dict[str, SpeciesPrediction] | None = None
    # If there are several: region by region, and within each species by species.
    gene_pools: list[GenePool] = field(default_factory=list)
    # False for a run that is past the theory's limits.
    attempted: bool = True
    uncertainty: Uncertainty | None = None
    # By dotted key and trait; and the values of those keys.
    sensitivity: dict[str, dict[str, Slope]] | None = None
    numbers: dict[str, float] | None = None

    @property
    def traits(self) -> dict[str, float] | None:
        """The ESS, fixed traits included, or None if there is no single one."""
        single = self.outcome == "ess" and len(self.types) == 1
        return dict(self.types[0].traits) if single else None

    @property
    def alternatives(self) -> list[list[PredictedType]]:
        """The types of each possible end point: one list, unless there are alternatives."""
        numbers = sorted({one.alternative for one in self.types})
        return [[one for one in self.types if one.alternative == number] for number in numbers]

    def rows(self) -> list[dict[str, Any]]:
        """A tidy table: one row for each trait of each predicted type."""
        return [
            {
                "alternative": one.alternative,
                "type": number,
                **({} if one.species is None else {"species": one.species}),
                "share": one.share,
                "trait": trait,
                "free": trait in self.free_traits,
                "predicted": value,
                "standard_error": one.standard_error[trait],
            }
            for number, one in enumerate(self.types)
            for trait, value in one.traits.items()
        ]

    def inference_rows(self) -> list[dict[str, Any]]:
        """A tidy table: a row for each trait's interval, then one for each key and trait."""
        intervals = self.uncertainty.traits if self.uncertainty else {}
        cells: dict[tuple[str, str], dict[str, Any]] = {}
        for key, shares in (self.uncertainty.influence if self.uncertainty else {}).items():
            cells |= {(key, trait): {"influence": share} for trait, share in shares.items()}
        for key, slopes in (self.sensitivity or {}).items():
            for trait, one in slopes.items():
                cells.setdefault((key, trait), {}).update(
                    slope=one.slope, slope_error=one.standard_error, elasticity=one.elasticity
                )
        return [
            *({"trait": trait} | ends for trait, ends in intervals.items()),
            *({"trait": trait, "key": key} | own for (key, trait), own in cells.items()),
        ]

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        return " ".join([outcome_sentence(self), *self.notes]), self.rows() + self.inference_rows()

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Prediction":
        return _VALIDATOR.validate_python(document)


_VALIDATOR = TypeAdapter(Prediction)
