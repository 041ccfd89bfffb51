"""What a sweep's figure draws: a point for each case and, in a community, for each species."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from evosim.comparison.comparison import Comparison
from evosim.comparison.sweep_answers import Answers, prediction_of
from evosim.theory.prediction import Prediction
from evosim.views.species import has_several_species, species_comparison, species_prediction

SHARE, RARE_GROWTH = "share of the census", "log growth when rare"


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


def trait_points(answers: Answers, trait: str) -> list[Point]:
    points = []
    for parameters, found, _ in answers.cases:
        if found is None:
            points += [Point(parameters, name) for name in _species_of(answers)] or [
                Point(parameters)
            ]
        elif not has_several_species(found):
            points.append(_trait_point(Point(parameters), found, trait))
        else:
            narrow: Any = (
                species_comparison if isinstance(found, Comparison) else species_prediction
            )
            points += [
                _trait_point(Point(parameters, name), narrow(found, name), trait)
                for name in found.species
            ]
    return points


def _species_of(answers: Answers) -> list[str]:
    several = [one for _, one, _ in answers.cases if one and has_several_species(one)]
    return list(dict.fromkeys(name for one in several for name in one.species))


def _trait_point(point: Point, found: Prediction | Comparison, trait: str) -> Point:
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
        for name in (found.species or ()) if found else _species_of(answers):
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
