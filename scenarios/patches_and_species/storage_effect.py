"""The storage effect, with and without evolution.

The model is two_annuals.toml, with a twentieth of its numbers. One species' seeds last longer, and
the other's plants yield more. They crowd each other as much as themselves, so only their different
years can let them coexist. The synchrony is the rank correlation of their weather. Without
evolution both keep the founders' hatching fraction, 0.3.
"""

from common import evolution, figures, script
from common.formatting import counts, listed

from typing import Any

import group_models as models
import pandas as pd
from group_models import H
from matplotlib.figure import Figure

import evosim

CROWDING, SIZE = 0.002, 2000
SYNCHRONIES, RUN_AT = (0, 0.25, 0.5, 0.75, 0.9, 0.95, 1), (0, 0.5, 0.9, 1)
FIXED, EVOLVING = "without evolution", "with evolution"
TRAITS = {FIXED: {f"traits.{H}": {"initial": 0.3}}, EVOLVING: {}}
# Without a seed bank neither could live even alone, so both yield ten times as much.
NO_SEED_BANK = {
    f"community.species.{number}.{key}": value
    for number, mean in enumerate((100, 140))
    for key, value in (("dormant_survival", 0), ("yield.mean", mean))
}
# The multiples of the numbers at which losses are counted. The second is the file's own.
SCALES, LOSS_REPLICATES = (1, 20, 1_000_000), 40
# The mean of the scenario's rain, which is the share of the waking seeds that germinate.
EVEN_GERMINATION = {"life_cycle.rain": 0.525}


def scenario(synchrony: float, changes: dict[str, Any]) -> Any:
    sized = {"life_cycle.crowding": CROWDING, "population.size": SIZE}
    return models.example("two_annuals", sized | {"community.synchrony": synchrony} | changes)


def predictions(run: script.Run) -> pd.DataFrame:
    points = [(at, traits) for traits in TRAITS for at in SYNCHRONIES]
    points = [(0, FIXED), (1, FIXED)] if run.quick else points
    found = models.predict(run, [scenario(at, TRAITS[traits]) for at, traits in points])
    return pd.DataFrame(
        {"synchrony": at, "traits": traits, "species": name, "persists": one.persists}
        | {"growth": one.growth_when_rare, "error": one.standard_error, H: one.traits[H]}
        for (at, traits), prediction in zip(points, found, strict=True)
        for name, one in prediction.species.items()
    )


def simulated(run: script.Run) -> pd.DataFrame:
    kinds = {"fixed": TRAITS[FIXED]}
    kinds |= {name: evolution.inheritance(name, [H], 0.01) for name in evolution.GENETICS}
    points = [(1, "fixed")] if run.quick else [(at, kind) for kind in kinds for at in RUN_AT]
    scenarios = [scenario(at, models.length(run, 3000) | kinds[kind]) for at, kind in points]
    return pd.DataFrame(
        {"synchrony": at, "genetics": kind, "species": name, "persists": one.persists}
        | {"lost": one.extinct_replicates, "replicates": comparison.replicates}
        | {"predicted_share": one.predicted_share, "share": one.share}
        | models.judged(one.traits[H])
        for (at, kind), (_, comparison) in zip(points, models.evolve(run, scenarios), strict=True)
        for name, one in comparison.species.items()
    )


def check_controls(run: script.Run) -> None:
    controls = {"without a seed bank": NO_SEED_BANK, "if only their yields vary": EVEN_GERMINATION}
    found = models.predict(run, [scenario(0, TRAITS[FIXED] | one) for one in controls.values()])
    for name, prediction in zip(controls, found, strict=True):
        growth = [one.growth_when_rare for one in prediction.species.values()]
        run.claim(
            f"With independent weather, just one species persists {name}",
            "expected",
            f"growth when rare: {listed(growth, '+.3f')}",
            sum(one.persists for one in prediction.species.values()) == 1,
        )


def check_losses(run: script.Run, table: pd.DataFrame) -> None:
    """Count the runs that lose a species, with independent weather and traits that are held."""
    ess = table[(table.traits == EVOLVING) & (table.synchrony == 0)][H]
    held = {
        "the founders' traits": {},
        "the ESS": {f"community.species.{n}.traits.{H}.initial": x for n, x in enumerate(ess)},
    }
    rows = []
    for name, traits in held.items():
        for scale in SCALES:
            sized = {"life_cycle.crowding": CROWDING / scale, "population.size": SIZE * scale}
            changes = models.length(run, 3000, LOSS_REPLICATES) | TRAITS[FIXED] | traits | sized
            died = evosim.run(scenario(0, changes)).data.species_extinction_year.notnull()
            rows.append({"traits": name, "scale": scale, "lost": int(died.any("species").sum())})
    run.save_table("losses", losses := pd.DataFrame(rows))
    before, after = (losses.lost[losses.traits == name].to_numpy() for name in held)
    run.claim(
        "Losses are chance: at the ESS, with independent weather, they end as numbers grow",
        "expected",
        f"in {listed(after, 'd')} of {LOSS_REPLICATES}; "
        f"at the founders' traits, in {listed(before, 'd')}",
        models.falls(after, 0) and not after[-1],
    )


def check_claims(run: script.Run) -> None:
    table, runs = predictions(run), simulated(run)
    run.save_table("theory", table)
    run.save_table("runs", runs)
    figures.save(run, "storage_effect", figure_of(table, runs))
    weaker = table.groupby(["traits", "synchrony"]).growth.min()
    for traits, own in table.groupby("traits", sort=False):
        together = own.groupby("synchrony").persists.all()
        run.claim(
            f"They coexist with independent weather, and not with the same weather, {traits}",
            "expected",
            f"the weaker's growth when rare: {listed(weaker[traits], '+.3f')}",
            bool(together[0] and not together[1]),
        )
    if run.quick:
        return
    check_controls(run)
    change = weaker[EVOLVING] - weaker[FIXED]
    run.claim(
        "Evolution raises the weaker species' growth when rare, at every synchrony",
        "no expectation",
        listed(change, "+.3f"),
        bool((change > 3 * table.error.max()).all()),
    )
    lasting, excluded = runs[runs.persists], runs[~runs.persists]
    for fate, own, wrong in (
        ("keeps is never lost", lasting, lasting.lost),
        ("excludes is always lost", excluded, excluded.replicates - excluded.lost),
    ):
        run.claim(
            f"In the runs, a species that the theory {fate}",
            "expected",
            f"lost in {own.lost.sum()} of {own.replicates.sum()}",
            not wrong.any(),
        )
    check_losses(run, table)
    evolving = lasting[lasting.genetics != "fixed"]
    run.claim(
        "In haploids and diploids, each species that persists evolves to its ESS",
        "expected",
        f"{counts(evolving.verdict)}; {models.largest_gap(evolving)}",
        bool((evolving.verdict == "agrees").all()),
    )


def figure_of(table: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    figure, (growth, hatching) = figures.panels(1, 2)
    for (name, own), colour in zip(table.groupby("species"), figures.COLOURS, strict=False):
        for traits, style in ((FIXED, ":"), (EVOLVING, ".-")):
            line = own[own.traits == traits]
            growth.plot(line.synchrony, line.growth, style, color=colour, label=f"{name}, {traits}")
            hatching.plot(line.synchrony, line[H].where(line.persists), style, color=colour)
    evolved = runs[runs.persists & (runs.genetics != "fixed")].rename(columns={"predicted": "ess"})
    figures.draw_evolved(hatching, evolved, evolved.synchrony, apart=0.03)
    growth.axhline(0, color="0.6", linewidth=0.8)
    growth.set(ylabel="Log growth when rare, among the other")
    hatching.set(ylabel="Hatching fraction")
    for ax in (growth, hatching):
        ax.set(xlabel="Synchrony of the species' weather")
    return figure


if __name__ == "__main__":
    script.main(check_claims, "groups_storage_effect")
