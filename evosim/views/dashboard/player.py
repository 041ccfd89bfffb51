"""One visitor's dashboard: what each button and control does, and what the page then shows.

One thread does all of a player's work, so a figure never reads a population in mid-year.
"""

import math
import queue
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from evosim.common.errors import EvosimError, InputError, held_warnings
from evosim.scenario.numbers import is_count
from evosim.scenario.scenario import Scenario
from evosim.scenario.vocabulary import Vocabulary
from evosim.views.dashboard import readout
from evosim.views.dashboard.controls import Control, controls, with_chances
from evosim.views.dashboard.figures import pictures
from evosim.views.dashboard.forecast import Forecast
from evosim.views.dashboard.relevance import with_tied
from evosim.views.dashboard.run import LiveRun

# Years a second. At the first choice, the scenario's years take about `_SECONDS_PER_RUN`.
_SPEEDS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000, 100_000)
_SECONDS_PER_RUN, _SECONDS_PER_FRAME = 30, 0.2
# A page that has not answered for so many frames has been closed, though Solara may not know it.
_MOST_FRAMES_UNSEEN = 50
Command = Mapping[str, Any]


class Player:
    """`draft` is the scenario as the controls have it, and `run` is the one that is evolving."""

    def __init__(self, scenario: Scenario, wake: Callable[[], None] = lambda: None) -> None:
        with held_warnings():
            self._original = self.draft = with_chances(scenario)
        self._name, self._wake, self._words = scenario.name, wake, Vocabulary.of(scenario)
        self._comment = scenario.comment
        # Sliders keep their first ranges, or each would move under the hand that had set it.
        self._first = {one.key: one for one in controls(self._original)}
        self._controls = self._running_controls = list(self._first.values())
        self.run = LiveRun(Forecast(self.draft, self.draft, wake), replicate=0)
        wanted = scenario.settings.years / _SECONDS_PER_RUN
        self.speed = min(_SPEEDS, key=lambda speed: abs(math.log(speed / wanted)))
        self.playing, self._due, self._clock = False, 0.0, 0.0
        self._drawn: tuple[object, list[dict[str, Any]]] = (None, [])
        self._refusal: tuple[str, str] = ("", "")
        self._failure, self._warnings, self._answered = "", list[str](), 0

    def do(self, command: Command) -> None:
        """Carry out a command from the page. Its `serial` is echoed, so the page knows when."""
        self._answered = command.get("serial", self._answered)
        match command.get("do"):
            case "play":
                self._go_on()
                self.playing, self._due, self._clock = True, self.run.year + 1, time.monotonic()
            case "pause":
                self.playing, self._due = False, self.run.year
            case "step":
                self._go_on()
                self._due = max(self._due, self.run.year) + command["years"]
            case "speed":
                self.speed = command["speed"]
            case "reset":
                self._reset(self.run.model.replicate)
            case "next replicate":
                self._reset(self.run.model.replicate + 1)
            case "set":
                self._set(command["key"], command["text"])
            case "restore":
                self._redraft(self._original, [])

    @property
    def _can_go_on(self) -> bool:
        return self.run.has_ended and not self.run.is_extinct

    def _go_on(self) -> None:
        if self._can_go_on:
            self.run.last_year += self.run.scenario.settings.years

    def _set(self, key: str, text: str) -> None:
        try:
            value = _read_number(key, text)
            draft = self.draft.with_numbers(with_tied(self.draft, key, value))
            with held_warnings() as warned:
                draft.replace({})
        except InputError as error:
            self._refusal = key, f"“{text}” was not taken. {error}"
        else:
            self._redraft(draft, warned)

    def _redraft(self, draft: Scenario, warned: list[str]) -> None:
        self.draft, self._controls = draft, controls(draft)
        self._refusal, self._warnings = ("", ""), warned
        # Before the first year there is no history to lose.
        if not self.run.year and not self.is_busy:
            self._reset(self.run.model.replicate)

    def _reset(self, replicate: int) -> None:
        old = self.run.forecast
        self.playing, self._due, self._failure = False, 0, ""
        forecast = (
            old if self.draft == old.scenario else Forecast(self.draft, self._original, self._wake)
        )
        try:
            self.run = LiveRun(forecast, replicate)
        except EvosimError as error:
            self._failure = f"These values cannot be run. {error}"
            return
        self._running_controls = self._controls
        if forecast is not old:
            old.abandon()

    @property
    def is_busy(self) -> bool:
        """Whether more years are to come without another command."""
        return self.playing or self.run.year + 1 <= self._due

    def advance(self) -> None:
        """Live the years that are due, or as many as there is time for before the next frame."""
        run, now = self.run, time.monotonic()
        if self.playing:
            # A slow population does not save up years, to run on after it is paused.
            self._due = min(self._due, run.year + 1) + self.speed * min(now - self._clock, 1)
            self._clock = now
        try:
            if not self._failure:
                run.live_until(self._due, _SECONDS_PER_FRAME)
        except EvosimError as error:
            self._failure = f"The run has stopped. {error}"
        if run.has_ended or self._failure:
            self.playing, self._due = False, run.year
        run.forecast.keep_up(run.year, playing=self.is_busy)

    def view(self) -> dict[str, Any]:
        """All that the page shows of the run."""
        run, (theory, notes) = self.run, readout.theory(self.run)
        organism = self._words.organism
        return {
            "name": self._name,
            "comment": self._comment,
            "about": f"{organism[:1].upper()}{organism[1:]}." * bool(organism),
            "replicate": f"Replicate {run.model.replicate} of seed {run.model.seed}",
            "status": readout.status(run),
            "events": readout.events(run, self._words),
            "theory": theory,
            "notes": notes + self._warnings,
            "failure": self._failure,
            "header": readout.HEADER,
            "rows": readout.table(run),
            "pictures": self._pictures(),
            "action": "Pause" if self.is_busy else "Go on" if self._can_go_on else "Play",
            "can_play": not run.is_extinct and not self._failure,
            "speed": self.speed,
            "speeds": _SPEEDS,
            "changes": _changes(self._running_controls, self._original),
            "waiting": _changes(self._controls, run.scenario),
        }

    def _pictures(self) -> list[dict[str, Any]]:
        """Drawing is most of a frame's work, so it is spared while nothing has changed."""
        run = self.run
        if self._drawn[0] != (state := (run, run.year, run.last_year, run.forecast.answer_count)):
            self._drawn = state, [one._asdict() for one in pictures(run)]
        return self._drawn[1]

    def panel(self) -> dict[str, Any]:
        """All that the page shows of the controls."""
        sections: dict[str, list[dict[str, Any]]] = {}
        for one in self._controls:
            sections.setdefault(one.section, []).append(self._shown(one))
        return {
            "sections": [{"title": title, "controls": own} for title, own in sections.items()],
            "is_changed": self.draft.numbers != self._original.numbers,
            "answered": self._answered,
        }

    def _shown(self, control: Control) -> dict[str, Any]:
        stops = sorted({*self._first.get(control.key, control).stops, control.value})
        return {
            "key": control.key,
            "label": control.label,
            "meaning": control.meaning,
            "text": _as_text(control.value),
            "stops": list(map(_as_text, stops)),
            "is_changed": control.value != self._original.numbers.get(control.key),
            "refusal": self._refusal[1] if self._refusal[0] == control.key else "",
        }


def _changes(present: list[Control], before: Scenario) -> list[str]:
    return [
        f"{one.label} {_as_text(one.value)} ({one.section}; was {_as_text(was)})"
        for one in present
        if one.value != (was := before.numbers[one.key])
    ]


def _as_text(value: float) -> str:
    return f"{value + 0.0:.13g}"


def _read_number(key: str, text: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError("Write a number without commas, such as 0.8, 20000 or 2e-5.")
    if is_count(key) and value % 1:
        raise InputError("Write a whole number.")
    return value


class PlayerThread:
    """Runs a `Player`, and hands `show` its view and its panel whenever they may have changed."""

    def __init__(self, scenario: Scenario, show: Callable[[dict[str, Any]], None]) -> None:
        self._scenario, self._show = scenario, show
        # None ends the thread, and an empty command only wakes it.
        self._commands: queue.SimpleQueue[Command | None] = queue.SimpleQueue()
        self._unseen = 0

    def start(self) -> None:
        threading.Thread(target=self._serve, daemon=True).start()

    def send(self, command: Command | None) -> None:
        self._unseen = 0
        if command != {"do": "seen"}:
            self._commands.put(command)

    def _serve(self) -> None:
        try:
            player = Player(self._scenario, lambda: self._commands.put({}))
            try:
                self._obey(player)
            finally:
                player.run.forecast.abandon()
        except Exception as error:
            self._show({"crash": f"The dashboard has stopped: {error} Load the page again."})
            raise

    def _obey(self, player: Player) -> None:
        while True:
            started = time.monotonic()
            self._unseen += 1
            if self._unseen > _MOST_FRAMES_UNSEEN:
                player.do({"do": "pause"})
            player.advance()
            self._show({"view": player.view(), "panel": player.panel()})
            rest = max(started + _SECONDS_PER_FRAME - time.monotonic(), 0)
            for command in self._received(rest if player.is_busy else None):
                if command is None:
                    return
                player.do(command)

    def _received(self, timeout: float | None) -> list[Command | None]:
        try:
            commands = [self._commands.get(timeout=timeout)]
        except queue.Empty:
            return []
        return commands + [self._commands.get() for _ in range(self._commands.qsize())]
