"""The bet-hedging chapter, conditions 2.25 and 2.33: when some seeds should stay dormant.

The chapter gives no numbers. A share p of our years is good, with a yield of 20 or a crop of 20,000
seeds, and the rest are worse by some ratio. Dormant survival is 0.9. The search for the ESS knows
nothing of either condition. Exercise 2.8 asks for an approximation to 2.33 and prints no answer;
its dominant term is s p (1 − p) M / m > 1.
"""

from common import evolution, figures, script
from common.formatting import listed

from collections.abc import Callable

import chapter_models as models
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evosim import closed_forms

SURVIVAL = 0.9
CONDITIONS = {"none": "2.25", "saturated": "2.33"}
APPROXIMATIONS = {"none": "2.27", "saturated": "Exercise 2.8"}
TITLES = {"none": "No crowding (2.25)", "saturated": "A fixed crop of seeds (2.33)"}
RATIO = "Good year / bad year"


def exact(density: str, p: float, ratio: float) -> bool:
    years = [models.GOOD, models.GOOD / ratio]
    given = {"probabilities": [p, 1 - p], "dormant_survival": SURVIVAL}
    if density == "none":
        return closed_forms.favours_dormancy(yields=years, **given)
    return closed_forms.saturated_favours_dormancy(capacities=years, **given)


def approximate(density: str, p: float, ratio: float) -> bool:
    if density == "saturated":
        return SURVIVAL * p * (1 - p) * ratio > 1
    good, bad = models.GOOD, models.GOOD / ratio
    return closed_forms.small_variance_favours_dormancy(
        mean=p * good + (1 - p) * bad,
        sd=(good - bad) * np.sqrt(p * (1 - p)),
        dormant_survival=SURVIVAL,
    )


def boundary(condition: Callable[..., bool], density: str, p: float) -> float:
    """The ratio above which the condition holds, by bisection; NaN if it never does."""
    low, high = 1.0, 1e6
    if not condition(density, p, high):
        return np.nan
    while high > 1.001 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if condition(density, p, middle) else (middle, high)
    return high


def draw_map(ax: Axes, table: pd.DataFrame, density: str, shares: np.ndarray) -> None:
    blue, red = figures.COLOURS[:2]
    for own, mark, colour, label in (
        (table[table.ess < 1], "o", blue, "ESS with dormancy"),
        (table[table.ess == 1], ".", red, "ESS without"),
        (table[table.ess.isna()], "x", "grey", "no strategy persists"),
    ):
        ax.plot(own.ratio, own.p, mark, color=colour, markersize=4, label=label)
    for condition, line, label in (
        (exact, "k-", "exact condition"),
        (approximate, "k:", "approximation (2.27, Exercise 2.8)"),
    ):
        ax.plot([boundary(condition, density, p) for p in shares], shares, line, label=label)
    ax.set(xscale="log", xlim=(1, 1000), ylim=(-0.03, 1.03), ylabel="Share of good years, p")


def check_claims(run: script.Run) -> None:
    shares = [0.5] if run.quick else [0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99]
    ratios = [1.5, 100] if run.quick else [1.2, 1.5, 2, 3, 5, 8, 15, 25, 40, 60, 100, 200, 400, 800]
    points = models.grid(density=list(TITLES), p=shares, ratio=ratios, s=[SURVIVAL])
    table = models.solve(
        points, models.good_and_bad_years, standard_error=0.02 if run.quick else 0.003
    )
    cases = table[["density", "p", "ratio"]].to_numpy()
    table["exact"] = [exact(*case) for case in cases]
    table["approximate"] = [approximate(*case) for case in cases]
    run.save_table("ess", table)

    for density, own in table.dropna(subset="ess").groupby("density"):
        dormant = own.ess < 1
        run.claim(
            f"{CONDITIONS[density]}: the ESS has dormancy exactly where the condition holds",
            "if and only if",
            f"{(dormant == own.exact).sum()} of {len(own)} cases, {dormant.sum()} with dormancy",
            bool((dormant == own.exact).all()),
        )
        run.claim(
            f"{APPROXIMATIONS[density]}: how well the approximation finds dormancy",
            "only qualitative",
            f"it finds {(dormant & own.approximate).sum()} of {dormant.sum()} cases, "
            f"and adds {(~dormant & own.approximate).sum()} false ones",
            None,
        )
    if not run.quick:
        row = table[(table.density == "saturated") & (table.ratio == 8)].set_index("p").ess
        rare, even, common = row[[0.01, 0.5, 0.99]]
        run.claim(
            "Exercise 2.9: all hatch if good years are rare or usual, but not in between",
            "1, below 1, 1",
            f"{listed([rare, even, common])} at p = 0.01, 0.5, 0.99 and a ratio of 8",
            rare == common == 1 > even,
        )

    even = table[table.p == 0.5]
    # One point on the near side of each boundary, and two beyond it.
    chosen = even[even.ratio.isin([25, 100, 400]) & (even.density == "none")]
    crowded = even[even.ratio.isin([1.5, 5, 100]) & (even.density == "saturated")]
    points = models.start_below_ess(pd.concat([crowded, chosen]))
    evolved = evolution.evolve_and_judge(run, points, models.good_and_bad_years)

    figure, axes = figures.panels(2, 2, sharex=True, sharey="row")
    line = np.linspace(0.001, 0.999, 5 if run.quick else 200)
    for top, below, (density, title) in zip(axes[:2], axes[2:], TITLES.items(), strict=True):
        draw_map(top, table[table.density == density], density, line)
        top.set(title=title)
        own, marked = even[even.density == density], evolved[evolved.density == density]
        below.plot(own.ratio, own.ess, ".-", color=figures.COLOURS[2], label="ESS at p = 0.5")
        below.axvline(boundary(exact, density, 0.5), color="black")
        models.draw_on_log_axis(below, marked, "ratio", apart=1.12)
        below.set(xlabel=RATIO, ylabel="Hatching fraction at p = 0.5")
    for ax in axes:
        ax.label_outer()
    figures.save(run, "dormancy", figure)


if __name__ == "__main__":
    script.main(check_claims, "chapter_dormancy")
