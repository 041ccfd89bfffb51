"""A folder imports only from those above it in docs/architecture.md."""

import re
from pathlib import Path

import evosim

PACKAGE = Path(evosim.__file__).parent
ORDER = [
    "common",
    "tables",
    "environment",
    "demography",
    "life_cycles",
    "compiled",
    "genetics",
    "scenario",
    "theory",
    "simulation",
    "mesa_models",
    "results",
    "comparison",
    "running",
    "experiments",
    "views",
    "cli",
]


def test_imports_point_one_way():
    for path in PACKAGE.glob("[a-z]*/**/*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        allowed = set(ORDER[: ORDER.index(own) + 1]) - (
            {"theory"} if own == "simulation" else set()
        )
        used = set(re.findall(r"(?:from|import) evosim\.(\w+)", path.read_text(encoding="utf-8")))
        assert used <= allowed, path
