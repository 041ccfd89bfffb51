"""What the dashboard says of a run: its state, the prediction, and the two side by side."""

from dataclasses import replace

import numpy as np

from evosim.common.digits import brief, number, resolution
from evosim.scenario.traits import FounderType
from evosim.scenario.vocabulary import Vocabulary, kinds_of_year
from evosim.theory.prediction import PredictedType, Prediction
from evosim.theory.sentences import outcome_sentence
from evosim.views.dashboard.run import LiveRun, predicted_types
from evosim.views.formatting import listed, percent, words

_MOST_NAMED = 6
HEADER = ("Who", "Trait", "Now (mean ± sd)", "Predicted")


def status(run: LiveRun) -> str:
    if run.is_extinct:
        return f"Year {run.year:,}: the population has died out."
    size = int(run.present.sizes.sum())
    living = f"{size:,} individual{'s' * (size != 1)}"
    end = f" The run has ended, but can go on for {run.scenario.settings.years:,} more years."
    return f"Year {run.year:,}: {living}.{end * run.has_ended}"


def events(run: LiveRun, vocabulary: Vocabulary) -> list[str]:
    """Sentences on who leads, who is lost, and the weather to come."""
    if run.is_extinct:
        return []
    lost = [
        str(name) for name, size in zip(run.species, run.present.sizes, strict=True) if not size
    ]
    died = f"Died out: {listed(lost, _MOST_NAMED)}." * bool(lost)
    return list(filter(None, [_leader(run), died, _weather(run, vocabulary)]))


def _leader(run: LiveRun) -> str:
    shares, types = run.present.type_shares, run.scenario.types
    if len(shares) < 2:
        return ""
    leaders = [one for one, share in zip(types, shares, strict=True) if share == shares.max()]
    whose = "the genes" if run.scenario.settings.genetics.ploidy == 2 else "the population"
    share, left = percent(shares.max()), np.count_nonzero(shares)
    if leaders[1:]:
        return f"No type leads: {len(leaders):,} are level, each with {share} of {whose}."
    if left == 1:
        return f"Only {_type_named(run, leaders[0])} is left."
    leader = _type_named(run, leaders[0])
    return f"The leader is {leader}, with {share} of {whose}. Types left: {left} of {len(types)}."


def _type_named(run: LiveRun, founder: FounderType) -> str:
    # A grid's type is named by its values, with as few digits as tell it from the others.
    if run.scenario.settings.population.grid:
        pairs = zip(founder.traits, founder.name.split(", "), strict=True)
        return "the type with " + ", ".join(f"{words(name)} {text}" for name, text in pairs)
    traits = [f"{words(name)} {brief(own, digits=12)}" for name, own in founder.traits.items()]
    return f"“{founder.name}”" + f" ({', '.join(traits)})" * bool(traits)


def _weather(run: LiveRun, vocabulary: Vocabulary) -> str:
    parts = []
    for name, value in list(run.weather.items())[:_MOST_NAMED]:
        kinds = kinds_of_year(
            run.scenario.settings.life_cycle.get(name), vocabulary.better.get(name), run.year
        )
        kind = [f" ({one.name})" for one in kinds if one.value == value][:1]
        parts.append(f"{words(name)} {brief(value, resolution([value]))}{''.join(kind)}")
    return f"The year to come has {', '.join(parts)}." if parts else ""


def theory(run: LiveRun) -> tuple[list[str], list[str]]:
    """Sentences on what is predicted for this year, and notes on how far they hold."""
    answer = run.forecast.at(run.year)
    if not isinstance(answer, Prediction):
        return [answer or "The theory is working out its prediction…"], []
    sentences, notes = [_outcome(run, answer)], list(answer.notes)
    mutating = run.prediction(with_mutation=True)
    if mutating and {*run.forecast.unmutating} <= {*mutating.free_traits}:
        sentence = _outcome(run, mutating)
        names = listed(map(words, run.forecast.unmutating), _MOST_NAMED)
        sentences.append(f"With mutation in {names}, {sentence[0].lower()}{sentence[1:]}")
    notes += filter(None, (_limit_on(run, name) for name in run.traits))
    if run.scenario.settings.genetics.ploidy == 2 and answer.free_traits:
        notes.append("The prediction is for clones, so these diploids may truly differ from it.")
    return sentences, notes


def _limit_on(run: LiveRun, name: str) -> str:
    """Why a trait may not get as far as the theory's rare mutants would take it, if so."""
    trait, start = run.scenario.settings.traits[name], words(name).capitalize()
    if name not in run.scenario.free_traits:
        is_meant_to = name in run.drawn_traits or trait.mutation_rate or trait.mutation_sd
        reason = "the founders are alike in it and it does not mutate"
        advice = "Mutation needs both a rate and a size above 0."
        return f"{start} cannot evolve, as {reason}. {advice}" if is_meant_to else ""
    if trait.allele_effect:
        return (
            f"{start} has two alleles at each locus, and the prediction may lie beyond their reach."
        )
    if trait.mutates or name in run.scenario.kept_to_founders:
        return ""
    return (
        f"{start} does not mutate, so it stops when the founders' variation is spent. "
        "The prediction is where mutation would take it, which may be out of reach."
    )


def _outcome(run: LiveRun, prediction: Prediction) -> str:
    return outcome_sentence(replace(prediction, year=run.forecast.year_of(prediction, run.year)))


def table(run: LiveRun) -> list[list[str]]:
    """Rows under `HEADER`: each trait of each species, or of each cluster of a coalition."""
    rows, present, prediction = [], run.present, run.prediction()
    for place, species in enumerate(run.species):
        types, sample = predicted_types(prediction, species), present.samples[place]
        is_split = 1 < len(types) <= _MOST_NAMED and len({one.alternative for one in types}) == 1
        for column, trait in enumerate(run.traits):
            moments = present.means[place, column], present.sds[place, column]
            rows.append(
                [
                    species or "everyone",
                    words(trait),
                    *_cells(run, trait, *moments, _predicted(run, species, trait)),
                ]
            )
        # Types in patches that lie apart are no clusters of one population.
        lie_apart = prediction and len(prediction.gene_pools) > len(run.species)
        if prediction and is_split and not lie_apart and len(sample):
            rows += _cluster_rows(run, species, sample, types, prediction)
    return rows


def _predicted(run: LiveRun, species: str | None, trait: str) -> list[PredictedType] | str:
    """A species' predicted types, or a word on why this trait has no prediction."""
    prediction = run.prediction()
    if prediction is None:
        return "…" if run.forecast.at(run.year) is None else "none"
    if trait not in prediction.free_traits:
        return "cannot evolve"
    own = (prediction.species or {}).get(species or "")
    dies = prediction.outcome == "extinction" or (own and own.persists is False)
    types = predicted_types(prediction, species)
    if len(types) > _MOST_NAMED:
        return f"{len(types)} types"
    return types or ("dies out" if dies else "none")


def _cells(
    run: LiveRun, trait: str, mean: float, sd: float, predicted: list[PredictedType] | str
) -> list[str]:
    prediction = run.prediction()
    within = resolution([mean], scale=prediction.scales.get(trait) if prediction else None)
    now = "nobody" if np.isnan(mean) else f"{number(mean, within)} ± {brief(sd, digits=2)}"
    if isinstance(predicted, str):
        return [now, predicted]
    ends: dict[int, list[str]] = {}
    for one in predicted:
        ends.setdefault(one.alternative, []).append(number(one.traits[trait], within))
    said = {end: " and ".join(values) for end, values in ends.items()}
    if prediction and len(said) > 1:
        reached = {prediction.founders_reach: ", which the founders reach"}
        said = {
            end: f"{own} (alternative {end}{reached.get(end, '')})" for end, own in said.items()
        }
    return [now, ", or ".join(said.values())]


def _cluster_rows(
    run: LiveRun,
    species: str | None,
    sample: np.ndarray,
    types: list[PredictedType],
    prediction: Prediction,
) -> list[list[str]]:
    """The individuals nearest to each predicted type, whether or not they have split yet."""
    free = [run.traits.index(name) for name in prediction.free_traits]
    centres = np.array([[one.traits[name] for name in prediction.free_traits] for one in types])
    scales = [prediction.scales.get(name) or 1 for name in prediction.free_traits]
    nearest = np.linalg.norm((sample[:, None, free] - centres) / scales, axis=2).argmin(axis=1)
    rows, total = [], sum(one.share for one in types)
    for place, one in enumerate(types):
        who = f"{species or 'those'} nearest to type {place + 1}"
        own = sample[nearest == place]
        rows.append(
            [
                who,
                "share",
                percent(len(own) / len(sample)),
                f"{percent(one.share / total)} on average",
            ]
        )
        for name, column in zip(prediction.free_traits, free, strict=True):
            values = own[:, column] if len(own) else np.array([np.nan])
            cells = _cells(run, name, values.mean(), values.std(), [one])
            rows.append([who, words(name), *cells])
    return rows
