"""The files that a scenario refers to. They travel with it, so a result replays alone."""

from collections.abc import Callable, Mapping
from pathlib import Path

from evosim.common.files import read_bytes, with_home


class Files:
    """Reads each file once, relative to the scenario, unless its content is already `known`."""

    def __init__(self, folder: Path, known: Mapping[str, bytes]) -> None:
        self._folder = folder
        self._known = known
        self.used: dict[str, bytes] = {}

    def read(self, name: str, *, place: str, reader: Callable[..., bytes] = read_bytes) -> bytes:
        if name not in self.used:
            known = self._known.get(name)
            self.used[name] = reader(self._locate(name), place=place) if known is None else known
        return self.used[name]

    def _locate(self, name: str) -> Path:
        written = with_home(name)
        # A scenario from Windows has backslashes; a path in --set starts from the shell's folder.
        candidates = [self._folder / written, self._folder / name.replace("\\", "/"), written]
        return next((path for path in candidates if _exists(path)), candidates[0])


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False
