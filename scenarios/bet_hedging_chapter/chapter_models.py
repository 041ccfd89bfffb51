"""The bet-hedging chapter's seed bank and copepod as scenarios, and their ESSs over a grid."""

from common import evolution, figures, script
from common.evolution import Overrides, Point
from common.formatting import counts

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

import evosim

SCENARIOS = Path(__file__).resolve().parents[1]
H, DATE = "hatching_fraction", "switch_date"
# Cohen's yields in a good year and a bad one, and the seeds of a good year under saturation.
GOOD, BAD, CAPACITY = 20, 0.05, 20_000
# Without crowding nothing but numbers carries a population through a run of bad years.
CEILING = 50_000


def example(name: str, overrides: Overrides | None = None) -> Any:
    return evosim.load(SCENARIOS / f"{name}.toml", overrides=overrides)


def good_or_bad(good: float, bad: float, p: float) -> dict[str, Any]:
    """The distribution of a parameter in years that are good with probability `p`."""
    return {"distribution": "discrete", "values": [good, bad], "probabilities": [p, 1 - p]}


def seed_bank(life_cycle: dict[str, Any], overrides: Overrides | None = None) -> Any:
    """A seed bank whose hatching fraction evolves."""
    free = life_cycle["density"] == "none"
    settings = {
        "seed": 1,
        "years": 3000,
        "life_cycle": {"kind": "seed_bank", **life_cycle},
        "population": {"size": CEILING, "ceiling": CEILING} if free else {"size": CAPACITY},
        "traits": {H: {"initial": 0.5, "mutation_rate": 0.01, "mutation_sd": 0.02}},
    }
    return evosim.load(settings, overrides=overrides)


def good_and_bad_years(point: Point, overrides: Overrides | None = None) -> Any:
    """A share `p` of the years is `ratio` times as good as the rest. `s` is dormant survival."""
    key, good = ("yield", GOOD) if point["density"] == "none" else ("capacity", CAPACITY)
    years = good_or_bad(good, good / point["ratio"], point["p"])
    return seed_bank(
        {"density": point["density"], "dormant_survival": point["s"], key: years}, overrides
    )


def grid(**axes: Any) -> pd.DataFrame:
    """A row for each combination of the values on the axes."""
    return pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)


def solve(
    points: pd.DataFrame,
    scenario: Callable[[Point], Any],
    trait: str = H,
    **options: Any,
) -> pd.DataFrame:
    """Add each point's `outcome`, and its `ess` and `standard_error` if it has a single ESS."""
    scenarios = [scenario(row) for row in points.to_dict("records")]
    found = script.answers(evosim.ess(scenarios, **options))
    return points.assign(
        trait=trait,
        outcome=[one.outcome for one in found],
        ess=[one.traits[trait] if one.traits else np.nan for one in found],
        standard_error=[
            one.types[0].standard_error[trait] if one.traits else np.nan for one in found
        ],
    )


def start_below_ess(points: pd.DataFrame) -> pd.DataFrame:
    """Start well outside the tolerance, so that a population which stays put cannot agree."""
    return points.assign(start=points.ess - 0.1)


def draw_on_log_axis(ax: Axes, evolved: pd.DataFrame, x: str, *, apart: float = 1.06) -> None:
    sides = np.where(evolved.genetics == "haploid", 1 / apart, apart)
    figures.draw_evolved(ax, evolved, evolved[x] * sides, apart=0)


def copepod(point: Point, overrides: Overrides | None = None) -> Any:
    """copepod.toml, with the point's `variance` of the date when the fish come."""
    varied = {"life_cycle.catastrophe_date.sd": float(np.sqrt(point["variance"]))}
    return example("copepod", varied | (overrides or {}))


def evolve_two_traits(
    run: script.Run,
    points: pd.DataFrame,
    scenario: Callable[[Point, Overrides], Any],
    traits: tuple[str, str],
    **settings: Any,
) -> Any:
    """Let two traits evolve at each point, which names its `genetics`. Loci are unlinked."""
    scenarios = []
    for point in points.to_dict("records"):
        genetics = evolution.inheritance(point["genetics"], traits, mutation_rate=0.01)
        overrides = {"record.final_population": False} | genetics
        scenarios.append(scenario(point, overrides | settings))
    return evosim.run(scenarios, run.folder / "evolution.h5", overwrite=True)


def standardised_cues(high: float) -> np.ndarray:
    """The low and the high value of a cue that is high in this share of years."""
    return (np.array([0, 1]) - high) / np.sqrt(high * (1 - high))


def evolving(point: Point, starts: dict[str, float]) -> Overrides:
    """Overrides that free some traits, under the point's `genetics` if it has any."""
    traits = {
        f"traits.{name}": {"initial": start, "mutation_sd": 0.03} for name, start in starts.items()
    }
    genetics = point.get("genetics", "haploid")
    return traits | evolution.inheritance(genetics, starts, mutation_rate=0.02)


def evolve_and_judge_traits(
    run: script.Run, points: pd.DataFrame, scenario: Callable[[Point, Overrides], Any]
) -> pd.DataFrame:
    """Claim that clones and diploids reach each point's ESS in all of its `evolving` traits.

    The result has a row for each point, `genetics` and free trait.
    """
    rows = points.merge(grid(genetics=list(evolution.GENETICS)), how="cross").to_dict("records")
    settings = {"years": 3000, "replicates": 6, "record.final_population": False}
    scenarios = [scenario(row, settings | {"record_every": 10}) for row in rows]
    results = [
        evosim.run(one, run.folder / f"evolution_{number}.h5", overwrite=True)
        for number, one in enumerate(scenarios, start=1)
    ]
    comparisons = [evosim.compare(result, tolerance=0.02) for result in results]
    table = pd.DataFrame(
        point | {"ess": row["predicted"], "extinct_replicates": one.extinct_replicates} | row
        for point, one in zip(rows, comparisons, strict=True)
        for row in one.rows()
        if row["trait"] in one.prediction.free_traits
    )
    run.save_table("evolution", table)
    verdicts = pd.Series([one.verdict for one in comparisons])
    run.claim(
        "Haploids and diploids evolve to the ESS: each 95% interval is within 0.02 of it",
        "not tested",
        f"{counts(verdicts)}; largest gap {(table.evolved - table.ess).abs().max():.3f}; "
        f"{sum(one.extinct_replicates for one in comparisons)} replicates died out",
        bool((verdicts == "agrees").all()),
    )
    return table


def last_half(result: Any) -> Any:
    """The data of a run's last half."""
    data = result.data
    half = int(data.year[-1]) / 2
    return data.sel(year=data.year > half, snapshot_year=data.snapshot_year > half)


def interval(values: Any) -> tuple[float, float, float]:
    """The mean across replicates, and the ends of its 95% interval."""
    values = np.asarray(values, dtype=float)
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return values.mean(), values.mean() - half, values.mean() + half


def with_interval(values: Any) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(*interval(values))
