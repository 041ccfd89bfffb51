"""Benton and Grant (1999), Figure 1: finding the ESS effort from the invasion exponent.

With a control that the paper lacks. Survival cannot exceed 1, so good and bad years lower its
mean. A constant environment with that mean shows how much of the change needs no variation.
"""

from common import evolution, figures, script
from common.formatting import listed

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import effort_model as model
import numpy as np
import pandas as pd

LIFE_HISTORY = 5
PRINTED = {0.0: 0.565, 0.5: 0.645, 0.9: 0.76}
PRINTED_RATES = {0.56: -0.00002, 0.57: -0.00005}


def check_claims(run: script.Run) -> None:
    cvs = sorted({*PRINTED, *([] if run.quick else np.arange(1, 10) / 10)})
    cases = [model.Case(LIFE_HISTORY, cv=cv) for cv in cvs]
    table = model.solve(cases)
    table["control"] = model.solve(case.control() for case in cases).ess
    ess = table.set_index("cv").ess
    efforts = np.linspace(0.1, 0.98, 3 if run.quick else 23)
    mutants = np.union1d(efforts.round(2), list(PRINTED_RATES))
    curves = pd.DataFrame([(cv, e) for cv in PRINTED for e in efforts], columns=["cv", "effort"])
    scenarios = {cv: model.Case(LIFE_HISTORY, cv=cv).scenario() for cv in PRINTED}
    with ThreadPoolExecutor() as pool:
        residents = [scenarios[cv] for cv in curves.cv]
        steps = pool.map(
            model.invasion_exponent, residents, curves.effort, model.STEP * curves.effort
        )
        curves["elasticity"] = np.array(list(steps)) / np.log(model.STEP)
        against = partial(model.invasion_exponent, scenarios[0], PRINTED[0])
        rates = pd.Series(pool.map(against, mutants), mutants)
    run.save_table("ess", table)
    run.save_table("figure_1a", curves)
    run.save_table("figure_1b", rates.rename_axis("mutant").reset_index(name="exponent"))

    for cv, printed in PRINTED.items():
        run.claim(
            f"Figure 1A: the ESS at CV {cv:g}, within 0.01",
            printed,
            ess[cv],
            abs(ess[cv] - printed) <= 0.01,
        )
    run.claim(
        "Figure 1B: no effort on the grid invades 0.565",
        "all exponents below 0",
        f"the greatest is {rates.max():.6f}",
        rates.max() < 0,
    )
    near = rates[list(PRINTED_RATES)]
    run.claim(
        "Figure 1B: the exponents of 0.56 and 0.57, to the printed digit",
        listed(PRINTED_RATES.values(), ".5f"),
        listed(near, ".6f"),
        near.round(5).tolist() == list(PRINTED_RATES.values()),
    )
    for row in table[table.cv.isin([0.5, 0.9])].itertuples():
        share = (row.control - ess[0]) / (row.ess - ess[0])
        run.claim(
            f"Control at CV {row.cv:g}: most of the rise is due to variation, not a lower mean",
            "implied",
            f"constant at the capped means: {row.control:.3f}, or {share:.0%} of the rise",
            share < 0.5,
        )

    evolved = model.evolve(run, table[table.cv.isin([*PRINTED, 0.7])])
    figure, (left, right) = figures.panels(1, 2)
    for (cv, own), colour, line in zip(
        curves.groupby("cv"), figures.COLOURS, model.LINES, strict=False
    ):
        left.plot(own.effort, own.elasticity, line, color=colour, label=f"CV {cv:g}")
    for genetics in evolution.GENETICS:
        own = evolved[(evolved.genetics == genetics) & evolved.cv.isin(PRINTED)]
        # Just off the axis, so that neither hides the other or the crossing.
        height = np.full(len(own), 0.06 if genetics == "haploid" else -0.06)
        errors = [own.evolved - own.low, own.high - own.evolved]
        left.errorbar(own.evolved, height, xerr=errors, **figures.evolved_markers(genetics))
    left.set(xlabel="Effort", ylabel="Elasticity of the invasion exponent", ylim=(-1, 1))
    left.set_title("A. The ESS is where the elasticity is 0")
    right.plot(rates.index, rates, color=figures.COLOURS[0])
    right.set(xlabel="Mutant's effort", ylabel="Invasion exponent")
    right.set_title("B. Against a resident at 0.565")
    for ax in (left, right):
        ax.axhline(0, color="grey", linewidth=0.8)
    figures.save(run, "figure_1", figure)

    figure, (ax,) = figures.panels(1, 1)
    ax.plot(table.cv, table.ess, color=figures.COLOURS[0], label="ESS in good and bad years")
    label = "ESS when constant at the capped means"
    ax.plot(table.cv, table.control, "--", color=figures.COLOURS[1], label=label)
    ax.plot(PRINTED.keys(), PRINTED.values(), "o", color=figures.COLOURS[2], label="the paper")
    figures.draw_evolved(ax, evolved, evolved.cv, apart=0.025)
    ax.set(xlabel="CV of the vital rates", ylabel="Effort", title="Life history 5")
    figures.save(run, "control", figure, columns=2)


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_elasticity")
