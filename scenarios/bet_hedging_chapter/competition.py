"""The bet-hedging chapter, Exercise 2.10: twenty types compete, without mutation.

The exercise leaves the parameters to the reader. We run competition.toml, where full hatching
should lose; the same with milder bad years, where it should win; and the same with rare bad years,
where the exact condition 2.33 and the approximation s p (1 − p) M / m > 1 disagree. A type wins if
it has 99% of the last census, and loses if it has less than 1%. In diploids the types are the
alleles of one locus.
"""

from common import evolution, figures, script
from common.evolution import Point
from common.formatting import listed

from typing import Any

import chapter_models as models
import numpy as np
import pandas as pd

import evosim

SURVIVAL = 0.8
# The share of good years, and how many times better they are.
CASES = {
    "Mild bad years": (0.5, 1.5),
    "Harsh bad years": (0.5, 25),
    "Rare harsh years": (0.95, 25),
}


def scenario(run: script.Run, point: Point) -> Any:
    capacity = models.CAPACITY / (20 if run.quick else 1)
    overrides = {
        "life_cycle.dormant_survival": SURVIVAL,
        "life_cycle.capacity": models.good_or_bad(capacity, capacity / point["ratio"], point["p"]),
        "genetics": {"ploidy": evolution.GENETICS[point["genetics"]][0], "loci": 1},
        "record_every": 10,
        "record.final_population": False,
    }
    short = {"years": 50, "replicates": 2, "population.size": 1000}
    return models.example("competition", overrides | (short if run.quick else {}))


def check_claims(run: script.Run) -> None:
    names = list(CASES)[1:2] if run.quick else list(CASES)
    points = models.grid(case=names, genetics=list(evolution.GENETICS))
    points[["p", "ratio"]] = [CASES[name] for name in points.case]
    rows = points.to_dict("records")
    scenarios = [scenario(run, row) for row in rows]
    result = evosim.run(scenarios, run.folder / "competition.h5", overwrite=True)
    ends = models.solve(
        points.drop_duplicates("case").assign(density="saturated", s=SURVIVAL),
        models.good_and_bad_years,
        standard_error=0.02 if run.quick else 0.001,
    ).set_index("case")

    parts = []
    for row, case in zip(rows, result.cases, strict=True):
        data = case.result.data
        shares = data.type_share.isel(year=-1).to_numpy()
        hatching = data.type_traits.sel(trait=models.H).to_numpy()
        for replicate, own in enumerate(shares):
            parts.append(pd.DataFrame(row | {"replicate": replicate, "H": hatching, "share": own}))
    table = pd.concat(parts)
    run.save_table("last_shares", table)

    figure, axes = figures.panels(1, len(names), sharey=True)
    for ax, name in zip(axes, names, strict=True):
        (p, ratio), ess, own = CASES[name], ends.ess[name], table[table.case == name]
        rough = SURVIVAL * p * (1 - p) * ratio
        exact = evosim.closed_forms.saturated_favours_dormancy(
            capacities=[ratio, 1], probabilities=[p, 1 - p], dormant_survival=SURVIVAL
        )
        full = own[np.isclose(own.H, 1)].share
        wins, loses = (full >= 0.99).sum(), (full < 0.01).sum()
        means = own.groupby(["genetics", "H"]).share.mean()
        leaders = [means[genetics].idxmax() for genetics in evolution.GENETICS]
        run.claim(
            f"{name} (p = {p}, ratio {ratio}): the fate of H = 1 in every run",
            f"{'loses' if rough > 1 else 'wins'} by the approximation ({rough:.2f}); "
            f"{'loses' if exact else 'wins'} by 2.33",
            f"wins {wins} and loses {loses} of {len(full)}; commonest in haploids and diploids "
            f"{listed(leaders, '.2f')}; ESS {ess:.3f}",
            None if run.quick else (loses if rough > 1 else wins) == len(full),
        )
        for genetics, colour, side in zip(
            evolution.GENETICS, figures.COLOURS, (-1, 1), strict=False
        ):
            mean = means[genetics]
            ax.bar(mean.index + side * 0.01, mean, 0.02, color=colour, label=genetics)
        ax.axvline(ess, color="black", linestyle="--", linewidth=1, label="ESS")
        ax.set(title=f"{name}: p = {p}, ratio {ratio}", xlabel="Hatching fraction of the type")
    axes[0].set(ylabel="Mean share of the last census")
    figures.save(run, "competition", figure)


if __name__ == "__main__":
    script.main(check_claims, "chapter_competition")
