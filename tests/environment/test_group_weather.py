"""The weather of patches and species: its synchrony, its cues, and data matched by year."""

import numpy as np
import pytest
from builders import discrete, lognormal, normal
from extra_builders import load
from group_builders import annual, community, landscape, named
from scipy import stats

import evosim
from evosim.environment.weather import Weather

YEARS = 20_000
# A correlation's standard error is at most 1/√n, and half as much again with this autocorrelation.
CLOSE = 4.5 * 1.5 / np.sqrt(YEARS)
SITES, SAMPLED = ["east", "north", "west"], range(2001, 2007)


def weather(scenario, name, years=YEARS, environment=None):
    """One parameter, by year and group."""
    environment = environment or scenario.parts.environment
    table = Weather(environment, seed=1, replicate=0).of(np.arange(years))
    return table[..., list(environment.ranges).index(name)].reshape(years, -1)


def ranks_agree(first, second):
    return stats.spearmanr(first, second).statistic


def normal_correlation(rank):
    return 2 * np.sin(np.pi * rank / 6)


@pytest.mark.parametrize(("count", "synchrony"), [(4, 0), (4, 0.6), (3, -0.48), (2, -1), (5, 1)])
@pytest.mark.parametrize("build", [landscape, community])
def test_every_pair_has_the_synchrony_as_its_rank_correlation(build, count, synchrony):
    members = named({"yield": lognormal(2, 3)}, *[{}] * (count - 1))
    yields = weather(build(members, **{f"{build.__name__}__synchrony": synchrony}), "yield")
    pairs = np.corrcoef(stats.rankdata(yields, axis=0).T)[np.triu_indices(count, 1)]
    assert pairs == pytest.approx(synchrony, abs=1e-9 if abs(synchrony) == 1 else CLOSE)
    # The last has the most of the others' normals in it, and still keeps its own distribution.
    sigma = np.sqrt(np.log(1.25))
    assert stats.kstest(yields[:, -1], "lognorm", (sigma, 0, 5 / np.sqrt(1.25))).pvalue > 1e-4


def test_groups_that_differ_in_patch_and_species_have_the_product_of_both_correlations():
    both = {"landscape": {"patches": 2, "synchrony": 0.7}, "community__synchrony": -0.5}
    yields = weather(community(named({}, {}), **both), "yield")
    product = normal_correlation(0.7) * normal_correlation(-0.5)
    expected = [-0.5, 0.7, 6 / np.pi * np.arcsin(product / 2)]
    assert stats.spearmanr(yields).statistic[0, 1:] == pytest.approx(expected, abs=CLOSE)


def test_correlation_and_autocorrelation_hold_within_each_patch():
    related = {"parameters": ["yield", "crowding"], "correlation": [[1, -0.6], [-0.6, 1]]}
    keys = {"life_cycle__crowding": lognormal(0.1, 1), "landscape__synchrony": 0.4}
    # So many patches have short blocks of years, whose joins the autocorrelation must cross.
    scenario = landscape(40, environment=related | {"autocorrelation": 0.5}, **keys)
    yields, crowding = weather(scenario, "yield"), weather(scenario, "crowding")
    for patch in (0, 39):
        assert ranks_agree(yields[:, patch], crowding[:, patch]) == pytest.approx(-0.6, abs=CLOSE)
        assert ranks_agree(yields[1:, patch], yields[:-1, patch]) == pytest.approx(0.5, abs=CLOSE)
    assert ranks_agree(crowding[:, 0], crowding[:, 39]) == pytest.approx(0.4, abs=CLOSE)
    step = scenario.parts.environment.block_years
    before, after = (np.log(yields[start::step][:12]) for start in (step - 1, step))
    assert ranks_agree(before.ravel(), after.ravel()) > 0.2


def test_a_cue_is_of_its_own_patchs_weather():
    cues = {"past": {"of": "yield", "lag": 2}, "sign": {"of": "yield", "correlation": 0.7}}
    own = {"yield": lognormal(50, 1), "cues.past.lag": 1, "cues.sign.correlation": 0.3}
    scenario = landscape(named({}, {}, own), cues=cues)
    yields, past, sign = (weather(scenario, name) for name in ("yield", "past", "sign"))
    assert past[2:, :2] == pytest.approx(yields[:-2, :2])
    assert past[1:, 2] == pytest.approx(yields[:-1, 2])
    seen = stats.spearmanr(sign, yields).statistic[:3, 3:]
    assert seen == pytest.approx(np.diag([0.7, 0.7, 0.3]), abs=CLOSE)


def test_a_patch_may_have_its_own_schedule_or_a_constant():
    falling = {"years": [0, 10], "values": [20, 10]}
    scenario = landscape(named({"yield": falling}, {"yield": 3}, {"yield": discrete([1, 2])}))
    yields = weather(scenario, "yield", 50)
    assert yields[:, 0] == pytest.approx(np.maximum(20 - np.arange(50), 10))
    assert (set(yields[:, 1]), set(yields[:, 2])) == ({3}, {1, 2})
    held = scenario.parts.environment.at(4)
    assert weather(scenario, "yield", 50, held)[:, 0] == pytest.approx(16)


@pytest.mark.parametrize("build", [landscape, community])
def test_one_group_draws_the_plain_scenarios_weather(build):
    related = {"parameters": ["yield", "crowding"], "correlation": [[1, 0.5], [0.5, 1]]}
    keys = {
        "life_cycle__crowding": normal(0.1, 0.01),
        "environment": related | {"autocorrelation": 0.3},
        "cues__past": {"of": "yield", "lag": 3, "correlation": 0.8},
    }
    plain, single = load(annual(), **keys), build(named({}), **keys)
    for name in ("yield", "crowding", "past"):
        assert weather(single, name, 9000) == pytest.approx(weather(plain, name, 9000), rel=1e-12)


@pytest.fixture
def sites(tmp_path):
    """Makes a landscape of a file's sites. A cell is its year plus 10,000 for each earlier site."""

    def build(rows=None, patches=None, **keys):
        # Each site lists its years in another order.
        rows = rows or [
            (site, year, 10_000 * place + year)
            for place, site in enumerate(SITES)
            for year in np.roll(SAMPLED, place)
        ]
        file = tmp_path / "plots.csv"
        file.write_text("site,year,seeds\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
        data = {"distribution": "data", "file": str(file), "column": "seeds", "by": "year"}
        patches = patches or {"file": str(file), "column": "site"}
        return landscape(patches, life_cycle__yield=data, **keys)

    return build


@pytest.mark.parametrize("synchrony", [0, -0.4, 1])
def test_sites_are_patches_that_all_live_through_the_same_year(sites, synchrony):
    scenario = sites(landscape__synchrony=synchrony)
    places, years = np.divmod(weather(scenario, "yield", 3000), 10_000)
    assert scenario.parts.groups.patches == tuple(SITES)
    assert (places == [0, 1, 2]).all() and (years == years[:, :1]).all()
    assert stats.chisquare([np.sum(years[:, 0] == year) for year in SAMPLED]).pvalue > 1e-4


def test_listed_patches_choose_their_rows_with_where(sites):
    patches = named({"yield.where": {"site": "west"}}, {"yield": {"where": {"site": "east"}}})
    yields = weather(sites(patches=patches), "yield", 100)
    assert (yields[:, 0] - yields[:, 1] == 20_000).all()


def test_matched_data_in_sequence_follows_the_first_sites_order(sites):
    years = weather(sites(life_cycle__yield__order="sequence"), "yield", 12) % 10_000
    assert years.T.tolist() == [[*SAMPLED, *SAMPLED]] * 3


def test_a_lagged_cue_of_matched_data_is_the_sites_own_last_year(sites):
    scenario = sites(cues__past={"of": "yield", "lag": 1})
    assert (weather(scenario, "past", 99)[1:] == weather(scenario, "yield", 99)[:-1]).all()


def test_a_bootstrap_resample_keeps_the_years_matched(sites):
    scenario, kept = sites(), set()
    for seed in range(5):
        resample = scenario.parts.environment.resampled(np.random.default_rng(seed))
        places, years = np.divmod(weather(scenario, "yield", 300, resample), 10_000)
        assert (places == [0, 1, 2]).all() and (years == years[:, :1]).all()
        kept.add(frozenset(years[:, 0]))
    assert len(kept) > 1


def test_without_by_each_site_draws_its_own_year_and_a_warning_says_so(sites):
    with pytest.warns(evosim.EvosimWarning, match='draws its own year.*by = "year"'):
        years = weather(sites(life_cycle__yield__by=None), "yield") % 10_000
    assert ranks_agree(years[:, 0], years[:, 1]) == pytest.approx(0, abs=CLOSE)


@pytest.mark.parametrize(("combine", "expected"), [(None, [2, 5]), ("sum", [4, 5])])
def test_the_rows_of_one_year_are_combined(sites, combine, expected):
    rows = [("east", 2001, 1), ("west", "2001.0", 5), ("east", 2001, 3)]
    assert (weather(sites(rows, life_cycle__yield__combine=combine), "yield", 5) == expected).all()


def test_years_that_a_site_lacks_are_left_out_by_name(sites):
    rows = [("east", 2001, 1), ("east", 2002, 2), ("west", 2002, 3), ("west", 2003, 4)]
    with pytest.warns(evosim.EvosimWarning, match="only 1 of 3 .* left out: 2001, 2003"):
        assert (weather(sites(rows), "yield", 9) == [2, 3]).all()
    with pytest.raises(evosim.InputError, match=r'yield.by is "year", but .* Fill in the gaps'):
        sites(rows[::3])


def test_a_landscape_of_sites_replays_without_its_file(sites, tmp_path):
    scenario = sites()
    (tmp_path / "plots.csv").unlink()
    assert (weather(scenario.replace({}), "yield", 50) == weather(scenario, "yield", 50)).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"landscape__patches__column": "plot"}, 'patches: .* no column "plot".* site, year'),
        ({"landscape__patches__column": 3}, "landscape.patches.column is 3"),
        ({"landscape__patches__file": None}, "landscape.patches.file is missing"),
        ({"life_cycle": annual()["life_cycle"]}, "no parameter takes its data from that file"),
        ({"life_cycle__yield__by": "season"}, 'patch "east": life_cycle.yield: .* "season"'),
        ({"life_cycle__yield__by": ["year"]}, r"life_cycle.yield.by is \["),
        ({"life_cycle__yield__combine": "median"}, "combine is \"median\".* 'mean' or 'sum'"),
        ({"life_cycle__yield__by": None, "life_cycle__yield__combine": "sum"}, "by is missing"),
    ],
)
def test_bad_sites_are_refused(sites, keys, message):
    with pytest.raises(evosim.InputError, match=message):
        sites(**keys)


def of_sites(tmp_path, text, patches=(), **changes):
    """A landscape of the sites in a file with this text, which gives their yields by year."""
    (file := tmp_path / "counts.csv").write_text(f"site,year,seeds\n{text}")
    seeds = {"distribution": "data", "file": str(file), "column": "seeds", "by": "year"}
    table = {"patches": {"file": str(file), "column": "site"} | dict(patches)}
    return load(annual(), landscape=table, life_cycle__yield=seeds, **changes)


def test_sites_are_chosen_in_the_landscape_and_not_in_a_parameter(tmp_path):
    text = "a,1,5\nb,1,6\nc,1,7\n"
    assert of_sites(tmp_path, text, {"where": {"site": ["a", "c"]}}).parts.groups.patches == (
        "a",
        "c",
    )
    with pytest.raises(evosim.InputError, match=r"move it to landscape\.patches\.where"):
        of_sites(tmp_path, text, life_cycle__yield__where={"site": "a"})


def test_another_file_with_the_sites_column_gives_each_its_own_rows(tmp_path):
    (soil := tmp_path / "soil.csv").write_text("Site,lasting\nb,0.9\na,0.2\n")
    lasting = {"distribution": "data", "file": str(soil), "column": "lasting", "order": "sequence"}
    scenario = of_sites(tmp_path, "a,1,5\nb,1,6\n", life_cycle__dormant_survival=lasting)
    assert weather(scenario, "dormant_survival", 3).tolist() == [[0.2, 0.9]] * 3


def test_two_spellings_of_a_site_are_one_patch(tmp_path):
    with pytest.warns(evosim.EvosimWarning, match='"wet" was taken to mean "Wet"'):
        scenario = of_sites(tmp_path, "Wet,1,5\nwet,2,6\nDry,1,7\nDry,2,8\n")
    assert scenario.parts.groups.patches == ("Wet", "Dry")


def test_an_unknown_year_is_refused(tmp_path):
    with pytest.raises(
        evosim.InputError, match='line 3, column "year" is NA, so its year is unknown'
    ):
        of_sites(tmp_path, "a,1,5\na,NA,30\n")
