"""Dormancy against dispersal, as the weather of four islands grows more alike.

A seed can escape a bad year by waiting or by leaving, but leaving helps only if the year is better
elsewhere. The model is islands.toml, with a tenth of its crops. The synchrony is the rank
correlation between two islands' weather, and the cost is the chance of dying on the way.
"""

from common import evolution, figures, script
from common.formatting import counts, listed

from typing import Any

import group_models as models
import pandas as pd
from group_models import DISPERSAL, H
from matplotlib.figure import Figure

SYNCHRONIES, COSTS = (0, 0.1, 0.2, 0.3, 0.5, 0.75, 1), (0.2, 0.5)
EVOLVED_AT, EVOLVED_COST = (0, 0.3, 1), 0.2
# Three times the standard error that the theory is asked for.
ERROR = 0.006
NO_SEED_BANK = {f"traits.{H}": {"initial": 1}}


def scenario(run: script.Run, synchrony: float, cost: float, changes: dict[str, Any]) -> Any:
    overrides = {
        "life_cycle.capacity.values": [2000, 80],
        "population.size": 1000,
        "landscape": {"patches": 2 if run.quick else 4},
        "landscape.synchrony": synchrony,
        "landscape.dispersal_cost": cost,
    }
    return models.example("islands", overrides | changes)


def predictions(run: script.Run) -> pd.DataFrame:
    synchronies, costs = ((0, 1), COSTS[:1]) if run.quick else (SYNCHRONIES, COSTS)
    points = [(synchrony, cost) for cost in costs for synchrony in synchronies]
    both = models.predict(run, [scenario(run, *point, {}) for point in points])
    alone = models.predict(run, [scenario(run, *point, NO_SEED_BANK) for point in points])
    table = pd.DataFrame(points, columns=["synchrony", "cost"])
    table = table.join(pd.DataFrame([one.traits or {} for one in both])[[H, DISPERSAL]])
    return table.assign(without_seed_bank=[(one.traits or {}).get(DISPERSAL) for one in alone])


def evolved(run: script.Run) -> pd.DataFrame:
    points = [(at, genetics) for at in EVOLVED_AT for genetics in evolution.GENETICS]
    points = points[-2:-1] if run.quick else points
    scenarios = [
        scenario(
            run,
            synchrony,
            EVOLVED_COST,
            models.length(run, 4000) | evolution.inheritance(genetics, [H, DISPERSAL], 0.01),
        )
        for synchrony, genetics in points
    ]
    return pd.DataFrame(
        {"synchrony": synchrony, "genetics": genetics, "trait": trait}
        | models.judged(comparison.traits[trait])
        for (synchrony, genetics), (_, comparison) in zip(
            points, models.evolve(run, scenarios), strict=True
        )
        for trait in (H, DISPERSAL)
    )


def check_claims(run: script.Run) -> None:
    table, runs = predictions(run), evolved(run)
    run.save_table("ess", table)
    run.save_table("evolution", runs)
    by_cost = dict(list(table.groupby("cost")))

    def at_each_cost(column: str) -> str:
        return "; ".join(f"cost {cost}: {listed(own[column])}" for cost, own in by_cost.items())

    run.claim(
        "Fewer seeds leave as the weather grows more alike",
        "expected",
        at_each_cost(DISPERSAL),
        all(models.falls(own[DISPERSAL], ERROR) for own in by_cost.values()),
    )
    run.claim(
        "Fewer seeds hatch as the weather grows more alike",
        "expected",
        at_each_cost(H),
        all(models.falls(own[H], ERROR) for own in by_cost.values()),
    )
    (lone,) = models.predict(run, [models.example("bet_hedging", {})])
    alike = table[table.synchrony == 1]
    run.claim(
        "With the same weather everywhere none leave, and hatching is a lone population's",
        f"0, and {lone.traits[H]:.3f}",
        f"{listed(alike[DISPERSAL])}, and {listed(alike[H])}",
        bool(
            (alike[DISPERSAL] < ERROR).all() and ((alike[H] - lone.traits[H]).abs() < ERROR).all()
        ),
    )
    unlike = table[table.synchrony < 1]
    run.claim(
        "Without a seed bank more seeds leave, wherever the weather differs",
        "expected",
        at_each_cost("without_seed_bank"),
        bool((unlike.without_seed_bank > unlike[DISPERSAL] + ERROR).all()),
    )
    run.claim(
        "Haploids and diploids evolve to the ESS in both traits",
        "expected",
        f"{counts(runs.verdict)}; {models.largest_gap(runs)}",
        None if run.quick else bool((runs.verdict == "agrees").all()),
    )
    run.claim(
        f"Mating, spread and time leave less than {models.TOLERANCE} of any gap unexplained",
        "expected",
        f"at most {runs.unexplained.abs().max():.3f}",
        None if run.quick else bool((runs.unexplained.abs() < models.TOLERANCE).all()),
    )
    figures.save(run, "dispersal", figure_of(by_cost, runs))


def figure_of(by_cost: dict[Any, pd.DataFrame], runs: pd.DataFrame) -> Figure:
    figure, axes = figures.panels(1, 2)
    for ax, trait, name in zip(
        axes, (DISPERSAL, H), ("Dispersal", "Hatching fraction"), strict=True
    ):
        for (cost, own), colour in zip(by_cost.items(), figures.COLOURS, strict=False):
            ax.plot(own.synchrony, own[trait], ".-", color=colour, label=f"ESS, cost {cost}")
            if trait == DISPERSAL:
                label = f"without a seed bank, cost {cost}"
                ax.plot(own.synchrony, own.without_seed_bank, ":", color=colour, label=label)
        own = runs[runs.trait == trait].rename(columns={"predicted": "ess"})
        figures.draw_evolved(ax, own, own.synchrony, apart=0.03)
        ax.set(xlabel="Synchrony of the islands' weather", ylabel=name)
    axes[0].set_title(f"The runs have the cost {EVOLVED_COST}", fontsize="medium")
    return figure


if __name__ == "__main__":
    script.main(check_claims, "groups_dispersal")
