"""The tables of a scenario that are the same for every life cycle."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from evosim.common.validation import (
    Fault,
    NonNegative,
    Probability,
    Settings,
    Whole,
    is_number,
    shown,
)
from evosim.environment.correlations import Dependence, check_correlation_table
from evosim.environment.distributions import check_sums_to_one
from evosim.genetics.architecture import ADDITIVE

LARGEST_COUNT = 10**15
MOST_TYPES = 10_000
MOST_PATCHES, MOST_LISTED_PATCHES, MOST_SPECIES, MOST_GROUPS = 100_000, 20_000, 100, 200_000
FREE_RECOMBINATION = 0.5
Count = Annotated[Whole, Field(ge=1, le=LARGEST_COUNT)]
Loci = Annotated[Whole, Field(ge=1, le=1_000_000)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
Dominance = Annotated[float, Field(ge=-100, le=100)]
Recombination = Annotated[float, Field(ge=0, le=FREE_RECOMBINATION)]
# Allelic effects must fit single precision.
Spread = Annotated[float, Field(ge=0, le=1e30)]
Effect = Annotated[float, Field(ge=-1e30, le=1e30)]
# One number stands for all of a trait's loci.
_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class GridAxis(Settings):
    start: float = Field(alias="from")
    to: float
    count: Annotated[Whole, Field(ge=1, le=MOST_TYPES)]


class PopulationSettings(Settings):
    size: Count
    ceiling: Count | None = None
    # Each founder type has a name, a share and trait values.
    types: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=MOST_TYPES)] | None = None
    grid: Annotated[dict[str, GridAxis], Field(min_length=1)] | None = None
    # The share of the founders in each stage that has any.
    stages: Annotated[dict[str, Probability], Field(min_length=1)] | None = None
    from_result: str | None = Field(default=None, alias="from")

    @model_validator(mode="after")
    def _check_founders(self) -> Self:
        if self.types and self.grid:
            raise Fault("", "has both types and grid. Give one of them.")
        if self.stages and self.from_result:
            raise Fault("", "has both stages and from, whose population has its own. Remove one.")
        if self.stages:
            check_sums_to_one("stages", self.stages)
        return self

    def alike(self) -> Self:
        """A copy whose founders are of no types, and from no result."""
        return self.model_copy(update=dict.fromkeys(("types", "grid", "from_result")))


class GroupPopulation(Settings):
    """The keys of `[population]` that a patch or a species may set. It may begin empty."""

    size: Annotated[Whole, Field(ge=0, le=LARGEST_COUNT)]
    ceiling: Count | None = None
    stages: Annotated[dict[str, Probability], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        if self.stages:
            check_sums_to_one("stages", self.stages)
        return self


class Sites(Settings):
    """Patches that are the different values of a column of data."""

    file: str
    sheet: str | None = None
    column: str
    where: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)


class LandscapeSettings(Settings):
    # A count, a table for each patch, or `Sites`.
    patches: Any
    layout: Literal["islands", "line", "ring", "grid"] | None = None
    columns: Count | None = None
    destinations: list[Any] | None = None
    dispersal_cost: Probability = 0.0
    pollen: Probability = 0.0
    synchrony: Correlation = 0.0

    @field_validator("patches", mode="before")
    @classmethod
    def _read_patches(cls, patches: Any) -> Any:
        if isinstance(patches, dict):
            return patches
        listed = isinstance(patches, list) and all(isinstance(one, dict) for one in patches)
        count, most = (len(patches), MOST_LISTED_PATCHES) if listed else (patches, MOST_PATCHES)
        if not is_number(count) or not count >= 1 or count % 1:
            raise Fault(
                "",
                f"is {shown(patches)}. Give a whole number from 1, or head a table for each patch "
                "with [[landscape.patches]].",
            )
        if count > most:
            raise Fault("", f"has {int(count):,} patches. Keep it to {most:,}.")
        return patches if listed else int(count)

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.layout and self.destinations is not None:
            raise Fault("", "has both layout and destinations. Give one of them.")
        if self.columns and self.layout != "grid":
            raise Fault("columns", 'is set, but the layout is no "grid". Remove it.')
        return self


class CommunitySettings(Settings):
    species: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=MOST_SPECIES)]
    competition: list[Any] | None = None
    synchrony: Correlation = 0.0


class Pleiotropy(Settings):
    traits: Annotated[list[str], Field(min_length=2)]
    correlation: list[list[Correlation]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_correlation_table("traits", self.traits, self.correlation)
        return self


class GeneticsSettings(Settings):
    ploidy: Annotated[Whole, Field(ge=1, le=2)] = 1
    loci: Loci = 1
    dominance: Dominance = ADDITIVE
    recombination: Recombination = FREE_RECOMBINATION
    recombination_between_traits: Recombination | None = None
    selfing: Probability = 0.0
    sexes: Literal["hermaphrodite", "separate"] = "hermaphrodite"
    fathers: Literal["fecundity", "even"] = "fecundity"
    pleiotropy: Pleiotropy | None = None
    # Only a genealogy has a use for these. The lengths are in centimorgans.
    chromosome_lengths: Annotated[list[NonNegative], _AS_LIST, Field(min_length=1)] | None = None
    chromosome_bases: Annotated[list[Count], _AS_LIST, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check_mating(self) -> Self:
        if self.selfing and self.sexes == "separate":
            raise Fault("selfing", f"is {self.selfing:g}, but the sexes are separate. Remove one.")
        return self


class TraitSettings(Settings):
    # NaN is not given: the mean of the founder types may then stand in.
    initial: float = math.nan
    # None is no bound: JSON has no infinity.
    bounds: list[float | None] | None = None
    mutation_rate: Probability = 0.0
    mutation_sd: Spread = 0.0
    initial_sd: Spread = 0.0
    environmental_sd: Spread = 0.0
    # Without these, the values in [genetics] hold.
    loci: Loci | None = None
    dominance: Dominance | None = None
    # In centimorgans.
    positions: Annotated[list[NonNegative], _AS_LIST] | None = None
    chromosome: Annotated[list[Count], _AS_LIST] | None = None
    allele_effect: Annotated[list[Effect], _AS_LIST] | None = None
    allele_frequency: Annotated[list[Probability], _AS_LIST] | None = None

    @field_validator("bounds", mode="before")
    @classmethod
    def _read_bounds(cls, bounds: Any) -> Any:
        if bounds is None:
            return None
        if isinstance(bounds, list) and len(bounds) == 2:
            low, high = to_infinite(bounds)
            if is_number(low) and is_number(high) and low < high:
                return to_finite(low, high)
        raise Fault("", f"is {shown(bounds)}. Write [low, high], with low less than high.")

    @model_validator(mode="after")
    def _check_alleles(self) -> Self:
        if self.chromosome is not None and self.positions is None:
            raise Fault("positions", "is missing, but chromosome is set. Give one for each locus.")
        if self.allele_effect is None:
            if self.allele_frequency is not None:
                raise Fault("allele_effect", "is missing, but allele_frequency is set. Give both.")
            return self._check_mutation()
        if self.allele_frequency is None:
            raise Fault("allele_frequency", "is missing, but allele_effect is set. Give both.")
        if not all(abs(effect) > 1e-30 for effect in self.allele_effect):
            raise Fault("allele_effect", "has a 0, so two alleles are alike. Give each an effect.")
        for key in ("mutation_sd", "initial_sd"):
            if value := getattr(self, key):
                raise Fault(
                    key, f"is {value:g}, but allele_effect allows only two alleles. Remove one."
                )
        return self

    def _check_mutation(self) -> Self:
        pair = ["mutation_rate", "mutation_sd"]
        for given, needed in (pair, pair[::-1]):
            if getattr(self, given) and needed not in self.model_fields_set:
                raise Fault(needed, f"is missing, but {given} is set. Give both or neither.")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return to_infinite(self.bounds or [None, None])

    @property
    def mutates(self) -> bool:
        return self.mutation_rate > 0 and bool(self.mutation_sd or self.allele_effect)

    @property
    def has_standing_variation(self) -> bool:
        return self.initial_sd > 0 or any(0 < share < 1 for share in self.allele_frequency or ())


def to_infinite(bounds: list[Any]) -> tuple[float, float]:
    """Bounds as numbers, with an infinity for each None. `to_finite` is the inverse."""
    low, high = bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def to_finite(low: float, high: float) -> list[float | None]:
    return [None if math.isinf(bound) else float(bound) for bound in (low, high)]


class RecordSettings(Settings):
    final_sample: Count = 2000
    final_population: bool = True
    genotypes: bool = False
    genetics_every: Count | None = None
    genetics_sample: Annotated[Whole, Field(ge=2, le=LARGEST_COUNT)] = 1000
    genealogy: bool = False
    # Without this, it is recorded where a genealogy is.
    effective_size: bool | None = None

    @property
    def measures_drift(self) -> bool:
        return self.genealogy if self.effective_size is None else self.effective_size

    @property
    def follows_births(self) -> bool:
        """Whether each newborn's parents must be known, so that clones cannot be counted."""
        return self.genealogy or self.measures_drift


class ScenarioSettings(Settings):
    seed: Annotated[Whole, Field(ge=0)] | None = None
    years: Count
    replicates: Count = 1
    record_every: Count = 1
    engine: Literal["compiled", "agents"] = "compiled"
    life_cycle: dict[str, Any]
    cues: dict[str, Any] | None = None
    environment: Dependence = Field(default_factory=Dependence)
    landscape: LandscapeSettings | None = None
    community: CommunitySettings | None = None
    population: PopulationSettings
    genetics: GeneticsSettings = Field(default_factory=GeneticsSettings)
    traits: dict[str, TraitSettings] = Field(default_factory=dict)
    record: RecordSettings = Field(default_factory=RecordSettings)
    uncertain: dict[str, Any] | None = None
