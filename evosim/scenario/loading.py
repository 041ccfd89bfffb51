"""Read a scenario from a TOML file or a dictionary."""

import os
import re
import tomllib
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

from evosim.common.errors import InputError
from evosim.common.files import decode, read_bytes, with_home
from evosim.common.validation import shown
from evosim.scenario.overrides import plain
from evosim.scenario.scenario import Scenario
from evosim.scenario.stored_results import is_hdf5
from evosim.scenario.sweeps import Sweep, expand

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]
ScenarioOrSweep: TypeAlias = ScenarioLike | Sweep | list[Any] | tuple[Any, ...]

# Patterns that break TOML, as from word processors, Windows paths and other locales, with remedies.
_LIKELY_CAUSES = (
    (r"[“”‘’„]", 'Use straight quotes (").'),
    (r"[−–]", "Use a plain hyphen (-) as the minus sign."),
    (r'"[^"]*\\', "Write paths with forward slashes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, and without separators."),
    (r"=\s*-?\.\d", "Write a zero before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", "Put text in quotes."),
    (r"\{[^}]*$", "Keep a { ... } table on one line."),
)


def load(
    source: ScenarioOrSweep, *, overrides: Mapping[str, Any] | None = None
) -> Scenario | Sweep:
    """Read and check a scenario: a TOML file, or a dictionary of the same shape.

    `overrides` maps dotted keys to values, as `--set` does. A scenario with `[sweep]`, or a list
    of scenarios, gives a sweep. `life_cycle.kind` may be a subclass of `LifeCycle`, whose source
    is then kept as it is now. A DataFrame or an array may stand for a file of data, and a frozen
    scipy distribution for a distribution's table; the scenario keeps a copy of each.
    """
    return load_sweep(source, overrides).unwrapped()


def load_one(source: ScenarioOrSweep, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a single scenario, and refuse a sweep."""
    return load_sweep(source, overrides).only_scenario()


def load_sweep(source: ScenarioOrSweep, overrides: Mapping[str, Any] | None = None) -> Sweep:
    """Load any source as a sweep, which has no axes if it is a single scenario."""
    if isinstance(source, Scenario | Sweep):
        sweep = Sweep.of(source)
        return Sweep.of(sweep.replace(plain(overrides))) if overrides else sweep
    if isinstance(source, list | tuple):
        return Sweep.of_list([load_one(one, overrides) for one in source])
    if isinstance(source, Mapping):
        return expand(plain(source), overrides or {}, "scenario", Path.cwd(), {})
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The scenario is {shown(source)}. Give a path or a dictionary.")
    text = _read_text(path := with_home(source))
    sweep = expand(_parse_toml(text, path), overrides or {}, path.stem, path.absolute().parent, {})
    return sweep.with_comment(_opening_comment(text))


def _opening_comment(text: str) -> str:
    """The comments above a file's first key or table, without their marks."""
    lines = (line.strip() for line in text.split("\n"))
    opening = takewhile(lambda line: not line or line.startswith("#"), lines)
    return "\n".join(line.lstrip("#").removeprefix(" ") for line in opening).strip("\n")


def _read_text(path: Path) -> str:
    if is_hdf5(path):
        raise InputError(
            f"{path} is an HDF5 file, not a scenario. If it is a result, its scenario is "
            "evosim.open(path).scenario."
        )
    text = decode(read_bytes(path, place="The scenario"), name=str(path))
    # Text pasted from a web page is spaced with these.
    return re.sub("[\u00a0\u202f]", " ", text)


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        lines = text.split("\n") if found else text.rstrip().split("\n")
        line = lines[int(found[1]) - 1 if found else -1].strip()[:200]
        if "overwrite" in str(error) or "twice" in str(error):
            cure = "Give each key and table once."
        else:
            cures = (cure for pattern, cure in _LIKELY_CAUSES if re.search(pattern, line))
            cure = next(cures, "Correct it: each line is key = value, or a [table].")
        raise InputError(f"{path} is not valid TOML: {error}, in `{line}`. {cure}") from None
