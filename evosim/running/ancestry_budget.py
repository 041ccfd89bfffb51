"""About how much memory it takes to follow ancestry, from the coalescent's expectations.

Of G genomes, about 2G / (t + 2) are ancestral at any one base, t generations back. The census is
taken as the effective size, and each season as a generation, which errs on the high side. A
population that grows only as it evolves, or after centuries, is stopped when it outgrows memory.
"""

import math
from typing import NamedTuple

from evosim.common.errors import InputError
from evosim.common.limits import advice_on_sharing
from evosim.genetics.crossovers import Meiosis
from evosim.genetics.genealogist import (
    BIRTHS_PER_LIVING,
    BYTES_PER_EDGE,
    FEWEST_BIRTHS,
    bytes_per_gamete,
)
from evosim.genetics.genes import mutation_hazards
from evosim.scenario.chromosomes import lay_out_chromosomes
from evosim.scenario.scenario import Scenario
from evosim.simulation.memory import readable
from evosim.simulation.pilot import usual_census

# A crossover in an ancestor ends about this many edges of a simplified genealogy.
_EDGES_PER_CROSSOVER = 4
_BYTES_OF_A_STORED_EDGE, _BYTES_OF_A_MUTATION = 36, 24
# For each of the living: its identity and labels, in arrays that are held twice as they grow.
_BYTES_OF_THE_LIVING = 400


class AncestryBytes(NamedTuple):
    # The usual census, for which these are worked out.
    living: float
    # At the peak, for a replicate that is being run.
    working: float
    # What a finished replicate keeps: for its final sample, and with its final population.
    of_sample: float
    of_population: float


def too_large_a_genealogy(
    scenario: Scenario, need: AncestryBytes, memory: float
) -> InputError | None:
    settings = scenario.settings
    if not settings.record.genealogy or need.working <= memory:
        return None
    chromosomes = lay_out_chromosomes(settings.genetics, settings.traits)
    genome = f", whose gametes have about {chromosomes.segments_of_a_gamete:,.3g} segments,"
    return InputError(
        f"record.genealogy is true, and that of about {need.living:.3g} individuals"
        f"{genome * (settings.genetics.ploidy == 2)} would need up to {readable(need.working)}, "
        f"but {readable(memory)} of memory is free. Lower the population, record.final_sample, the "
        f"loci or the map's length, or set it to false.{advice_on_sharing()}"
    )


def bytes_of_ancestry(scenario: Scenario) -> AncestryBytes:
    settings, (_, rules, _, architecture, _) = scenario.settings, scenario.parts
    living = usual_census(scenario) if settings.record.follows_births else 0.0
    labels = _BYTES_OF_THE_LIVING * living
    if not settings.record.genealogy:
        return AncestryBytes(living, labels, 0.0, labels / 3)
    chromosomes = lay_out_chromosomes(settings.genetics, settings.traits)
    bins, sites = Meiosis.along(chromosomes).bin_count, len(chromosomes.site_base)
    pieces, morgans = len(chromosomes.numbers), float(chromosomes.morgans.sum())
    hazard = float(mutation_hazards(architecture).sum()) / architecture.ploidy
    genomes = architecture.ploidy * living
    sampled = min(architecture.ploidy * settings.record.final_sample, genomes)
    generations = settings.years * rules.season_count
    listed = min(generations, max(BIRTHS_PER_LIVING, FEWEST_BIRTHS / living))

    def branches(lineages: float, span: float) -> float:
        """The sum of the lines at one base, over a `span` of generations back from so many."""
        return 2 * genomes * math.log1p(min(span, 2 * genomes) * lineages / (2 * genomes))

    def traced(lineages: float, span: float) -> float:
        """The edges that tskit is given. Every segment of a gamete may be one, but no more."""
        # A bin in which a crossover falls is handed back to both strands.
        spread = (pieces + morgans * (1 + span / 2)) * branches(lineages, span)
        return min(spread, span * genomes * chromosomes.segments_of_a_gamete)

    def simplified(lineages: float, span: float) -> tuple[float, float]:
        """The edges and the mutations that are kept."""
        length = branches(lineages, span)
        edges = 2 * lineages * pieces + _EDGES_PER_CROSSOVER * morgans * length
        return min(edges, traced(lineages, span)), hazard * (length + span) + lineages * sites

    def stored(edges: float, mutations: float) -> float:
        return _BYTES_OF_A_STORED_EDGE * edges + _BYTES_OF_A_MUTATION * mutations

    older = 2 * genomes / (listed / 2 + 2)
    old = simplified(older, generations - listed / 2) if generations > listed else (0.0, 0.0)
    final = simplified(sampled, generations)
    moved = traced(older, listed / 2) if generations > listed else 0.0
    edges = old[0] + max(moved, traced(sampled, listed))
    gametes, varying = listed * genomes, architecture.ploidy * scenario.founder_count * sites
    varying *= bool(scenario.free_traits)
    lists = gametes * (4 + sites / 8) + stored(0, gametes * hazard + varying)
    tracing = gametes * bytes_per_gamete(sites, bins)
    kept = labels / 3 + lists + stored(*old)
    return AncestryBytes(
        living, labels + lists + tracing + BYTES_PER_EDGE * edges, stored(*final), kept
    )
