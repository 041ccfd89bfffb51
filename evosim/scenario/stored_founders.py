"""Founders from a finished run: `population.from`.

Its final populations travel with the new scenario as one archive, so a result replays alone.
"""

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.common.validation import shown, validated
from evosim.scenario.founder_types import read_types
from evosim.scenario.schema import ScenarioSettings
from evosim.scenario.stored_results import DIMENSIONS, read_final_populations, reading


def read_stored_founders(path: Path, *, place: str) -> bytes:
    """Pack the final populations of a result's surviving replicates into an npz archive."""
    try:
        with reading(path) as file:
            if "final" not in file:
                raise InputError(
                    f'"{path}" holds no final population. Give the result of a single scenario, '
                    "run with record.final_population = true."
                )
            groups = read_final_populations(file["final"])
            living = [group for group in groups if len(group["genome_of"])]
            arrays: dict[str, Any] = {
                f"{number}/{name}": values
                for number, group in enumerate(living)
                for name, values in group.items()
            }
            settings = validated(ScenarioSettings, json.loads(file.attrs["scenario"]))
            about = {
                "layout": _layout(settings, file["stage"].asstr()[()].tolist()),
                "sizes": [len(group["genome_of"]) for group in living],
                "varying": _polymorphic_traits(settings, [group["genomes"] for group in living]),
            }
        if not living:
            raise InputError(f'every replicate of "{path}" died out. Give another result.')
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if len(living) < len(groups):
        warn(f"{place}: {len(groups) - len(living)} replicates died out. The others take turns.")
    archive = io.BytesIO()
    # NumPy dates every member alike, so the same populations give the same bytes.
    np.savez_compressed(archive, about=json.dumps(about), **arrays)
    return archive.getvalue()


def _layout(settings: ScenarioSettings, stages: Sequence[str]) -> dict[str, Any]:
    """The settings that give a stored genome its meaning, which the new scenario must share."""
    layout = {
        "traits": list(settings.traits),
        "the list of stages": list(stages),
        "genetics.ploidy": settings.genetics.ploidy,
        "population.types": [[one.name, one.traits] for one in read_types(settings.population)],
    }
    for name, trait in settings.traits.items():
        layout[f"traits.{name}.loci"] = trait.loci or settings.genetics.loci
        layout[f"traits.{name}.initial"] = trait.initial
        layout[f"traits.{name}.allele_effect"] = trait.allele_effect
    pleiotropy = settings.genetics.pleiotropy
    if layout["population.types"]:
        layout["genetics.pleiotropy.traits"] = sorted(pleiotropy.traits) if pleiotropy else []
    return layout


def _polymorphic_traits(settings: ScenarioSettings, populations: Sequence[np.ndarray]) -> list[str]:
    genetics, start, varying = settings.genetics, 0, []
    for name, trait in settings.traits.items():
        loci = trait.loci or genetics.loci
        columns = slice(start, start := start + genetics.ploidy * loci)
        alleles = (rows[:, columns].reshape(-1, loci, genetics.ploidy) for rows in populations)
        if any((population != population[:1, :, :1]).any() for population in alleles):
            varying.append(name)
    return varying


class StoredFounders:
    """The archive from `read_stored_founders`. New replicates take its populations in turn."""

    def __init__(self, archive: bytes) -> None:
        self._arrays = np.load(io.BytesIO(archive), allow_pickle=False)
        about = json.loads(str(self._arrays["about"]))
        self._layout: dict[str, Any] = about["layout"]
        self.sizes: list[int] = about["sizes"]
        # The traits in which some population has genetic variation.
        self.varying: list[str] = about["varying"]

    def check(self, settings: ScenarioSettings, stages: Sequence[str]) -> None:
        for key, value in _layout(settings, stages).items():
            if value != self._layout.get(key):
                raise InputError(
                    f"{key} is {shown(value)}, but it is {shown(self._layout.get(key))} in "
                    f'"{settings.population.from_result}", which population.from names. '
                    "Make them equal."
                )

    def population(self, replicate: int) -> dict[str, np.ndarray]:
        names = {name: f"{replicate % len(self.sizes)}/{name}" for name in DIMENSIONS}
        return {name: self._arrays[key] for name, key in names.items() if key in self._arrays}
