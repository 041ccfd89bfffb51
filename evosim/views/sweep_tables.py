"""The tables of a sweep's predictions or comparisons, for the terminal and the report."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from evosim.common.answers import ESTIMATES, row_resolution
from evosim.common.digits import brief, number
from evosim.comparison.comparison import GAP_COLUMNS, Comparison
from evosim.results.answers import Answers, prediction_of
from evosim.scenario.sweeps import Answer, value_text
from evosim.theory.prediction import Prediction
from evosim.views import group_text, inference_text
from evosim.views.cells import coalition_cells
from evosim.views.formatting import Table
from evosim.views.gap_text import GAP_HEADER, GAP_TITLE, gap_rows
from evosim.views.group_text import Row
from evosim.views.species import each_species, is_excluded, species_comparison


def sweep_tables(answers: Answers) -> list[Table]:
    species = _of_each_case(answers, group_text.species_rows, group_text.persistence_rows)
    tables = [
        _traits_table(answers),
        _gaps_table(answers),
        Table.filled(species, "The species"),
        _patches_table(answers),
        *(
            Table.filled(_of_each_case(answers, lambda _: [], rows))
            for rows in inference_text.TABLES
        ),
    ]
    return [one for one in tables if one.rows or one.left_out]


def _traits_table(answers: Answers) -> Table:
    """A row for each free trait of each case, or for every trait of a case that has none free."""
    axes, rows = list(answers.cases[0].parameters), []
    for case in answers.cases:
        own = list(_tidy_rows(case))
        rows += [row for row in own if row.get("free", True)] or list(map(_unpredicted, own))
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
    cells = [[cell(row, key) for key in columns] for row in rows]
    return Table(header, cells, "The traits in each case, over the last half of the run")


def _unpredicted(row: dict[str, Any]) -> dict[str, Any]:
    """A fixed trait's row, which must not pass for an ESS at the value that it was given."""
    outcome = {"outcome": "persists"} if row.get("outcome") == "ess" else {}
    return row | outcome | {key: None for key in ("predicted", "standard_error") if key in row}


def _gaps_table(answers: Answers) -> Table:
    compared = [(at, found) for at, found, _ in answers.cases if isinstance(found, Comparison)]
    named = any(comparison.species for _, comparison in compared)
    rows = [
        [*map(value_text, parameters.values()), *[name or "-"] * named, *row]
        for parameters, comparison in compared
        for name, own in each_species(comparison).items()
        for row in gap_rows(own)
    ]
    header = [*answers.cases[0].parameters, *["species"] * named, "trait", *GAP_HEADER]
    return Table(header, rows, GAP_TITLE)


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


def _patches_table(answers: Answers) -> Table:
    """Every case's patches if they are few; or else how many have each verdict."""
    count = sum(len(found.patches or ()) for _, found, _ in answers.cases if found)
    if count <= group_text.MOST_PATCH_ROWS:
        rows = _of_each_case(answers, group_text.patch_rows, group_text.predicted_patch_rows)
        if len(rows) <= group_text.MOST_PATCH_ROWS:
            return Table.filled(rows, "The patches")
    counted = _of_each_case(
        answers, lambda one: [{"patches": group_text.patches_summary(one)}], lambda _: []
    )
    return Table.filled(counted, "The patches", "The patches are too many to list.")


def _tidy_rows(case: Answer[Any]) -> Iterator[dict[str, Any]]:
    """The tidy table's rows, each with its tolerance and the least difference that must show."""
    scales = prediction_of(case.result).scales if case.result else {}
    for row in Answers([case]).rows():
        if isinstance(found := case.result, Comparison):
            row |= _judged_cells(found, row["species"] if found.species else "", row["trait"])
        yield row | {"within": row_resolution(row, scales.get(row.get("trait", "")))}


def _judged_cells(comparison: Comparison, species: str, trait: str) -> dict[str, Any]:
    """What a reader is shown in addition to a tidy row's cells, or in place of them."""
    if is_excluded(comparison, species):
        return {"verdict": "excluded", "tolerance": None}
    own = species_comparison(comparison, species) if species else comparison
    cells: dict[str, Any] = {"tolerance": own.traits[trait].tolerance}
    if own.clusters is not None and trait in comparison.prediction.free_traits:
        predicted, evolved = coalition_cells(own, trait)
        cells |= {"predicted": predicted, "evolved": evolved, "low": None, "high": None}
    return cells
