"""Work out the course that the theory expects of a run. This runs the life cycle's code."""

from dataclasses import replace

import numpy as np

from evosim.common.errors import InputError
from evosim.comparison.variation import RecordedVariation
from evosim.comparison.verdicts import last_half
from evosim.compiled.expectation import lone_matrices
from evosim.results.result import Result
from evosim.scenario.scenario import Scenario
from evosim.scenario.traits import type_traits
from evosim.theory import questions
from evosim.theory.course import Course, TraitCourse
from evosim.theory.ecology import Ecology
from evosim.theory.expected_path import ChangingGradients, expected_paths
from evosim.theory.gradients import Frame, Gradients
from evosim.theory.prediction import PredictedType, Prediction
from evosim.theory.scale import trait_scales
from evosim.theory.series import ROUGH
from evosim.theory.spread import shift_by_spread

_STEPS = 100
# The path goes on for a million times the run's length, to tell how long it would need.
_LATER = np.geomspace(1, 1e6, 61)[1:]
# As a share of the trait's scale, like the default tolerance.
_DISPLACEMENT = 0.1
# A path is at rest if the linear gradient would vanish within this share of the scale.
_AT_REST = 0.01
_LEAST_TURNOVER = 1e-4


def fits(course: Course | None, prediction: Prediction) -> bool:
    """Whether a stored course was worked out for this prediction."""
    return course is not None and course.types == [one.traits for one in prediction.types]


def expected_course(result: Result, prediction: Prediction, scenario: Scenario) -> Course:
    """What selection in `scenario` should have done in the run. `prediction` is that scenario's."""
    free, types = prediction.free_traits, [one.traits for one in prediction.types]
    if not free or not types:
        return Course(types, {})
    clones = Ecology(scenario)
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
    variation = RecordedVariation(result, frame.columns, frame.scales)
    if all(len(types) == 1 for types in prediction.alternatives):
        return _with_paths(course, result, prediction, scenario, frame, variation)
    gradients = Gradients(clones, frame, frame.points(_rows(prediction.types[:1])), singular=False)
    coalitions = [types for types in prediction.alternatives if types[1:]]
    years = float(result["year"][-1])
    branching = _branching_rate(gradients, prediction, variation)
    settling = min(_settling_rate(gradients, types, variation) for types in coalitions)
    return replace(course, branching=branching and years * branching, settling=years * settling)


def _rows(types: list[PredictedType]) -> np.ndarray:
    return np.array([list(one.traits.values()) for one in types], dtype=float)


def _scales(ecology: Ecology, prediction: Prediction) -> dict[str, float]:
    if prediction.scales.keys() >= set(prediction.free_traits):
        return {name: prediction.scales[name] for name in prediction.free_traits}
    found = [trait_scales(ecology.residents(_rows(one), ROUGH)) for one in prediction.alternatives]
    least = dict(zip(ecology.rules.trait_names, np.concatenate(found).min(axis=0), strict=True))
    return {name: float(least[name]) for name in prediction.free_traits}


def _among_founders(scenario: Scenario) -> np.ndarray:
    """Which traits have no variation but that between the founder types."""
    traits = scenario.settings.traits.values()
    frozen = [not (trait.mutates or trait.has_standing_variation) for trait in traits]
    return np.array(frozen) & bool(scenario.types)


def _frame(
    result: Result, scenario: Scenario, prediction: Prediction, scales: dict[str, float]
) -> Frame:
    traits, genes = scenario.settings.traits, scenario.parts.architecture
    columns = [list(traits).index(name) for name in scales]
    limits = np.array([genes.low, genes.high])
    if (bound := _among_founders(scenario)).any():
        founders = type_traits(scenario.types, traits)
        # A prediction from an earlier release may lie beyond the founders.
        values = np.vstack([founders, _rows(prediction.types)])
        limits = np.where(bound, [values.min(axis=0), values.max(axis=0)], limits)
    sizes = result["population_size"][result.survived][:, last_half(result["year"])]
    origin, log_size = _rows(prediction.types)[0], float(np.log(np.median(sizes).clip(1)))
    return Frame(origin, columns, np.array(list(scales.values())), limits[:, columns], log_size)


def _with_paths(
    course: Course,
    result: Result,
    prediction: Prediction,
    scenario: Scenario,
    frame: Frame,
    variation: RecordedVariation,
) -> Course:
    """The course with each trait's expected path to the predicted type, or to one of several."""
    ends, unknown = frame.points(_rows(prediction.types)), np.full(len(frame.columns), np.nan)
    mating, spread, errors, alleles = unknown, unknown, unknown, False
    if prediction.traits and (point := questions.allele_singular_point(scenario, prediction)):
        ends, alleles = frame.points(np.array([list((prediction.traits | point).values())])), True
        mating = ends[0]
    # Clones that cannot mutate end at a founder's value, which need be no singular point.
    discrete = _among_founders(scenario)[frame.columns] & (scenario.settings.genetics.ploidy == 1)
    last = Gradients(Ecology(scenario, alleles=alleles), frame, ends, singular=~discrete)
    if prediction.traits:
        covariance = variation.late() * np.outer(~discrete, ~discrete)
        work = result["population_size"].mean() * len(result.survived) * result["year"][-1]
        found = shift_by_spread(last, ends[0], covariance, work=work)
        spread, errors = np.where(discrete, np.nan, found)
    # The population is drawn to the singular point as its spread shifts it.
    shift = np.nan_to_num(spread)

    end = int(result["year"][-1])
    by_year = {prediction.path[-1].year if prediction.path else end: last}
    for waypoint in prediction.path[:-1]:
        ecology = Ecology(scenario, year=waypoint.year, alleles=alleles)
        own_ends = frame.points(_rows(waypoint.types)) if waypoint.types else ends
        by_year[waypoint.year] = Gradients(ecology, frame, own_ends, singular=False)

    during = np.union1d(np.linspace(0, end, _STEPS + 1), list(by_year))
    years = np.concatenate([during, end * _LATER])
    curvatures = last.curvature(last.residents(ends[:1]), ends[0]).diagonal()
    recorded = variation.between(during)
    later = variation.projected(
        (years[1:] + years[:-1])[-len(_LATER) :] / 2,
        curvatures,
        _turnover(last.ecology, frame.origin),
    )
    covariances = np.concatenate([recorded, np.tile(later, (len(recorded), 1, 1, 1))], axis=1)
    starts = frame.points(result["trait_mean"][result.survived, 0]) - shift
    paths = expected_paths(ChangingGradients(by_year), starts, years, covariances)

    reached = np.abs(paths[:, -1, None] - ends).max(axis=2).argmin(axis=1)
    offsets = (paths - ends[reached, None]) * frame.scales
    usual_end = ends[np.bincount(reached).argmax()]
    left = _displacement_left(ChangingGradients({end: last}), usual_end, years, covariances)
    _, gradient, jacobian, _ = last.at(paths[:, -1])
    still = np.abs(gradient) <= _AT_REST * -jacobian.diagonal(axis1=1, axis2=2)
    unrestricted = np.where(discrete, _singular_point_near(last, usual_end), np.nan)
    late, means = (
        result["year"][last_half(result["year"])],
        frame.values(paths + shift).mean(axis=0),
    )
    traits = {
        name: TraitCourse(
            mating=_known(mating[n] * scale),
            spread=_known(spread[n] * scale),
            spread_error=_known(errors[n] * scale) or 0.0,
            path=means[:, n].tolist(),
            distance=np.abs(offsets[..., n]).mean(axis=0).tolist(),
            displacement_left=left[n].tolist(),
            shortfall=[float(np.interp(late, years, own).mean()) for own in offsets[..., n]],
            at_rest=bool((still | frame.at_bound(paths[:, -1]))[:, n].all()),
            unrestricted=_known(unrestricted[n]),
        )
        for n, (name, scale) in enumerate(course.scales.items())
    }
    return replace(course, years=years.tolist(), traits=traits)


def _singular_point_near(gradients: Gradients, point: np.ndarray) -> np.ndarray:
    """Where each trait's own gradient vanishes, by one step of Newton's; NaN unless it attracts."""
    _, (gradient,), (jacobian,), _ = gradients.at(point[None])
    slopes = np.where(jacobian.diagonal() < 0, jacobian.diagonal(), np.nan)
    return gradients.frame.values(point - gradient / slopes)


def _turnover(ecology: Ecology, traits: np.ndarray) -> float:
    """Roughly the share of a stationary population that dies in a year."""
    size = ecology.scenario.founder_count
    survival = lone_matrices(ecology.rules, traits, ecology.environment, size)[1]
    return max(1 - float(np.abs(np.linalg.eigvals(survival)).max()), _LEAST_TURNOVER)


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _displacement_left(
    gradients: ChangingGradients, end: np.ndarray, years: np.ndarray, covariances: np.ndarray
) -> np.ndarray:
    """The share left of a displacement of each trait from `end`: traits by years."""
    low, high = gradients.frame.bounds
    steps = _DISPLACEMENT * np.where(high - end < end - low, -1, 1)
    usual = np.tile(covariances.mean(axis=0), (len(end), 1, 1, 1))
    paths = expected_paths(gradients, end + np.diag(steps), years, usual)
    return np.abs((paths - end).diagonal(axis1=0, axis2=2) / steps).T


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
    frame, rows = gradients.frame, _rows(types)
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
