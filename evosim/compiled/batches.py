"""A life cycle's rates, compiled to be worked out for many individuals in one call.

This is all the code that is compiled for each life cycle. Kernels call it by its address.

A batch is a list of *members*. Each is one number that holds a row of a table of traits, a stage
and, for fecundity and transition, the stage `to`.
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
from evosim.compiled.frames import SpanType
from evosim.compiled.helpers import OPTIONS, inlined, jitable
from evosim.compiled.rebinding import rebound, renamed, with_globals
from evosim.compiled.rules import GREATEST, Rules
from evosim.life_cycles.interface import RATES

ACTIVITY, DORMANT_SURVIVAL, WEIGHT, FECUNDITY, TRANSITION = range(len(RATES))
# A member's parts are `member & ROW`, `member >> STAGE & STAGES` and `member >> TO`.
ROW, STAGE, STAGES, TO = 2**32 - 1, 32, 2**16 - 1, 48

_TABLE, _NUMBER = SpanType(types.float64, 2), types.float64
_SIGNATURE = types.none(
    types.int64, _TABLE, SpanType(types.int64, 1), _TABLE, _NUMBER, _NUMBER, SpanType(_NUMBER, 1)
)

_addresses: dict[str, int] = {}
_lock = threading.Lock()

# Each life cycle's copy of `_evaluate` sees its own functions under these names.
_unset: Any = None
activity = dormant_survival = weight = fecundity = transition = _unset
read_traits = read_year = stage_mask = _unset


def _evaluate(
    rate: int,
    traits: np.ndarray,
    members: np.ndarray,
    weather: np.ndarray,
    census: float,
    crowding: float,
    values: np.ndarray,
) -> None:
    # The compiler lifts out of each loop whatever depends on the year alone.
    year, batch = read_year(weather, 0, census), range(len(members))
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
            values[i] = weight(own, stage, year)
    elif rate == FECUNDITY:
        for i in batch:
            own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
            values[i] = fecundity(own, stage, members[i] >> TO & stage_mask, year, crowding)
    else:
        for i in batch:
            own, stage = read_traits(traits, members[i] & ROW), members[i] >> STAGE & stage_mask
            values[i] = transition(own, stage, members[i] >> TO & stage_mask, year, crowding)


class Rates(NamedTuple):
    """A life cycle as kernels take it."""

    address: int
    stage_count: int
    log_weights: bool
    # The range of each of the five rates.
    least: np.ndarray
    greatest: np.ndarray

    @classmethod
    def of(cls, rules: Rules) -> "Rates":
        least = np.array([rules.least(rate) for rate in RATES])
        greatest = np.array([GREATEST[rate] for rate in RATES], dtype=float)
        return cls(_address(rules), rules.stage_count, rules.log_weights, least, greatest)


class Conditions(NamedTuple):
    """What a rate depends on, besides the individual. `weather` begins with the present year."""

    weather: np.ndarray
    census: float
    crowding: float


@inlined
def evaluate(
    rates: Rates, rate: int, traits: np.ndarray, members: np.ndarray, year: Conditions, values: Any
) -> bool:
    """Put each member's rate in `values`, and return whether all of them are possible."""
    _call(rates.address, rate, traits, members, year.weather, year.census, year.crowding, values)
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
    # With one stage, the compiler drops whatever tests it.
    function = with_globals(_evaluate, own | {"stage_mask": STAGES * (rules.stage_count > 1)})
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
