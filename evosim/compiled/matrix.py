"""The layout of a life cycle's expected matrix: which cells it has, and which rates fill them.

Rates that are multiples of one another are one *term*, which is worked out once. A term that
depends on the traits alone is worked out once for each type and, where a few kinds of year can be
listed, one that ignores density is worked out once for each of those.
"""

from typing import NamedTuple

import numpy as np

from evosim.compiled.batches import (
    ACTIVITY,
    DORMANT_SURVIVAL,
    DORMANT_TRANSITION,
    FECUNDITY,
    STAGE,
    TO,
    TRANSITION,
    WEIGHT,
    Rates,
)
from evosim.compiled.frames import records
from evosim.compiled.lanes import LANES
from evosim.compiled.rules import Rules
from evosim.compiled.tracing import DENSITY, ONE, WEATHER, Forms
from evosim.compiled.verification import verified_forms
from evosim.environment.weather import AnyEnvironment
from evosim.life_cycles.interface import RATES

# The parts of the matrix. Both together are the projection matrix.
BIRTHS, SURVIVAL, BOTH = range(3)
_MOST_KINDS = 64
# Looking up the kind of a year costs about as much as this many terms.
_FEWEST_TERMS_KEPT = 4

# One stage's use of a term, and the sum of the multiples of it that its cells are. `before` is the
# term of the stage's activity or, for a dormant transition, its use of dormant survival.
_USE = np.dtype([("stage", "i4"), ("term", "i4"), ("before", "i4"), ("total", "f8")], align=True)
_CELL = np.dtype([("flow", "i8"), ("multiple", "f8")])


class Matrix(NamedTuple):
    rates: Rates
    # The stage and `to` that give each term, as a member. For each rate, the terms that are worked
    # out every year follow the others.
    terms: np.ndarray
    first_term: np.ndarray
    first_yearly: np.ndarray
    # The uses of each rate in turn, by stage. Every stage uses one activity, and one weight for
    # each sum.
    uses: np.ndarray
    first_use: np.ndarray
    # A *flow* is the dormant or the active of a stage, times a term that they use. The cells that
    # enter a stage are multiples of flows. They begin at first_cell[part, to].
    cells: np.ndarray
    first_cell: np.ndarray
    # Whether survivors of some stage may enter several, whose chances must then be summed.
    splits: bool
    # The kinds of year, if terms are kept for each, and the columns in which they differ.
    kinds: np.ndarray
    varying: np.ndarray

    @classmethod
    def of(cls, rules: Rules, environment: AnyEnvironment) -> "Matrix":
        forms, stage_count = verified_forms(rules, environment), rules.stage_count
        by_rate = [_Rate.of(forms, rate, rules) for rate in range(len(RATES))]
        depends_on = np.concatenate([one.depends_on for one in by_rate])
        kinds = _kinds_worth_keeping(environment, depends_on)
        yearly = (depends_on & (DENSITY if len(kinds) else DENSITY | WEATHER)) != 0
        first_term = np.cumsum([0, *(len(one.members) for one in by_rate)])
        term_rates = np.arange(len(RATES)).repeat(np.diff(first_term))
        order = np.lexsort((yearly, term_rates))
        number = np.argsort(order)

        rates, stages, tos, terms, multiples = map(
            np.concatenate,
            zip(
                *(one.cells(rate, first_term[rate]) for rate, one in enumerate(by_rate)),
                strict=True,
            ),
        )
        terms = number[terms]
        keys = (rates * stage_count + stages) * max(len(order), rules.sum_count)
        keys += np.where(rates == WEIGHT, tos, terms)
        _, first, use_of = np.unique(keys, return_index=True, return_inverse=True)
        before = terms[:stage_count][stages]
        lasting, moving = rates == DORMANT_SURVIVAL, rates == DORMANT_TRANSITION
        survival = np.flatnonzero(lasting)[np.searchsorted(stages[lasting], stages[moving])]
        before[moving] = use_of[survival]
        uses = records(
            _USE, stages[first], terms[first], before[first], np.bincount(use_of, multiples)
        )
        multiples[moving] *= multiples[survival]

        dormant = moving if rules.moves_dormant else lasting
        parts = [rates == FECUNDITY, dormant | (rates == TRANSITION)]
        chosen = [np.flatnonzero(part) for part in (*parts, parts[0] | parts[1])]
        chosen = [own[np.argsort(tos[own], kind="stable")] for own in chosen]
        first_cell = [np.searchsorted(tos[own], np.arange(stage_count + 1)) for own in chosen]
        offsets, cells = np.cumsum([0, *map(len, chosen[:-1])]), np.concatenate(chosen)
        names = rules.year_names
        return cls(
            Rates.of(rules),
            terms=np.concatenate([one.members for one in by_rate])[order],
            first_term=first_term,
            first_yearly=first_term[:-1] + np.bincount(term_rates[~yearly], minlength=len(RATES)),
            uses=uses,
            first_use=np.searchsorted(rates[first], np.arange(len(RATES) + 1)),
            cells=records(_CELL, LANES * use_of[cells], multiples[cells]),
            first_cell=np.array(first_cell) + offsets[:, None],
            splits=bool((np.bincount(stages[rates == TRANSITION], minlength=1) > 1).any()),
            kinds=kinds,
            varying=np.array([names.index(name) for name in environment.changing], dtype=np.int64),
        )


class _Rate(NamedTuple):
    """One of the rates: its terms, and its cells that can be non-zero."""

    members: np.ndarray
    depends_on: np.ndarray
    stages: np.ndarray
    tos: np.ndarray
    terms: np.ndarray
    multiples: np.ndarray

    @classmethod
    def of(cls, forms: Forms, rate: int, rules: Rules) -> "_Rate":
        multiples, activity = forms.multiples[rate], forms.multiples[ACTIVITY, :, :1]
        present = multiples != 0
        may_wait = (activity != 1) | (forms.expressions[ACTIVITY, :, :1] != ONE)
        if rate in (ACTIVITY, WEIGHT):
            present[:, : rules.sum_count if rate == WEIGHT else 1] = True
        elif rate == DORMANT_SURVIVAL:
            present &= may_wait
        elif rate == DORMANT_TRANSITION:
            # A stage whose chances are all 0 keeps a cell, so that their sum is checked.
            present[:, 0] |= ~present.any(axis=1) & rules.moves_dormant
            present &= may_wait & (forms.multiples[DORMANT_SURVIVAL, :, :1] != 0)
        else:
            present &= activity != 0
        stages, tos = np.nonzero(present)
        # A stage's activity and weight are read as they stand, so only equal ones share a term.
        exact = rate in (ACTIVITY, WEIGHT)
        apart = multiples[stages, tos] * exact
        terms, largest, shares = forms.grouped(rate, stages, tos, apart)
        return cls(
            members=stages[largest] << STAGE | tos[largest] << TO,
            depends_on=forms.depends_on[forms.expressions[rate, stages[largest], tos[largest]]],
            stages=stages,
            tos=stages if rate == DORMANT_SURVIVAL else tos,
            terms=terms,
            multiples=shares,
        )

    def cells(self, rate: int, first_term: int) -> tuple[np.ndarray, ...]:
        rates = np.full(len(self.stages), rate)
        return rates, self.stages, self.tos, first_term + self.terms, self.multiples


def _kinds_worth_keeping(environment: AnyEnvironment, depends_on: np.ndarray) -> np.ndarray:
    """The kinds of year, if they are few and many terms depend on nothing else that changes."""
    kept = np.count_nonzero(depends_on & (WEATHER | DENSITY) == WEATHER)
    kinds = (
        environment.kinds_of_year() if kept >= _FEWEST_TERMS_KEPT and environment.discrete else None
    )
    few = kinds and len(kinds[0]) <= _MOST_KINDS
    return kinds[0] if kinds and few else np.empty((0, len(environment.ranges)))
