"""Small generated functions that turn kernels' arrays into a life cycle's arguments.

They are generated because numba cannot build a tuple in a loop. Names never enter the source text.
"""

import keyword
import math
from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Function = Callable[..., Any]


class Response(NamedTuple):
    """How a trait answers to cues: by its `slopes`, within its bounds."""

    trait: str
    low: float
    high: float
    # For each cue: the trait that is the slope, and the year's columns of the cue, its mean and sd.
    slopes: tuple[tuple[str, str, str, str], ...]


def field(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name


def cells(names: Iterable[str]) -> dict[str, str]:
    return {name: f"values[row, {column}]" for column, name in enumerate(names)}


def generated(arguments: str, expression: str, **scope: Any) -> Function:
    known = {"nan": math.nan, "inf": math.inf, "__name__": __name__}
    return eval(f"lambda {arguments}: {expression}", known | scope)


def named_tuple(type_name: str, names: Iterable[str]) -> Any:
    # A name that is no identifier, such as "mean of rain", is known by its position alone.
    return namedtuple(type_name, [field(name) for name in names], rename=True)  # type: ignore[misc]


def reader(make: Any, arguments: str, fields: Mapping[str, str]) -> Function:
    """A function that builds the named tuple `make` from the expressions in `fields`."""
    return generated(arguments, f"make({', '.join(fields.values())})", make=make)


def expression(
    make: Any, traits: Sequence[str], year: Sequence[str], responses: Sequence[Response]
) -> Function:
    """A function of the traits and the year, which gives the traits that the life cycle sees."""
    fields = {name: f"traits[{place}]" for place, name in enumerate(traits)}
    for trait, low, high, slopes in responses:
        value = fields[trait]
        for slope, *columns in slopes:
            cue, mean, sd = (f"year[{year.index(name)}]" for name in columns)
            value += f" + {fields[slope]} * (({cue} - {mean}) / {sd})"
        fields[trait] = f"min(max({value}, {float(low)!r}), {float(high)!r})"
    return reader(make, "traits, year", fields)


def on_expressed_traits(
    function: Function, arguments: Sequence[str], express: Function
) -> Function:
    """A rate's function, made to take the inherited traits."""
    call = f"rate(express(traits, year), {', '.join(arguments[1:])})"
    return generated(", ".join(arguments), call, rate=function, express=express)


def one_weight(function: Function, count: int) -> Function:
    """A `weight` that returns a tuple, made to return the one at the position `to`."""
    floats = "".join(f"1.0 * weights[{place}], " for place in range(count))
    pick = generated("weights, to", f"({floats})[to]")
    return generated(
        "traits, stage, to, year", "pick(rate(traits, stage, year), to)", rate=function, pick=pick
    )
