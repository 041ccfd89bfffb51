"""The words in which a scenario's organism, traits, parameters and kinds of year are described."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from evosim.environment.schedules import read_schedules, value_in_year
from evosim.life_cycles.interface import Option, Parameter, Trait
from evosim.scenario.cues import with_slopes
from evosim.scenario.landscapes import with_dispersal
from evosim.scenario.scenario import Scenario

# For two values, and as the ends of more.
_GOOD_AND_BAD, _BEST_AND_WORST = ("good", "bad"), ("best", "worst")
_HIGH_AND_LOW, _HIGHEST_AND_LOWEST = ("high", "low"), ("highest", "lowest")


class Vocabulary(NamedTuple):
    """What a life cycle says of itself, as plain data. Whatever it does not describe is absent.

    Each description is a noun phrase, without a capital or a full stop.
    """

    organism: str = ""
    references: Sequence[str] = ()
    # Of those that the scenario uses, by name.
    traits: Mapping[str, str] = {}
    parameters: Mapping[str, str] = {}
    options: Mapping[str, str] = {}
    # By option and choice.
    meanings: Mapping[str, Mapping[str, str]] = {}
    # By parameter: "high" or "low", for the values that make a good year.
    better: Mapping[str, str] = {}

    @classmethod
    def of(cls, scenario: Scenario) -> "Vocabulary":
        """This builds the scenario's parts, so it runs a user's own life cycle."""
        life_cycle, settings = scenario.parts.life_cycle, scenario.settings
        inherited = with_dispersal(life_cycle, settings, settings.traits)
        traits = with_slopes(inherited, "", settings.cues or (), ())
        parameters = [one for one in life_cycle.parameters if one.name not in life_cycle.unused]
        # A user's class may have these two names for something else.
        cited: Any = life_cycle.references
        cited = cited if isinstance(cited, list | tuple) else [cited]
        return cls(
            organism=_text(life_cycle.description).removesuffix("."),
            references=list(filter(None, map(_text, cited))),
            traits=_descriptions([one for one in traits if one.name in settings.traits]),
            parameters=_descriptions(parameters),
            options=_descriptions(life_cycle.options),
            meanings={one.name: dict(one.meanings) for one in life_cycle.options if one.meanings},
            better={one.name: one.better for one in parameters if one.better},
        )


def _text(value: object) -> str:
    return " ".join(value.split()) if isinstance(value, str) else ""


def _descriptions(declared: Sequence[Trait | Parameter | Option]) -> dict[str, str]:
    return {
        one.name: _text(one.description).removesuffix(".") for one in declared if one.description
    }


class KindOfYear(NamedTuple):
    """One of a parameter's few values, as it is in one year of any schedules."""

    # An adjective, as in "a bad year".
    name: str
    value: float
    chance: float


def kinds_of_year(written: Any, better: str | None = None, year: int = 0) -> list[KindOfYear]:
    """The kinds of year of a discrete, two-point or catastrophe distribution, or else none.

    A discrete one's are in the order of its `values`. The others have the usual or higher first.
    """
    if not isinstance(written, dict):
        return []
    table = value_in_year(read_schedules(written, ""), year)
    match table.get("distribution"):
        case "catastrophe":
            return [
                KindOfYear("usual", table["usual"], 1 - table["probability"]),
                KindOfYear("catastrophic", table["value"], table["probability"]),
            ]
        case "two_point":
            mean, reach = table["mean"], abs(table["mean"]) * table["cv"]
            values, chances = [mean + reach, mean - reach], None
        case "discrete":
            values, chances = table["values"], table.get("probabilities")
        case _:
            return []
    chances = chances or [1 / len(values)] * len(values)
    return list(map(KindOfYear, _names_by_rank(values, better), values, chances))


def _names_by_rank(values: Sequence[float], better: str | None) -> list[str]:
    """Equal values have one name."""
    ranked = sorted(set(values), reverse=better != "low")
    pair = _GOOD_AND_BAD if better else _HIGH_AND_LOW
    top, bottom = _BEST_AND_WORST if better else _HIGHEST_AND_LOWEST
    few = {1: ["usual"], 2: [*pair], 3: [pair[0], "middling", pair[1]]}
    between = (f"{_ordinal(rank)} {top}" for rank in range(2, len(ranked)))
    names = dict(zip(ranked, few.get(len(ranked)) or [top, *between, bottom], strict=True))
    return [names[value] for value in values]


def _ordinal(number: int) -> str:
    last = 0 if number % 100 in (11, 12, 13) else number % 10
    return f"{number}{ {1: 'st', 2: 'nd', 3: 'rd'}.get(last, 'th') }"
