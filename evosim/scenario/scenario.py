"""A validated scenario, with every default filled in."""

import dataclasses
import math
import os
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import held_warnings
from evosim.common.files import read_bytes, with_home
from evosim.common.validation import validated
from evosim.compiled.culprits import Inputs
from evosim.compiled.diagnosis import check_founders, try_in_python
from evosim.compiled.rules import Rules
from evosim.environment.weather import Environment
from evosim.genetics.architecture import Architecture
from evosim.life_cycles.interface import BuiltIn, LifeCycle, Trait
from evosim.life_cycles.kinds import file_of
from evosim.scenario.classes import with_classes_as_files
from evosim.scenario.cues import Cues, responding, responses, with_slopes
from evosim.scenario.genes import build_architecture
from evosim.scenario.overrides import with_overrides
from evosim.scenario.parameters import (
    build_environment,
    inspect_years,
    read_life_cycle,
    read_parameters,
    with_correlations,
)
from evosim.scenario.schema import LARGEST_COUNT, ScenarioSettings, TraitSettings
from evosim.scenario.stages import stage_shares
from evosim.scenario.stored_results import StoredFounders, read_stored_founders
from evosim.scenario.traits import (
    FounderType,
    check_types,
    differing_traits,
    mean_values,
    read_types,
    resolve_traits,
)

_DEFAULT_CEILING_FACTOR = 10
# Any JSON reader holds a number of this many bits exactly.
_SEED_BITS = 53


def draw_seed() -> int:
    return secrets.randbits(_SEED_BITS)


class Parts(NamedTuple):
    """The objects built from a scenario, which both simulation and theory work with."""

    life_cycle: LifeCycle
    rules: Rules
    environment: Environment
    architecture: Architecture


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A checked scenario from `evosim.load`. `name`, `seed`, `to_dict` and `replace` are public."""

    name: str
    settings: ScenarioSettings
    # The content of each file that it reads, by the name it uses.
    files: Mapping[str, bytes]
    # Where other files are looked for.
    folder: Path
    # Keys whose defaults were worked out from other keys, so `replace` works them out again.
    derived: tuple[str, ...] = ()
    # If it comes from a result: the version of evosim that made that.
    stored_by: str | None = None

    @property
    def seed(self) -> int | None:
        return self.settings.seed

    def to_dict(self) -> dict[str, Any]:
        """The scenario in the shape of its file."""
        return self.settings.document()

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with some dotted keys changed."""
        document = with_overrides(self.document(), overrides)
        document, files = with_classes_as_files(document, self.files)
        return resolve(document, name=self.name, folder=self.folder, known_files=files)

    def document(self) -> dict[str, Any]:
        """The scenario in the shape of its file, without the `derived` keys."""
        return with_overrides(self.to_dict(), dict.fromkeys(self.derived))

    def seeded(self, seed: int | None = None) -> "Scenario":
        """The scenario with a seed: its own, or else the one given, or else a new one."""
        if self.seed is not None:
            return self
        return self.with_seed(draw_seed() if seed is None else seed)

    def with_seed(self, seed: int) -> "Scenario":
        return self._with_key("seed", seed)

    def with_engine(self, engine: object) -> "Scenario":
        return self._with_key("engine", engine)

    def _with_key(self, key: str, value: object) -> "Scenario":
        """A copy with one key changed. The parts are kept, so they must not depend on it."""
        settings = validated(ScenarioSettings, with_overrides(self.to_dict(), {key: value}))
        return dataclasses.replace(self, settings=settings)._caching(self.parts)

    @cached_property
    def parts(self) -> Parts:
        """The parts are built on first use, so that merely opening a result builds nothing."""
        # Loading has warned already; each worker would repeat it.
        with held_warnings():
            return self.replace({}).parts

    @cached_property
    def free_traits(self) -> list[str]:
        """The traits that can evolve: they mutate, or the founders differ in them."""
        traits = self.settings.traits
        if self.stored_founders:
            differing = self.stored_founders.varying
        else:
            differing = differing_traits(self.types, traits)
            differing += [name for name in traits if traits[name].has_standing_variation]
        return [name for name, trait in traits.items() if trait.mutates or name in differing]

    @cached_property
    def types(self) -> list[FounderType]:
        return read_types(self.settings.population)

    @property
    def stored_founders(self) -> StoredFounders | None:
        name = self.settings.population.from_result
        return None if name is None else StoredFounders(self.files[name])

    @cached_property
    def founder_count(self) -> int:
        stored = self.stored_founders
        return max(stored.sizes) if stored else self.settings.population.size

    @property
    def stage_shares(self) -> np.ndarray:
        """The founders' share in each stage, unless they come from a result."""
        return stage_shares(self.settings.population.stages, self.parts.rules.stage_names)

    @property
    def has_own_code(self) -> bool:
        """Whether building its parts would run a user's file."""
        return file_of(self.settings.life_cycle.get("kind")) is not None

    @property
    def ceiling(self) -> float:
        return float(self.settings.population.ceiling or math.inf)

    def with_parts(self, settings: ScenarioSettings | None = None, **parts: Any) -> "Scenario":
        """A copy with other parts, for use in this process only: its settings do not give them."""
        copy = dataclasses.replace(self, settings=settings or self.settings)
        return copy._caching(self.parts._replace(**parts))

    def _caching(self, parts: Parts) -> "Scenario":
        vars(self)["parts"] = parts
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "parts"}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario):
            return NotImplemented
        return (self.to_dict(), self.files) == (other.to_dict(), other.files)

    def __hash__(self) -> int:
        return hash((self.seed, self.settings.years))

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.settings.life_cycle['kind']}>"


class _FileReader:
    """Reads and keeps the files that a scenario names, so that a result replays without them."""

    def __init__(self, folder: Path, known: Mapping[str, bytes]) -> None:
        self._folder = folder
        self._known = known
        self.used: dict[str, bytes] = {}

    def read(self, name: str, *, place: str, reader: Callable[..., bytes] = read_bytes) -> bytes:
        if name not in self.used:
            known = self._known.get(name)
            self.used[name] = reader(self._locate(name), place=place) if known is None else known
        return self.used[name]

    def _locate(self, name: str) -> Path:
        as_written = with_home(name)
        # A scenario from Windows has backslashes; a path in --set starts from the shell's folder.
        candidates = [self._folder / as_written, self._folder / name.replace("\\", "/"), as_written]
        # Unlike Path.exists, this is False for a name that is too long or may not be read.
        return next(filter(os.path.exists, candidates), candidates[0])


def _read_traits(
    written: Mapping[str, TraitSettings],
    declared: Sequence[Trait],
    kind: str,
    types: Sequence[FounderType],
    sloped: Collection[str],
) -> tuple[dict[str, TraitSettings], tuple[str, ...]]:
    """The traits with their bounds and initial values, and the keys derived from founder types."""
    given, derived = dict(written), list[str]()
    for name, mean in mean_values(types, [trait.name for trait in declared]).items():
        if name not in given or math.isnan(given[name].initial):
            derived.append(f"traits.{name}.initial")
            given[name] = given.get(name, TraitSettings()).model_copy(update={"initial": mean})
    for trait in declared:
        if trait.name in sloped and trait.default is not None:
            given.setdefault(trait.name, TraitSettings(initial=trait.default))
    return resolve_traits(declared, kind, given), tuple(derived)


def resolve(
    document: Mapping[str, Any], *, name: str, folder: Path, known_files: Mapping[str, bytes]
) -> Scenario:
    """Check a scenario's tables, fill in their defaults, and build its parts."""
    settings = validated(ScenarioSettings, document)
    files = _FileReader(folder, known_files)
    table = settings.life_cycle
    types = read_types(settings.population)
    trait_names = frozenset(settings.traits).union(*(founder.traits for founder in types))
    sloped = responding(trait_names, settings.cues or {})
    life_cycle, options, prepared = read_life_cycle(table, trait_names | sloped, files.read)
    kind = table["kind"]
    values = read_parameters(life_cycle, table | prepared.values, options)
    cues = Cues.read(settings.cues or {}, life_cycle, kind)
    declared = with_slopes(life_cycle, kind, cues.names, sorted(trait_names))
    traits, derived = _read_traits(settings.traits, declared, kind, types, sloped)
    copula = with_correlations(settings.environment, prepared)
    cues.check_correlated(copula.parameters)
    environment = build_environment(
        life_cycle, options, {**values, **cues.drawn}, copula, files.read
    )
    environment = cues.added_to(environment, values)
    inspect_years(life_cycle, environment, traits)

    population = settings.population
    check_types(types, traits, population.size)
    stage_shares(population.stages, life_cycle.stages)
    if life_cycle.needs_ceiling and population.ceiling is None:
        derived += ("population.ceiling",)
        ceiling = min(_DEFAULT_CEILING_FACTOR * population.size, LARGEST_COUNT)
        population = population.model_copy(update={"ceiling": ceiling})
    written = {
        name: value.document() for name, value in values.items() if name not in prepared.values
    }
    filled = {"life_cycle": table | options | written, "traits": traits, "population": population}
    filled["cues"] = cues.document()
    typical_year = environment.table(np.zeros((1, len(environment.sources))))
    marked = differing_traits(types, traits) or traits
    genes = build_architecture(settings.genetics, traits, type_count=len(types), marked=marked)
    nearby = (genes.initial + np.outer([0, -3, 3], genes.mutation_sd)).clip(genes.low, genes.high)
    inputs = Inputs({name: value.written for name, value in values.items()}, typical_year, nearby)
    columns = list(environment.ranges)
    rules = Rules(
        life_cycle,
        kind=kind,
        traits=list(traits),
        year_columns=columns,
        inputs=inputs,
        responses=responses(life_cycle, traits, cues.names),
    )
    parts = Parts(life_cycle, rules, environment, genes)
    if isinstance(life_cycle, BuiltIn) and parts.rules.built_in:
        life_cycle.check_year(dict(zip(columns, typical_year[0].tolist(), strict=True)))
        check_founders(parts.rules, parts.architecture.initial, population.size)
    else:
        try_in_python(parts.rules, parts.architecture.initial, population.size)
    settings = settings.model_copy(update=filled)
    if population.from_result is not None:
        archive = files.read(
            population.from_result, place="population.from", reader=read_stored_founders
        )
        StoredFounders(archive).check(settings, life_cycle.stages)
    return Scenario(name, settings, files.used, folder, derived)._caching(parts)
