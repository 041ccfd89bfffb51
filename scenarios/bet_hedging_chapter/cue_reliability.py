"""The bet-hedging chapter, section 2.5.1, carried further: when does a cue replace bet hedging?

Seeds see this year's quality through noise, as a cue that says "good" or "bad", and their hatching
fraction has a slope on it. The cue's reliability r is the rank correlation of the Gaussian copula
that joins it to the year; its accuracy is the share of years in which it is right. Without crowding
dormant survival is 0.99 and a good year yields 20. Bad years are harsh (0.05, half of all years) or
mild (0.4, six years in ten). The best fraction after each cue is then Cohen's optimum for the years
that follow that cue (Cohen 1967). With crowding the model is that of bet_hedging.toml. Hedging has
ended when all hatch after a good cue and none after a bad one, within 0.005.
"""

from common import figures, script
from common.evolution import Overrides, Point

from typing import Any

import chapter_models as models
import numpy as np
import pandas as pd
from chapter_models import H
from scipy import optimize, special, stats

import evosim

SLOPE, CLOSE = f"{H}_per_forecast", 0.005
RELIABILITIES = (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 1)
HARSH, MILD, CROWDED = "harsh bad years", "mild bad years", "crowding"
WORLDS = {
    HARSH: {"density": "none", "s": 0.99, "p": 0.5, "ratio": models.GOOD / models.BAD},
    MILD: {"density": "none", "s": 0.99, "p": 0.4, "ratio": models.GOOD / 0.4},
    CROWDED: {"density": "saturated", "s": 0.8, "p": 0.5, "ratio": 25},
}
AFTER = ["after_bad", "after_good"]


def scenario(point: Point, overrides: Overrides | None = None) -> Any:
    world = WORLDS[point["world"]]
    seen = "yield" if world["density"] == "none" else "capacity"
    cue = {"cues.forecast": {"of": seen, "correlation": point["r"]}}
    # The founders answer to the cue the wrong way, so that even a slope of 0 has to evolve.
    traits = models.evolving(point, {H: 0.35, SLOPE: -0.08})
    return models.good_and_bad_years(world, cue | traits | (overrides or {}))


def joint(p: float, r: float) -> np.ndarray:
    """The chance of each cue (rows) with each kind of year (columns), bad before good."""
    normal = 2 * np.sin(np.pi * r / 6) if r < 1 else 1
    # The chance that two correlated normals fall on given opposite sides of one threshold.
    wrong = 2 * special.owens_t(stats.norm.ppf(p), np.sqrt((1 - normal) / (1 + normal)))
    return np.array([[1 - p - wrong, wrong], [wrong, p - wrong]])


def unclipped_optimum(world: Point, good: Any) -> Any:
    """Where Cohen's growth rate is level in H, if a year is good with the chance `good`."""
    s, bad_yield = world["s"], models.GOOD / world["ratio"]
    return s * (good / (s - bad_yield) - (1 - good) / (models.GOOD - s))


def unclipped_after_cues(world: Point, r: float) -> np.ndarray:
    chances = joint(world["p"], r)
    return unclipped_optimum(world, chances[:, 1] / chances.sum(axis=1))


def end_of_hedging(world: Point) -> float:
    """The least reliability at which the formula is 0 after a bad cue and 1 after a good one."""

    def hedging(r: float) -> float:
        after_bad, after_good = unclipped_after_cues(world, r)
        return max(after_bad, 1 - after_good)

    return optimize.brentq(hedging, 0, 1)


def solve(points: pd.DataFrame, standard_error: float) -> pd.DataFrame:
    rows = points.to_dict("records")
    found = evosim.ess([scenario(row) for row in rows], standard_error=standard_error)
    for row, prediction in zip(rows, script.answers(found), strict=True):
        if not (traits := prediction.traits):
            raise evosim.EvosimError(f"The case {row} has no ESS: it is {prediction.outcome}.")
        world = WORLDS[row["world"]]
        cues = models.standardised_cues(world["p"])
        row |= {"accuracy": joint(world["p"], row["r"]).trace(), H: traits[H], SLOPE: traits[SLOPE]}
        row |= dict(zip(AFTER, (traits[H] + traits[SLOPE] * cues).clip(0, 1), strict=True))
        if world["density"] == "none":
            exact = unclipped_after_cues(world, row["r"]).clip(0, 1)
            row["miss"] = np.abs([row[key] for key in AFTER] - exact).max()
    table = pd.DataFrame(rows)
    return table.assign(hedges=(table.after_bad > CLOSE) | (table.after_good < 1 - CLOSE))


def judge_value(run: script.Run, table: pd.DataFrame) -> None:
    """While both fractions are inside their bounds, the formula's gain is the cue's information."""
    own, rows = table[table.world == HARSH], []
    world = WORLDS[HARSH]
    blind = {H: unclipped_optimum(world, world["p"]), SLOPE: 0}
    for row in own[(own.r > 0) & (own.after_bad > 0) & (own.after_good < 1)].to_dict("records"):
        pair = {"resident": blind, "mutant": {H: row[H], SLOPE: row[SLOPE]}}
        rate = evosim.invade(scenario(row), **pair, theory_only=True).predicted
        chances = joint(world["p"], row["r"])
        apart = np.outer(chances.sum(axis=1), chances.sum(axis=0))
        rows.append(
            {"r": row["r"], "gain": rate.growth_rate, "standard_error": rate.standard_error}
            | {"information": special.rel_entr(chances, apart).sum()}
        )
    gains = pd.DataFrame(rows)
    run.save_table("gains", gains)
    gap = (gains.gain - gains.information).abs().max()
    run.claim(
        f"Under {HARSH}, a hedger gains the cue's mutual information in log growth, within {CLOSE}",
        "not tested",
        f"gains of {gains.gain.min():.3f} to {gains.gain.max():.3f} a year; largest gap {gap:.4f}",
        bool(gap < CLOSE),
    )


def judge(run: script.Run, table: pd.DataFrame) -> None:
    useless = table[table.r == 0][SLOPE].abs().max()
    run.claim(
        f"Control: a useless cue gives a slope of 0, within {CLOSE}",
        "not tested",
        f"at most {useless:.4f}",
        bool(useless < CLOSE),
    )
    steps = table.assign(step=table.after_good - table.after_bad).groupby("world").step
    least = steps.diff().min()
    run.claim(
        f"A more reliable cue never narrows the gap between the two fractions by {CLOSE}",
        "not tested",
        f"its least change from one reliability to the next is {least:+.4f}",
        bool(least > -CLOSE),
    )
    for name in (HARSH, MILD):
        own, end = table[table.world == name], end_of_hedging(WORLDS[name])
        run.claim(
            f"Without crowding, {name}: hedging ends where the formula says",
            "not tested",
            f"between r = {own[own.hedges].r.max()} and {own[~own.hedges].r.min()}; the formula "
            f"gives {end:.4f}, an accuracy of {joint(WORLDS[name]['p'], end).trace():.1%}",
            bool((own.hedges == (own.r < end)).all()),
        )
    perfect = table.set_index(["world", "r"]).loc[CROWDED, 1]
    run.claim(
        "With crowding, a perfect cue ends hedging",
        "not tested",
        f"{perfect.after_bad:.3f} hatch in bad years, and {perfect.after_good:.3f} in good ones",
        not perfect.hedges,
    )
    judge_value(run, table)


def check_claims(run: script.Run) -> None:
    names, reliabilities = ([HARSH], [0.6]) if run.quick else (list(WORLDS), RELIABILITIES)
    table = solve(models.grid(world=names, r=reliabilities), 0.02 if run.quick else 0.001)
    run.save_table("ess", table)
    run.claim(
        f"Without crowding, hatching after each cue is Cohen's optimum, within {CLOSE}",
        "a formula (Cohen 1967)",
        f"largest gap {table.miss.max():.4f} in {table.miss.count()} cases",
        None if run.quick else bool(table.miss.max() < CLOSE),
    )
    evolved = None
    if not run.quick:
        judge(run, table)
        points = pd.DataFrame({"world": [HARSH, CROWDED, CROWDED], "r": [0.6, 0, 0.8]})
        evolved = models.evolve_and_judge_traits(run, points, scenario)

    figure, axes = figures.panels(2, len(names), sharex=True, sharey=True)
    line = np.linspace(0, 1, 1001)
    for name, upper, lower in zip(names, axes, axes[len(names) :], strict=False):
        own, colours = table[table.world == name], iter(figures.COLOURS)
        if name != CROWDED:
            exact = np.clip([unclipped_after_cues(WORLDS[name], r) for r in line], 0, 1)
            upper.plot(line, exact, color="grey", label="Cohen's optimum after the cue")
        for key, label in zip(AFTER, ("after a bad cue", "after a good cue"), strict=True):
            upper.plot(own.r, own[key], "o", markersize=4, color=next(colours), label=label)
        for trait, label in ((H, "value, H"), (SLOPE, "slope, per sd of the cue")):
            lower.plot(own.r, own[trait], ".-", color=next(colours), label=label)
        if evolved is not None:
            marked = evolved[evolved.world == name]
            figures.draw_evolved(lower, marked, marked.r, apart=0.04)
        upper.set(title=name.capitalize())
        lower.set(xlabel="Reliability of the cue, r")
    axes[0].set(ylabel="Fraction that hatch at the ESS")
    axes[len(names)].set(ylabel="Reaction norm at the ESS")
    figures.save(run, "cue_reliability", figure)


if __name__ == "__main__":
    script.main(check_claims, "chapter_cue_reliability")
