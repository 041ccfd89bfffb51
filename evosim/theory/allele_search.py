"""Where rare alleles stop evolution, as against clones."""

from dataclasses import replace

import numpy as np

from evosim.theory.attractors import lasting_residents
from evosim.theory.ecology import Ecology
from evosim.theory.precision import Precision
from evosim.theory.prediction import Prediction
from evosim.theory.search import predict
from evosim.theory.selection import Selection
from evosim.theory.series import SKETCH
from evosim.theory.singular import solve
from evosim.theory.space import Space

# A ripple of this share of the spread in growth moves an answer by about 1% of the deviation.
_MOST_RIPPLE = 1e-3
_REACH = 0.05


def predict_for_alleles(ecology: Ecology, precision: Precision) -> Prediction:
    """The prediction for rare alleles, unless it cannot be trusted."""
    if ecology.heredity and ecology.heredity.spacing.any():
        clonal = predict(_clones(ecology), precision.relaxed(10))
        rows = [np.array([*one.traits.values()]) for one in clonal.types] or [ecology.held]
        if names := [name for row in rows for name in _too_sharp(ecology, row)]:
            note = (
                f"Fitness changes too sharply within the environmental_sd of {names[0]} for the "
                "theory's few deviations to average it. Run the scenario to see what evolves."
            )
            return Prediction("unresolved", ecology.free, notes=[note], year=ecology.year)
    prediction = predict(ecology, precision)
    return _without_coalitions(prediction) if ecology.genes.ploidy == 2 else prediction


def allele_singular_point(clones: Ecology, prediction: Prediction) -> dict[str, float] | None:
    """The singular point for a rare allele that lies next to a single clonal ESS, if one does."""
    ecology = clones.with_options(year=prediction.year, alleles=True)
    if ecology.receives_pollen:
        return None
    if not prediction.traits or not ecology.heredity or not ecology.free:
        return prediction.traits
    space, row = Space(ecology, among_founders=True), np.array([*prediction.traits.values()])
    if _too_sharp(ecology, row):
        return None
    start = lasting_residents(ecology, row[None], SKETCH).legacy
    singular = solve(
        Selection(space, space.inside(row[None, space.free]), SKETCH, start), reach=_REACH
    )
    singular = singular and Precision().refine(singular)
    if (
        not singular
        or singular.unselected.any()
        or singular.selection.residents.fate() != "persists"
    ):
        return None
    return space.named(singular.selection.reported[0])


def _without_coalitions(prediction: Prediction) -> Prediction:
    """Types that interbreed do not stay apart, so a coalition is no answer for their alleles."""
    if len({one.alternative for one in prediction.types}) == len(prediction.types):
        return prediction
    note = (
        "Rare alleles invade at a singular point, so variation is kept. What comes of it depends "
        "on the loci and on mating. Run the scenario, or leave out alleles to solve for clones."
    )
    return replace(
        prediction,
        outcome="unresolved",
        types=[],
        best_invader=None,
        founders_reach=None,
        notes=[note],
    )


def _clones(ecology: Ecology) -> Ecology:
    return ecology.with_options(alleles=False, resample=None)


def _too_sharp(ecology: Ecology, row: np.ndarray) -> list[str]:
    """The traits in which mean growth near `row` ripples with the spacing of the deviations."""
    heredity, names = ecology.heredity, []
    if not heredity or not heredity.spacing.any():
        return []
    residents = lasting_residents(_clones(ecology), row[None], SKETCH)
    for trait in np.flatnonzero(heredity.spacing):
        genotypes = np.tile(row, (9, 1))
        genotypes[:, trait] += np.linspace(-1, 1, 9) * heredity.spacing[trait]
        growth = np.exp(residents.glance(heredity.phenotypes(genotypes, ecology.genes)))
        growth = growth.reshape(len(genotypes), -1)
        means = growth @ heredity.chances
        spread = np.sqrt(((growth - means[:, None]) ** 2 @ heredity.chances).mean())
        # A fourth difference at quarter periods is four ripples high, and hides the smooth part.
        if np.abs(np.diff(means, 4)).max() / 4 > _MOST_RIPPLE * spread + 1e-12:
            names.append(ecology.rules.trait_names[trait])
    return names
