"""The bet-hedging chapter, section 2.5.2: do two generations and burial change its predictions?

The chapter gives Bullhead Pond in words, so the equations of the kind `pond` are our own. We start
from copepod.toml, and add one thing at a time: a first generation that lays a clutch of 2; burial,
in which half of the dormant eggs sink each year and a tenth of the buried come up; and a survival
of 0.99 for buried eggs, against 0.9 for the rest. "Low" is a variance of up to 0.5, "high" one from
2.25, and "at the mean" within 0.02 of it. The water is the autumn's hatchlings, and the sediment is
every egg that stays dormant, buried or not. A gap between them, or a change in it, counts from 0.1.
"""

from common import evolution, figures, script
from common.evolution import Overrides, Point

from typing import Any

import chapter_models as models
import numpy as np
import pandas as pd
from chapter_models import DATE, H

import evosim

VARIANCES = (0.5, 1, 1.5, 1.75, 2.4)
LOW, HIGH, NOTABLE = 0.5, 2.25, 0.1
ONE, TWO, BURIAL, LASTING = "one generation", "two generations", "burial", "long-lived burial"
PONDS: dict[str, Overrides] = {ONE: {}, TWO: {"kind": "pond", "clutch": 2}}
PONDS[BURIAL] = PONDS[TWO] | {"burial": 0.5, "mixing": 0.1}
PONDS[LASTING] = PONDS[BURIAL] | {"buried_survival": 0.99}
# Controls for diploids in long-lived burial: no variation in hatching, then no big years either.
FIXED, EVEN = "all eggs hatch alike", "late fish also leave the crop as it is"
CONTROLS: dict[str, Overrides] = {FIXED: {f"traits.{H}.mutation_rate": 0}}
CONTROLS[EVEN] = CONTROLS[FIXED] | {"life_cycle.capacity_slope": 0}
# The capacity and the years of a run. Diploids cost more, and have no split to wait for.
RUNS = {"haploid": (5000, 6000), "diploid": (1000, 3000)}


def scenario(point: Point, overrides: Overrides | None = None) -> Any:
    pond = {f"life_cycle.{key}": value for key, value in PONDS[point["pond"]].items()}
    return models.copepod(point, pond | (overrides or {}))


def types(points: pd.DataFrame, standard_error: float) -> pd.DataFrame:
    """A row for each predicted type, from early to late."""
    rows = points.to_dict("records")
    found = evosim.ess([scenario(row) for row in rows], standard_error=standard_error)
    table = []
    for row, one in zip(rows, script.answers(found), strict=True):
        if one.outcome not in ("ess", "coalition"):
            raise evosim.EvosimError(f"The case {row} is {one.outcome}.")
        ordered = sorted(one.types, key=lambda kind: kind.traits[DATE])
        table += [
            row
            | {"types": len(ordered), "share": kind.share}
            | kind.traits
            | {f"{trait}_error": error for trait, error in kind.standard_error.items()}
            for kind in ordered
        ]
    return pd.DataFrame(table)


def judge_predictions(run: script.Run, name: str, own: pd.DataFrame) -> None:
    low = own[own.variance <= LOW]
    run.claim(
        f"Prediction 1, with {name}: at low variance the ESS switches on the mean date",
        "z = 0",
        f"|z| is at most {low[DATE].abs().max():.3f}",
        bool(((low.types == 1) & (low[DATE].abs() < 0.02)).all()),
    )
    if run.quick:
        return
    counts = own.groupby("variance").types.first()
    run.claim(
        f"Prediction 2, with {name}: at high variance there is a set of distinct types",
        "no threshold given",
        ", ".join(f"{count} at {variance:g}" for variance, count in counts.items()),
        bool((counts[counts.index >= HIGH] > 1).all()),
    )
    pairs = own[own.types == 2].groupby("variance")[H]
    early, late = pairs.first(), pairs.last()
    run.claim(
        f"Prediction 3, with {name}: first come two types, and the later one hatches less",
        "a negative correlation",
        f"in {(late < early).sum()} of {len(late)} pairs; H is {early.min():.2f} to "
        f"{early.max():.2f} if early, {late.min():.2f} to {late.max():.2f} if late",
        counts[counts > 1].head(1).tolist() == [2] and bool((late < early).all()),
    )


def judge_generations(run: script.Run, table: pd.DataFrame) -> None:
    one, two = (table[table.pond == name][[DATE, H, "share"]].to_numpy() for name in (ONE, TWO))
    gap = np.abs(two - one).max() if one.shape == two.shape else np.inf
    run.claim(
        "Two generations leave the predicted types and their shares as they are, within 0.01",
        "one is the gist of two",
        f"largest gap {gap:.1g} in {len(one)} types",
        bool(gap < 0.01),
    )


def gaps(run: script.Run) -> pd.DataFrame:
    """In each replicate, the sediment's mean switch date less the water's."""
    ponds = models.grid(genetics=list(evolution.GENETICS), pond=list(PONDS))
    controls = models.grid(genetics=["diploid"], pond=[LASTING], case=list(CONTROLS))
    points = pd.concat([ponds.assign(case=ponds.pond), controls]).assign(variance=2.4)
    rows = []
    for number, point in enumerate(points.to_dict("records"), start=1):
        size, years = RUNS[point["genetics"]]
        settings = {
            "years": years,
            "replicates": 6,
            "record.final_population": False,
            "life_cycle.capacity": size,
            "population.size": size,
            **evolution.inheritance(point["genetics"], (DATE, H), mutation_rate=0.01),
            **CONTROLS.get(point["case"], {}),
        }
        path = run.folder / f"evolution_{number}.h5"
        result = evosim.run(scenario(point, settings), path, overwrite=True, predict=False)
        data = models.last_half(result).sel(trait=DATE)
        found = (data.dormant_trait_mean - data.active_trait_mean).mean("year").to_numpy()
        rows += [point | {"replicate": index, "gap": gap} for index, gap in enumerate(found)]
    return pd.DataFrame(rows)


def judge_gaps(run: script.Run, table: pd.DataFrame) -> None:
    clones, diploids = (
        table[table.genetics == name].pivot(index="replicate", columns="case", values="gap")
        for name in evolution.GENETICS
    )
    for genetics, own in (("haploid", clones), ("diploid", diploids)):
        run.claim(
            f"In {genetics}s, the sediment switches later than the water in each pond",
            "later; no figure",
            "; ".join(f"{name}: {models.with_interval(own[name])}" for name in PONDS),
            all(models.interval(own[name])[1] > NOTABLE for name in PONDS),
        )
    for name in CONTROLS:
        run.claim(
            f"Control: diploids keep a gap with {LASTING} if {name}",
            "not tested",
            models.with_interval(diploids[name]),
            bool(models.interval(diploids[name])[1] > NOTABLE),
        )
    # Replicates with the same number meet the same years, so they are compared in pairs.
    for name, control in ((TWO, ONE), (BURIAL, TWO), (LASTING, TWO)):
        change = clones[name] - clones[control]
        run.claim(
            f"In haploids, the gap with {name} is within {NOTABLE} of that without",
            "not tested",
            f"it changes by {models.with_interval(change)}",
            bool(np.abs(models.interval(change)).max() < NOTABLE),
        )


def check_claims(run: script.Run) -> None:
    names, variances = ([TWO], [0.25]) if run.quick else (list(PONDS), VARIANCES)
    table = types(models.grid(pond=names, variance=variances), 0.05 if run.quick else 0.02)
    run.save_table("types", table)
    for name in (name for name in names if name != ONE):
        judge_predictions(run, name, table[table.pond == name])
    if not run.quick:
        judge_generations(run, table)
        evolved = gaps(run)
        run.save_table("gaps", evolved)
        judge_gaps(run, evolved)

    figure, axes = figures.panels(2, len(names), sharex=True, sharey="row")
    for name, upper, lower in zip(names, axes, axes[len(names) :], strict=False):
        own = table[table.pond == name]
        groups = {"ESS": own.types == 1, "type in a coalition (area: its share)": own.types > 1}
        for colour, (label, chosen) in zip(figures.COLOURS, groups.items(), strict=False):
            some = own[chosen]
            for ax, trait in ((upper, DATE), (lower, H)):
                ax.scatter(some.variance, some[trait], s=60 * some.share, color=colour, label=label)
        upper.set(title=name.capitalize())
        lower.set(xlabel="Variance of the date when the fish come")
    axes[0].set(ylabel="Switch date, z")
    axes[len(names)].set(ylabel="Hatching fraction, H")
    figures.save(run, "types", figure, columns=2)


if __name__ == "__main__":
    script.main(check_claims, "chapter_pond")
