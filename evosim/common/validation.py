"""Pydantic models whose faults read as one sentence: the place, the value and the remedy."""

import json
import math
import sys
from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from evosim.common.errors import InputError, suggest

_LONGEST_VALUE_SHOWN = 80

_REMEDIES = {
    "float_type": "Write a number, without quotes",
    "finite_number": "Write a finite number",
    "int_type": "Write a whole number, without quotes",
    "string_type": "Write text in quotes",
    "bool_type": "Write true or false",
    "list_type": "Write a list in square brackets",
    "dict_type": "Write a table of keys and values",
    "model_type": "Write a table of keys and values",
    "greater_than": "Make it more than {gt:g}",
    "greater_than_equal": "Make it at least {ge:g}",
    "less_than": "Make it less than {lt:g}",
    "less_than_equal": "Make it at most {le:,.10g}",
    "too_short": "Give {min_length} or more entries",
    "too_long": "Give at most {max_length} entries",
    "literal_error": "Write {expected}",
}


def _whole(value: object) -> object:
    """TOML reads 1e5 as a float, but its author means a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]
Probability = Annotated[float, Field(ge=0, le=1)]
NonNegative = Annotated[float, Field(ge=0)]


class Fault(ValueError):
    """A validator's complaint about a key. `validated` puts the table's place before it."""

    def __init__(self, key: str, complaint: str) -> None:
        super().__init__(complaint)
        self.key = key


class Settings(BaseModel):
    """A table of a scenario."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, Mapping) else ():
            if key not in known:
                raise Fault(str(key), f"is not a known key. {suggest(key, known)}")
        return data

    def document(self) -> dict[str, Any]:
        """The table as a scenario file would hold it, with its defaults filled in."""
        return self.model_dump(by_alias=True, exclude_none=True)


SettingsT = TypeVar("SettingsT", bound=Settings)


def shown(value: object) -> str:
    """A value as a message quotes it: much as its author wrote it, and cut short if long."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE_SHOWN else text[:_LONGEST_VALUE_SHOWN] + "..."


def shown_or_missing(value: object) -> str:
    return "missing" if value is None else shown(value)


def validated(model: type[SettingsT], data: object, *, place: str = "") -> SettingsT:
    """Validate the table at the dotted key `place`, or raise one `InputError`."""
    try:
        return model.model_validate(data)
    except pydantic.ValidationError as error:
        faults = error.errors()
        # A misspelt key is the cause of the missing one, so it is the one to report.
        fault = next((fault for fault in faults if fault["type"] != "missing"), faults[0])
        raise InputError(_describe(fault, place)) from None


def _describe(fault: Mapping[str, Any], place: str) -> str:
    context = fault.get("ctx", {})
    cause = context.get("error")
    steps = [*fault["loc"], *([cause.key] if isinstance(cause, Fault) and cause.key else [])]
    for step in steps:
        place += f"[{step}]" if isinstance(step, int) else f".{step}" if place else step
    if isinstance(cause, Fault):
        return f"{place} {cause}"
    if fault["type"] == "missing":
        return f"{place} is missing. Add it to the scenario."
    remedy = _REMEDIES.get(fault["type"], "").format(**context) or fault["msg"]
    return f"{place} is {shown(fault['input'])}. {remedy}."


def is_number(value: object) -> bool:
    """Whether a value is a float, or an integer that a float can hold. Booleans are not."""
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= sys.float_info.max
    return isinstance(value, float)


def check_whole(name: str, value: Any, *, least: int, most: float = math.inf) -> int:
    """Check an integer argument or flag, which no scenario's schema covers."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:  # type: ignore[operator]
        limits = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} is {shown(value)}. Give a whole number, {limits}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name} is {shown(value)}. Give a number above 0.")
    return float(value)
