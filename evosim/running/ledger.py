"""Run the replicates leg by leg, and save what each leg returns as a checkpoint.

Only this process touches the disk, so workers need not share one.
"""

import time
from collections.abc import Mapping
from functools import partial

from evosim.common.errors import EvosimError, warn
from evosim.common.progress import Progress
from evosim.results.checkpoints import Checkpoints, Replicate
from evosim.running.replicate import Leg, run_leg
from evosim.running.scheduler import Key, Scheduler

# Finished replicates are saved in batches, as writing one can take longer than running it.
_SECONDS_BETWEEN_SAVES = 2.0


class Ledger:
    """How far each replicate has come, by case and number, and which cases have failed."""

    def __init__(
        self,
        replicates: dict[Key, Replicate],
        failures: Mapping[int, EvosimError],
        checkpoints: Checkpoints | None,
    ) -> None:
        self.replicates, self.failures, self._checkpoints = replicates, dict(failures), checkpoints
        self._unsaved: set[Key] = set()
        self._save_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._warned = False

    def complete(self, legs: Mapping[Key, Leg], scheduler: Scheduler, bar: Progress) -> None:
        """Run each replicate to its end, starting with its leg in `legs`."""

        def on_year(key: Key, year: int) -> bool:
            bar.reach(key, year)
            return scheduler.stopping.is_set() or key[0] in self.failures

        def collect(key: Key, replicate: Replicate) -> Leg | None:
            self.replicates[key] = replicate
            bar.reach(key, replicate.year)
            if replicate.completes or key[0] not in self.failures:
                self._unsaved.add(key)
            if replicate.completes:
                return None
            self._save_at = 0
            return legs[key]._replace(start=replicate)

        def save_if_due() -> None:
            if time.monotonic() > self._save_at:
                self.save()

        for key, replicate in self.replicates.items():
            bar.reach(key, replicate.year)
        if scheduler.local:
            legs = {key: leg._replace(on_year=partial(on_year, key)) for key, leg in legs.items()}
        scheduler.run(run_leg, legs.items(), collect, self.failures, save_if_due)

    def save(self) -> None:
        """Write the new checkpoints. A failure only warns, as the disk may have room later."""
        self._save_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
        try:
            while self._checkpoints and self._unsaved:
                key = min(self._unsaved)
                if self.replicates[key].year:
                    self._checkpoints.write(*key, self.replicates[key])
                self._unsaved.remove(key)
        except EvosimError as error:
            if not self._warned:
                warn(f"The run goes on without a checkpoint. {error}")
            self._warned = True
