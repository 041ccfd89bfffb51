"""A life cycle bound to the layout of one scenario's arrays."""

import copy
import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from evosim.common.errors import InputError
from evosim.compiled import readers
from evosim.compiled.culprits import Inputs, columns_read, traits_read
from evosim.compiled.fingerprint import fingerprint
from evosim.compiled.readers import Response, cells, field, named_tuple, reader
from evosim.life_cycles.extras import Extras
from evosim.life_cycles.interface import RATES, BuiltIn, LifeCycle, plain_function
from evosim.life_cycles.kinds import blaming

# Sums over any population must stay finite.
LARGEST_RATE = 1e290
# Transitions that are meant to sum to 1 may round to a little more, or less.
LARGEST_SURVIVAL = 1 + 1e-9
LEAST_DORMANT_TOTAL = 2 - LARGEST_SURVIVAL
_FINITE = f"a finite number up to {LARGEST_RATE:g}, not negative"
_ALLOWED = {
    "activity": (1, "a probability from 0 to 1"),
    "dormant_survival": (1, "a probability from 0 to 1"),
    "dormant_transition": (LARGEST_SURVIVAL, "probabilities that sum to 1 over the stages `to`"),
    "weight": (LARGEST_RATE, f"{_FINITE} unless it is a logarithm"),
    "fecundity": (LARGEST_RATE, _FINITE),
    "transition": (LARGEST_SURVIVAL, "probabilities that sum to at most 1"),
    "competition": (LARGEST_RATE, _FINITE),
}
GREATEST = {name: greatest for name, (greatest, _) in _ALLOWED.items()}
# The traits that enter `competition` are the axes of a plane, in which each competitor is a point.
AXES = 2
# In a landscape, the trait that is a newborn's chance of leaving.
DISPERSAL = "dispersal"

# Where compiled code leaves the first impossible rate that it meets.
FAULT = np.dtype(
    [
        *[("rate", "i8"), ("value", "f8"), ("stage", "i8"), ("row", "i8")],
        # For `competition`: the two points or, if it is `too_sharp`, the corners of all.
        *[("x", "f8"), ("y", "f8"), ("other_x", "f8"), ("other_y", "f8"), ("too_sharp", "?")],
        ("found", "?"),
    ],
    align=True,
)


class Rules:
    """A life cycle's rate functions, as simulation and theory call them, compiled or in Python.

    `read_traits(values, row)` and `read_year(table, row, census, season)` make the named tuples
    that they take. Passed by value, those let the compiler lift whatever depends on the year alone
    out of a loop over individuals. The functions here take inherited traits, and hand the life
    cycle's own what the year's cues make of them. With `sums`, `weight` gives the one at `to`.
    """

    def __init__(
        self,
        life_cycle: LifeCycle,
        *,
        kind: str,
        traits: Sequence[str],
        year_columns: Sequence[str],
        inputs: Inputs,
        responses: Sequence[Response] = (),
        positions: Sequence[str] = (),
    ) -> None:
        """`positions` are the year's columns that say which patch or species it is."""
        self.positions = tuple(positions)
        self.kind, self.inputs, self.responses = kind, inputs, tuple(responses)
        self._life_cycle, self.year_names = life_cycle, tuple(year_columns)
        self.built_in = type(life_cycle).__module__.startswith("evosim.")
        self.trait_names = tuple(traits)
        self.stage_names = tuple(life_cycle.stages)
        self.trait_count = len(traits)
        self.stage_count = len(life_cycle.stages)
        self.log_weights = bool(life_cycle.log_weights)
        extras = Extras.of(life_cycle)
        self.season_names, self.season_count = extras.seasons, len(extras.seasons) or 1
        self.sum_names, self.sum_count = extras.sums, len(extras.sums) or 1
        # The fields of the year that hold the position of a word.
        self.choices = {field(one.name): tuple(one.choices) for one in life_cycle.options}
        self.choices |= {"season": extras.seasons} if extras.seasons else {}
        self.moves_dormant = extras.dormant_transition is not None
        self.competition = extras.competition

        left_out = {
            t.name: repr(float(t.default)) for t in life_cycle.traits if t.default is not None
        }
        fields = left_out | cells(traits)
        make = named_tuple("Traits", fields)
        self.read_traits = reader(make, "values, row", fields)
        year = cells(year_columns) | {"census": "census"}
        year |= {name: f"int({year[name]})" for name in positions}
        year |= {"season": "season"} if extras.seasons else {}
        self.read_year = reader(named_tuple("Year", year), "values, row, census, season=0", year)
        self.read_crowding = (
            reader(named_tuple("Crowding", extras.sums), "values, row", cells(extras.sums))
            if extras.sums
            else readers.generated("values, row", "values[row, 0]")
        )
        self.express = readers.expression(make, list(fields), list(year), responses)
        # The life cycle's own functions, and those that are called in their place.
        self.written = {name: plain_function(life_cycle, name) for name in RATES}
        self.written["dormant_transition"] = (
            extras.dormant_transition or LifeCycle.dormant_transition
        )
        self.rates = {name: self._adapted(name) for name in RATES}

        # The traits that enter `competition`. It sees no other that individuals can differ in.
        self.axes = self._axes() if self.competition else ()
        points = fields | dict.fromkeys(traits, "nan") | cells(self.axes)
        self.read_point = reader(make, "values, row", points)
        places = [f"own[{list(fields).index(name)}]" for name in self.axes] + ["0.0"] * AXES
        self.position = readers.generated("own, axis", f"({', '.join(places[:AXES])})[axis]")
        # `chance_of_leaving(traits, year)` is a newborn's dispersal, as the year's cues leave it.
        self.disperses = "patch" in positions and DISPERSAL in traits
        leaving = f"express(traits, year).{DISPERSAL}" if self.disperses else "0.0"
        self.chance_of_leaving = readers.generated("traits, year", leaving, express=self.express)

    def with_inputs(self, inputs: Inputs) -> "Rules":
        """A copy for a group that has other parameters."""
        rules = copy.copy(self)
        rules.inputs = inputs
        return rules

    def is_like(self, other: "Rules") -> bool:
        """Whether one compiled life cycle serves both."""
        names = self.stage_names == other.stage_names and self.year_names == other.year_names
        return names and self.fingerprint == other.fingerprint

    def _adapted(self, rate: str) -> Callable[..., Any]:
        function = self.written[rate]
        if self.responses:
            arguments = list(inspect.signature(getattr(LifeCycle, rate)).parameters)
            function = readers.on_expressed_traits(function, arguments, self.express)
        if rate == "weight" and self.sum_names:
            function = readers.one_weight(function, self.sum_count)
        return function

    def _axes(self) -> tuple[str, ...]:
        traits = self.read_traits(self.inputs.typical_traits, 0)
        year = self.read_year(self.inputs.typical_year, 0, np.float64(1))
        read = traits_read(self.competition, traits, year)
        axes = tuple(name for name in self.trait_names if field(name) in read)
        if len(axes) > AXES:
            raise InputError(
                f"{self.kind}: competition uses the traits {', '.join(axes)}. At most {AXES} may "
                "enter it. Make the others parameters, or let them act through weight."
            )
        return axes

    @property
    def used_rates(self) -> list[str]:
        return [name for name in RATES if name != "dormant_transition" or self.moves_dormant]

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """All that is compiled for this life cycle."""
        names = ["read_traits", "read_year", "read_crowding"]
        names += ["competition", "read_point", "position", "express"] if self.competition else []
        names += ["chance_of_leaving"] * self.disperses
        own = {name: self.rates[name] for name in self.used_rates}
        return own | {name: getattr(self, name) for name in names}

    @cached_property
    def fingerprint(self) -> str:
        """A hash that differs whenever the compiled code would."""
        return fingerprint([self.trait_count, self.stage_count, self.log_weights, self.functions])

    def least(self, rate: str) -> float:
        return -math.inf if rate == "weight" and self.log_weights else 0.0

    def file(self, rate: str) -> str:
        """Where the life cycle's own function is written."""
        return (self.written.get(rate) or self.functions[rate]).__code__.co_filename

    def interpreted(self) -> "Rules":
        """A copy for Python, whose rates give NaN where compiled code would give no number."""
        rules = copy.copy(self)
        rules.rates = {rate: partial(self._as_if_compiled, rate) for rate in RATES}
        return rules

    def _as_if_compiled(self, rate: str, *arguments: Any) -> float:
        try:
            value = self.rates[rate](*arguments)
        except (ArithmeticError, ValueError):
            return math.nan
        except Exception:
            with blaming(self.file(rate), f"{rate} fails with "):
                raise
        return float(value) if isinstance(value, numbers.Real | np.bool_) else math.nan

    def crowding(self, sums: Any) -> Any:
        """The life cycle's argument `crowding`, from a number for each sum or one for all."""
        return self.read_crowding(np.full((1, self.sum_count), sums, dtype=float), 0)

    @np.errstate(all="ignore")
    def summed(self, weights: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Each sum of `weights`, which have a row for each of these `numbers` of the active."""
        if not self.log_weights:
            return (numbers[:, None] * weights).sum(axis=0)
        return np.logaddexp.reduce(weights + np.log(numbers)[:, None], axis=0, initial=-math.inf)

    def calls(
        self, rate: str, traits: Any, stage: int, year: Any, crowding: Any = None
    ) -> list[tuple]:
        """The arguments of each call that a rate gets for an individual of this stage."""
        if rate in ("fecundity", "transition"):
            felt = self.crowding(1) if crowding is None else crowding
            return [(traits, stage, to, year, felt) for to in range(self.stage_count)]
        if rate == "dormant_transition":
            return [(traits, stage, to, year) for to in range(self.stage_count)]
        if rate == "weight" and self.sum_names:
            return [(traits, stage, to, year) for to in range(self.sum_count)]
        return [(traits, stage, year)]

    def checked(self, rate: str, traits: Any, stage: int, *rest: Any, when: str) -> float:
        """Call a rate function in Python, and raise an error if its value is impossible."""
        value = _number_from(self.rates[rate], traits, stage, *rest)
        if not self.least(rate) <= value <= GREATEST[rate]:
            raise self.complaint(rate, value, traits, stage, when)
        return value

    def checked_competition(self, traits: Any, other: Any, year: Any, *, when: str) -> float:
        """As `checked`, for two individuals' traits as the year's cues leave them."""
        value = _number_from(self.competition, traits, other, year)
        if not 0 <= value <= LARGEST_RATE:
            points = ([self.position(one, axis) for axis in range(AXES)] for one in (traits, other))
            raise self._bad_competition(value, *points, when=when)
        return value

    def error(self, fault: np.void, values: np.ndarray, *, when: str) -> InputError:
        """The error for a `fault` that compiled code left while it read these trait `values`."""
        if fault["rate"] < len(RATES):
            traits, rate = self.read_traits(values, fault["row"]), RATES[fault["rate"]]
            return self.complaint(rate, fault["value"], traits, fault["stage"], when)
        points = (fault["x"], fault["y"]), (fault["other_x"], fault["other_y"])
        if not fault["too_sharp"]:
            return self._bad_competition(fault["value"], *points, when=when)
        ends = zip(self.axes, *points, strict=False)
        spans = " and ".join(f"{name} from {low:.6g} to {high:.6g}" for name, low, high in ends)
        return InputError(
            f"{self.kind}: competition is too sharp to interpolate over {spans}, {when}, and "
            f"{fault['value']:,.0f} competitors are too many to take in pairs. Make it smoother "
            "or wider, or the population smaller."
        )

    def _bad_competition(self, value: float, *points: Sequence[float], when: str) -> InputError:
        own, other = (
            ", ".join(f"{name} = {x:.10g}" for name, x in zip(self.axes, point, strict=False))
            for point in points
        )
        pair = f" for an individual with {own} and another with {other}" * bool(self.axes)
        return InputError(
            f"{self.kind}: competition gave {value:.10g}{pair}, {when}. It must give {_FINITE}. "
            "Check the function and the parameters that it uses."
        )

    def complaint(self, rate: str, value: float, traits: Any, stage: int, when: str) -> InputError:
        """The error for an impossible rate, naming the stage and traits that gave it."""
        values = {name: getattr(traits, field(name)) for name in self.trait_names}
        named = ", ".join(f"{name} = {own:.10g}" for name, own in values.items())
        return InputError(
            f'{self.kind}: {rate} gave {value:.10g} for stage "{self.stage_names[stage]}" with '
            f"{named}, {when}. It must give {_ALLOWED[rate][1]}. "
            f"{self._remedy(rate, value, traits, stage)}"
        )

    def _remedy(self, rate: str, value: float, traits: Any, stage: int) -> str:
        """What to change: a user's own function, or the parameters that a built-in one reads."""
        if rate == "dormant_transition" and value >= 0:
            return "Give those who stay their share at to == stage; deaths are dormant_survival's."
        if not self.built_in or not isinstance(self._life_cycle, BuiltIn):
            return "Check the function and the parameters that it uses."
        read: set[int] = set()
        for season in range(self.season_count):
            year = self.read_year(self.inputs.typical_year, 0, np.float64(1), season)
            read |= columns_read(self.written[rate], self.calls(rate, traits, stage, year), year)
        names = [
            name
            for column, name in enumerate(self.year_names)
            if column in read and name in self.inputs.written
        ]
        source = f"It comes from these keys of life_cycle: {self.inputs.listed(names)}. "
        return source * bool(names) + self._life_cycle.remedy(names)


def _number_from(function: Any, *arguments: Any) -> float:
    try:
        return float(function(*arguments))
    except OverflowError:
        return math.inf
    except (ArithmeticError, ValueError):
        return math.nan
