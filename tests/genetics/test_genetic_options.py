"""Each genetic option against a textbook result, in both engines.

The date is neutral unless a test selects on it, and a hatching fraction above 1 acts as 1.
"""

import math

import numpy as np
import pytest
from builders import diapause
from scipy import stats

import evosim

# The chance that a correct simulator fails one check.
ALPHA = 1e-4
Z = stats.norm.isf(ALPHA / 2)
DATE, H = "switch_date", "hatching_fraction"
TWO_ALLELES = {"allele_effect": 1, "allele_frequency": 0.5}


@pytest.fixture(params=["compiled", pytest.param("agents", marks=pytest.mark.slow)])
def generations(request):
    """Runs Wright–Fisher generations, and returns the data of the one replicate."""

    def run(date=None, *, years=1, hatching=None, genetics=None, types=None, **life_cycle):
        size = {"compiled": 40_000, "agents": 3000}[request.param]
        size = life_cycle.pop("size", size)
        settings = {"selection_strength": 0, "capacity": 1e3 * size, "capacity_slope": 0}
        scenario = diapause(life_cycle.pop("optimum", 0), **settings | life_cycle) | {
            "seed": 1,
            "years": years,
            "population": {"size": size, "ceiling": size} | ({"types": types} if types else {}),
            "genetics": {"ploidy": 2} | (genetics or {}),
            "traits": {DATE: {"initial": 0} | (date or {}), H: hatching or {"initial": 1}},
            "record": {
                "genotypes": True,
                "final_sample": size,
                "genetics_sample": size,
                "genetics_every": 1,
            },
        }
        return evosim.run(scenario, engine=request.param).data.isel(replicate=0)

    return run


def alleles(data, trait=DATE):
    """Individual, locus, copy."""
    own = [name for name in data.locus.values if name.startswith(trait)]
    return data.final_genotypes.sel(locus=own).values.astype(float)


def assert_near(found, expected, error):
    assert abs(found - expected) < Z * error, (found, expected, error)


def assert_share(hits, expected):
    assert stats.binomtest(int(hits.sum()), hits.size, expected).pvalue > ALPHA


def two_types(**values):
    return [
        {"name": "low", "share": 0.5} | dict.fromkeys(values, 0),
        {"name": "high", "share": 0.5} | values,
    ]


@pytest.mark.parametrize("rate", [0, 0.1, 0.5])
def test_linkage_disequilibrium_decays_by_one_less_the_recombination(generations, rate):
    years, genetics = 4, {"loci": 2, "recombination": rate}
    data = generations(years=years, genetics=genetics, types=two_types(switch_date=4))
    first, second = alleles(data).transpose(1, 0, 2).reshape(2, -1)
    disequilibrium = np.mean(first * second) - first.mean() * second.mean()
    # The founders are homozygous, so their meioses change nothing. Each year adds sampling error.
    expected = 0.25 * (1 - rate) ** (years - 1)
    assert_near(disequilibrium, expected, 0.25 * math.sqrt(2 * years / len(first)))


def recombinants(data, first, second):
    """Among the second generation's gametes. Half of their parents were heterozygous."""
    genotypes = data.final_genotypes
    return ((genotypes.sel(locus=first) != 0) != (genotypes.sel(locus=second) != 0)).values[:, 0]


def test_traits_have_their_own_linkage(generations):
    genetics = {"loci": 2, "recombination": 0.05, "recombination_between_traits": 0.3}
    types = two_types(switch_date=4)
    types[0][H], types[1][H] = 1, 0.999999
    data = generations(years=2, genetics=genetics, types=types)
    assert_share(recombinants(data, f"{DATE}:1", f"{DATE}:2"), 0.05 / 2)
    assert_share(recombinants(data, f"{DATE}:2", f"{H}:1"), 0.3 / 2)


def test_a_map_follows_haldanes_function(generations):
    date = {"loci": 3, "positions": [50, 0, 0], "chromosome": [1, 1, 2]}
    types = two_types(switch_date=6)
    types[0][H], types[1][H] = 1, 0.999999
    data = generations(date, hatching={"initial": 1, "positions": 10}, years=2, types=types)
    for first, second, morgans in [
        (f"{DATE}:2", f"{H}:1", 0.1),
        (f"{DATE}:1", f"{H}:1", 0.4),
        (f"{DATE}:1", f"{DATE}:2", 0.5),
        (f"{DATE}:2", f"{DATE}:3", math.inf),
    ]:
        assert_share(recombinants(data, first, second), (1 - math.exp(-2 * morgans)) / 4)


@pytest.mark.parametrize("selfing", [0.5, 0.9])
def test_selfing_gives_the_inbreeding_coefficient(generations, selfing):
    years = 10
    data = generations(TWO_ALLELES, years=years, genetics={"selfing": selfing})
    last = data.sel(genetics_year=years, trait=DATE)
    expected = selfing / (2 - selfing) * (1 - (selfing / 2) ** years)
    # F from n individuals has a variance of at most 1/n, and each year keeps s/2 of the last error.
    error = 1 / math.sqrt(data.sizes["individual"] * (1 - selfing**2 / 4))
    assert_near(1 - float(last.heterozygosity / last.gene_diversity), expected, error)


@pytest.mark.parametrize("dominance", [0, 0.2, 1, 1.5])
def test_a_heterozygote_lies_where_its_dominance_says(generations, dominance):
    data = generations(TWO_ALLELES | {"dominance": dominance}, size=300)
    copies = alleles(data).sum(axis=(1, 2)).astype(int)
    assert set(copies) == {0, 1, 2}
    expected = np.array([0, 2 * dominance, 2])[copies]
    assert data.final_traits.sel(trait=DATE).values == pytest.approx(expected)


@pytest.mark.parametrize("ploidy", [1, 2])
@pytest.mark.parametrize("correlation", [-0.6, 1])
def test_pleiotropy_correlates_the_mutations(generations, ploidy, correlation):
    pleiotropy = {"traits": [H, DATE], "correlation": [[1, correlation], [correlation, 1]]}
    data = generations(
        {"mutation_rate": 0.3, "mutation_sd": 2},
        hatching={"initial": 1, "mutation_rate": 0.3, "mutation_sd": 0.01},
        genetics={"ploidy": ploidy, "loci": 2, "pleiotropy": pleiotropy},
    )
    dates, fractions = alleles(data).ravel(), alleles(data, H).ravel()
    assert np.array_equal(dates != 0, fractions != 0)
    assert_share(dates != 0, 0.3)
    steps = np.array([dates / 2, fractions / 0.01])[:, dates != 0]
    for own in steps:
        assert_near(np.mean(own**2), 1, math.sqrt(2 / len(own)))
    error = math.sqrt((1 + correlation**2) / steps.shape[1])
    assert_near(np.mean(steps[0] * steps[1]), correlation, error)


def test_pleiotropic_effects_are_inherited_together(generations):
    mutating = {"mutation_rate": 0.1, "mutation_sd": 1e-4}
    genetics = {"loci": 3, "pleiotropy": {"traits": [DATE, H], "correlation": [[1, 1], [1, 1]]}}
    data = generations(
        mutating, hatching={"initial": 1} | mutating, genetics=genetics, years=5, size=300
    )
    assert alleles(data).any()
    assert alleles(data) == pytest.approx(alleles(data, H), abs=1e-9)


@pytest.mark.parametrize("ploidy", [1, 2])
def test_founders_have_their_standing_variance(generations, ploidy):
    data = generations({"initial_sd": 3, "loci": 4}, genetics={"ploidy": ploidy})
    size, first = data.sizes["individual"], data.sel(genetics_year=0, year=0, trait=DATE)
    assert_near(float(first.genetic_variance), 9, 9 * math.sqrt(2 / size))
    assert float(first.genetic_variance) == pytest.approx(float(first.trait_sd) ** 2)
    assert_near(float(first.trait_mean), 0, 3 / math.sqrt(size))


@pytest.mark.parametrize("ploidy", [1, 2])
def test_the_response_to_selection_is_heritability_times_the_differential(generations, ploidy):
    genetic, noise, strength, optimum = 1.0, 3.0, 0.05, 4.0
    date = {"initial_sd": genetic**0.5, "environmental_sd": noise**0.5, "loci": 5}
    data = generations(
        date, genetics={"ploidy": ploidy}, selection_strength=strength, optimum=optimum
    ).sel(trait=DATE)
    size, total = data.sizes["individual"], genetic + noise
    heritability = genetic / total
    # Of a normal trait under Gaussian selection.
    differential = optimum * total / (total + 1 / (2 * strength))
    assert_near(float(data.heritability[0]), heritability, 0.375 / math.sqrt(size))
    # The founders' mean, the parents' and the young's are each a sample.
    error = math.sqrt(3 * total / size)
    assert_near(float(data.trait_mean[1] - data.trait_mean[0]), heritability * differential, error)


def test_deviations_are_not_inherited(generations):
    data = generations({"environmental_sd": 2}, years=3, genetics={"ploidy": 1}).sel(trait=DATE)
    assert (data.heritability == 0).all()
    assert_near(float(data.trait_sd[-1]) ** 2, 4, 4 * math.sqrt(2 / data.sizes["individual"]))


@pytest.mark.parametrize("sexes", ["hermaphrodite", "separate"])
@pytest.mark.parametrize(("fathers", "weight"), [("fecundity", 1), ("even", 0.5)])
def test_even_fathers_halve_the_selection(generations, sexes, fathers, weight):
    data = generations(
        genetics={"sexes": sexes, "fathers": fathers},
        types=two_types(switch_date=1),
        selection_strength=math.log(4),
    )
    # The high type has a quarter of the fecundity, and so a fifth of the mothers.
    expected = weight * 0.2 + (1 - weight) * 0.5
    error = math.sqrt(0.5 / data.sizes["individual"])
    assert_near(float(data.type_share.sel(year=1, type="high")), expected, error)


def small_populations(engine, replicates, size, **genetics):
    life_cycle = {"selection_strength": 0, "capacity": 1e6, "capacity_slope": 0}
    return evosim.run(
        diapause(0, **life_cycle)
        | {
            "seed": 1,
            "years": 2,
            "replicates": replicates,
            "engine": engine,
            "population": {"size": size, "ceiling": size},
            "genetics": {"ploidy": 2} | genetics,
            "traits": {DATE: {"initial": 0, "initial_sd": 1}, H: {"initial": 1}},
            "record": {"genetics_every": 1},
        }
    )


@pytest.mark.parametrize("engine", ["compiled", "agents"])
def test_a_year_without_a_male_or_a_female_has_no_young(engine):
    result = small_populations(engine, 300, 3, sexes="separate")
    # Three young are all of one sex with the chance 2/8.
    assert (result["population_size"][:, 1] == 3).all()
    assert_share(~result.survived, 2 / 8)
    # Nobody can mate with itself, so no child of the founders has two copies of one allele.
    assert (result["heterozygosity"][:, 1, 0] == 1).all()


def test_separate_sexes_keep_the_mean_number_of_young(generations):
    data = generations(genetics={"sexes": "separate"}, capacity=1000, size=2000)
    assert_near(float(data.population_size[1]), 1000, math.sqrt(1000))


@pytest.mark.parametrize("ploidy", [1, 2])
def test_two_alleles_mutate_towards_even_frequencies(generations, ploidy):
    start, rate, years = np.array([0, 0.1, 1]), 0.1, 3
    date = {
        "loci": 3,
        "allele_effect": [1, -2, 3],
        "allele_frequency": start,
        "mutation_rate": rate,
    }
    data = generations(date, years=years, genetics={"ploidy": ploidy})
    found = data.allele_frequency.sel(year=years).values
    assert np.unique(alleles(data)).tolist() == [-2, 0, 1, 3]
    assert found == pytest.approx((alleles(data) != 0).mean(axis=(0, 2)))
    error = math.sqrt((years + 1) * 0.25 / (ploidy * data.sizes["individual"]))
    for own, expected in zip(found, 0.5 + (start - 0.5) * (1 - 2 * rate) ** years, strict=True):
        assert_near(own, expected, error)
    diversity = data.gene_diversity.sel(genetics_year=years, trait=DATE)
    assert float(diversity) == pytest.approx(np.mean(2 * found * (1 - found)))


def test_each_trait_has_its_own_number_of_loci(generations):
    mutating = {"mutation_rate": 1, "mutation_sd": 0.01}
    data = generations(
        mutating | {"loci": 7}, hatching={"initial": 1} | mutating, genetics={"loci": 2}
    )
    variances = data.genetic_variance.sel(genetics_year=1).values
    for found, loci in zip(variances, (7, 2), strict=True):
        expected = 2 * loci * 0.01**2
        assert_near(found, expected, expected * math.sqrt(2 / data.sizes["individual"]))


@pytest.mark.slow
def test_a_sample_estimates_the_census():
    def founders(sample):
        scenario = diapause(0) | {"seed": 1, "years": 1, "replicates": 300}
        scenario["genetics"] = {"ploidy": 2}
        scenario["population"] = {"size": 6, "types": two_types(switch_date=2)}
        return evosim.run(scenario | {"record": {"genetics_sample": sample}}).data.sel(
            genetics_year=0, trait=DATE
        )

    whole, sampled = founders(6), founders(3)
    for name, expected in (("genetic_variance", 1), ("gene_diversity", 0.5)):
        assert whole[name].values == pytest.approx(expected)
        assert stats.ttest_1samp(sampled[name], expected).pvalue > ALPHA


def pleiotropy(correlation, traits=(DATE, H)):
    return {"genetics.pleiotropy": {"traits": traits, "correlation": correlation}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"genetics.selfing": 0.5}, r"genetics.selfing is 0.5, but genetics.ploidy is 1"),
        ({"genetics.dominance": 1}, r"genetics.dominance is 1.0, but genetics.ploidy is 1"),
        ({f"traits.{H}.dominance": 0}, rf"traits.{H}.dominance is 0.0, but genetics.ploidy is 1"),
        ({"genetics.sexes": "separate"}, "haploids are clones"),
        ({"genetics.recombination": 0.6}, "at most 0.5"),
        ({"genetics.selfing": 0.1, "genetics.sexes": "separate"}, "the sexes are separate"),
        (pleiotropy([[1, 1.2], [1.2, 1]]), r"pleiotropy.correlation\[0\]\[1\] is 1.2"),
        (pleiotropy([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], [*"abc"]), "impossible"),
        (pleiotropy([[1, 0], [0, 1]], [DATE, "hatching"]), f'Did you mean "{H}"'),
        (pleiotropy([[1, 0], [0, 1]]) | {f"traits.{H}.loci": 2}, "share their loci"),
        ({"genetics.loci": 2, f"traits.{H}.positions": [1]}, "the trait has 2 loci"),
        ({f"traits.{H}.allele_effect": 0.1}, "allele_frequency is missing"),
        ({f"traits.{H}": {"initial": 0, "initial_sd": 1} | TWO_ALLELES}, "only two alleles"),
    ],
)
def test_impossible_genetics_is_named(overrides, message):
    with pytest.raises(evosim.InputError, match=message):
        evosim.load(diapause(0), overrides=overrides)
