"""Read `[cues]`, and the traits that are slopes on them."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown, validated
from evosim.compiled.readers import Response
from evosim.environment.cues import Sighting, mean_and_sd
from evosim.environment.weather import Environment, Source
from evosim.life_cycles.extras import Extras
from evosim.life_cycles.interface import LifeCycle, Parameter, Trait
from evosim.scenario.parameters import ParameterValue
from evosim.scenario.schema import TraitSettings

_ANY = (-math.inf, math.inf)


class Cues(NamedTuple):
    """A scenario's cues: those with a distribution of their own, and sightings of others."""

    drawn: dict[str, ParameterValue]
    sighted: dict[str, Sighting]

    @classmethod
    def read(cls, table: Mapping[str, Any], life_cycle: LifeCycle, kind: str) -> "Cues":
        taken = [p.name for p in life_cycle.parameters] + [o.name for o in life_cycle.options]
        taken += ["census", *["season"] * bool(Extras.of(life_cycle).seasons)]
        cues = cls({}, {})
        for name, written in table.items():
            if not name.isidentifier() or name.startswith("_"):
                raise InputError(
                    f"cues has the name {shown(name)}, which cannot be part of a trait's. Begin it "
                    "with a letter, and use only letters, digits and underscores."
                )
            if name in taken:
                raise InputError(
                    f"cues.{name} has a name that {kind} uses already. Rename the cue. To have a "
                    f'parameter as a cue, write NAME = {{ of = "{name}" }}.'
                )
            if isinstance(written, dict) and written.keys() & Sighting.model_fields.keys():
                if "distribution" in written:
                    key = next(key for key in written if key in Sighting.model_fields)
                    raise InputError(
                        f"cues.{name} has both distribution and {key}. To see it late or through "
                        f'noise, add a second cue, such as {{ of = "{name}", lag = 1 }}.'
                    )
                cues.sighted[name] = validated(Sighting, written, place=f"cues.{name}")
            elif isinstance(written, str) and (written in taken or written in table):
                raise InputError(f'cues.{name} is "{written}". Write {{ of = "{written}" }}.')
            else:
                cues.drawn[name] = ParameterValue(Parameter(name, bounds=_ANY), written, "cues")
        return cues

    @property
    def names(self) -> list[str]:
        return [*self.drawn, *self.sighted]

    def document(self) -> dict[str, Any] | None:
        """The table as a scenario file would hold it, with its defaults filled in."""
        tables: dict[str, Any] = self.drawn | self.sighted
        return {name: one.document() for name, one in tables.items()} or None

    def check_correlated(self, listed: Collection[str]) -> None:
        for name in (name for name in listed if name in self.sighted):
            raise InputError(
                f'environment.parameters lists "{name}", whose correlation is set by cues.{name}. '
                "Take it off the list, or give the cue a distribution of its own."
            )

    def added_to(self, environment: Environment, parameters: Collection[str]) -> Environment:
        """The environment with the sightings, and with each cue's mean and sd as constants.

        It has the drawn cues already. `parameters` are those that the life cycle uses.
        """
        ranges, constants = dict(environment.ranges), dict(environment.constants)
        for name in self.names:
            seen = self.sighted[name].of if name in self.sighted else name
            if name in self.sighted and seen in self.sighted.keys() - {name}:
                raise InputError(
                    f'cues.{name}.of is "{seen}", which is itself a view of another. Write '
                    f'of = "{self.sighted[seen].of}", with the whole lag and correlation.'
                )
            if seen not in (known := [*parameters, *self.drawn]):
                advice = suggest(
                    seen, [one for one in known if one in environment.varying] or known
                )
                raise InputError(
                    f'cues.{name}.of is "{seen}", which is no parameter here. {advice}'
                )
            ranges[name] = ranges.get(name, _ANY)
            for column, value in zip(
                moments_of(name), _scale(environment, name, seen), strict=True
            ):
                ranges[column], constants[column] = _ANY, value
        sources = [*environment.sources, *map(Source.sighted, self.sighted, self.sighted.values())]
        return replace(environment, ranges=ranges, constants=constants, sources=sources)


def moments_of(cue: str) -> tuple[str, str]:
    """The columns that hold a cue's mean and standard deviation."""
    return f"mean of {cue}", f"sd of {cue}"


def _scale(environment: Environment, cue: str, seen: str) -> tuple[float, float]:
    """The mean and standard deviation, in year 0, of the parameter or cue that is `seen`."""
    mean, sd = environment.constants.get(seen, 0.0), 0.0
    if seen in environment.varying:
        marginal = environment.source_of(seen).at(0).parameters[seen]
        mean, sd = mean_and_sd(marginal, *environment.ranges[seen])
    if not sd:
        what = "it" if cue == seen else seen
        when = " in year 0" * (seen in environment.varying and bool(environment.turning_years))
        raise InputError(
            f"cues.{cue} never varies: {what} is always {mean:.6g}{when}, so there is nothing to "
            f"answer to. Give {what} a distribution with some spread, or remove the cue."
        )
    return mean, sd


def slope_name(trait: str, cue: str) -> str:
    return f"{trait}_per_{cue}"


def responding(traits: Collection[str], cues: Collection[str]) -> set[str]:
    """The names of which some of these traits would be slopes."""
    ends = [slope_name("", cue) for cue in cues]
    return {name.removesuffix(end) for name in traits for end in ends if name.endswith(end)}


def with_slopes(
    declared: Sequence[Trait], kind: str, cues: Collection[str], given: Collection[str]
) -> list[Trait]:
    """The `declared` traits, and then the slope of each on each cue."""
    traits = {trait.name: trait for trait in declared}
    for name in list(traits):
        for cue in cues:
            if (slope := slope_name(name, cue)) in traits:
                raise InputError(
                    f"cues.{cue} would give {name} the slope {slope}, but that is a trait of "
                    f"{kind} already. Rename the cue."
                )
            words = f"the change in {name} for one standard deviation of {cue}".replace("_", " ")
            traits[slope] = Trait(slope, bounds=_ANY, default=0, description=words)
    for name in (name for name in given if name not in traits):
        for start in (slope_name(trait.name, "") for trait in declared):
            if name.startswith(start):
                cue = name.removeprefix(start)
                raise InputError(
                    f'traits.{name} is a slope on the cue "{cue}", which does not exist. '
                    f"Add {cue} to [cues]. {suggest(cue, cues) if cues else ''}".strip()
                )
    return list(traits.values())


def responses(
    declared: Sequence[Trait], traits: Mapping[str, TraitSettings], cues: Collection[str]
) -> list[Response]:
    """How each trait that has a slope answers to the cues."""
    found = []
    for name in (trait.name for trait in declared):
        slopes = [(slope_name(name, cue), cue, *moments_of(cue)) for cue in cues]
        if slopes := [one for one in slopes if one[0] in traits]:
            found.append(Response(name, *traits[name].limits, tuple(slopes)))
    return found
