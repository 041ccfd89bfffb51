"""The nearest model to benchmark_diploid.toml that fwdpy11 can run: LOCI YEARS SIZE SEED RATE.

It prints what seed_bank.slim does. The genetics are the benchmark's: hermaphrodites that may self,
unlinked additive loci, and a trait that starts at 0.42 and mutates in steps of 0.02. But fwdpy11
has no seed bank, so a year is a Wright-Fisher generation of SIZE or SIZE / 25, at even odds.
Without dormancy nothing would hold the trait at 0.42, so it has the fitness exp(-(z - 0.42)^2) and
no bounds. Every individual-year is then a birth, where in the seed bank about half are.

These overrides of benchmark_diploid.toml give that model in evosim, with `switch_date` as the
trait. There a generation's size is Poisson about SIZE or SIZE / 25, and here it is exact; there an
allele copy mutates at most once in a birth, and here a Poisson number of times with the same mean.

    {
        "life_cycle.kind": "diapause",
        "life_cycle.density": None,
        "life_cycle.dormant_survival": 0,
        "life_cycle.catastrophe_date": 0.42,
        "life_cycle.selection_strength": 1,
        "traits.hatching_fraction": {"initial": 1, "loci": 1},
        "traits.switch_date": {"initial": 0.42, "mutation_rate": 0.001, "mutation_sd": 0.02},
    }
"""

import sys
import time

import demes
import fwdpy11
import numpy as np

loci, years, size, seed = map(int, sys.argv[1:5])
mutation_rate, initial, step, selection_strength = float(sys.argv[5]), 0.42, 0.02, 1.0
# Longer intervals were no faster, and hold more edges in memory. Every generation is slower.
simplification_interval = 5

sizes = [size, *np.random.default_rng(seed).choice([size, size // 25], years).tolist()]
# Time runs backwards in a demes graph, and its first epoch holds the founders.
history = demes.Builder()
history.add_deme(
    "all", epochs=[{"start_size": n, "end_time": years - year} for year, n in enumerate(sizes)]
)
optimum = fwdpy11.Optimum(optimum=0.0, VS=1 / (2 * selection_strength), when=0)
model = fwdpy11.ModelParams(
    # A locus is a unit of length that no crossover splits. A heterozygote has one step's effect.
    sregions=[fwdpy11.GaussianS(0, loci, 1, sd=step, h=1)],
    recregions=[fwdpy11.BinomialPoint(edge, 0.5) for edge in range(1, loci)],
    rates=(0, loci * mutation_rate, None),
    gvalue=fwdpy11.Additive(2, fwdpy11.GaussianStabilizingSelection.single_trait([optimum])),
    demography=fwdpy11.ForwardDemesGraph.from_demes(
        history.resolve(), burnin=0, burnin_is_exact=True
    ),
    simlen=years,
    prune_selected=False,
)
population, rng = fwdpy11.DiploidPopulation(size, loci), fwdpy11.GSLrng(seed)

start = time.process_time()
fwdpy11.evolvets(rng, population, model, simplification_interval)
elapsed = time.process_time() - start
assert (population.generation, population.N) == (years, sizes[-1])
last = initial + np.array(population.diploid_metadata, copy=False)["g"]
print(sum(sizes[:-1]), elapsed, last.mean(), last.var())
