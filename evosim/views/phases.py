"""What a phase diagram shows of one case: a phase for its legend, and trait values to colour."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from evosim.comparison.comparison import Comparison
from evosim.results.answers import prediction_of
from evosim.theory.prediction import Prediction
from evosim.views.members import short_name
from evosim.views.species import has_several_species, species_comparison, species_prediction
from evosim.views.sweep_points import Point, trait_point

ESS, PERSISTS, EVOLVED = "ESS", "persists", "evolved mean"
CLUSTERS, PATCHES, DIFFERENT_ENDS = "evolved clusters", "evolved patches", "different ends"
ABSENT, NO_ANSWER = "absent", "no answer"
_MOST_SPECIES_NAMED, _LONGEST_SPECIES = 3, 16

Finding = Prediction | Comparison


class Cell(NamedTuple):
    phase: str
    # One value for each type, cluster or patch, in rising order.
    values: Sequence[float] = ()
    # In a community, the species that persist.
    species: str = ""

    @property
    def name(self) -> str:
        if not self.species:
            return self.phase
        return self.species if self.phase in (ESS, PERSISTS) else f"{self.phase}: {self.species}"


class Measure(NamedTuple):
    """A trait, perhaps of one species or in one patch."""

    trait: str
    species: str | None = None
    patch: str | None = None


def outcome_cell(found: Finding | None) -> Cell:
    prediction = found and prediction_of(found)
    if not prediction or not prediction.attempted:
        return Cell(NO_ANSWER)
    phase: str = prediction.outcome
    if phase == "ess":
        phase = ESS if prediction.free_traits else PERSISTS
    if not has_several_species(prediction) or prediction.outcome not in ("ess", "coalition"):
        return Cell(phase)
    lasting = {name: one for name, one in (prediction.species or {}).items() if one.persists}
    names = [short_name(name, _LONGEST_SPECIES) for name in lasting]
    if len(names) == 1:
        return Cell(phase, species=f"{names[0]} alone")
    who = " + ".join(names) if len(names) <= _MOST_SPECIES_NAMED else f"{len(names)} species"
    return Cell(phase, species=who + ", neutral" * all(one.is_neutral for one in lasting.values()))


def verdict_cell(found: Comparison | None) -> Cell:
    return Cell(found.verdict if found else NO_ANSWER)


def predicted_cell(found: Finding | None, measure: Measure) -> Cell:
    if not found or not (whole := prediction_of(found)).types:
        return outcome_cell(found)
    if not _has_group(whole, measure):
        return Cell(ABSENT)
    own = species_prediction(whole, measure.species) if measure.species else whole
    phase = outcome_cell(own).phase
    if not own.types:
        return Cell(phase)
    if measure.patch is None:
        return _with_values(phase, [one.traits.get(measure.trait) for one in own.types])
    patch = (whole.patches or {})[measure.patch]
    patch = (patch.species or {}).get(measure.species or "", patch)
    return _with_values(phase, [(patch.traits or {}).get(measure.trait)])


def evolved_cell(found: Comparison | None, measure: Measure) -> Cell:
    if not found:
        return Cell(NO_ANSWER)
    if not _has_group(found, measure):
        return Cell(ABSENT)
    own = species_comparison(found, measure.species) if measure.species else found
    if own.extinct_replicates == own.replicates:
        return Cell("extinct")
    # A mean over replicates that reached different ends is nobody's strategy.
    if len(set(found.reached or ()) - {None}) > 1:
        return Cell(DIFFERENT_ENDS)
    if measure.patch is not None:
        judged = (own.patches or {})[measure.patch].traits.get(measure.trait)
        return _with_values(EVOLVED, [judged.evolved if judged else None])
    point = trait_point(Point({}), own, measure.trait)
    for phase, values in ((CLUSTERS, point.clusters), (PATCHES, point.patches)):
        if values[1:]:
            return _with_values(phase, values)
    return _with_values(EVOLVED, point.evolved[:1])


def _has_group(found: Finding, measure: Measure) -> bool:
    """Whether a case has the measure's species and patch, as cases may differ in those."""
    if measure.species is None and has_several_species(found):
        return False
    pairs: Any = ((measure.species, found.species), (measure.patch, found.patches))
    return all(name is None or name in (known or ()) for name, known in pairs)


def _with_values(phase: str, values: Sequence[float | None]) -> Cell:
    known = sorted(value for value in values if value is not None and math.isfinite(value))
    return Cell(phase, known) if known else Cell(ABSENT)
