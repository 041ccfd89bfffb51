"""Each outcome has a sentence of its own."""

from typing import get_args

import pytest

from evosim.theory.prediction import Outcome, PredictedType, Prediction
from evosim.theory.sentences import outcome_sentence


def predicted(outcome, *dates_and_alternatives, **more):
    types = [
        PredictedType({"switch_date": date, "fixed": 0.5}, {"switch_date": 0, "fixed": 0}, 1, end)
        for date, end in dates_and_alternatives
    ]
    return Prediction(outcome, ["switch_date"], types, **more)


@pytest.mark.parametrize(
    ("prediction", "ending"),
    [
        (predicted("ess", (45000.125, 0)), "no rare mutant can invade: switch date 45,000.125."),
        (predicted("ess", (1.25e-7, 0)), "can invade: switch date 1.25e-07."),
        (predicted("ess", (120.00012, 0), scales={"switch_date": 1e-3}), "date 120.00012."),
        (
            predicted("coalition", (116.03, 0), (123.97, 0)),
            "2 types live side by side: switch date 116.03; switch date 123.97.",
        ),
        (
            predicted("alternatives", (1, 0), (2, 1), (3, 1)),
            "2 possible ends, depending on the start: switch date 1; "
            "or switch date 2 together with switch date 3.",
        ),
        (predicted("extinction"), "The theory predicts that the population cannot persist."),
        (
            predicted("unresolved", year=30),
            "30, the theory has no answer, as its search did not settle.",
        ),
        (Prediction("ess", []), "no trait can evolve."),
    ],
)
def test_a_sentence_gives_the_outcome_and_the_free_traits(prediction, ending):
    assert outcome_sentence(prediction).endswith(ending)


def test_no_two_outcomes_share_a_sentence():
    sentences = {outcome_sentence(predicted(one, (1, 0), (2, 0))) for one in get_args(Outcome)}
    assert len(sentences) == len(get_args(Outcome))
