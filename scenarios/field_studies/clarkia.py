"""The hatching fraction of Clarkia xantiana at each site, predicted and evolved.

Each simulated year takes its seeds per seedling from a random observed one; years without a value
are left out. The data says nothing of the soil, so dormant survival is assumed to be 0.8, and new
seeds all reach the bank. Crowding is Beverton–Holt, with the observed yields as the uncrowded ones.
"""

from common import script

import hatching

CREDIT = (
    "Data: Siegmund, Moeller, Eckhart and Geber; computed from their counts, published at "
    "github.com/gregor-fausto/clarkia-bet-hedging (MIT licence)."
)
YIELD = "seeds_per_seedling"


def check_claims(run: script.Run) -> None:
    run.note(CREDIT)
    source = {"file": str(run.data.resolve()), "column": YIELD}
    sites = [
        hatching.Habitat(site, source | {"where": {"site": site}}, own[YIELD].to_numpy())
        for site, own in hatching.read(run.data, ["site", "year"], [YIELD]).groupby("site")
    ]
    table = hatching.predict_and_evolve(run, sites[: 1 if run.quick else None], axis="Site")
    run.claim(
        "Crowding lowers the hatching fraction at every site",
        "not tested",
        f"the optimum without it is {hatching.span(table.uncrowded)}",
        bool((table.ess < table.uncrowded).all()),
    )


if __name__ == "__main__":
    script.main(
        check_claims,
        "field_clarkia",
        data=f"clarkia_yearly.csv, with the columns site, year and {YIELD}. {CREDIT}",
    )
