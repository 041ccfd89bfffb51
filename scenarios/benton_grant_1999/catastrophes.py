"""Benton and Grant (1999), Figure 4: catastrophes that strike only fecundity or only survival."""

from common import figures, script
from common.formatting import listed

import effort_model as model
import numpy as np

GROUPS = ("fecundity", "survival")


def check_claims(run: script.Run) -> None:
    numbers = (3,) if run.quick else (3, 4, 8, 9)
    cases = [
        model.Case(number, acts_on, distribution="catastrophe", frequency=0.2, varying=struck)
        for number in numbers
        for acts_on in GROUPS
        for struck in GROUPS
    ]
    table = model.with_baselines(cases)
    run.save_table("figure_4", table)
    change = table.set_index(["acts_on", "varying", "life_history"]).percent.unstack()

    for acts_on, other, sign, verb in ((*GROUPS, 1, "raise"), (*GROUPS[::-1], -1, "lower")):
        free, crowded = change.loc[acts_on, other], change.loc[acts_on, acts_on]
        run.claim(
            f"Figure 4: with density on {acts_on}, catastrophes in {other} {verb} the effort, "
            f"and by more than those in {acts_on} change it",
            f"in life histories {listed(numbers, 'd')}",
            f"{listed(free, '+.1f')}% against {listed(crowded, '+.1f')}%",
            bool((sign * free > crowded.abs()).all()),
        )
    across = table[table.acts_on != table.varying]
    shares = (across.control - across.deterministic) / across.change
    run.claim(
        "Control: the share of those changes that a constant environment at the mean rates gives",
        "not tested",
        "; ".join(
            f"{listed(own, '.0%')} with density on {on}"
            for on, own in shares.groupby(across.acts_on)
        ),
        None,
    )
    # The discussion's example. With only survival varying, the patterns are two.
    example = model.solve(
        model.Case(3, "survival", cv=0.9, varying="survival", pattern=one)
        for one in model.PATTERNS[:2]
    )
    run.save_table("survival_alone", example)
    run.claim(
        "Life history 3, density and CV 0.9 on survival alone: the ESS, within 0.01",
        "0.77, whatever the correlation",
        f"{listed(example.ess)} at correlations 1, 0",
        bool(((example.ess - 0.77).abs() <= 0.01).all()),
    )

    evolved = model.evolve(run, table[table.life_history == 3])
    figure, axes = figures.panels(1, 2, sharey=True)
    offsets = dict(zip(GROUPS, (-0.2, 0.2), strict=True))
    for ax, acts_on in zip(axes, GROUPS, strict=True):
        for struck, colour in zip(GROUPS, figures.COLOURS[5::-2], strict=False):
            own = table[(table.acts_on == acts_on) & (table.varying == struck)]
            x = np.arange(len(numbers)) + offsets[struck]
            ax.bar(x, own.percent, 0.38, color=colour, label=f"catastrophes in {struck}")
            control = model.percent_change(own.control, own)
            ax.plot(x, control, "k_", markersize=16, label="constant at the mean rates")
            for place, outcome in zip(x[own.ess.isna()], own.outcome[own.ess.isna()], strict=True):
                ax.text(place, 1, outcome, rotation=90, ha="center", va="bottom")
        own = evolved[evolved.acts_on == acts_on]
        figures.draw_evolved(ax, own, own.varying.map(offsets), apart=0.18, y=model.percent_change)
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set_xticks(range(len(numbers)), numbers)
        ax.set(xlabel="Life history", title=f"Density on {acts_on}")
    axes[0].set_ylabel("Change in effort (%)")
    figures.save(run, "figure_4", figure)


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_catastrophes")
