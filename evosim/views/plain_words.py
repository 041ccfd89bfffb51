"""A verdict in sentences, for a reader who has not seen the manual."""

from collections import Counter

from evosim.comparison.comparison import Comparison, TraitComparison
from evosim.comparison.sweep_answers import Answers
from evosim.theory.prediction import Prediction
from evosim.views.text import extinctions_text

_VERDICTS = {
    "agrees": "Evolution ended where the theory predicts.",
    "still evolving": "The population was still evolving when the run ended.",
    "differs": "Evolution did not end where the theory predicts.",
    "inconclusive": "This run cannot tell whether evolution agrees with the theory.",
    "extinct": "Every replicate died out, so nothing evolved.",
}
_OUTCOMES = {
    "extinction": "The theory predicts that the population cannot persist.",
    "unbounded": "The theory has no answer, as nothing stops the population's growth.",
    "unresolved": "The theory's search did not settle on an answer.",
}


def headline(comparison: Comparison) -> str:
    return _VERDICTS[comparison.verdict]


def explanation(comparison: Comparison) -> list[str]:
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
    if prediction.outcome in _OUTCOMES:
        return _OUTCOMES[prediction.outcome]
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
