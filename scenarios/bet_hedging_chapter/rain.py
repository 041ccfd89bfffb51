"""The bet-hedging chapter, section 2.5.1: Clauss and Venable's prediction.

In a year without rain no seed hatches. A year with rain is good with probability P, and then a
seedling leaves Y seeds; otherwise it leaves none. The chapter gives neither parameters nor the data
of its Figure 2.5. We take Y = 20, a dormant survival of 0.95, and rain in 5 or 9 years of 10. It
does not describe the crowded version either: ours is Beverton and Holt's. We read "about equal" as
within 0.05, and "similar" as within 0.1.
"""

from common import evolution, figures, script
from common.evolution import Overrides, Point

from typing import Any

import chapter_models as models
import numpy as np

from evosim import closed_forms

SURVIVAL, CLOSE, SIMILAR = 0.95, 0.05, 0.1
TITLES = {"none": "A. No crowding", "beverton_holt": "B. Beverton–Holt crowding"}


def scenario(point: Point, overrides: Overrides | None = None) -> Any:
    life_cycle = {
        "density": point["density"],
        "dormant_survival": SURVIVAL,
        "rain": models.good_or_bad(1, 0, point["rain"]),
        "yield": models.good_or_bad(models.GOOD, 0, point["p"]),
    }
    if point["density"] != "none":
        # This sets the population's size, and leaves the ESS as it is.
        life_cycle["crowding"] = models.GOOD / models.CAPACITY
    return models.seed_bank(life_cycle, overrides)


def predicted(p: float) -> float:
    return closed_forms.clauss_venable_optimum(
        good_given_rain=p, good_yield=models.GOOD, dormant_survival=SURVIVAL
    )


def check_claims(run: script.Run) -> None:
    shares, rains = ([0.6], [0.5]) if run.quick else (np.arange(2, 20) / 20, [0.5, 0.9])
    points = models.grid(density=list(TITLES), rain=rains, p=shares)
    table = models.solve(points, scenario, standard_error=0.02 if run.quick else 0.001)
    table["formula"] = table.p.map(predicted)
    run.save_table("ess", table)

    free, crowded = (table[table.density == one].dropna(subset="ess") for one in TITLES)
    gap = (free.ess - free.formula).abs().max()
    run.claim(
        "The ESS is (PY − s) / (Y − s), within 0.001, however often it rains",
        "a formula",
        f"largest gap {gap:.1g} in {len(free)} cases",
        gap < 0.001,
    )
    gap = (free.ess - free.p).abs().max()
    run.claim(f"The ESS is P, within {CLOSE}", "H ≈ P", f"largest gap {gap:.3f}", gap < CLOSE)
    gaps = crowded.ess - crowded.formula
    run.claim(
        f"With crowding the ESS is similar: within {SIMILAR} of the formula",
        "similar; no figure",
        f"it differs by {gaps.min():+.3f} to {gaps.max():+.3f}; "
        f"{(gaps.abs() < SIMILAR).sum()} of {len(gaps)} cases are within",
        bool((gaps.abs() < SIMILAR).all()),
    )

    chosen = table[(table.rain == 0.5) & table.p.isin([0.4, 0.6, 0.8])]
    evolved = evolution.evolve_and_judge(run, models.start_below_ess(chosen), scenario)
    figure, axes = figures.panels(1, 2, sharey=True)
    line = np.linspace(0, 1, 101)
    for ax, (density, title) in zip(axes, TITLES.items(), strict=True):
        ax.plot(line, [predicted(p) for p in line], color="grey", label="Clauss and Venable")
        by_rain = table[table.density == density].groupby("rain")
        for (rain, own), colour, mark in zip(by_rain, figures.COLOURS, "o+", strict=False):
            label = f"ESS, rain in {rain:.0%} of years"
            ax.plot(own.p, own.ess, mark, color=colour, markersize=5, label=label)
        marked = evolved[evolved.density == density]
        figures.draw_evolved(ax, marked, marked.p, apart=0.05)
        ax.set(title=title, xlabel="Chance that a year with rain is good, P")
    axes[0].set(ylabel="Fraction that hatch after rain, H")
    figures.save(run, "clauss_venable", figure)


if __name__ == "__main__":
    script.main(check_claims, "chapter_rain")
