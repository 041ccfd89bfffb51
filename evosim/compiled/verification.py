"""Hold the traced forms of a life cycle's rates to its compiled code, before either is used.

Tracing runs in Python, whose arithmetic is not always numba's. Where the two differ, the compiled
code is the model, for theory and simulation alike, and every cell of that rate is worked out.
"""

import contextlib
from functools import lru_cache
from itertools import product

import numpy as np

from evosim.common.errors import warn
from evosim.compiled.batches import STAGE, TO, Conditions, Rates, evaluate
from evosim.compiled.compiler import kernel
from evosim.compiled.rules import Rules
from evosim.compiled.tracing import ONE, Forms, trace
from evosim.environment.weather import AnyEnvironment, typical_year
from evosim.life_cycles.interface import RATES

_ROUNDING = {"rtol": 1e-9, "atol": 1e-250}
_DENSITIES = (1.0, 77.7)


def verified_forms(rules: Rules, environment: AnyEnvironment) -> Forms:
    """The forms of the rates in this environment. It compiles the life cycle."""
    forms = trace(rules, environment)
    if rules.built_in:
        return forms
    last_group = typical_year(environment)[0][(-1,) * len(environment.group_shape)]
    return _verified(rules, forms, last_group.tobytes())


@lru_cache(maxsize=16)
@np.errstate(all="ignore")
def _verified(rules: Rules, forms: Forms, year_values: bytes) -> Forms:
    rates, weather = Rates.of(rules), np.frombuffer(year_values)[None].copy()
    cases = product(rules.inputs.typical_traits, _DENSITIES, range(rules.season_count))
    for name, (traits, density, season) in product(rules.used_rates, cases):
        rate, calls = RATES.index(name), len(rules.calls(name, None, 0, None))
        stages, tos = np.indices((rules.stage_count, calls)).reshape(2, -1)
        values, members = np.full(len(stages), np.nan), stages << STAGE | tos << TO
        # The sums differ, so that rates which read different ones do not look alike.
        year = Conditions(weather, density, season, density + np.arange(rules.sum_count)[None])
        # A function that fails here is reported if a run ever comes to it.
        with contextlib.suppress(Exception):
            _evaluate(rates, rate, traits[None], members, year, values)
        if len(wrong := _departures(forms, rate, stages, tos, values)):
            cells = zip(stages[wrong].tolist(), tos[wrong].tolist(), values[wrong], strict=True)
            _warn_if_unlike_python(rules, name, traits, year, list(cells))
            forms = forms.untraced(rate, stages, tos)
    return forms


@kernel("a check of the life cycle")
def _evaluate(
    rates: Rates,
    rate: int,
    traits: np.ndarray,
    members: np.ndarray,
    at: Conditions,
    values: np.ndarray,
) -> None:
    year = Conditions(at.weather, at.census, at.season, at.crowding)
    evaluate(rates, rate, traits, members, year, values)


def _departures(
    forms: Forms, rate: int, stages: np.ndarray, tos: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The cells whose `values` are not the multiples of one another that their forms say."""
    terms, largest, shares = forms.grouped(
        rate, stages, tos, apart=forms.multiples[rate, stages, tos] == 0
    )
    known = forms.expressions[rate, stages, tos] == ONE
    expected = np.where(known, forms.multiples[rate, stages, tos], shares * values[largest[terms]])
    finite = np.isfinite(values) & np.isfinite(expected)
    return np.flatnonzero(finite & ~np.isclose(values, expected, **_ROUNDING))  # type: ignore[call-overload]


def _warn_if_unlike_python(
    rules: Rules, name: str, traits: np.ndarray, at: Conditions, cells: list
) -> None:
    year = rules.read_year(at.weather, 0, np.float64(at.census), at.season)
    function, own = rules.interpreted().rates[name], rules.read_traits(traits[None], 0)
    for stage, to, compiled in cells:
        plain = function(*rules.calls(name, own, stage, year, rules.crowding(at.crowding))[to])
        if not np.isclose(plain, compiled, **_ROUNDING):  # type: ignore[call-overload]
            warn(
                f'{rules.kind}: for stage "{rules.stage_names[stage]}", {name} gives '
                f"{compiled:.6g} compiled, which is used, but {plain:.6g} in plain Python. "
                "Compiled, a whole number to a negative power is 0, and large ones overflow. "
                "Write 2.0 ** -n for 2 ** -n, and 1.0 * (a > b) to add up conditions."
            )
            return
