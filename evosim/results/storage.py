"""Write a result as one HDF5 file, which is also valid netCDF, and read it back.

The root holds the variables, `files` the scenario's input files, and `words` its comment and what
its life cycle says of itself. `prediction`, `course`, `genealogy` and `final`, the last
populations, lie at the root too or, for a sweep, in a group of `cases` for each.
"""

import io
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from evosim.common.errors import InputError
from evosim.common.files import with_home
from evosim.common.validation import shown, validated
from evosim.genetics.genealogy import Genealogy
from evosim.results.result import FinalState, Result, SweepResult
from evosim.results.safe_files import write_whole
from evosim.results.variables import DESCRIPTIONS, Arrays, Variable, Variables, layout, take
from evosim.scenario.outline import Outline
from evosim.scenario.scenario import Scenario
from evosim.scenario.schema import ScenarioSettings
from evosim.scenario.stored_results import ANCESTRY_DIMENSIONS, DIMENSIONS, read_end_to_end, reading
from evosim.scenario.sweeps import Answer, Case, Sweep
from evosim.tables.older_results import OlderFile
from evosim.theory.course import Course
from evosim.theory.prediction import Prediction

ResultLike: TypeAlias = Result | SweepResult | str | os.PathLike[str]

_ESSENTIAL = ("trait_mean", "trait_sd", "population_size", "final_traits", "year", "trait")
_OF_A_GENEALOGY = (*Genealogy._fields, "identity_of", "stage_of", "genetic_values", "seasons")
# A file's name and content, and its number among those stored.
_FileNumbers = dict[tuple[str, bytes], int]
# netCDF's mark for a dimension that has no labels.
_UNLABELLED = "This is a netCDF dimension but not a netCDF variable."
_SMALLEST_COMPRESSED = 256
# These are long and all but random, so compressing them would take longer than the run.
_NEVER_COMPRESSED = ("listed_parents", "listed_strands")
_END_TO_END = DIMENSIONS | ANCESTRY_DIMENSIONS


def save(result: SweepResult, path: Path, *, overwrite: bool) -> Path:
    """Write the result, and return its path: a numbered name if `path` may not be replaced."""
    # Made in memory, since HDF5 crashes when a write fails under it.
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs.update(result.unwrapped().attributes)
        _write_variables(file, result.variables)
        files = _write_files(file, result.scenario.scenarios)
        _write_words(file, result.scenario.scenarios)
        if result.scenario.axes:
            _write_cases(file.create_group("cases"), result, files)
        else:
            _write_prediction_and_states(file, result.completed[0])
    return write_whole(path, lambda to: to.write_bytes(image.getbuffer()), overwrite=overwrite)


def _write_files(file: h5py.File, scenarios: Iterable[Scenario]) -> _FileNumbers:
    distinct = dict.fromkeys(item for scenario in scenarios for item in scenario.files.items())
    for number, (name, content) in enumerate(distinct):
        group = file.create_group(f"files/{number}")
        group.attrs["name"] = name
        group.attrs["totals"] = "labelled" if isinstance(content, OlderFile) else "checked"
        _write_variables(group, {"content": Variable(("byte",), np.frombuffer(content, "u1"))})
    return {item: number for number, item in enumerate(distinct)}


def _write_words(file: h5py.File, scenarios: Iterable[Scenario]) -> None:
    """Write each different comment and outline once, with each case's place among them."""
    places: dict[str, int] = {}
    each = ({"comment": one.comment, "outline": Outline.of(one).to_dict()} for one in scenarios)
    of_case = [places.setdefault(json.dumps(words), len(places)) for words in each]
    words = {"distinct": list(map(json.loads, places)), "of_case": of_case}
    file.create_group("words").attrs["json"] = json.dumps(words)


def _read_words(file: h5py.File) -> dict[int, dict[str, Any]]:
    """The comment and the outline of each case, by number. Older results have none."""
    if "words" not in file:
        return {}
    words = json.loads(file["words"].attrs["json"])
    return {case: words["distinct"][place] for case, place in enumerate(words["of_case"])}


def _write_cases(cases: h5py.Group, result: SweepResult, files: _FileNumbers) -> None:
    sweep = result.scenario
    cases.attrs["json"] = json.dumps({"axes": sweep.axes, "listed": sweep.document is None})
    for number, (case, answer) in enumerate(zip(sweep.cases, result.cases, strict=True)):
        about = {
            "parameters": case.parameters,
            "name": case.scenario.name,
            "scenario": case.scenario.to_dict(),
            "files": [files[item] for item in case.scenario.files.items()],
            "error": answer.error,
            "layout": answer.result and layout(result.variables, answer.result.variables),
        }
        group = cases.create_group(str(number))
        group.attrs["json"] = json.dumps(about)
        if answer.result:
            _write_prediction_and_states(group, answer.result)


def _write_prediction_and_states(group: h5py.Group, result: Result) -> None:
    """Write what one scenario has of a prediction, genealogies and final populations."""
    if result.prediction:
        group.create_group("prediction").attrs["json"] = json.dumps(result.prediction.to_dict())
    if result.course:
        group.create_group("course").attrs["json"] = json.dumps(result.course.to_dict())
    if result.genealogies:
        _write_end_to_end(group.create_group("genealogy"), result.genealogies)
    if states := result.final_states:
        populations, years = [one.arrays for one in states], [one.year for one in states]
        _write_end_to_end(group.create_group("final"), populations, year_reached=years)


def _write_end_to_end(group: h5py.Group, replicates: list[Arrays], **others: list[int]) -> None:
    """Write the replicates' arrays one after another, and their lengths and `others`."""
    lengths, variables = {}, {}
    for name in replicates[0]:
        parts, dimensions = [arrays[name] for arrays in replicates], _END_TO_END[name]
        lengths[f"{dimensions[0]}_count"] = list(map(len, parts))
        variables[name] = Variable(dimensions, np.concatenate(parts) if parts[1:] else parts[0])
    for name, values in (lengths | others).items():
        variables[name] = Variable(("replicate",), np.array(values))
    if group.parent.name != "/":
        # xarray takes a dimension to be as long as the root's, but a case may have fewer.
        own = {"replicate": "case_replicate", "trait": "case_trait"}
        variables = {
            name: Variable(tuple(own.get(one, one) for one in dimensions), values)
            for name, (dimensions, values) in variables.items()
        }
    _write_variables(group, variables)


def _write_variables(group: h5py.Group, variables: Mapping[str, Variable]) -> None:
    """Write arrays as netCDF variables, whose dimensions are HDF5 dimension scales."""
    for name, (_, values) in variables.items():
        if values.dtype.kind in "UO":
            group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
        elif values.size < _SMALLEST_COMPRESSED or name in _NEVER_COMPRESSED:
            group.create_dataset(name, data=values)
        else:
            group.create_dataset(
                name, data=values, compression="gzip", compression_opts=1, shuffle=True
            )
        if name in DESCRIPTIONS:
            group[name].attrs["long_name"] = DESCRIPTIONS[name]
    for name, (dimensions, values) in variables.items():
        for axis, (dimension, length) in enumerate(zip(dimensions, values.shape, strict=True)):
            if dimension not in group:
                scale = group.create_dataset(dimension, shape=(length,), dtype="f4")
                scale.make_scale(f"{_UNLABELLED}{length:10}")
            if not group[dimension].is_scale:
                group[dimension].make_scale(dimension)
            if name != dimension:
                group[name].dims[axis].attach_scale(group[dimension])


def open(path: str | os.PathLike[str]) -> Result | SweepResult:
    """Read a stored result. This runs no stored code, and leaves the file closed."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The result is {shown(path)}. Give the path of an HDF5 file.")
    return read(with_home(path), final_states=False).unwrapped()


def read_result(given: ResultLike) -> SweepResult:
    """A result in memory or in a file, as that of a sweep."""
    return SweepResult.of(given if isinstance(given, Result | SweepResult) else open(given))


def read(path: Path, *, final_states: bool) -> SweepResult:
    """Read a stored result as a sweep's, with the `final_states` if its run is to be resumed."""
    with reading(path) as file:
        variables, versions = _read_variables(file), json.loads(file.attrs["versions"])
        if missing := [name for name in _ESSENTIAL if name not in variables]:
            raise KeyError(missing[0])
        stored = [file["files"][str(number)] for number in range(len(file.get("files", ())))]
        files = [(group.attrs["name"], _read_file(group)) for group in stored]
        name, document = file.attrs["name"], json.loads(file.attrs["scenario"])
        words = _read_words(file)

        def scenario_of(
            name: str, document: Any, own: Sequence[tuple[str, bytes]], case: int = 0
        ) -> Scenario:
            return Scenario(
                name,
                validated(ScenarioSettings, document),
                dict(own),
                path.absolute().parent,
                stored_by=versions["evosim"],
                stored_outline=words.get(case, {}).get("outline"),
                comment=words.get(case, {}).get("comment", ""),
            )

        def result_of(group: h5py.Group, scenario: Scenario, own: Mapping[str, Variable]) -> Result:
            text = group["prediction"].attrs["json"] if "prediction" in group else None
            prediction = _read_prediction(text, scenario) if text else None
            states = _read_states(group["final"]) if final_states and "final" in group else []
            text = group["course"].attrs["json"] if "course" in group else None
            course = Course.from_dict(json.loads(text)) if text else None
            trees = _read_genealogies(group["genealogy"]) if "genealogy" in group else []
            return Result(
                scenario, dict(own), versions, prediction, path, True, states, course, trees
            )

        if "cases" not in file:
            return SweepResult.of(result_of(file, scenario_of(name, document, files), variables))
        sweep, cases, answers = json.loads(file["cases"].attrs["json"]), [], []
        for number, point in enumerate(np.ndindex(*map(len, sweep["axes"].values()))):
            group = file["cases"][str(number)]
            about = json.loads(group.attrs["json"])
            own_files = [files[n] for n in about["files"]]
            scenario = scenario_of(about["name"], about["scenario"], own_files, number)
            result = None
            if about["layout"]:
                result = result_of(group, scenario, take(variables, about["layout"], point))
            cases.append(Case(about["parameters"], scenario))
            answers.append(Answer(about["parameters"], result, about["error"]))
        whole = Sweep(name, sweep["axes"], cases, None if sweep["listed"] else document)
        return SweepResult(whole, variables, versions, answers, path)


def _read_prediction(text: str, scenario: Scenario) -> Prediction:
    document = json.loads(text)
    # Earlier releases kept to the founders' values too, but did not store that they had.
    if "kept_to_founders" not in document:
        document["kept_to_founders"] = scenario.kept_to_founders
    return Prediction.from_dict(document)


def _read_file(group: h5py.Group) -> bytes:
    content = group["content"][()].tobytes()
    return content if group.attrs.get("totals") == "checked" else OlderFile(content)


def _read_genealogies(group: h5py.Group) -> list[Arrays]:
    if missing := [name for name in _OF_A_GENEALOGY if name not in group]:
        raise KeyError(missing[0])
    return read_end_to_end(group, _END_TO_END)


def _read_states(group: h5py.Group) -> list[FinalState]:
    years = group["year_reached"][()].tolist()
    return list(map(FinalState, years, read_end_to_end(group, _END_TO_END)))


def _read_variables(group: h5py.Group) -> Variables:
    variables = {}
    for name, item in group.items():
        if not isinstance(item, h5py.Dataset):
            continue
        if item.attrs.get("NAME", b"").startswith(_UNLABELLED.encode()):
            continue
        scales = [item] if item.is_scale else [axis[0] for axis in item.dims]
        text = h5py.check_string_dtype(item.dtype)
        values = np.array(item.asstr()[()], dtype=str) if text else np.asarray(item[()])
        variables[name] = Variable(tuple(scale.name.split("/")[-1] for scale in scales), values)
    return variables
