"""Libraries that only some users need, and so are not installed with evosim."""

import importlib
from typing import Any

from evosim.common.errors import InputError


def needed(library: str, by: str) -> Any:
    """Import a library, or say how to install it. `by` begins a sentence."""
    try:
        return importlib.import_module(library)
    except ImportError:
        raise InputError(
            f"{by} needs {library}, which is not installed. Run: pip install {library}"
        ) from None
