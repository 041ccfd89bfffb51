"""Turn a notebook's objects into what a scenario file could hold, so that its result replays.

A frame or an array becomes a file that the scenario carries, named for its content, as in
"<frame 3fa9c2d1>". A frozen scipy distribution becomes a table with its family and parameters.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from evosim.common.errors import InputError, warn
from evosim.common.files import MOST_MEGABYTES
from evosim.common.validation import is_number
from evosim.environment.scipy_families import USE_A_SAMPLE, parameter_names, storable
from evosim.scenario.classes import with_classes_as_files
from evosim.scenario.overrides import is_array, plain
from evosim.tables.sheets import frame_as_file

_STORED = re.compile(r"<frame [0-9a-f]+>")
# These patterns are for keys as a plain scenario has them, outside any sweep, patch or species.
_FILE = re.compile(r".*(?<!\.where)\.file|uncertain\.draws")
_MATRIX_FILE = re.compile(r"life_cycle\.(rates|structure|correlations)")
_YEARLY = re.compile(r"(life_cycle|cues)\.[^.]+")
_UNCERTAIN = re.compile(r"uncertain\.(?!draws\b).*(?<!\.values)(?<!\.probabilities)")
_WITHIN_GROUP = re.compile(
    r"(?:landscape\.patches|community\.species)\.\d+\.(?:species\.[^.]+\.)?"
    r"(?:life_cycle\.|(?P<table>cues\.))?"
)


def with_objects_stored(
    document: Mapping[str, Any], known_files: Mapping[str, bytes]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The document in the types that TOML gives, and the known files with its objects' added."""
    life_cycle = document.get("life_cycle")
    store = _Store(isinstance(life_cycle, dict) and str(life_cycle.get("kind")) == "matrix")
    stored = store.written(dict(document), "")
    store.warn_if_unpaired()
    return with_classes_as_files(stored, {**known_files, **store.files})


def check_is_on_disk(file: str, *, place: str) -> None:
    """Refuse to look for a stored frame among the user's files."""
    if _STORED.fullmatch(file):
        raise InputError(
            f'{place} is "{file}", which stands for a frame or an array that is not here. Give '
            "the data itself, or use `replace` on the scenario that holds it."
        )


class _Store:
    """Writes out a document's objects, and gathers the files that this makes."""

    def __init__(self, is_matrix: bool) -> None:
        self._is_matrix = is_matrix  # Another kind may have a parameter called `rates` or `births`.
        self.files: dict[str, bytes] = {}
        # The keys that were given a bare array, by the table that they are in and its length.
        self._bare: dict[tuple[bool, str, int], dict[str, str]] = defaultdict(dict)

    def written(self, value: Any, place: str) -> Any:
        """The value at a dotted key, as a scenario file would hold it."""
        key = _plain_key(place)
        if re.match(r"sweep\.(?!cases\b)", place) and not isinstance(value, dict):
            return self._axis(value, place)
        if _is_random_variable(value):
            return _distribution_table(value, place)
        takes_file = _FILE.fullmatch(key) or (self._is_matrix and _MATRIX_FILE.fullmatch(key))
        if key == "uncertain.draws" and isinstance(value, list):
            raise InputError(f"{place} is a list. Give one file, with the rows of all the chains.")
        if key == "uncertain" and _is_frame(value):
            raise InputError(f'{place} is a DataFrame. Give it as {{"draws": frame}}.')
        if takes_file and _is_data(value):
            return self._file(_frame(value, place), place)
        lists_cells = self._is_matrix and key == "life_cycle.births"
        if is_array(value) and _YEARLY.fullmatch(key) and not lists_cells:
            return self._bare_data(value, place)
        if is_array(value) and _UNCERTAIN.fullmatch(key):
            return self._bare_draws(value, place)
        if isinstance(value, dict):
            return self._table(value, place)
        if _is_frame(value):
            raise InputError(
                f"{place} is a DataFrame, which it cannot take. A DataFrame stands in for a file, "
                'as in {"distribution": "data", "file": frame, "column": NAME}.'
            )
        if isinstance(value := _listed(value), list) and not all(map(is_number, value)):
            return [self.written(item, f"{place}.{at}") for at, item in enumerate(value)]
        return value

    def _axis(self, values: Any, place: str) -> Any:
        if not isinstance(values := _listed(values), list):
            return values
        # The values of an axis are alternatives, so none is paired with another.
        own = _Store(self._is_matrix)
        values = [own.written(one, place.removeprefix("sweep.")) for one in values]
        self.files |= own.files
        return values

    def _table(self, table: dict[str, Any], place: str) -> dict[str, Any]:
        if _is_random_variable(table.get("distribution")):
            table = table | _distribution_table(table["distribution"], place)
        if _is_data(table.get("file")) and str(table.get("distribution")) == "data":
            table = self._data_table(table, f"{place}.file")
        return {
            key: self.written(item, f"{place}.{key}" if place else str(key))
            for key, item in table.items()
        }

    def _data_table(self, table: dict[str, Any], place: str) -> dict[str, Any]:
        """A `data` distribution with its file stored. A single column need not be named."""
        column = table.get("column")
        frame = _frame(table["file"], place, None if column is None else str(column))
        if column is None and len(frame.columns) > 1:
            raise InputError(
                f"{place.removesuffix('.file')} has a DataFrame with the columns "
                f"{', '.join(map(str, frame.columns))}. Choose one, as in "
                f'{{"distribution": "data", "file": frame, "column": "{frame.columns[-1]}"}}.'
            )
        column = str(frame.columns[0] if column is None else column)
        return table | {"file": self._file(frame, place), "column": column}

    def _bare_data(self, values: Any, place: str) -> dict[str, Any]:
        group, _, name = re.sub(r"(life_cycle|cues)\.", "", place).rpartition(".")
        column = None if _is_frame(values) else name
        table = self._data_table({"distribution": "data", "file": values, "column": column}, place)
        self._bare[False, group, len(values)][table["file"]] = place
        return table

    def _bare_draws(self, values: Any, place: str) -> dict[str, Any]:
        if _is_frame(values):
            raise InputError(
                f"{place} is a DataFrame. Give it as uncertain.draws, with a column for each "
                "dotted key."
            )
        draws = _frame(values, place).iloc[:, 0].tolist()
        self._bare[True, "", len(draws)][place] = place
        return {"distribution": "discrete", "values": draws}

    def _file(self, frame: Any, place: str) -> str:
        content = frame_as_file(frame)
        if len(content) > MOST_MEGABYTES * 2**20:
            raise InputError(
                f"{place} holds more data than the limit of {MOST_MEGABYTES} MB. Keep only the "
                "rows and columns that are needed."
            )
        name = f"<frame {hashlib.sha256(content).hexdigest()[:12]}>"
        self.files[name] = content
        return name

    def warn_if_unpaired(self) -> None:
        """Arrays of one length may be columns of one table, whose correlation would be lost."""
        for (is_uncertain, _, length), places in self._bare.items():
            if len(places) < 2:
                continue
            together, apart = (
                ("as uncertain.draws", '{"distribution": "discrete", "values": array}')
                if is_uncertain
                else ("as the file of each", '{"distribution": "data", "file": array}')
            )
            warn(
                f"{' and '.join(places.values())} are separate arrays of {length:,} values, and "
                f"are drawn independently. If their rows go together, give one DataFrame "
                f"{together}. If not, write {apart} to silence this warning."
            )


def _plain_key(place: str) -> str:
    """The key that a place in a sweep's case, a patch or a species sets."""
    key = re.sub(r"^sweep\.cases\.\d+\.", "", place)
    if found := _WITHIN_GROUP.match(key):
        return (found["table"] or "life_cycle.") + key[found.end() :]
    return key


def _is_frame(value: Any) -> bool:
    return is_array(value) and hasattr(value, "columns")


def _is_data(value: Any) -> bool:
    """Whether it is a frame, an array, a list, or a dictionary of such columns."""
    if isinstance(value, dict):
        return bool(value) and "file" not in value and all(map(_is_column, value.values()))
    return _is_column(value)


def _is_column(value: Any) -> bool:
    return is_array(value) or isinstance(value, list)


def _listed(value: Any) -> Any:
    if not is_array(value):
        return value
    return plain((value if hasattr(value, "tolist") else np.asarray(value)).tolist())


def _frame(data: Any, place: str, column: str | None = None) -> Any:
    """Any data as a pandas frame. One that is a single series takes the name `column`."""
    import pandas as pd

    if hasattr(data, "to_pandas"):  # As xarray, polars and Arrow have.
        data = data.to_pandas()
    try:
        frame = pd.DataFrame(data)
    except ValueError as error:
        raise InputError(
            f"{place} is no table: {error}. Give a DataFrame or a 1-D array."
        ) from None
    if frame.empty:
        raise InputError(f"{place} is empty. Give it some values.")
    if isinstance(data, pd.Series):
        return data.to_frame(column or ("value" if data.name is None else data.name))
    if isinstance(data, pd.DataFrame) or not isinstance(frame.columns, pd.RangeIndex):
        return frame
    if len(frame.columns) > 1:
        raise InputError(
            f"{place} has {len(frame):,} rows of {len(frame.columns):,} values, whose columns have "
            "no names. Give one column, or a DataFrame."
        )
    return frame.set_axis([column or "value"], axis="columns")


def _is_random_variable(value: Any) -> bool:
    return any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__)


def _distribution_table(variable: Any, place: str) -> dict[str, Any]:
    """The table that stands for a frozen scipy distribution."""
    from scipy import stats

    family = getattr(variable, "dist", variable)
    if hasattr(family, "xk"):  # From rv_discrete(values=...).
        values = family.xk - family.xk[0] + variable.support()[0]
        chances = family.pk.tolist()
        return {"distribution": "discrete", "values": values.tolist(), "probabilities": chances}
    name = str(getattr(family, "name", ""))
    if type(family) is not type(getattr(stats, name, None)):
        raise InputError(
            f"{place} is a {type(family).__name__}, which cannot be stored. Give a frozen "
            f"distribution of one variable, such as scipy.stats.gamma(2, scale=3). {USE_A_SAMPLE}"
        )
    names = parameter_names(family)
    if family is variable:
        raise InputError(
            f"{place} is scipy's family {name}, without its parameters. Call it with them: "
            f"scipy.stats.{name}({', '.join(names)})."
        )
    given = dict(zip(names, variable.args, strict=False)) | variable.kwds
    for key in (key for key, value in given.items() if np.ndim(value)):
        raise InputError(
            f"{place} is scipy's {name} with an array for {key}. Give each parameter one number."
        )
    parameters = {key: storable(float(given[key])) for key in names if key in given}
    return {"distribution": "scipy", "family": name, "parameters": parameters}
