"""Find the life cycle that a scenario's `kind` names."""

from collections.abc import Callable

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.life_cycles.diapause import Diapause
from evosim.life_cycles.effort import Effort
from evosim.life_cycles.interface import LifeCycle
from evosim.life_cycles.own import load_class
from evosim.life_cycles.perennial import Perennial
from evosim.life_cycles.seed_bank import SeedBank

BUILT_IN: dict[str, type[LifeCycle]] = {
    "seed_bank": SeedBank,
    "diapause": Diapause,
    "effort": Effort,
    "perennial": Perennial,
}


def file_of(kind: object) -> str | None:
    """The file of a user's own life cycle."""
    file = kind.rpartition(":")[0] if isinstance(kind, str) else ""
    return file if file.lower().endswith(".py") else None


def find_kind(kind: object, read: Callable[[str], bytes]) -> type[LifeCycle]:
    if file := file_of(kind):
        return load_class(read(file), file, str(kind).rpartition(":")[2].strip())
    if isinstance(kind, str) and kind.lower().endswith(".py"):
        raise InputError(f'life_cycle.kind is {shown(kind)}. Name the class too: "{kind}:Name".')
    if kind == "matrix":
        # Its readers take longer to import than a short run of another kind does to finish.
        from evosim.life_cycles.matrix import Matrix

        return Matrix
    if not isinstance(kind, str) or kind not in BUILT_IN:
        found = "missing" if kind is None else shown(kind)
        raise InputError(
            f"life_cycle.kind is {found}. {suggest(kind, [*BUILT_IN, 'matrix'])} "
            'Or name a class of your own: "file.py:Name".'
        )
    return BUILT_IN[kind]
