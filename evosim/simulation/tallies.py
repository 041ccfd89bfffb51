"""Counts and sums of the census, from which the recorded means are made."""

from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import ROW, STAGE
from evosim.compiled.frames import clear, copy
from evosim.compiled.helpers import inlined, jitable
from evosim.genetics.genes import Genes
from evosim.genetics.pool import Pool
from evosim.scenario.scenario import Parts
from evosim.simulation.breeding import Breeding
from evosim.simulation.population import Population

EVERYONE, ACTIVE = 0, 1


class Tallies(NamedTuple):
    """Counts and trait sums in each recorded year, for two sets: everyone, and the active.

    Sums are of deviations from `origins`, so that a small variance survives a large mean.
    Only `by_group` and `last_seen` tell patches and species apart. An engine in Python fills those
    in by calling `note_groups` at every census, recorded or not.
    """

    years: np.ndarray
    origins: np.ndarray  # record, trait
    # By record, set and stage: the count, then each trait's sum, then each one's sum of squares.
    moments: np.ndarray
    # By record: the markers of each founder type, then for each two-allele locus the genomes' worth
    # of its second allele.
    copies: np.ndarray
    type_count: int
    # It has no years, unless it is asked for.
    breeding: Breeding
    # By record, patch and species: the count, then each trait's mean, then each one's variance. An
    # empty group has zeros. There are no patches here without a landscape or a community.
    by_group: np.ndarray
    # For each species, the last year whose census found any of it, or else -1.
    last_seen: np.ndarray

    @classmethod
    def for_years(cls, years: np.ndarray, parts: Parts, *, breeding: bool = False) -> "Tallies":
        records, stages, traits = len(years), parts.rules.stage_count, parts.rules.trait_count
        genes = parts.architecture
        type_count = genes.options.type_count if genes.options else 0
        patches, species = parts.groups.sizes.shape if parts.groups else (0, 0)
        return cls(
            years=np.ascontiguousarray(years, dtype=np.int64),
            origins=np.zeros((records, traits)),
            moments=np.zeros((records, 2, stages, 1 + 2 * traits)),
            copies=np.zeros((records, type_count + len(genes.two_allele_loci))),
            type_count=type_count,
            breeding=Breeding.empty(parts.rules, records * breeding),
            by_group=np.zeros((records, patches, species, 1 + 2 * traits)),
            last_seen=np.full(species, -1, np.int64),
        )

    @property
    def counts(self) -> np.ndarray:
        """The individuals by record, set and stage."""
        return self.moments[..., 0].astype(np.int64)

    def first(self, count: int) -> "Tallies":
        yearly = ("years", "origins", "moments", "copies", "by_group")
        return self._replace(**{name: getattr(self, name)[:count] for name in yearly})

    def note_groups(self, year: int, traits: np.ndarray, groups: np.ndarray) -> None:
        """Note a census, from each individual's row of traits and the number of its group."""
        _, patches, species, width = self.by_group.shape
        self.last_seen[groups % species] = year
        record = np.searchsorted(self.years, year)
        if record == len(self.years) or self.years[record] != year:
            return
        summaries = self.by_group[record].reshape(patches * species, width)
        order = np.argsort(groups, kind="stable")
        present, starts = np.unique(groups[order], return_index=True)
        summaries[:] = 0
        for group, own in zip(present, np.split(traits[order], starts)[1:], strict=True):
            shifted = own - own[0]
            summaries[group] = len(own), *(own[0] + shifted.mean(axis=0)), *shifted.var(axis=0)

    def variables(self) -> dict[str, np.ndarray]:
        """The result's yearly variables. A mean over nobody is NaN."""
        counts, (stage_sums, squares) = self.counts, np.split(self.moments[..., 1:], 2, axis=-1)
        (size, active), sums = counts.sum(axis=2).T, stage_sums.sum(axis=2)
        shift = _mean(sums[:, EVERYONE], size)
        variance = _mean(squares[:, EVERYONE].sum(axis=1), size) - shift**2
        by_stage = _mean(stage_sums[:, EVERYONE], counts[:, EVERYONE])
        dormant = _mean(sums[:, EVERYONE] - sums[:, ACTIVE], size - active)
        markers, alleles = np.split(self.copies, [self.type_count], axis=1)
        optional = {
            "type_share": _mean(markers, markers.sum(axis=1)),
            "allele_frequency": _mean(alleles, size),
        }
        return {name: values for name, values in optional.items() if values.shape[1]} | {
            "population_size": size,
            "trait_mean": self.origins + shift,
            "trait_sd": np.sqrt(np.maximum(variance, 0)),
            "stage_size": counts[:, EVERYONE],
            "stage_trait_mean": self.origins[:, None] + by_stage,
            "active_size": active,
            "active_trait_mean": self.origins + _mean(sums[:, ACTIVE], active),
            "dormant_size": size - active,
            "dormant_trait_mean": self.origins + dormant,
        }


def pooled(by_group: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sizes, means and standard deviations of the groups joined along one axis."""
    counts, (means, variances) = by_group[..., :1], np.split(by_group[..., 1:], 2, axis=-1)
    sizes = counts.sum(axis=axis)[..., 0]
    # From the largest group's mean, so that equal means have a variance of exactly 0.
    origins = np.take_along_axis(means, counts.argmax(axis=axis, keepdims=True), axis=axis)
    shift = _mean((counts * (means - origins)).sum(axis=axis), sizes)
    gaps = means - origins - np.expand_dims(shift, axis)
    variance = _mean((counts * (variances + gaps**2)).sum(axis=axis), sizes)
    return sizes.astype(np.int64), origins.squeeze(axis) + shift, np.sqrt(variance)


def _mean(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return sums / np.where(counts > 0, counts, np.nan)[..., None]


@jitable
def begins_record(population: Population, tallies: Tallies) -> bool:
    """Whether this year is recorded. If so, its first season clears the record."""
    state: Any = population.state[0]
    if state.record == len(tallies.years) or tallies.years[state.record] != state.year:
        return False
    if state.season:
        return True
    copy(population.pool.traits[population.members[0] & ROW], tallies.origins[state.record])
    clear(tallies.moments[state.record])
    clear(tallies.copies[state.record])
    return True


@inlined
def tally_census(
    genes: Genes, population: Population, tallies: Tallies, active: np.ndarray, awake: np.ndarray
) -> None:
    """Fill in the present record from the whole census, and the `active` with their sizes."""
    state: Any = population.state[0]
    members, sizes = population.members[: state.length], population.sizes[: state.length]
    moments, origins = tallies.moments[state.record], tallies.origins[state.record]
    tally_traits(moments[EVERYONE], origins, population.pool.traits, members, sizes)
    tally_traits(moments[ACTIVE], origins, population.pool.traits, active, awake)
    tally_copies(tallies.copies[state.record], genes, population.pool, members, sizes)


@jitable
def tally_traits(
    moments: np.ndarray, origins: np.ndarray, traits: np.ndarray, members: np.ndarray, sizes: Any
) -> None:
    """Add members to one set's `moments`. Without `sizes`, each is one individual."""
    trait_count = len(origins)
    if len(moments) > 1:
        for i in range(len(members)):
            size, own = 1.0 * sizes[i] if len(sizes) else 1.0, moments[members[i] >> STAGE]
            own[0] += size
            for trait in range(trait_count):
                deviation = traits[members[i] & ROW, trait] - origins[trait]
                own[1 + trait] += size * deviation
                own[1 + trait_count + trait] += size * deviation * deviation
        return
    # With one stage, the sums can stay in registers.
    for trait in range(trait_count):
        origin, count, total, squares = origins[trait], 0.0, 0.0, 0.0
        for i in range(len(members)):
            size = 1.0 * sizes[i] if len(sizes) else 1.0
            deviation = traits[members[i] & ROW, trait] - origin
            count, total = count + size, total + size * deviation
            squares += size * deviation * deviation
        moments[0, 0] += count * (trait == 0)
        moments[0, 1 + trait] += total
        moments[0, 1 + trait_count + trait] += squares


@jitable
def summarise(summary: np.ndarray, traits: np.ndarray, members: np.ndarray, sizes: Any) -> None:
    """Put the members' count, means and variances in `summary`, as `by_group` has them."""
    clear(summary)
    trait_count = traits.shape[1]
    # Two traits at a time take no longer than one, as each addition waits for the last.
    for one in range(0, trait_count if len(members) else 0, 2):
        other, origins = min(one + 1, trait_count - 1), traits[members[0] & ROW]
        origin, other_origin = origins[one], origins[other]
        count = total = squares = other_total = other_squares = 0.0
        for i in range(len(members)):
            size, own = 1.0 * sizes[i] if len(sizes) else 1.0, traits[members[i] & ROW]
            gap, other_gap = own[one] - origin, own[other] - other_origin
            count, total, other_total = (
                count + size,
                total + size * gap,
                other_total + size * other_gap,
            )
            squares += size * gap * gap
            other_squares += size * other_gap * other_gap
        summary[0] = count
        _note_moments(summary, one, origin, total / count, squares / count)
        _note_moments(summary, other, other_origin, other_total / count, other_squares / count)


@inlined
def _note_moments(summary: Any, trait: int, origin: float, shift: float, square: float) -> None:
    variance = square - shift * shift
    summary[1 + trait] = origin + shift
    summary[1 + len(summary) // 2 + trait] = variance if variance > 0.0 else 0.0


@inlined
def add_summary(summary: np.ndarray, origins: np.ndarray, moments: np.ndarray) -> None:
    """Add those that a `summary` stands for to one stage's `moments`."""
    moments[0] += summary[0]
    for trait in range(len(origins)):
        shift, square = summary[1 + trait] - origins[trait], 1 + len(origins) + trait
        moments[1 + trait] += summary[0] * shift
        moments[square] += summary[0] * (summary[square] + shift * shift)


@jitable
def tally_copies(
    copies: np.ndarray, genes: Genes, pool: Pool, members: np.ndarray, sizes: np.ndarray
) -> None:
    """Add members' ancestry markers and second alleles to `copies`."""
    architecture, types = genes.architecture, genes.options.type_count
    ploidy, loci = architecture.ploidy, architecture.first_locus[len(architecture.initial)]
    for i in range(len(members) if len(copies) else 0):
        genome, size = pool.genomes[members[i] & ROW], 1.0 * sizes[i] if len(sizes) else 1.0
        for marker in range(ploidy * loci, ploidy * len(genes.options.order)):
            copies[np.int64(genome[marker])] += size
        for place in range(len(genes.two_allele_loci)):
            first = ploidy * genes.two_allele_loci[place]
            # A haploid's one copy is read twice.
            second_alleles = (genome[first] != 0) + (genome[first + ploidy - 1] != 0)
            copies[types + place] += size * second_alleles / 2
