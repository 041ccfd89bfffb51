"""What a run found, in sentences for a reader who has not seen the manual."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean

from evosim.common.digits import brief, resolution
from evosim.comparison.comparison import Comparison, Competition, TraitComparison
from evosim.comparison.extinctions import Extinction
from evosim.theory.sentences import outcome_sentence
from evosim.views import group_text
from evosim.views.cells import judged_resolution
from evosim.views.formatting import counted, listed, percent, words
from evosim.views.gap_text import gap_sentence
from evosim.views.species import each_species, judged_species

LEAST_SHARE_LISTED = 0.005
_MOST_YEARS_LISTED, _MOST_REPLICATES_LISTED, _MOST_WINNERS_LISTED = 8, 12, 8
_MOST_SPECIES_EXPLAINED, _MOST_LEADERS_NAMED = 4, 3
_ENDS = ("the first end", "the second end", "the third end")
_HEADLINES = {
    "agrees": "Evolution ended where the theory predicts{other}.",
    "still evolving": "The population was still evolving when the run ended.",
    "differs": "Evolution did not end where the theory predicts{other}.",
    "inconclusive": "This run cannot tell whether evolution agrees with the theory{other}.",
}


def _all_died(comparison: Comparison) -> bool:
    return comparison.extinct_replicates == comparison.replicates


def headline(comparison: Comparison) -> str:
    if _all_died(comparison):
        who = "Every replicate" if comparison.replicates > 1 else "The population"
        return f"{who} died out, {when(comparison.extinction_years, most=1)}."
    if not comparison.prediction.attempted:
        return "This run has no prediction to be compared with."
    if not comparison.prediction.free_traits:
        return "The theory has no evolving trait to predict, so there is nothing to test."
    other = " for other parameters" * bool(comparison.changed_settings)
    return _HEADLINES[comparison.verdict].format(other=other)


def explanation(comparison: Comparison) -> list[str]:
    theory = outcome_sentence(comparison.prediction)
    if comparison.changed_settings:
        theory = f"With the other parameters, {theory[0].lower()}{theory[1:]}"
    sentences, judged = [theory], judged_species(comparison)
    for species, own in judged.items() if len(judged) <= _MOST_SPECIES_EXPLAINED else ():
        said = _population_sentences(own)
        sentences += [f"For {species}: {' '.join(said)}"] if species and said else said
    sentences.append(_alternatives_sentence(comparison))
    sentences += group_text.fate_sentences(comparison)
    if patches := group_text.patches_summary(comparison):
        sentences.append(f"The patches: {patches}.")
    sentences += competition_sentences(comparison)
    count, *moves = extinction_sentences(comparison)
    # Where all died the headline has the count, and how far they had come is the finding.
    sentences = [*moves, *sentences] if _all_died(comparison) else [*sentences, count, *moves]
    return list(dict.fromkeys(filter(None, [*sentences, *advice(comparison), *comparison.notes])))


def advice(comparison: Comparison) -> list[str]:
    """The free traits' advice, with what several share said once."""
    names: dict[str, list[str]] = {}
    for species, own in (
        judged_species(comparison).items() if comparison.prediction.attempted else ()
    ):
        for name in comparison.prediction.free_traits:
            if said := own.traits[name].advice:
                whose = f"{name} of {species}" if species else name
                names.setdefault(said.removeprefix(f"{name}: "), []).append(whose)
    return [f"{', '.join(traits)}: {said}" for said, traits in names.items()]


def _population_sentences(comparison: Comparison) -> list[str]:
    if comparison.clusters is not None:
        return list(filter(None, [_clusters_sentence(comparison)]))
    # A mean over different ends, or over patches that lie apart, is nobody's strategy.
    if len(comparison.prediction.types) > 1:
        return []
    free = {name: comparison.traits[name] for name in comparison.prediction.free_traits}
    among = " among the survivors" * bool(comparison.extinct_replicates)
    sentences = [_trait_sentence(name, trait, among) for name, trait in free.items()]
    sentences += [gap_sentence(name, trait) for name, trait in free.items()]
    return list(filter(None, sentences))


def _trait_sentence(name: str, trait: TraitComparison, among: str) -> str:
    if trait.evolved is None:
        return ""
    within = judged_resolution(trait)
    mean = brief(trait.evolved, within, digits=3)
    if trait.low is not None and trait.high is not None:
        low, high = brief(trait.low, within, digits=3), brief(trait.high, within, digits=3)
        mean += f" (95% interval {low} to {high})"
    sentence = f"Over the last half of the run, the mean {words(name)}{among} was {mean}."
    if trait.lag and (behind := trait.lag.final):
        side = "below" if behind > 0 else "above"
        sentence += (
            f" In the last year it was {brief(abs(behind), digits=2)} {side} the prediction."
        )
    if trait.predicted is None:
        return sentence
    tolerance = brief(trait.tolerance, digits=3)
    return f"{sentence} To agree, the whole interval must be within {tolerance} of the prediction."


def _clusters_sentence(comparison: Comparison) -> str:
    survivors = comparison.replicates - comparison.extinct_replicates
    if not (clusters := comparison.clusters):
        return "No lasting cluster was found in the last half of the run." * bool(survivors)
    where = "most often"
    if counts := comparison.clusters_by_replicate:
        whose = "surviving replicate" if comparison.extinct_replicates else "replicate"
        where = f"in {counts.count(len(clusters))} of {counted(survivors, whose)}"
    free = comparison.prediction.free_traits
    within = {name: comparison.traits[name].tolerance for name in free}
    places = (
        f"{_strategy(one.traits, within)} ({percent(one.share)} of the individuals)"
        if clusters[1:]
        else _strategy(one.traits, within)
        for one in clusters
    )
    found = f"there were {len(clusters)} clusters" if clusters[1:] else "there was one cluster"
    return f"Over the last half of the run, {found} {where}: {'; '.join(places)}."


def _strategy(traits: Mapping[str, float], within: Mapping[str, float | None]) -> str:
    return ", ".join(
        f"{words(name)} {brief(traits[name], least, digits=3)}" for name, least in within.items()
    )


def _alternatives_sentence(comparison: Comparison) -> str:
    ends = Counter(end for end in comparison.reached or () if end is not None)
    if not comparison.reached or _all_died(comparison):
        return ""
    reached = (
        f"{count} reached {_ENDS[end] if end < len(_ENDS) else f'end number {end + 1}'}"
        for end, count in sorted(ends.items())
    )
    said = listed(reached) or "none reached any of these ends"
    return f"Of {counted(comparison.replicates, 'replicate')}, {said}."


def when(years: Sequence[int], most: int = _MOST_YEARS_LISTED) -> str:
    """The years of some extinctions, or their range if there are more than `most`."""
    distinct = [f"{year:,}" for year in sorted(set(years))]
    if len(distinct) > most:
        return f"between years {distinct[0]} and {distinct[-1]}"
    return f"in year{'s' * (len(distinct) > 1)} {listed(distinct)}"


def extinctions_text(years: Sequence[int], replicates: int) -> str:
    count = f"{len(years)} of {replicates} replicates died out"
    return f"{count}, {when(years)}." if years else f"{count}."


def extinction_sentences(comparison: Comparison) -> list[str]:
    """How many replicates died out and when, and then how far each species had evolved in them."""
    sentences = [extinctions_text(comparison.extinction_years, comparison.replicates)]
    lost = {name: own for name, own in each_species(comparison).items() if own.extinctions}
    for name, own in lost.items() if len(lost) <= _MOST_SPECIES_EXPLAINED else ():
        if moves := moves_before_extinction(own.extinctions, own.traits):
            if name:
                moves = f"where {name} died out ({when(own.extinction_years, most=1)}), {moves}"
            elif own.extinct_replicates < own.replicates:
                moves = f"where the population died out, {moves}"
            sentences.append(f"{moves[0].upper()}{moves[1:]}.")
    return sentences


def moves_before_extinction(
    ends: Sequence[Extinction], traits: Mapping[str, TraitComparison]
) -> str:
    """A clause on how far the free traits had moved; none if no trait was free."""
    if not ends[0].first_traits:
        return ""
    if not (seen := [one for one in ends if one.last_recorded_year]):
        return "only the founders were recorded alive, so no change in the traits is known"
    moves = []
    for name in seen[0].first_traits:
        first = fmean(one.first_traits[name] for one in seen)
        lasts = [one.last_traits[name] for one in seen]
        within = resolution([first, fmean(lasts)], [traits[name].tolerance])
        start, end, low, high = (
            brief(value, within, digits=3)
            for value in (first, fmean(lasts), min(lasts), max(lasts))
        )
        move = f"was still {end}" if start == end else f"had gone from {start} to {end}"
        spread = f" (between {low} and {high} in single replicates)" * (low != high)
        moves.append(f"the mean {words(name)} {move}{spread}")
    which = f", in the {len(seen)} that lived to a second record" * (len(seen) < len(ends))
    return f"{listed(moves)} by the last census recorded alive{which}"


def competition_sentences(comparison: Comparison) -> list[str]:
    """Which founder type led, which won in each replicate, and what the theory expects."""
    if not (competition := comparison.competition):
        return []
    if competition.winner:
        outcome = f"Winner: {competition.winner}."
    elif len(competition.coexisting) > 1:
        outcome = f"No winner. Still together at the end: {listed(competition.coexisting, 12)}."
    else:
        outcome = "No one type won a majority of the replicates." * (not _all_died(comparison))
    predicted = competition.predicted_shares or {}
    if lasting := [name for name, share in predicted.items() if share >= LEAST_SHARE_LISTED]:
        fate = "coexist" if lasting[1:] else "wins"
        outcome += f" In the long run, theory says that {listed(lasting, 12)} {fate}."
    said = _leader_sentence(competition, comparison), _winners_sentence(comparison), outcome.strip()
    return list(filter(None, said))


def leaders(competition: Competition) -> list[str]:
    """The founder types with the greatest mean share of the last census; none if all died."""
    most = max((share for share in competition.shares.values() if share), default=None)
    return [name for name, share in competition.shares.items() if share and share == most]


def _leader_sentence(competition: Competition, comparison: Comparison) -> str:
    if not (ahead := leaders(competition)):
        return ""
    shares = {name: share or 0 for name, share in competition.shares.items()}
    survivors = comparison.replicates - comparison.extinct_replicates
    whose = "the surviving replicates" if comparison.extinct_replicates else "the replicates"
    share = f"{percent(shares[ahead[0]])} of the last census"
    share += f" on average over {whose}" * (survivors > 1)
    if ahead[1:]:
        return f"The founder types {listed(ahead, _MOST_LEADERS_NAMED)} tied, each with {share}."
    values = {
        name: [own[name] for own in competition.traits.values()] for name in comparison.traits
    }
    within = {
        name: resolution(own, scale=comparison.prediction.scales.get(name))
        for name, own in values.items()
        if len(set(own)) > 1
    }
    traits = f" (founded with {_strategy(competition.traits[ahead[0]], within)})" * bool(within)
    sentence = f"The leading type was {ahead[0]}{traits}, with {share}."
    second = max(shares.keys() - ahead, key=lambda name: (shares[name], name), default=None)
    if second is None or shares[second] < LEAST_SHARE_LISTED:
        return sentence
    return f"{sentence} Next came {second}, with {percent(shares[second])}."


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
    named = len(ranked) if len(ranked) <= _MOST_WINNERS_LISTED + 1 else _MOST_WINNERS_LISTED
    parts = [f"{name} won in {where(name)}" for name, _ in ranked[:named]]
    if others := [count for _, count in ranked[named:]]:
        parts.append(f"{len(others)} other types won in {sum(others)} replicates")
    if None in winners:
        parts.append(f"no type won in {where(None)}")
    return f"{'; '.join(parts)}."
