"""Benton and Grant (1999), Table 1: the ESS effort of 15 life histories in a constant world."""

from common import figures, script
from common.formatting import counts, listed

from concurrent.futures import ThreadPoolExecutor

import effort_model as model
import numpy as np
import pandas as pd
from scipy.optimize import brentq

import evosim

PRINTED = pd.DataFrame(
    [
        (1, "fecundity", 0.463, 3.72324, 12.3745, 1.45963),
        (2, "fecundity", 0.556, 2.16102, 19.0493, 2.49475),
        (2, "survival", 0.99, 1.23194, 1.3558, 1.27395),
        (3, "fecundity", 0.556, 2.46952, 5.23446, 1.68594),
        (3, "both", 0.69, 2.29758, 4.99493, 1.75807),
        (3, "survival", 0.747, 2.2188, 4.43075, 1.74486),
        (4, "fecundity", 0.558, 2.20526, 12.1108, 2.12193),
        (4, "both", 0.724, 2.00235, 9.25488, 2.25025),
        (4, "survival", 0.99, 1.1695, 1.21863, 1.1819),
        (5, "fecundity", 0.565, 1.461, 20.7216, 3.48962),
        (5, "both", 0.880, 1.19507, 8.71134, 4.26273),
        (6, "fecundity", 0.614, 2.09291, 4.61903, 1.74103),
        (7, "fecundity", 0.658, 1.92385, 4.70033, 1.95248),
        (7, "survival", 0.99, 1.14074, 1.17013, 1.1464),
        (8, "fecundity", 0.695, 1.85831, 2.2534, 1.48179),
        (8, "both", 0.748, 1.7932, 2.21089, 1.49259),
        (8, "survival", 0.847, 1.6388, 1.89052, 1.43544),
        (9, "fecundity", 0.701, 1.76368, 2.35785, 1.54226),
        (9, "both", 0.763, 1.68721, 2.29757, 1.55756),
        (9, "survival", 0.99, 1.07973, 1.07952, 1.07324),
        (10, "fecundity", 0.703, 1.21649, 6.7369, 3.45377),
        (10, "both", 0.981, 1.02061, 4.26629, 4.00521),
        (11, "fecundity", 0.720, 1.71385, 3.2262, 1.872),
        (11, "survival", 0.99, 1.13691, 1.16691, 1.14426),
        (12, "fecundity", 0.765, 1.51715, 1.56969, 1.32743),
        (12, "survival", 0.99, 1.05474, 1.04897, 1.04632),
        (13, "fecundity", 0.785, 1.15286, 5.48215, 3.66511),
        (13, "both", 0.984, 1.01722, 4.21604, 4.00447),
        (14, "fecundity", 0.910, 1.03002, 4.09181, 3.74866),
        (14, "both", 1.000, 1.000, 4.000, 4.000),
        (15, "fecundity", 0.912, 1.02349, 5.1147, 4.66664),
    ],
    columns=["life_history", "acts_on", "printed", "printed_T0", "printed_R0", "printed_lambda"],
)
# The paper reads its efforts off graphs, after a step that adds up to 0.0025.
CLOSE = 0.005


def by_the_papers_method(case: model.Case, ess: float) -> float:
    """The effort E against which a mutant with 0.995E neither grows nor dwindles."""
    scenario = case.scenario()

    def rate(effort: float) -> float:
        return model.invasion_exponent(scenario, effort, model.STEP * effort)

    return ess if ess >= model.SEMELPAROUS else brentq(rate, ess, ess + 0.01, xtol=1e-4)


def demography(case: model.Case, effort: float) -> tuple[float, float, float]:
    summary = evosim.summarise(case.scenario(), {"effort": effort})
    return summary.generation_time, summary.R0, summary.lambda_


def named(rows: pd.DataFrame, printed: str, ours: str) -> str:
    return "".join(
        f"; {row['life_history']} on {row['acts_on']}: {row[ours]:.4f}, printed {row[printed]:g}"
        for row in rows.to_dict("records")
    )


def check_claims(run: script.Run) -> None:
    numbers = (3, 5) if run.quick else model.LIFE_HISTORIES
    every = model.solve(model.Case(number, acts_on) for number in numbers for acts_on in model.ROWS)
    run.save_table("every_combination", every)
    table = every.merge(PRINTED)
    cases = model.cases_of(table)
    with ThreadPoolExecutor() as pool:
        table["papers_method"] = list(pool.map(by_the_papers_method, cases, table.ess))
        table[["T0", "R0", "lambda"]] = list(pool.map(demography, cases, table.printed))
    run.save_table("table_1", table)

    gap = table.ess.clip(upper=model.SEMELPAROUS) - table.printed.clip(upper=model.SEMELPAROUS)
    close = gap.abs() <= CLOSE
    run.claim(
        f"Table 1: each ESS effort, within {CLOSE}",
        f"{len(table)} values",
        f"{close.sum()} match{named(table[~close], 'printed', 'ess')}",
        bool(close.all()),
    )
    inner = table[close & (table.ess < model.SEMELPAROUS)]
    exact, stepped = ((inner.printed - inner[name]).mean() for name in ("ess", "papers_method"))
    run.claim(
        "Table 1: the step to 0.995E explains most of the printed efforts' excess",
        "not discussed",
        f"mean excess {exact:.4f} over the ESS, {stepped:.4f} over the paper's method",
        abs(stepped) < abs(exact) / 2,
    )
    for name in ("T0", "R0", "lambda"):
        close = np.isclose(table[name], table[f"printed_{name}"], rtol=1e-3)
        run.claim(
            f"Table 1: {name} at the printed effort, within 0.1%",
            f"{len(table)} values",
            f"{close.sum()} match{named(table[~close], f'printed_{name}', name)}",
            bool(close.all()),
        )
    medians = table.groupby("acts_on").ess.median()[list(model.ROWS)]
    run.claim(
        "The median ESS rises from density on fecundity, to both, to survival",
        "0.702, 0.984, 0.99",
        listed(medians),
        medians.is_monotonic_increasing,
    )
    omitted = every.merge(PRINTED, how="left").query("printed.isna()")
    run.claim("The combinations that Table 1 omits", "not given", counts(omitted.outcome), None)

    evolved = model.evolve(run, table[table.life_history.isin([3, 5])])
    figure, (ax,) = figures.panels(1, 1)
    ax.axline((0.7, 0.7), slope=1, color="grey", linewidth=0.8)
    model.scatter(ax, table, "printed", "ess")
    figures.draw_evolved(ax, evolved, evolved.printed, apart=0.01)
    ax.set(xlabel="Effort printed in Table 1", ylabel="Effort in evosim")
    figures.save(run, "table_1", figure, columns=2)


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_table1")
