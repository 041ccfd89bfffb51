"""A scenario's traits, their inheritance and mutation, and who mates with whom."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle

from evosim.genetics.architecture import ADDITIVE
from evosim.scenario.chromosomes import lay_out_chromosomes
from evosim.scenario.cues import slope_name
from evosim.scenario.genes import dominance_of
from evosim.scenario.outline import Outline
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import FREE_RECOMBINATION, TraitSettings
from evosim.views.formatting import counted, listed, words
from evosim.views.report.clauses import Clause, exact

_FATHERS = {"fecundity": "in proportion to their fecundity", "even": "with equal chances"}


def trait_clauses(
    scenario: Scenario, outline: Outline, initial: Mapping[str, float]
) -> Iterator[Clause]:
    """Each trait with its start, for a group that sets the `initial` values of some."""
    settings = scenario.settings
    for name, trait in settings.traits.items():
        described = outline.vocabulary.traits.get(name)
        subject = f"the trait {words(name)}{f' ({described})' * bool(described)}"
        start = _start(scenario, name, initial.get(name, trait.initial))
        if name in scenario.free_traits:
            predicate = f"could evolve{_range(trait)}{f', and began at {start}' * bool(start)}"
        else:
            predicate = f"could not evolve{f', and had the inherited value {start}' * bool(start)}"
        yield Clause(words(name), predicate, subject)


def _start(scenario: Scenario, name: str, initial: float) -> str:
    """The founders' value, unless their types, their alleles or an earlier run give it."""
    trait, typed = scenario.settings.traits[name], any(name in one.traits for one in scenario.types)
    if scenario.settings.population.from_result or typed or trait.allele_effect:
        return ""
    return exact(initial) + f", with {standing_variation(scenario, trait)}" * bool(trait.initial_sd)


def standing_variation(scenario: Scenario, trait: TraitSettings) -> str:
    spread = exact(trait.initial_sd)
    if _is_additive(scenario, trait):
        return f"a genetic standard deviation of {spread}"
    return (
        f"allele effects about that base whose sum had a standard deviation of {spread}, "
        "before dominance shifted the founders' values"
    )


def _is_additive(scenario: Scenario, trait: TraitSettings) -> bool:
    genetics = scenario.settings.genetics
    return genetics.ploidy == 1 or dominance_of(genetics, trait) == ADDITIVE


def _range(trait: TraitSettings) -> str:
    low, high = trait.bounds or (None, None)
    if low is not None and high is not None:
        return f" within the bounds {exact(low)} and {exact(high)}"
    if low is not None:
        return f" with the lower bound {exact(low)}"
    return "" if high is None else f" with the upper bound {exact(high)}"


def expression_clauses(scenario: Scenario) -> Iterator[Clause]:
    """What sets the trait that a life cycle sees apart from the inherited one."""
    traits, cues = scenario.settings.traits, scenario.settings.cues or {}
    for name, trait in traits.items():
        if answered := [words(cue) for cue in cues if slope_name(name, cue) in traits]:
            slopes = (
                "slopes times the standardised cues"
                if answered[1:]
                else "slope times the standardised cue"
            )
            yield Clause(
                words(name),
                f"each year, an individual expressed its {words(name)} plus its {slopes} "
                f"{listed(answered)}{', within the bounds' * bool(_range(trait))}",
            )
        if trait.environmental_sd:
            yield Clause(
                words(name),
                f"each individual's {words(name)} had a lifelong normal deviation, not inherited, "
                f"with standard deviation {exact(trait.environmental_sd)}",
            )


def genetics_clauses(scenario: Scenario) -> Iterator[Clause]:
    genetics = scenario.settings.genetics
    yield from _mating(scenario)
    if not (free := {name: scenario.settings.traits[name] for name in scenario.free_traits}):
        return
    copies = {name: genetics.ploidy * (one.loci or genetics.loci) for name, one in free.items()}
    several = {name: one for name, one in free.items() if copies[name] > 1}
    yield from _by_trait("loci", {name: _loci(scenario, one) for name, one in several.items()})
    if genetics.pleiotropy and len(shared := genetics.pleiotropy.traits) > 1:
        pairs = [
            value for n, row in enumerate(genetics.pleiotropy.correlation) for value in row[:n]
        ]
        low, high = exact(min(pairs)), exact(max(pairs))
        how = f"the correlation {low}" if low == high else f"correlations from {low} to {high}"
        text = f"the traits {listed(map(words, shared))} shared their loci, whose effects had {how}"
        yield Clause("pleiotropy", text)
    if genetics.ploidy == 2:
        yield from _linkage(scenario)
    if not scenario.settings.population.from_result:
        for name, trait in scenario.settings.traits.items():
            yield from _two_alleles(name, trait)
    yield from _by_trait(
        "mutation", {name: _mutation(one, copies[name]) for name, one in free.items()}
    )


def _by_trait(topic: str, templates: Mapping[str, str]) -> Iterator[Clause]:
    """One clause for all the traits of each template, whose {} takes their names."""
    for template in dict.fromkeys(templates.values()):
        names = [words(name) for name, own in templates.items() if own == template]
        whose = f"each of the traits {listed(names)}" if names[1:] else f"the trait {names[0]}"
        yield Clause(topic, template.format(whose))


def _mating(scenario: Scenario) -> Iterator[Clause]:
    genetics = scenario.settings.genetics
    if genetics.ploidy == 1:
        yield Clause("ploidy", "individuals were haploid clones")
        return
    separate = genetics.sexes == "separate"
    kind = "diploid, with separate sexes" if separate else "diploid hermaphrodites"
    yield Clause("ploidy", f"individuals were {kind}")
    if genetics.selfing == 1:
        yield Clause("selfing", "all young were selfed")
        return
    if genetics.selfing:
        yield Clause("selfing", f"young were selfed with the chance {exact(genetics.selfing)}")
    who = "the fathers of young that were not selfed" if genetics.selfing else "fathers"
    among = "active males" if separate else "active individuals"
    yield Clause("fathers", f"{who} were drawn from the {among} {_FATHERS[genetics.fathers]}")


def _loci(scenario: Scenario, trait: TraitSettings) -> str:
    genetics = scenario.settings.genetics
    loci, dominance = trait.loci or genetics.loci, dominance_of(genetics, trait)
    if _is_additive(scenario, trait):
        return f"{{}} had {counted(loci, 'additive locus', 'additive loci')}"
    return (
        f"{{}} had {counted(loci, 'locus', 'loci')} with dominance {exact(dominance)} "
        "(0 is the lower homozygote, and 1 the higher)"
    )


def ancestry_clauses(scenario: Scenario) -> Iterator[Clause]:
    settings = scenario.settings
    if settings.record.genealogy:
        chromosomes = lay_out_chromosomes(settings.genetics, settings.traits)
        genome = counted(chromosomes.sequence_length, "base")
        if settings.genetics.ploidy == 2:
            length = exact(round(100 * chromosomes.morgans.sum(), 6))
            genome = (
                f"{counted(len(chromosomes.numbers), 'chromosome')} of {genome} and {length} cM"
            )
            genome += " in all" * (len(chromosomes.numbers) > 1)
        yield Clause(
            "genealogy",
            f"the genealogy of a random sample of up to {settings.record.final_sample:,} of the "
            f"last census was recorded with tskit, along {genome}",
        )
    if settings.record.measures_drift:
        yield Clause(
            "effective size",
            "over the last half of the run, the generation time was taken as the years for each "
            "birth along lines of descent, and the effective size from the share of gene diversity "
            "that unlinked neutral loci lost in a generation",
        )


def recombination_applies(scenario: Scenario) -> tuple[bool, bool]:
    """Whether free loci off the map can recombine: within a trait, and between two traits."""
    genetics, traits = scenario.settings.genetics, scenario.settings.traits
    if genetics.ploidy == 1:
        return False, False
    shared = set(genetics.pleiotropy.traits if genetics.pleiotropy else ())
    unmapped = [name for name in scenario.free_traits if traits[name].positions is None]
    within = any((traits[name].loci or genetics.loci) > 1 for name in unmapped)
    return within, len({"" if name in shared else name for name in unmapped}) > 1


def _linkage(scenario: Scenario) -> Iterator[Clause]:
    genetics, traits = scenario.settings.genetics, scenario.settings.traits
    mapped = [name for name in scenario.free_traits if traits[name].positions is not None]
    if mapped:
        where = f"the loci of {listed(map(words, mapped))} lay {_map(traits[n] for n in mapped)}"
        yield Clause("linkage", f"{where}, and recombined by Haldane's function")
    between = genetics.recombination_between_traits
    chances = genetics.recombination, genetics.recombination if between is None else between
    places = "neighbouring loci of a trait", "one trait's last locus and the next one's first"
    each = zip(places, chances, recombination_applies(scenario), strict=True)
    if not (acting := {place: chance for place, chance, applies in each if applies}):
        return
    if set(acting.values()) == {FREE_RECOMBINATION}:
        yield Clause("linkage", f"{'loci off the map' if mapped else 'the loci'} were unlinked")
        return
    said = listed(f"{exact(chance)} between {place}" for place, chance in acting.items())
    yield Clause("linkage", f"{'off the map, ' * bool(mapped)}the chance of a crossover was {said}")


def _map(traits: Iterable[TraitSettings]) -> str:
    places: dict[int, list[float]] = {}
    for trait in traits:
        for chromosome, position in zip(cycle(trait.chromosome or [1]), trait.positions or ()):
            places.setdefault(chromosome, []).append(position)
    span = sum(max(own) - min(own) for own in places.values())
    in_all = " in all" * (len(places) > 1)
    return f"on {counted(len(places), 'chromosome')}, spanning {exact(span)} cM{in_all}"


def _two_alleles(name: str, trait: TraitSettings) -> Iterator[Clause]:
    def spanned(values: list[float]) -> str:
        low, high = exact(min(values)), exact(max(values))
        return low if low == high else f"between {low} and {high}"

    if trait.allele_effect and trait.allele_frequency:
        yield Clause(
            "alleles",
            f"each locus of {words(name)} had an allele without effect and one that added "
            f"{spanned(trait.allele_effect)} to a base of {exact(trait.initial)}, at a frequency "
            f"of {spanned(trait.allele_frequency)} among the founders",
        )


def _mutation(trait: TraitSettings, copies: int) -> str:
    if not trait.mutates:
        return "{} did not mutate"
    how = f"by a normal step with standard deviation {exact(trait.mutation_sd)}"
    what = "every allele copy of {}" if copies > 1 else "{}"
    return (
        f"at a birth, {what} mutated with the chance {exact(trait.mutation_rate)}, "
        f"{'into the other allele' if trait.allele_effect else how}"
    )
