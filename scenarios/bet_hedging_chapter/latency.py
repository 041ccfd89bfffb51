"""The bet-hedging chapter, section 2.1: Stumpf, Laidlaw and Jansen's latent herpes viruses.

The chapter reports that enough variation in the supply of hosts favours a latency of 5 years or
more, but gives no parameters. Ours are those of viral_latency.toml, which are illustrative: 3 early
infections and 1 late, a host survival of 0.98, and a lognormal supply with a mean of 1. A latency
between two whole years mixes them, so each year has a local optimum; those whose growth rates the
theory cannot tell apart are all shown. Latency is in years, so the tolerance is 0.2.
"""

from common import evolution, figures, script
from common.evolution import Overrides, Point

from typing import Any

import chapter_models as models
import pandas as pd

import evosim

LATENCY = "latency"
CVS = (0, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
# With more variation, runs of bad years end a population of 60,000 before it has evolved.
EVOLVED_CVS = (1, 2, 2.5)


def scenario(point: Point, overrides: Overrides | None = None) -> Any:
    supply = {"life_cycle.susceptibles.cv": point["cv"]}
    return models.example("viral_latency", supply | (overrides or {}))


def check_claims(run: script.Run) -> None:
    cvs, error = ((0,), 0.5) if run.quick else (CVS, 0.02)
    found = script.answers(evosim.ess([scenario({"cv": cv}) for cv in cvs], standard_error=error))
    table = pd.DataFrame(
        {"cv": cv, "trait": LATENCY, "outcome": one.outcome, "ess": kind.traits[LATENCY]}
        for cv, one in zip(cvs, found, strict=True)
        for kind in one.types
    )
    run.save_table("ess", table)
    shortest = table.groupby("cv").ess.min()
    run.claim(
        "With a steady supply of hosts, latency does not pay",
        "implied",
        f"{shortest[0]:.2f} years",
        bool(shortest[0] < 0.01),
    )

    figure, (ax,) = figures.panels(1, 1)
    ax.plot(table.cv, table.ess, "o", color=figures.COLOURS[0], label="best latency")
    ax.axhline(5, color="grey", linestyle="--", label="5 years")
    if not run.quick:
        run.claim(
            "Enough variation favours a long latency",
            "5 years or more",
            ", ".join(f"{years:.1f} at CV {cv:g}" for cv, years in shortest.items()),
            bool(shortest.max() >= 5),
        )
        points = table[table.cv.isin(EVOLVED_CVS)]
        points = points.assign(start=points.ess + 0.5)
        evolved = evolution.evolve_and_judge(run, points, scenario, tolerance=0.2)
        figures.draw_evolved(ax, evolved, evolved.cv, apart=0.25)
    ax.set(xlabel="CV of the supply of hosts", ylabel="Latency (years)")
    figures.save(run, "latency", figure, columns=2)


if __name__ == "__main__":
    script.main(check_claims, "chapter_latency")
