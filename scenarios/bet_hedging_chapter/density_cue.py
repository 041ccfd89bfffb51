"""The bet-hedging chapter, section 2.5.1: seeds that sense a crowd should stay dormant.

The chapter gives no model for this. Ours is the seed bank of bet_hedging.toml, in which a fraction
min(1, H (n / 16,000)^r) of n seeds hatch, and both H and r evolve. Seeds sense only the census;
philippi.py has the cues of the parents' year and the mother's size. Selection on r is weak, so its
tolerance is 0.1, against 0.02 for H.
"""

from common import evolution, figures, script
from common.evolution import Overrides, Point
from common.formatting import counts

from typing import Any

import chapter_models as models
import numpy as np
import pandas as pd
import xarray as xr
from chapter_models import H

import evosim

CUE = "density_response"
TOLERANCES = {H: 0.02, CUE: 0.1}
LABELS = {H: "Hatching fraction among 16,000 seeds, H", CUE: "Response to density, r"}


def scenario(point: Point, overrides: Overrides | None = None) -> Any:
    cue = {
        "life_cycle.reference_size": 16_000,
        f"traits.{CUE}": {"initial": 0, "mutation_rate": 0.01, "mutation_sd": 0.1},
        f"traits.{H}": {"initial": 0.8, "mutation_rate": 0.01, "mutation_sd": 0.05},
    }
    return models.good_and_bad_years(point, cue | (overrides or {}))


def memory(result: Any) -> xr.DataArray:
    """In each replicate, the correlation of the share that hatch with the last year's crop."""
    data = models.last_half(result)
    crop = data.environment.sel(parameter="capacity").shift(year=1)
    return xr.corr(data.active_size / data.population_size, crop, "year")


def evolve(run: script.Run, points: pd.DataFrame) -> pd.DataFrame:
    points = points.merge(models.grid(genetics=list(evolution.GENETICS)), how="cross")
    result = models.evolve_two_traits(run, points, scenario, (H, CUE), years=8000, replicates=6)
    comparisons = script.answers(evosim.compare(result, tolerance=TOLERANCES))
    table = pd.DataFrame(
        {"ratio": point["ratio"], "genetics": point["genetics"], "ess": row["predicted"]} | row
        for point, comparison in zip(points.to_dict("records"), comparisons, strict=True)
        for row in comparison.rows()
    )
    run.save_table("evolution", table)
    gaps = (table.evolved - table.ess).abs().groupby(table.trait).max()
    run.claim(
        "Haploids and diploids evolve to the ESS from r = 0: H within 0.02, r within 0.1",
        "not tested",
        f"{counts(table.verdict)}; largest gaps {gaps[H]:.3f} and {gaps[CUE]:.3f}",
        bool((table.verdict == "agrees").all()),
    )
    correlations = np.concatenate([memory(case.result) for case in result.cases])
    run.claim(
        "In the evolved populations, fewer hatch after a good year",
        "a negative correlation",
        f"{correlations.min():.2f} to {correlations.max():.2f} in {len(correlations)} runs",
        bool((correlations < 0).all()),
    )
    return table


def check_claims(run: script.Run) -> None:
    ratios = [25] if run.quick else [5, 7, 10, 15, 25, 50, 100]
    error = 0.05 if run.quick else 0.001
    points = models.grid(density=["saturated"], s=[0.8], p=[0.5], ratio=ratios)
    rows = points.to_dict("records")
    found = script.answers(evosim.ess([scenario(row) for row in rows], standard_error=error))
    table = models.solve(points, models.good_and_bad_years, standard_error=error)
    table = table[[*points, "ess"]].rename(columns={"ess": "without_cue"})
    for index, (row, prediction) in enumerate(zip(rows, found, strict=True)):
        table.loc[index, "outcome"] = prediction.outcome
        if prediction.traits:
            blind = {H: table.without_cue[index], CUE: 0}
            pair = {"resident": blind, "mutant": prediction.traits}
            rate = evosim.invade(scenario(row), **pair, theory_only=True).predicted
            table.loc[index, [H, CUE]] = prediction.traits[H], prediction.traits[CUE]
            table.loc[index, ["advantage", "advantage_error"]] = (
                rate.growth_rate,
                rate.standard_error,
            )
    run.save_table("ess", table)
    run.claim(
        "At the ESS, fewer seeds hatch in a larger crowd",
        "r < 0; no figure",
        f"r is {table[CUE].min():.2f} to {table[CUE].max():.2f}; {counts(table.outcome)}",
        bool((table[CUE] < 0).all()),
    )
    run.claim(
        "The ESS with a cue invades the ESS without, by more than three standard errors",
        "implied",
        f"at {table.advantage.min():.4f} to {table.advantage.max():.4f} a year",
        bool((table.advantage > 3 * table.advantage_error).all()),
    )

    figure, axes = figures.panels(1, 2)
    evolved = None if run.quick else evolve(run, points[points.ratio.isin([10, 25, 100])])
    for ax, (trait, label) in zip(axes, LABELS.items(), strict=True):
        ax.plot(table.ratio, table[trait], ".-", color=figures.COLOURS[0], label="ESS with the cue")
        blind = table.without_cue if trait == H else 0 * table.ratio
        ax.plot(table.ratio, blind, "--", color="grey", label="ESS without")
        if evolved is not None:
            models.draw_on_log_axis(ax, evolved[evolved.trait == trait], "ratio")
        ax.set(xscale="log", xlabel="Good year / bad year", ylabel=label)
    figures.save(run, "density_cue", figure, columns=2)


if __name__ == "__main__":
    script.main(check_claims, "chapter_density_cue")
