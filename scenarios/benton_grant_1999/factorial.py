"""Benton and Grant (1999), Table 2 and Figures 5 to 9: the ESS in about 700 environments.

The paper does not list its cases. Ours are a random sample of the cells of its design, and are
listed in cases.csv with those that have no ESS. So the two studies can agree only in pattern.
"""

from common import figures, script
from common.formatting import counts, listed

from dataclasses import replace
from itertools import product

import effort_model as model
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from matplotlib.axes import Axes
from scipy import stats
from statsmodels.stats.anova import anova_lm

DENSITIES = ("ricker", "beverton_holt", "usher_gradual", "usher_sudden")
DISTRIBUTIONS = ("continuous", "mixed", "catastrophe")
CVS, FREQUENCIES, CATASTROPHES = (0.1, 0.3, 0.5, 0.7, 0.9), (0.1, 0.2, 0.33), (0.1, 0.01)
SEED = 1999
# Table 2, by term: degrees of freedom and F.
PRINTED = {
    "det": (1, 1472.13),
    "CV": (1, 260.54),
    "corr": (7, 21.32),
    "DP": (2, 40.47),
    "SD": (2, 7.23),
    "DD": (3, 4.00),
    "CV:corr": (7, 60.74),
    "CV:det": (1, 322.62),
    "CV:DP": (2, 10.13),
    "det:DP": (2, 60.13),
    "det:corr": (7, 16.81),
    "DD:DP": (6, 8.16),
    "det:SD": (2, 6.89),
    "det:DD": (3, 3.60),
}
PRINTED_R2 = 83.5
CHANGE = "Change in effort (%)"
# The cases' ESSs, and what evolved in some.
Tables = tuple[pd.DataFrame, pd.DataFrame]


def design(quick: bool) -> list[model.Case]:
    """As many cells for each distribution, from the rows of Table 1 under each form of density."""
    rows = dict.fromkeys(model.ROWS, (3, 8)) if quick else model.ROWS
    densities = DENSITIES[::3] if quick else DENSITIES
    bases = [model.Case(n, on, density) for on in rows for n in rows[on] for density in densities]
    generator, cases = np.random.default_rng(SEED), []
    for distribution in DISTRIBUTIONS:
        # A catastrophe strikes all its rates in the same years, so it has no other pattern.
        levels = (
            {"frequency": FREQUENCIES, "catastrophe": CATASTROPHES, "varying": tuple(model.ROWS)}
            if distribution == "catastrophe"
            else {"cv": CVS, "pattern": model.PATTERNS}
        )
        cells = [
            replace(base, distribution=distribution, **dict(zip(levels, values, strict=True)))
            for base, *values in product(bases, *levels.values())
        ]
        chosen = generator.choice(len(cells), 14 if quick else 290, replace=False)
        cases += [cells[number] for number in sorted(chosen)]
    return cases


def variation(case: model.Case) -> float:
    """The nominal CV or, for catastrophes, the mean CV of the rates that they strike."""
    if case.distribution != "catastrophe":
        return case.cv
    spread = np.sqrt(case.frequency * (1 - case.frequency))
    cvs = [spread * (case.usual[name] - case.catastrophe) / case.mean(name) for name in case.varied]
    return float(np.mean(cvs))


def analyse_variance(run: script.Run, table: pd.DataFrame) -> None:
    factors = {
        "corr": table.pattern.where(table.varying == "both", table.varying + " only"),
        "DP": table.acts_on,
        "SD": table.distribution,
        "DD": table.density,
    }
    # Sums of squares of type III need contrasts that sum to 0.
    coded = {name: f"C({name}, Sum)" for name in factors}
    terms = [":".join(coded.get(part, part) for part in term.split(":")) for term in PRINTED]
    data = table.assign(det=table.deterministic, **factors)
    fit = smf.ols(f"ess ~ {' + '.join(terms)}", data).fit()
    anova = anova_lm(fit, typ=3).rename(lambda term: term.replace("C(", "").replace(", Sum)", ""))
    anova = anova.loc[list(PRINTED), ["df", "F", "PR(>F)"]].rename(columns={"PR(>F)": "P"})
    anova[["printed_df", "printed_F"]] = list(PRINTED.values())
    # The paper's R² column is its total, shared in proportion to the sums of squares.
    for own, total in (("", 100 * fit.rsquared_adj), ("printed_", PRINTED_R2)):
        squares = anova[f"{own}df"] * anova[f"{own}F"]
        anova[f"{own}R2"] = total * squares / squares.sum()
    run.save_table("table_2", anova.reset_index(names="term"))

    total, first = anova.R2.sum(), anova.R2.idxmax()
    run.claim(
        "Table 2: adjusted R² (%), within 10", PRINTED_R2, total, abs(total - PRINTED_R2) < 10
    )
    run.claim(
        "Table 2: the deterministic ESS is the strongest predictor",
        "det, 40.0%",
        ", ".join(f"{term} {share:.1f}%" for term, share in anova.R2.nlargest(4).items()),
        first == "det",
    )
    rank = stats.spearmanr(anova.R2, anova.printed_R2).statistic
    run.claim(
        "Table 2: the terms rank alike (Spearman's correlation of their R² above 0.5)",
        "14 terms",
        f"{rank:.3f}",
        rank > 0.5,
    )
    weak = anova.index[~(anova.P < 0.05)]
    ours = f"{len(anova) - len(weak)}" + "".join(f"; not {term}" for term in weak)
    run.claim("Table 2: every term is significant (P < 0.05)", len(anova), ours, weak.empty)
    slopes = fit.params[["CV", "CV:det"]]
    run.claim(
        "Table 2: the coefficients of CV and of CV × deterministic ESS have the paper's signs",
        "0.565, -0.722",
        listed(slopes),
        slopes["CV"] > 0 > slopes["CV:det"],
    )
    effects = fit.params.filter(regex=r"^C\(DD, Sum\)\[[^:]*$").rename(lambda name: name[13:-1])
    effects[max(table.density)] = -effects.sum()
    run.claim(
        "Table 2: of the forms of density, the sudden Usher stands out most",
        "usher_sudden",
        ", ".join(f"{name} {effect:+.3f}" for name, effect in effects.items()),
        effects.abs()["usher_sudden"] == effects.abs().max(),
    )
    figure, (ax,) = figures.panels(1, 1)
    shares = anova[["printed_R2", "R2"]].set_axis(["the paper", "evosim"], axis=1)
    shares[::-1].plot.barh(ax=ax, color=figures.COLOURS[:2], width=0.8, legend=False)
    ax.set(xlabel="Share of R² (%)", ylabel="Term of Table 2")
    figures.save(run, "table_2", figure)


def judge_sizes(run: script.Run, table: pd.DataFrame) -> None:
    trend = stats.spearmanr(table.CV, table.percent.abs())
    run.claim(
        "Figure 5: the size of the change grows with the CV (P < 0.05)",
        "grows",
        f"Spearman's correlation {trend.statistic:.2f}",
        trend.statistic > 0 and trend.pvalue < 0.05,
    )
    high = table[table.CV > 0.6]
    size = high.change.abs()
    run.claim(
        "Figure 5: the mean size of the change at CV 0.6 to 0.9, within 0.03",
        "0.09 ± 0.07; from -23% to 49%; n = 297",
        f"{size.mean():.3f} ± {size.std():.3f}; "
        f"from {high.percent.min():.0f}% to {high.percent.max():.0f}%; n = {len(high)}",
        abs(size.mean() - 0.09) <= 0.03,
    )
    percent = table.percent[table.CV > 0.5]
    quartiles, large = percent.quantile([0.25, 0.75]), 100 * (percent.abs() > 20).mean()
    run.claim(
        "Above CV 0.5: the quartiles of the change (%), within 5",
        "-12, 9",
        listed(quartiles, ".1f"),
        np.allclose(quartiles, [-12, 9], atol=5),
    )
    run.claim(
        "Above CV 0.5: the share (%) of changes beyond ±20%, within 10",
        17,
        f"{large:.1f}",
        abs(large - 17) <= 10,
    )
    line = stats.linregress(table.deterministic, table.change)
    run.claim(
        "Figure 6: low efforts rise and high ones fall",
        "a falling line through 0",
        f"slope {line.slope:.2f}, through 0 at {-line.intercept / line.slope:.2f}",
        line.slope < 0 and table.deterministic.min() < -line.intercept / line.slope < 1,
    )
    middling = high.ess.between(0.7, 0.8).mean()
    run.claim(
        "Above CV 0.6, most ESS efforts lie between 0.7 and 0.8",
        "most",
        f"{middling:.0%}",
        middling > 0.5,
    )
    once = table[table.ess >= model.SEMELPAROUS]
    already = (once.deterministic >= model.SEMELPAROUS).sum()
    run.claim(
        "Semelparity is rare (under 10% of cases)",
        "3.5%; 20 of those 24 are semelparous when constant",
        f"{len(once) / len(table):.1%}; {already} of {len(once)}",
        len(once) < 0.1 * len(table),
    )


def boxes(ax: Axes, both: Tables, by: str, order: tuple, where: str = "CV > 0") -> list[pd.Series]:
    """Box plots as the paper draws them, beside single evolved cases. Returns their groups."""
    table, evolved = (part.query(where) for part in both)
    groups = [table.percent[table[by] == level] for level in order]
    ax.boxplot(
        groups,
        positions=range(len(order)),
        tick_labels=[f"{level}\nn = {len(own)}" for level, own in zip(order, groups, strict=True)],
        whis=(10, 90),
        widths=0.45,
        showmeans=True,
        meanline=True,
        medianprops={"color": figures.COLOURS[0], "label": "median"},
        meanprops={"color": figures.COLOURS[1], "label": "mean"},
        flierprops={"marker": ".", "markeredgecolor": "grey"},
    )
    own = evolved[evolved[by].isin(order)]
    x = own[by].map(order.index).astype(float) + 0.38
    ax.plot(x, own.percent, "_", color="grey", markersize=18, label="ESS of an evolved case")
    figures.draw_evolved(ax, own, x, apart=0.1, y=model.percent_change)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set_ylabel(CHANGE)
    return groups


def compare_groups(run: script.Run, both: Tables) -> None:
    figure, axes = figures.panels(1, 2, sharey=True)
    parts = {"A. All cases": "CV > 0", "B. Life histories 3 and 8": "life_history in (3, 8)"}
    for ax, (title, where) in zip(axes, parts.items(), strict=True):
        medians = [own.median() for own in boxes(ax, both, "acts_on", tuple(model.ROWS), where)]
        ax.set(title=title, xlabel="Density acts on")
        run.claim(
            f"Figure 7{title[0]}: density on fecundity raises the effort, on survival lowers it",
            "up, down",
            f"median changes {listed(medians[::2], '+.1f')}%",
            medians[0] > 0 > medians[2],
        )
    figures.save(run, "figure_7", figure)

    figure, axes = figures.panels(1, 2, sharey=True)
    for ax, acts_on, printed in zip(axes, ("fecundity", "survival"), (21.2, 20.1), strict=True):
        where = f"CV > 0.6 and varying == 'both' and acts_on == '{acts_on}'"
        groups = boxes(ax, both, "pattern", model.PATTERNS[:3], where)
        ax.set(title=f"Density on {acts_on}, CV above 0.6", xlabel="Correlations")
        medians = [own.median() for own in groups]
        test = stats.kruskal(*groups) if all(map(len, groups)) else None
        run.claim(
            f"Figure 8: with density on {acts_on} the correlations matter (P < 0.05), "
            "and 1,1,1 gives the most effort",
            f"H = {printed}",
            f"H = {test.statistic:.1f}; medians {listed(medians, '+.1f')}%" if test else "too few",
            test and test.pvalue < 0.05 and np.argmax(medians) == 0,
        )
    figures.save(run, "figure_8", figure)

    figure, (ax,) = figures.panels(1, 1)
    groups = boxes(ax, both, "distribution", DISTRIBUTIONS)
    ax.set_xlabel("Distribution")
    figures.save(run, "figure_9", figure, columns=2)
    test, spreads = stats.levene(*groups), [own.std() for own in groups]
    run.claim(
        "Figure 9: continuous variation spreads the changes least (P < 0.05)",
        "Levene's statistic 36.7",
        f"{test.statistic:.1f}; standard deviations {listed(spreads, '.1f')}%",
        test.pvalue < 0.05 and np.argmin(spreads) == 0,
    )


def match_patterns(run: script.Run) -> pd.DataFrame:
    """Figure 8's groups hold different cases. These differ in nothing but the correlations."""
    numbers = (3,) if run.quick else model.ROWS["survival"]
    cases = [
        model.Case(n, "survival", cv=0.7, pattern=p) for n in numbers for p in model.PATTERNS[:3]
    ]
    table = model.with_baselines(cases).eval("CV = cv")
    run.save_table("matched_patterns", table)
    percent = table.pivot(index="life_history", columns="pattern", values="percent").dropna()
    medians = percent.median()[list(model.PATTERNS[:3])]
    run.claim(
        "Figure 8, matched cases with density on survival: 1,1,1 lowers the effort least",
        "least at 1,1,1; most at 1,1,-1",
        f"medians {listed(medians, '+.1f')}%; 1,1,1 lowers it most in "
        f"{(percent.idxmin(axis=1) == '1,1,1').sum()} of {len(percent)} life histories",
        medians.idxmax() == "1,1,1",
    )
    return table


def draw_points(run: script.Run, table: pd.DataFrame, evolved: pd.DataFrame) -> None:
    figure, (ax,) = figures.panels(1, 1)
    model.scatter(ax, table, "CV", "percent")
    figures.draw_evolved(ax, evolved, evolved.CV, apart=0.04, y=model.percent_change)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set(xlabel="CV of the vital rates", ylabel=CHANGE)
    figures.save(run, "figure_5", figure, columns=2)

    figure, (left, right) = figures.panels(1, 2)
    for ax, y, slope in ((left, "change", 0), (right, "ess", 1)):
        model.scatter(ax, table, "deterministic", y)
        ax.axline((0.7, 0.7 * slope), slope=slope, color="grey", linestyle="--", linewidth=0.8)
        ax.set_xlabel("Deterministic ESS effort")
    x = evolved.deterministic
    figures.draw_evolved(
        left, evolved, x, apart=0.02, y=lambda effort, own: effort - own.deterministic
    )
    figures.draw_evolved(right, evolved, x, apart=0.02)
    left.set(title="A", ylabel="Change in effort")
    right.set(title="B", ylabel="Stochastic ESS effort")
    figures.save(run, "figure_6", figure)


def control(run: script.Run, table: pd.DataFrame, evolved: pd.DataFrame) -> None:
    """Where the environment lowers the mean rates, how much of the change is due to that alone?"""
    figure, axes = figures.panels(1, 2, sharex=True, sharey=True)
    causes = {"mixed": "the cap on survival", "catastrophe": "catastrophes"}
    for ax, (distribution, cause) in zip(axes, causes.items(), strict=True):
        own, shown = (
            part[(part.distribution == distribution) & part.lowered]
            .dropna(subset="control")
            .assign(x=lambda rows: model.percent_change(rows.control, rows))
            for part in (table, evolved)
        )
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        model.scatter(ax, own, "x", "percent")
        figures.draw_evolved(ax, shown, shown.x, apart=2, y=model.percent_change)
        ax.set(title=f"Means lowered by {cause}", xlabel="Change when constant at those means (%)")
        sums = own.groupby("acts_on")[["x", "percent"]].mean()
        run.claim(
            f"Control: mean change (%) where {cause} lowered the means, and at those means alone",
            "not tested",
            "; ".join(f"on {on} {row.percent:+.1f} and {row.x:+.1f}" for on, row in sums.iterrows())
            + f"; n = {len(own)}",
            None,
        )
    axes[0].set_ylabel("Change in the varying environment (%)")
    figures.save(run, "control", figure)


def check_claims(run: script.Run) -> None:
    cases = design(run.quick)
    every = model.with_baselines(cases, 0.01 if run.quick else model.STANDARD_ERROR)
    every = every.assign(CV=[variation(case) for case in cases])
    run.save_table("cases", every)
    table = every.dropna(subset="change")
    ours = f"{len(table)} analysed, of {len(every)} cells: {counts(every.outcome)}"
    run.claim("The cases", "685, of which 654 in Table 2", ours, None)
    several = (every.local_optima > 1).sum()
    run.claim("With noise there is never more than one local ESS", 0, several, several == 0)
    constant = every.groupby(["life_history", "acts_on", "density"]).deterministic.first().unstack()
    shifts = constant.drop(columns="ricker").sub(constant.ricker, axis=0).abs().max()
    ours = ", ".join(f"{name} {shift:.3f}" for name, shift in shifts.items())
    run.claim(
        "The most that a form of density moves the deterministic ESS", "not given", ours, None
    )
    analyse_variance(run, table)
    judge_sizes(run, table)
    # One case for each distribution and each place where density acts.
    strong = table[table.CV > 0.4].groupby(["distribution", "acts_on"])
    matched = match_patterns(run).query("life_history == 3")
    evolved = model.evolve(run, pd.concat([strong.sample(1, random_state=SEED), matched]))
    draw_points(run, table, evolved)
    compare_groups(run, (table, evolved))
    control(run, table, evolved)


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_factorial")
