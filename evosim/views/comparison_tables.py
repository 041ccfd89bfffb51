"""The tables of one run against its prediction, for the terminal and the report."""

from collections import Counter
from collections.abc import Callable
from itertools import combinations

from evosim.common.digits import brief, number, resolution
from evosim.comparison.clusters import SHARE_TOLERANCE
from evosim.comparison.comparison import Comparison, Competition
from evosim.views import group_text
from evosim.views.cells import (
    JUDGED_HEADER,
    coalition_cells,
    half_width,
    interval,
    judged_cells,
    strategy_texts,
)
from evosim.views.findings import LEAST_SHARE_LISTED, competition_sentences
from evosim.views.formatting import Table
from evosim.views.gap_text import GAP_HEADER, GAP_TITLE, gap_rows
from evosim.views.species import judged_species

_LAG_HEADER = ["trait", "predicted less evolved, during the change", "95% interval", "at the end"]


def comparison_tables(comparison: Comparison) -> list[Table]:
    judged, competition = judged_species(comparison), comparison.competition
    tables = [
        Table.filled(group_text.species_rows(comparison), "The species"),
        _traits_table(comparison),
        _by_species(comparison, GAP_TITLE, ["trait", *GAP_HEADER], gap_rows),
        _by_species(comparison, "The lag behind a moving ESS", _LAG_HEADER, _lag_rows),
        *group_text.patch_tables(comparison),
        *(_clusters_table(own, name) for name, own in judged.items() if own.clusters),
        *([_alternatives_table(comparison)] if comparison.reached else []),
        *([_competition_table(competition, comparison)] if competition else []),
    ]
    return [one for one in tables if one.rows or one.remarks]


def _by_species(
    comparison: Comparison,
    title: str,
    header: list[str],
    rows_of: Callable[[Comparison], list[list[str]]],
) -> Table:
    """A table of one population, or of each species that has something to be judged by."""
    if not comparison.species:
        return Table(header, rows_of(comparison), title)
    judged = judged_species(comparison).items()
    rows = [[name, *row] for name, own in judged for row in rows_of(own)]
    return Table(["species", *header], rows, title)


def _traits_table(comparison: Comparison) -> Table:
    free, attempted = comparison.prediction.free_traits, comparison.prediction.attempted
    header = ["trait", *(JUDGED_HEADER if attempted else JUDGED_HEADER[1:3])]

    def rows(own: Comparison) -> list[list[str]]:
        cells = {name: judged_cells(one, free=name in free) for name, one in own.traits.items()}
        for name in free if own.clusters is not None else ():
            cells[name][:3] = *coalition_cells(own, name), "-"
        return [[name, *(row if attempted else row[1:3])] for name, row in cells.items()]

    return _by_species(comparison, "The traits, over the last half of the run", header, rows)


def _lag_rows(comparison: Comparison) -> list[list[str]]:
    rows = []
    for name, trait in comparison.traits.items():
        if lag := trait.lag:
            within = resolution([lag.mean], [half_width(lag.low, lag.high), trait.tolerance])
            mean, final = number(lag.mean, within), number(lag.final, within)
            rows.append([name, mean, interval(lag.low, lag.high, within), final])
    return rows


def _clusters_table(comparison: Comparison, species: str) -> Table:
    free = comparison.prediction.free_traits
    tolerances = {name: comparison.traits[name].tolerance for name in free}
    rows = [
        [kind, *(number(one.traits[name], tolerances[name]) for name in free), f"{one.share:.3f}"]
        for kind, types in (
            ("predicted type", comparison.prediction.types),
            ("evolved cluster", comparison.clusters or []),
        )
        for one in types
    ]
    wider = (brief(tolerance, digits=3) for tolerance in tolerances.values())
    rows.append(["tolerance", *wider, f"{SHARE_TOLERANCE:.3f}"])
    counts = ", ".join(str(count or "-") for count in comparison.clusters_by_replicate or [])
    correlations = [
        f"Correlation of {first} with {second}: {number(comparison.correlations[first][second])}."
        for first, second in combinations(free, 2)
        if comparison.correlations
    ]
    counted = [f"Clusters in each replicate: {counts}."] * bool(counts)
    title = "The coalition" + f" of {species}" * bool(species)
    return Table(
        [species or "coalition", *free, "share"], rows, title, remarks=counted + correlations
    )


def _alternatives_table(comparison: Comparison) -> Table:
    reached = comparison.reached or []
    names: dict[int | None, list[str]] = {}
    predicted = comparison.prediction.types
    texts = strategy_texts([one.traits for one in predicted], comparison.prediction.scales)
    for one, text in zip(predicted, texts, strict=True):
        names.setdefault(one.alternative, []).append(text)
    rows = [
        [" with ".join(types), ", ".join(str(r) for r, own in enumerate(reached) if own == key)]
        for key, types in (names | {None: ["none of these"]}).items()
    ]
    return Table(["alternative", "reached by replicates"], rows, "The possible ends")


def _competition_table(competition: Competition, comparison: Comparison) -> Table:
    predicted, wins = competition.predicted_shares or {}, Counter(competition.winners_by_replicate)
    texts = strategy_texts(list(competition.traits.values()), comparison.prediction.scales)
    strategies = dict(zip(competition.traits, texts, strict=True))
    rows = [
        [
            name,
            strategies[name],
            f"{predicted[name]:.3f}" if predicted else "-",
            f"{share:.3f}",
            str(wins[name]),
        ]
        for name, share in competition.shares.items()
        if share is not None and max(share, predicted.get(name, 0)) >= LEAST_SHARE_LISTED
    ]
    header = ["type", "traits", "predicted share", "mean last share", "replicates won"]
    return Table(header, rows, "The founder types", remarks=competition_sentences(comparison))
