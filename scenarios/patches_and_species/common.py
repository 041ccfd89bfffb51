"""Stands for the folder ../common, which a script cannot otherwise import from."""

from importlib import import_module
from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[1] / "common")]
import_module("common.startup")
