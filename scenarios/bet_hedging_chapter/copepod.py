"""The bet-hedging chapter, section 2.5.2: the three predictions for the copepod's egg bank.

The chapter gives no parameters. We take those of copepod.toml, and vary the variance of the date θ
when the fish come; its mean is 0. "Low" is a variance of up to 0.5, "high" one from 2.25, and "at
the mean" within 0.02 of it. Diploids have five unlinked loci for each trait.
"""

from common import evolution, figures, script

import chapter_models as models
import numpy as np
import pandas as pd
from chapter_models import DATE, H

import evosim

SDS = (0.25, 0.5, 0.7, 0.85, 1, 1.15, 1.3, 1.4, 1.45, 1.5, 1.55, 1.6, 1.65, 1.75, 1.9, 2)
EVOLVED_SDS = (0.5, 1, 1.55, 1.9)
LOW, HIGH = 0.5, 2.25
OUTCOMES = {"ess": "ESS", "coalition": "type in a coalition (area: its share)"}
LABELS = {DATE: "Switch date, z", H: "Hatching fraction, H"}


def types(variances: np.ndarray, standard_error: float) -> pd.DataFrame:
    """A row for each predicted type, from early to late."""
    scenarios = [models.copepod({"variance": variance}) for variance in variances]
    found = script.answers(evosim.ess(scenarios, standard_error=standard_error))
    table = pd.DataFrame(
        {"variance": variance, "outcome": one.outcome, "types": len(one.types), "share": kind.share}
        | kind.traits
        | {f"{trait}_error": error for trait, error in kind.standard_error.items()}
        for variance, one in zip(variances, found, strict=True)
        for kind in one.types
    )
    if missing := set(variances) - set(table.variance):
        raise evosim.EvosimError(f"The theory found no types at the variances {sorted(missing)}.")
    return table.sort_values(["variance", DATE])


def judge(run: script.Run, table: pd.DataFrame) -> None:
    low, single = table[table.variance <= LOW], table[table.outcome == "ess"]
    run.claim(
        "Prediction 1: at low variance the ESS switches on the mean date",
        "z = 0",
        f"|z| is at most {low[DATE].abs().max():.3f}; it reaches {single[DATE].max():.2f} "
        f"at a variance of {single.variance.max():.2f}",
        bool(((low.outcome == "ess") & (low[DATE].abs() < 0.02)).all()),
    )
    if run.quick:
        return
    spans = table.groupby(["outcome", "types"], sort=False).variance.agg(["min", "max"])
    run.claim(
        "Prediction 2: at high variance there is no ESS, but a set of distinct types",
        "no threshold given",
        "; ".join(
            f"{outcome} of {count} from {first:.2f} to {last:.2f}"
            for (outcome, count), (first, last) in spans.iterrows()
        ),
        bool((table[table.variance >= HIGH].outcome == "coalition").all()),
    )
    pairs = table[table.types == 2].groupby("variance")[H]
    early, late = pairs.first(), pairs.last()
    run.claim(
        "Prediction 3: first come two types, and the later one hatches less",
        "a negative correlation",
        f"in {(late < early).sum()} of {len(late)} pairs; H is {early.min():.2f} to "
        f"{early.max():.2f} if early, {late.min():.2f} to {late.max():.2f} if late",
        table[table.types > 1].types.iloc[0] == 2 and bool((late < early).all()),
    )


def evolve(run: script.Run) -> pd.DataFrame:
    """A row for each cluster that evolved, or for the mean where an ESS is predicted."""
    points = models.grid(variance=np.square(EVOLVED_SDS), genetics=list(evolution.GENETICS))
    result = models.evolve_two_traits(run, points, models.copepod, (DATE, H), record_every=10)
    comparisons = script.answers(evosim.compare(result))
    rows = []
    for point, one in zip(points.to_dict("records"), comparisons, strict=True):
        point |= {"verdict": one.verdict, "correlation": one.correlations[DATE][H]}
        means = {name: trait.evolved for name, trait in one.traits.items()}
        clusters = [cluster.traits | {"share": cluster.share} for cluster in one.clusters or []]
        rows += [point | cluster for cluster in clusters or [means | {"share": 1}]]
    table = pd.DataFrame(rows)
    run.save_table("evolution", table)
    for genetics, own in table.groupby("genetics", sort=False):
        cases = own.groupby("variance")
        run.claim(
            f"{genetics.capitalize()}s evolve the predicted types",
            "clones only",
            "; ".join(
                f"variance {variance:.2f}: {case.verdict.iloc[0]}, {len(case)} type(s), "
                f"correlation {case.correlation.iloc[0]:.2f}"
                for variance, case in cases
            ),
            bool((own.verdict == "agrees").all()),
        )
    return table


def check_claims(run: script.Run) -> None:
    table = types(np.square([0.5] if run.quick else SDS), 0.05 if run.quick else 0.005)
    run.save_table("types", table)
    judge(run, table)
    evolved = None if run.quick else evolve(run)

    figure, axes = figures.panels(1, 2, sharex=True)
    for ax, (trait, label) in zip(axes, LABELS.items(), strict=True):
        for colour, (outcome, own) in zip(figures.COLOURS, table.groupby("outcome"), strict=False):
            name = OUTCOMES.get(outcome, outcome)
            ax.scatter(own.variance, own[trait], s=60 * own.share, color=colour, label=name)
        if evolved is not None:
            for genetics, own in evolved.groupby("genetics", sort=False):
                marks = figures.evolved_markers(genetics) | {"label": f"evolved, {genetics}"}
                ax.errorbar(own.variance, own[trait], **marks)
        ax.set(xlabel="Variance of the date when the fish come", ylabel=label)
    figures.save(run, "types", figure, columns=2)


if __name__ == "__main__":
    script.main(check_claims, "chapter_copepod")
