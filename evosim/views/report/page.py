"""A result as one HTML page that needs no other file and no network."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2

from evosim.common.errors import InputError
from evosim.common.shells import as_command
from evosim.comparison.changes import changes_note
from evosim.comparison.comparison import Comparison
from evosim.comparison.tolerances import Tolerance
from evosim.results.answers import Answers
from evosim.results.result import SweepResult
from evosim.results.safe_files import check_writable, output_path, write_whole
from evosim.results.storage import ResultLike, read_result
from evosim.running.predict_and_compare import compare, matching_scenarios
from evosim.scenario.loading import ScenarioOrSweep, load_sweep
from evosim.scenario.outline import Outline
from evosim.scenario.scenario import Scenario
from evosim.scenario.sweeps import describe
from evosim.views import findings, sweep_findings
from evosim.views.comparison_tables import comparison_tables
from evosim.views.formatting import Table
from evosim.views.report.methods import methods
from evosim.views.report.pictures import (
    Gallery,
    invasibility_gallery,
    run_galleries,
    sweep_galleries,
)
from evosim.views.report.shown_scenario import shown_scenarios
from evosim.views.sweep_tables import sweep_tables

# Limits that keep a sweep's page quick to make and to open.
_MOST_CASES_DRAWN, _MOST_CASES_WITH_INVASIBILITY, _MOST_CASES_LISTED = 24, 4, 500
_MOST_ROWS = 2000
# What a phone has room for, with two letters between columns.
_LETTERS_ACROSS = 42


@dataclass(frozen=True)
class Section:
    """What the page says of one case, or of a whole sweep."""

    verdict: str
    headline: str
    sentences: list[str]
    # How the prediction's parameters differ from the run's.
    changes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    broken_assumptions: list[str] = field(default_factory=list)
    galleries: list[Gallery] = field(default_factory=list)


def report(
    result: ResultLike,
    output: str | os.PathLike[str] | None = None,
    *,
    tolerance: Tolerance = None,
    scenario: ScenarioOrSweep | None = None,
) -> Path:
    """Write a result's HTML report, by default beside the result, and return its path.

    `tolerance` and `scenario` are as for `compare`. Stored code is never run.
    """
    found = read_result(result)
    path, sweep = _page_path(output, found.path), found.scenario
    other = None if scenario is None else load_sweep(scenario)
    answers = Answers.of(compare(found, tolerance=tolerance, scenario=other))
    cases = _case_sections(found, answers, matching_scenarios(sweep, other))
    outlines = list(map(Outline.without_stored_code, sweep.scenarios))
    compared = all(_is_tested(case.result) for case in answers.cases)
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.tests["wide"] = _is_wide
    page = templates.from_string(template).render(
        name=sweep.name,
        comments=list(dict.fromkeys(one.comment for one in sweep.scenarios if one.comment)),
        methods=methods(sweep, outlines, found.versions, compared=compared),
        whole=_overview(answers) if sweep.axes else cases[0][1],
        cases=cases if sweep.axes else [],
        case_count=len(sweep.cases),
        most_drawn=_MOST_CASES_DRAWN,
        most_rows=_MOST_ROWS,
        scenarios=shown_scenarios(sweep, outlines, _MOST_CASES_DRAWN),
        is_list=sweep.document is None,
        files=sorted({name for one in sweep.scenarios for name in one.files}),
        replay=_replay_command(found.path),
        own_code=any(one.has_own_code for one in sweep.scenarios),
        versions=found.versions,
    )
    return write_whole(path, lambda file: file.write_text(page, encoding="utf-8", errors="replace"))


def _page_path(output: str | os.PathLike[str] | None, result: Path | None) -> Path:
    if output is None and result is None:
        raise InputError("The result is not stored, so the report needs a path. Give an output.")
    path = output_path(output) if output is not None else (result or Path()).with_suffix(".html")
    is_html = path.suffix.lower() in (".html", ".htm")
    if not is_html or (result and path.resolve() == result.resolve()):
        raise InputError(f'The report "{path}" is to be a page of its own. End its name in .html.')
    check_writable(path)
    return path


def _is_wide(table: Table) -> bool:
    """Whether a phone should show its rows as cards. So it does wherever there is a verdict."""
    header = (re.sub("[._]", " ", name) for name in table.header)
    columns = zip(header, *table.rows, strict=True)
    widths = (max(map(len, " ".join(column).split()), default=0) + 2 for column in columns)
    return "verdict" in table.header or sum(widths) > _LETTERS_ACROSS


def _is_tested(comparison: Comparison | None) -> bool:
    """Whether something evolved that could be set against the theory for its own parameters."""
    if not comparison or comparison.changed_settings or comparison.verdict == "extinct":
        return False
    return bool(comparison.prediction.types and comparison.prediction.free_traits)


def _replay_command(result: Path | None) -> str:
    name = result.name if result else "RESULT.h5"
    again = "again.h5" if name.lower() == "replay.h5" else "replay.h5"
    return as_command(["evosim", "run", "./" * name.startswith("-") + name, "-o", again])


def _case_sections(
    result: SweepResult, answers: Answers[Comparison], trusted: Sequence[Scenario | None]
) -> list[tuple[str, Section]]:
    """Each case's title and section. `trusted` holds the scenarios whose code may be run."""
    sections, few = [], len(answers.cases) <= _MOST_CASES_WITH_INVASIBILITY
    for number, (parameters, comparison, error) in enumerate(answers.cases[:_MOST_CASES_LISTED]):
        if comparison and (case := result.cases[number].result):
            invasibility = invasibility_gallery(case, comparison, trusted[number]) if few else None
            section = Section(
                comparison.verdict,
                findings.headline(comparison),
                findings.explanation(comparison),
                list(filter(None, [changes_note(comparison.changed_settings)])),
                comparison_tables(comparison),
                comparison.broken_assumptions,
                run_galleries(case, comparison, invasibility) if number < _MOST_CASES_DRAWN else [],
            )
        else:
            section = Section("failed", "This case failed.", [error or ""])
        sections.append((describe(parameters), section))
    return sections


def _overview(answers: Answers[Comparison]) -> Section:
    """The section for a sweep as a whole."""
    return Section(
        "",
        sweep_findings.headline(answers),
        sweep_findings.explanation(answers),
        sweep_findings.changes_notes(answers),
        sweep_tables(answers),
        sweep_findings.broken_assumptions(answers),
        sweep_galleries(answers),
    )
