"""What only a scenario's life cycle can tell of it, as plain data that a result stores.

A report never runs stored code, so it describes a user's own life cycle from this.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from evosim.common.errors import EvosimError
from evosim.common.validation import is_number
from evosim.environment.distributions import describe_clipping
from evosim.environment.group_weather import GroupEnvironment
from evosim.environment.weather import Environment
from evosim.life_cycles.extras import Extras
from evosim.life_cycles.interface import LifeCycle
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import to_finite
from evosim.scenario.vocabulary import Vocabulary


class Outline(NamedTuple):
    """A life cycle's words and declarations, as one scenario configures it. Empty is unknown."""

    vocabulary: Vocabulary = Vocabulary()
    stages: Sequence[str] = ()
    seasons: Sequence[str] = ()
    # Of its options and parameters.
    defaults: Mapping[str, Any] = {}
    # For each choice of `options` that a patch or a species makes: the `names` that it ignores.
    unused: Sequence[Mapping[str, Any]] = ()
    # The bounds of the parameters whose draws can leave them. None is no bound.
    clipped: Mapping[str, Sequence[float | None]] = {}
    # The least and the greatest ceiling of any patch or species. None is no ceiling.
    ceilings: Sequence[float | None] = ()
    # Whether a newborn can leave its patch.
    disperses: bool | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Outline":
        """This builds the scenario's parts, so it runs a user's own life cycle."""
        life_cycle, _, environment, _, groups = scenario.parts
        each = environment.distinct if isinstance(environment, GroupEnvironment) else [environment]
        defaults: dict[str, Any] = {
            one.name: one.default for one in life_cycle.options if one.default in one.choices
        }
        defaults |= {
            one.name: float(one.default)
            for one in life_cycle.parameters
            if one.default is not None and is_number(one.default)
        }
        ceilings = groups.ceilings.ravel().tolist() if groups else [scenario.ceiling]
        return cls(
            vocabulary=Vocabulary.of(scenario),
            stages=list(map(str, life_cycle.stages)),
            seasons=list(map(str, Extras.of(life_cycle).seasons)),
            defaults=defaults,
            unused=_unused(life_cycle, each),
            clipped={name: to_finite(*one.ranges[name]) for one in each for name in _clipped(one)},
            ceilings=to_finite(min(ceilings), max(ceilings)),
            disperses=bool(groups and groups.dispersal.any()),
        )

    @classmethod
    def without_stored_code(cls, scenario: Scenario) -> "Outline":
        """The stored outline, or else a new one if that runs no code from a result's file."""
        if (stored := scenario.stored_outline) is not None:
            words = Vocabulary(**_fields_of(Vocabulary, stored["vocabulary"]))
            return cls(**_fields_of(cls, stored))._replace(vocabulary=words)
        if not (scenario.stored_by and scenario.has_own_code):
            # An older result may hold a table that is now refused.
            with contextlib.suppress(EvosimError):
                return cls.of(scenario)
        return cls()

    def unused_with(self, table: Mapping[str, Any]) -> Sequence[str]:
        """The parameters and options that are ignored, under the options chosen in `table`."""
        alike = (one for one in self.unused if one["options"].items() <= table.items())
        return next((one["names"] for one in alike), ())

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"vocabulary": self.vocabulary._asdict()}


def _fields_of(kind: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    """A later release may store more."""
    return {key: value for key, value in stored.items() if key in kind._fields}


def _unused(life_cycle: LifeCycle, environments: Sequence[Environment]) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for own in environments:
        options = {
            one.name: one.choices[int(own.constants[one.name])] for one in life_cycle.options
        }
        if all(options != one["options"] for one in found):
            used = {*own.constants, *own.varying}
            names = [one.name for one in life_cycle.parameters if one.name not in used]
            # Only the first group's life cycle is at hand to say which options it ignores.
            names += [name for name in options if name in life_cycle.unused and not found]
            found.append({"options": options, "names": names})
    return found


def _clipped(environment: Environment) -> Iterator[str]:
    for source in environment.sources:
        for name in () if source.sighting else source.parameters:
            low, high = environment.ranges[name]
            marginals = (source.at(year).parameters[name] for year in source.turning_years or [0])
            if (math.isfinite(low) or math.isfinite(high)) and any(
                describe_clipping(marginal, low, high) for marginal in marginals
            ):
                yield name
