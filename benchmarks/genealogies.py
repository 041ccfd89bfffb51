"""Recording genealogies, beside SLiM's tree sequences: speed, memory, diversity and linkage."""

import shutil
import tempfile
from pathlib import Path

import msprime
import numpy as np
import tskit
from measure import SCENARIOS, command, report, settings, shipped, sized
from peers import ALPHA, Run, least_p_value, slim_output, user_rate

import evosim

H = "traits.hatching_fraction"
_RECORDED = {"record.genealogy": True}
_BASES = 10_000_000
_TURNS, _RUNS, _SAMPLED = 2, 150, 30
# In bases, of which half a million make a centimorgan.
_DISTANCES = np.array([0, 0.03, 0.1, 0.3, 1, 3, 10]) * 1e6


def _on_a_map(centimorgans: float) -> tuple[dict, dict]:
    """One locus at the start of a chromosome: evosim's overrides, and SLiM's constants."""
    genetics = {"ploidy": 2, "chromosome_lengths": centimorgans, "chromosome_bases": _BASES}
    overrides = {"genetics": genetics, f"{H}.positions": 0}
    return overrides, {"BASES": _BASES, "MORGANS": centimorgans / 100}


def _speed(what: str, name: str, overrides: dict, constants: dict, least: float | None) -> None:
    ours = theirs = 0.0
    with tempfile.TemporaryDirectory() as folder:
        constants = constants | {"TREES": repr((Path(folder) / "slim.trees").as_posix())}
        for seed in range(1, _TURNS + 1):
            ours = max(ours, user_rate(name, _RECORDED | overrides))
            printed = slim_output(shipped(name, overrides), seed, **constants)
            run = Run(*map(float, printed.split()[-4:]))
            theirs = max(theirs, run.individual_years / run.seconds)
    report(f"{what}: evosim", ours / 1e6, "M/s")
    report(f"{what}: SLiM", theirs / 1e6, "M/s")
    report(f"{what}: evosim over SLiM", ours / theirs, "times", least=least)


def _memory() -> None:
    for ploidy in ("haploid", "diploid"):
        words = "run", SCENARIOS / f"benchmark_{ploidy}.toml", "--no-summary"
        options = (settings({"record.genealogy": "true", "years": n}) for n in (1, 200, 2000))
        _, short, long = (command(*words, *own).peak_bytes for own in options)
        report(f"{ploidy}: whole peak in 200 years", short / 1e9, "GB")
        report(f"{ploidy}: with ten times the years", long / short, "times", most=1.25)


def _statistics(trees: tskit.TreeSequence, seed: int) -> np.ndarray:
    """The mean branch length between two genomes, the diversity, the segregating sites and r².

    r² is by distance, among sites whose rarer allele has a tenth or more.
    """
    generator = np.random.default_rng(seed)
    people = [one.nodes for one in trees.individuals() if trees.node(one.nodes[0]).is_sample()]
    sample = np.concatenate([people[k] for k in generator.permutation(len(people))[:_SAMPLED]])
    trees = trees.simplify(sample)
    assert all(tree.num_roots == 1 for tree in trees.trees()), "The run is too short."
    trees = msprime.sim_mutations(trees, rate=2e-8, keep=False, random_seed=seed, model="binary")
    genotypes = trees.genotype_matrix()
    common = np.abs(genotypes.mean(axis=1) - 0.5) <= 0.4
    pairs = np.triu_indices(common.sum(), 1)
    places, squares = trees.sites_position[common], np.corrcoef(genotypes[common])[pairs] ** 2
    bins = np.digitize(places[pairs[1]] - places[pairs[0]], _DISTANCES) - 1
    linkage = np.bincount(bins, squares) / np.bincount(bins)
    diversity = trees.diversity(mode="branch"), trees.diversity(), trees.segregating_sites()
    return np.array([*diversity, *linkage])


def _agreement() -> None:
    """In the benchmark's good and lean years, at a size that drifts to common ancestors."""
    overrides, constants = _on_a_map(20)
    overrides |= sized(500, 12_000) | {f"{H}.mutation_rate": 0, "record_every": 1000}
    scenario = shipped("benchmark_diploid", overrides | _RECORDED | {"replicates": 4 * _RUNS})
    with tempfile.TemporaryDirectory() as folder:
        file, theirs = Path(folder) / "slim.trees", []
        for seed in range(1, _RUNS + 1):
            slim_output(scenario, seed, TREES=repr(file.as_posix()), **constants)
            theirs.append(_statistics(tskit.load(file), seed))

    def simulated(changes: dict) -> np.ndarray:
        result = evosim.run(scenario.replace(changes | {"record.final_sample": _SAMPLED}))
        return np.array([_statistics(result.tree_sequence(n), n + 1) for n in range(4 * _RUNS)])

    ours = simulated({})
    for name, values in (("SLiM", theirs), ("evosim", ours)):
        print(f"{name:<8}", *(f"{value:9.3g}" for value in np.mean(values, axis=0)))
    report("SLiM agrees in diversity and linkage", least_p_value(theirs, ours), "p", least=ALPHA)
    faults = {
        "a map a quarter longer": {"genetics.chromosome_lengths": 25},
        "a dormant survival of 0.78": {"life_cycle.dormant_survival": 0.78},
    }
    for fault, changes in faults.items():
        report(
            f"and would catch {fault}", least_p_value(theirs, simulated(changes)), "p", most=ALPHA
        )


def measure() -> None:
    _memory()
    if not shutil.which("slim"):
        print("SLiM is not installed, so it is left out. See docs/benchmarks.md.")
        return
    for ploidy in ("haploid", "diploid"):
        _speed(ploidy, f"benchmark_{ploidy}", {}, {}, 5)
    _speed("diploid, all sampled", "benchmark_diploid", {"record.final_sample": 10**6}, {}, None)
    _speed("diploid, one morgan", "benchmark_diploid", *_on_a_map(100), None)
    _agreement()
