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
from evosim.compiled.rules import Rules
from evosim.environment.weather import AnyEnvironment
from evosim.genetics.architecture import Architecture
from evosim.life_cycles.interface import LifeCycle, Trait
from evosim.life_cycles.kinds import file_of
from evosim.scenario.chromosomes import check_chromosomes
from evosim.scenario.cues import responding, responses, with_slopes
from evosim.scenario.genes import build_architecture
from evosim.scenario.group_founders import as_founder_types, default_ceiling, read_groups
from evosim.scenario.group_keys import GroupKeys, traits_set_by_patches
from evosim.scenario.groups import Groups
from evosim.scenario.habitats import Habitats
from evosim.scenario.landscapes import with_dispersal
from evosim.scenario.numbers import check_in_bounds, numbers_of, with_numbers
from evosim.scenario.objects import check_is_on_disk
from evosim.scenario.overrides import with_overrides
from evosim.scenario.schema import ScenarioSettings, TraitSettings
from evosim.scenario.shared_rules import checked_rules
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
from evosim.scenario.uncertain import Uncertain

# Any JSON reader holds a number of this many bits exactly.
_SEED_BITS = 53


def draw_seed() -> int:
    return secrets.randbits(_SEED_BITS)


class Parts(NamedTuple):
    """The objects built from a scenario, which both simulation and theory work with."""

    life_cycle: LifeCycle
    rules: Rules
    environment: AnyEnvironment
    architecture: Architecture
    # None without a landscape or a community.
    groups: Groups | None = None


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
    # If it comes from a result: the version of evosim that made that, and any `Outline` in it.
    stored_by: str | None = None
    stored_outline: Mapping[str, Any] | None = None
    # The comment with which its file opens. It is no part of the model.
    comment: str = ""

    @property
    def seed(self) -> int | None:
        return self.settings.seed

    def to_dict(self) -> dict[str, Any]:
        """The scenario in the shape of its file."""
        return self.settings.document()

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario | Any":
        """A copy with some dotted keys changed. With `sweep` or `sweep.KEY`, it is a sweep."""
        # Only the keys tell which it is, so naming `Sweep` above would make every caller narrow it.
        from evosim.scenario.sweeps import expand

        changed = expand(self.document(), overrides, self.name, self.folder, self.files)
        return changed.with_comment(self.comment).unwrapped()

    def document(self) -> dict[str, Any]:
        """The scenario in the shape of its file, without the `derived` keys."""
        return with_overrides(self.to_dict(), dict.fromkeys(self.derived))

    @cached_property
    def numbers(self) -> dict[str, float]:
        """Each of its numbers, by its dotted key."""
        return numbers_of(self.document())

    def with_numbers(self, values: Mapping[str, float]) -> "Scenario":
        """A copy with some of its `numbers` changed, in which nothing is uncertain."""
        document = with_numbers(self.document() | {"uncertain": None}, values)
        with held_warnings():
            changed = resolve(document, name=self.name, folder=self.folder, known_files=self.files)
        bounds = {one.name: one.bounds for one in changed.parts.life_cycle.parameters}
        for key, value in values.items():
            check_in_bounds(key, value, self.numbers[key], bounds)
        return changed

    @property
    def uncertain(self) -> Uncertain:
        files = _FileReader(self.folder, self.files)
        with held_warnings():
            return Uncertain.read(self.settings.uncertain or {}, self.numbers, files.read)

    def seeded(self, seed: int | None = None) -> "Scenario":
        """The scenario with a seed: its own, or else the one given, or else a new one."""
        if self.seed is not None:
            return self
        return self.with_seed(draw_seed() if seed is None else seed)

    def with_seed(self, seed: int) -> "Scenario":
        return self._with_key("seed", seed)

    def with_comment(self, comment: str) -> "Scenario":
        copy = dataclasses.replace(self, comment=comment)
        return copy._caching(self.parts) if "parts" in vars(self) else copy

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
            differing += traits_set_by_patches(self.settings)
        return [name for name, trait in traits.items() if trait.mutates or name in differing]

    def is_kept_to_founders(self, name: str) -> bool:
        """Whether a trait has no variation but any between the founder types."""
        trait = self.settings.traits[name]
        return bool(self.types) and not (trait.mutates or trait.has_standing_variation)

    @property
    def kept_to_founders(self) -> list[str]:
        """The free traits that can take only the founder types' values."""
        return list(filter(self.is_kept_to_founders, self.free_traits))

    @property
    def group_keys(self) -> GroupKeys:
        """What each patch and species sets, from the files held. This runs no life cycle."""
        return GroupKeys.read(self.settings, lambda name, place: self.files[name])

    @cached_property
    def types(self) -> list[FounderType]:
        return read_types(self.settings.population)

    @property
    def stored_founders(self) -> StoredFounders | None:
        name = self.settings.population.from_result
        return None if name is None else StoredFounders(self.files[name])

    @cached_property
    def founder_count(self) -> int:
        """How many founders there are in all."""
        if stored := self.stored_founders:
            return max(stored.sizes)
        groups = self.parts.groups if self.has_groups else None
        return int(groups.sizes.sum(dtype=float)) if groups else self.settings.population.size

    @property
    def has_groups(self) -> bool:
        """Whether it has a landscape or a community."""
        return bool(self.settings.landscape or self.settings.community)

    @property
    def has_field_data(self) -> bool:
        """Whether any years are drawn from rows that a bootstrap could resample."""
        return any(source.observations is not None for source in self.parts.environment.sources)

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
        """The most individuals that there can be in all."""
        if self.has_groups and (groups := self.parts.groups):
            return float(groups.ceilings.sum())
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
            if (known := self._known.get(name)) is None:
                check_is_on_disk(name, place=place)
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
    founders: Sequence[Sequence[FounderType]],
    sloped: Collection[str],
) -> tuple[dict[str, TraitSettings], tuple[str, ...]]:
    """The traits with their bounds and initial values, and the keys derived from `founders`."""
    given, derived = dict(written), list[str]()
    means = [mean_values(types, [trait.name for trait in declared]) for types in founders]
    for name, mean in (pair for own in means for pair in own.items()):
        if name not in given or math.isnan(given[name].initial):
            derived.append(f"traits.{name}.initial")
            given[name] = given.get(name, TraitSettings()).model_copy(update={"initial": mean})
    for trait in declared:
        named = any(trait.name in one.traits for one in founders[-1])
        if (trait.name in sloped or named) and trait.default is not None:
            given.setdefault(trait.name, TraitSettings(initial=trait.default))
    return resolve_traits(declared, kind, given), tuple(derived)


def resolve(
    document: Mapping[str, Any], *, name: str, folder: Path, known_files: Mapping[str, bytes]
) -> Scenario:
    """Check a scenario's tables, fill in their defaults, and build its parts."""
    settings = validated(ScenarioSettings, document)
    files = _FileReader(folder, known_files)
    keys, types = GroupKeys.read(settings, files.read), read_types(settings.population)
    starts = as_founder_types(keys)
    trait_names = frozenset(settings.traits).union(*(one.traits for one in types + starts))
    sloped = responding(trait_names, settings.cues or {})
    habitats = Habitats(settings, keys, trait_names | sloped, files.read)
    first, kind = habitats.each[0], settings.life_cycle["kind"]
    life_cycle, population = first.life_cycle, settings.population
    inherited = with_dispersal(life_cycle, settings, trait_names)
    declared = with_slopes(inherited, kind, first.cues.names, sorted(trait_names))
    traits, derived = _read_traits(settings.traits, declared, kind, [types, starts], sloped)
    environments = habitats.environments()
    check_types(types, traits, population.size)
    stage_shares(population.stages, life_cycle.stages)

    filled: dict[str, Any] = {"traits": traits}
    # Groups work out their own defaults, which filled-in tables would override.
    if not habitats.positions:
        if life_cycle.needs_ceiling and population.ceiling is None:
            derived += ("population.ceiling",)
            ceiling = default_ceiling(population.size)
            filled["population"] = population.model_copy(update={"ceiling": ceiling})
        given = (name for name in first.values if name not in first.prepared.values)
        written = {name: first.values[name].document() for name in given}
        filled["life_cycle"] = settings.life_cycle | first.options | written
        filled["cues"] = first.cues.document()
    settings = settings.model_copy(update=filled)

    marked = differing_traits(types, traits) or traits
    genes = build_architecture(settings.genetics, traits, type_count=len(types), marked=marked)
    check_chromosomes(settings)
    answers = responses(inherited, traits, first.cues.names)
    groups = read_groups(settings, keys, habitats, answers) if habitats.positions else None
    rules = checked_rules(settings, habitats, environments, genes, answers, groups)
    if population.from_result is not None:
        archive = files.read(
            population.from_result, place="population.from", reader=read_stored_founders
        )
        StoredFounders(archive).check(settings, life_cycle.stages)
        StoredFounders(archive).check_groups(settings, groups)
    if settings.uncertain is not None:
        numbers = Scenario(name, settings, {}, folder, derived).numbers
        table = Uncertain.read(settings.uncertain, numbers, files.read).document()
        settings = settings.model_copy(update={"uncertain": table})
    parts = Parts(life_cycle, rules, habitats.joined(environments), genes, groups)
    return Scenario(name, settings, files.used, folder, derived)._caching(parts)
