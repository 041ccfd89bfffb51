"""A scenario's predictions, made in the background while its population evolves."""

import threading
from collections.abc import Callable

from evosim.common.errors import EvosimError, held_warnings
from evosim.common.progress import until
from evosim.scenario.scenario import Scenario
from evosim.theory import questions
from evosim.theory.prediction import Prediction

# A prediction, or why there is none.
Answer = Prediction | str
# A year, and whether the traits that lack mutation are given some.
_Asked = tuple[int, bool]
_SOURCES_OF_VARIATION = ("mutation_rate", "mutation_sd", "initial_sd")


class Forecast:
    """The prediction for each year that is asked for, one at a time.

    Traits that were free in the `original` scenario, or that founder types differ in, may lack
    mutation. `with_mutation` then gives the ESS that they would reach if they had some.
    """

    def __init__(self, scenario: Scenario, original: Scenario, wake: Callable[[], None]) -> None:
        """`wake` is called, from another thread, when there is a new answer."""
        self.scenario, self._wake = scenario, wake
        self._turning = scenario.parts.environment.turning_years or [0]
        last, *earlier = questions.for_run(scenario)
        self._question = last._replace(with_founders=False)
        years = [0, *(one.year or 0 for one in earlier), scenario.settings.years]
        self._waypoints = sorted(set(map(self._alike, years)))
        frozen = [name for name in original.free_traits if name not in scenario.free_traits]
        self.unmutating = scenario.kept_to_founders + frozen
        self._restored = {
            key: scenario.numbers[key] or original.numbers[key]
            for name in frozen
            for key in (f"traits.{name}.{step}" for step in _SOURCES_OF_VARIATION)
        }
        self._answers: dict[_Asked, Answer] = {}
        self._unwanted, self._busy = threading.Event(), threading.Event()

    def _alike(self, year: int) -> int:
        """The year with the same prediction: before and after its schedules, nothing changes."""
        return min(max(year, self._turning[0]), self._turning[-1])

    def keep_up(self, year: int, *, playing: bool) -> bool:
        """Begin on the answer that is most wanted in this year, unless one is being made.

        Returns whether any is still to come.
        """
        present = [(self._alike(year), False)]
        if self.unmutating:
            present.append((self._alike(year), True))
        ahead = [(one, False) for one in self._waypoints]
        # While the years fly by, each one's own answer would keep the path from ever being drawn.
        wanted = ahead + present if playing else present + ahead
        missing = next((one for one in wanted if one not in self._answers), None)
        if missing and not self._busy.is_set():
            self._busy.set()
            threading.Thread(target=self._solve, args=[missing], daemon=True).start()
        return missing is not None

    def _solve(self, asked: _Asked) -> None:
        year, mutating = asked
        question = self._question._replace(year=year if self._turning[1:] else None)
        if mutating:
            question = question._replace(numbers=self._restored, among_founders=False)
        answer: Answer = "The theory failed, and the terminal says how."
        try:
            with until(self._unwanted), held_warnings():
                answer = questions.answer(question)
        except EvosimError as error:
            answer = f"There is no prediction. {error}"
        finally:
            self._answers[asked] = answer
            self._busy.clear()
            self._wake()

    @property
    def answer_count(self) -> int:
        return len(self._answers)

    def abandon(self) -> None:
        self._unwanted.set()

    def at(self, year: int, *, with_mutation: bool = False) -> Answer | None:
        """The answer for this year or, until that is ready, for the latest before it."""
        alike, answers = self._alike(year), self._answers.copy()
        known = [one for one in answers if one[0] <= alike and one[1] == with_mutation]
        return answers[max(known)] if known else None

    def year_of(self, prediction: Prediction, year: int) -> int | None:
        """The year that a prediction is for: this one, if it holds now. None is every year."""
        return year if prediction.year == self._alike(year) else prediction.year

    def path(self, last_year: int, *, with_mutation: bool = False) -> list[tuple[int, Prediction]]:
        """The predictions made so far, by year. The first and last reach as far as they hold."""
        known = {
            year: answer
            for (year, mutating), answer in self._answers.copy().items()
            if mutating == with_mutation and isinstance(answer, Prediction)
        }
        ends = {year: known[own] for year in (0, last_year) if (own := self._alike(year)) in known}
        return sorted((known | ends).items())
