"""Lets clones and diploids evolve where an ESS is predicted, and judges whether they reach it."""

from common import script
from common.formatting import counts

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

import evosim

# The ploidy and the number of loci of each genetic system.
GENETICS = {"haploid": (1, 1), "diploid": (2, 5)}
# One combination of a script's parameters, as a row of its table.
Point = dict[str, Any]
# Changes to a scenario, by dotted key.
Overrides = dict[str, Any]


def inheritance(genetics: str, traits: Iterable[str], mutation_rate: float) -> Overrides:
    """Overrides under which a birth adds the same variance in clones and in diploids."""
    ploidy, loci = GENETICS[genetics]
    rates = {f"traits.{trait}.mutation_rate": mutation_rate / (ploidy * loci) for trait in traits}
    return {"genetics": {"ploidy": ploidy, "loci": loci}} | rates


def evolve_and_judge(
    run: script.Run,
    points: pd.DataFrame,
    scenario: Callable[[Point, Overrides], Any],
    *,
    mutation_rate: float = 0.02,
    tolerance: float = 0.02,
) -> pd.DataFrame:
    """Let clones and diploids evolve at each point, and claim that they reach its ESS.

    A point has a `trait`, its `ess` and its `start`. `scenario(point, overrides)` loads its model.
    The result has a row for each point and `genetics`.
    """
    points = points.dropna(subset="ess").head(1 if run.quick else None)
    years, replicates = (100, 2) if run.quick else (3000, 6)
    rows, scenarios = [], []
    for point in points.to_dict("records"):
        for genetics in GENETICS:
            overrides = {
                "years": years,
                "replicates": replicates,
                "record_every": 10,
                "record.final_population": False,
                f"traits.{point['trait']}.initial": point["start"],
                **inheritance(genetics, [point["trait"]], mutation_rate),
            }
            scenarios.append(scenario(point, overrides))
            rows.append(point | {"genetics": genetics})
    result = evosim.run(scenarios, run.folder / "evolution.h5", overwrite=True, predict=True)
    names = [f"The evolution of {row}" for row in rows]
    comparisons = script.answers(evosim.compare(result, tolerance=tolerance), names)
    for row, comparison in zip(rows, comparisons, strict=True):
        trait = comparison.traits[row["trait"]]
        row |= {key: getattr(trait, key) for key in ("evolved", "low", "high", "verdict")}
        row["extinct_replicates"] = comparison.extinct_replicates
    table = pd.DataFrame(rows).astype(dict.fromkeys(["evolved", "low", "high"], float))
    run.save_table("evolution", table)
    gaps = (table.evolved - table.ess).abs().dropna()
    run.claim(
        f"Haploids and diploids evolve to the ESS: each 95% interval is within {tolerance} of it",
        "not tested",
        f"{counts(table.verdict)}; largest gap {max(gaps, default=0):.3f}; "
        f"{table.extinct_replicates.sum()} of {replicates * len(table)} replicates died out",
        # A quick run is too short to arrive.
        None if run.quick else bool((table.verdict == "agrees").all()),
    )
    return table
