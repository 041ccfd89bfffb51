"""Write files so that a crash, a full disk or a second run never damages an earlier one."""

import contextlib
import errno
import glob
import os
import secrets
from collections.abc import Callable
from pathlib import Path

from evosim.common.errors import EvosimError, InputError, reason
from evosim.common.files import with_home
from evosim.scenario.stored_results import HDF5_SIGNATURE, is_foreign


def output_path(given: str | os.PathLike[str]) -> Path:
    if not isinstance(given, str | os.PathLike) or os.fspath(given).endswith(("/", os.sep)):
        raise InputError(f'The output "{given}" names no file. End it with a name such as run.h5.')
    return with_home(given)


def check_writable(path: Path) -> None:
    """Make the folder, and prove that a file can be made in it."""
    try:
        if path.is_dir():
            raise InputError(f'The output "{path}" is a folder. Name a file inside it.')
        if path.exists() and not path.is_file():
            raise InputError(f'The output "{path}" is a device or a pipe. Name a file.')
        path.parent.mkdir(parents=True, exist_ok=True)
        trial = _temporary(path)
        trial.touch(exist_ok=False)
        trial.unlink(missing_ok=True)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        blocked = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file stands where a folder must be" if blocked else reason(error)
        raise InputError(
            f'The output "{path}" cannot be written: {cause}. Choose another path.'
        ) from None


def check_result_path(path: Path, *, overwrite: bool) -> None:
    check_writable(path)
    if not path.exists():
        return
    with contextlib.suppress(OSError), path.open("rb") as file:
        if not HDF5_SIGNATURE.startswith(file.read(len(HDF5_SIGNATURE))) or is_foreign(path):
            raise InputError(
                f'The output "{path}" exists and is not a result of evosim. Choose another name.'
            )
    if not overwrite:
        raise InputError(
            f'The output "{path}" exists. Choose another name, or replace it with --overwrite '
            "(overwrite=True in Python)."
        )


def write_whole(path: Path, write: Callable[[Path], object], *, overwrite: bool = True) -> Path:
    """Write atomically: `write` fills a temporary file, which is then moved. Returns its path.

    If the name has been taken meanwhile, or its file is locked, a numbered name is used instead.
    """
    temporary = _temporary(path)
    try:
        write(temporary)
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(PermissionError):
            if overwrite:
                # Writing through a link keeps the link.
                temporary.replace(path.resolve())
                return path
        return _move_to_free_name(temporary, path)
    except OSError as error:
        raise EvosimError(
            f'"{path}" could not be written: {reason(error)}. Earlier files are unchanged. '
            "Free some space, or choose another path."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _move_to_free_name(temporary: Path, path: Path) -> Path:
    target, number = path, 1
    while True:
        try:
            os.link(temporary, target)  # Unlike a rename, this fails if the name is taken.
            return target
        except OSError as error:
            # Some file systems have no links.
            if error.errno != errno.EEXIST and not target.exists():
                return temporary.rename(target)
        number += 1
        target = path.with_stem(f"{path.stem}-{number}")


def remove_temporaries(path: Path) -> None:
    """Delete the temporary files that a killed run left. The caller must hold the path's lock."""
    pattern = f".{glob.escape(path.name[:100])}.{'[0-9a-f]' * 8}.tmp"
    for temporary in path.resolve().parent.glob(pattern):
        temporary.unlink(missing_ok=True)


def _temporary(path: Path) -> Path:
    return path.resolve().with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
