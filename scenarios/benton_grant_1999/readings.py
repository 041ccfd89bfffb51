"""Benton and Grant (1999), Figure 8: can another reading of the model give it, and keep Figure 1?

By the paper's methods, a good or bad year moves each rate by CV × its own mean. With a borrowed
deviate, a fecundity moves by CV × a survival instead, and stops at 0. The paper does not say where
survival is capped, so we try that too.

The paper's text gives no medians for Figure 8, so we judge by its words. The cases are the rows of
Table 1 under Ricker density, in good and bad years of CV 0.7. A life history is left out if it
lacks an ESS under any reading.
"""

from common import figures, script
from common.formatting import listed

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import effort_model as model
import movable_cap
import numpy as np
import pandas as pd
from elasticity import LIFE_HISTORY, PRINTED

CV = 0.7
NOISY = [cv for cv in PRINTED if cv]
PATTERNS = list(model.PATTERNS[:3])
# The stage whose survival lends its deviate to each stage's fecundity.
LENDERS = {"own": (1, 2), "first": (1, 1), "second": (2, 2), "other": (2, 1)}
CAPS = dict(
    zip(movable_cap.CAPS, ("before the trade-off", "after the trade-off", "nowhere"), strict=True)
)


@dataclass(frozen=True)
class Reading(model.Case):
    # A key of LENDERS, or "none" for the paper's methods.
    lender: str = "none"
    cap: str | None = None

    def deviate(self, name: str) -> float:
        kind, _, stage = name.partition("_")
        if kind == "fecundity" and self.lender != "none":
            name = f"survival_{LENDERS[self.lender][int(stage) - 1]}"
        return self.cv * self.usual[name]

    def rate(self, name: str) -> float | dict[str, Any]:
        if self.lender == "none" or name.startswith("survival"):
            return super().rate(name)
        usual, deviate = self.usual[name], self.deviate(name)
        values = [max(usual - deviate, 0), usual + deviate]
        return {"distribution": "discrete", "values": values, "probabilities": [0.5, 0.5]}

    def scenario(self, changes: dict[str, Any] | None = None, *, scale: float = 1) -> Any:
        if self.cap:
            kind = f"{Path(movable_cap.__file__).resolve()}:MovableCap"
            changes = {"life_cycle.kind": kind, "life_cycle.cap": self.cap} | (changes or {})
        return super().scenario(changes, scale=scale)


def figure_1(run: script.Run, standard_error: float) -> None:
    lenders, caps = (["own"], []) if run.quick else (LENDERS, CAPS)
    readings = [{"lender": lender} for lender in lenders] + [{"cap": cap} for cap in caps]
    cases = [Reading(LIFE_HISTORY, cv=cv, **reading) for reading in readings for cv in NOISY]
    table = model.solve(cases, standard_error)
    run.save_table("figure_1", table)
    printed = listed((PRINTED[cv] for cv in NOISY), "g")
    table["fits"] = (table.ess - table.cv.map(PRINTED)).abs() <= 0.01

    for cap in caps:
        own = table[table.cap == cap]
        run.claim(
            f"Figure 1A, survival capped {CAPS[cap]}: the ESS at CV 0.5 and 0.9, within 0.01",
            printed,
            listed(own.ess),
            own.fits.all(),
        )
    borrowed = table[table.lender != "none"]
    run.claim(
        "Figure 1A, borrowed from either stage: the ESS at CV 0.5 and 0.9, within 0.01",
        printed,
        "; ".join(f"{name} {listed(own.ess)}" for name, own in borrowed.groupby("lender")),
        borrowed.fits.all(),
    )
    case = Reading(LIFE_HISTORY, cv=NOISY[0], lender="own")
    cvs = [case.deviate(name) / case.usual[name] for name in model.RATES[:2]]
    run.claim("Figure 1A, borrowed: the fecundities' CVs at CV 0.5", case.cv, listed(cvs), None)


def matched(run: script.Run, acts_on: str, standard_error: float) -> pd.DataFrame:
    """The same life histories under each pattern, with and without a borrowed deviate."""
    readings = [(lender, pattern) for lender in ("none", "own") for pattern in PATTERNS]
    if acts_on == "survival" and not run.quick:
        readings += [(lender, "1,1,1") for lender in LENDERS if lender != "own"]
    cases = [
        Reading(number, acts_on, cv=CV, pattern=pattern, lender=lender)
        for number in ((3,) if run.quick else model.ROWS[acts_on])
        for lender, pattern in readings
    ]
    table = model.solve(cases, standard_error)
    table["deterministic"] = model.solve(case.constant() for case in cases).ess
    table["percent"] = model.percent_change(table.ess, table)
    run.save_table(f"figure_8_{acts_on}", table)
    return table[table.percent.notna().groupby(table.life_history).transform("all")]


def medians(table: pd.DataFrame, percent: pd.Series) -> dict[str, pd.Series]:
    """The median change under each pattern, by where a stage's own deviate is borrowed."""
    found = percent.groupby([table.lender, table.pattern]).median()
    stated, borrowed = found["none"][PATTERNS], found["own"][PATTERNS]
    return {
        "as stated": stated,
        "borrowed at 1,1,1 alone": borrowed.where(borrowed.index == "1,1,1", stated),
        "borrowed in every pattern": borrowed,
    }


def judge_survival(run: script.Run, table: pd.DataFrame) -> None:
    found = medians(table, table.percent)
    for reading, own in found.items():
        run.claim(
            f"Figure 8, density on survival, {reading}: 1,1,1 lowers the effort least",
            "slight, substantial, very large",
            f"{listed(own, '+.1f')}%; n = {table.life_history.nunique()}",
            own.idxmax() == "1,1,1",
        )
    gaps = [own["0,0,0"] - own["1,1,-1"] for own in found.values()]
    run.claim(
        "Figure 8, density on survival, any of those: "
        "1,1,-1 lowers the effort by over 2 points more than 0,0,0",
        "very large against substantial",
        f"by {listed(gaps, '+.1f')} points",
        max(gaps) > 2,
    )
    by_lender = table.query("pattern == '1,1,1' and lender != 'none'").groupby("lender").percent
    run.claim(
        "Figure 8, density on survival: the change at 1,1,1, by the stage that lends",
        "slight",
        ", ".join(f"{lender} {change:+.1f}%" for lender, change in by_lender.median().items()),
        None,
    )
    as_printed = table.assign(deterministic=table.deterministic.clip(upper=model.SEMELPAROUS))
    found = medians(table, model.percent_change(table.ess, as_printed))
    run.claim(
        "Figure 8, density on survival: the changes if semelparity is 0.99, as in Table 1",
        "not given",
        "; ".join(f"{reading} {listed(own, '+.1f')}%" for reading, own in found.items()),
        None,
    )


def judge_fecundity(run: script.Run, table: pd.DataFrame) -> None:
    own = medians(table, table.percent)["borrowed at 1,1,1 alone"]
    run.claim(
        "Figure 8, density on fecundity, borrowed at 1,1,1 alone: 1,1,1 raises the effort most",
        "a substantial rise; the others go either way",
        f"{listed(own, '+.1f')}%; n = {table.life_history.nunique()}",
        own.idxmax() == "1,1,1" and own.max() > 0,
    )


def draw(run: script.Run, tables: dict[str, pd.DataFrame]) -> None:
    figure, axes = figures.panels(1, len(tables), sharey=True)
    labels = {"none": "as stated", "own": "borrowed from the stage's own survival"}
    for ax, (acts_on, table) in zip(axes, tables.items(), strict=True):
        for (lender, label), colour, side in zip(
            labels.items(), figures.COLOURS, (-0.15, 0.15), strict=False
        ):
            own = table[table.lender == lender]
            x = own.pattern.map(PATTERNS.index) + side
            ax.plot(x, own.percent, "o", color=colour, markersize=4, alpha=0.7, label=label)
            middle = own.percent.groupby(x).median()
            ax.plot(middle.index, middle, "k_", markersize=18, label="median")
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set_xticks(np.arange(len(PATTERNS)), PATTERNS)
        ax.set(title=f"Density on {acts_on}, CV {CV}", xlabel="Correlations")
    axes[0].set_ylabel("Change in effort (%)")
    figures.save(run, "figure_8", figure)


def check_claims(run: script.Run) -> None:
    standard_error = 0.01 if run.quick else model.STANDARD_ERROR
    figure_1(run, standard_error)
    tables = {"survival": matched(run, "survival", standard_error)}
    judge_survival(run, tables["survival"])
    if not run.quick:
        tables["fecundity"] = matched(run, "fecundity", standard_error)
        judge_fecundity(run, tables["fecundity"])
    draw(run, tables)


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_readings")
