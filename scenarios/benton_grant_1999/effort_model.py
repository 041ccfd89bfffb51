"""The two-stage model of reproductive effort of Benton and Grant (1999, Evolution 53: 677–688).

A `Case` is one life history in one environment. `solve` finds the ESS of each, and `evolve` lets
individuals evolve in it.
"""

from common import evolution, figures, script
from common.evolution import Overrides, Point

import threading
import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import evosim

RATES = ("fecundity_1", "fecundity_2", "survival_1", "survival_2")
LIFE_HISTORIES = {
    1: (0.1, 2, 0.8, 0.95),
    2: (1, 10, 0.6, 0.85),
    3: (0.5, 5, 0.5, 0.75),
    4: (1, 5, 0.75, 0.85),
    5: (4, 10, 0.6, 0.85),
    6: (1, 4, 0.5, 0.75),
    7: (1, 10, 0.3, 0.6),
    8: (0.85, 15, 0.1, 0.5),
    9: (1, 5, 0.3, 0.5),
    10: (4, 10, 0.3, 0.6),
    11: (1, 10, 0.3, 0.3),
    12: (1, 10, 0.1, 0.3),
    13: (4, 10, 0.3, 0.3),
    14: (4, 10, 0.1, 0.3),
    15: (5, 2.5, 0.5, 0.3),
}
# The rows of Table 1: the life histories, by where density acts.
ROWS = {
    "fecundity": tuple(LIFE_HISTORIES),
    "both": (3, 4, 5, 8, 9, 10, 13, 14),
    "survival": (2, 3, 4, 7, 8, 9, 11, 12),
}
# The panels A to D of Figures 2 and 3.
PANELS = (14, 13, 10, 5)
# Correlations between the fecundities, between the survivals, and between the two groups.
PATTERNS = ("1,1,1", "0,0,0", "1,1,-1", "1,1,0")
STANDARD_ERROR = 0.001
# Table 1 prints the upper bound as 0.99.
SEMELPAROUS = 0.99
# The paper's mutants have this share of the resident's effort.
STEP = 0.995
LINES = ("-", "--", "-.")
# All threads share the filters for warnings.
_FILTERING = threading.Lock()


@dataclass(frozen=True)
class Case:
    life_history: int
    acts_on: str = "fecundity"
    density: str = "ricker"
    # Or "continuous" (lognormal fecundities and beta survivals), or "catastrophe".
    distribution: str = "mixed"
    cv: float = 0.0
    pattern: str = "1,1,1"
    # The rates that vary: "fecundity", "survival" or "both".
    varying: str = "both"
    # How often a catastrophe comes, and what it sets the rates to.
    frequency: float = 0.0
    catastrophe: float = 0.01
    # A control: every year has the mean of the rates that the environment would give.
    averaged: bool = False
    trade_off: float = 6
    # If given, the first stage's effort is held there and the second's evolves.
    first_effort: float | None = None

    @property
    def trait(self) -> str:
        return "effort" if self.first_effort is None else "effort_2"

    @property
    def usual(self) -> dict[str, float]:
        return dict(zip(RATES, LIFE_HISTORIES[self.life_history], strict=True))

    @property
    def varied(self) -> list[str]:
        if not self.cv and not self.frequency:
            return []
        return [name for name in RATES if self.varying in ("both", name.partition("_")[0])]

    @property
    def possible(self) -> bool:
        """A beta's variance must be less than mean · (1 − mean)."""
        means = [self.usual[name] for name in self.varied if name.startswith("survival")]
        return self.distribution != "continuous" or all(self.cv**2 * m < 1 - m for m in means)

    def constant(self) -> "Case":
        """The deterministic case that the paper compares this one with."""
        return Case(self.life_history, self.acts_on, self.density, trade_off=self.trade_off)

    def control(self) -> "Case":
        """A constant environment at the realised means: the cap and catastrophes lower them."""
        if all(np.isclose(self.mean(name), self.usual[name]) for name in RATES):
            return self.constant()
        return replace(self, averaged=True, pattern=PATTERNS[0])

    def mean(self, name: str) -> float:
        usual = self.usual[name]
        if name in self.varied and self.distribution == "catastrophe":
            return usual + self.frequency * (self.catastrophe - usual)
        if name in self.varied and self.distribution == "mixed" and name.startswith("survival"):
            return (usual * (1 - self.cv) + min(usual * (1 + self.cv), 1)) / 2
        return usual

    def rate(self, name: str) -> float | dict[str, Any]:
        usual = self.usual[name]
        if self.averaged or name not in self.varied:
            return self.mean(name)
        if self.distribution == "catastrophe":
            struck = {"usual": usual, "value": self.catastrophe, "probability": self.frequency}
            return {"distribution": "catastrophe", **struck}
        smooth = "beta" if name.startswith("survival") else "lognormal"
        kind = "two_point" if self.distribution == "mixed" else smooth
        return {"distribution": kind, "mean": usual, "cv": self.cv}

    def correlation(self) -> list[list[float]]:
        fecundities, survivals, between = map(float, self.pattern.split(","))
        matrix = np.kron([[fecundities, between], [between, survivals]], np.ones((2, 2)))
        np.fill_diagonal(matrix, 1)
        kept = [RATES.index(name) for name in self.varied]
        return matrix[np.ix_(kept, kept)].tolist()

    def scenario(self, changes: dict[str, Any] | None = None, *, scale: float = 1) -> Any:
        """`scale` multiplies the population's size, and leaves the ESS as it is."""
        settings: dict[str, Any] = {
            "seed": 1,
            "years": 3000,
            "life_cycle": {
                "kind": "effort",
                "density": self.density,
                "density_acts_on": self.acts_on,
                # The paper's Beverton–Holt form is 1 / (1 + 2βN).
                "crowding": (4e-5 if self.density == "beverton_holt" else 2e-5) / scale,
                "trade_off": self.trade_off,
                **{name: self.rate(name) for name in RATES},
            },
            "population": {"size": 20_000},
            "traits": {self.trait: {"initial": 0.7, "mutation_rate": 0.01, "mutation_sd": 0.02}},
        }
        if self.first_effort is not None:
            settings["traits"]["effort_1"] = {"initial": self.first_effort}
        if self.varied and not self.averaged:
            settings["environment"] = {"parameters": self.varied, "correlation": self.correlation()}
        with _FILTERING, warnings.catch_warnings():
            # The cap on survival is meant.
            warnings.filterwarnings("ignore", ".*clipped", evosim.EvosimWarning)
            return evosim.load(settings, overrides=changes)


def cases_of(table: pd.DataFrame) -> list[Case]:
    return [Case(**row) for row in table[[one.name for one in fields(Case)]].to_dict("records")]


def solve(cases: Iterable[Case], standard_error: float = STANDARD_ERROR) -> pd.DataFrame:
    """A row for each case. `ess` is NaN without a single ESS; `efforts` lists all end points."""
    cases = list(cases)
    distinct = [case for case in dict.fromkeys(cases) if case.possible]
    found = {case: {"outcome": "impossible beta", "efforts": []} for case in cases}
    sweep = evosim.ess([case.scenario() for case in distinct], standard_error=standard_error)
    for case, prediction in zip(distinct, script.answers(sweep, distinct), strict=True):
        types = prediction.types
        found[case] = {
            "outcome": prediction.outcome,
            "efforts": sorted(round(one.traits[case.trait], 4) for one in types),
            "local_optima": sum(
                point.convergence_stable and point.locally_uninvadable
                for point in prediction.singular_points
            ),
            "mean_size": types[0].summary.mean_population_size if types else np.nan,
        }
        if prediction.outcome == "ess":
            found[case]["ess"] = types[0].traits[case.trait]
            found[case]["standard_error"] = types[0].standard_error[case.trait]
    return pd.DataFrame([asdict(case) | {"ess": np.nan} | found[case] for case in cases])


def invasion_exponent(scenario: Any, resident: float, mutant: float) -> float:
    """The invasion rate of one effort among another; NaN if the resident dies out."""
    pair = {"resident": {"effort": resident}, "mutant": {"effort": mutant}}
    found = evosim.invade(scenario, **pair, theory_only=True).predicted
    return found.growth_rate if found else np.nan


def with_baselines(cases: list[Case], standard_error: float = STANDARD_ERROR) -> pd.DataFrame:
    """Each case's ESS, its deterministic ESS, the change between them, and its control's ESS."""
    table = solve(cases, standard_error)
    constants = [case.constant() for case in cases]
    controls = [
        case.control() if outcome == "ess" else case.constant()
        for case, outcome in zip(cases, table.outcome, strict=True)
    ]
    baselines = solve(constants + controls, standard_error).ess.to_numpy()
    table["deterministic"], table["control"] = baselines.reshape(2, -1)
    table["control"] = table.control.where(table.outcome == "ess")
    table["lowered"] = [case.control().averaged for case in cases]
    table["change"] = table.ess - table.deterministic
    table["percent"] = percent_change(table.ess, table)
    return table


def evolve(run: script.Run, points: pd.DataFrame) -> pd.DataFrame:
    """Let clones and diploids evolve in rows of `solve`, from 0.1 below the ESS."""
    size = 1000 if run.quick else 15_000

    def scenario(point: Point, overrides: Overrides) -> Any:
        (case,) = cases_of(pd.DataFrame([point]))
        return case.scenario(overrides | {"population.size": size}, scale=size / point["mean_size"])

    traits = [case.trait for case in cases_of(points)]
    return evolution.evolve_and_judge(
        run, points.assign(trait=traits, start=points.ess - 0.1), scenario
    )


def percent_change(effort: pd.Series, table: pd.DataFrame) -> pd.Series:
    return 100 * (effort / table.deterministic - 1)


def scatter(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    for acts_on, colour, marker in zip(ROWS, figures.COLOURS, "osv", strict=False):
        own, label = table[table.acts_on == acts_on], f"ESS, density on {acts_on}"
        ax.plot(own[x], own[y], marker, color=colour, markersize=4, alpha=0.7, label=label)


def curves(table: pd.DataFrame, evolved: pd.DataFrame, x: str, labels: tuple[str, str]) -> Figure:
    """The layout of Figures 2 and 3: a panel for each life history, and a line for each CV."""
    figure, axes = figures.panels(2, 2, sharex=True, sharey=True)
    for ax, letter, number in zip(axes, "ABCD", PANELS, strict=True):
        by_cv = table[table.life_history == number].groupby("cv")
        for (cv, own), colour, line in zip(by_cv, figures.COLOURS, LINES, strict=False):
            ax.plot(own[x], own.ess, f".{line}", color=colour, label=f"ESS, CV {cv:g}")
            if len(several := own[own.ess.isna()].explode("efforts").dropna(subset="efforts")):
                ax.plot(several[x], several.efforts, "*", color=colour, label="one of several ESSs")
        own = evolved[evolved.life_history == number]
        figures.draw_evolved(ax, own, own[x], apart=0.04 * np.ptp(table[x]))
        ax.set(title=f"{letter}. Life history {number}", xlabel=labels[0], ylabel=labels[1])
        ax.label_outer()
    return figure
