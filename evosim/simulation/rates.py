"""The rates of a batch of members, checked, and the stages that their young and survivors enter.

A stage's fecundities and transitions are multiples of a few *terms*, as `tracing` finds. Only those
are worked out, and only the cells that can be non-zero are visited.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from evosim.compiled.batches import (
    DORMANT_TRANSITION,
    FECUNDITY,
    STAGE,
    TO,
    TRANSITION,
    Conditions,
    Rates,
    evaluate,
    note_fault,
)
from evosim.compiled.frames import clear, records
from evosim.compiled.helpers import inlined, jitable
from evosim.compiled.rules import LARGEST_SURVIVAL, LEAST_DORMANT_TOTAL
from evosim.compiled.tracing import Forms
from evosim.compiled.verification import verified_forms
from evosim.scenario.scenario import Parts

SEVERAL_STAGES = -1
_CELL = np.dtype([("to", "i8"), ("term", "i8"), ("multiple", "f8")])


class Terms(NamedTuple):
    """The terms of fecundity, of transition, or of dormant transition."""

    rate: int
    # By term and stage: the `to` whose rate is the term, and the sum of its cells' multiples.
    to: np.ndarray
    totals: np.ndarray
    # The cells of stage s are those from first_cell[s] up to first_cell[s + 1].
    first_cell: np.ndarray
    cells: np.ndarray
    # The stage that all the cells lead to, or else `SEVERAL_STAGES`.
    only_stage: int

    @classmethod
    def of(cls, forms: Forms, rate: int) -> "Terms":
        stages, tos = np.nonzero(forms.multiples[rate])
        count = forms.multiples.shape[1]
        # Cells of different stages never share a term here, as a member has one stage.
        terms, chosen, multiples = forms.grouped(rate, stages, tos, apart=stages)
        first_term = np.searchsorted(stages[chosen], np.arange(count))
        terms = terms - first_term[stages]
        to = np.zeros((terms.max(initial=-1) + 1, count), dtype=np.int64)
        totals = np.zeros(to.shape)
        to[terms[chosen], stages[chosen]] = tos[chosen]
        np.add.at(totals, (terms, stages), multiples)
        cells = records(_CELL, tos, terms, multiples)
        only_stage = int(tos[0]) if len(np.unique(tos)) == 1 else SEVERAL_STAGES
        return cls(
            rate, to, totals, np.searchsorted(stages, np.arange(count + 1)), cells, only_stage
        )


class AllTerms(NamedTuple):
    births: Terms
    moves: Terms
    # None if the dormant keep their stage.
    dormant_moves: Terms | None


@lru_cache(maxsize=16)
def terms_of(forms: Forms, moves_dormant: bool) -> AllTerms:
    dormant_moves = Terms.of(forms, DORMANT_TRANSITION) if moves_dormant else None
    return AllTerms(Terms.of(forms, FECUNDITY), Terms.of(forms, TRANSITION), dormant_moves)


class Life(NamedTuple):
    """A life cycle as the simulation takes it."""

    rates: Rates
    births: Terms
    moves: Terms
    dormant_moves: Terms | None

    @classmethod
    def of(cls, parts: Parts) -> "Life":
        forms = verified_forms(parts.rules, parts.environment)
        return cls(Rates.of(parts.rules), *terms_of(forms, parts.rules.moves_dormant))

    @property
    def terms(self) -> AllTerms:
        return AllTerms(*self[1:])


class Values(NamedTuple):
    """Room for the rates of one batch."""

    members: np.ndarray
    first: np.ndarray
    second: np.ndarray
    births: np.ndarray  # term, member
    moves: np.ndarray
    dormant_moves: np.ndarray

    @classmethod
    def empty(cls, terms: AllTerms, size: int) -> "Values":
        by_term = (np.empty((len(own.to) if own else 0, size)) for own in terms)
        return cls(np.empty(size, np.int64), np.empty(size), np.empty(size), *by_term)


@jitable
def read_rate(
    rates: Rates,
    rate: int,
    traits: np.ndarray,
    members: np.ndarray,
    year: Conditions,
    values: np.ndarray,
    fault: Any,
) -> None:
    """Put each member's rate in `values`. An impossible one is noted, and counts as 0."""
    if not evaluate(rates, rate, traits, members, year, values):
        for i in range(len(members)):
            if not rates.least[rate] <= values[i] <= rates.greatest[rate]:
                note_fault(fault, rate, values[i], members[i])
                values[i] = 0.0


@jitable
def read_terms(
    rates: Rates,
    terms: Terms,
    traits: np.ndarray,
    members: np.ndarray,
    year: Conditions,
    batch: np.ndarray,
    values: np.ndarray,
    totals: np.ndarray,
    fault: Any,
) -> None:
    """Put each member's terms in `values`, and in `totals` its young or its chance of surviving."""
    count = len(members)
    if terms.only_stage != SEVERAL_STAGES:
        # The one rate is the total, and no stage needs to be drawn from `values`.
        if terms.only_stage:
            for i in range(count):
                batch[i] = members[i] | terms.only_stage << TO
            members = batch[:count]
        read_rate(rates, terms.rate, traits, members, year, totals, fault)
        return
    clear(totals[:count])
    for term in range(len(terms.to)):
        to, multiples, own = terms.to[term], terms.totals[term], values[term]
        for i in range(count):
            batch[i] = members[i] | to[members[i] >> STAGE] << TO
        read_rate(rates, terms.rate, traits, batch[:count], year, own, fault)
        for i in range(count):
            totals[i] += multiples[members[i] >> STAGE] * own[i]
    if terms.rate == TRANSITION:
        for i in range(count):
            if totals[i] > LARGEST_SURVIVAL:
                note_fault(fault, terms.rate, totals[i], members[i])


@jitable
def read_dormant_moves(
    rates: Rates,
    terms: Terms,
    traits: np.ndarray,
    members: np.ndarray,
    year: Conditions,
    values: Values,
    fault: Any,
) -> None:
    """Put the terms of some dormant survivors in `values`. Each must have somewhere to go."""
    totals = values.first
    read_terms(
        rates, terms, traits, members, year, values.members, values.dormant_moves, totals, fault
    )
    for i in range(len(members)):
        if not LEAST_DORMANT_TOTAL <= totals[i] <= LARGEST_SURVIVAL:
            note_fault(fault, terms.rate, totals[i], members[i])


@inlined
def destination(terms: Terms, member: int, values: np.ndarray, place: int, draw: float) -> int:
    """The stage at which a member's running sum of rates passes a `draw` below their total."""
    stage, to = member >> STAGE, 0
    for index in range(terms.first_cell[stage], terms.first_cell[stage + 1]):
        cell: Any = terms.cells[index]
        rate = cell.multiple * values[cell.term, place]
        # The last stage that can be entered takes whatever rounding leaves over.
        to = cell.to if draw >= 0.0 and rate > 0.0 else to
        draw -= rate
    return to
