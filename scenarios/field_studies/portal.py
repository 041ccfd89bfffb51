"""The hatching fraction of a winter annual in the rain of Portal, Arizona, predicted and evolved.

Each simulated year is a random observed winter (October to March), of those that lack at most 7
days. Only the rain is measured; the plant is assumed. A seedling leaves either 0.1 seeds for each
millimetre, or 20 seeds if the rain reaches a threshold and none if not. Dormant survival is 0.8,
and crowding is Beverton–Holt.
"""

from common import script

import hatching
import numpy as np

CREDIT = (
    "Data: the Portal Project; computed from its weather records, published at "
    "github.com/weecology/PortalData (CC0)."
)
RAIN = "oct_mar_precip_mm"
MOST_MISSING_DAYS = 7
SEEDS_PER_MM, GOOD_YIELD, THRESHOLDS = 0.1, 20, (100, 150, 200, 250)
PLANT = (
    f"The plant is assumed too: {SEEDS_PER_MM} seeds a millimetre, or {GOOD_YIELD} seeds from a "
    f"threshold on and none below. Winters that lack over {MOST_MISSING_DAYS} days are left out."
)


def check_claims(run: script.Run) -> None:
    run.note(CREDIT, PLANT)
    winters = hatching.read(run.data, ["year"], [RAIN, "missing_days"]).set_index("year")
    rain = winters[RAIN][winters.missing_days <= MOST_MISSING_DAYS]
    source = {
        "file": str(run.data.resolve()),
        "column": RAIN,
        "where": {"missing_days": {"to": MOST_MISSING_DAYS}},
    }
    plants = [
        hatching.Habitat(
            f"from {least} mm",
            source | {"threshold": least, "below": 0, "above": GOOD_YIELD},
            np.where(rain >= least, GOOD_YIELD, 0),
        )
        for least in THRESHOLDS[: 1 if run.quick else None]
    ]
    if not run.quick:
        scaled = SEEDS_PER_MM * rain.to_numpy()
        plants.insert(
            0, hatching.Habitat("in proportion", source | {"scale": SEEDS_PER_MM}, scaled)
        )
    table = hatching.predict_and_evolve(run, plants, axis="How winter rain gives seeds")

    steps = table[table.habitat.str.startswith("from")]
    good = 1 - steps.failed_years / steps.years
    run.claim(
        "Without crowding, the best hatching fraction is within 0.05 of the share of good years",
        "about that share (Cohen)",
        f"{hatching.span(steps.uncrowded - good, '+.2f')} from it; "
        f"with crowding, {hatching.span(steps.ess - good, '+.2f')}",
        bool(((steps.uncrowded - good).abs() <= 0.05).all()),
    )


if __name__ == "__main__":
    script.main(
        check_claims,
        "field_portal",
        data=f"portal_winter_rain.csv, with the columns year, {RAIN} and missing_days. {CREDIT}",
    )
