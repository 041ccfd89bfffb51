"""One species' part of a prediction or a comparison, in the form of a lone population's.

A mean over species is nobody's strategy, so text and figures take each species by itself.
"""

from dataclasses import replace

from evosim.common.errors import InputError, suggest
from evosim.common.validation import shown
from evosim.comparison.comparison import Comparison, PatchComparison
from evosim.theory.prediction import Prediction


def species_prediction(prediction: Prediction, name: str) -> Prediction:
    pools = [pool for pool in prediction.gene_pools if pool.species == name]
    if not prediction.gene_pools:
        return replace(prediction, species=None)
    if len(pools) == 1 and prediction.outcome != "alternatives":
        return pools[0].prediction
    types, outcome = [one for one in prediction.types if one.species == name], prediction.outcome
    if prediction.types and len({one.alternative for one in types}) < 2:
        outcome = "coalition" if types[1:] else "ess" if types else "extinction"
    return replace(
        prediction, outcome=outcome, types=types, path=[], species=None, gene_pools=pools
    )


def species_comparison(comparison: Comparison, name: str) -> Comparison:
    known = comparison.species or {}
    if not known:
        raise InputError(
            f"The species is {shown(name)}, but there is no [community]. Leave it out."
        )
    if name not in known:
        raise InputError(f"The species is {shown(name)}. {suggest(str(name), known)}")
    own = known[name]
    patches: dict[str, PatchComparison] = {
        patch: one.species[name] for patch, one in (comparison.patches or {}).items() if one.species
    }
    narrowed = comparison if len(known) == 1 else _without_the_whole(comparison)
    return replace(
        narrowed,
        verdict=own.verdict,
        traits=own.traits,
        extinct_replicates=own.extinct_replicates,
        extinction_years=own.extinction_years,
        extinctions=own.extinctions,
        prediction=species_prediction(comparison.prediction, name),
        clusters=own.clusters,
        course=own.course,
        patches=patches or None,
        species=None,
    )


def _without_the_whole(comparison: Comparison) -> Comparison:
    return replace(
        comparison, correlations=None, clusters_by_replicate=None, reached=None, competition=None
    )


def each_species(comparison: Comparison) -> dict[str, Comparison]:
    """Each species' comparison by name. Without a community there is one, whose name is empty."""
    if not comparison.species:
        return {"": comparison}
    return {name: species_comparison(comparison, name) for name in comparison.species}


def is_excluded(comparison: Comparison, name: str) -> bool:
    """Whether the theory has this species die out, so that there is nothing to judge it by."""
    own = (comparison.species or {}).get(name)
    return own is not None and own.persists is False


def has_several_species(finding: Prediction | Comparison) -> bool:
    return len(finding.species or ()) > 1


def judged_species(comparison: Comparison) -> dict[str, Comparison]:
    """`each_species`, without those that the theory excludes."""
    species = each_species(comparison).items()
    return {name: own for name, own in species if not is_excluded(comparison, name)}
