"""Keep compiled code between runs. A cache that is read-only, full or damaged costs only time."""

import contextlib
import getpass
import os
import pickle
import tempfile
import warnings
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from evosim.common.errors import EvosimWarning, reason


def cached(dispatcher: Any) -> Any:
    """Turn on a numba function's disk cache, in the first place that can be written."""
    try:
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    except RuntimeError:
        # Neither the installation nor the home folder can be written.
        with contextlib.suppress(OSError, KeyError, RuntimeError):
            numba.config.CACHE_DIR = str(_private_temporary_folder())
            dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher


class _ForgivingCache(FunctionCache):
    """numba's cache, which itself lets a full disk or a damaged file end the program."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(reason(error))


class _CheckedFiles:
    """One function's index and data files, in which whatever is not sound counts as absent.

    Garbled machine code would crash the process, so each entry has a checksum. It also has its key,
    as numba writes the index first, which after a failed write may name another signature's file.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        # Unpickling damaged bytes can raise anything.
        with contextlib.suppress(Exception):
            checksum, content = self._files.load(key)
            if checksum == zlib.crc32(content):
                own_key, code = pickle.loads(content)
                return code if own_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        entry = zlib.crc32(content), content
        try:
            self._files.save(key, entry)
        except OSError:
            raise
        except Exception:
            # The index is damaged, so start a new one.
            self.flush()
            self._files.save(key, entry)


@cache
def _warn_once(cause: str) -> None:
    # Not through `warn`, whose callers may keep what it says as a note on their input.
    warnings.warn(
        f"Compiled code could not be kept: {cause}. The next run will compile it again. "
        "Free some space, or set NUMBA_CACHE_DIR to another folder.",
        EvosimWarning,
        stacklevel=2,
    )


def _private_temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"evosim-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if isinstance(user, int) and folder.lstat().st_uid != user:
        raise PermissionError(f"{folder} holds another user's code")
    return folder
