"""Which of the prediction's assumptions a scenario's genetics or small patches break."""

import math

import numpy as np

from evosim.common.digits import brief
from evosim.comparison.verdicts import last_half
from evosim.compiled.planning import lone_matrices
from evosim.compiled.rules import DISPERSAL
from evosim.genetics.architecture import ADDITIVE
from evosim.results.result import Result
from evosim.scenario.genes import dominance_of
from evosim.scenario.scenario import Scenario
from evosim.theory.prediction import Prediction

# In large islands, kin add about 1 / (2 × cost × number) to dispersal. This much is worth a note.
_KIN_EFFECT, _LEAST_COST, _SMALL_PATCH = 0.005, 0.05, 100


def _may_bear_several_stages(scenario: Scenario) -> bool:
    """Whether young may be born into several stages. A user's code is not run, so it may."""
    if scenario.has_own_code:
        return True
    _, rules, environment, genes, _ = scenario.parts
    births = lone_matrices(rules, genes.initial, environment, scenario.settings.population.size)[0]
    return bool((births.any(axis=2).sum(axis=1) > 1).any())


def broken_by_mating(scenario: Scenario, stage_count: int) -> list[str]:
    """Notes on the broken assumptions that change even a rare mutant's growth rate."""
    settings = scenario.settings
    genetics, found = settings.genetics, []
    if genetics.ploidy == 2 and stage_count > 1 and _may_bear_several_stages(scenario):
        found.append(
            "genetics.ploidy is 2. The prediction assumes that a parent sets the stage of its "
            "young. Here only the mother does, which matters if young are born into several stages."
        )
    if genetics.fathers == "even":
        found.append(
            'genetics.fathers is "even". The prediction assumes that all young are gained in '
            "proportion to fecundity. Here fathers' are not, which halves selection on it."
        )
    if genetics.selfing:
        found.append(
            f"genetics.selfing is {genetics.selfing:g}. The prediction assumes that a rare mutant "
            "breeds true. Here it has homozygous young too, with another value."
        )
    if genetics.sexes == "separate":
        found.append(
            'genetics.sexes is "separate". The prediction assumes that every active individual '
            "can breed. Here a year without a male or a female has no young, and drift is stronger."
        )
    for name, trait in settings.traits.items():
        if trait.environmental_sd:
            found.append(
                f"traits.{name}.environmental_sd is {trait.environmental_sd:g}. The prediction "
                "assumes one value for each genotype. A spread hedges bets by itself, and can move "
                "the best mean or prevent a split."
            )
    return found


def _displaced_fixed_traits(result: Result, free: list[str]) -> list[str]:
    """Notes on fixed traits that founder types, alleles or an earlier run moved off `initial`."""
    found = []
    for column, (name, trait) in enumerate(result.scenario.settings.traits.items()):
        values = result["trait_mean"][:, 0, column]
        furthest = values[np.abs(values - trait.initial).argmax()]
        same = math.isclose(furthest, trait.initial, rel_tol=1e-6, abs_tol=1e-9)
        if name not in free and not trait.environmental_sd and not same:
            found.append(
                f"traits.{name}.initial is {trait.initial:g}, and the prediction holds it there. "
                f"Here the founders all have {furthest:.6g}, and it does not mutate."
            )
    return found


def _on_kin(result: Result) -> list[str]:
    """A note if patches are so small that competition among kin moves dispersal."""
    landscape, traits = result.scenario.settings.landscape, result["trait"].tolist()
    if not landscape or len(result["patch"]) < 2:
        return []
    name = "patch_species_size" if "species" in result.variables else "patch_size"
    sizes = result[name][:, last_half(result["year"])]
    if not sizes.any():
        return []
    # Relatedness goes as the inverse of the number, so years and patches with few count most.
    size, cost = 1 / np.mean(1 / sizes[sizes > 0]), landscape.dispersal_cost
    evolves = DISPERSAL in traits and DISPERSAL in result.scenario.free_traits
    if size > (1 / (2 * _KIN_EFFECT * max(cost, _LEAST_COST)) if evolves else _SMALL_PATCH):
        return []
    effect = "That favours more dispersal than predicted." if evolves else "Drift is strong there."
    return [
        f"A patch holds about {brief(size, digits=2)} individuals. The prediction takes each patch "
        "as infinite, so it has no competition among kin. Here those that stay compete with their "
        f"own relatives, and those that leave do not. {effect}"
    ]


def _on_pollen(scenario: Scenario) -> list[str]:
    landscape = scenario.settings.landscape
    if not landscape or not landscape.pollen:
        return []
    return [
        f"landscape.pollen is {landscape.pollen:g}. The prediction assumes that genes move only "
        "with the young. Here fathers bring them too, which blurs local adaptation. "
        "`evosim ess --alleles` counts that."
    ]


def _on_shared_founders(scenario: Scenario) -> list[str]:
    stored, replicates = scenario.stored_founders, scenario.settings.replicates
    if not stored or (count := len(stored.sizes)) >= replicates:
        return []
    return [
        f"population.from holds {count:,} population{'s' * (count > 1)} for {replicates:,} "
        "replicates. The intervals assume independent replicates. Here some begin alike, so they "
        "are too narrow until the start is forgotten."
    ]


def broken_assumptions(result: Result, prediction: Prediction) -> list[str]:
    """A note for each assumption of the prediction that the run's genetics breaks."""
    settings, free = result.scenario.settings, prediction.free_traits
    genetics, found = settings.genetics, broken_by_mating(result.scenario, len(result["stage"]))
    found += _on_shared_founders(result.scenario)
    if result.scenario.has_groups:
        found += [*_on_kin(result), *_on_pollen(result.scenario)]
    else:
        found += _displaced_fixed_traits(result, free)
    pools = [one.prediction for one in prediction.gene_pools] or [prediction]
    if genetics.ploidy == 2 and result.scenario.types[1:]:
        found.append(
            "genetics.ploidy is 2. The predicted shares assume that the founders' types breed "
            "true. Here they cross, so types that last together may be alleles of one population."
        )
    if genetics.ploidy == 2 and any(one.share < 1 for pool in pools for one in pool.types):
        found.append(
            "genetics.ploidy is 2. A coalition assumes that its types breed true. Here they cross, "
            "and recombination mixes their alleles unless those are tightly linked."
        )
    if genetics.pleiotropy and len(set(genetics.pleiotropy.traits) & set(free)) > 1:
        found.append(
            "genetics.pleiotropy is set. The prediction assumes that traits vary independently. "
            "Correlated mutations bend the path to it, and at ±1 keep the population on a line."
        )
    for name in free:
        trait = settings.traits[name]
        if (dominance := dominance_of(genetics, trait)) != ADDITIVE:
            found.append(
                f"The dominance for {name} is {dominance:g}. The prediction assumes that like "
                "begets like. Here young need not resemble their parents, and recessive alleles "
                "hide from selection."
            )
        if trait.allele_effect:
            effects = np.broadcast_to(trait.allele_effect, trait.loci or genetics.loci)
            low, high = (
                trait.initial + genetics.ploidy * own.sum()
                for own in (effects[effects < 0], effects[effects > 0])
            )
            found.append(
                f"traits.{name} has two alleles at each locus. The prediction assumes that any "
                f"value can arise. Here homozygotes lie in steps from {low:.4g} to {high:.4g}."
            )
        elif result.scenario.is_kept_to_founders(name):
            found.append(
                f"traits.{name} does not mutate, so it is judged among its founders' values. "
                "`evosim ess` gives the ESS if any value could arise."
            )
        elif not trait.mutates:
            found.append(
                f"traits.{name} does not mutate. The prediction assumes that any value can arise. "
                "Here selection has only the founders' variation to work on."
            )
    return found
