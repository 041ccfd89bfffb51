"""Recognise and open a stored result, and read the final populations that it holds."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from evosim.common.errors import InputError, reason

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 1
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
}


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


def counts(populations: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The `DIMENSION_count` arrays to store with these populations."""
    return {
        f"{DIMENSIONS[name][0]}_count": np.array([len(final[name]) for final in populations])
        for name in ("genomes", "genome_of")
    }


def read_final_populations(group: "h5py.Group") -> list[dict[str, np.ndarray]]:
    populations: list[dict[str, np.ndarray]] = [{} for _ in group["member_count"]]
    for name in (name for name in DIMENSIONS if name in group):
        ends, values = np.cumsum([0, *group[f"{DIMENSIONS[name][0]}_count"][()]]), group[name][()]
        for population, (start, end) in zip(populations, pairwise(ends), strict=True):
            population[name] = values[start:end]
    return populations
