"""A life cycle's rates, compiled to be worked out for many individuals in one call.

This is all the code that is compiled for each life cycle. Kernels call it by its address.

A batch is a list of *members*. Each is one number that holds a row of a table of traits, a stage
and `to`: the stage that is entered or, for a weight, the sum that it adds to.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import extending, types

from evosim.compiled.compiler import compile_cached
from evosim.compiled.diagnosis import explain
from evosim.compiled.fingerprint import fingerprint
from evosim.compiled.frames import Constant, SpanType
from evosim.compiled.helpers import OPTIONS, inlined, jitable
from evosim.compiled.rebinding import rebound, renamed, with_globals
from evosim.compiled.rules import AXES, GREATEST, Rules
from evosim.life_cycles.interface import RATES

ACTIVITY, DORMANT_SURVIVAL, DORMANT_TRANSITION, WEIGHT, FECUNDITY, TRANSITION = range(len(RATES))
# `POSITION + axis` is no rate, but a member's place along one axis of competition.
COMPETITION, POSITION = len(RATES), len(RATES) + 1
# A newborn's chance of leaving its patch.
LEAVING = POSITION + AXES
# A member's parts are `member & ROW`, `member >> STAGE & STAGES` and `member >> TO`.
ROW, STAGE, STAGES, TO = 2**32 - 1, 32, 2**16 - 1, 48

_TABLE, _NUMBER = SpanType(types.float64, 2), types.float64
_WHOLE, _MEMBERS = types.int64, SpanType(types.int64, 1)
_SIGNATURE = types.none(
    _WHOLE, _TABLE, _MEMBERS, _TABLE, _NUMBER, _WHOLE, _TABLE, SpanType(_NUMBER, 1)
)

_addresses: dict[str, int] = {}
_lock = threading.Lock()

# Each life cycle's copy of `_evaluate` sees its own functions and constants under these names.
_unset: Any = None
activity = dormant_survival = dormant_transition = weight = fecundity = transition = _unset
competition = position = express = read_traits = read_year = read_crowding = read_point = _unset
chance_of_leaving = stage_mask = moves_dormant = has_sums = competes = disperses = _unset


def _evaluate(
    rate: int,
    traits: np.ndarray,
    members: np.ndarray,
    weather: np.ndarray,
    census: float,
    season: int,
    crowding: np.ndarray,
    values: np.ndarray,
) -> None:
    # The compiler lifts out of each loop whatever depends on the year alone, and drops the
    # branches that the constants rule out.
    year, batch = read_year(weather, 0, census, season), range(len(members))
    if rate == ACTIVITY:
        for i in batch:
            own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
            values[i] = activity(own, stage, year)
    elif rate == DORMANT_SURVIVAL:
        for i in batch:
            own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
            values[i] = dormant_survival(own, stage, year)
    elif rate == WEIGHT:
        for i in batch:
            own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
            if has_sums:
                values[i] = weight(own, stage, members[i] >> TO, year)
            else:
                values[i] = weight(own, stage, year)
    elif rate == FECUNDITY:
        felt = read_crowding(crowding, 0)
        for i in batch:
            own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
            if competes:
                felt = read_crowding(crowding, members[i] & ROW)
            values[i] = fecundity(own, stage, members[i] >> TO & stage_mask, year, felt)
    elif rate == TRANSITION:
        felt = read_crowding(crowding, 0)
        for i in batch:
            own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
            if competes:
                felt = read_crowding(crowding, members[i] & ROW)
            values[i] = transition(own, stage, members[i] >> TO & stage_mask, year, felt)
    elif rate == DORMANT_TRANSITION:
        if moves_dormant:
            for i in batch:
                own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
                values[i] = dormant_transition(own, stage, members[i] >> TO & stage_mask, year)
    elif rate == LEAVING:
        for i in batch:
            values[i] = 0.0
            if disperses:
                values[i] = chance_of_leaving(read_traits(traits, members[i] & ROW), year)
    elif competes:
        if rate == COMPETITION:
            # The first rows of `traits` are points here, and `crowding` begins with the other's.
            other = read_point(crowding, 0)
            for i in batch:
                values[i] = competition(read_point(traits, i), other, year)
        else:
            for i in batch:
                own = express(read_traits(traits, members[i] & ROW), year)
                values[i] = position(own, rate - POSITION)


class Rates(NamedTuple):
    """A life cycle as kernels take it."""

    address: int
    stage_count: int
    seasons: int
    sums: int
    # How many traits enter competition.
    axes: int
    log_weights: bool
    # The range of each rate.
    least: np.ndarray
    greatest: np.ndarray

    @classmethod
    def of(cls, rules: Rules) -> "Rates":
        least = np.array([*map(rules.least, GREATEST), *[-np.inf] * AXES, 0])
        greatest = np.array([*GREATEST.values(), *[np.inf] * AXES, 1])
        # Most life cycles have one season and one sum, and their kernels need no loops over them.
        count = Constant if rules.season_count == rules.sum_count == 1 else int
        seasons, sums = count(rules.season_count), count(rules.sum_count)
        counts = rules.stage_count, seasons, sums, len(rules.axes)
        return cls(_address(rules), *counts, rules.log_weights, least, greatest)


class Conditions(NamedTuple):
    """What a rate depends on, besides the individual. `weather` begins with the present year."""

    weather: np.ndarray
    census: float
    season: int
    # One row of sums or, under competition, the sums felt by each row of the traits.
    crowding: np.ndarray


@inlined
def feeling(year: Conditions, crowding: np.ndarray) -> Conditions:
    return Conditions(year.weather, year.census, year.season, crowding)


@inlined
def evaluate(
    rates: Rates, rate: int, traits: np.ndarray, members: np.ndarray, year: Conditions, values: Any
) -> bool:
    """Put each member's rate in `values`, and return whether all of them are possible."""
    weather, census, season, crowding = year
    _call(rates.address, rate, traits, members, weather, census, season, crowding, values)
    least, greatest, possible = rates.least[rate], rates.greatest[rate], True
    for i in range(len(members)):
        possible &= (values[i] >= least) & (values[i] <= greatest)
    return possible


@jitable
def note_fault(fault: Any, rate: int, value: float, member: int) -> None:
    """Keep the first impossible rate, so that a loop can finish its year without a test."""
    if not fault.found:
        fault.found, fault.rate, fault.value = True, rate, value
        fault.row, fault.stage = member & ROW, member >> STAGE & STAGES


@extending.intrinsic
def _call(
    typing_context: Any,
    address: Any,
    rate: Any,
    traits: Any,
    members: Any,
    weather: Any,
    census: Any,
    season: Any,
    crowding: Any,
    values: Any,
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, (result, given) = context.call_conv, (types.none, _SIGNATURE.args)
        pointer = convention.get_function_type(result, given).as_pointer()
        function = builder.inttoptr(arguments[0], pointer)
        status, _ = convention.call_function(builder, function, result, given, arguments[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, *_SIGNATURE.args), generate


def run_kernel(kernel: Callable[..., Any], rules: Rules, *arguments: Any) -> Any:
    """Call a kernel. If one of the life cycle's functions raises an exception, say which."""
    try:
        return kernel(*arguments)
    except Exception as failure:
        _blame(rules, failure)
        raise


def _address(rules: Rules) -> int:
    with _lock:
        if rules.fingerprint not in _addresses:
            try:
                _addresses[rules.fingerprint] = _compile(rules)
            except Exception as failure:
                _blame(rules, failure)
                raise
    return _addresses[rules.fingerprint]


def _compile(rules: Rules) -> int:
    own = {name: _compiled_function(rules, name) for name in rules.functions}
    constants = {
        # With one stage, the compiler drops whatever tests it.
        "stage_mask": STAGES * (rules.stage_count > 1),
        "moves_dormant": rules.moves_dormant,
        "has_sums": bool(rules.sum_names),
        "competes": bool(rules.competition),
        "disperses": rules.disperses,
    }
    function = with_globals(_evaluate, own | constants)
    key = fingerprint([_evaluate, rebound, rules.fingerprint])
    what = f"the life cycle {rules.kind}"
    compiled = compile_cached(function, _SIGNATURE, what, key, no_cpython_wrapper=True)
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _compiled_function(rules: Rules, name: str) -> Any:
    """One of a life cycle's functions for numba, with its helpers, which need no decorator."""
    jit = numba.njit(**OPTIONS | {"_nrt": True}, forceinline=True, no_cpython_wrapper=True)
    return rebound(rules.functions[name], lambda one: jit(renamed(one, rules.fingerprint)))


def _blame(rules: Rules, failure: Exception) -> None:
    own = not rules.built_in and not isinstance(failure, MemoryError)
    if own and (explained := explain(rules, partial(_compiled_function, rules), failure)):
        raise explained from None
