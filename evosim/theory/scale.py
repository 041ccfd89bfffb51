"""A trait's own scale: how far a mutant must differ for its fitness to change by much.

It is read from the life cycle's rates, so it follows the trait's unit and ignores its origin.
"""

import numpy as np

from evosim.compiled.rules import DISPERSAL
from evosim.theory.ecology import Ecology
from evosim.theory.residents import Residents
from evosim.theory.series import ROUGH, SKETCH

# A change in log growth a year that counts as large.
_LARGE_CHANGE = 0.5
_ROUNDING = 1e-10
# Mutants lie on a ladder whose rungs halve. It is let down further until fitness is smooth.
_RUNGS, _MOST_RUNGS = 11, 88
# A trait without bounds is searched for this many mutational steps, or scales, from its start.
_MUTATION_STEPS_SEARCHED, _SCALES_SEARCHED = 20, 4
_WIDEST_SCALE_IN_STEPS = 2.0**24


def trait_scales(residents: Residents) -> np.ndarray:
    """Each resident type's scale in every trait."""
    traits = list(range(residents.traits.shape[1]))
    low, high = np.transpose([search_range(residents.ecology, trait) for trait in traits])
    return local_scales(residents, traits, widths_around(residents.traits, low, high))


def widths_around(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The width of a range once it is stretched, about its middle, to hold each point."""
    return np.maximum(high - low, np.abs(2 * points - low - high))


def local_scales(residents: Residents, traits: list[int], widest: np.ndarray) -> np.ndarray:
    """Each resident type's scale in these traits, up to its row of `widest`.

    It is the distance within which mutants' log growth a year spans 0.5. Where selection is
    weaker, as in the long-lived, it is the distance within which growth does most of its changing.
    """
    return np.array([
        [_scale(residents, row, *pair) for pair in zip(traits, widths, strict=True)]
        for row, widths in zip(residents.traits, widest, strict=True)
    ])  # fmt: skip


def _scale(residents: Residents, row: np.ndarray, trait: int, widest: float) -> float:
    for rungs in range(_RUNGS, _MOST_RUNGS + 1, _RUNGS):
        distances = widest * 2.0 ** np.arange(1 - rungs, 1)
        # Below this, a distance is lost in the rounding of the trait.
        last = rungs == _MOST_RUNGS or distances[0] < 1e7 * np.spacing(abs(row[trait]))
        spans = _spans(residents, row, trait, distances, on_a_jump=last)
        # Fitness has levelled off if its span grows more slowly than the root of the distance.
        further = np.concatenate([spans, spans[-1:].repeat(4)])
        levelled = spans * np.minimum(2 / further[2:-2], 4 / further[4:])
        levelled[-2:] = levelled[spans <= _ROUNDING] = 0.1
        reached = np.log(np.maximum(spans / _LARGE_CHANGE, levelled))
        if not (reached >= 0).any():
            return widest
        if rung := int((reached >= 0).argmax()):
            past = reached[rung] / (reached[rung] - reached[rung - 1])
            return float(distances[rung] / 2**past)
        if last:
            break
    return float(distances[0])


def _spans(
    residents: Residents, row: np.ndarray, trait: int, distances: np.ndarray, *, on_a_jump: bool
) -> np.ndarray:
    """The range of growth among mutants within each distance. Jumps have no scale, and are cut."""
    genes = residents.ecology.genes
    mutants = row[None].repeat(2 * len(distances) + 1, axis=0)
    mutants[1:, trait] += np.concatenate([distances, -distances])
    growth = residents.glance(mutants.clip(genes.low, genes.high))
    ladders = growth[1:].reshape(2, -1)
    rises = ladders - growth[0]
    rises[:, 1:] = ladders[:, 1:] - ladders[:, :-1]
    sizes = np.abs(rises)
    most = 2 * np.maximum(sizes[:, :-2], sizes[:, 2:])
    rises[:, 1:-1] = rises[:, 1:-1].clip(-most, most)
    rises[:, -1] = rises[:, -1].clip(-4 * sizes[:, -2], 4 * sizes[:, -2])
    if on_a_jump:
        rises[:, 0] = rises[:, 1]
    heights = rises.cumsum(axis=1)
    highest = np.maximum.accumulate(heights.max(axis=0).clip(min=0))
    lowest = np.minimum.accumulate(heights.min(axis=0).clip(max=0))
    return np.maximum(highest - lowest, _ROUNDING)


def _range_of_slope(ecology: Ecology, slope: int, trait: int) -> tuple[float, float]:
    """Within a slope's own bounds, as far as would take its trait across all of its range."""
    low, high, genes = *search_range(ecology, trait), ecology.genes
    middle = np.clip(0, genes.low[slope], genes.high[slope])
    return max(genes.low[slope], middle - (high - low)), min(genes.high[slope], middle + high - low)


def search_range(ecology: Ecology, trait: int) -> tuple[float, float]:
    """Where residents are tried: as the life cycle advises, between bounds, or near the start."""
    genes, name = ecology.genes, ecology.rules.trait_names[trait]
    low, high, initial = genes.low[trait], genes.high[trait], genes.initial[trait]
    for ends in ecology.axes.ends:
        if trait == ends.slope:
            return search_range(ecology, ends.trait)
    if name == DISPERSAL and ecology.rules.disperses:
        return low, high
    for response in ecology.rules.responses:
        if any(name == slope for slope, *_ in response.slopes):
            return _range_of_slope(ecology, trait, ecology.rules.trait_names.index(response.trait))
    hint = ecology.scenario.parts.life_cycle.search_range(name, ecology.columns(ROUGH))
    if hint and max(low, hint[0]) < min(high, hint[1]) and np.isfinite(hint).all():
        return max(low, hint[0]), min(high, hint[1])
    if np.isfinite([low, high]).all():
        return low, high
    founders = [one.traits.get(name, initial) for one in ecology.scenario.types]
    spreads = genes.mutation_sd[trait], ecology.scenario.settings.traits[name].initial_sd
    step = max(*spreads, np.ptp([initial, *founders])) or max(abs(initial), 1) / 20
    widest = step * _WIDEST_SCALE_IN_STEPS
    scale = _scale(ecology.residents(genes.initial[None], SKETCH), genes.initial, trait, widest)
    reach = max(_MUTATION_STEPS_SEARCHED * step, _SCALES_SEARCHED * scale if scale < widest else 0)
    return max(low, initial - reach), min(high, initial + reach)
