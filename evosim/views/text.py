"""Predictions, comparisons and experiments as plain text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple

from evosim.common.digits import brief, number, resolution
from evosim.comparison.changes import changes_note
from evosim.comparison.comparison import Comparison
from evosim.experiments.fixation import Fixation
from evosim.experiments.invasion import Invasion
from evosim.results.answers import Answers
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
from evosim.views import findings, group_text, inference_text, sweep_findings
from evosim.views.cells import half_width, interval, strategy_texts
from evosim.views.comparison_tables import comparison_tables
from evosim.views.formatting import THE_REST, evenly_spaced, filled_table, lines, paragraphs, table
from evosim.views.sweep_tables import sweep_tables

# Patches that lie apart may each have a type of their own.
_MOST_TYPES_OF_PATCHES = 12
_SUMMARY_HEADER = ["lambda", "R0", "generation time", "mean population size"]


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
    named = strategy_texts(strategies, prediction.scales)[0]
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
        text += f"\nThese are {len(listed)} of the {len(prediction.types)} types. {THE_REST}"
    return text


def _bootstrap_text(bootstrap: Bootstrap) -> str:
    outcomes = inference_text.outcome_counts(bootstrap.outcomes)
    said = [f"{bootstrap.resamples} resamples of the data gave: {outcomes}."]
    for name, ends in bootstrap.traits.items():
        within = resolution(ends.values(), [half_width(ends["low"], ends["high"])])
        low, high = number(ends["low"], within), number(ends["high"], within)
        said.append(f"95% of those with an ESS put {name} between {low} and {high}.")
    # An ESS of the whole community is that of its one survivor, whichever that is.
    said = said[:1] if len(bootstrap.species or ()) > 1 else said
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
        for place, point in zip(strategy_texts(places, prediction.scales), points, strict=True)
    ]


def comparison_text(comparison: Comparison) -> str:
    return paragraphs(
        *map(str, comparison_tables(comparison)),
        lines(
            comparison.verdict_line,
            changes_note(comparison.changed_settings),
            *findings.extinction_sentences(comparison),
            *findings.advice(comparison),
            *comparison.notes,
        ),
        lines(*comparison.broken_assumptions),
    )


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
    said = [
        f"Of {fate.trials:,} trials, {fate.fixed:,} ended in fixation and {fate.lost:,} in loss; "
        f"{fate.undecided:,} are undecided (seed {fate.seed})."
    ]
    if fate.mean_years_to_fixation is not None:
        said.append(f"Fixation took {fate.mean_years_to_fixation:,.0f} years on average.")
    if rate := fate.invasion_rate:
        said.append(f"The mutant's predicted invasion rate is {_rate_text(rate)} a year.")
    return paragraphs(
        "\n".join(f"{name}: {_given_strategy(one)}" for name, one in strategies.items() if one),
        table(["chance of fixation", "95% interval", "if neutral"], [row]),
        "\n".join(said + fate.notes),
    )


def answers_text(answers: Answers) -> str:
    """A single scenario's answer in full, or a table of the free traits of a sweep's cases."""
    if one := answers.single:
        return comparison_text(one) if isinstance(one, Comparison) else prediction_text(one)
    compared = any(isinstance(case.result, Comparison) for case in answers.cases)
    return paragraphs(
        *map(str, sweep_tables(answers)),
        sweep_findings.headline(answers) if compared else "",
        lines(*sweep_findings.failures(answers)),
        lines(*sweep_findings.changes_notes(answers), *sweep_findings.extinctions(answers)),
        lines(*sweep_findings.broken_assumptions(answers)),
    )
