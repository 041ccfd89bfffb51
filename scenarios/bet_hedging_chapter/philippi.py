"""The bet-hedging chapter, section 2.5.1: Philippi's predictions and results, and what each needs.

The chapter gives no parameters. Half of our years are 25 times as good as the rest, and dormant
survival is 0.8. Without crowding, as in Cohen's model, a seedling leaves 5 seeds or 0.2; with it,
seedlings share a crop of 20,000 or 800. Fresh and older seeds are free to hatch differently. Each
case then changes one thing, and compares two groups of seeds at the ESS. They hatch alike if within
0.02, and differently if beyond both that and three standard errors. A cue is the same for all of a
year's seeds, so a mother's size is only a noisy sign of her year, with a rank correlation of 0.5.
"""

from common import figures, script
from common.evolution import Overrides, Point

from typing import Any, NamedTuple

import chapter_models as models
import numpy as np
import pandas as pd
from chapter_models import H

import evosim
from evosim import closed_forms

LATER, CUE = "later_hatching_fraction", "last_year"
GOOD, RATIO, SURVIVAL, ALIKE = 5, 25, 0.8, 0.02
RAIN, SHARES = 0.7, (0.4, 0.7)
WORLDS = {"none": "without crowding", "saturated": "with crowding"}
AGES, YEARS = ("fresh", "older"), ("after a bad year", "after a good one")
DRY = ("after a dry year", "after a wet one")
DROUGHTS = {"life_cycle.rain": models.good_or_bad(1, 0, RAIN), f"cues.{CUE}.of": "rain"}
OPTIMUM = closed_forms.cohen_optimum(yields=[GOOD / RATIO, GOOD], dormant_survival=SURVIVAL)


class Case(NamedTuple):
    """A change to the model, and the two groups of seeds that it compares."""

    groups: tuple[str, str]
    changes: Overrides
    # The trait that answers to last year, and the rank correlation with which it sees that year.
    responds: str | None = None
    reliability: float = 1.0
    has_ages: bool = True


CASES = {
    "age": Case(AGES, {}),
    "older seeds survive worse": Case(AGES, {"life_cycle.later_dormant_survival": 0.6}),
    "older seeds survive better": Case(AGES, {"life_cycle.later_dormant_survival": 0.95}),
    "a dry year": Case(DRY, DROUGHTS, LATER),
    "a dry year, without ages": Case(DRY, DROUGHTS, H, has_ages=False),
    "the parents' year": Case(YEARS, {}, H),
    "last year, without ages": Case(YEARS, {}, H, has_ages=False),
    "years come in runs": Case(YEARS, {"environment.autocorrelation": 0.3}, H),
    "years tend to alternate": Case(YEARS, {"environment.autocorrelation": -0.3}, H),
    "the mother's size": Case(("from small mothers", "from large ones"), {}, H, 0.5),
    "a useless cue": Case(("after a low cue", "after a high one"), {}, H, 0),
}


def cohen(point: Point, overrides: Overrides | None = None) -> Any:
    """The model in which all seeds hatch alike. A share `p` of its years are good."""
    key, good = ("yield", GOOD) if point["density"] == "none" else ("capacity", models.CAPACITY)
    years = models.good_or_bad(good, good / RATIO, point.get("p", 0.5))
    life_cycle = {"density": point["density"], "dormant_survival": SURVIVAL, key: years}
    return models.seed_bank(life_cycle, overrides)


def scenario(point: Point, overrides: Overrides | None = None) -> Any:
    case, starts, cues, held = CASES[point["case"]], {H: 0.6}, {}, {}
    if (point["case"], point["density"]) == ("the parents' year", "none"):
        # If older seeds were free too, there would be a line of optima: see `judge_neutrality`.
        held = {f"traits.{LATER}": {"initial": OPTIMUM}}
    elif case.has_ages:
        starts[LATER] = 0.6
    if case.responds:
        seen = "yield" if point["density"] == "none" else "capacity"
        starts[f"{case.responds}_per_{CUE}"] = 0
        cues = {f"cues.{CUE}": {"of": seen, "lag": 1, "correlation": case.reliability}}
    traits = held | models.evolving(point, starts)
    return cohen(point, cues | case.changes | traits | (overrides or {}))


def contrast(name: str, prediction: Any) -> dict[str, float]:
    """The hatching of a case's two groups, and an upper limit to the error of their difference."""
    if not (traits := prediction.traits):
        raise evosim.EvosimError(f'The case "{name}" has no ESS: it is {prediction.outcome}.')
    errors, trait = prediction.types[0].standard_error, CASES[name].responds
    if trait is None:
        pair, error = (traits[H], traits[LATER]), errors[H] + errors[LATER]
    else:
        high, slope = RAIN if CASES[name].groups == DRY else 0.5, f"{trait}_per_{CUE}"
        cues = models.standardised_cues(high)
        pair = (traits[trait] + traits[slope] * cues).clip(0, 1)
        error = errors[slope] * np.ptp(cues)
    return {"first_group": pair[0], "second_group": pair[1], "error": error}


def solve(points: pd.DataFrame, standard_error: float) -> pd.DataFrame:
    scenarios = [scenario(point) for point in points.to_dict("records")]
    found = script.answers(evosim.ess(scenarios, standard_error=standard_error))
    table = points.join(pd.DataFrame(map(contrast, points.case, found)))
    table["difference"] = table.second_group - table.first_group
    # -1 or 1 for a clear difference, 0 for none, and NaN if the error leaves it open.
    size = table.difference.abs()
    table["direction"] = np.select(
        [size < ALIKE, size > 3 * table.error], [0, np.sign(table.difference)], np.nan
    )
    return table.set_index(["case", "density"])


def judge_ages(run: script.Run, table: pd.DataFrame) -> None:
    ages = table.loc["age"]
    second_year = (1 - ages.first_group) * ages.second_group
    run.claim(
        "Prediction 1: of the seeds that wait a year, some hatch in the next",
        "in 6 of 6 species",
        "; ".join(f"{share:.0%} of all {WORLDS[key]}" for key, share in second_year.items()),
        bool((second_year > ALIKE).all()),
    )
    for density, world in WORLDS.items():
        run.claim(
            f"Prediction 2, {world}: fresh and older seeds hatch alike",
            "predicted; found lower or higher",
            *outcome(run, table, "age", density, 0),
        )


def outcome(
    run: script.Run, table: pd.DataFrame, case: str, density: str, direction: int
) -> tuple[str, bool | None]:
    """The figures for a case, and whether its second group differs in this `direction`."""
    row, (first, second) = table.loc[case, density], CASES[case].groups
    figure = f"{row.first_group:.3f} {first}, {row.second_group:.3f} {second} (± {row.error:.3f})"
    # A quick run's error is larger than the differences that count.
    return figure, None if run.quick else bool(row.direction == direction)


def judge_survival_and_cues(run: script.Run, table: pd.DataFrame) -> None:
    for survive, hatch, direction in (("worse", "more", 1), ("better", "less", -1)):
        run.claim(
            f"Without crowding, older seeds that survive {survive} hatch {hatch} than fresh ones",
            "found lower or higher",
            *outcome(run, table, f"older seeds survive {survive}", "none", direction),
        )
    for density, world in WORLDS.items():
        run.claim(
            f"Prediction 3, {world}: older seeds hatch alike after a dry year and a wet one",
            "predicted; found lower or higher",
            *outcome(run, table, "a dry year", density, 0),
        )
        run.claim(
            f"Prediction 3, {world}, if seeds cannot tell their age",
            "predicted; found lower or higher",
            *outcome(run, table, "a dry year, without ages", density, 0),
        )
        run.claim(
            f"Result 2, {world}: fresh seeds hatch less if their parents' year was good",
            "a negative correlation",
            *outcome(run, table, "the parents' year", density, -1),
        )
        run.claim(
            f"Result 2, {world}, if seeds cannot tell their age",
            "a negative correlation",
            *outcome(run, table, "last year, without ages", density, -1),
        )
        run.claim(
            f"Result 3, {world}: fresh seeds hatch less if their mother was large",
            "less",
            *outcome(run, table, "the mother's size", density, -1),
        )
        run.claim(
            f"Control, {world}: fresh seeds ignore a useless cue",
            "not tested",
            *outcome(run, table, "a useless cue", density, 0),
        )
    for years in ("years come in runs", "years tend to alternate"):
        run.claim(
            f"Result 2, without crowding, if {years}",
            "a negative correlation",
            *outcome(run, table, years, "none", -1),
        )


def judge_neutrality(run: script.Run) -> None:
    """Without crowding only the whole bank's hatching counts, so one age can offset the other."""
    older, new = 0.45, OPTIMUM * np.array([GOOD / RATIO, GOOD])
    share_fresh = new / (new + (1 - OPTIMUM) * SURVIVAL)
    after_bad, after_good = older + (OPTIMUM - older) / share_fresh
    slope = f"{H}_per_{CUE}"
    alike = {H: OPTIMUM, LATER: OPTIMUM, slope: 0}
    norm = {H: (after_good + after_bad) / 2, slope: (after_good - after_bad) / 2}
    model = scenario({"case": "the parents' year", "density": "none"})
    offset, alone = (
        evosim.invade(model, resident=alike, mutant=mutant, theory_only=True).predicted.growth_rate
        for mutant in (norm | {LATER: older}, norm)
    )
    run.claim(
        "Without crowding, result 2 costs under 0.0001 a year if older seeds offset it",
        "not tested",
        f"fresh seeds at {after_bad:.2f} and {after_good:.2f} invade at {offset:.1g} if older ones "
        f"are at {older}, and at {alone:.4f} if they stay at {OPTIMUM:.2f}",
        bool(abs(offset) < 1e-4 < -alone),
    )


def judge_good_years(run: script.Run) -> None:
    table = models.solve(models.grid(density=list(WORLDS), p=SHARES), cohen, standard_error=0.001)
    run.save_table("good_years", table)
    for density, world in WORLDS.items():
        low, high = table[table.density == density].ess
        run.claim(
            f"Result 1, {world}: H rises with p, by less than half the rise in p",
            "a very weak rise",
            f"from {low:.3f} to {high:.3f}, for p from {SHARES[0]} to {SHARES[1]}",
            bool(0 < high - low < np.ptp(SHARES) / 2),
        )


def check_claims(run: script.Run) -> None:
    names = ["age"] if run.quick else list(CASES)
    table = solve(models.grid(case=names, density=list(WORLDS)), 0.05 if run.quick else 0.002)
    run.save_table("ess", table.reset_index())
    judge_ages(run, table)
    if not run.quick:
        judge_survival_and_cues(run, table)
        judge_neutrality(run)
        judge_good_years(run)
        # Without crowding, these yields are too low for a finite population to last.
        points = models.grid(case=["age", "the mother's size"], density=["saturated"])
        models.evolve_and_judge_traits(run, points, scenario)

    figure, axes = figures.panels(1, 2, sharex=True, sharey=True)
    labels = [name.capitalize() for name in names]
    marks = {
        "first_group": ("o", "fresh; or after a dry or bad year, or a low cue"),
        "second_group": ("x", "older; or after a wet or good year, or a high cue"),
    }
    for ax, (density, world) in zip(axes, WORLDS.items(), strict=True):
        own = table.xs(density, level="density")
        ax.hlines(labels, own.first_group, own.second_group, color="grey")
        for colour, (group, (mark, label)) in zip(figures.COLOURS, marks.items(), strict=False):
            ax.plot(own[group], labels, mark, color=colour, label=label)
        ax.set(title=world.capitalize(), xlabel="Hatching fraction at the ESS")
    axes[0].invert_yaxis()
    figures.save(run, "philippi", figure, columns=2)


if __name__ == "__main__":
    script.main(check_claims, "chapter_philippi")
