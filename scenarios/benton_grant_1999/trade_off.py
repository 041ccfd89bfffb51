"""Benton and Grant (1999), Figure 2: the ESS effort against the trade-off's exponent z.

The paper does not say how the rates are correlated here, and that decides the answer. So the
figure is made twice: with the rates moving together, as fits Figure 1, and independently.
"""

from common import figures, script
from common.formatting import listed

import effort_model as model
import pandas as pd
import statsmodels.formula.api as smf

PATTERNS = {"1,1,1": "together", "0,0,0": "independent"}
# The paper's 90 error degrees of freedom suggest eight values, which its text does not list.
EXPONENTS = (1, 2, 3, 4, 6, 8, 10, 12)
PRINTED_F = {"z": 32.08, "I(z ** 2)": 23.52, "cv": 14.12, "cv:z": 13.24, "cv:I(z ** 2)": 7.54}


def judge_constant(run: script.Run, table: pd.DataFrame) -> None:
    ess = table[table.cv == 0].pivot(index="z", columns="life_history", values="ess")
    run.claim(
        "Figure 2A: when constant, life history 14 has effort 1 at low z, and never below 0.9",
        "1, then 0.9 to 1",
        f"{ess[14].iloc[0]:.3f} at z = {ess.index[0]}; the least is {ess[14].min():.3f}",
        ess[14].iloc[0] >= model.SEMELPAROUS and ess[14].min() >= 0.895,
    )
    run.claim(
        "Figure 2D: when constant, the effort of life history 5 falls with z, then rises",
        "a minimum",
        f"{ess[5].min():.3f} at z = {ess[5].idxmin()}",
        ess.index[0] < ess[5].idxmin() < ess.index[-1],
    )


def judge_variation(run: script.Run, table: pd.DataFrame, where: str) -> None:
    fit = smf.ols("ess ~ cv * (z + I(z ** 2))", table).fit()
    run.claim(
        f"{where}: z, z², CV, CV × z and CV × z² all affect the ESS (P < 0.05)",
        f"F = {listed(PRINTED_F.values(), '.1f')}",
        f"F = {listed(fit.tvalues[list(PRINTED_F)] ** 2, '.1f')} on {fit.df_resid:.0f} df",
        bool((fit.pvalues[list(PRINTED_F)] < 0.05).all()),
    )
    ess = table.set_index(["cv", "life_history", "z"]).ess.unstack()
    change = ess.loc[0.9] - ess.loc[0]
    for number, sign, verb in ((14, -1, "lowers"), (5, 1, "raises")):
        mean = change.loc[number].mean()
        run.claim(
            f"{where}: CV 0.9 {verb} the effort of life history {number}, on average over z",
            verb,
            f"{mean:+.3f}",
            sign * mean > 0,
        )
    spans = (ess.max(axis=1) - ess.min(axis=1)).groupby("cv").mean()
    run.claim(
        f"{where}: variation makes the ESS depend less on z",
        "little dependence when variable",
        f"mean range over z: {listed(spans)} at CV {listed(spans.index, 'g')}",
        spans[0.9] < spans[0],
    )
    sizes = change.abs().mean()
    run.claim(
        f"{where}: variation changes the ESS most where z is low (4 or less)",
        "at low z",
        f"most at z = {sizes.idxmax()}, by {sizes.max():.3f} on average",
        sizes.idxmax() <= 4,
    )


def check_claims(run: script.Run) -> None:
    numbers, exponents = ((14, 5), (2, 4, 12)) if run.quick else (model.PANELS, EXPONENTS)
    table = model.solve(
        model.Case(number, cv=cv, pattern=pattern, trade_off=z)
        for number in numbers
        for cv in ((0, 0.9) if run.quick else (0, 0.5, 0.9))
        for pattern in (PATTERNS if cv else model.PATTERNS[:1])
        for z in exponents
    ).eval("z = trade_off")
    run.save_table("figure_2", table)
    judge_constant(run, table)
    parts = {one: table[(table.pattern == one) | (table.cv == 0)] for one in PATTERNS}
    for pattern, part in parts.items():
        judge_variation(run, part, f"Figure 2, rates {PATTERNS[pattern]}")

    # With the rates together at CV 0.9, real populations soon die out.
    chosen = table[(table.z == 4) & (table.cv == table.pattern.map({"1,1,1": 0.5, "0,0,0": 0.9}))]
    evolved = model.evolve(run, chosen)
    for pattern, part in parts.items():
        labels = ("Exponent of the trade-off, z", "Effort")
        figure = model.curves(part, evolved[evolved.pattern == pattern], "z", labels)
        figure.suptitle(f"Correlations {pattern}")
        figures.save(run, f"figure_2_{PATTERNS[pattern]}", figure)


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_trade_off")
