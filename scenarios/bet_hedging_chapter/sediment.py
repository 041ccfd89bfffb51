"""The bet-hedging chapter, section 2.5.2: switch dates in the water column and in the sediment.

If early switchers hatch more readily, the water holds earlier switchers than the eggs left behind.
The chapter gives no numbers, so we run copepod.toml. The water column is the year's hatchlings,
before the fish come; the sediment is the eggs that stay dormant, of any age. Diploids have five
unlinked loci for each trait. A gap counts if its 95% interval is beyond half of the predicted one.
"""

from common import evolution, figures, script

import chapter_models as models
import numpy as np
import pandas as pd
import xarray as xr
from chapter_models import DATE, H

import evosim

VARIANCE = 1.55**2


def predicted_gap() -> float:
    """Sediment less water, for the coalition at its mean shares."""
    types = evosim.ess(models.copepod({"variance": VARIANCE}), standard_error=0.005).types
    dates, hatching = (np.array([one.traits[name] for one in types]) for name in (DATE, H))
    shares = np.array([one.share for one in types])
    water = np.average(dates, weights=shares * hatching)
    return np.average(dates, weights=shares * (1 - hatching)) - water


def by_replicate(data: xr.Dataset) -> pd.DataFrame:
    water, sediment = (data[f"{k}_trait_mean"].sel(trait=DATE) for k in ("active", "dormant"))
    fish = data.environment.sel(parameter="catastrophe_date")
    columns = {
        "water": water.mean("year"),
        "sediment": sediment.mean("year"),
        "gap": (sediment - water).mean("year"),
        "response": xr.corr(water.shift(year=-1) - water, fish, "year"),
    }
    return pd.DataFrame(columns).rename_axis("replicate").reset_index()


def distributions(data: xr.Dataset) -> pd.DataFrame:
    """Each sampled egg counts for the water by its chance of hatching."""
    dates, hatching = (data.snapshot_traits.sel(trait=k).to_numpy().ravel() for k in (DATE, H))
    known = np.isfinite(dates)
    edges = np.linspace(-2, 4, 61)
    columns = {
        place: np.histogram(dates[known], edges, weights=weights[known])[0]
        / (weights[known].sum() * (edges[1] - edges[0]))
        for place, weights in (("water column", hatching), ("sediment", 1 - hatching))
    }
    return pd.DataFrame({DATE: (edges[1:] + edges[:-1]) / 2} | columns)


def check_claims(run: script.Run) -> None:
    names = list(evolution.GENETICS)[: 1 if run.quick else None]
    points = models.grid(variance=[VARIANCE], genetics=names)
    small = {"years": 50, "replicates": 2, "life_cycle.capacity": 500, "population.size": 500}
    settings = small if run.quick else {"replicates": 6}
    result = models.evolve_two_traits(run, points, models.copepod, (DATE, H), **settings)
    data = dict(zip(names, (models.last_half(case.result) for case in result.cases), strict=True))
    means = pd.concat(by_replicate(own).assign(genetics=name) for name, own in data.items())
    shapes = pd.concat(distributions(own).assign(genetics=name) for name, own in data.items())
    run.save_table("means", means)
    run.save_table("distributions", shapes)

    # Finding the coalition takes too long for a quick run.
    predicted = None if run.quick else predicted_gap()
    for name in names:
        gaps = means[means.genetics == name].gap
        run.claim(
            f"In {name}s, eggs in the sediment switch later than those in the water",
            "later; no figure",
            f"by {models.with_interval(gaps)}"
            + (f"; the predicted types give {predicted:.3f}" if predicted else ""),
            None if predicted is None else models.interval(gaps)[1] > predicted / 2 > 0,
        )
    run.claim(
        "The mean switch date moves earlier after a year of late fish, and so of low predation",
        "earlier, in the pond",
        f"the change's correlation with the date of the fish is {means.response.min():+.2f} to "
        f"{means.response.max():+.2f} in {len(means)} runs",
        None if run.quick else bool((means.response < 0).all()),
    )

    figure, axes = figures.panels(1, len(names), sharey=True)
    for ax, name in zip(axes, names, strict=True):
        own = shapes[shapes.genetics == name]
        for place, colour, line in zip(
            own.columns[1:3], figures.COLOURS, ("-", "--"), strict=False
        ):
            ax.plot(own[DATE], own[place], line, color=colour, label=place)
        ax.set(title=name.capitalize(), xlabel="Switch date, from the mean date of the fish")
    axes[0].set(ylabel="Probability density")
    figures.save(run, "water_and_sediment", figure)


if __name__ == "__main__":
    script.main(check_claims, "chapter_sediment")
