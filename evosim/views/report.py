"""A result as one HTML page that needs no other file and no network."""

import base64
import io
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import tomli_w
from matplotlib.figure import Figure

from evosim.common.errors import EvosimError, InputError
from evosim.comparison.comparison import Comparison
from evosim.comparison.tolerances import Tolerance
from evosim.experiments.pip import pip
from evosim.results.answers import Answers
from evosim.results.result import Result, SweepResult
from evosim.results.safe_files import check_writable, output_path, write_whole
from evosim.results.storage import ResultLike, read_result
from evosim.running.predict_and_compare import compare, matching_scenarios
from evosim.scenario.loading import ScenarioOrSweep, load_sweep
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import to_infinite
from evosim.scenario.sweeps import describe
from evosim.views import findings, sweep_findings, text
from evosim.views.group_figure import has_group_figure, run_figure
from evosim.views.invasibility import invasibility_figure
from evosim.views.members import has_several, layout_of
from evosim.views.norms import norms_of
from evosim.views.sweeps import is_mapped, sweep_figure
from evosim.views.trajectories import history_figure

_DOTS_PER_INCH, _PIXELS_PER_INCH = 110, 85
_PLOT_SIZE, _MOST_INVASIBILITY_PLOTS = 60, 4
# With groups a mutant costs more, and each plot repeats the search for all the species' ESSs.
_GROUP_PLOT_SIZE, _MOST_GROUP_PLOTS, _MOST_GROUPS_PLOTTED = 24, 3, 8
# Limits that keep a sweep's page quick to make and to open.
_MOST_CASES_DRAWN, _MOST_CASES_WITH_INVASIBILITY, _MOST_CASES_LISTED = 24, 4, 500


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: str = ""
    width: int = 0

    @classmethod
    def of(cls, figure: Figure, title: str, caption: str) -> "Picture":
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        width = int(figure.get_figwidth() * _PIXELS_PER_INCH)
        return cls(title, caption, base64.b64encode(image.getvalue()).decode(), width)


@dataclass(frozen=True)
class Section:
    """What the page says of one case, or of a whole sweep."""

    verdict: str
    headline: str
    sentences: list[str]
    table: str
    pictures: list[Picture] = field(default_factory=list)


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
    whole = _overview(answers, sweep.name) if sweep.axes else cases.pop()[1]
    documents = [sweep.to_dict()] if sweep.document else [one.to_dict() for one in sweep.scenarios]
    template = resources.files("evosim.views").joinpath("report.html").read_text(encoding="utf-8")
    stored = found.path or Path("RESULT.h5")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        name=sweep.name,
        whole=whole,
        cases=cases,
        scenarios=[tomli_w.dumps(_as_toml(one)) for one in documents[:_MOST_CASES_DRAWN]],
        files=sorted({name for one in sweep.scenarios for name in one.files}),
        replay=shlex.join(["evosim", "run", stored.name, "-o", "replay.h5"]),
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


def _as_toml(value: Any) -> Any:
    """A scenario's document without nulls, which TOML lacks: an open bound becomes infinite."""
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list) and None in value:
        return list(to_infinite(value)) if len(value) == 2 else [x for x in value if x is not None]
    return [_as_toml(item) for item in value] if isinstance(value, list) else value


def _groups_caption(result: Result, comparison: Comparison) -> str:
    whose = "species" if has_several(result, "species") else "patch"
    parts = []
    if comparison.competition:
        parts.append("Top: the founder types' shares, in a strip for each replicate shown.")
    if comparison.prediction.free_traits:
        over = " over its dashed prediction" * bool(comparison.prediction.types)
        parts.append(f"A row for each free trait. Left: the mean of each {whose}{over}.")
        if layout_of(result) == "grid":
            parts.append("The maps are of the last half of the run, and grey where nobody lived.")
        elif has_several(result, "patch"):
            parts.append("Beside it: each patch in the last half, with its 95% interval.")
        parts.append(
            "Then, as there is room: the distribution of all individuals in the replicate that "
            "lived longest, and the gap between evolved and predicted, in its parts."
        )
    if norms_of(result):
        parts.append("Below those: each reaction norm in the last half of the run.")
    by_patch = ", and by patch" * has_several(result, "patch")
    parts.append(f"Last row: the census through time{by_patch}.")
    if by_patch and comparison.prediction.free_traits:
        parts.append("F_ST is of a trait's own loci, and Q_ST of its genetic values.")
    return " ".join(parts)


def _traits_caption(result: Result, comparison: Comparison) -> str:
    if has_group_figure(result):
        return _groups_caption(result, comparison)
    traits = (
        "Left: each replicate's mean over the prediction. Beside it: the distribution in the "
        "replicate that lived longest, in which a split would show as two bands."
    )
    if any(trait.gap for trait in comparison.traits.values()):
        traits += (
            " Right: the gap between evolved and predicted, in its parts. The dotted path on the "
            "left is what selection should have done with the recorded genetic variance."
        )
    if comparison.competition:
        traits = f"Top: the founder types' shares, in a strip for each replicate shown. {traits}"
    if norms_of(result):
        traits += (
            " Bottom: each reaction norm in the last half of the run, over the predicted one. "
            "Selection acts on it only where the cue's values fall, which is shown in grey."
        )
    return traits


def _pictures(result: Result, comparison: Comparison, invasibility: list[Picture]) -> list[Picture]:
    traits = _traits_caption(result, comparison)
    varying = "parameters and cues" if "cue" in result.variables else "parameters"
    history = f"The census, dormant included, and the {varying} that vary between years."
    if has_group_figure(result):
        history += " The census is of everyone, and the weather is that of a few of the groups."
    return [
        Picture.of(run_figure(result, comparison), "Traits through time", traits),
        *invasibility,
        Picture.of(history_figure(result), "Population size and environment", history),
    ]


def _invasibility(
    result: Result, comparison: Comparison, trusted: Scenario | None
) -> list[Picture]:
    if has_group_figure(result) and not comparison.prediction.types:
        return []
    title, scenario = "Which mutants invade", trusted or result.scenario
    if not trusted and result.opened and scenario.has_own_code:
        caption = (
            "This plot needs the life cycle's code, which a report never runs. Give --scenario."
        )
        return [Picture(title, caption)]
    free = scenario.free_traits or list(scenario.settings.traits)
    caption = (
        "A rare mutant grows where the plot is red, and dwindles where it is blue. "
        "Where it is grey, the resident dies out."
    )
    pictures = []
    plotted = [free] if len(free) <= 2 else [[name] for name in free[:_MOST_INVASIBILITY_PLOTS]]
    plots: list[tuple[str | None, list[str]]] = [(None, traits) for traits in plotted]
    size, left_out = _PLOT_SIZE, ""
    if has_group_figure(result):
        size, (plots, left_out) = _GROUP_PLOT_SIZE, _group_plots(result, comparison, plotted)
    if has_several(result, "species"):
        caption += " The other species have their predicted traits."
    for species, traits in plots:
        try:
            plot = pip(scenario, traits=traits, species=species, size=size)
            pictures.append(Picture.of(invasibility_figure(plot, scenario.name), title, caption))
        except EvosimError as error:
            pictures.append(Picture(title, f"The plot could not be made: {error}"))
    return pictures + [Picture(title, left_out)] * bool(left_out)


def _group_plots(
    result: Result, comparison: Comparison, plotted: list[list[str]]
) -> tuple[list[tuple[str | None, list[str]]], str]:
    """The species and traits of the plots that are quick to make, and a word on any others."""
    prediction, species = comparison.prediction, comparison.species or {}
    command = f"`evosim pip SCENARIO{' --species NAME' * (len(species) > 1)}`"
    if len(prediction.gene_pools) > (len(species) or 1):
        return [], "Patches that lie apart share no one plot. Give `evosim pip` one at a time."
    groups = len(comparison.patches or [1]) * len(species or [1])
    if groups > _MOST_GROUPS_PLOTTED or plotted[1:] or "cue" in result.variables:
        slow = "With many groups or traits, or with groups and cues, this plot can take minutes."
        return [], f"{slow} To make it, run {command}."
    lasting: list[str | None] = [name for name, one in species.items() if one.persists]
    plots = [(name, plotted[0]) for name in (lasting if species else [None])]
    kept = plots[:_MOST_GROUP_PLOTS]
    if len(kept) < len(plots) or len(lasting) < len(species):
        return kept, f"Other species are left out. To plot one, run {command}."
    return kept, ""


def _case_sections(
    result: SweepResult, answers: Answers[Comparison], trusted: Sequence[Scenario | None]
) -> list[tuple[str, Section]]:
    """Each case's title and section. `trusted` holds the scenarios whose code may be run."""
    sections, few = [], len(answers.cases) <= _MOST_CASES_WITH_INVASIBILITY
    for number, (parameters, comparison, error) in enumerate(answers.cases[:_MOST_CASES_LISTED]):
        if comparison and (case := result.cases[number].result):
            invasibility = _invasibility(case, comparison, trusted[number]) if few else []
            section = Section(
                comparison.verdict,
                findings.headline(comparison),
                findings.explanation(comparison),
                text.comparison_text(comparison),
                _pictures(case, comparison, invasibility) if number < _MOST_CASES_DRAWN else [],
            )
        else:
            section = Section("failed", "This case failed.", [], error or "")
        sections.append((describe(parameters), section))
    return sections


def _overview(answers: Answers[Comparison], name: str) -> Section:
    """The section for a sweep as a whole."""
    count, limits = len(answers.cases), []
    if count > _MOST_CASES_WITH_INVASIBILITY:
        limits.append(f"Invasibility is plotted for up to {_MOST_CASES_WITH_INVASIBILITY} cases.")
    if count > _MOST_CASES_DRAWN:
        limits.append(f"The first {_MOST_CASES_DRAWN} cases have figures of their own.")
    caption = "Predictions as lines or crosses, and what evolved with its 95% interval."
    title = "Evolved against predicted"
    if is_mapped(answers):
        title = "Phase diagram"
        caption = (
            "Each cell is a case. Left: the theory's outcome and traits. Right: the verdict, and "
            "what evolved. A cell in strips has several types, or clusters. Below the maps: "
            "evolved against predicted, with 95% intervals."
        )
    picture = Picture.of(sweep_figure(answers, name), title, caption)
    return Section(
        "", sweep_findings.headline(answers), limits, text.answers_text(answers), [picture]
    )
