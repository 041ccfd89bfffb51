"""Doak et al. (2005, American Naturalist 166: E14–E21): correlations change what variability costs.

The paper's example is the desert tortoise, whose standard deviations and correlations are not at
hand. So its claims are tried on the vital rates of mountain golden heather, Hudsonia montana.
"""

from common import figures, script
from common.formatting import listed

from evosim import demography, plots

CREDIT = "Data: Frost (1990), as in Morris and Doak (2002); published in the R package popbio 2.8."
FILES = {
    "rates": "hudsonia_vital_rates.csv",
    "structure": "hudsonia_matrix_structure.csv",
    "correlations": "hudsonia_correlations.csv",
}


def check_claims(run: script.Run) -> None:
    run.note(CREDIT)
    files = {key: run.data / name for key, name in FILES.items()}
    model = demography.read_rates(**files, births="1:2,3:6")
    found = demography.analyse(model, years=20_000 if run.quick else 10_000_000)
    table = found.variability.table.join(
        [
            part.rates.sd_sensitivity.rename(name)
            for name, part in (
                ("simulated", found.stochastic),
                ("standard_error", found.stochastic.standard_error),
            )
        ]
    )
    run.save_table("sensitivities", table.reset_index())

    varying = table[(table.sd > 0) & (table.sensitivity != 0)]
    classic, corrected = varying.sd_sensitivity_uncorrelated, varying.sd_sensitivity
    run.claim(
        "Without correlations, variability in any rate lowers log λs",
        "always",
        f"for {(classic < 0).sum()} of {len(classic)} rates",
        bool((classic < 0).all()),
    )
    ratio = corrected / classic
    run.claim(
        "Correlations can make a rate's variability more than twice as costly",
        "the tortoise's s4",
        f"{(ratio > 2).sum()} rates; the most is {ratio.max():.1f}-fold, for {ratio.idxmax()}",
        bool((ratio > 2).any()),
    )
    flipped = varying[varying["reversed"]]
    run.claim(
        "By equation 5, correlations can make a rate's variability pay",
        "the tortoise's g2",
        f"{', '.join(flipped.index) or 'none'}: {listed(flipped.sd_sensitivity, '+.2g')}",
        len(flipped) > 0,
    )
    if len(flipped):
        run.claim(
            "A simulation of the correlated rates gives those reversals too",
            "not tested",
            f"{listed(flipped.simulated, '+.2g')}, "
            f"with standard errors of {listed(flipped.standard_error, '.1g')}",
            None if run.quick else bool((flipped.simulated > 2 * flipped.standard_error).all()),
        )

    figure, (bars, points) = figures.panels(1, 2, width_ratios=(3, 2))
    figure.set_size_inches(12, 6)
    plots.plot_sd_sensitivities(found, ax=bars).get_legend().remove()
    plots.plot_sd_contributions(found, ax=points)
    figures.save(run, "figure_1", figure)
    figure, axes = figures.panels(1, 2, sharey=True)
    for ax, rate in zip(axes, (ratio.idxmax(), corrected.idxmax()), strict=True):
        plots.plot_rate_correlations(found, rate, ax=ax)
    run.save_figure("figure_2", figure)


if __name__ == "__main__":
    script.main(
        check_claims, "doak_hudsonia", data=f"The folder of {', '.join(FILES.values())}. {CREDIT}"
    )
