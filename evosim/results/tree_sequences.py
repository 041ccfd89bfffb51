"""Build tskit's tables, with their metadata, from a replicate's stored genealogy.

It needs only what a result holds, and so runs no life cycle of a user's.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.common.errors import InputError, suggest
from evosim.common.extras import needed
from evosim.common.validation import check_whole
from evosim.genetics.chromosomes import Chromosomes
from evosim.genetics.genealogy import Genealogy, as_states, places_of
from evosim.genetics.pedigree import FATHER, FIRST_NODE, ID, MOTHER, NOBODY, nodes_of
from evosim.results.variables import names_of
from evosim.scenario.chromosomes import lay_out_chromosomes
from evosim.scenario.genes import dominance_of, loci_of

if TYPE_CHECKING:
    from evosim.results.result import Result

_MOST_SURVIVORS_LISTED = 10
# For each table, the type and the meaning of each field of its metadata.
_FIELDS: dict[str, dict[str, tuple[Any, str]]] = {
    "sequence": {
        "scenario": ("string", "The scenario's name"),
        "replicate": ("integer", "Counted from 0"),
        "years": ("integer", "The year of the last census, which is the founders' time"),
        "ploidy": ("integer", "The nodes of an individual; its mother's copy is first"),
        "traits": ("object", "For each: its initial value, dominance and bounds"),
        "chromosomes": ("array", "For each: its number, start, bases and centimorgans"),
    },
    "populations": {
        "name": ("string", "A name that msprime accepts"),
        "description": ("string", "Who they are"),
        "patch": (["string", "integer"], "Its label in the result"),
        "species": ("string", "Its name in the result"),
    },
    "individuals": {
        "id": ("integer", "Its number in order of birth, from the founders on"),
        "mother": (["integer", "null"], "Her id; null for a founder"),
        "father": (["integer", "null"], "His id; null for a founder or a clone"),
        "birth_year": ("number", "The last census's year, less its nodes' time"),
        "stage": ("string", "At the last census"),
        "patch": (["string", "integer"], "Where it lives"),
        "species": ("string", "Its name in the result"),
        "sex": ("string", "female or male, where the sexes are separate"),
        "traits": ("object", "Its row of final_traits, by name"),
        "genetic_values": ("object", "Its traits before environmental deviations and bounds"),
    },
    "sites": {
        "traits": ("array", "The traits that a trait locus affects; a neutral site has none"),
        "locus": ("integer", "Its number among those traits' loci, from 1"),
    },
    "mutations": {
        "effects": ("object", "By trait, the new allele's whole effect. It replaces the old one's"),
        "changes": ("object", "By trait, that effect less the old allele's"),
    },
}


def tree_sequence_of(result: "Result", replicate: int, species: str | None) -> Any:
    """The genealogy of a replicate's final sample, or of those of one species in it."""
    arrays = _stored(result, replicate)
    tskit, settings = needed("tskit", "A genealogy"), result.scenario.settings
    chromosomes = lay_out_chromosomes(settings.genetics, settings.traits)
    genealogy, seasons = Genealogy.from_arrays(arrays), int(arrays["seasons"][0])
    tables = tskit.TableCollection(chromosomes.sequence_length)
    tables.time_units = "years"
    tables.metadata_schema = _schema(tskit, "sequence")
    for name in ("populations", "individuals", "sites", "mutations"):
        getattr(tables, name).metadata_schema = _schema(tskit, name)
    tables.metadata = _sequence_metadata(result, replicate, chromosomes)
    tables.provenances.add_row(json.dumps(_provenance(result, replicate, tskit.__version__)))

    # The samples come first, in the order of their individuals.
    ploidy, identities = settings.genetics.ploidy, arrays["identity_of"]
    samples = nodes_of(identities[:, FIRST_NODE], ploidy)
    order = np.append(samples, np.delete(np.arange(len(genealogy.node_birth)), samples)[::-1])
    numbers, is_sample = order.argsort().astype(np.int32), np.arange(len(order)) < len(samples)
    tables.nodes.set_columns(
        flags=(is_sample * tskit.NODE_IS_SAMPLE).astype(np.uint32),
        time=(settings.years * seasons - genealogy.node_birth[order]) / seasons,
        population=genealogy.node_group[order],
        individual=np.where(is_sample, np.arange(len(order)) // ploidy, -1).astype(np.int32),
    )
    left, right, parent, child = genealogy.edges
    tables.edges.set_columns(left, right, numbers[parent], numbers[child])
    # Simplifying cuts a founder's edge where it turns from a common ancestor into a bare root.
    tables.edges.squash()
    groups = _group_labels(result)
    _add_populations(tables, groups)
    own_groups = [groups[group] for group in genealogy.node_group[identities[:, FIRST_NODE]]]
    births = genealogy.node_birth[identities[:, FIRST_NODE]] / seasons
    _add_individuals(
        tables, _individuals(result, replicate, own_groups, births), identities, ploidy
    )
    loci = list(_loci(result, chromosomes))
    for base, locus in zip(chromosomes.site_base.tolist(), loci, strict=True):
        tables.sites.add_row(base, _state([0.0] * len(locus["traits"])))
    _set_metadata(tables.sites, loci)
    times = (settings.years * seasons - genealogy.mutation_birth) / seasons
    _add_mutations(tables, genealogy, numbers, times, loci)
    if species is not None:
        _keep_species(tables, result, replicate, species)
    return tables.tree_sequence()


def no_genealogy(name: str) -> InputError:
    return InputError(
        f"{name} holds no genealogy. Run its scenario again with genealogy = true under [record], "
        "or with --set record.genealogy=true."
    )


def _stored(result: "Result", replicate: int) -> Mapping[str, np.ndarray]:
    name, count = f'"{result.path or result.scenario.name}"', len(result.survived)
    if not result.genealogies:
        raise no_genealogy(name)
    if check_whole("replicate", replicate, least=0) >= count:
        has = f"only the replicates 0 to {count - 1}" if count > 1 else "only replicate 0"
        raise InputError(
            f"There is no replicate {replicate}: {name} has {has}. Choose from what it has, or add "
            f"more with --resume --set replicates={replicate + 1}."
        )
    if not result.survived[replicate]:
        living = np.flatnonzero(result.survived).tolist()
        listed = ", ".join(map(str, living[:_MOST_SURVIVORS_LISTED]))
        more = ", …" * (len(living) > _MOST_SURVIVORS_LISTED)
        remedy = f"Choose one that survived: {listed}{more}."
        if not living:
            remedy = "None survived, so run fewer years, more replicates or a larger population."
        raise InputError(
            f"Replicate {replicate} of {name} died out in year "
            f"{result['extinction_year'][replicate]:.0f}, so it has no genealogy. {remedy}"
        )
    return result.genealogies[replicate]


def _schema(tskit: Any, table: str) -> Any:
    # No field is required, so that msprime can add rows of its own.
    fields = {
        name: {"type": kind, "description": meaning}
        for name, (kind, meaning) in _FIELDS[table].items()
    }
    return tskit.MetadataSchema({"codec": "json", "type": "object", "properties": fields})


def _set_metadata(table: Any, rows: Iterable[Mapping[str, Any]]) -> None:
    table.packset_metadata(list(map(table.metadata_schema.encode_row, rows)))


def _sequence_metadata(
    result: "Result", replicate: int, chromosomes: Chromosomes
) -> dict[str, Any]:
    settings = result.scenario.settings
    traits = {
        name: {
            "initial": trait.initial,
            "dominance": dominance_of(settings.genetics, trait),
            "bounds": trait.bounds or [None, None],
        }
        for name, trait in settings.traits.items()
    }
    columns = {
        "number": chromosomes.numbers.tolist(),
        "start": chromosomes.starts[:-1].tolist(),
        "bases": chromosomes.bases.tolist(),
        "centimorgans": [float(f"{100 * length:.12g}") for length in chromosomes.morgans],
    }
    rows = zip(*columns.values(), strict=True)
    return {
        "scenario": result.scenario.name,
        "replicate": int(replicate),
        "years": settings.years,
        "ploidy": settings.genetics.ploidy,
        "traits": traits,
        "chromosomes": [dict(zip(columns, row, strict=True)) for row in rows],
    }


def _provenance(result: "Result", replicate: int, tskit_version: str) -> dict[str, Any]:
    versions = result.versions | {"tskit": tskit_version}
    return {
        "schema_version": "1.0.0",
        "software": {"name": "evosim", "version": versions.pop("evosim")},
        "parameters": {
            "command": "run",
            "scenario": json.loads(result.attributes["scenario"]),
            "replicate": int(replicate),
        },
        "environment": {"libraries": {name: {"version": one} for name, one in versions.items()}},
    }


def _group_labels(result: "Result") -> list[dict[str, Any]]:
    """Each group's patch and species, as far as the scenario has those."""
    names = [name for name in ("patch", "species") if name in result.variables]
    labels = product(*(result[name].tolist() for name in names))
    return [dict(zip(names, own, strict=True)) for own in labels]


def _add_populations(tables: Any, groups: list[dict[str, Any]]) -> None:
    names = ["_".join(map(str, group.values())) for group in groups]
    if len(set(names)) < len(names) or not all(map(str.isidentifier, names)):
        names = [f"pop_{number}" for number in range(len(groups))]
    rows = (
        {"name": name, "description": ", ".join(f"{k} {v}" for k, v in group.items())} | group
        for name, group in zip(names, groups, strict=True)
    )
    for _ in groups:
        tables.populations.add_row()
    _set_metadata(tables.populations, rows)


def _individuals(
    result: "Result", replicate: int, own_groups: list[dict[str, Any]], births: np.ndarray
) -> Iterator[dict[str, Any]]:
    arrays, traits = result.genealogies[replicate], result["trait"].tolist()
    stages, expressed = result["stage"].tolist(), result["final_traits"][replicate]
    for place, identity in enumerate(arrays["identity_of"].tolist()):
        mother, father = (None if identity[k] == NOBODY else identity[k] for k in (MOTHER, FATHER))
        values = expressed[place].tolist(), arrays["genetic_values"][place].tolist()
        own = {
            "id": identity[ID],
            "mother": mother,
            "father": father,
            "birth_year": float(births[place]),
            "stage": stages[arrays["stage_of"][place]],
            "traits": dict(zip(traits, values[0], strict=True)),
            "genetic_values": dict(zip(traits, values[1], strict=True)),
        }
        if "is_male" in arrays:
            own["sex"] = "male" if arrays["is_male"][place] else "female"
        yield own | own_groups[place]


def _add_individuals(
    tables: Any, metadata: Iterable[dict[str, Any]], identities: np.ndarray, ploidy: int
) -> None:
    """tskit's own column of parents can name only those that are in the sample."""
    place_of = {number: place for place, number in enumerate(identities[:, ID].tolist())}
    parents = identities[:, MOTHER : MOTHER + ploidy].ravel().tolist()
    tables.individuals.set_columns(
        flags=np.zeros(len(identities), np.uint32),
        parents=[place_of.get(number, -1) for number in parents],
        parents_offset=ploidy * np.arange(len(identities) + 1, dtype=np.uint64),
        metadata_schema=repr(tables.individuals.metadata_schema),
    )
    _set_metadata(tables.individuals, metadata)


def _loci(result: "Result", chromosomes: Chromosomes) -> Iterator[dict[str, Any]]:
    """Each site's metadata."""
    settings = result.scenario.settings
    counts = loci_of(settings.genetics, settings.traits)
    loci = [(name, number + 1) for name, count in counts.items() for number in range(count)]
    for row in chromosomes.site_loci.tolist():
        yield {"traits": [loci[locus][0] for locus in dict.fromkeys(row)], "locus": loci[row[0]][1]}


def _state(effects: Iterable[float]) -> str:
    """An allele is named by its effects, so alleles that act alike are alike to tskit too."""
    return ";".join(repr(effect + 0.0) for effect in effects)


def _add_mutations(
    tables: Any,
    genealogy: Genealogy,
    numbers: np.ndarray,
    times: np.ndarray,
    loci: list[dict[str, Any]],
) -> None:
    """Add the mutations with their effects, and sort the tables."""
    tables.mutations.set_columns(
        site=genealogy.mutation_site,
        node=numbers[genealogy.mutation_node],
        time=times,
        **as_states(np.arange(len(times))),
        metadata_schema=repr(tables.mutations.metadata_schema),
    )
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    effects = genealogy.mutation_effects[places_of(tables.mutations)].astype(float)
    changes = effects - np.append(effects, [[0.0] * effects.shape[1]], 0)[tables.mutations.parent]
    traits = (loci[site]["traits"] for site in tables.mutations.site.tolist())
    rows = [
        {
            "effects": dict(zip(names, effect, strict=False)),
            "changes": dict(zip(names, change, strict=False)),
        }
        for names, effect, change in zip(traits, effects.tolist(), changes.tolist(), strict=True)
    ]
    tables.mutations.packset_derived_state([_state(row["effects"].values()) for row in rows])
    _set_metadata(tables.mutations, rows)


def _keep_species(tables: Any, result: "Result", replicate: int, species: str) -> None:
    names = names_of(result, "species")
    if not names:
        raise InputError(
            f'The species is "{species}", but the scenario has only one. Leave it out.'
        )
    if species not in names:
        raise InputError(f'The scenario has no species "{species}". {suggest(species, names)}')
    is_own = tables.nodes.population % len(names) == names.index(species)
    if not len(samples := np.flatnonzero(is_own & (tables.nodes.individual >= 0))):
        died = result["species_extinction_year"][replicate, names.index(species)]
        cause = "It is too rare: raise record.final_sample."
        if not math.isnan(died):
            cause = f"It died out in year {died:.0f}: choose another replicate or species."
        raise InputError(f'The sample of replicate {replicate} has no "{species}". {cause}')
    tables.simplify(samples, keep_input_roots=True, filter_sites=False, filter_populations=False)
