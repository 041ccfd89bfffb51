"""A scenario as TOML, without the settings that do not apply to it. It loads to the same model."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import tomli_w

from evosim.scenario.outline import Outline
from evosim.scenario.overrides import dotted
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import (
    GeneticsSettings,
    RecordSettings,
    ScenarioSettings,
    TraitSettings,
    to_infinite,
)
from evosim.scenario.sweeps import Sweep
from evosim.scenario.traits import mean_values
from evosim.views.report.genetics_words import recombination_applies
from evosim.views.report.weather_words import is_drawn

_Path: TypeAlias = tuple[str, ...]
# Keys that are left out together or not at all, as each needs the others.
_Idle: TypeAlias = tuple[_Path, ...]

# tomli_w gives each item of a list a line of its own.
_LIST_OF_NUMBERS = re.compile(r"\[\n((?: +[-\w.+]+,\n)+) *\]")
_OPTIONAL_TABLES = ("environment", "record", "genetics")


def shown_scenarios(sweep: Sweep, outlines: Sequence[Outline], most: int) -> list[str]:
    """The text of a scenario or a sweep, or of at most so many of a list's scenarios."""
    pairs = list(zip(sweep.scenarios, outlines, strict=True))
    if sweep.document is None:
        return [_text(one.to_dict(), set(_idle(one, own))) for one, own in pairs[:most]]
    idle = set.intersection(*(set(_idle(one, own)) for one, own in pairs))
    cases = sweep.document["sweep"].get("cases", [])
    swept = [*sweep.axes, *(key for case in cases for key, _ in dotted(case))]
    return [_text(sweep.to_dict(), {paths for paths in idle if not _overlap(paths, swept)})]


def _overlap(paths: _Idle, keys: Sequence[str]) -> bool:
    """Whether any of the dotted `keys` is one of the paths, lies within one, or holds one."""
    starts = [".".join(path) + "." for path in paths]
    return any(
        one.startswith(f"{key}.") or f"{key}.".startswith(one) for one in starts for key in keys
    )


def _idle(scenario: Scenario, outline: Outline) -> Iterator[_Idle]:
    settings = scenario.settings
    yield from _at_default(settings, ScenarioSettings, (), ("engine", "record_every"))
    yield from _at_default(
        settings.record, RecordSettings, ("record",), RecordSettings.model_fields
    )
    yield from _at_default(
        settings.genetics, GeneticsSettings, ("genetics",), _idle_genetics(scenario)
    )
    for name, trait in settings.traits.items():
        yield from _at_default(
            trait, TraitSettings, ("traits", name), ("initial_sd", "environmental_sd")
        )
        # `[uncertain]` may name any number that the scenario gives.
        if not trait.mutates and not (
            settings.uncertain and (trait.mutation_rate or trait.mutation_sd)
        ):
            yield ("traits", name, "mutation_rate"), ("traits", name, "mutation_sd")
        elif trait.allele_effect:
            yield (("traits", name, "mutation_sd"),)
    for name, mean in mean_values(scenario.types, list(settings.traits)).items():
        if settings.traits[name].initial == mean and not settings.uncertain:
            yield (("traits", name, "initial"),)
    joined = settings.environment
    if not joined.parameters:
        yield ("environment", "parameters"), ("environment", "correlation")
    if not joined.autocorrelation:
        yield (("environment", "autocorrelation"),)
    if settings.landscape and not settings.landscape.pollen:
        yield (("landscape", "pollen"),)
    for table in ("life_cycle", "cues"):
        for name, value in (getattr(settings, table) or {}).items():
            if isinstance(value, Mapping) and value.get("distribution") == "data":
                plain = (
                    key for key, usual in (("where", {}), ("scale", 1)) if value.get(key) == usual
                )
                yield from (((table, name, key),) for key in plain)
    if not settings.uncertain:
        yield from _without_effect(scenario, outline)


def _at_default(table: Any, kind: Any, place: _Path, keys: Any) -> Iterator[_Idle]:
    for key in keys:
        if getattr(table, key) == kind.model_fields[key].default:
            yield ((*place, key),)


def _idle_genetics(scenario: Scenario) -> list[str]:
    genetics = scenario.settings.genetics
    clonal, (within, between) = genetics.ploidy == 1, recombination_applies(scenario)
    applies = {
        "dominance": not clonal and scenario.free_traits,
        "recombination": within or (between and genetics.recombination_between_traits is None),
        "selfing": not clonal and genetics.sexes != "separate",
        "sexes": not clonal,
        "fathers": not clonal and genetics.selfing < 1,
    }
    return [key for key, holds in applies.items() if not holds]


def _without_effect(scenario: Scenario, outline: Outline) -> Iterator[_Idle]:
    """Settings that may have any value, since the model never reads them."""
    settings, groups = scenario.settings, scenario.group_keys.own
    set_by_groups = list({key for own in groups for key in own.weather})
    each = [own.tables(settings) for own in groups]
    unused = [set(outline.unused_with({**outline.defaults, **own["life_cycle"]})) for own in each]
    for name in set.intersection(*unused):
        if not _overlap(paths := (("life_cycle", name),), set_by_groups):
            yield paths
    if not any(is_drawn(own, outline) for own in each):
        yield from (((table, "synchrony"),) for table in ("landscape", "community"))
        yield (("environment",),)
    genetics = settings.genetics
    if genetics.selfing == 1:
        yield (("genetics", "fathers"),)
    if sum(trait.loci or genetics.loci for trait in settings.traits.values()) == 1:
        yield (("genetics", "recombination"),)
    if len(settings.traits) == 1:
        yield (("genetics", "recombination_between_traits"),)
    if outline.disperses is False:
        yield (("landscape", "dispersal_cost"),)


def _text(document: Mapping[str, Any], idle: set[_Idle]) -> str:
    kept = _as_toml(document, {path for paths in idle for path in paths}, ())
    text = tomli_w.dumps({k: v for k, v in kept.items() if v or k not in _OPTIONAL_TABLES})
    return _LIST_OF_NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", text)


def _as_toml(value: Any, idle: set[_Path], path: _Path) -> Any:
    """A value without its `idle` keys, or nulls, which TOML lacks: an open bound is infinite."""
    if isinstance(value, Mapping):
        return {
            key: _as_toml(item, idle, (*path, key))
            for key, item in value.items()
            if item is not None and (*path, key) not in idle
        }
    if isinstance(value, list) and None in value:
        return list(to_infinite(value)) if len(value) == 2 else [x for x in value if x is not None]
    return [_as_toml(item, set(), path) for item in value] if isinstance(value, list) else value
