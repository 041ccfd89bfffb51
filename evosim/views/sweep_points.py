"""What a sweep's figure draws: a point for each case and, in a community, for each species."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from evosim.common.errors import InputError, suggest
from evosim.comparison.comparison import Comparison
from evosim.results.answers import Answers, prediction_of
from evosim.results.result import SweepResult
from evosim.running.predict_and_compare import compare
from evosim.theory.prediction import Prediction
from evosim.views.species import has_several_species, species_comparison, species_prediction

SHARE, RARE_GROWTH = "share of the census", "log growth when rare"
Swept: TypeAlias = Answers | SweepResult


class Point(NamedTuple):
    parameters: Mapping[str, Any]
    species: str | None = None
    # The value in each predicted type, and that of a single ESS.
    predicted: Sequence[float] = ()
    ess: float | None = None
    simulated: bool = False
    # The mean, and the ends of its interval.
    evolved: tuple[float | None, float | None, float | None] = (None, None, None)
    # Where several types are predicted, these stand in for the mean.
    clusters: Sequence[float] = ()
    patches: Sequence[float] = ()


def answers_of(given: Swept) -> Answers:
    """A sweep's predictions or comparisons. Its result is compared now."""
    answers = compare(given) if isinstance(given, SweepResult) else given
    if not isinstance(answers, Answers):
        raise InputError(
            f"This plot is of a sweep's answers, but it is given a {type(given).__name__}. Give "
            "what evosim.ess, evosim.run or evosim.compare returns for a scenario with [sweep]."
        )
    return answers


def is_simulated(answers: Answers) -> bool:
    return any(isinstance(case.result, Comparison) for case in answers.cases)


def free_traits(answers: Answers) -> list[str]:
    predictions = [prediction_of(case.result) for case in answers.cases if case.result]
    return list(dict.fromkeys(name for one in predictions for name in one.free_traits))


def plotted_traits(answers: Answers) -> list[str]:
    """The free traits or, if there are none, the fixed ones of lone species."""
    alone = [one for _, one, _ in answers.cases if one and not has_several_species(one)]
    fixed = [name for found in alone for name in found.traits or ()]
    return free_traits(answers) or list(dict.fromkeys(fixed))


def checked_trait(answers: Answers, trait: str | None) -> str:
    """The trait to plot, by default the first."""
    usual = plotted_traits(answers)
    trait = trait or next(iter(usual), "")
    known = {row["trait"] for row in answers.rows() if "trait" in row} | set(usual)
    if trait not in known:
        raise InputError(f'The trait to plot is "{trait}". {suggest(trait, sorted(known))}')
    return trait


def trait_points(answers: Answers, trait: str) -> list[Point]:
    points = []
    for parameters, found, _ in answers.cases:
        if found is None:
            points += [Point(parameters, name) for name in species_of(answers)] or [
                Point(parameters)
            ]
        elif not has_several_species(found):
            points.append(trait_point(Point(parameters), found, trait))
        else:
            narrow: Any = (
                species_comparison if isinstance(found, Comparison) else species_prediction
            )
            points += [
                trait_point(Point(parameters, name), narrow(found, name), trait)
                for name in found.species
            ]
    return points


def species_of(answers: Answers) -> list[str]:
    """The species of the cases that have several."""
    several = [one for _, one, _ in answers.cases if one and has_several_species(one)]
    return list(dict.fromkeys(name for one in several for name in one.species))


def trait_point(point: Point, found: Prediction | Comparison, trait: str) -> Point:
    prediction = prediction_of(found)
    point = point._replace(
        predicted=[one.traits.get(trait, math.nan) for one in prediction.types],
        ess=(prediction.traits or {}).get(trait),
        simulated=isinstance(found, Comparison),
    )
    if not isinstance(found, Comparison) or not (judged := found.traits.get(trait)):
        return point
    apart = (found.patches or {}) if prediction.gene_pools and prediction.types[1:] else {}
    means = (one.traits[trait].evolved for one in apart.values())
    return point._replace(
        evolved=(judged.evolved, judged.low, judged.high),
        clusters=[one.traits[trait] for one in found.clusters or ()],
        patches=[mean for mean in means if mean is not None],
    )


def species_points(answers: Answers, measure: str) -> list[Point]:
    """Each species' `SHARE`, or its `RARE_GROWTH`, which only the theory gives."""
    points = []
    for parameters, found, _ in answers.cases:
        for name in (found.species or ()) if found else species_of(answers):
            value = _predicted(prediction_of(found), name, measure) if found else None
            point = Point(parameters, name, [] if value is None else [value], value)
            if measure == SHARE and isinstance(found, Comparison) and found.species:
                share = found.species[name].share
                point = point._replace(simulated=True, evolved=(share, None, None))
            points.append(point)
    return points


def _predicted(prediction: Prediction, species: str, measure: str) -> float | None:
    if measure == RARE_GROWTH:
        own = (prediction.species or {}).get(species)
        return own.growth_when_rare if own else None
    reached = prediction.alternatives[prediction.founders_reach or 0] if prediction.types else []
    return sum(one.share for one in reached if one.species == species) if reached else None
