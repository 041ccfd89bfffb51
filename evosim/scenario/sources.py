"""Build a scenario's environment from its parameters."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from evosim.common.errors import InputError, suggest, warn
from evosim.common.validation import is_number, shown
from evosim.environment.copula import Dependence
from evosim.environment.distributions import Distribution
from evosim.environment.environment import Environment, describe_clipping
from evosim.environment.marginals import Source, ascending
from evosim.environment.observed import Data, read_observed
from evosim.life_cycles.interface import LifeCycle
from evosim.scenario.files import Files
from evosim.scenario.parameters import Value


def build_environment(
    life_cycle: LifeCycle,
    options: Mapping[str, str],
    values: Mapping[str, Value],
    dependence: Dependence,
    files: Files,
) -> Environment:
    ranges = {p.name: p.bounds for p in life_cycle.parameters}
    constants: dict[str, Any] = {}
    for option in life_cycle.options:
        ranges[option.name] = (0, math.inf)
        constants[option.name] = option.choices.index(options[option.name])
    sources = []
    for name, value in values.items():
        if is_number(value.at(0)) and not value.turning_years:
            constants[name] = value.at(0)
        elif not isinstance(value.at(0), Data):
            sources.append(Source.over_time(partial(_drawn, name, value), value.turning_years))
    sources += _observed_sources(values, dependence, files)
    for source in sources:
        _check_draws(source, values, ranges)

    environment = Environment(ranges, constants, sources, dependence)
    for name in dependence.parameters:
        if name not in (known := [p.name for p in life_cycle.parameters]):
            raise InputError(f'environment.parameters lists "{name}". {suggest(name, known)}')
        if name not in environment.varying:
            warn(f'environment.parameters lists "{name}", which does not vary here.')
    return environment


def _drawn(name: str, value: Value, year: int) -> Source:
    now = value.at(year)
    return Source(
        {name: now.marginal() if isinstance(now, Distribution) else ascending([now], [1])}
    )


def _check_draws(
    source: Source, values: Mapping[str, Value], ranges: Mapping[str, tuple[float, float]]
) -> None:
    for name in source.parameters:
        clipping = {}
        for year in source.turning_years or (0,):
            marginal = source.at(year).parameters[name]
            if marginal.overflows():
                written = {k: v for k, v in values[name].written.items() if k != "file"}
                raise InputError(
                    f"life_cycle.{name} is {shown(written)}, whose draws are too extreme to "
                    "compute with. Make its values or their spread smaller."
                )
            if described := describe_clipping(marginal, *ranges[name]):
                clipping[year] = described
        if clipping:
            year = max(clipping)
            warn(f"life_cycle.{name}{f' in year {year}' * bool(source.in_year)}: {clipping[year]}")


def _observed_sources(
    values: Mapping[str, Value], dependence: Dependence, files: Files
) -> list[Source]:
    # Two spellings of one path are one file, but a renamed copy is another. The disk is not
    # asked, since a stored scenario must group its files the same way without it.
    by_file: dict[tuple[str, bytes], dict[str, Data]] = {}
    # A correlated parameter leads its file, since the correlation acts on its quantiles.
    for name in sorted(values, key=lambda name: name not in dependence.parameters):
        if isinstance(data := values[name].at(0), Data):
            content = files.read(data.file, place=f"life_cycle.{name}.file")
            file_name = PureWindowsPath(data.file).name.casefold()
            by_file.setdefault((file_name, content), {})[name] = data

    tables = [(key[1], own) for key, group in by_file.items() for own in _by_sheet(group)]
    sources = []
    for content, group in tables:
        first = next(iter(group.values()))
        in_sequence = first.order == "sequence"
        correlated = [name for name in group if name in dependence.parameters]
        if len(correlated) > (0 if in_sequence else 1):
            reason = "is used in sequence" if in_sequence else "gives them the same row"
            raise InputError(
                f"environment.parameters lists {' and '.join(correlated)}, but {first.file} "
                f"{reason}, which fixes the correlation. Take {correlated[-1]} off the list."
            )
        if in_sequence and dependence.autocorrelation:
            warn(f"environment.autocorrelation does not act on {first.file}: it is in sequence.")
        in_year = partial(_observed, read_observed(content, group), values, in_sequence)
        years = sorted({year for name in group for year in values[name].turning_years})
        sources.append(Source.over_time(in_year, years))
    return sources


def _by_sheet(group: dict[str, Data]) -> list[dict[str, Data]]:
    """Each sheet is a table of its own. A parameter that names none could mean any of them."""
    sheets = dict.fromkeys(data.sheet for data in group.values())
    if None in sheets:
        return [group]
    return [{name: data for name, data in group.items() if data.sheet == one} for one in sheets]


def _observed(
    cells: Mapping[str, np.ndarray], values: Mapping[str, Value], in_sequence: bool, year: int
) -> Source:
    columns = {name: values[name].at(year).transform(column) for name, column in cells.items()}
    return Source.observed(columns, in_sequence=in_sequence)
