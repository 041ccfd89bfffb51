"""Uncertainty, sensitivity and fits as plain text."""

import textwrap

from evosim.common.digits import brief, number, resolution
from evosim.theory.inference.fit_result import Fit
from evosim.theory.prediction import Prediction, Slope, Uncertainty
from evosim.views.cells import half_width, interval
from evosim.views.formatting import evenly_spaced, filled_table, paragraphs, table

_Row = dict[str, str]
_MOST_ROWS, _CURVE_POINTS = 60, 8
# In standard errors: a slope that may be 0.
_NIL = 2


def outcome_counts(outcomes: dict[str, int]) -> str:
    return ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())


def inference_text(prediction: Prediction) -> str:
    return paragraphs(_uncertainty_text(prediction), _sensitivity_text(prediction))


def _uncertainty_text(prediction: Prediction) -> str:
    if not (found := prediction.uncertainty):
        return ""
    drawn = "the uncertain numbers" + " and the data" * bool(prediction.bootstrap)
    return paragraphs(
        f"{found.draws:,} draws of {drawn} gave: {outcome_counts(found.outcomes)}.",
        _shortened(interval_rows(prediction)),
        _shortened(influence_rows(prediction)),
        _advice(found),
    )


def interval_rows(prediction: Prediction) -> list[_Row]:
    if not (found := prediction.uncertainty):
        return []
    rows = []
    for name, ends in found.traits.items():
        within = resolution(ends.values(), [half_width(ends["low"], ends["high"])])
        rows.append({
            "trait": name,
            "median": number(ends["median"], within),
            "95% interval": interval(ends["low"], ends["high"], within),
            "draws": f"{found.counts[name]:,}",
        })  # fmt: skip
    return rows


def influence_rows(prediction: Prediction) -> list[_Row]:
    influence = prediction.uncertainty.influence if prediction.uncertainty else {}
    return [
        {"trait": name, "source": key, "share of variance": f"{share:.0%}"}
        for name in (prediction.uncertainty.traits if prediction.uncertainty else ())
        for key in sorted(influence, key=lambda key: -(influence[key][name] or 0))
        if (share := influence[key][name]) is not None
    ]


def _advice(found: Uncertainty) -> str:
    traits: dict[str, list[str]] = {}
    for name in found.traits if len(found.influence) > 1 else ():
        if known := {key: share for key, own in found.influence.items() if (share := own[name])}:
            # Shares nearer than their sampling error cannot be ranked.
            least = max(known.values()) - found.counts[name] ** -0.5
            remedies = (
                "gather more years of data" if key == "data" else f"measure {key} better"
                for key in known
                if known[key] >= least
            )
            traits.setdefault(" or ".join(remedies), []).append(name)
    return "\n".join(f"To know {', '.join(names)} better, {how}." for how, names in traits.items())


def is_nil(slope: Slope) -> bool:
    return slope.slope is None or abs(slope.slope) <= _NIL * (slope.standard_error or 0)


def ranked_slopes(prediction: Prediction) -> dict[str, dict[str, Slope]]:
    """By trait, the slopes that differ from 0: first those whose numbers' share matters most."""
    numbers, ranked = prediction.numbers or {}, dict[str, dict[str, Slope]]()
    for key, slopes in (prediction.sensitivity or {}).items():
        for trait, slope in slopes.items():
            ranked.setdefault(trait, {}).update({} if is_nil(slope) else {key: slope})
    return {
        trait: dict(
            sorted(own.items(), key=lambda pair: -abs((pair[1].slope or 0) * numbers[pair[0]]))
        )
        for trait, own in ranked.items()
    }


def sensitivity_rows(prediction: Prediction) -> list[_Row]:
    return [
        {
            "trait": trait,
            "number": key,
            "value": brief((prediction.numbers or {})[key], digits=6),
            "slope": f"{one.slope:.4g}",
            "standard error": f"{one.standard_error:.2g}",
            "elasticity": "" if one.elasticity is None else f"{one.elasticity:.3g}",
        }
        for trait, slopes in ranked_slopes(prediction).items()
        for key, one in slopes.items()
    ]


TABLES = interval_rows, influence_rows, sensitivity_rows


def _sensitivity_text(prediction: Prediction) -> str:
    nil = [
        key
        for key, slopes in (prediction.sensitivity or {}).items()
        if all(is_nil(one) and one.slope is not None for one in slopes.values())
    ]
    listed = ", ".join(nil[:_MOST_ROWS]) + " and more" * bool(nil[_MOST_ROWS:])
    said = f"Slopes within {_NIL} standard errors of 0 are left out, as are all those of: {listed}."
    return paragraphs(
        _shortened(sensitivity_rows(prediction)), textwrap.fill(said, 100) * bool(nil)
    )


def _shortened(rows: list[_Row]) -> str:
    more = f"\nThese are {_MOST_ROWS} of {len(rows):,} rows. --csv and --json give them all."
    return filled_table(rows[:_MOST_ROWS]) + more * (len(rows) > _MOST_ROWS)


def fit_text(fit: Fit) -> str:
    rows = []
    for row in fit.rows():
        low, high = row["low"], row["high"]
        within = resolution([row["value"], low, high], [half_width(low, high)])
        value = "" if row["value"] is None else number(row["value"], within)
        rows.append({
            "solution": str(row.get("solution", "")),
            "number": row["key"],
            "nearest" if fit.nearest else "value": value,
            "95% interval": "" if low is None else interval(low, high, within),
            "range searched": " to ".join(map(brief, fit.ranges[row["key"]])),
        })  # fmt: skip
    return paragraphs(
        f"Outcome: {fit.outcome}\n{fit.sentence}",
        filled_table(rows),
        _curve_text(fit),
        "\n".join(fit.notes),
    )


def _curve_text(fit: Fit) -> str:
    if len(fit.ranges) < 2 or not fit.curve:
        return ""
    within = {key: resolution(one[key] for one in fit.curve) for key in fit.ranges}
    shown = (fit.curve[place] for place in evenly_spaced(len(fit.curve), _CURVE_POINTS))
    rows = [[number(value, within[key]) for key, value in one.items()] for one in shown]
    return f"Some of the equal fits:\n{table(list(fit.ranges), rows)}"
