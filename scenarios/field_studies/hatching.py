"""The hatching fraction of a seed bank whose yields are drawn from observed years."""

from common import evolution, figures, script
from common.evolution import Overrides, Point

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import evosim

TRAIT = "hatching_fraction"
# No data gives these. The crowding sets the population's size, and leaves the ESS as it is.
SURVIVAL, OTHER_SURVIVALS, CROWDING = 0.8, (0.5, 0.95), 5e-4
ASSUMED = (
    f"Assumed: a dormant seed survives a year with chance {SURVIVAL}; crowding is Beverton–Holt, "
    "and the yields are those without neighbours; years are independent."
)


@dataclass(frozen=True)
class Habitat:
    """A site, or an assumed plant at a site, with its yield in each observed year."""

    name: str
    # The keys of a `data` distribution, and the yields that it draws from.
    source: dict[str, Any]
    yields: np.ndarray

    def scenario(self, changes: dict[str, Any] | None = None) -> Any:
        settings = {
            "seed": 1,
            "years": 1,
            "life_cycle": {
                "kind": "seed_bank",
                "dormant_survival": SURVIVAL,
                "density": "beverton_holt",
                "crowding": CROWDING,
                "yield": {"distribution": "data", **self.source},
            },
            "population": {"size": 10_000},
            "traits": {TRAIT: {"initial": 0.5, "mutation_rate": 0.01, "mutation_sd": 0.05}},
        }
        with warnings.catch_warnings():
            # The tables give the number of years that are left.
            warnings.filterwarnings("ignore", ".*skipped.*is missing", evosim.EvosimWarning)
            return evosim.load(settings, overrides=changes)


def read(path: Path, keys: list[str], measures: list[str]) -> pd.DataFrame:
    """A row for each value of `keys`. The `measures` are numbers of 0 or more, or missing."""
    wanted = f"Give a comma-separated file with the columns {', '.join(keys + measures)}."
    try:
        table = pd.read_csv(path, dtype=str, skip_blank_lines=False).dropna(how="all")
    except ValueError as error:
        raise evosim.InputError(f"{path} is no table: {str(error).strip()}. {wanted}") from None
    if absent := [name for name in keys + measures if name not in table]:
        raise evosim.InputError(f'{path} has no column "{absent[0]}". {wanted}')
    if not pd.api.types.is_integer_dtype(table.index):
        raise evosim.InputError(f"{path} has more cells in a row than names above. {wanted}")

    def refuse(rows: pd.Series, fault: str) -> None:
        if rows.any():
            raise evosim.InputError(f"{path}, line {rows.idxmax() + 2}: {fault}. Correct it.")

    refuse(table[keys].isna().any(axis=1), f"the {' or '.join(keys)} is missing")
    refuse(table.duplicated(keys), f"an earlier line has the same {' and '.join(keys)}")
    for name in ["year", *measures]:
        numbers = pd.to_numeric(table[name], errors="coerce")
        is_valid = np.isfinite(numbers) & (numbers >= 0)
        refuse(table[name].notna() & ~is_valid, f"{name} is not a number of 0 or more")
        table[name] = numbers
    if table.dropna(subset=measures).empty:
        raise evosim.InputError(f"{path} has no row with values. {wanted}")
    return table.dropna(subset=measures)


def predict(run: script.Run, habitats: list[Habitat], *, resamples: int) -> pd.DataFrame:
    """Each habitat's ESS and Cohen's optimum without crowding, with bootstrap intervals."""
    error = 0.01 if run.quick else 0.001
    rows = []
    for habitat in habitats:
        if len(habitat.yields) < 2:
            raise evosim.InputError(f"{habitat.name} has {len(habitat.yields)} year(s). Give more.")
        found = evosim.ess(habitat.scenario(), standard_error=error, bootstrap=resamples)
        if not found.traits:
            raise evosim.EvosimError(f"{habitat.name} has no ESS: the outcome is {found.outcome}.")
        interval = found.bootstrap.traits.get(TRAIT, {})
        row = {
            "habitat": habitat.name,
            "years": len(habitat.yields),
            "failed_years": int((habitat.yields == 0).sum()),
            "mean_size": found.types[0].summary.mean_population_size,
            "ess": found.traits[TRAIT],
            **{f"ess_{end}": interval.get(end, np.nan) for end in ("low", "high")},
            "resamples_with_ess": found.bootstrap.outcomes.get("ess", 0),
        }
        for survival in () if run.quick else OTHER_SURVIVALS:
            other = evosim.ess(habitat.scenario({"life_cycle.dormant_survival": survival}))
            row[f"ess_at_survival_{survival}"] = (other.traits or {}).get(TRAIT, np.nan)
        rows.append(row | _uncrowded(habitat.yields, resamples))
    return pd.DataFrame(rows)


def _uncrowded(yields: np.ndarray, resamples: int) -> dict[str, float]:
    drawn = np.random.default_rng(1).choice(yields, (resamples, len(yields)))
    best, *others = (
        evosim.closed_forms.cohen_optimum(yields=one, dormant_survival=SURVIVAL)
        for one in (yields, *drawn)
    )
    low, high = np.quantile(others, [0.025, 0.975])
    return {"uncrowded": best, "uncrowded_low": low, "uncrowded_high": high}


def evolve(run: script.Run, habitats: list[Habitat], table: pd.DataFrame) -> pd.DataFrame:
    """Let clones and diploids evolve in the rows of `predict`, from up to 0.15 below the ESS."""
    size = 1000 if run.quick else 10_000

    def scenario(point: Point, overrides: Overrides) -> Any:
        crowding = CROWDING * point["mean_size"] / size
        sized = {"population.size": size, "life_cycle.crowding": crowding}
        return habitats[point["place"]].scenario(overrides | sized)

    start = np.maximum(table.ess - 0.15, table.ess / 2)
    points = table.assign(place=table.index, trait=TRAIT, start=start)
    return evolution.evolve_and_judge(run, points, scenario, mutation_rate=0.01)


def predict_and_evolve(run: script.Run, habitats: list[Habitat], *, axis: str) -> pd.DataFrame:
    """Print, save and draw each habitat's predicted and evolved hatching fraction."""
    run.note(ASSUMED)
    resamples = 2 if run.quick else 200
    table = predict(run, habitats, resamples=resamples)
    evolved = evolve(run, habitats, table)
    table = table.join(evolved.pivot(index="place", columns="genetics", values="evolved"))
    run.save_table("hatching", table)
    shown = ["habitat", "years", "ess", "ess_low", "ess_high", "uncrowded", *evolution.GENETICS]
    print(table[shown].to_string(index=False, float_format="%.3f", na_rep="-"), end="\n\n")
    run.claim(
        f"The ESS, and the width of its 95% interval over {resamples} resamples of the years",
        "not given",
        f"ESS {span(table.ess)}; width {span(table.ess_high - table.ess_low)}",
        None,
    )
    for survival in () if run.quick else OTHER_SURVIVALS:
        run.claim(
            f"The change in the ESS if dormant survival is {survival}, not {SURVIVAL}",
            "not given",
            span(table[f"ess_at_survival_{survival}"] - table.ess, "+.2f"),
            None,
        )
    figures.save(run, "hatching", _figure(table, evolved, axis), columns=2)
    return table


def _figure(table: pd.DataFrame, evolved: pd.DataFrame, axis: str) -> Figure:
    figure, (ax,) = figures.panels(1, 1)
    figure.set_size_inches(max(8, 0.6 * len(table)), 6)
    x = table.index.to_numpy()
    for column, at, marker, colour, label in [
        ("uncrowded", x - 0.3, "s", "grey", "optimum without crowding"),
        ("ess", x - 0.1, "o", figures.COLOURS[0], "ESS"),
    ]:
        ax.vlines(at, table[f"{column}_low"], table[f"{column}_high"], color=colour)
        ax.plot(at, table[column], marker, color=colour, label=f"{label} (95% bootstrap interval)")
    figures.draw_evolved(ax, evolved, evolved.place + 0.2, apart=0.2)
    for edge in x[1:] - 0.5:
        ax.axvline(edge, color="0.9", linewidth=0.8)
    ax.set_xticks(x, table.habitat, parse_math=False)
    ax.set(xlabel=axis, ylabel="Hatching fraction", xlim=(-0.5, len(x) - 0.5), ylim=(0, 1.03))
    return figure


def span(values: pd.Series, style: str = ".2f") -> str:
    return f"{values.min():{style}} to {values.max():{style}}" if values.count() else "unknown"
