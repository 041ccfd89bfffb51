"""The tidy table of a command's answers, with what species, patches and inference add."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

from evosim.comparison.comparison import GAP_COLUMNS, Comparison
from evosim.results.answers import Answers, prediction_of
from evosim.scenario.sweeps import value_text
from evosim.theory.prediction import Prediction
from evosim.views.species import is_excluded

if TYPE_CHECKING:
    import pandas as pd

_Row = dict[str, Any]


def tidy_frame(answers: Answers) -> "pd.DataFrame":
    """The answers' own table. A landscape's goes on with rows that name a `patch`."""
    import pandas as pd

    if not any(one and _has_more(one) for _, one, _ in answers.cases):
        return answers.to_frame()
    rows: list[_Row] = []
    for parameters, found, error in answers.cases:
        case = {
            k: v if isinstance(v, int | float) else value_text(v) for k, v in parameters.items()
        }
        if found is None:
            rows.append(case | {"error": error})
            continue
        own = _compared(found) if isinstance(found, Comparison) else _predicted(found)
        rows += [case | {"outcome": prediction_of(found).outcome} | row for row in [*own] or [{}]]
    keys = dict.fromkeys(key for row in rows for key in row)
    first = [*answers.cases[0].parameters, "outcome", "patch", "species"]
    rest = sorted((key for key in keys if key not in first), key=lambda key: key == "error")
    columns = [key for key in first if key in keys] + rest
    return pd.DataFrame([[_cell(row.get(key)) for key in columns] for row in rows], columns=columns)


def _has_more(found: Prediction | Comparison) -> bool:
    inferred = isinstance(found, Prediction) and (found.uncertainty or found.sensitivity)
    return bool(found.species or found.patches or inferred)


def _cell(value: Any) -> Any:
    """A count as text, since the gaps in its column would turn it into a float."""
    return str(value) if type(value) is int and value >= 0 else value


def _persistence(prediction: Prediction, species: str | None) -> _Row:
    if not (own := (prediction.species or {}).get(species or "")):
        return {}
    return {
        "persists": own.persists,
        "growth_when_rare": own.growth_when_rare,
        "growth_when_rare_error": own.standard_error,
    }


def _resampled(intervals: Mapping[str, Mapping[str, float]] | None, trait: str) -> _Row:
    return {f"bootstrap_{end}": value for end, value in (intervals or {}).get(trait, {}).items()}


def _predicted(prediction: Prediction) -> Iterator[_Row]:
    bootstrap, species = prediction.bootstrap, prediction.species or {}
    by_species = (bootstrap and bootstrap.species) or {}
    for row in prediction.rows():
        name = row.get("species")
        intervals = by_species.get(name) if name else bootstrap.traits if bootstrap else None
        yield row | _persistence(prediction, name) | _resampled(intervals, row["trait"])
    with_types = {one.species for one in prediction.types}
    for name in (name for name in species if name not in with_types):
        yield {"species": name} | _persistence(prediction, name)
    # With several species, a patch's interval is of their mean.
    by_patch = (bootstrap and len(species) < 2 and bootstrap.patches) or {}
    for patch, one in (prediction.patches or {}).items():
        for name, own in (one.species or {"": one}).items():
            where = {"patch": patch, **({"species": name} if name else {})}
            size = {"predicted_size": own.mean_population_size}
            if not own.traits:
                yield where | size
            for trait, value in (own.traits or {}).items():
                row = {"trait": trait, "free": trait in prediction.free_traits, "predicted": value}
                yield where | row | _resampled(by_patch.get(patch), trait) | size
    yield from prediction.inference_rows()


def _compared(comparison: Comparison) -> Iterator[_Row]:
    prediction = comparison.prediction
    for row in comparison.rows():
        if own := (comparison.species or {}).get(name := row.get("species", "")):
            row |= _persistence(prediction, name)
            row |= {"predicted_share": own.predicted_share, "share": own.share}
            row |= {"verdict": "excluded"} if is_excluded(comparison, name) else {}
        yield row
    for patch, one in (comparison.patches or {}).items():
        for name, group in (one.species or {"": one}).items():
            for trait, judged in group.traits.items():
                free = trait in prediction.free_traits
                verdict = judged.verdict if free else "fixed"
                yield {
                    "patch": patch,
                    **({"species": name} if name else {}),
                    "trait": trait,
                    "free": free,
                    **{k: getattr(judged, k) for k in ("predicted", "evolved", "low", "high")},
                    "verdict": "excluded" if is_excluded(comparison, name) else verdict,
                    **dict(
                        zip(GAP_COLUMNS, astuple(judged.gap) if judged.gap else (), strict=False)
                    ),
                    "predicted_size": group.predicted_size,
                    "size": group.size,
                }
