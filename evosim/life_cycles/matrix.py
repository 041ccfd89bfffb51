"""A stage matrix of varying vital rates, in which a rate's variability is heritable.

An individual with `variability_RATE` x has the rate

    mean · (1 − cost · max(0, 1 − x)²) + x · (this year's value − mean)
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evosim.common.errors import InputError, held_warnings, warn
from evosim.common.validation import is_number, shown
from evosim.demography.rate_files import read_rates
from evosim.demography.vital_rates import VitalRates
from evosim.environment.correlations import Copula, rounded_as_ranks
from evosim.life_cycles.density import DENSITY, SATURATED, DensityDependent, density_factor
from evosim.life_cycles.interface import FromFiles, Parameter, Prepared, Setup, Trait
from evosim.tables.sheets import File

_FILES = ("rates", "structure", "correlations")
_READER_KEYS = (*_FILES, "births", "where", "nearest", "decimal")
_TRAIT = "variability_"
_RANGES = {"beta": (0.0, 1.0), "lognormal": (0.0, math.inf)}
# Each individual's work grows with the square of the stages, and so does the time to compile.
_MOST_STAGES = 30
_SEARCH_RANGE, _ROUNDING = (0.0, 3.0), 1e-9


class Matrix(FromFiles, DensityDependent):
    """The kind `matrix`, whose stages, rates and formulas come from a scenario's files."""

    own_keys = _READER_KEYS
    description = "a population with a stage matrix, whose vital rates vary between years"
    references = (
        "Doak, D. F., W. F. Morris, C. Pfister, B. E. Kendall, and E. M. Bruna. 2005. Correctly "
        "estimating how environmental stochasticity influences fitness and population growth. "
        "American Naturalist 166: E14–E21.",
    )
    options = (replace(DENSITY, default="none"),)

    def prepare(
        self, table: Mapping[str, Any], traits: frozenset[str], read: Callable[..., bytes]
    ) -> Prepared:
        self._model = model = _read_model(table, read)
        # A dot would split a dotted key.
        self._names = [name.replace(".", "_") for name in model.names]
        self._ranges = [_RANGES[kind] for kind in model.distributions]
        self._heritable = [name for name in self._names if _TRAIT + name in traits]
        self.stages = list(model.stages)
        self.traits = [
            Trait(
                _TRAIT + name,
                bounds=(0, math.inf),
                default=1,
                description=f"how much {name} varies between years, where 1 is as measured",
            )
            for name in self._names
        ]
        if not traits:
            raise InputError(
                f"The scenario has no trait. Add [traits.{_TRAIT}RATE] with initial = 1, where "
                f"RATE is one of: {', '.join(self._names)}."
            )
        rates = [
            Parameter(name, bounds=own) for name, own in zip(self._names, self._ranges, strict=True)
        ]
        means = [
            Parameter(f"mean_{name}", description=f"the value about which {name} varies")
            for name in self._heritable
        ]
        costs = [
            Parameter(
                f"cost_{name}",
                bounds=(-1, 1),
                default=0,
                description=f"the share of the mean of {name} that full buffering costs",
            )
            for name in self._heritable
        ]
        self.parameters = [*rates, *means, *costs, *DensityDependent.parameters]
        taken = {*_READER_KEYS, "density", *(one.name for one in self.parameters[len(rates) :])}
        for name in taken.intersection(self._names):
            raise InputError(
                f'{table["rates"]} has the rate "{name}", which is a key here. Rename it.'
            )

        values = {
            name: _value(model, rate, table.get(name)) for rate, name in enumerate(self._names)
        }
        for name in self._heritable:
            values[f"mean_{name}"] = table.get(f"mean_{name}", _mean_of(name, values[name], table))
        return Prepared(values, self._copula(values))

    def _copula(self, values: Mapping[str, Any]) -> Copula | None:
        """The copula that gives the varying rates the files' Pearson correlations."""
        rates = [values[name] for name in self._names]
        normals = _with_moments(self._model, rates).normal_correlation
        linked = np.count_nonzero(normals, axis=0) > 1
        chosen = [i for i in np.flatnonzero(linked) if not is_number(rates[i])]
        names = [self._names[i] for i in chosen]
        return Copula(names, rounded_as_ranks(normals[np.ix_(chosen, chosen)])) if chosen else None

    def configure(self, setup: Setup) -> None:
        super().configure(setup)
        vars(self).update(_write_functions(self._model, self._rate_source))

    def _rate_source(self, rate: str) -> str:
        """Python for an individual's value of a rate. It holds positions, and no user's text."""
        place = self._model.names.index(rate)
        if (name := self._names[place]) not in self._heritable:
            return f"year[{place}]"
        columns = [one.name for one in self.parameters]
        mean, cost = columns.index(f"mean_{name}"), columns.index(f"cost_{name}")
        low, high = self._ranges[place]
        value = f"buffered(traits[{place}], year[{place}], year[{mean}], year[{cost}])"
        return f"min(max({value}, {low}), {high})"

    def search_range(self, trait: str, years: Mapping[str, Any]) -> tuple[float, float]:
        return _SEARCH_RANGE

    def remedy(self, parameters: Collection[str]) -> str:
        return (
            "Keep them from values at which this stage's formulas in life_cycle.structure "
            "divide by 0, overflow or have no value."
        )

    def inspect(self, years: Mapping[str, Any], traits: Mapping[str, float], when: str) -> None:
        rates = np.column_stack([years[name] for name in self._names])
        for name in self._heritable:
            own = (years[key] for key in (name, f"mean_{name}", f"cost_{name}"))
            rates[:, self._names.index(name)] = buffered(traits[_TRAIT + name], *own)
        clipped = rates.clip(*np.transpose(self._ranges))
        matrices = self._model.matrix(clipped)
        survival = np.where(np.asarray(self._model.births), 0, matrices.clip(min=0)).sum(axis=1)
        shares = {
            "a rate leaves its range and is clipped": np.abs(rates - clipped) > _ROUNDING,
            "a cell is negative and is set to 0": matrices.reshape(len(rates), -1) < -_ROUNDING,
            "a stage's survival sums above 1 and is rescaled": survival > 1 + _ROUNDING,
        }
        found = [
            f"in {100 * own.any(axis=1).mean():.3g}% of years {what}"
            for what, own in shares.items()
            if own.any()
        ]
        if found:
            values = ", ".join(f"{name} = {value:g}" for name, value in traits.items())
            hint = (
                "Check that births lists every cell of young."
                if survival.mean(0).max() > 1.01
                else "Theory and simulation do this alike; less variability would avoid it."
            )
            warn(f"life_cycle: {when} {values}, {'; '.join(found)}. {hint}")


def _read_model(table: Mapping[str, Any], read: Callable[..., bytes]) -> VitalRates:
    files: dict[str, Any] = {}
    for key in _FILES:
        if isinstance(name := table.get(key), str):
            files[key] = File(name, read(name, place=f"life_cycle.{key}"))
        elif name is not None or key != "correlations":
            found = "missing" if name is None else shown(name)
            raise InputError(f"life_cycle.{key} is {found}. Give the name of a file, in quotes.")
    if not table.get("births"):
        raise InputError(
            "life_cycle.births is missing or empty. List the cells that are young, as "
            "[row, column] counted from 1: births = [[1, 2], [1, 3]]."
        )
    for key, kind, form in (("where", dict, "a table"), ("nearest", bool, "true or false")):
        if not isinstance(table.get(key, kind()), kind):
            raise InputError(f"life_cycle.{key} is {shown(table[key])}. Write {form}.")
    options = {key: table[key] for key in _READER_KEYS[len(_FILES) :] if key in table}
    try:
        model = _with_or_without_unused(files | options)
    except InputError as error:
        raise InputError(f"life_cycle: {error}") from None
    if model.stage_count > _MOST_STAGES:
        raise InputError(
            f"{table['structure']} has {model.stage_count} stages, but a life cycle may have "
            f"{_MOST_STAGES}. Merge some."
        )
    return model


def _with_or_without_unused(arguments: Mapping[str, Any]) -> VitalRates:
    """A column that no formula uses stays a parameter, for a cue to see, unless it is faulty."""
    try:
        with held_warnings() as notes:
            model = read_rates(**arguments, keep_unused=True)
    except InputError:
        return read_rates(**arguments)
    for note in notes:
        warn(note)
    return model


def _value(model: VitalRates, rate: int, given: Any) -> Any:
    """A rate's distribution in the file, with what the scenario gives in place of any of it."""
    mean, spread = float(model.means[rate]), float(model.variances[rate]) ** 0.5
    if given is None and not spread:
        return mean
    if given is not None and (
        not isinstance(given, dict) or given.keys() & {"distribution", "years"}
    ):
        return given
    own = {"distribution": model.distributions[rate], "mean": mean}
    return own | ({} if "cv" in (given or {}) else {"sd": spread}) | (given or {})


def _with_moments(model: VitalRates, values: list[Any]) -> VitalRates:
    """The model with the scenario's means and spreads, on which its copula depends."""
    means, variances, kinds = model.means.copy(), model.variances.copy(), list(model.distributions)
    for rate, value in enumerate(values):
        if isinstance(value, dict) and value.get("distribution") in tuple(_RANGES):
            mean: Any = value.get("mean")
            spread: Any = value.get("sd", value.get("cv"))
            if is_number(mean) and is_number(spread):
                sd = spread if "sd" in value else spread * mean
                means[rate], variances[rate], kinds[rate] = mean, sd * sd, value["distribution"]
    unchanged = np.allclose([means, variances], [model.means, model.variances], 1e-12, 0)
    if unchanged and tuple(kinds) == model.distributions:
        return model
    with held_warnings():
        return VitalRates(
            model.names,
            means=means,
            variances=variances,
            distributions=kinds,
            structure=model.formulas,
            correlation=model.correlation,
        )


def _mean_of(name: str, value: Any, table: Mapping[str, Any]) -> Any:
    """The mean about which an individual's variability stretches a rate."""
    if not isinstance(value, dict) or "distribution" not in value:
        return value
    if "mean" not in value and f"mean_{name}" not in table:
        raise InputError(
            f"life_cycle.{name} has no key mean, which {_TRAIT}{name} needs. "
            f"Give it as life_cycle.mean_{name}."
        )
    return value.get("mean")


def buffered(variability: Any, value: Any, mean: Any, cost: Any) -> Any:
    buffering = max(0.0, 1 - variability)
    return mean * (1 - cost * buffering * buffering) + variability * (value - mean)


def _not_negative(entry: float) -> float:
    """The entry, or 0 if that is more. Unlike `max`, it passes NaN on to be reported."""
    return 0.0 if entry < 0 else entry


_TEMPLATE = """
def young(traits, stage, to, year):
{young}
    return 0.0

def weight(traits, stage, year):
    return young(traits, stage, -1, year) if year.density == SATURATED else 1.0

def fecundity(traits, stage, to, year, crowding):
    if year.density != SATURATED:
        return young(traits, stage, to, year) * density_factor(year, crowding)
    return year.capacity * (young(traits, stage, to, year) / crowding) if crowding > 0 else 0.0

def transition(traits, stage, to, year, crowding):
{moves}
    return 0.0
"""


def _write_functions(model: VitalRates, rate: Callable[[str], str]) -> dict[str, Any]:
    """The life cycle's functions, from the parsed formulas and `rate`, the source of each rate.

    In `young`, a `to` of −1 is all the stages together.
    """
    assert model.births is not None
    young: list[str] = []
    moves: list[str] = []
    for stage in range(model.stage_count):
        cells = {
            row - 1: one for (row, column), one in model.formulas.items() if column - 1 == stage
        }
        for lines, are_young in ((young, True), (moves, False)):
            if not (rows := [row for row in cells if model.births[row, stage] == are_young]):
                continue
            total = " + ".join(f"to_{row}" for row in rows)
            lines.append(f"    if stage == {stage}:")
            lines += [f"        to_{row} = not_negative({cells[row].source(rate)})" for row in rows]
            scale = "" if are_young else f" / max(1.0, {total})"
            lines += [f"        if to == {row}: return to_{row}{scale}" for row in rows]
            lines.append(f"        return {total} if to < 0 else 0.0")
    scope: dict[str, Any] = {
        "__name__": __name__,
        "np": np,
        "inf": np.inf,
        "SATURATED": SATURATED,
        "buffered": buffered,
        "density_factor": density_factor,
        "not_negative": _not_negative,
    }
    exec(_TEMPLATE.format(young="\n".join(young), moves="\n".join(moves)), scope)
    return {name: scope[name] for name in ("weight", "fecundity", "transition")}
