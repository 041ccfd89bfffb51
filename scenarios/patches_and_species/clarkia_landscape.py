"""The sites of Clarkia xantiana as one landscape.

All the sites live through the same observed year, drawn at random from the years that every site
has. The file has no coordinates, areas or seed movements, so the rest is assumed. The sites are
islands: a seed that leaves is as likely to reach any other site, and none dies on the way. No
pollen travels. Crowding is Beverton–Holt and equal at all sites, with the observed yields as the
uncrowded ones. A dormant seed survives a year with chance 0.8. The rates of dispersal are
what-ifs, and no estimates.
"""

from common import evolution, figures, script
from common.formatting import listed

import warnings
from pathlib import Path
from typing import Any

import group_models as models
import numpy as np
import pandas as pd
from group_models import DISPERSAL, H
from matplotlib.figure import Figure

import evosim

CREDIT = (
    "Data: Siegmund, Moeller, Eckhart and Geber; computed from their counts, published at "
    "github.com/gregor-fausto/clarkia-bet-hedging (MIT licence)."
)
ASSUMED = (
    "Assumed: the sites are equally far apart and equally crowded; travel costs nothing; no pollen "
    "travels; a dormant seed survives a year with chance 0.8; years are independent."
)
YIELD = "seeds_per_seedling"
RATES, EVOLVED_RATE = (0, 0.01, 0.1), 0.1
ERROR = 0.004


def scenario(path: Path, rate: float, changes: dict[str, Any] | None = None) -> Any:
    file = str(path.resolve())
    settings = {
        "seed": 1,
        "years": 1,
        "life_cycle": {
            "kind": "seed_bank",
            "dormant_survival": 0.8,
            "density": "beverton_holt",
            "crowding": 0.1,
            "yield": {"distribution": "data", "file": file, "column": YIELD, "by": "year"},
        },
        "landscape": {"patches": {"file": file, "column": "site"}},
        "population": {"size": 500},
        "traits": {
            H: {"initial": 0.5, "mutation_rate": 0.01, "mutation_sd": 0.05},
            DISPERSAL: {"initial": rate},
        },
    }
    return evosim.load(settings, overrides=changes)


def by_site(prediction: Any) -> pd.Series:
    means = {name: (one.traits or {}).get(H) for name, one in prediction.patches.items()}
    return pd.Series(means, dtype=float)


def span(values: pd.Series, style: str = ".2f") -> str:
    return f"{values.min():{style}} to {values.max():{style}}"


def check_claims(run: script.Run) -> None:
    with warnings.catch_warnings():
        # A claim gives the years that are left, and drawing them apart is deliberate.
        for said in (".*is missing", ".*left out", ".*draws its own year", ".*more warnings"):
            warnings.filterwarnings("ignore", said, evosim.EvosimWarning)
        check_landscape(run)


def check_landscape(run: script.Run) -> None:
    run.note(CREDIT, ASSUMED)
    # Loading checks the file, and says what is wrong with it.
    scenario(run.data, 0)
    rows = pd.read_csv(run.data, dtype={"site": str})
    if run.quick:
        rows = rows[rows.site.isin(rows.site.unique()[:2])]
    yields = rows.pivot(index="year", columns="site", values=YIELD)
    shared = yields.dropna()
    # The same sites in the years that they share, so that only the drawing of years differs.
    run.save_table("shared_years", rows[rows.year.isin(shared.index)])
    trimmed = run.folder / "shared_years.csv"
    path = trimmed if run.quick else run.data

    correlations = shared.corr("spearman").to_numpy()[np.triu_indices(shared.shape[1], 1)]
    run.claim(
        "The years that all sites have, and the mean rank correlation of two sites' yields",
        "not given",
        f"{len(shared)} of {len(yields)}; {correlations.mean():.2f}",
        None,
    )
    rates = RATES[:1] if run.quick else RATES
    found = models.predict(run, [scenario(path, rate) for rate in rates], ERROR)
    table = pd.DataFrame({rate: by_site(one) for rate, one in zip(rates, found, strict=True)})
    run.claim(
        "Without dispersal, the sites' ESSs in those years",
        "not given",
        span(table[0]),
        None,
    )
    evolved = pd.DataFrame() if run.quick else check_dispersal(run, table, found, trimmed)
    run.save_table("predicted", table.add_prefix("dispersal_").rename_axis("site").reset_index())
    figures.save(run, "clarkia_landscape", figure_of(table, evolved))


def check_dispersal(
    run: script.Run, table: pd.DataFrame, found: list[Any], trimmed: Path
) -> pd.DataFrame:
    """Claim what dispersal does to the sites' means in `table`, and return what evolved."""
    unmatched = {"life_cycle.yield.by": None}
    own_years, apart = map(
        by_site,
        models.predict(
            run,
            [scenario(run.data, 0, unmatched), scenario(trimmed, EVOLVED_RATE, unmatched)],
            ERROR,
        ),
    )
    shift = table[0] - own_years
    run.claim(
        f"Leaving out the other years moves no site's ESS by more than {models.TOLERANCE}",
        "hoped for",
        f"by {span(shift, '+.2f')}; mean {shift.mean():+.3f}",
        bool((shift.abs() <= models.TOLERANCE).all()),
    )
    run.claim(
        "Each rise in dispersal raises the mean over sites of the hatching fraction",
        "expected",
        f"{listed(table.mean())}, of {listed([len(one.types) for one in found], 'd')} types",
        bool((np.diff(table.mean()) > 3 * ERROR).all()),
    )
    run.claim(
        "Dispersal makes the sites more alike in it",
        "expected",
        f"standard deviations of {listed(table.std())}",
        bool((np.diff(table.std()) < 0).all()),
    )
    run.claim(
        "Drawing each site's year separately overstates the hatching fraction",
        "expected",
        f"{apart.mean():.3f} against {table[EVOLVED_RATE].mean():.3f}",
        bool(apart.mean() > table[EVOLVED_RATE].mean() + 3 * ERROR),
    )
    scenarios = [
        scenario(
            run.data,
            EVOLVED_RATE,
            models.length(run, 3000) | evolution.inheritance(genetics, [H], 0.01),
        )
        for genetics in evolution.GENETICS
    ]
    rows = []
    for genetics, (_, one) in zip(evolution.GENETICS, models.evolve(run, scenarios), strict=True):
        own = pd.DataFrame(
            {"genetics": genetics, "site": site} | models.judged(patch.traits[H])
            for site, patch in one.patches.items()
        )
        close = models.within_tolerance(own)
        run.claim(
            f"Every site's interval is within {models.TOLERANCE} of the theory: {genetics}s",
            "expected",
            f"{close.sum()} of {len(own)}; {models.largest_gap(own)}; the whole: {one.verdict}",
            bool(close.all()),
        )
        rows.append(own)
    run.save_table("evolution", evolved := pd.concat(rows))
    return evolved


def figure_of(table: pd.DataFrame, evolved: pd.DataFrame) -> Figure:
    figure, (ax,) = figures.panels(1, 1)
    figure.set_size_inches(max(8, 0.6 * len(table)), 6)
    table = table.sort_values(0)
    for (rate, means), colour in zip(table.items(), figures.COLOURS, strict=False):
        label = f"predicted if {rate:.0%} of the seeds travel"
        ax.plot(means.to_numpy(), "_", markersize=22, markeredgewidth=2, color=colour, label=label)
    if len(evolved):
        places = table.index.get_indexer(evolved.site)
        figures.draw_evolved(ax, evolved.rename(columns={"predicted": "ess"}), places, apart=0.25)
        ax.set_title(f"In the runs, {EVOLVED_RATE:.0%} of the seeds travel", fontsize="medium")
    ax.set_xticks(range(len(table)), table.index, parse_math=False)
    ax.set(xlabel="Site", ylabel="Mean hatching fraction", xlim=(-0.5, len(table) - 0.5))
    return figure


if __name__ == "__main__":
    script.main(
        check_claims,
        "groups_clarkia",
        data=f"clarkia_yearly.csv, with the columns site, year and {YIELD}. {CREDIT}",
    )
