"""Local adaptation along a rainfall gradient, against gene flow.

The model is rainfall_gradient.toml: six patches in a line, with 45% to 95% of good years. A fixed
share of the seeds goes to a neighbouring patch. The cline's height is the mean hatching fraction in
the wettest patch, less that in the driest. The theory is of clones, which can stay distinct where
they meet. Diploids blend there, and the more so with more loci, so they are run with five and one.
"""

from common import figures, script
from common.formatting import listed

from typing import Any

import group_models as models
import numpy as np
import pandas as pd
from group_models import DISPERSAL, H
from matplotlib.figure import Figure

RATES = (0, 0.01, 0.1, 0.3)
CLONES, ONE_LOCUS, FIVE_LOCI = "clones", "diploids, one locus", "diploids, five loci"
# Ploidy and loci. A birth adds the same variance in each.
GENETICS = {CLONES: (1, 1), ONE_LOCUS: (2, 1), FIVE_LOCI: (2, 5)}
MUTATION_RATE = 0.01


def scenario(run: script.Run, rate: float, genetics: str) -> Any:
    ploidy, loci = GENETICS[genetics]
    overrides = models.length(run, 4000) | {
        f"traits.{DISPERSAL}.initial": rate,
        f"traits.{H}.mutation_rate": MUTATION_RATE / (ploidy * loci),
        "genetics": {"ploidy": ploidy, "loci": loci},
    }
    whole = models.example("rainfall_gradient", overrides)
    ends = whole.to_dict()["landscape"]["patches"][::5]
    return whole.replace({"landscape.patches": ends}) if run.quick else whole


def evolved(run: script.Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each run, and one for each of its patches."""
    points = [(rate, genetics) for rate in RATES for genetics in GENETICS]
    points = points[:1] if run.quick else points
    runs, patches = [], []
    found = models.evolve(run, [scenario(run, *point) for point in points])
    for (rate, genetics), (result, comparison) in zip(points, found, strict=True):
        point, data = {"rate": rate, "genetics": genetics}, result.data.sel(trait=H)
        half = slice(int(data.year[-1]) // 2 + 1, None)
        late = data.sel(year=half, genetics_year=half)
        means = late.patch_trait_mean.mean("year")
        heights = (means.isel(patch=-1) - means.isel(patch=0)).to_numpy()
        own = [one.traits[H] for one in comparison.patches.values()]
        runs.append(
            point
            | {
                "types": len(comparison.prediction.types),
                "predicted_height": own[-1].predicted - own[0].predicted,
                "height": heights.mean(),
                "height_error": heights.std(ddof=1) / np.sqrt(len(heights)),
                "sd_within_patches": float(late.patch_trait_sd.mean()),
                "F_ST": float(late.F_ST.mean()),
                "Q_ST": float(late.Q_ST.mean()),
                "verdict": comparison.verdict,
            }
        )
        pairs = zip(comparison.patches, own, strict=True)
        patches += [point | {"patch": name} | models.judged(trait) for name, trait in pairs]
    return pd.DataFrame(runs), pd.DataFrame(patches)


def check_claims(run: script.Run) -> None:
    runs, patches = evolved(run)
    run.save_table("runs", runs)
    run.save_table("patches", patches)
    figures.save(run, "gradient", figure_of(patches), columns=4)
    theory = runs.drop_duplicates("rate")
    run.claim(
        "The predicted cline flattens as more seeds travel",
        "expected",
        f"heights {listed(theory.predicted_height)}, of {listed(theory.types, 'd')} types",
        None if run.quick else models.falls(theory.predicted_height, 0.005),
    )
    if run.quick:
        return
    for genetics in GENETICS:
        own = patches[patches.genetics == genetics]
        close = models.within_tolerance(own).groupby(own.rate).sum()
        run.claim(
            f"Every patch's interval is within {models.TOLERANCE} of the theory: {genetics}",
            "expected of clones",
            f"{listed(close, 'd')} of 6 patches; {models.largest_gap(own)}; "
            f"heights {listed(runs.height[runs.genetics == genetics])}",
            bool((close == 6).all()),
        )
    joined = {name: own.set_index("rate") for name, own in runs[runs.rate > 0].groupby("genetics")}
    for steeper in (CLONES, ONE_LOCUS):
        lead = joined[steeper].height - joined[FIVE_LOCI].height
        error = np.hypot(joined[steeper].height_error, joined[FIVE_LOCI].height_error)
        run.claim(
            f"At each rate, gene flow leaves a flatter cline with five loci than in {steeper}",
            "expected",
            f"by {listed(lead, '+.3f')}, with errors of {listed(error)}",
            bool((lead > 2 * error).all()),
        )
    own = joined[FIVE_LOCI]
    run.claim(
        "With gene flow and five loci, Q_ST exceeds F_ST at the trait's own loci",
        "expected",
        f"{listed(own.Q_ST, '.2f')} against {listed(own.F_ST, '.2f')}",
        bool((own.Q_ST > own.F_ST).all()),
    )


def figure_of(patches: pd.DataFrame) -> Figure:
    rates = patches.rate.unique()
    figure, axes = figures.panels(1, len(rates), sharey=True)
    for ax, rate in zip(axes, rates, strict=True):
        at_rate = patches[patches.rate == rate]
        theory = at_rate.drop_duplicates("patch")
        x = np.arange(len(theory))
        ax.plot(x, theory.predicted, "--", color="black", label="predicted for clones")
        for side, (genetics, colour) in enumerate(zip(GENETICS, figures.COLOURS, strict=False), -1):
            if len(own := at_rate[at_rate.genetics == genetics]):
                bars = [own.evolved - own.low, own.high - own.evolved]
                style: dict[str, Any] = {"fmt": "o", "markersize": 4, "color": colour}
                ax.errorbar(x + 0.12 * side, own.evolved, bars, label=genetics, **style)
        ax.set_xticks(x, theory.patch)
        ax.set(title=f"{rate:.0%} of the seeds travel", xlabel="The patch's share of good years")
    axes[0].set(ylabel="Mean hatching fraction (95% interval)")
    return figure


if __name__ == "__main__":
    script.main(check_claims, "groups_gradient")
