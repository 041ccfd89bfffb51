"""What a sweep's runs found, in sentences."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

from evosim.common.digits import brief, resolution
from evosim.comparison.changes import changes_note
from evosim.comparison.comparison import Comparison
from evosim.results.answers import Answers
from evosim.scenario.sweeps import CASE, describe, value_key, value_text
from evosim.views import findings
from evosim.views.formatting import counted, listed, words
from evosim.views.species import is_excluded, judged_species

T = TypeVar("T")

_MOST_NAMED, _MOST_NOTES, _MOST_SPECIES = 3, 6, 4
_VERDICTS = {
    "agrees": "agreed with the theory",
    "still evolving": "{were} still evolving at the end",
    "differs": "differed from the theory",
    "inconclusive": "{were} inconclusive",
    "extinct": "died out",
    "failed": "failed",
}
_OUTCOMES = {
    "ess": "a single ESS",
    "coalition": "several types together",
    "alternatives": "several possible ends",
    "extinction": "extinction",
    "unbounded": "nothing (growth is unbounded)",
    "unresolved": "nothing (its search did not settle)",
}


def headline(answers: Answers) -> str:
    counts = Counter(_verdicts(answers).values()).most_common()
    said = {
        verdict: _VERDICTS[verdict].format(were="was" if count == 1 else "were")
        for verdict, count in counts
    }
    changed = any(one.changed_settings for one in _compared(answers).values())
    start = "Against predictions for other parameters, " * changed
    if counts[1:]:
        parts = listed(f"{count:,} {said[verdict]}" for verdict, count in counts)
        start += f"of {len(answers.cases):,} cases, {parts}."
    else:
        verdict, count = counts[0]
        cases = {1: "the one case", 2: "both cases"}.get(count, f"all {count:,} cases")
        start += f"{cases} {said[verdict]}."
    return start[0].upper() + start[1:]


def explanation(answers: Answers) -> list[str]:
    compared = _compared(answers)
    outcomes = {number: _outcome(one) for number, one in compared.items()}
    theory = "With the other parameters, the theory" if changes_notes(answers) else "The theory"
    sentences = [f"{theory} predicts {_where_each(answers, outcomes)}."] * bool(outcomes)
    by_species: dict[str, dict[int, Comparison]] = {}
    for number, one in compared.items():
        for species, own in judged_species(one).items():
            by_species.setdefault(species, {})[number] = own
    for species, cases in by_species.items() if len(by_species) <= _MOST_SPECIES else ():
        sentences += _population_sentences(answers, cases, f" of {species}" * bool(species))
    sentences += _exclusions(answers)
    if ahead := {
        n: findings.leaders(one.competition) for n, one in compared.items() if one.competition
    }:
        named = {n: own[0] if len(own) == 1 else "none" for n, own in ahead.items()}
        sentences.append(f"The leading founder type was {_where_each(answers, named)}.")
    if len(set((verdicts := _verdicts(answers)).values())) > 1:
        quoted = {number: f"“{verdict}”" for number, verdict in verdicts.items()}
        sentences.append(f"The verdict was {_where_each(answers, quoted)}.")
    return sentences + extinctions(answers) + failures(answers)


def _compared(answers: Answers) -> dict[int, Comparison]:
    found = enumerate(case.result for case in answers.cases)
    return {number: one for number, one in found if isinstance(one, Comparison)}


def _verdicts(answers: Answers) -> dict[int, str]:
    found = enumerate(case.result for case in answers.cases)
    return {number: one.verdict if one else "failed" for number, one in found}


def _outcome(comparison: Comparison) -> str:
    prediction = comparison.prediction
    if not prediction.attempted:
        return "nothing (the scenario is past its limits)"
    if prediction.outcome == "ess" and not prediction.free_traits:
        return "persistence, with no trait that can evolve,"
    several = prediction.outcome == "ess" and len(prediction.species or ()) > 1
    return _OUTCOMES[prediction.outcome] + " for each species that persists" * several


def _grouped(by_case: Mapping[int, T]) -> dict[T, list[int]]:
    """The cases that have each value, the commonest value first."""
    groups: dict[T, list[int]] = {}
    for number, value in by_case.items():
        groups.setdefault(value, []).append(number)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def _where_each(answers: Answers, by_case: Mapping[int, str]) -> str:
    groups = _grouped(by_case).items()
    return listed((f"{value} in {_cases(answers, own)}" for value, own in groups), _MOST_NOTES)


def _cases(answers: Answers, numbers: Iterable[int]) -> str:
    """Some cases in few words: by the values that set them apart, one by one, or by their count."""
    chosen, every = sorted(numbers), [case.parameters for case in answers.cases]
    if len(chosen) == len(every):
        return "every case" if every[1:] else "the one case"
    count = "the case" if len(chosen) == 1 else f"the {len(chosen):,} cases"
    held = {axis: {value_key(every[n][axis]): every[n][axis] for n in chosen} for axis in every[0]}
    apart = {
        axis: list(values.values())
        for axis, values in held.items()
        if any(value_key(case[axis]) not in values for case in every)
    }
    is_block = math.prod(map(len, held.values())) == len(chosen)
    if is_block and all(len(values) <= _MOST_NAMED for values in apart.values()):
        names = listed(f"“{name}”" for name in apart.pop(CASE, ()))
        given = ", ".join(
            f"{axis} = {' or '.join(map(value_text, own))}" for axis, own in apart.items()
        )
        return count + f" named {names}" * bool(names) + f" with {given}" * bool(given)
    if len(chosen) > min(_MOST_NAMED, len(every) / 2):
        return counted(len(chosen), "case")
    return f"{count} {' and '.join(f'({describe(every[number])})' for number in chosen)}"


def _population_sentences(
    answers: Answers, cases: Mapping[int, Comparison], whose: str
) -> Iterator[str]:
    """The range of each free trait, where one mean describes it; and any clusters."""
    single = {number: one for number, one in cases.items() if len(one.prediction.types) < 2}
    changing = any(one.prediction.year is not None for one in single.values())
    dated = ", for the last year," * changing
    the = "Where at most one type is predicted, the" if len(single) < len(cases) else "The"
    for name in dict.fromkeys(
        name for one in single.values() for name in one.prediction.free_traits
    ):
        traits = {
            n: one.traits[name] for n, one in single.items() if name in one.prediction.free_traits
        }
        within = min(one.tolerance for one in traits.values())
        predicted = {n: one.predicted for n, one in traits.items() if one.predicted is not None}
        evolved = {n: one.evolved for n, one in traits.items() if one.evolved is not None}
        if predicted:
            yield f"The predicted {words(name)}{whose}{dated} {_span(answers, predicted, within)}."
        if evolved:
            span = _span(answers, evolved, within)
            yield f"{the} evolved mean {words(name)}{whose} {span}."
    if counts := {
        n: counted(len(one.clusters), "cluster") for n, one in cases.items() if one.clusters
    }:
        yield f"The replicates{whose} most often had {_where_each(answers, counts)}."


def _span(answers: Answers, values: Mapping[int, float], tolerance: float) -> str:
    """The least and the greatest of some cases' values, with the cases that show as those."""
    within = resolution(values.values(), [tolerance])
    texts = {number: brief(value, within, digits=3) for number, value in values.items()}
    ends = (texts[end(values, key=values.__getitem__)] for end in (min, max))
    groups = _grouped(texts)
    low, high = (f"{text} in {_cases(answers, groups[text])}" for text in ends)
    return f"was {low}" if len(groups) == 1 else f"ranged from {low} to {high}"


def _exclusions(answers: Answers) -> list[str]:
    excluded: dict[str, list[int]] = {}
    for number, one in _compared(answers).items():
        for name in one.species or ():
            if is_excluded(one, name):
                excluded.setdefault(name, []).append(number)
    said = listed(
        (f"{name} in {_cases(answers, own)}" for name, own in excluded.items()), _MOST_SPECIES
    )
    return [f"The theory excludes {said}."] * bool(said)


def extinctions(answers: Answers) -> list[str]:
    """Where and when replicates died out and, for a few such cases, how far they had evolved."""
    compared = _compared(answers)
    if not (lost := {number: one for number, one in compared.items() if one.extinct_replicates}):
        return []
    years = [year for one in lost.values() for year in one.extinction_years]
    replicates = counted(sum(one.replicates for one in compared.values()), "replicate")
    count = f"{len(years):,} of {replicates}"
    sentences = [f"{count} died out, {findings.when(years, most=1)}, in {_cases(answers, lost)}."]
    for number, one in lost.items() if len(lost) <= _MOST_NAMED else ():
        if not one.species and (
            moves := findings.moves_before_extinction(one.extinctions, one.traits)
        ):
            case = describe(answers.cases[number].parameters)
            sentences.append(f"Where they died out with {case}, {moves}.")
    return sentences


def failures(answers: Answers) -> list[str]:
    """Why cases failed, with each of the commonest reasons once."""
    errors = {number: case.error for number, case in enumerate(answers.cases) if case.error}
    reasons = list(_grouped(errors).items())[:_MOST_NAMED]
    return [f"In {_cases(answers, own)}: {reason}" for reason, own in reasons]


def changes_notes(answers: Answers) -> list[str]:
    """How the predictions' scenario differs from the run's, with what cases share said once."""
    notes = {
        number: changes_note(one.changed_settings) for number, one in _compared(answers).items()
    }
    groups = [(note, own) for note, own in _grouped(notes).items() if note]
    said = [
        note if len(own) == len(notes) else f"For {_cases(answers, own)}: {note}"
        for note, own in groups[:_MOST_NOTES]
    ]
    more = sum(len(own) for _, own in groups[_MOST_NOTES:])
    return said + [f"So it is in {counted(more, 'further case')}, with other values."] * bool(more)


def broken_assumptions(answers: Answers) -> list[str]:
    said = (line for one in _compared(answers).values() for line in one.broken_assumptions)
    return list(dict.fromkeys(said))
