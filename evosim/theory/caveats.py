"""The notes that a prediction needs wherever it could mislead without them."""

from itertools import combinations

import numpy as np

from evosim.common.digits import brief
from evosim.theory.attractors import differ_in_density
from evosim.theory.invaders import Candidate
from evosim.theory.precision import Precision
from evosim.theory.residents import Start
from evosim.theory.selection import Selection
from evosim.theory.series import ROUGH, SKETCH
from evosim.theory.singular import same_types

_MOST_NAMED = 5
# A difference in log census between batches of years that no ordinary fluctuation leaves.
_FLIP = 1


def on_ends(ends: list[Candidate], precision: Precision) -> list[str]:
    notes = []
    for end in ends:
        if end.selection.residents.fate_of_individuals() != "persists":
            notes.append(
                "The mean population is less than one individual, so a real one would die out."
            )
        notes += [*_on_bound(end.selection), *_on_precision(end, precision), *_on_rivals(end)]
    return list(dict.fromkeys(notes))


def _on_bound(selection: Selection) -> list[str]:
    if not selection.on_bound.any():
        return []
    space, start = selection.space, selection.residents.legacy
    if (
        space.ecology.residents(space.traits(selection.reported), ROUGH, start).fate()
        != "extinction"
    ):
        return []
    return [
        "Selection leads ever closer to a bound, and the answer is given as that, "
        "though the bound itself dies out."
    ]


def _on_precision(end: Candidate, precision: Precision) -> list[str]:
    singular, notes = end.singular, []
    wanted, years = precision.wanted(end.selection), len(end.selection.series.table)
    for trait, name in enumerate(end.selection.space.ecology.free):
        worst = (singular.errors / wanted)[:, trait].argmax(), trait
        if singular.undrawn_errors[worst] > wanted[worst]:
            notes.append(
                f"Some years are too rare to be drawn in {years:,}, and could not be counted at "
                f"their true weight, so {name} may be off by {singular.errors[worst]:.2g} or more."
            )
        elif singular.errors[worst] > wanted[worst]:
            notes.append(
                f"A standard error of {wanted[worst]:.2g} was not reached for {name}: the longest "
                f"series of years gives {singular.errors[worst]:.2g}."
            )
    return notes


def _on_rivals(end: Candidate) -> list[str]:
    if not end.uninvadable:
        return [
            f"A mutant with {_place(end.selection, end.mutant)} can invade the coalition, but "
            "stays below a thousandth of it. The coalition may be off by such rare types."
        ]
    if not end.locally_uninvadable:
        return [
            "Selection on a type of the coalition is next to neutral, and might split it. "
            "The number of types may be off."
        ]
    if not len(end.ties):
        return []
    return [
        f"A mutant with {_place(end.selection, end.ties[0])} does as well as the residents, within "
        "the error. The theory cannot tell which is fitter, and drift may decide."
    ]


def on_kinks(states: list[Candidate]) -> list[str]:
    places = [
        _place(state.selection, point, kinked)
        for state in states
        for point, kinked in zip(state.singular.points, state.selection.kinked, strict=True)
        if kinked.any()
    ]
    if not (places := list(dict.fromkeys(places))):
        return []
    named = "; ".join(places[:_MOST_NAMED]) + (", and more" if places[_MOST_NAMED:] else "")
    return [f"Fitness has a kink or a jump at {named}. Selection turns there, but is not 0."]


def on_branching(attractors: list[Candidate]) -> list[str]:
    """Name the branching points, where no coalition has been found to follow from them."""
    return [
        f"{_place(state.selection, state.singular.points[0])} is a branching point, so clones "
        "split there. They may go on to many types, or to a continuous spread."
        for state in attractors[:_MOST_NAMED]
        if not state.locally_uninvadable
    ]


def on_vacancies(attractors: list[Candidate]) -> list[str]:
    if not any(state.leaves_a_vacancy for state in attractors):
        return []
    return [
        "After an extreme cue no resident is active, so a mutant that is has the capacity to "
        "itself, and gains without limit. No norm is then stable. Bound the trait so that some are "
        "always active, as with bounds = [0.01, 1], or limit each one's young."
    ]


def on_empty_stages(ends: list[Candidate]) -> list[str]:
    """Name the stages that no strategy enters, or that leave a trait with nothing to act on."""
    selection = ends[0].selection
    populations = [end.selection.residents for end in ends]
    names = selection.residents.empty_stages()
    if names and not any(end.singular.unselected.any() for end in ends):
        others = selection.space.at(np.array([[0.001], [0.5], [0.999]]))
        populations += [selection.moved(point[None], SKETCH).residents for point in others]
    names = [
        f'"{name}"' for name in names if all(name in one.empty_stages() for one in populations)
    ]
    if not names:
        return []
    named = ", ".join(names[:_MOST_NAMED]) + (" and more" if names[_MOST_NAMED:] else "")
    subject = f"Stages {named} are" if names[1:] else f"Stage {named} is"
    return [f"{subject} never occupied once the founders' descendants have settled."]


def on_densities(ends: list[Candidate], starts: list[Start]) -> list[str]:
    """A note if a predicted strategy can have either of two densities, or flips between them."""
    notes = []
    for end in ends if starts[1:] else ():
        own, ecology = end.selection.residents, end.selection.space.ecology
        begun = [ecology.residents(own.traits, SKETCH, start) for start in starts]
        lasting = [one for one in begun if one.fate_of_individuals() == "persists"]
        by_batch, sizes = own.log_census_by_batch(), [one.mean_census() for one in lasting]
        flips = np.ptp(by_batch) > _FLIP
        if any(differ_in_density(*pair) for pair in combinations(lasting, 2)):
            levels = np.array([one.mean_log_census()[0] for one in lasting])
            flips |= np.abs(levels - by_batch.mean()).min() > np.ptp(levels) / 10
            notes.append(
                "The population has more than one stable density, such as about "
                f"{brief(min(sizes), digits=3)} and {brief(max(sizes), digits=3)}. Which it "
                "reaches depends on where it starts."
            )
        if flips:
            return [
                "The population flips between densities now and then. The theory averages over "
                "the flips that its years hold, so it may be off for any one population."
            ]
    return notes[:1]


def on_founders(
    ends: list[Candidate], first: Candidate | None, reached: int | None, *, persist: bool
) -> list[str]:
    """Where these founders go: to `first` by small mutations, and at last to end `reached`."""
    if not persist:
        size = ends[0].selection.residents.mean_census()
        return [
            "These founders die out before they can evolve. The answer is for a population that "
            f"is established, at about {brief(size, digits=3)} individuals."
        ]
    notes = []
    if len(ends) > 1:
        notes.append(
            "The search could not tell which alternative these founders reach."
            if reached is None
            else f"These founders reach alternative {reached}."
        )
    if first and _is_a_trap(first, ends):
        notes.append(
            "Small mutations lead these founders only as far as "
            f"{_place(first.selection, first.singular.points[0])}. To go on takes a large one."
        )
    return notes


def _is_a_trap(state: Candidate, ends: list[Candidate]) -> bool:
    """Whether it is a local peak that only a large mutation leaves."""
    singular = state.singular
    if singular.unselected.any() or singular.selection.space.discrete.any():
        return False
    return state.locally_uninvadable and not any(same_types(singular, e.singular) for e in ends)


def _place(selection: Selection, point: np.ndarray, shown: np.ndarray | bool = True) -> str:
    scales = selection.space.named_scales(selection.scale.min(axis=0))
    names, within = list(scales), np.array(list(scales.values())) / 100
    point = np.array([selection.space.named(point)[name] for name in names])
    point = np.where(np.abs(point) < within / 100, 0, point)
    parts = zip(names, point, within, np.broadcast_to(shown, len(names)), strict=True)
    return ", ".join(f"{name} = {brief(x, close)}" for name, x, close, show in parts if show)
