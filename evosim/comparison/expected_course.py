"""Work out the course that the theory expects of a run. This runs the life cycle's code."""

from dataclasses import replace

import numpy as np

from evosim.common.errors import InputError
from evosim.comparison.mean_course import MeanCourse
from evosim.comparison.parts import gene_pool_groups, gene_pools
from evosim.comparison.variation import RecordedVariation
from evosim.comparison.verdicts import last_half
from evosim.results.result import Result
from evosim.scenario.scenario import Scenario
from evosim.scenario.traits import type_traits
from evosim.theory.course import Course
from evosim.theory.ecology import Ecology
from evosim.theory.focus import Focus
from evosim.theory.gradients import Frame, Gradients
from evosim.theory.group_ecology import ecology_for
from evosim.theory.prediction import PredictedType, Prediction, trait_rows
from evosim.theory.scale import trait_scales
from evosim.theory.series import ROUGH
from evosim.theory.space import kept_to_founders


def fits(course: Course | None, prediction: Prediction) -> bool:
    """Whether a stored course was worked out for this prediction."""
    return course is not None and course.types == [one.traits for one in prediction.types]


def expected_course(result: Result, prediction: Prediction, scenario: Scenario) -> Course:
    """What selection in `scenario` should have done in the run. `prediction` is that scenario's."""
    groups = scenario.parts.groups
    if not prediction.gene_pools:
        everywhere = Focus(0, tuple(range(groups.patch_count))) if groups else None
        return _course_of(result, prediction, scenario, everywhere)
    predictions, courses = [one.prediction for one in prediction.gene_pools], []
    pools, parts = gene_pool_groups(result), gene_pools(result, prediction)
    for number, (patches, species) in enumerate(pools):
        # The other species are held where they are predicted to end.
        others = {
            other: trait_rows(predicted.alternatives[0])
            for (place, other), predicted in zip(pools, predictions, strict=True)
            if place == patches and other != species and predicted.types
        }
        focus = Focus(species, tuple(patches), others)
        courses.append(_course_of(parts[number][0], predictions[number], scenario, focus))
    return Course([one.traits for one in prediction.types], prediction.scales, gene_pools=courses)


def _course_of(
    result: Result, prediction: Prediction, scenario: Scenario, focus: Focus | None
) -> Course:
    """The course of one gene pool."""
    free, types = prediction.free_traits, [one.traits for one in prediction.types]
    if not free or not types:
        return Course(types, {})
    clones = ecology_for(scenario, focus)
    course = Course(types, _scales(clones, prediction))
    if not result.survived.any():
        return course
    try:
        return _followed(course, result, prediction, clones)
    except InputError:
        # The life cycle has an impossible rate somewhere on the way, where the run never went.
        return course


def _followed(course: Course, result: Result, prediction: Prediction, clones: Ecology) -> Course:
    scenario = clones.scenario
    frame = _frame(result, scenario, prediction, course.scales)
    if all(len(types) == 1 for types in prediction.alternatives):
        means = MeanCourse(result, prediction, clones, frame)
        traits = dict(zip(course.scales, means.traits(), strict=True))
        return replace(course, years=means.years.tolist(), traits=traits)
    variation = RecordedVariation(result, frame.columns, frame.scales)
    gradients = Gradients(
        clones, frame, frame.points(trait_rows(prediction.types[:1])), singular=False
    )
    coalitions = [types for types in prediction.alternatives if types[1:]]
    years = float(result["year"][-1])
    branching = _branching_rate(gradients, prediction, variation)
    settling = min(_settling_rate(gradients, types, variation) for types in coalitions)
    return replace(course, branching=branching and years * branching, settling=years * settling)


def _scales(ecology: Ecology, prediction: Prediction) -> dict[str, float]:
    if prediction.scales.keys() >= set(prediction.free_traits):
        return {name: prediction.scales[name] for name in prediction.free_traits}
    found = [
        trait_scales(ecology.residents(trait_rows(one), ROUGH)) for one in prediction.alternatives
    ]
    least = dict(zip(ecology.rules.trait_names, np.concatenate(found).min(axis=0), strict=True))
    return {name: float(least[name]) for name in prediction.free_traits}


def _frame(
    result: Result, scenario: Scenario, prediction: Prediction, scales: dict[str, float]
) -> Frame:
    traits, genes = scenario.settings.traits, scenario.parts.architecture
    columns = [list(traits).index(name) for name in scales]
    limits = np.array([genes.low, genes.high])
    if (bound := kept_to_founders(scenario)).any():
        founders = type_traits(scenario.types, traits)
        # A prediction from an earlier release may lie beyond the founders.
        values = np.vstack([founders, trait_rows(prediction.types)])
        limits = np.where(bound, [values.min(axis=0), values.max(axis=0)], limits)
    sizes = result["population_size"][result.survived][:, last_half(result["year"])]
    origin, log_size = trait_rows(prediction.types)[0], float(np.log(np.median(sizes).clip(1)))
    return Frame(origin, columns, np.array(list(scales.values())), limits[:, columns], log_size)


def _branching_rate(
    gradients: Gradients, prediction: Prediction, variation: RecordedVariation
) -> float | None:
    """The yearly rate at which disruptive selection widens a population at a branching point."""
    rates = []
    for singular in prediction.singular_points:
        if singular.convergence_stable:
            point = gradients.frame.points(np.array([list(singular.traits.values())]))
            curvature = gradients.curvature(gradients.residents(point), point[0])
            rates.append(np.linalg.eigvals(variation.late() @ curvature).real.max(initial=0))
    return float(max(rates)) if rates else None


def _settling_rate(
    gradients: Gradients, types: list[PredictedType], variation: RecordedVariation
) -> float:
    """The slowest yearly rate at which a coalition's shares and positions settle."""
    frame, rows = gradients.frame, trait_rows(types)
    points, rates = frame.points(rows), []
    for number in range(len(types)):
        others = gradients.residents(np.delete(points, number, axis=0))
        rates.append(abs(others.invasion_rates(rows[[number]])[0][0]))
    residents, variances = gradients.residents(points), variation.within(rows[:, frame.columns])
    mutates = gradients.ecology.scenario.parts.architecture.mutation_rate[frame.columns] > 0
    for point in points:
        curvatures = np.abs(gradients.curvature(residents, point).diagonal())
        rates.extend((variances * curvatures)[mutates & ~frame.at_bound(point)])
    return float(min(rates))
