"""The outcome of competition among founder types: which won, or which still coexist."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from evosim.results.result import Result
from evosim.theory.prediction import Prediction

# A type has won with this share of the last census, and is still present with over 1%.
_WON = 0.99


@dataclass(frozen=True)
class Competition:
    # The type that won in most of the surviving replicates.
    winner: str | None
    # Without a winner: the types that still coexist in most of them.
    coexisting: list[str]
    # Each type's share of the last census, averaged over the surviving replicates.
    shares: dict[str, float | None]
    winners_by_replicate: list[str | None]
    # The long-run shares in an infinite population of clones.
    predicted_shares: dict[str, float] | None
    traits: dict[str, dict[str, float]]


def competition(result: Result, prediction: Prediction) -> Competition:
    names, last = result["type"].tolist(), result["type_share"][:, -1]
    living = last[result.survived]
    winners = [names[shares.argmax()] if shares.max() >= _WON else None for shares in last]
    wins = Counter(filter(None, winners))
    winner = next((name for name, count in wins.items() if count > len(living) / 2), None)
    together = (living > 1 - _WON) & (living.max(axis=1, keepdims=True, initial=0) < _WON)
    mixed = together.any(axis=1).sum()
    lasting = together.sum(axis=0) >= mixed / 2 if mixed and mixed >= len(living) / 2 else []
    means = living.mean(axis=0).tolist() if len(living) else [None] * len(names)
    traits = result["trait"].tolist()
    return Competition(
        winner=winner,
        coexisting=[names[place] for place in np.flatnonzero(lasting) if not winner],
        shares=dict(zip(names, means, strict=True)),
        winners_by_replicate=winners,
        predicted_shares=prediction.founder_shares,
        traits={
            name: dict(zip(traits, values, strict=True))
            for name, values in zip(names, result["type_traits"].tolist(), strict=True)
        },
    )
