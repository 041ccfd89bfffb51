"""What is recorded of a replicate, and in which years."""

from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from evosim.environment.streams import stream
from evosim.environment.weather import Weather
from evosim.genetics.statistics import genetic_statistics
from evosim.results.checkpoints import Replicate
from evosim.results.variables import Arrays, Variable, Variables, labels
from evosim.running import group_records
from evosim.running.ancestry import Ancestry
from evosim.scenario.groups import Groups
from evosim.scenario.scenario import Scenario
from evosim.scenario.traits import type_traits
from evosim.simulation.simulation import Simulation
from evosim.simulation.tallies import Tallies

if TYPE_CHECKING:
    from evosim.mesa_models.engine import AgentEngine

# Its `traits`, `genomes` and `groups` take the numbers of some individuals, which are below `size`.
# Those run in order of group, and its `group_sizes()` has an entry for every group.
Engine: TypeAlias = "Simulation | AgentEngine"

MOST_SNAPSHOTS, SNAPSHOT_SAMPLE = 128, 250
_LEAST_SNAPSHOT_STRIDE = 4
# Without any genetic option, genetic statistics are taken at only one snapshot in this many.
_PLAIN_GENETICS = 16
# Single precision holds seven digits.
_MOST_STEPS_FROM_ZERO = 10_000
TIMES = ("year", "snapshot_year", "genetics_year")
_YEARLY_DIMENSIONS = {
    "type_share": ("type",),
    "allele_frequency": ("two_allele_locus",),
    "stage_size": ("stage",),
    "stage_trait_mean": ("stage", "trait"),
}


def _every(stride: int, last: int) -> np.ndarray:
    return np.append(np.arange(0, last, stride), last)


def calendar(scenario: Scenario) -> dict[str, np.ndarray]:
    """The years in which to record the census, snapshots of individuals and genetic statistics.

    The snapshots' stride is a power of two, so a longer run keeps some of a shorter one's.
    """
    settings, stride = scenario.settings, _LEAST_SNAPSHOT_STRIDE
    while stride * MOST_SNAPSHOTS < settings.years:
        stride *= 2
    genetics_stride = stride if scenario.parts.architecture.options else _PLAIN_GENETICS * stride
    return {
        "year": _every(settings.record_every, settings.years),
        "snapshot_year": _every(stride, settings.years),
        "genetics_year": _every(settings.record.genetics_every or genetics_stride, settings.years),
    }


def on_calendar(variables: Variables, scenario: Scenario, last_year: int) -> Variables:
    """An earlier run's records on this scenario's calendar. Years that it lacks are NaN, or 0."""
    times = {when: years[years <= last_year] for when, years in calendar(scenario).items()}
    moved = {}
    for name, (dimensions, values) in variables.items():
        if (when := next(iter(dimensions), "")) in times and name != when:
            recorded = variables[when].values
            _, taken, wanted = np.intersect1d(recorded, times[when], return_indices=True)
            blank = np.nan if values.dtype.kind == "f" else 0
            filled = np.full((len(times[when]), *values.shape[1:]), blank, values.dtype)
            filled[wanted] = values[taken]
            moved[name] = Variable(dimensions, filled)
    return variables | moved | labels(**times)


def shared_variables(scenario: Scenario) -> Variables:
    """The dimensions' labels and the founder types' traits, which all replicates share."""
    settings, (_, rules, environment, genes, groups) = scenario.settings, scenario.parts
    names: dict[str, Any] = {
        "replicate": np.arange(settings.replicates),
        **calendar(scenario),
        "trait": rules.trait_names,
        "other_trait": rules.trait_names,
        "stage": rules.stage_names,
        "parameter": environment.varying,
        "cue": list(settings.cues or ()),
        "type": [one.name for one in scenario.types],
        "two_allele_locus": _locus_names(scenario, genes.two_allele_loci),
        "locus": _locus_names(scenario, np.arange(genes.locus_count * settings.record.genotypes)),
    }
    variables = labels(**{name: values for name, values in names.items() if len(values)})
    if cues := names["cue"]:
        first_group = group_records.cue_moments(environment, cues).reshape(2, -1, len(cues))[:, 0]
        for name, values in zip(("cue_mean", "cue_sd"), first_group, strict=True):
            variables[name] = Variable(("cue",), values)
    if groups:
        variables |= group_records.shared_by_groups(groups, environment, cues)
    if scenario.types:
        values = type_traits(scenario.types, settings.traits)
        variables["type_traits"] = Variable(("type", "trait"), values)
    return variables


def _locus_names(scenario: Scenario, loci: np.ndarray) -> list[str]:
    first, names = scenario.parts.architecture.first_locus, list(scenario.settings.traits)
    traits = np.searchsorted(first, loci.astype(int), side="right") - 1
    return [f"{names[t]}:{locus - first[t] + 1}" for t, locus in zip(traits, loci, strict=True)]


def _snapshot_precision(scenario: Scenario) -> type:
    """Single precision, unless that would blur a trait that is far from 0, as dates are."""
    traits = scenario.settings.traits.values()
    among_types = type_traits(scenario.types, scenario.settings.traits).T
    for trait, values in zip(traits, among_types, strict=True):
        effects = map(abs, trait.allele_effect or ())
        step = max(trait.mutation_sd, trait.initial_sd, trait.environmental_sd, *effects)
        step = step or (np.ptp(values) if len(values) else 0)
        if step and abs(trait.initial) > _MOST_STEPS_FROM_ZERO * step:
            return np.float64
    return np.float32


class Recorder:
    """Records one replicate from the engine's year on, after the records of its `start`."""

    def __init__(
        self,
        scenario: Scenario,
        replicate: int,
        engine: Engine,
        start: Replicate | None,
        *,
        memory: float,
    ) -> None:
        self._scenario, self._replicate, first_year = scenario, replicate, engine.year
        self._earlier = start.variables if start else None
        self._calendar = calendar(scenario)
        self._years = {when: years[years >= first_year] for when, years in self._calendar.items()}
        self.tallies = Tallies.for_years(self._years["year"], scenario.parts)
        state = start.state.arrays if start and start.state else None
        self._ancestry = Ancestry(
            scenario, replicate, engine, state, years=self._years["snapshot_year"], memory=memory
        )
        # In these years the engine stops, so that individuals can be sampled.
        self.sampled_years: list[int] = np.union1d(
            self._years["snapshot_year"], self._years["genetics_year"]
        ).tolist()
        genes = scenario.parts.architecture
        shape = (SNAPSHOT_SAMPLE, len(genes.initial))
        precision = _snapshot_precision(scenario)
        self._sampled = {
            "snapshot_traits": self._blank("snapshot_year", ("sampled", "trait"), shape, precision)
        }
        for name, values in genetic_statistics(genes, np.empty(0), 0).items():
            dimensions = ("trait", "other_trait")[: values.ndim]
            self._sampled[name] = self._blank("genetics_year", dimensions, values.shape, np.float64)
        self._groups, self._first_year = scenario.parts.groups, first_year
        if self._groups:
            self._sampled |= self._blanks_for(self._groups, len(genes.initial), precision)

    def _blanks_for(self, groups: Groups, traits: int, precision: type) -> Variables:
        blanks, blank = {}, partial(self._blank, "genetics_year", dtype=np.float64)
        for name in ("F_ST", "Q_ST") if groups.patches else ():
            blanks[name] = blank(("trait",), (traits,))
            if groups.species:
                shape = groups.species_count, traits
                blanks[f"species_{name}"] = blank(("species", "trait"), shape)
        if pools := group_records.sampled_pools(groups):
            sample = group_records.pool_sample(groups, SNAPSHOT_SAMPLE)
            dimensions = "gene_pool", "gene_pool_sampled", "trait"
            blanks["gene_pool_snapshot_traits"] = self._blank(
                "snapshot_year", dimensions, (pools, sample, traits), precision
            )
            dimensions = "gene_pool", "trait", "other_trait"
            blanks["gene_pool_genetic_covariance"] = blank(dimensions, (pools, traits, traits))
        return blanks

    def _blank(self, when: str, dimensions: tuple, shape: tuple, dtype: type) -> Variable:
        values = np.full((len(self._years[when]), *shape), np.nan, dtype)
        return Variable((when, *dimensions), values)

    def sample(self, engine: Engine, year: int) -> None:
        """Take the snapshot of traits and the genetic statistics, if they are due this year."""
        if not engine.size:
            return
        if (place := self._place("snapshot_year", year)) is not None:
            traits = engine.traits(self._choose(engine, SNAPSHOT_SAMPLE, year))
            self._sampled["snapshot_traits"].values[place, : len(traits)] = traits
            if self._groups and (own := self._sampled.get("gene_pool_snapshot_traits")):
                generator = self._generator("gene pools", year)
                group_records.sample_pools(self._groups, engine, own.values[place], generator)
        if (place := self._place("genetics_year", year)) is not None:
            most = self._scenario.settings.record.genetics_sample
            everyone = engine.size <= most
            chosen = None if everyone else self._choose(engine, most, "genetics", year)
            stats = genetic_statistics(engine.architecture, engine.genomes(chosen), engine.size)
            if self._groups:
                stats |= self._genetics_of_groups(self._groups, engine, most, year)
            for name, values in stats.items():
                self._sampled[name].values[place] = values

    def _genetics_of_groups(
        self, groups: Groups, engine: Engine, most: int, year: int
    ) -> dict[str, np.ndarray]:
        found, generator = dict[str, np.ndarray](), self._generator("genetics of groups", year)
        if groups.patches:
            found |= group_records.differentiation_among_patches(groups, engine, most, generator)
        if group_records.sampled_pools(groups):
            covariances = group_records.pool_covariances(groups, engine, most, generator)
            found["gene_pool_genetic_covariance"] = covariances
        return found

    def _place(self, when: str, year: int) -> int | None:
        place = int(np.searchsorted(self._years[when], year))
        return place if self._years[when][place] == year else None

    def _generator(self, *name: int | str) -> np.random.Generator:
        return stream(self._scenario.seed or 0, self._replicate, "recording", *name)

    def _choose(self, engine: Engine, most: int, *name: int | str) -> np.ndarray:
        return self._generator(*name).choice(engine.size, min(most, engine.size), replace=False)

    def before(self, year: int) -> Variables:
        """The records of all years before `year`, with their labels."""
        counts = {when: int(np.searchsorted(years, year)) for when, years in self._years.items()}
        variables = self._sampled | self._ancestry.drift_records()
        tallies = self.tallies.first(counts["year"])
        if self._groups:
            variables |= group_records.yearly_by_groups(self._groups, tallies)
        for name, values in tallies.variables().items():
            dimensions = _YEARLY_DIMENSIONS.get(name, ("trait",) * (values.ndim - 1))
            variables[name] = Variable(("year", *dimensions), values)
        times = {when: years[years < year] for when, years in self._calendar.items()}
        for name, (dimensions, values) in variables.items():
            when = dimensions[0]
            values = values[: counts[when]]
            if self._earlier:
                done = len(times[when]) - len(values)
                values = np.concatenate([self._earlier[name].values[:done], values])
            variables[name] = Variable(dimensions, values)
        if self._groups and self._groups.species:
            variables["species_extinction_year"] = Variable(("species",), self._losses(year))
        return variables | labels(**times)

    def _losses(self, year: int) -> np.ndarray:
        """For each species, the first census before `year` that found none of it; or else NaN."""
        missed = np.maximum(self.tallies.last_seen + 1, self._first_year)
        earlier = self._earlier["species_extinction_year"].values if self._earlier else np.nan
        return np.fmin(earlier, np.where(missed < year, missed, np.nan))

    def at_the_end(self, engine: Engine) -> tuple[Variables, Arrays | None]:
        """All of a finished replicate's records, and any genealogy of its final sample."""
        settings = self._scenario.settings
        record, variables = settings.record, self.before(settings.years + 1)
        if self._scenario.parts.environment.varying:
            weather = self._weather()
            if self._groups:
                local = group_records.by_group(self._groups, weather, ("year",), ("parameter",))
                variables["local_environment"], weather = local, weather.mean(axis=(1, 2))
            variables["environment"] = Variable(("year", "parameter"), weather)
        died = np.array(np.nan if engine.size else engine.year, float)
        variables["extinction_year"] = Variable((), died)
        chosen = self._choose(engine, record.final_sample, "final")
        traits = _or_nan(engine.traits(chosen))
        variables["final_traits"] = Variable(("individual", "trait"), traits)
        if self._groups:
            positions = group_records.final_positions(self._groups, engine.groups(chosen))
            for name, values in positions.items():
                variables[name] = Variable(("individual",), _or_nan(values))
        if record.genotypes:
            alleles = _or_nan(engine.architecture.alleles(engine.genomes(chosen)))
            variables["final_genotypes"] = Variable(("individual", "locus", "copy"), alleles)
        return variables, self._ancestry.genealogy_of(chosen)

    def _weather(self) -> np.ndarray:
        """The varying parameters by year, drawn again so that they go on after an extinction."""
        environment, years = self._scenario.parts.environment, self._calendar["year"]
        weather = Weather(environment, seed=self._scenario.seed or 0, replicate=self._replicate)
        columns = [list(environment.ranges).index(name) for name in environment.varying]
        # A block at a time, since the constant columns of many groups take much room.
        parts = np.split(years, range(environment.block_years, len(years), environment.block_years))
        return np.concatenate([weather.of(part)[..., columns] for part in parts])


def _or_nan(sample: np.ndarray) -> np.ndarray:
    """A row of NaN in place of an empty sample: netCDF has no fixed dimension of length 0."""
    return sample if len(sample) else np.full((1, *sample.shape[1:]), np.nan, sample.dtype)
