"""What was simulated, in sentences, and the same as a methods text with its citations.

Every sentence is true by itself, so that a sweep can say once what all its cases share.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from evosim.life_cycles.kinds import file_of
from evosim.scenario.group_founders import initial_traits
from evosim.scenario.group_keys import GroupKeys
from evosim.scenario.outline import Outline
from evosim.scenario.overrides import dotted
from evosim.scenario.scenario import Scenario
from evosim.scenario.sweeps import CASE, Sweep, describe, value_text
from evosim.views.formatting import counted, listed
from evosim.views.report import genetics_words, population_words, weather_words
from evosim.views.report.clauses import Clause, sentences, sentences_by_group

_MOST_VALUES_LISTED, _MOST_CASES_DESCRIBED = 8, 6
_NUMBER = re.compile(r"-?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")
# As in CITATION.cff, which an installed package lacks.
_EVOSIM = "The evosim developers. evosim, version {}. Software."
_COMPARED = (
    "The traits that evolved, over the last half of the run, were compared with the outcome that "
    "invasion analysis predicts for rare clonal mutants in an infinite population."
)


class Methods(NamedTuple):
    paragraphs: list[str]
    # For each case of a sweep: the sentences that do not hold in all.
    of_case: list[str]
    # The paragraphs as one, which cites the `references` by number.
    text: str
    references: list[str]


def methods(
    sweep: Sweep, outlines: Sequence[Outline], versions: Mapping[str, str], *, compared: bool
) -> Methods:
    """`compared` is whether every case was set against the theory for its own parameters."""
    each = [_paragraphs(one, own) for one, own in zip(sweep.scenarios, outlines, strict=True)]
    first, *others = ([said for paragraph in own for said in paragraph] for own in each)
    common = set(first).intersection(*others)
    apart = [[said for said in own if said not in common] for own in (first, *others)]
    paragraphs = [" ".join(said for said in own if said in common) for own in each[0]]
    if sweep.axes:
        paragraphs.insert(0, _sweep_sentences(sweep))
        paragraphs.append(_cases_apart(sweep, apart))
    if model := versions.get("model"):
        paragraphs.append(
            f"The Python class {model} ran the model, and may have changed any of this."
        )
    paragraphs = list(filter(None, paragraphs))

    cited = list(dict.fromkeys(work for one in outlines for work in one.vocabulary.references))
    numbers = ", ".join(str(number) for number, _ in enumerate(cited, 2))
    agents = all(one.settings.engine == "agents" for one in sweep.scenarios)
    engine = ", with its agents engine" * agents
    closing = [
        *[f"The model draws on earlier work [{numbers}]."] * bool(cited),
        f"The simulations used evosim {versions['evosim']} [1]{engine}.",
        *[_COMPARED] * compared,
    ]
    references = [_EVOSIM.format(versions["evosim"]), *cited]
    return Methods(
        paragraphs, list(map(" ".join, apart)), " ".join(paragraphs + closing), references
    )


def _paragraphs(scenario: Scenario, outline: Outline) -> list[list[str]]:
    """The sentences on the organism and its traits; on its years; and on its genes and start."""
    keys, settings = scenario.group_keys, scenario.settings
    groups = {own.label: own for own in keys.own}
    tables = {label: own.tables(settings) for label, own in groups.items()}
    kinds = listed(["patches"] * bool(keys.patches[1:]) + ["species"] * bool(keys.species[1:]))

    def by_group(clauses_of: Callable[[str], Iterable[Clause]]) -> list[str]:
        return sentences_by_group({label: list(clauses_of(label)) for label in groups}, kinds)

    organism = [
        _opening(scenario, outline),
        *sentences(population_words.stage_clauses(outline)),
        *sentences(population_words.group_clauses(scenario, outline, keys)),
        *by_group(
            lambda label: genetics_words.trait_clauses(
                scenario, outline, initial_traits(groups[label])
            )
        ),
        *sentences(genetics_words.expression_clauses(scenario)),
    ]
    years = by_group(lambda label: weather_words.weather_clauses(scenario, outline, tables[label]))
    if any(weather_words.is_drawn(own, outline) for own in tables.values()):
        drawn = (weather_words.drawn_values(own, outline).values() for own in tables.values())
        every = (table for own in drawn for table in own)
        years += sentences(population_words.synchrony_clauses(scenario, keys, every))
    start = [
        *sentences(genetics_words.genetics_clauses(scenario)),
        *_founders(scenario, outline, keys, kinds),
        *sentences(population_words.type_clauses(scenario)),
        *sentences(population_words.ceiling_clauses(scenario, outline, keys)),
        *sentences(population_words.length_clauses(scenario)),
        *sentences(genetics_words.ancestry_clauses(scenario)),
    ]
    return [organism, years, start]


def _opening(scenario: Scenario, outline: Outline) -> str:
    kind = scenario.settings.life_cycle["kind"]
    name = kind.rpartition(":")[2].strip() if file_of(kind) else kind
    organism = outline.vocabulary.organism or "an organism"
    return f"We simulated, in discrete years, {organism} (the life cycle “{name}”)."


def _founders(scenario: Scenario, outline: Outline, keys: GroupKeys, kinds: str) -> list[str]:
    if (run := scenario.settings.population.from_result) and (stored := scenario.stored_founders):
        sizes = stored.sizes[: scenario.settings.replicates]
        return sentences([population_words.stored_founders_clause(run, sizes)])

    def clauses(each: str) -> dict[str, list[Clause]]:
        return {
            own.label: [population_words.founders_clause(scenario, outline, own, each)]
            for own in keys.own
        }

    alike = clauses(population_words.each_group(keys))
    if len({own[0] for own in alike.values()}) == 1:
        return sentences_by_group(alike, kinds)
    # A group's label names its species, and its patch unless the patches are only counted.
    landscape = scenario.settings.landscape
    unnamed = bool(landscape and isinstance(landscape.patches, int))
    each = population_words.each_group(keys, species=False, patches=unnamed)
    return sentences_by_group(clauses(each), kinds)


def _sweep_sentences(sweep: Sweep) -> str:
    varied = [
        f"{axis} ({listed(map(value_text, values), _MOST_VALUES_LISTED)})"
        for axis, values in sweep.axes.items()
        if axis != CASE
    ]
    if names := sweep.axes.get(CASE):
        noun = "scenario" if sweep.document is None else "named case"
        quoted = listed((f"“{name}”" for name in names), _MOST_VALUES_LISTED)
        varied.append(f"{counted(len(names), noun)} ({quoted})")
    over = "every combination of " * (len(varied) > 1) + listed(varied)
    said = [f"We ran a sweep of {counted(len(sweep.cases), 'case')}, over {over}."]
    cases = (sweep.document or {}).get("sweep", {}).get("cases", [])
    return " ".join([*said, *_named_cases(cases)])


def _cases_apart(sweep: Sweep, apart: Sequence[Sequence[str]]) -> str:
    """The first case's own sentences, and those of any that differs by more than its numbers."""
    said, seen = [], set[str]()
    for case, own in zip(sweep.cases, apart, strict=True):
        if forms := {_NUMBER.sub("", one) for one in own} - seen:
            said.append(f"With {describe(case.parameters)}: {' '.join(own)}")
            seen |= forms
    more = ["Further cases differed in other ways."] * bool(said[_MOST_CASES_DESCRIBED:])
    opening = ["The cases differed in the rest."] * bool(said)
    return " ".join(opening + said[:_MOST_CASES_DESCRIBED] + more)


def _named_cases(cases: Sequence[Mapping[str, Any]]) -> Iterable[str]:
    changes = {one["name"]: {k: v for k, v in dotted(one) if k != "name"} for one in cases}
    if len(changes) <= _MOST_CASES_DESCRIBED:
        return (f"The case “{name}” set {describe(own)}." for name, own in changes.items() if own)
    keys = listed(
        dict.fromkeys(key for own in changes.values() for key in own), _MOST_VALUES_LISTED
    )
    return [f"Among them, the named cases set {keys}."] * bool(keys)
