"""The course expected of a run's trait means, where the theory predicts single types."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from evosim.comparison.variation import RecordedVariation
from evosim.comparison.verdicts import last_half
from evosim.compiled.planning import lone_survival
from evosim.environment.weather import Weather
from evosim.results.result import Result
from evosim.scenario.traits import type_traits
from evosim.theory.allele_search import allele_singular_point
from evosim.theory.competition import log_sizes_in_run, shares_of
from evosim.theory.course import TraitCourse
from evosim.theory.ecology import Ecology
from evosim.theory.expected_path import ChangingGradients, expected_paths
from evosim.theory.gradients import Frame, Gradients
from evosim.theory.prediction import Prediction, trait_rows
from evosim.theory.space import kept_to_founders
from evosim.theory.spread import Shift, shift_by_spread

_STEPS = 100
# The path goes on for a million times the run's length, to tell how long it would need.
_LATER = np.geomspace(1, 1e6, 61)[1:]
# As a share of the trait's scale, like the default tolerance.
_DISPLACEMENT = 0.1
# A path is at rest if the linear gradient would vanish within this share of the scale.
_AT_REST = 0.01
_LEAST_TURNOVER = 1e-4


class _Paths(NamedTuple):
    means: np.ndarray  # surviving replicate, year, trait
    displacement_left: np.ndarray  # year, trait


class MeanCourse:
    """The path of each surviving replicate's mean, in the coordinates of `frame`."""

    def __init__(
        self, result: Result, prediction: Prediction, clones: Ecology, frame: Frame
    ) -> None:
        self._result, self._prediction = result, prediction
        self._scenario = scenario = clones.scenario
        self._frame, self._variation = frame, RecordedVariation(result, frame.columns, frame.scales)
        # Clones that cannot mutate end at a founder's value, which need be no singular point.
        clonal = scenario.settings.genetics.ploidy == 1
        self._discrete = kept_to_founders(scenario)[frame.columns] & clonal

        # Selection leads to a rare allele's singular point, where the theory finds one.
        point = prediction.traits and allele_singular_point(clones, prediction)
        rows = np.array([list(point.values())]) if point else trait_rows(prediction.types)
        self._alleles, self._ends = bool(point), frame.points(rows)
        ecology = clones.with_options(alleles=self._alleles)
        self._gradients = Gradients(ecology, frame, self._ends, singular=~self._discrete)

        end, waypoints = int(result["year"][-1]), [at.year for at in prediction.path]
        during = np.union1d(np.linspace(0, end, _STEPS + 1).round(), waypoints)
        self._during = during[during <= end]
        self.years = np.concatenate([self._during, end * _LATER])

    def traits(self) -> list[TraitCourse]:
        """The course of each free trait."""
        frame, spread, recorded = self._frame, self._spread, self._result["year"]
        paths, left = self._competing_clones() if self._discrete.all() else self._responses()
        ends = self._ends[self._nearest_ends(paths)]
        offsets = (paths - ends[:, None]) * frame.scales
        means = frame.values(paths + np.nan_to_num(spread.value)).mean(axis=0)
        late, resting = recorded[last_half(recorded)], self._at_rest(paths[:, -1])
        unrestricted = self._singular_point_near(self._usual_end(paths))
        patched = spread.clines is not None and self._gradients.ecology.whole.settings.landscape
        clines = np.asarray(spread.clines) if patched else np.empty((0, len(frame.scales)))
        return [
            TraitCourse(
                mating=float(self._ends[0, n] * scale) if self._alleles else None,
                spread=_known(spread.value[n] * scale),
                spread_error=_known(spread.error[n] * scale) or 0.0,
                path=means[:, n].tolist(),
                distance=np.abs(offsets[..., n]).mean(axis=0).tolist(),
                displacement_left=left[:, n].tolist(),
                shortfall=[
                    float(np.interp(late, self.years, one).mean()) for one in offsets[..., n]
                ],
                at_rest=bool(resting[n]),
                unrestricted=_known(unrestricted[n]) if self._discrete[n] else None,
                clines=[_known(one * scale) for one in clines[:, n]],
            )
            for n, scale in enumerate(frame.scales)
        ]

    @cached_property
    def _spread(self) -> Shift:
        result, free = self._result, ~self._discrete
        if not self._prediction.traits or self._gradients.ecology.receives_pollen:
            return Shift.unknown(len(free))
        covariance = self._variation.late() * np.outer(free, free)
        work = result["population_size"].mean() * len(result.survived) * result["year"][-1]
        found = shift_by_spread(self._gradients, self._ends[0], covariance, work=work)
        return Shift(*np.where(free, found[:3], np.nan))._replace(clines=found.clines)

    def _responses(self) -> _Paths:
        """The paths under Lande's equation, from the founders and from a small displacement."""
        # The population is drawn to the singular point as its variance shifts it.
        starts = self._founders() - np.nan_to_num(self._spread.value - self._spread.expression)
        covariances = self._covariances()
        paths = expected_paths(self._changing_gradients(), starts, self.years, covariances)

        end, (low, high) = self._usual_end(paths), self._frame.bounds
        steps = _DISPLACEMENT * np.where(high - end < end - low, -1, 1)
        usual = np.tile(covariances.mean(axis=0), (len(end), 1, 1, 1))
        steady = ChangingGradients({0: self._gradients})
        displaced = expected_paths(steady, end + np.diag(steps), self.years, usual)
        return _Paths(paths, np.abs((displaced - end).diagonal(axis1=0, axis2=2) / steps))

    def _founders(self) -> np.ndarray:
        """Each replicate's mean genotype in year 0."""
        result = self._result
        own = self._scenario if result.scenario.has_groups else result.scenario
        means = result["trait_mean"][result.survived, 0]
        if not own.types and not own.stored_founders:
            # The bounds clip deviations, which moves the recorded mean off the genotypes'.
            for column, trait in enumerate(own.settings.traits.values()):
                if trait.environmental_sd and not trait.allele_effect:
                    means[:, column] = trait.initial
        return self._frame.points(means)

    def _covariances(self) -> np.ndarray:
        """Each replicate's G from each of the years to the next: recorded, and then projected."""
        gradients, ecology, end = self._gradients, self._gradients.ecology, self._ends[0]
        curvatures = gradients.curvature(gradients.residents(end[None]), end).diagonal()
        size, traits = self._scenario.founder_count, self._frame.origin
        survival = lone_survival(ecology.rules, traits, ecology.first_environment, size)
        turnover = max(1 - float(np.abs(np.linalg.eigvals(survival)).max()), _LEAST_TURNOVER)
        middles = (self.years[1:] + self.years[:-1])[-len(_LATER) :] / 2
        later = self._variation.projected(middles, curvatures, turnover)
        recorded = self._variation.between(self._during)
        return np.concatenate([recorded, np.tile(later, (len(recorded), 1, 1, 1))], axis=1)

    def _changing_gradients(self) -> ChangingGradients:
        frame, path = self._frame, self._prediction.path
        by_year = {path[-1].year if path else 0: self._gradients}
        for waypoint in path[:-1]:
            ecology = self._gradients.ecology.with_options(year=waypoint.year)
            ends = frame.points(trait_rows(waypoint.types)) if waypoint.types else self._ends
            by_year[waypoint.year] = Gradients(ecology, frame, ends, singular=False)
        return ChangingGradients(by_year)

    def _competing_clones(self) -> _Paths:
        """The paths of a mixture of founder types, which a gradient at its mean would misjudge."""
        result, scenario, gradients = self._result, self._scenario, self._gradients
        rows = type_traits(scenario.types, scenario.settings.traits)
        points, paths, strays = self._frame.points(rows), [], []
        rates = [gradients.residents(end[None]).invasion_rates(rows)[0] for end in self._ends]
        later = self.years[len(self._during) :, None] - self._during[-1]
        for replicate in np.flatnonzero(result.survived).tolist():
            weather = Weather(
                gradients.ecology.whole.parts.environment,
                seed=result.seed or 0,
                replicate=replicate,
            )
            sizes = log_sizes_in_run(gradients.ecology, weather, self._during.astype(int))
            (end,) = self._nearest_ends((shares_of(sizes) @ points)[None])
            # After the run, each type dwindles as it would among the winner alone.
            shares = shares_of(np.concatenate([sizes, sizes[-1] + later * rates[end]]))
            paths.append(shares @ points)
            strays.append(shares @ np.abs(points - self._ends[end]))
        # The other types are the displacement.
        distance = np.mean(strays, axis=0)
        return _Paths(np.array(paths), distance / np.where(distance[0] > 0, distance[0], 1))

    def _nearest_ends(self, paths: np.ndarray) -> np.ndarray:
        return np.abs(paths[:, -1, None] - self._ends).max(axis=2).argmin(axis=1)

    def _usual_end(self, paths: np.ndarray) -> np.ndarray:
        return self._ends[np.bincount(self._nearest_ends(paths)).argmax()]

    def _at_rest(self, points: np.ndarray) -> np.ndarray:
        """For each trait, whether selection leaves it where it is at all of these points."""
        _, gradient, jacobian, _ = self._gradients.at(points)
        still = np.abs(gradient) <= _AT_REST * -jacobian.diagonal(axis1=1, axis2=2)
        return (still | self._frame.at_bound(points)).all(axis=0)

    def _singular_point_near(self, point: np.ndarray) -> np.ndarray:
        """Where each trait's gradient vanishes, by a step of Newton's; NaN unless that attracts."""
        _, (gradient,), (jacobian,), _ = self._gradients.at(point[None])
        slopes = np.where(jacobian.diagonal() < 0, jacobian.diagonal(), np.nan)
        return self._frame.values(point - gradient / slopes)


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
