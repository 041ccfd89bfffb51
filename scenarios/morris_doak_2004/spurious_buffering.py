"""Morris and Doak (2004, American Naturalist 163: 579–590), Tables 1 and 2: spurious buffering.

Random life cycles of 3 to 12 stages, in which no rate is buffered, each give five yearly matrices.
The paper does not say how it draws the lines of mean rates over the stages; here both ends are
uniform. Table 1 depends on that, so only its pattern is judged.
"""

from common import figures, script
from common.formatting import listed

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from evosim.demography import buffering

FERTILITIES = {"equal_cv": "equal CV", "equal_variance": "equal variance"}
INFLUENCES = {"elasticity": "CV against elasticity", "sensitivity": "Variance against sensitivity"}
COLUMNS = {
    ("all_elements", "spearman"): "all elements",
    ("zero_to_one_elements", "spearman"): "0–1 elements",
    ("all_elements", "partial"): "all elements, partial",
    ("zero_to_one_elements", "partial"): "0–1 elements, partial",
    ("zero_to_one_rates", "spearman"): "0–1 rates, relativised",
    ("unbounded_rates", "spearman"): "fertilities",
}
# Each mean correlation and half its 95% interval: Table 1's four columns, then Table 2's two.
PRINTED = {
    ("equal_cv", "elasticity"): (
        (-0.1271, -0.1897, -0.1357, -0.0453, -0.0073, -0.0116),
        (0.0060, 0.0069, 0.0058, 0.0069, 0.0063, 0.0106),
    ),
    ("equal_cv", "sensitivity"): (
        (-0.4790, 0.0268, 0.0026, 0.1204, -0.0061, -0.2606),
        (0.0037, 0.0069, 0.0058, 0.0072, 0.0063, 0.0105),
    ),
    ("equal_variance", "elasticity"): (
        (-0.0972, -0.1933, -0.0976, -0.0410, 0.0004, 0.2129),
        (0.0064, 0.0071, 0.0062, 0.0070, 0.0063, 0.0108),
    ),
    ("equal_variance", "sensitivity"): (
        (-0.4686, 0.0327, 0.0183, 0.1251, 0.0016, -0.0089),
        (0.0038, 0.0069, 0.0058, 0.0073, 0.0063, 0.0106),
    ),
}


def printed() -> pd.DataFrame:
    rows = [
        (*row, *column, mean, margin)
        for row, (means, margins) in PRINTED.items()
        for column, mean, margin in zip(COLUMNS, means, margins, strict=True)
    ]
    keys = ["fertility", "influence", "group", "statistic"]
    return pd.DataFrame(rows, columns=[*keys, "paper", "paper_margin"])


def experiment(run: script.Run, cv: float) -> pd.DataFrame:
    """The paper's cells, each with our `mean`, `low` and `high`."""
    design = {"stages": 6, "series": 50} if run.quick else {"stages": range(3, 13), "series": 1000}
    summary = pd.concat(
        buffering.random_matrices(
            **design, relative_cv=cv, fertility_cv=cv, fertility=fertility, seed=1
        ).summary.assign(fertility=fertility)
        for fertility in FERTILITIES
    )
    is_relative = summary.variability.str.startswith("relative")
    return printed().merge(summary[is_relative == (summary.group == "zero_to_one_rates")])


def signs(table: pd.DataFrame) -> pd.Series:
    """0 where our interval holds 0."""
    return np.sign(table["mean"]) * (table.low * table.high > 0)


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes, y = figure.subplots(2, 2, sharex=True, sharey=True), np.arange(len(COLUMNS))
    rows = table.groupby(["fertility", "influence"])
    for ax, ((fertility, influence), own) in zip(axes.flat, rows, strict=True):
        ax.barh(y - 0.2, own.paper, 0.4, xerr=own.paper_margin, color=figures.COLOURS[3])
        ax.barh(y + 0.2, own["mean"], 0.4, xerr=own.high - own["mean"], color=figures.COLOURS[0])
        ax.axvline(0, color="black", linewidth=0.8)
        ax.axhline(3.5, color="grey", linewidth=0.8, linestyle=":")
        ax.set_title(f"{INFLUENCES[influence]}; fertilities of {FERTILITIES[fertility]}", size=10)
        ax.set(xlabel="Mean rank correlation, with its 95% interval", ylim=(5.6, -0.6))
        ax.set_ylabel(f"Table 2{' ' * 22}Table 1{' ' * 8}")
        ax.set_yticks(y, COLUMNS.values())
        ax.label_outer()
    bars = axes[0, 0].containers[1::2]
    figure.legend(bars, ["the paper", "evosim"], loc="outside lower center", ncols=2, frameon=False)
    return figure


def check_claims(run: script.Run) -> None:
    table = experiment(run, 0.1)
    run.save_table("tables_1_and_2", table)
    run.save_figure("tables_1_and_2", draw(table))

    def claim(what: str, cells: pd.DataFrame, holds: pd.Series) -> None:
        paper, ours = (listed(cells[name], "+.3f") for name in ("paper", "mean"))
        run.claim(what, paper, ours, None if run.quick else bool(holds.all()))

    print("Values run through equal CV, then equal variance; within each, CV and then variance.\n")
    every, bounded, *partial, relative, fertilities = (
        table[(table.group == group) & (table.statistic == statistic)].set_index(
            ["fertility", "influence"]
        )
        for group, statistic in COLUMNS
    )
    claim("Table 1: over all elements, both correlations are negative", every, every.high < 0)
    cvs, variances = (bounded.xs(name, level="influence") for name in INFLUENCES)
    claim(
        "Table 1: among 0–1 elements, that of CV and elasticity is more negative still",
        cvs,
        cvs.high < every.xs("elasticity", level="influence").low,
    )
    claim(
        "Table 1: among 0–1 elements, that of variance and sensitivity is positive",
        variances,
        variances.low > 0,
    )
    for cells, name in zip(partial, ("all", "0–1"), strict=True):
        expected = np.sign(cells.paper) * (cells.paper.abs() > cells.paper_margin)
        claim(
            f"Table 1: the partial correlations of {name} elements are biased as printed, in sign",
            cells,
            signs(cells) == expected,
        )
    for cells, name in ((relative, "relativised 0–1 rates"), (fertilities, "fertilities")):
        margin = cells.paper_margin + cells.high - cells["mean"]
        claim(
            f"Table 2, {name}: each 95% interval overlaps the paper's",
            cells,
            (cells["mean"] - cells.paper).abs() <= margin,
        )
    claim(
        "Table 2, fertilities: the same two correlations are biased, with the same signs",
        fertilities,
        signs(fertilities) == np.sign(fertilities.paper) * (fertilities.paper.abs() > 0.1),
    )
    if not run.quick:
        wider = experiment(run, 0.3)
        run.save_table("three_times_the_variability", wider.drop(columns=["paper", "paper_margin"]))
        change = (wider["mean"] - table["mean"]).abs()
        run.claim(
            "With three times the variability, no mean correlation moves by more than 0.1",
            "qualitatively similar",
            f"the largest change is {change.max():.3f}",
            bool(change.max() <= 0.1),
        )


if __name__ == "__main__":
    script.main(check_claims, "morris_doak_tables")
