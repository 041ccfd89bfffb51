"""Predictions, comparisons and experiments as plain text."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from itertools import combinations
from typing import Any

from evosim.comparison.clusters import SHARE_TOLERANCE
from evosim.comparison.comparison import Comparison, Competition, TraitComparison
from evosim.comparison.sweep_answers import Answers, Finding
from evosim.experiments.fixation import Fixation
from evosim.experiments.invasion import Invasion
from evosim.theory.prediction import Bootstrap, Prediction, Summary
from evosim.views.formatting import number, paragraphs, table

_MOST_YEARS_LISTED = 8
_LEAST_SHARE_LISTED = 0.005
HEADLINES = {
    "agrees": "Evolution ended where the theory predicts.",
    "still evolving": "The population was still evolving when the run ended.",
    "differs": "Evolution did not end where the theory predicts.",
    "inconclusive": "This run cannot tell whether evolution agrees with the theory.",
    "extinct": "Every replicate died out, so nothing evolved.",
}
_WITHOUT_STRATEGY = {
    "extinction": "The theory predicts that the population cannot persist.",
    "unbounded": "The theory has no answer, as nothing stops the population's growth.",
    "unresolved": "The theory's search did not settle on an answer.",
}


def interval(low: float | None, high: float | None) -> str:
    return "-" if low is None else f"{number(low)} to {number(high)}"


def strategy_text(traits: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in traits.items())


def prediction_text(prediction: Prediction) -> str:
    invader = prediction.best_invader
    when = "" if prediction.year is None else f" in year {prediction.year}"
    return paragraphs(
        f"Outcome{when}: {prediction.outcome}",
        _types_table(prediction),
        _bootstrap_text(prediction.bootstrap) if prediction.bootstrap else "",
        summaries_table([one.summary for one in prediction.types if one.summary]),
        _singular_points_table(prediction),
        f"The best invader found, {strategy_text(invader.traits)}, grows at "
        f"{number(invader.growth_rate)} ± {number(invader.standard_error)} a year."
        if invader
        else "",
        "\n".join(prediction.notes),
    )


def _types_table(prediction: Prediction) -> str:
    rows = [
        {
            "alternative": str(one.alternative) if prediction.outcome == "alternatives" else "",
            "share": f"{one.share:.3f}" if one.share < 1 else "",
            "trait": name,
            "value": number(value),
            "standard error": (
                number(one.standard_error[name]) if name in prediction.free_traits else "fixed"
            ),
        }
        for one in prediction.types
        for name, value in one.traits.items()
    ]
    header = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
    return table(header, [[row[key] for key in header] for row in rows])


def _bootstrap_text(bootstrap: Bootstrap) -> str:
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in bootstrap.outcomes.items())
    intervals = [
        f"95% of those with an ESS put {name} between {number(ends['low'])} and "
        f"{number(ends['high'])}."
        for name, ends in bootstrap.traits.items()
    ]
    return "\n".join([f"{bootstrap.resamples} resamples of the data gave: {outcomes}.", *intervals])


def summaries_table(summaries: Sequence[Summary]) -> str:
    header = ["lambda", "R0", "generation time", "mean population size"]
    return table(header, [list(map(number, astuple(summary))) for summary in summaries])


def _singular_points_table(prediction: Prediction) -> str:
    header = ["singular point", "convergence stable", "locally uninvadable", "globally uninvadable"]
    rows = [
        [
            strategy_text({name: point.traits[name] for name in prediction.free_traits}),
            *("yes" if holds else "no" for holds in astuple(point)[1:]),
        ]
        for point in prediction.singular_points
    ]
    return table(header, rows)


def comparison_text(comparison: Comparison) -> str:
    free, traits = comparison.prediction.free_traits, comparison.traits
    rows = [
        [
            name,
            number(trait.predicted),
            number(trait.evolved),
            interval(trait.low, trait.high),
            trait.verdict if name in free else "fixed",
        ]
        for name, trait in traits.items()
    ]
    lags = [
        [name, number(lag.mean), interval(lag.low, lag.high), number(lag.final)]
        for name, trait in traits.items()
        if (lag := trait.lag)
    ]
    advice = {one.advice: None for name, one in traits.items() if one.advice and name in free}
    return paragraphs(
        table(["trait", "predicted", "evolved", "95% interval", "verdict"], rows),
        table(["predicted less evolved", "during the change", "95% interval", "at the end"], lags),
        _clusters_text(comparison) if comparison.clusters else "",
        _alternatives_text(comparison) if comparison.reached else "",
        _competition_text(comparison.competition) if comparison.competition else "",
        "\n".join(
            [
                f"Verdict: {comparison.verdict}. The theory says: {comparison.prediction.outcome}.",
                extinctions_text(comparison.extinction_years, comparison.replicates),
                *advice,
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


def _clusters_text(comparison: Comparison) -> str:
    free = comparison.prediction.free_traits
    rows = [
        [kind, *(number(one.traits[name]) for name in free), f"{one.share:.3f}"]
        for kind, types in (
            ("predicted type", comparison.prediction.types),
            ("evolved cluster", comparison.clusters or []),
        )
        for one in types
    ]
    wider = (number(comparison.traits[name].tolerance) for name in free)
    rows.append(["tolerance", *wider, f"{SHARE_TOLERANCE:.3f}"])
    counts = ", ".join(str(count or "-") for count in comparison.clusters_by_replicate or [])
    correlations = [
        f"Correlation of {first} with {second}: {number(comparison.correlations[first][second])}."
        for first, second in combinations(free, 2)
        if comparison.correlations
    ]
    listing = table(["", *free, "share"], rows)
    return "\n".join([listing, f"Clusters in each replicate: {counts}.", *correlations])


def _alternatives_text(comparison: Comparison) -> str:
    reached = comparison.reached or []
    names: dict[int | None, list[str]] = {}
    for one in comparison.prediction.types:
        names.setdefault(one.alternative, []).append(strategy_text(one.traits))
    rows = [
        [" with ".join(types), ", ".join(str(r) for r, own in enumerate(reached) if own == key)]
        for key, types in (names | {None: ["none of these"]}).items()
    ]
    return table(["alternative", "reached by replicates"], rows)


def _competition_text(competition: Competition) -> str:
    predicted = competition.predicted_shares or {}
    rows = [
        [
            name,
            strategy_text(competition.traits[name]),
            f"{predicted[name]:.3f}" if predicted else "-",
            f"{share:.3f}",
            str(competition.winners_by_replicate.count(name)),
        ]
        for name, share in competition.shares.items()
        if share is not None and max(share, predicted.get(name, 0)) >= _LEAST_SHARE_LISTED
    ]
    if competition.winner:
        outcome = f"Winner: {competition.winner}."
    elif len(competition.coexisting) > 1:
        outcome = f"No winner. Still together at the end: {'; '.join(competition.coexisting)}."
    else:
        outcome = "No type won in most replicates."
    lasting = [name for name, share in predicted.items() if share >= _LEAST_SHARE_LISTED]
    if lasting:
        fate = "coexist" if lasting[1:] else "wins"
        outcome += f" In the long run, theory says that {' and '.join(lasting)} {fate}."
    header = ["type", "traits", "predicted share", "last share", "replicates won"]
    return "\n".join(filter(None, [table(header, rows), outcome]))


def invasion_text(invasion: Invasion) -> str:
    rates = {"predicted": invasion.predicted, "simulated": invasion.simulated}
    rows = [
        [name, number(rate.growth_rate), number(rate.standard_error)]
        for name, rate in rates.items()
        if rate
    ]
    ran = [] if invasion.seed is None else [f"{invasion.years:,} years, seed {invasion.seed}."]
    return paragraphs(
        f"Resident: {strategy_text(invasion.resident)}\nMutant: {strategy_text(invasion.mutant)}",
        table(["invasion", "log growth a year", "standard error"], rows),
        "\n".join(ran + invasion.notes),
        f"The reverse invasion\n{invasion_text(invasion.reverse)}" if invasion.reverse else "",
    )


def fixation_text(fate: Fixation) -> str:
    strategies = {"Resident": fate.resident, "Mutant": fate.mutant, "Homozygote": fate.homozygote}
    row = [number(fate.probability), interval(fate.low, fate.high), number(fate.neutral)]
    lines = [
        f"Of {fate.trials:,} trials, {fate.fixed:,} ended in fixation and {fate.lost:,} in loss; "
        f"{fate.undecided:,} are undecided (seed {fate.seed})."
    ]
    if fate.mean_years_to_fixation is not None:
        lines.append(f"Fixation took {fate.mean_years_to_fixation:,.0f} years on average.")
    if rate := fate.invasion_rate:
        lines.append(
            f"The mutant's predicted invasion rate is {number(rate.growth_rate)} ± "
            f"{number(rate.standard_error)} a year."
        )
    return paragraphs(
        "\n".join(f"{name}: {strategy_text(one)}" for name, one in strategies.items() if one),
        table(["chance of fixation", "95% interval", "if neutral"], [row]),
        "\n".join(lines + fate.notes),
    )


def answers_text(answers: Answers[Finding]) -> str:
    """A single scenario's answer in full, or a table of the free traits of a sweep's cases."""
    if one := answers.single:
        return comparison_text(one) if isinstance(one, Comparison) else prediction_text(one)
    axes, rows = list(answers.cases[0].parameters), list(answers.rows())
    rows = [row for row in rows if row.get("free", True)] or rows
    hidden = {"free", "alternative", "type", "replicates", "error"} - set(axes)
    hidden |= {"share"} if all(row.get("share", 1) == 1 for row in rows) else set()
    columns = [key for key in {key: 0 for row in rows for key in row} if key not in hidden]

    def cell(row: Mapping[str, Any], key: str) -> str:
        value = row.get(key, "failed" if key == "outcome" else None)
        if key in axes or not isinstance(value, float | None):
            return str(value)
        return number(None if value is None or math.isnan(value) else value)

    header = [key if key in axes else key.replace("_", " ") for key in columns]
    said = (getattr(case.result, "broken_assumptions", ()) for case in answers.cases)
    return paragraphs(
        table(header, [[cell(row, key) for key in columns] for row in rows]),
        "\n".join(dict.fromkeys(line for lines in said for line in lines)),
    )


def explanation(comparison: Comparison) -> list[str]:
    """A verdict in sentences, for a reader who has not seen the manual."""
    prediction = comparison.prediction
    free = {name: comparison.traits[name] for name in prediction.free_traits}
    sentences = [_prediction_sentence(prediction)]
    sentences += [_trait_sentence(name, trait) for name, trait in free.items()]
    if comparison.clusters:
        count = len(comparison.clusters)
        noun = "clusters" if count > 1 else "cluster"
        sentences.append(f"Most replicates ended with {count} {noun}.")
    sentences.append(extinctions_text(comparison.extinction_years, comparison.replicates))
    advice = (trait.advice for trait in free.values())
    return list(dict.fromkeys(filter(None, [*sentences, *advice, *comparison.notes])))


def _words(name: str) -> str:
    return name.replace("_", " ")


def _prediction_sentence(prediction: Prediction) -> str:
    if prediction.outcome in _WITHOUT_STRATEGY:
        return _WITHOUT_STRATEGY[prediction.outcome]
    if not prediction.free_traits:
        return ""
    types = [
        ", ".join(f"{_words(name)} {one.traits[name]:.3g}" for name in prediction.free_traits)
        for one in prediction.types
    ]
    when = "" if prediction.year is None else f"For year {prediction.year}, the"
    start = f"{when or 'The'} theory predicts"
    if prediction.outcome == "ess":
        return f"{start} one strategy that no rare mutant can invade: {types[0]}."
    if prediction.outcome == "coalition":
        return f"{start} that {len(types)} types live side by side: {'; '.join(types)}."
    return f"{start} several possible ends, depending on the start: {'; '.join(types)}."


def _trait_sentence(name: str, trait: TraitComparison) -> str:
    if trait.evolved is None:
        return ""
    interval = "" if trait.low is None else f" (95% interval {trait.low:.3g} to {trait.high:.3g})"
    sentence = (
        f"Over the last half of the run, the mean {_words(name)} was {trait.evolved:.3g}{interval}."
    )
    if trait.predicted is None:
        return sentence
    rule = f"To agree, the whole interval must be within {trait.tolerance:g} of the prediction."
    return f"{sentence} {rule}"


def sweep_headline(answers: Answers) -> str:
    counts = Counter(case.result.verdict if case.result else "failed" for case in answers.cases)
    listed = ", ".join(f"{verdict} in {count}" for verdict, count in counts.most_common())
    return f"Of {len(answers.cases)} cases: {listed}."
