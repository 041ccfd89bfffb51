"""Morris and Doak (2004, American Naturalist 163: 579–590), Table 3: buffering in moss campion.

The paper removes sampling variance, with sample sizes that the published matrices lack. Here the
variances are uncorrected, so only signs and significance are compared. As in the paper, the seeds'
rates are left out. The rows of Table 3 are taken to be the five populations in alphabetical order.
"""

from common import figures, script
from common.formatting import listed

import pandas as pd

from evosim import InputError, plots
from evosim.demography import buffering

CREDIT = "Data: Morris and Doak (1998, 2005); published in COMPADRE 5.0 (CC BY-SA 4.0)."
SITES = ["CC", "GU", "PA", "RG", "RI"]
RATES = "zero_to_one_rates"
# The rank correlations, and how many of the five are significantly negative.
PRINTED = {
    ("all_elements", "cv"): ((-0.511, -0.635, -0.596, -0.663, -0.726), 5),
    ("all_elements", "variance"): ((0.426, 0.494, -0.536, 0.396, -0.106), 1),
    (RATES, "relative_cv"): ((-0.407, -0.474, -0.445, -0.396, -0.378), 5),
    (RATES, "relative_variance"): ((-0.446, -0.523, -0.478, -0.330, -0.324), 5),
    ("unbounded_rates", "cv"): ((-1.000, -0.967, -0.452, -0.190, -0.517), 2),
    ("unbounded_rates", "variance"): ((0.683, 0.767, -0.850, 0.533, -0.850), 2),
}
GROUPS = {"all_elements": "matrix elements", RATES: "0–1 rates", "unbounded_rates": "fertilities"}
PAIRS = {
    "cv": "CV and elasticity",
    "variance": "variance and sensitivity",
    "relative_cv": "relative CV and elasticity",
    "relative_variance": "relative variance and sensitivity",
}


def check_claims(run: script.Run) -> None:
    run.note(CREDIT)
    sites = SITES[: 1 if run.quick else None]
    found = buffering.buffering_test(run.data, omit=["s1", "g1"], where={"population": sites})
    if list(found.sites) != sites:
        raise InputError(f"{run.data} has the populations {found.sites}. Give one with {SITES}.")
    null = buffering.null_model(found, series=20 if run.quick else 1000, seed=1)
    for name in ("rates", "correlations", "regressions"):
        run.save_table(name, getattr(found, name))
    run.save_table("null_model", null.summary)

    def claim(what: str, paper: str, ours: str, holds: object) -> None:
        run.claim(what, paper, ours, None if run.quick else bool(holds))

    def tests(table: pd.DataFrame, group: str, variability: str) -> pd.DataFrame:
        return table[(table.group == group) & (table.variability == variability)]

    for (group, variability), (printed, significant) in PRINTED.items():
        own = tests(found.correlations, group, variability)
        ours = (own.p < 0.05).sum()
        claim(
            f"Table 3, {GROUPS[group]}: {PAIRS[variability]} are significantly opposed in "
            f"{'all five' if significant == 5 else 'only some'} populations",
            f"{listed(printed, '+.2f')}: in {significant}",
            f"{listed(own.spearman, '+.2f')}: in {ours}",
            ours == 5 if significant == 5 else 0 < ours < 5,
        )
    medians = found.regressions.query("group == @RATES and quantile == 0.5")
    medians = medians[medians.variability.str.startswith("relative")]
    falling = (medians.slope < 0) & (medians.p < 0.05)
    claim(
        "Figure 3: the median relative variability falls significantly with influence",
        "in all 10 plots",
        f"in {falling.sum()} of {len(medians)}",
        falling.all(),
    )
    chance = tests(null.summary, RATES, "relative_cv").query("statistic == 'spearman'")
    claim(
        "Relative CV and elasticity are more opposed than in unbuffered plants with the same means",
        "not tested",
        f"unbuffered {listed(chance['mean'], '+.2f')}; P {listed(chance.p)}",
        (chance.p < 0.05).all(),
    )

    figure, axes = figures.panels(len(sites), 3)
    for i, site in enumerate(sites):
        for ax, variability in zip(axes[3 * i :], list(PAIRS)[2:], strict=False):
            plots.plot_buffering(found, site=site, variability=variability, ax=ax).legend().remove()
        ax = plots.plot_null_model(null, site=site, ax=axes[3 * i + 2])
        # Its legend has the population's own figures, so it stays out of the common one.
        for line in ax.lines:
            line.set_label(None)
    figures.save(run, "figure_3", figure, columns=5)


if __name__ == "__main__":
    script.main(
        check_claims,
        "morris_doak_silene",
        data=f"silene_matrices.csv, a long table of the yearly matrices. {CREDIT}",
    )
