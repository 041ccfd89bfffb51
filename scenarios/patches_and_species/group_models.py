"""What the scripts on patches and species share: their scenarios, predictions and runs."""

from common import script
from common.evolution import Overrides

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import evosim

H, DISPERSAL = "hatching_fraction", "dispersal"
TOLERANCE = 0.02
GAP_PARTS = ("mating", "spread", "time", "unexplained")


def example(name: str, overrides: Overrides) -> Any:
    return evosim.load(Path(__file__).resolve().parents[1] / f"{name}.toml", overrides=overrides)


def predict(run: script.Run, scenarios: Sequence[Any], error: float = 0.002) -> list[Any]:
    return script.answers(evosim.ess(list(scenarios), standard_error=0.05 if run.quick else error))


def length(run: script.Run, years: int, replicates: int = 6) -> Overrides:
    return {
        "years": 100 if run.quick else years,
        "replicates": 2 if run.quick else replicates,
        "record_every": 10,
        "record.final_population": False,
    }


def evolve(run: script.Run, scenarios: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Each scenario's result and comparison."""
    sweep = evosim.run(list(scenarios), run.folder / "evolution.h5", overwrite=True, predict=True)
    comparisons = script.answers(evosim.compare(sweep, tolerance=TOLERANCE))
    return list(zip(script.answers(sweep), comparisons, strict=True))


def judged(trait: Any) -> dict[str, Any]:
    """A compared trait as part of a row, with its gap's parts."""
    numbers = {key: getattr(trait, key) for key in ("predicted", "evolved", "low", "high")}
    numbers |= {part: getattr(trait.gap, part, None) for part in GAP_PARTS}
    row = {key: np.nan if value is None else value for key, value in numbers.items()}
    return row | {"verdict": trait.verdict}


def within_tolerance(table: pd.DataFrame) -> pd.Series:
    """Whether each row's whole interval is within the tolerance of its prediction."""
    return (table.low >= table.predicted - TOLERANCE) & (table.high <= table.predicted + TOLERANCE)


def largest_gap(table: pd.DataFrame) -> str:
    gaps = (table.evolved - table.predicted).dropna()
    return f"largest gap {max(gaps, key=abs, default=0):+.3f}"


def falls(values: Iterable[float], error: float) -> bool:
    """Whether values end lower than they begin, and never rise on the way, beyond their error."""
    own = np.array(list(values))
    return bool(own[-1] < own[0] - error and (np.diff(own) <= error).all())
