"""The scenarios that come with evosim."""

import shutil
from pathlib import Path

from evosim.common.errors import InputError, suggest, warn

_PACKAGE = Path(__file__).parent.parent
# The wheel carries a copy; a checkout has them beside the package.
_FOLDER = (
    _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent / "scenarios"
)


def descriptions() -> dict[str, str]:
    """Each scenario's opening comment, by name."""
    found = {}
    for path in sorted(_FOLDER.glob("*.toml")):
        comment = path.read_text(encoding="utf-8").partition("\nseed")[0].partition("\n\n")[0]
        found[path.stem] = " ".join(line.removeprefix("#").strip() for line in comment.splitlines())
    return found


def copy_examples(folder: Path, names: list[str]) -> list[Path]:
    """Copy the named scenarios with the files that they use, or else everything, scripts too."""
    files = sorted(path.name for path in _FOLDER.iterdir() if path.is_file())
    if names:
        known = descriptions()
        for name in (stems := [name.removesuffix(".toml") for name in names]):
            if name not in known:
                raise InputError(f'There is no example "{name}". {suggest(name, known)}')
        text = "".join((_FOLDER / f"{name}.toml").read_text(encoding="utf-8") for name in stems)
        files = [f for f in files if f.removesuffix(".toml") in stems or f'"{f}' in text]
    else:
        files += sorted(str(script.relative_to(_FOLDER)) for script in _FOLDER.glob("*/*.py"))
    try:
        for file in files:
            (copy := folder / file).parent.mkdir(parents=True, exist_ok=True)
            if not copy.exists():
                shutil.copyfile(_FOLDER / file, copy)
            elif copy.read_bytes() != (_FOLDER / file).read_bytes():
                warn(f'"{copy}" differs from the example and was kept. Remove it to copy afresh.')
    except OSError as error:
        raise InputError(
            f'The examples cannot be copied to "{folder}": {error.strerror}. Name another folder.'
        ) from None
    return [folder / file for file in files]
