"""Open a stored result, and take founders from its final populations: `population.from`.

Those populations travel with the new scenario as one archive, so its own result replays alone.
"""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.common.errors import InputError, reason, warn
from evosim.common.validation import shown, validated
from evosim.scenario.groups import Groups
from evosim.scenario.schema import ScenarioSettings
from evosim.scenario.traits import read_types

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 2
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The arrays of a final population. Replicates lie end to end along each one's first dimension,
# and `DIMENSION_count` has their lengths.
DIMENSIONS = {
    "genomes": ("genome", "allele"),
    "ancestry": ("genome", "marker"),
    "deviation": ("genome", "trait"),
    "male": ("genome", "sex"),
    "genome_traits": ("genome", "trait"),
    "genome_of": ("member",),
    "stage_of": ("member",),
    "count_of": ("member",),
    "group_of": ("member",),
}
# Those that follow its ancestry, and those of a final sample's genealogy.
ANCESTRY_DIMENSIONS = {
    **dict.fromkeys(("node_birth", "node_group"), ("node",)),
    **dict.fromkeys(("edge_left", "edge_right", "edge_parent", "edge_child"), ("edge",)),
    **dict.fromkeys(("mutation_node", "mutation_site", "mutation_birth"), ("mutation",)),
    "mutation_effects": ("mutation", "effect"),
    "identity_of": ("member", "identity"),
    "genetic_values": ("member", "trait"),
    "is_male": ("member",),
    "seasons": ("setting",),
    "listed_counts": ("counter",),
    "listed_parents": ("birth", "gamete"),
    "listed_strands": ("birth", "gamete", "strand_word"),
    "listed_groups": ("birth_in_group",),
    "listed_mutations": ("listed_mutation", "pair"),
    "listed_effects": ("listed_mutation", "effect"),
    "listed_seasons": ("listed_season", "pair"),
    "recent_censuses": ("census_total",),
    "labels_of": ("member", "label"),
    "generations_of": ("member",),
    "drift_totals": ("gauge", "total"),
}
_GROUP_LABELS = {"patch": "patches", "species": "species"}


def is_hdf5(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    return False


def is_foreign(path: Path) -> bool:
    """Whether a file is sound HDF5 that another program wrote."""
    import h5py

    with contextlib.suppress(OSError), path.open("rb") as stream, h5py.File(stream, "r") as file:
        return not {"format_version", "scenario"} <= file.attrs.keys()
    return False


@contextlib.contextmanager
def reading(path: Path) -> Iterator["h5py.File"]:
    """Open a result of a known format. Damage, whenever it is met, becomes an `InputError`."""
    import h5py

    try:
        if not path.is_file():
            fault = "is not a file" if path.exists() else "does not exist"
            raise InputError(f'The result "{path}" {fault}. Give the file that `evosim run` wrote.')
        if not h5py.is_hdf5(path):
            raise InputError(f'"{path}" is not HDF5. Give the file that `evosim run` wrote.')
        # Through a Python file, HDF5 neither locks it nor minds that a notebook has it open.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if "format_version" not in file.attrs or "scenario" not in file.attrs:
                raise InputError(f'"{path}" is HDF5, but not from evosim. Give one of its results.')
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f'"{path}" has format {version}, but this evosim reads up to '
                    f"{FORMAT_VERSION}. Upgrade evosim."
                )
            yield file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f'"{path}" cannot be read: {reason(error)}. Check its owner.') from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
        raise InputError(
            f'"{path}" is damaged or incomplete ({error}). Copy it again, or repeat the run.'
        ) from None


def read_end_to_end(
    group: "h5py.Group", dimensions: Mapping[str, tuple[str, ...]]
) -> list[dict[str, np.ndarray]]:
    """Each replicate's part of those arrays of a group that `dimensions` names."""
    replicates: list[dict[str, np.ndarray]] = [{} for _ in group["member_count"]]
    for name in (name for name in dimensions if name in group):
        ends, values = np.cumsum([0, *group[f"{dimensions[name][0]}_count"][()]]), group[name][()]
        for arrays, (start, end) in zip(replicates, pairwise(ends), strict=True):
            arrays[name] = values[start:end]
    return replicates


def read_stored_founders(path: Path, *, place: str) -> bytes:
    """Pack the final populations of a result's surviving replicates into an npz archive."""
    try:
        with reading(path) as file:
            if "final" not in file:
                raise InputError(
                    f'"{path}" holds no final population. Give the result of a single scenario, '
                    "run with record.final_population = true."
                )
            groups = read_end_to_end(file["final"], DIMENSIONS)
            living = [group for group in groups if len(group["genome_of"])]
            arrays: dict[str, Any] = {
                f"{number}/{name}": values
                for number, group in enumerate(living)
                for name, values in group.items()
            }
            settings = validated(ScenarioSettings, json.loads(file.attrs["scenario"]))
            about = {
                "layout": _layout(settings, file["stage"].asstr()[()].tolist()),
                "sizes": [_size_of(group) for group in living],
                "members": [len(group["genome_of"]) for group in living],
                "varying": _polymorphic_traits(settings, [group["genomes"] for group in living]),
            }
            about |= {name: _labels(file[name]) for name in _GROUP_LABELS if name in file}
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


def _labels(dimension: "h5py.Dataset") -> list[Any]:
    return (dimension.asstr() if dimension.dtype.kind == "O" else dimension)[()].tolist()


def _size_of(population: dict[str, np.ndarray]) -> int:
    counts = population.get("count_of")
    return len(population["genome_of"]) if counts is None else int(counts.sum())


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
        # How many clones or individuals each population lists.
        self.members: list[int] = about.get("members", self.sizes)
        # The traits in which some population has genetic variation.
        self.varying: list[str] = about["varying"]
        self._labels = [about.get(name, []) for name in _GROUP_LABELS]

    def check(self, settings: ScenarioSettings, stages: Sequence[str]) -> None:
        for key, value in _layout(settings, stages).items():
            if value != self._layout.get(key):
                raise InputError(
                    f"{key} is {shown(value)}, but it is {shown(self._layout.get(key))} in "
                    f'"{settings.population.from_result}", which population.from names. '
                    "Make them equal."
                )

    def check_groups(self, settings: ScenarioSettings, groups: Groups | None) -> None:
        """Refuse other patches or species than those in which the stored populations lived."""

        def listed(labels: Sequence[Any]) -> str:
            is_count = labels and isinstance(labels[0], int)
            return f"1 to {len(labels):,}" if is_count else shown(labels) if labels else "none"

        own = (groups.patches, groups.species) if groups else ((), ())
        for what, new, old in zip(_GROUP_LABELS.values(), own, self._labels, strict=True):
            if list(new) != old:
                raise InputError(
                    f"The scenario's {what} are {listed(list(new))}, but they are {listed(old)} in "
                    f'"{settings.population.from_result}", which population.from names. '
                    "Make them the same, and in the same order."
                )

    def population(self, replicate: int) -> dict[str, np.ndarray]:
        names = {name: f"{replicate % len(self.sizes)}/{name}" for name in DIMENSIONS}
        return {name: self._arrays[key] for name, key in names.items() if key in self._arrays}
