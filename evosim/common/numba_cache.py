"""Keep compiled code between runs, even where the installation cannot be written."""

import contextlib
import getpass
import os
import tempfile
from pathlib import Path
from typing import Any

import numba


def cached(dispatcher: Any) -> Any:
    """Turn on a numba function's disk cache, in the first place that can be written."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        # Neither the installation nor the home folder can be written.
        with contextlib.suppress(OSError, KeyError, RuntimeError):
            numba.config.CACHE_DIR = str(_private_temporary_folder())
            dispatcher.enable_caching()
    return dispatcher


def _private_temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"evosim-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if isinstance(user, int) and folder.lstat().st_uid != user:
        raise PermissionError(f"{folder} holds another user's code")
    return folder
