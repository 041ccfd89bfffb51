"""Genealogies are stored, exported and completed; and what cannot be done is said."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tskit
import xarray as xr
from builders import SCENARIOS, seed_bank
from genealogy_builders import (
    TRAIT,
    H,
    bank,
    genetic_values,
    mapped,
    root_times,
    same_tables,
    wright_fisher,
)
from scipy import stats

import evosim

FORMATS = Path(__file__).parents[1] / "formats"
ALPHA = 1e-3


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return evosim.run(mapped(), tmp_path_factory.mktemp("stored") / "r.h5")


def test_a_stored_genealogy_opens_and_tskit_accepts_its_records(stored):
    trees = evosim.open(stored.path).tree_sequence(1)
    assert same_tables(trees, stored.tree_sequence(1))
    assert not trees.equals(stored.tree_sequence(0), ignore_metadata=True, ignore_provenance=True)
    assert trees.time_units == "years" and trees.sites_position.tolist() == [300, 1100]
    assert trees.samples().tolist() == trees.individuals_nodes.ravel().tolist()
    tables = trees.dump_tables()
    for table in (tables.individuals, tables.sites, tables.mutations, tables.populations):
        table.metadata_schema.validate_and_encode_row(table[-1].metadata)
    record = json.loads(trees.provenance(0).record)
    tskit.validate_provenance(record)
    again = evosim.run(record["parameters"]["scenario"])
    assert again.tree_sequence(1).equals(trees, ignore_provenance=True, ignore_ts_metadata=True)
    with xr.open_datatree(stored.path) as groups:
        assert groups["genealogy"]["node_count"].values[1] == trees.num_nodes


def test_a_sweeps_cases_have_their_own(tmp_path, cli):
    sweep = bank(20, 5, sweep={"genetics.ploidy": [1, 2], "record.genealogy": [False, True]})
    result = evosim.open(evosim.run(sweep, tmp_path / "s.h5").path)
    assert [result.tree_sequence(case=case).metadata["ploidy"] for case in (1, 3)] == [1, 2]
    assert np.isnan(result.data.effective_size.values[..., 0]).tolist() == [[True, False]] * 2
    assert cli("export", "s.h5", "--trees", "t", "--case", 3).status == 0
    assert "from 0 (genetics.ploidy" in cli("export", "s.h5", "--trees", "u").err
    assert "holds no genealogy" in cli("export", "s.h5", "--trees", "u", "--case", 2).err
    assert "case is 4" in cli("export", "s.h5", "--trees", "u", "--case", 4).err


def test_founders_from_a_result_start_a_genealogy_of_their_own(stored):
    result = evosim.run(mapped(years=3, population__from=str(stored.path)))
    trees = result.tree_sequence(0)
    assert root_times(trees) == {3}
    assert genetic_values(trees) == pytest.approx(
        result["final_traits"][0, : trees.num_individuals]
    )


def read_vcf(path):
    lines = Path(path).read_text("utf-8").splitlines()
    return [line.split("\t") for line in lines if not line.startswith("#")]


def test_the_vcf_has_the_trees_genotypes_and_the_traits_effects(stored, cli):
    words = "--replicate", 1, "--mutation-rate", 1e-4, "--complete", "--json"
    answer = cli("export", stored.path, "--trees", "a.trees", "--vcf", "a.vcf", *words).json
    trees, records = tskit.load(answer["trees"]), read_vcf(answer["vcf"])
    assert len(records) == trees.num_sites == answer["sites"] > 50
    values = np.full(trees.num_individuals, 0.5)
    for record, variant in zip(records, trees.variants(), strict=True):
        chromosome, place, name, first, others, _, _, info, _, *calls = record
        assert {"1": 0, "2": 900}[chromosome] + int(place) - 1 == variant.site.position
        calls = np.array([call.split("|") for call in calls], int)
        if name == ".":
            assert np.array([first, *others.split(",")])[calls.ravel()].tolist() == list(
                variant.states()
            )
            assert len(set(calls.ravel())) > 1
        else:
            assert calls.max() > 9
            values += np.array([0, *info.removeprefix(f"{H}=").split(",")], float)[calls].sum(
                axis=1
            )
    assert values == pytest.approx(stored["final_traits"][1, : len(values), 0])


@pytest.mark.skipif(not shutil.which("bcftools"), reason="bcftools is not on the PATH")
@pytest.mark.parametrize("overrides", [{}, {"genetics": {"loci": 2}, "traits": {H: TRAIT}}])
def test_bcftools_reads_the_vcf(cli, overrides):
    result = evosim.run(mapped(**overrides), "r.h5")
    rate = 0.1 / result.tree_sequence().sequence_length
    assert (
        cli("export", "r.h5", "--vcf", "a.vcf", "--mutation-rate", rate, "--complete").status == 0
    )
    for words in ("view -Ob -o a.bcf a.vcf", "index a.bcf", "view -H a.bcf"):
        ended = subprocess.run(["bcftools", *words.split()], capture_output=True, text=True)
        assert (ended.returncode, ended.stderr) == (0, "")
    again = [line.split("\t") for line in ended.stdout.splitlines()]
    assert [one[:5] + one[8:] for one in again] == [one[:5] + one[8:] for one in read_vcf("a.vcf")]


def test_completing_joins_the_roots_and_changes_no_trait(stored):
    plain, whole = stored.tree_sequence(0), stored.tree_sequence(0, complete=True)
    assert max(tree.num_roots for tree in plain.trees()) > 1
    assert {tree.num_roots for tree in whole.trees()} == {1}
    assert genetic_values(whole).tolist() == genetic_values(plain).tolist()
    assert same_tables(whole, stored.tree_sequence(0, complete=True))
    with pytest.warns(evosim.EvosimWarning, match="no common ancestor.*--complete"):
        stored.tree_sequence(0, mutation_rate=1e-5)


def test_named_patches_and_species_are_completed():
    groups = {
        "landscape": {"patches": [{"name": "ridge"}, {"name": "floor"}]},
        "community": {
            "species": [{"name": "forb"}, {"name": "sedge"}],
            "competition": [[1, 0], [0, 1]],
        },
    }
    result = evosim.run(bank(15, 8, engine="agents", **groups))
    with pytest.raises(evosim.InputError, match='species="forb"'):
        result.tree_sequence(complete=True)
    trees = result.tree_sequence(species="sedge", complete=True)
    names = {trees.population(number).metadata["name"] for number in trees.nodes_population}
    assert names == {"ridge_sedge", "floor_sedge", "ancestors"} and trees.first().num_roots == 1


def test_unlinked_loci_stay_whole_when_completed():
    trees = evosim.run(bank(30, 4, genetics={"ploidy": 2, "loci": 3})).tree_sequence(complete=True)
    assert list(trees.breakpoints()) == [0, 1e6, 2e6, 3e6]


@pytest.mark.slow
@pytest.mark.parametrize(("ploidy", "selfing"), [(1, 0), (2, 0), (2, 0.5)])
def test_a_completed_seed_bank_has_the_diversity_of_one_that_ran_for_ever(ploidy, selfing):
    """Diversity is twice the rate times the time in which a pair meets."""
    genetics = {"ploidy": ploidy, "selfing": selfing}
    scenario = bank(
        200, 150, hatching=0.5, genetics=genetics, replicates=1500, record__final_sample=20
    )
    result, rate = evosim.run(scenario), 1e-8
    found = [
        result.tree_sequence(n, complete=True, mutation_rate=rate).diversity() for n in range(1500)
    ]
    expected = 2 * rate * ploidy * 0.5 * 200 / 0.6**3 / (1 + selfing / (2 - selfing))
    # Selfed pairs within an individual, 1 in 39, meet at once; and the formula has terms in 1 / K.
    slack = expected * (selfing / (2 - selfing) / 39 + 0.6 / 100)
    assert abs(np.mean(found) - expected) < stats.sem(found) * stats.norm.isf(ALPHA / 2) + slack


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Give --trees FILE, --vcf FILE or both"),
        (["--trees", "a", "--replicate", 2], "no replicate 2.*0 to 1.*replicates=3"),
        (["--trees", "a", "--replicate", -1], "replicate is -1"),
        (["--trees", "a", "--vcf", "./a"], "Give each a name of its own"),
        (["--trees", "folder/"], "names no file"),
        (["--vcf", "-"], "only files"),
        (["--vcf", "a.vcf.gz"], "plain text.*bgzip"),
        (["--vcf", "a", "--mutation-rate", -1], "each base and year"),
        (["--vcf", "a", "--mutation-rate", "nan"], "each base and year"),
        (["--vcf", "a", "--mutation-rate", 1, "--ancestral-size", 1e4], "the limit here is"),
        (["--vcf", "a", "--ancestral-size", 0], "ancestral size is 0"),
        (["--vcf", "a", "--ancestral-size", 1e9], "would take too long"),
        (["--vcf", "a", "--species", "oak"], "has only one"),
    ],
)
def test_a_bad_export_says_why_and_writes_nothing(stored, cli, tmp_path, words, message):
    ended = cli("export", stored.path, *words)
    assert ended.status == 2 and re.search(message, ended.err)
    assert not list(tmp_path.iterdir())


def test_no_file_is_replaced_unasked(stored, cli):
    Path("mine.vcf").write_text("mine", "utf-8")
    ended = cli("export", stored.path, "--trees", "a.trees", "--vcf", "mine.vcf")
    assert "--overwrite" in ended.err and Path("mine.vcf").read_text("utf-8") == "mine"
    assert not Path("a.trees").exists()
    assert cli("export", stored.path, "--vcf", "mine.vcf", "--overwrite").status == 0
    assert len(read_vcf("mine.vcf")) == 2
    assert "HDF5" in cli("export", stored.path, "--trees", stored.path, "--overwrite").err


def test_a_missing_genealogy_says_how_to_get_one():
    with pytest.raises(evosim.InputError, match=r"no genealogy.*record\.genealogy=true"):
        evosim.open(FORMATS / "result_1.h5").tree_sequence(0)
    with pytest.raises(evosim.InputError, match="no genealogy"):
        evosim.open(FORMATS / "sweep_1.h5").tree_sequence(0)
    result = evosim.run(bank(2, 6, replicates=12))
    dead, living = np.flatnonzero(~result.survived)[0], np.flatnonzero(result.survived)[0]
    with pytest.raises(evosim.InputError, match=f"died out in year.*survived: {living}"):
        result.tree_sequence(dead)


def test_a_run_in_which_all_die_is_stored(tmp_path):
    result = evosim.open(evosim.run(bank(9, 3, hatching=0, survival=0), tmp_path / "r.h5").path)
    with pytest.raises(evosim.InputError, match=r"died out in year 1.*None survived"):
        result.tree_sequence(0)
    assert evosim.run(
        result.scenario.replace({"years": 5}), result.path, resume=True
    ).extinction_years == [1]


def test_a_missing_library_is_named_before_the_run(stored, monkeypatch):
    monkeypatch.setitem(sys.modules, "msprime", None)
    with pytest.raises(evosim.InputError, match="pip install msprime"):
        stored.tree_sequence(0, complete=True)
    monkeypatch.setitem(sys.modules, "tskit", None)
    opened = evosim.open(stored.path)
    for work in (lambda: evosim.run(mapped(years=10**6)), opened.tree_sequence):
        with pytest.raises(evosim.InputError, match="pip install tskit"):
            work()


def test_what_would_not_fit_is_refused_before_the_run():
    long_map = {"ploidy": 2, "chromosome_lengths": [300] * 200}
    with pytest.raises(evosim.InputError, match=r"record\.genealogy.*701 segments.*would need"):
        evosim.run(wright_fisher(500_000, 10_000, genetics=long_map))
    growing = seed_bank("none", 0.8, 3) | {"years": 1000, "record": {"genealogy": True}}
    with pytest.raises(evosim.InputError, match=r"about 1e\+09 individuals would need"):
        evosim.run(growing | {"population": {"size": 10, "ceiling": 10**9}})
    lake = evosim.load(SCENARIOS / "benchmark_egg_bank.toml", overrides={"record.genealogy": True})
    with pytest.raises(evosim.InputError, match=r"set record\.genealogy to false"):
        evosim.run(lake)


def test_a_subclass_of_the_agents_is_refused():
    class Own(evosim.AgentModel):
        pass

    with pytest.raises(evosim.InputError, match="cannot be followed"):
        evosim.run(mapped(), engine=Own)


def test_a_run_says_what_it_recorded(cli):
    words = "--set", "record.genealogy=true", "--set", "years=20", "--set", "population.size=500"
    small = "--set", "life_cycle.capacity=500", "--no-summary"
    said = cli("run", SCENARIOS / "benchmark_haploid.toml", *words, *small).out
    size = evosim.open("outputs/benchmark_haploid.h5")["effective_size"][0]
    assert f"Effective size: {size:.3g}." in said and "one by one" in said and "export" in said
