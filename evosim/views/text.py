"""Predictions, comparisons and experiments as plain text."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple
from itertools import combinations
from typing import Any

from evosim.common.answers import ESTIMATES, row_resolution
from evosim.common.digits import brief, number, resolution
from evosim.comparison.clusters import SHARE_TOLERANCE
from evosim.comparison.comparison import GAP_COLUMNS, Comparison, Competition, TraitComparison
from evosim.experiments.fixation import Fixation
from evosim.experiments.invasion import Invasion
from evosim.results.answers import Answers, prediction_of
from evosim.scenario.sweeps import value_text
from evosim.theory.prediction import (
    Bootstrap,
    Estimate,
    GenePool,
    Invader,
    PredictedType,
    Prediction,
    SearchEffort,
    Summary,
)
from evosim.theory.sentences import outcome_sentence
from evosim.views import group_text, inference_text
from evosim.views.cells import JUDGED_HEADER, half_width, interval, judged_cells, judged_resolution
from evosim.views.formatting import evenly_spaced, filled_table, paragraphs, table
from evosim.views.gap_text import GAP_HEADER, gap_rows, gap_sentence
from evosim.views.group_text import Row
from evosim.views.species import each_species, is_excluded

_MOST_YEARS_LISTED, _MOST_REPLICATES_LISTED, _MOST_WINNERS_LISTED = 8, 12, 8
_LEAST_SHARE_LISTED = 0.005
# Patches that lie apart may each have a type of their own.
_MOST_TYPES_OF_PATCHES = 12
_MOST_SPECIES_EXPLAINED = 4
_SUMMARY_HEADER = ["lambda", "R0", "generation time", "mean population size"]
_HEADLINES = {
    "agrees": "Evolution ended where the theory predicts.",
    "still evolving": "The population was still evolving when the run ended.",
    "differs": "Evolution did not end where the theory predicts.",
    "inconclusive": "This run cannot tell whether evolution agrees with the theory.",
    "extinct": "Every replicate died out, so nothing evolved.",
}


def _strategy_texts(
    strategies: Sequence[Mapping[str, float]], scales: Mapping[str, float]
) -> list[str]:
    """Strategies that are shown together, with the digits that tell them apart."""
    within = {
        name: resolution([one[name] for one in strategies], scale=scales.get(name))
        for name in (strategies[0] if strategies else ())
    }
    return [
        ", ".join(f"{name} = {brief(value, within[name])}" for name, value in one.items())
        for one in strategies
    ]


def _given_strategy(traits: Mapping[str, float]) -> str:
    """A strategy that the user chose, with every digit that was typed."""
    return ", ".join(f"{name} = {brief(value, digits=12)}" for name, value in traits.items())


def _rate_text(rate: Estimate | Invader) -> str:
    return f"{number(rate.growth_rate, rate.standard_error)} ± {number(rate.standard_error)}"


def prediction_text(prediction: Prediction) -> str:
    when = "" if prediction.year is None else f" in year {prediction.year}"
    return paragraphs(
        f"Outcome{when}: {prediction.outcome}\n{outcome_sentence(prediction)}",
        _types_table(prediction),
        filled_table(group_text.persistence_rows(prediction)),
        group_text.predicted_patches_text(prediction),
        _bootstrap_text(prediction.bootstrap) if prediction.bootstrap else "",
        inference_text.inference_text(prediction),
        _summaries_of_types(prediction),
        _singular_points_table(prediction),
        _invader_text(prediction),
        _effort_text(prediction.search) if prediction.search else "",
        "\n".join(prediction.notes),
    )


def _invader_text(prediction: Prediction) -> str:
    if not (invader := prediction.best_invader):
        return ""
    strategies = [invader.traits, *(one.traits for one in prediction.types)]
    named = _strategy_texts(strategies, prediction.scales)[0]
    pools = (pool for pool in prediction.gene_pools if pool.prediction.best_invader == invader)
    if pool := next(pools, None):
        named += f" in {_pool_name(pool, prediction)}"
    if invader.growth_rate == math.inf:
        return f"The best invader found, {named}, has a capacity to itself, and no finite rate."
    return f"The best invader found, {named}, grows at {_rate_text(invader)} a year."


def _pool_name(pool: GenePool, prediction: Prediction) -> str:
    parts = [f"species {pool.species}"] * (pool.species is not None)
    if len(pool.patches) < len(prediction.patches or ()):
        parts.append(
            f"patch {pool.patches[0]}" + " and those joined to it" * bool(pool.patches[1:])
        )
    return " in ".join(parts)


def _effort_text(search: SearchEffort) -> str:
    ranges = ", ".join(
        f"{name} {brief(low, (high - low) / 10)} to {brief(high, (high - low) / 10)}"
        for name, (low, high) in search.ranges.items()
    )
    return (
        f"The search tried {search.residents:,} residents and {search.mutants:,} mutants "
        f"({search.optimiser}), over {ranges}."
    )


def _predicted_resolution(prediction: Prediction, trait: str) -> float | None:
    return resolution(
        [one.traits[trait] for one in prediction.types],
        [one.standard_error[trait] for one in prediction.types],
        prediction.scales.get(trait),
    )


def _listed_types(prediction: Prediction) -> list[PredictedType]:
    types = prediction.types
    if len(prediction.gene_pools) <= len(prediction.species or [None]):
        return types
    most = _MOST_TYPES_OF_PATCHES + len(prediction.species or ())
    return [types[place] for place in evenly_spaced(len(types), most)]


def _types_table(prediction: Prediction) -> str:
    listed = _listed_types(prediction)
    rows = [
        {
            "alternative": str(one.alternative) if prediction.outcome == "alternatives" else "",
            "species": one.species or "",
            "share": f"{one.share:.3f}" if one.share < 1 else "",
            "trait": name,
            "value": number(value, _predicted_resolution(prediction, name)),
            "standard error": (
                number(one.standard_error[name]) if name in prediction.free_traits else "fixed"
            ),
        }
        for one in listed
        for name, value in one.traits.items()
    ]
    header = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
    text = table(header, [[row[key] for key in header] for row in rows])
    if len(listed) < len(prediction.types):
        text += (
            f"\nThese are {len(listed)} of the {len(prediction.types)} types. {group_text.THE_REST}"
        )
    return text


def _bootstrap_text(bootstrap: Bootstrap) -> str:
    outcomes = inference_text.outcome_counts(bootstrap.outcomes)
    lines = [f"{bootstrap.resamples} resamples of the data gave: {outcomes}."]
    for name, ends in bootstrap.traits.items():
        within = resolution(ends.values(), [half_width(ends["low"], ends["high"])])
        low, high = number(ends["low"], within), number(ends["high"], within)
        lines.append(f"95% of those with an ESS put {name} between {low} and {high}.")
    # An ESS of the whole community is that of its one survivor, whichever that is.
    said = lines[:1] if len(bootstrap.species or ()) > 1 else lines
    return paragraphs("\n".join(said), group_text.bootstrap_tables(bootstrap))


def summaries_table(summaries: Sequence[Summary]) -> str:
    return table(_SUMMARY_HEADER, [list(map(number, astuple(summary))) for summary in summaries])


def _summaries_of_types(prediction: Prediction) -> str:
    summarised = [(one.species, one.summary) for one in _listed_types(prediction) if one.summary]
    if not prediction.species and not prediction.patches:
        return summaries_table([summary for _, summary in summarised])
    # Patches that are joined have no one matrix, and their sizes are in the table of patches.
    if prediction.patches and all(own.lambda_ is None for _, own in summarised):
        return ""
    rows = [
        {"species": species or ""}
        | {
            key: number(x)
            for key, x in zip(_SUMMARY_HEADER, astuple(own), strict=True)
            if x is not None
        }
        for species, own in summarised
    ]
    return filled_table(rows)


def _singular_points_table(prediction: Prediction) -> str:
    header = ["singular point", "convergence stable", "locally uninvadable", "globally uninvadable"]
    if not (pools := prediction.gene_pools):
        return table(header, _singular_point_rows(prediction))
    rows = [
        [_pool_name(pool, prediction), *row]
        for pool in (pools if len(pools) <= _MOST_TYPES_OF_PATCHES else ())
        if pool.prediction.types
        for row in _singular_point_rows(pool.prediction)
    ]
    return table(["of", *header], rows)


def _singular_point_rows(prediction: Prediction) -> list[list[str]]:
    points = prediction.singular_points
    places = [{name: one.traits[name] for name in prediction.free_traits} for one in points]
    return [
        [place, *("yes" if holds else "no" for holds in astuple(point)[1:])]
        for place, point in zip(_strategy_texts(places, prediction.scales), points, strict=True)
    ]


def _by_species(
    comparison: Comparison, header: list[str], rows_of: Callable[[Comparison], list[list[str]]]
) -> str:
    """A table of one population, or of each species that has something to be judged by."""
    if not comparison.species:
        return table(header, rows_of(comparison))
    rows = [[name, *row] for name, own in _judged(comparison).items() for row in rows_of(own)]
    return table(["species", *header], rows)


def _judged(comparison: Comparison) -> dict[str, Comparison]:
    species = each_species(comparison).items()
    return {name: own for name, own in species if not is_excluded(comparison, name)}


def _traits_table(comparison: Comparison) -> str:
    free, attempted = comparison.prediction.free_traits, comparison.prediction.attempted
    header = ["trait", *(JUDGED_HEADER if attempted else JUDGED_HEADER[1:3])]

    def rows(own: Comparison) -> list[list[str]]:
        cells = {name: judged_cells(one, free=name in free) for name, one in own.traits.items()}
        return [[name, *(row if attempted else row[1:3])] for name, row in cells.items()]

    return _by_species(comparison, header, rows)


def _lag_rows(comparison: Comparison) -> list[list[str]]:
    rows = []
    for name, trait in comparison.traits.items():
        if lag := trait.lag:
            within = resolution([lag.mean], [half_width(lag.low, lag.high), trait.tolerance])
            mean, final = number(lag.mean, within), number(lag.final, within)
            rows.append([name, mean, interval(lag.low, lag.high, within), final])
    return rows


def _advice(comparison: Comparison) -> list[str]:
    """The free traits' advice, with what several share said once."""
    names: dict[str, list[str]] = {}
    for species, own in _judged(comparison).items() if comparison.prediction.attempted else ():
        for name in comparison.prediction.free_traits:
            if advice := own.traits[name].advice:
                whose = f"{name} of {species}" if species else name
                names.setdefault(advice.removeprefix(f"{name}: "), []).append(whose)
    return [f"{', '.join(traits)}: {advice}" for advice, traits in names.items()]


def comparison_text(comparison: Comparison) -> str:
    lag_header = ["predicted less evolved", "during the change", "95% interval", "at the end"]
    return paragraphs(
        filled_table(group_text.species_rows(comparison)),
        _traits_table(comparison),
        _by_species(comparison, ["evolved less predicted", *GAP_HEADER], gap_rows),
        _by_species(comparison, lag_header, _lag_rows),
        group_text.patches_text(comparison),
        *(_clusters_text(own, name) for name, own in _judged(comparison).items() if own.clusters),
        _alternatives_text(comparison) if comparison.reached else "",
        _competition_text(comparison.competition, comparison) if comparison.competition else "",
        "\n".join(
            [
                comparison.verdict_line,
                extinctions_text(comparison.extinction_years, comparison.replicates),
                *_advice(comparison),
                *comparison.notes,
            ]
        ),
        "\n".join(comparison.broken_assumptions),
    )


def extinctions_text(years: Sequence[int], replicates: int) -> str:
    count = f"{len(years)} of {replicates} replicates died out"
    if len(years) > _MOST_YEARS_LISTED:
        return f"{count}, between years {min(years)} and {max(years)}."
    return f"{count}, in year {', '.join(map(str, years))}." if years else f"{count}."


def _clusters_text(comparison: Comparison, species: str) -> str:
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
    listing = table([species, *free, "share"], rows)
    counted = [f"Clusters in each replicate: {counts}."] * bool(counts)
    return "\n".join([listing, *counted, *correlations])


def _alternatives_text(comparison: Comparison) -> str:
    reached = comparison.reached or []
    names: dict[int | None, list[str]] = {}
    predicted = comparison.prediction.types
    texts = _strategy_texts([one.traits for one in predicted], comparison.prediction.scales)
    for one, text in zip(predicted, texts, strict=True):
        names.setdefault(one.alternative, []).append(text)
    rows = [
        [" with ".join(types), ", ".join(str(r) for r, own in enumerate(reached) if own == key)]
        for key, types in (names | {None: ["none of these"]}).items()
    ]
    return table(["alternative", "reached by replicates"], rows)


def _competition_text(competition: Competition, comparison: Comparison) -> str:
    predicted, wins = competition.predicted_shares or {}, Counter(competition.winners_by_replicate)
    texts = _strategy_texts(list(competition.traits.values()), comparison.prediction.scales)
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
        if share is not None and max(share, predicted.get(name, 0)) >= _LEAST_SHARE_LISTED
    ]
    if competition.winner:
        outcome = f"Winner: {competition.winner}."
    elif len(competition.coexisting) > 1:
        outcome = f"No winner. Still together at the end: {'; '.join(competition.coexisting)}."
    else:
        outcome = "No one type won a majority of the replicates."
    lasting = [name for name, share in predicted.items() if share >= _LEAST_SHARE_LISTED]
    if lasting:
        fate = "coexist" if lasting[1:] else "wins"
        outcome += f" In the long run, theory says that {' and '.join(lasting)} {fate}."
    header = ["type", "traits", "predicted share", "mean last share", "replicates won"]
    return "\n".join(filter(None, [table(header, rows), _winners_sentence(comparison), outcome]))


def _winners_sentence(comparison: Comparison) -> str:
    """Which founder type took over each replicate, or only in how many if that is a long list."""
    winners = comparison.competition.winners_by_replicate if comparison.competition else []
    if not any(winners):
        return ""

    def where(winner: str | None) -> str:
        own = [str(replicate) for replicate, name in enumerate(winners) if name == winner]
        if len(own) > _MOST_REPLICATES_LISTED:
            return f"{len(own)} of the {len(winners)} replicates"
        return f"replicate{'s' * (len(own) > 1)} {', '.join(own)}"

    ranked = Counter(filter(None, winners)).most_common()
    listed = len(ranked) if len(ranked) <= _MOST_WINNERS_LISTED + 1 else _MOST_WINNERS_LISTED
    parts = [f"{name} won in {where(name)}" for name, _ in ranked[:listed]]
    if others := [count for _, count in ranked[listed:]]:
        parts.append(f"{len(others)} other types won in {sum(others)} replicates")
    if None in winners:
        parts.append(f"no type won in {where(None)}")
    return f"{'; '.join(parts)}."


def invasion_text(invasion: Invasion) -> str:
    rates = {"predicted": invasion.predicted, "simulated": invasion.simulated}
    rows = [
        [name, number(rate.growth_rate, rate.standard_error), number(rate.standard_error)]
        for name, rate in rates.items()
        if rate
    ]
    ran = [] if invasion.seed is None else [f"{invasion.years:,} years, seed {invasion.seed}."]
    return paragraphs(
        f"Resident: {_given_strategy(invasion.resident)}\n"
        f"Mutant: {_given_strategy(invasion.mutant)}",
        table(["invasion", "log growth a year", "standard error"], rows),
        "\n".join(ran + invasion.notes),
        f"The reverse invasion\n{invasion_text(invasion.reverse)}" if invasion.reverse else "",
    )


def fixation_text(fate: Fixation) -> str:
    strategies = {"Resident": fate.resident, "Mutant": fate.mutant, "Homozygote": fate.homozygote}
    chance = number(fate.probability, half_width(fate.low, fate.high))
    row = [chance, interval(fate.low, fate.high), number(fate.neutral)]
    lines = [
        f"Of {fate.trials:,} trials, {fate.fixed:,} ended in fixation and {fate.lost:,} in loss; "
        f"{fate.undecided:,} are undecided (seed {fate.seed})."
    ]
    if fate.mean_years_to_fixation is not None:
        lines.append(f"Fixation took {fate.mean_years_to_fixation:,.0f} years on average.")
    if rate := fate.invasion_rate:
        lines.append(f"The mutant's predicted invasion rate is {_rate_text(rate)} a year.")
    return paragraphs(
        "\n".join(f"{name}: {_given_strategy(one)}" for name, one in strategies.items() if one),
        table(["chance of fixation", "95% interval", "if neutral"], [row]),
        "\n".join(lines + fate.notes),
    )


def answers_text(answers: Answers) -> str:
    """A single scenario's answer in full, or a table of the free traits of a sweep's cases."""
    if one := answers.single:
        return comparison_text(one) if isinstance(one, Comparison) else prediction_text(one)
    axes, rows = list(answers.cases[0].parameters), list(_sweep_rows(answers))
    rows = [row for row in rows if row.get("free", True)] or rows
    hidden = {"free", "alternative", "type", "replicates", "error", "within", *GAP_COLUMNS}
    hidden -= set(axes)
    hidden |= {"share"} if all(row.get("share", 1) == 1 for row in rows) else set()
    columns = [key for key in {key: 0 for row in rows for key in row} if key not in hidden]
    if "species" in columns:
        columns.remove("species")
        columns.insert(len(axes) + 1, "species")

    def cell(row: Mapping[str, Any], key: str) -> str:
        value = row.get(key, "failed" if key == "outcome" else None)
        if key in axes or not isinstance(value, float | None):
            return str(value)
        if key == "tolerance" and value:
            return brief(value, digits=3)
        return number(value, row.get("within") if key in ESTIMATES else None)

    header = [key if key in axes else key.replace("_", " ") for key in columns]
    said = (getattr(case.result, "broken_assumptions", ()) for case in answers.cases)
    return paragraphs(
        table(header, [[cell(row, key) for key in columns] for row in rows]),
        _sweep_gaps_table(answers),
        filled_table(_of_each_case(answers, group_text.species_rows, group_text.persistence_rows)),
        _sweep_patches_text(answers),
        *(
            filled_table(_of_each_case(answers, lambda _: [], rows))
            for rows in inference_text.TABLES
        ),
        "\n".join(dict.fromkeys(line for lines in said for line in lines)),
    )


def _sweep_gaps_table(answers: Answers) -> str:
    compared = [(at, found) for at, found, _ in answers.cases if isinstance(found, Comparison)]
    named = any(comparison.species for _, comparison in compared)
    rows = [
        [*map(value_text, parameters.values()), *[name or "-"] * named, *row]
        for parameters, comparison in compared
        for name, own in each_species(comparison).items()
        for row in gap_rows(own)
    ]
    return table([*answers.cases[0].parameters, *["species"] * named, "trait", *GAP_HEADER], rows)


def _of_each_case(
    answers: Answers,
    compared: Callable[[Comparison], list[Row]],
    predicted: Callable[[Prediction], list[Row]],
) -> list[Row]:
    """The rows of each case's comparison or prediction, after its place in the sweep."""
    return [
        {axis: value_text(value) for axis, value in parameters.items()} | row
        for parameters, found, _ in answers.cases
        if found
        for row in (compared(found) if isinstance(found, Comparison) else predicted(found))
    ]


def _sweep_patches_text(answers: Answers) -> str:
    """Every case's patches if they are few; or else how many have each verdict."""
    count = sum(len(found.patches or ()) for _, found, _ in answers.cases if found)
    if count <= group_text.MOST_PATCH_ROWS:
        rows = _of_each_case(answers, group_text.patch_rows, group_text.predicted_patch_rows)
        if len(rows) <= group_text.MOST_PATCH_ROWS:
            return filled_table(rows)
    counted = _of_each_case(
        answers, lambda one: [{"patches": group_text.patches_summary(one)}], lambda _: []
    )
    rest = f"The patches are too many to list. {group_text.THE_REST}"
    return "\n".join(filter(None, [filled_table(counted), rest]))


def _sweep_rows(answers: Answers) -> Iterator[dict[str, Any]]:
    """The tidy table's rows, each with its tolerance and the least difference that must show."""
    for case in answers.cases:
        scales = prediction_of(case.result).scales if case.result else {}
        for row in Answers([case]).rows():
            if isinstance(found := case.result, Comparison):
                own = found.species[row["species"]] if found.species else found
                row["tolerance"] = own.traits[row["trait"]].tolerance
                if found.species and is_excluded(found, row["species"]):
                    row |= {"verdict": "excluded", "tolerance": None}
            yield row | {"within": row_resolution(row, scales.get(row.get("trait", "")))}


def headline(comparison: Comparison) -> str:
    if not comparison.prediction.attempted and comparison.verdict != "extinct":
        return "This run has no prediction to be compared with."
    return _HEADLINES[comparison.verdict]


def explanation(comparison: Comparison) -> list[str]:
    """A verdict in sentences, for a reader who has not seen the manual."""
    sentences, judged = [outcome_sentence(comparison.prediction)], _judged(comparison)
    for species, own in judged.items() if len(judged) <= _MOST_SPECIES_EXPLAINED else ():
        said = _population_sentences(own)
        sentences += [f"For {species}: {' '.join(said)}"] if species and said else said
    sentences += group_text.fate_sentences(comparison)
    if patches := group_text.patches_summary(comparison):
        sentences.append(f"The patches: {patches}.")
    sentences.append(_winners_sentence(comparison))
    sentences.append(extinctions_text(comparison.extinction_years, comparison.replicates))
    return list(dict.fromkeys(filter(None, [*sentences, *_advice(comparison), *comparison.notes])))


def _population_sentences(comparison: Comparison) -> list[str]:
    free = {name: comparison.traits[name] for name in comparison.prediction.free_traits}
    sentences = [_trait_sentence(name, trait) for name, trait in free.items()]
    sentences += [gap_sentence(name, trait) for name, trait in free.items()]
    if comparison.clusters:
        count = len(comparison.clusters)
        noun = "clusters" if count > 1 else "cluster"
        sentences.append(f"Most replicates ended with {count} {noun}.")
    return list(filter(None, sentences))


def _trait_sentence(name: str, trait: TraitComparison) -> str:
    if trait.evolved is None:
        return ""
    within = judged_resolution(trait)
    mean = brief(trait.evolved, within, digits=3)
    if trait.low is not None and trait.high is not None:
        low, high = brief(trait.low, within, digits=3), brief(trait.high, within, digits=3)
        mean += f" (95% interval {low} to {high})"
    sentence = f"Over the last half of the run, the mean {name.replace('_', ' ')} was {mean}."
    if trait.predicted is None:
        return sentence
    tolerance = brief(trait.tolerance, digits=3)
    return f"{sentence} To agree, the whole interval must be within {tolerance} of the prediction."


def sweep_headline(answers: Answers) -> str:
    counts = Counter(case.result.verdict if case.result else "failed" for case in answers.cases)
    listed = ", ".join(f"{verdict} in {count}" for verdict, count in counts.most_common())
    return f"Of {len(answers.cases)} cases: {listed}."
