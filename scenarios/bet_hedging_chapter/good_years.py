"""The bet-hedging chapter, equation 2.28: the best hatching fraction is the share of good years.

The chapter gives no numbers. We take the yields of cohen.toml, 20 and 0.05, and a dormant survival
of 0.99, and read "about equal" as within 0.05. Section 2.5.1 says that a weak response to good
years suits a model with limits to growth; for that we take the capacities of bet_hedging.toml,
20,000 and 800, and read "weak" as less than half of Cohen's response.
"""

from common import evolution, figures, script

import chapter_models as models
import numpy as np
import pandas as pd

from evosim import closed_forms

SURVIVAL, CLOSE = 0.99, 0.05
RATIOS = {"none": models.GOOD / models.BAD, "saturated": 25}
TITLES = {"none": "A. No crowding (Cohen)", "saturated": "B. A fixed crop of seeds"}


def optimum(p: float) -> float:
    return closed_forms.good_bad_years_optimum(
        good_probability=p,
        good_yield=models.GOOD,
        bad_yield=models.BAD,
        dormant_survival=SURVIVAL,
    )


def response(table: pd.DataFrame) -> float:
    return float(np.ptp(table[table.p.between(0.2, 0.8)].ess))


def check_claims(run: script.Run) -> None:
    shares = [0.4, 0.8] if run.quick else np.arange(1, 20) / 20
    points = models.grid(density=list(RATIOS), p=shares, s=[SURVIVAL])
    points["ratio"] = points.density.map(RATIOS)
    table = models.solve(
        points, models.good_and_bad_years, standard_error=0.02 if run.quick else 0.001
    )
    table["closed_form"] = table.p.map(optimum).where(table.density == "none")
    run.save_table("ess", table)

    cohen, crowded = (table[table.density == density] for density in RATIOS)
    lasting = cohen.dropna(subset="ess")
    gap = (lasting.ess - lasting.closed_form).abs().max()
    run.claim(
        "The numerical ESS is the exact root of 2.28, within 0.001",
        "a formula",
        f"largest gap {gap:.1g} at {len(lasting)} shares of good years; "
        f"no strategy persists at {(cohen.outcome == 'extinction').sum()} more",
        gap < 0.001,
    )
    gap = (lasting.ess - lasting.p).abs().max()
    run.claim(f"2.28: H is p, within {CLOSE}", "H ≈ p", f"largest gap {gap:.3f}", gap < CLOSE)
    run.claim(
        "2.5.1: with limits to growth, H responds only weakly to p",
        "no figure",
        f"for p from 0.2 to 0.8, H spans {response(crowded):.3f}; "
        f"without crowding, {response(cohen):.3f}",
        response(crowded) < response(cohen) / 2,
    )

    chosen = table[table.p.isin([0.4, 0.6, 0.8])]
    evolved = evolution.evolve_and_judge(
        run, models.start_below_ess(chosen), models.good_and_bad_years
    )
    figure, axes = figures.panels(1, 2, sharey=True)
    for ax, (density, title) in zip(axes, TITLES.items(), strict=True):
        own, marked = table[table.density == density], evolved[evolved.density == density]
        ax.plot([0, 1], [0, 1], "--", color="grey", label="H = p")
        ax.plot(own.p, own.ess, ".-", color=figures.COLOURS[0], label="ESS")
        if len(lost := own[own.outcome == "extinction"]):
            ax.plot(lost.p, lost.closed_form, "x", color="grey", label="optimum that dies out")
        figures.draw_evolved(ax, marked, marked.p, apart=0.04)
        ax.set(title=title, xlabel="Share of good years, p", ylabel="Hatching fraction, H")
        ax.label_outer()
    figures.save(run, "good_years", figure)


if __name__ == "__main__":
    script.main(check_claims, "chapter_good_years")
