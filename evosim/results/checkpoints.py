"""The folder beside a result that holds its run's progress until the result is stored.

Every file in it is written whole or not at all, so a run can be killed at any moment. A checkpoint
is named by its case's place in the manifest, and keeps that name when a sweep gains cases.
"""

import contextlib
import errno
import json
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from evosim.common.errors import InputError, reason, warn
from evosim.results.result import FinalState
from evosim.results.safe_files import remove_temporaries, write_whole
from evosim.results.variables import Arrays, Variable, Variables

CHECKPOINT_VERSION = 2
_MANIFEST, _LOCK = "run.json", "lock"
# How file systems without locks answer: NFS without its lock service, and Lustre without flock.
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


class Replicate(NamedTuple):
    """A replicate's records and state so far. `variables` include the labels of their years."""

    variables: Variables
    state: FinalState | None
    # The length of the run that it completes, or None if it stopped on the way.
    completes: int | None
    # That of a complete replicate's final sample, if it is recorded.
    genealogy: Arrays | None = None

    @property
    def year(self) -> int:
        return self.completes or (self.state.year if self.state else 0)


class Checkpoints:
    def __init__(self, result: Path) -> None:
        self.result = result
        self.folder = result.resolve().with_name(f"{result.resolve().name[:200]}.checkpoints")
        # The place in the manifest of each of the run's cases, by number and in that order.
        self.order: dict[int, int] = {}

    def arrange(self, count: int, *, first: Sequence[int] = ()) -> None:
        """Give places to a run's `count` cases: to those of the earlier manifest `first`."""
        numbers = dict.fromkeys([*first, *range(count)])
        self.order = {number: place for place, number in enumerate(numbers)}

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder against other runs. The lock goes if this process is killed."""
        import filelock

        # The fallback, a marker file, would outlive a killed job and bar its resumption.
        lock = filelock.FileLock(self.folder / _LOCK, timeout=0, fallback_to_soft=False)
        try:
            self.folder.mkdir(exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f'Another run is writing "{self.result}". Wait for it, or choose another name.'
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise InputError(
                    f'The folder "{self.folder}" cannot be used for checkpoints: {reason(error)}. '
                    "Choose another output."
                ) from None
        try:
            remove_temporaries(self.result)
            yield
        finally:
            if empty := not self.has_progress():
                self.clear()
                # Remove the lock's file while holding it; afterwards it could be another run's.
                with contextlib.suppress(OSError):
                    (self.folder / _LOCK).unlink()
            lock.release()
            with contextlib.suppress(OSError):
                if empty:
                    self.folder.rmdir()

    def has_progress(self) -> bool:
        return any(self.folder.glob("*-*.npz"))

    def clear(self, *, but_cases: Iterable[int] = ()) -> None:
        """Delete the checkpoints. The manifest goes last, so that none is left without it."""
        kept = {str(self._place(case)) for case in but_cases}
        for file in [*self.folder.glob("*-*.npz"), *self.folder.glob(".*.tmp")]:
            if file.name.partition("-")[0] not in kept:
                file.unlink(missing_ok=True)
        if not self.has_progress():
            (self.folder / _MANIFEST).unlink(missing_ok=True)

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        text = json.dumps({"format_version": CHECKPOINT_VERSION} | manifest)
        write_whole(self.folder / _MANIFEST, lambda file: file.write_text(text, encoding="utf-8"))

    def read_manifest(self) -> dict[str, Any] | None:
        if not (self.folder / _MANIFEST).exists() and not self.has_progress():
            return None
        try:
            manifest = json.loads((self.folder / _MANIFEST).read_text(encoding="utf-8"))
            newer = manifest["format_version"] > CHECKPOINT_VERSION
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f'The checkpoints in "{self.folder}" are damaged ({reason(error)}). '
                "Start afresh with --overwrite, and without --resume."
            ) from None
        if newer:
            raise InputError(f'"{self.folder}" is from a later evosim. Upgrade evosim.')
        return manifest

    def write(self, case: int, number: int, replicate: Replicate) -> None:
        variables, state, completes, genealogy = replicate
        about = {
            "dimensions": {name: variable.dimensions for name, variable in variables.items()},
            "state": state and [state.year, list(state.arrays)],
            "completes": completes,
            "genealogy": list(genealogy or ()),
        }
        arrays: dict[str, Any] = {name: variable.values for name, variable in variables.items()}
        arrays |= {f"final/{name}": one for name, one in (state.arrays if state else {}).items()}
        arrays |= {f"genealogy/{name}": one for name, one in (genealogy or {}).items()}

        def fill(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, about=json.dumps(about), **arrays)

        write_whole(self._path(case, number), fill)

    def read(self, case: int, number: int) -> Replicate | None:
        if not (path := self._path(case, number)).exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                about = json.loads(str(arrays["about"]))
                variables = {
                    name: Variable(tuple(dimensions), arrays[name])
                    for name, dimensions in about["dimensions"].items()
                }
                state = None
                if about["state"]:
                    # Format 1 also holds the states of random streams, which nothing now uses.
                    year, names, *_ = about["state"]
                    population = {name: arrays[f"final/{name}"] for name in names}
                    state = FinalState(year, population)
                genealogy = {
                    name: arrays[f"genealogy/{name}"] for name in about.get("genealogy", ())
                }
                return Replicate(variables, state, about["completes"], genealogy or None)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            warn(f'The checkpoint "{path}" is damaged, so its work is done again.')
            return None

    def _path(self, case: int, number: int) -> Path:
        return self.folder / f"{self._place(case)}-{number}.npz"

    def _place(self, case: int) -> int:
        return self.order.get(case, case)
