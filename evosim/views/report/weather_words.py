"""A life cycle's options, its parameters and cues, and the kinds of year that they make."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from evosim.common.digits import brief
from evosim.environment.correlations import Dependence
from evosim.environment.schedules import Schedule, read_schedules, turning_years, value_in_year
from evosim.life_cycles.matrix import Matrix
from evosim.scenario.outline import Outline
from evosim.scenario.scenario import Scenario
from evosim.scenario.sweeps import value_text
from evosim.scenario.vocabulary import kinds_of_year
from evosim.views.formatting import counted, listed, words
from evosim.views.report.clauses import Clause, exact, file_name

_MOST_VALUES, _MOST_TURNS, _MOST_PAIRS, _MOST_KINDS_NAMED = 6, 4, 6, 3
_MOMENTS = {"mean": "mean", "sd": "standard deviation", "cv": "coefficient of variation"}
_SHAPES = ("normal", "lognormal", "gamma", "beta")
# Built-in parameters whose defaults matter once another is in use.
_ACTS_WITH = {"mixing": "burial", "reference_date": "capacity_slope"}
_INDEPENDENT_YEARS = Clause("autocorrelation", "successive years were drawn independently")


def used_values(tables: Mapping[str, Any], outline: Outline) -> dict[str, Any]:
    """The options and parameters that a group uses, from its `life_cycle` table."""
    table = tables["life_cycle"]
    # In the scenario's order, and then any defaults.
    given = {**table, **outline.defaults, **table}
    others = {"kind", *outline.unused_with(given), *(Matrix.own_keys if _is_matrix(tables) else ())}
    return {name: value for name, value in given.items() if name not in others}


def _is_matrix(tables: Mapping[str, Any]) -> bool:
    return bool(tables["life_cycle"]["kind"] == "matrix")


def drawn_values(tables: Mapping[str, Any], outline: Outline) -> dict[str, Mapping[str, Any]]:
    """A group's parameters and cues that have a distribution."""
    every = used_values(tables, outline) | tables["cues"]
    return {name: one for name, one in every.items() if _is_table(one, "distribution")}


def is_drawn(tables: Mapping[str, Any], outline: Outline) -> bool:
    """Whether anything in a group's years may be left to chance."""
    return _is_matrix(tables) or bool(drawn_values(tables, outline))


def _is_table(value: Any, key: str) -> bool:
    return isinstance(value, Mapping) and key in value


def weather_clauses(
    scenario: Scenario, outline: Outline, tables: Mapping[str, Any]
) -> Iterator[Clause]:
    """The clauses for one group, whose `life_cycle` and `cues` are `tables`."""
    vocabulary, values = outline.vocabulary, used_values(tables, outline)
    chosen = {name: value for name, value in values.items() if isinstance(value, str)}
    if chosen:
        meanings = (
            vocabulary.meanings.get(name, {}).get(choice) or f"the option {name} = “{choice}”"
            for name, choice in chosen.items()
        )
        yield Clause("options", f"the model had {listed(meanings)}")
    if _is_matrix(tables):
        # Only the vital rates have neither a default nor a description.
        rates = values.keys() - outline.defaults.keys() - vocabulary.parameters.keys()
        yield _matrix_clause(tables["life_cycle"], some_replaced=bool(rates))
    varying = {name: value for name, value in values.items() if isinstance(value, Mapping)}
    # A built-in kind's defaults switch their features off, but a user's may be anything.
    defaults = {} if scenario.has_own_code else outline.defaults
    usual = {name for name, value in values.items() if value == defaults.get(name)}
    off = {name for name in usual if _ACTS_WITH.get(name, name) in usual}
    # A year that is good in one parameter may be bad in another.
    is_alone = sum(_is_table(value, "distribution") for value in values.values()) == 1
    for name, value in (varying | values).items():
        if name not in chosen and name not in off:
            better = vocabulary.better.get(name) if is_alone else None
            predicate = _predicate(value, scenario.settings.years, better)
            predicate += _clipping(outline, name) if _is_table(value, "distribution") else ""
            yield Clause.of_parameter(name, predicate, vocabulary.parameters)
    for name, cue in tables["cues"].items():
        subject = f"the cue {words(name)}, which individuals knew before they became active,"
        seen = _sighting(cue) if _is_table(cue, "of") else _predicate(cue, scenario.settings.years)
        yield Clause(words(name), seen, subject)
    if not varying and not is_drawn(tables, outline):
        yield Clause("weather", "the environment was the same in every year")
    drawn = drawn_values(tables, outline)
    if not _is_matrix(tables):
        yield from _dependence(drawn, scenario.settings.environment)
    elif lag_one := scenario.settings.environment.autocorrelation:
        yield _autocorrelation(lag_one)
    elif all(one.get("order") != "sequence" for one in drawn.values()):
        yield _INDEPENDENT_YEARS


def _matrix_clause(table: Mapping[str, Any], *, some_replaced: bool) -> Clause:
    rates = f"{file_name(table['rates'])}{_rows(table.get('where'))}"
    cells = table.get("births")
    births = f" (with young in the cells {value_text(cells)})" if cells else ""
    text = (
        f"the matrix was that of {file_name(table['structure'])}{births}, and its vital rates were "
        "drawn each year from beta or lognormal distributions, with the means and variances of "
        f"{rates}"
    )
    if correlations := table.get("correlations"):
        text += f", with the correlations in {file_name(correlations)}"
    return Clause("vital rates", text + ", except as stated here" * some_replaced)


def _predicate(written: Any, years: int, better: str | None = None) -> str:
    """What a parameter or a cue was, in a run of so many `years`."""
    table = read_schedules(written, "")
    if not isinstance(table, dict):
        return f"was {_amount(table, years)}"
    moments = listed(
        f"{name} {_amount(table[key], years)}" for key, name in _MOMENTS.items() if key in table
    )
    match kind := table.get("distribution"):
        case None:
            return f"had the {moments}"
        case "two_point" if turning_years(table):
            mean, cv = (_amount(table[key], years) for key in ("mean", "cv"))
            return f"was {mean} times (1 ± {cv}), with equal chances"
        case "discrete" | "two_point" | "catastrophe":
            return _few_values(table, years, better)
        case "uniform":
            low, high = (_amount(table[key], years) for key in ("low", "high"))
            return f"was drawn each year from a uniform distribution between {low} and {high}"
        case "data":
            return _data(table, years)
        case _ if kind in _SHAPES:
            return f"was drawn each year from a {kind} distribution with {moments}"
    own = (f"{key} = {_amount(one, years)}" for key, one in table.get("parameters", {}).items())
    shape = f"SciPy's distribution {table['family']}"
    return f"was drawn each year from {shape}{f' with {given}' if (given := listed(own)) else ''}"


def _amount(value: Any, years: int) -> str:
    """A number, or as much of a schedule as the run lived through."""
    if not isinstance(value, Schedule):
        return value if isinstance(value, str) else exact(value)
    when = sorted({0, years, *(year for year in value.years if year < years)})
    values = np.interp(when, value.years, value.values).tolist()
    if not len(moves := np.flatnonzero(np.diff(values))):
        return exact(values[0])
    reach = (max(values) - min(values)) / 100
    texts = [exact(one) if one in value.values else brief(one, reach) for one in values]
    first, last = moves[0], moves[-1] + 1
    start = f"until year {when[first]:,}" if first else "at first"
    if last - first > _MOST_TURNS:
        low, high = (texts[values.index(end(values))] for end in (min, max))
        return f"{texts[0]} ({start}, then following a schedule between {low} and {high})"
    turns = (f"{texts[n]} by year {when[n]:,}" for n in range(first + 1, last + 1))
    return f"{texts[0]} ({start}, then changing linearly to {listed(turns)})"


def _few_values(table: dict[str, Any], years: int, better: str | None) -> str:
    if table["distribution"] == "catastrophe":
        return _catastrophe(table, years, better)
    values = table.get("values") or [one.value for one in kinds_of_year(table)]
    chances = table.get("probabilities") or [None] * len(values)
    values, chances = zip(
        *(pair for pair in zip(values, chances, strict=True) if pair[1] != 0), strict=True
    )
    texts = [_amount(value, years) for value in values]
    if all(value == values[0] for value in values):
        return f"was {texts[0]}"
    alike = all(chance == chances[0] for chance in chances)
    if len(values) > _MOST_VALUES:
        said = f"was drawn each year, with {'equal' if alike else 'unequal'} chances, from a list"
        if turning_years([*values, *chances]):
            return f"{said} of {len(values):,} values"
        low, high = min(values), max(values)
        mean = brief(np.average(values, weights=None if alike else chances), (high - low) / 1000)
        span = f"from {exact(low)} to {exact(high)}, with mean {mean}"
        return f"{said} of {len(values):,} values {span}"
    names = _names_of_years(list(values), years, better)
    if alike:
        if not names:
            return f"was {' or '.join(texts)}, with equal chances each year"
        named = (f"{text} in {name} years" for text, name in zip(texts, names, strict=True))
        return f"was {listed(named)}, which were equally likely"
    kinds = [f" in {name} years, which had" for name in names] or [" with"] * len(values)
    each = zip(texts, kinds, chances, strict=True)
    return f"was {listed(f'{text}{kind} the chance {_amount(p, years)}' for text, kind, p in each)}"


def _names_of_years(values: list[Any], years: int, better: str | None) -> list[str]:
    """Names such as "good" for a few values, if they all differ and hold for the whole run."""
    if not better or len(values) > _MOST_KINDS_NAMED:
        return []
    table = {"distribution": "discrete", "values": values}
    first, *later = (
        [one.name for one in kinds_of_year(value_in_year(table, year), better)]
        for year in _turns(values, years)
    )
    return first if len(set(first)) == len(first) and all(one == first for one in later) else []


def _turns(value: Any, years: int) -> list[int]:
    """The years between which a value's schedules are straight lines, within the run."""
    return [0, *(year for year in turning_years(value) if year < years), years]


def _catastrophe(table: dict[str, Any], years: int, better: str | None) -> str:
    usual, value, chance = (_amount(table[key], years) for key in ("usual", "value", "probability"))
    # The same distribution serves for a rare year of plenty.
    gains = (value_in_year(table, year) for year in _turns(table, years))
    sign = {"high": 1, "low": -1}.get(better or "", 0)
    is_worse = all(sign * (one["value"] - one["usual"]) < 0 for one in gains)
    kind = "catastrophic years, which had" if is_worse else "some years, which had"
    return f"was {value} in {kind} the chance {chance}, and otherwise {usual}"


def _data(table: dict[str, Any], years: int) -> str:
    sheet = f", sheet {table['sheet']}" if table.get("sheet") else ""
    source = f"the column “{table['column']}” of {file_name(table['file'])}{sheet}"
    source += _rows(table.get("where"))
    if table.get("order") == "sequence":
        parts = [f"followed {source} year by year, and again from its start if it ran out"]
    else:
        parts = [f"was drawn each year at random from {source}"]
    if table.get("missing", "skip") != "skip":
        parts.append(f"with {_amount(table['missing'], years)} for missing values")
    if by := table.get("by"):
        parts.append(f"taking the {table.get('combine') or 'mean'} of the rows of each “{by}”")
    if table.get("scale", 1) != 1:
        parts.append(f"multiplied by {_amount(table['scale'], years)}")
    if table.get("threshold") is not None:
        limit, below, above = (
            _amount(table[key], years) for key in ("threshold", "below", "above")
        )
        parts.append(f"and then set to {below} if less than {limit} and to {above} if not")
    return ", ".join(parts)


def _rows(where: Mapping[str, Any] | None) -> str:
    def condition(wanted: Any) -> str:
        if isinstance(wanted, list):
            return " or ".join(map(condition, wanted))
        if not isinstance(wanted, Mapping):
            return value_text(wanted)
        ends = {"from": "at least", "to": "at most"}
        return " and ".join(f"{ends[end]} {wanted[end]}" for end in ends if end in wanted)

    conditions = listed(f"{column} is {condition(one)}" for column, one in (where or {}).items())
    return f" (the rows whose {conditions})" if conditions else ""


def _clipping(outline: Outline, name: str) -> str:
    if name not in outline.clipped:
        return ""
    low, high = outline.clipped[name]
    ends = [
        f"below {exact(low)}" if low is not None else "",
        f"above {exact(high)}" if high is not None else "",
    ]
    return f" (any value {' or '.join(filter(None, ends))} was set to that bound)"


def _sighting(cue: Mapping[str, Any]) -> str:
    lag, correlation = cue.get("lag", 0), cue.get("correlation", 1)
    when = f"{counted(int(lag), 'year')} before" if lag else "the same year"
    seen = f"the {words(cue['of'])} of {when}"
    if correlation == 1:
        return f"was {seen}"
    return f"was joined to {seen} by a Gaussian copula with rank correlation {exact(correlation)}"


def _autocorrelation(lag_one: float) -> Clause:
    return Clause(
        "autocorrelation",
        "the random draws of successive years were joined by a Gaussian copula with rank "
        f"correlation {exact(lag_one)}",
    )


def _dependence(drawn: Mapping[str, Mapping[str, Any]], joined: Dependence) -> Iterator[Clause]:
    """How the parameters and cues that have a distribution go together, and how years do."""
    by_file: dict[tuple[str, str | None], list[str]] = {}
    for name, table in drawn.items():
        if table["distribution"] == "data":
            by_file.setdefault((table["file"], table.get("sheet")), []).append(words(name))
    shared = [names for names in by_file.values() if names[1:]]
    for names in shared:
        yield Clause("data", f"each year, {listed(names)} came from the same year of the data")
    random = [name for name, table in drawn.items() if table.get("order") != "sequence"]
    places = {name: place for place, name in enumerate(joined.parameters) if name in random}
    pairs = {
        f"{words(one)} and {words(other)}": joined.correlation[places[one]][places[other]]
        for one, other in combinations(places, 2)
    }
    if any(pairs.values()):
        among = f"the draws of {listed(map(words, places))} were joined by a Gaussian copula"
        yield Clause("correlations", f"{among} with {_correlations(pairs)}")
    elif random[1:] and not shared:
        yield Clause("correlations", f"the draws of {listed(map(words, random))} were independent")
    if random and joined.autocorrelation:
        yield _autocorrelation(joined.autocorrelation)
    elif random and len(random) == len(drawn):
        yield _INDEPENDENT_YEARS


def _correlations(pairs: Mapping[str, float]) -> str:
    if len(values := set(pairs.values())) == 1:
        return f"rank correlation {exact(*values)}{' between any two' * (len(pairs) > 1)}"
    if len(pairs) > _MOST_PAIRS:
        return f"rank correlations from {exact(min(values))} to {exact(max(values))}"
    each = (f"{exact(value)} between {pair}" for pair, value in pairs.items())
    return f"rank correlations of {', '.join(each)}"
