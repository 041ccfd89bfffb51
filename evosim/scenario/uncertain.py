"""Read `[uncertain]`: numbers that are known only by a distribution, or by a posterior's draws."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from evosim.common.errors import InputError, held_warnings, suggest, warn
from evosim.common.validation import Settings, shown, validated
from evosim.environment.distributions import DISTRIBUTIONS, Distribution
from evosim.scenario.numbers import check_is_number
from evosim.scenario.overrides import dotted, with_overrides
from evosim.tables.cells import loosely
from evosim.tables.table import Rows, Table, read_table

DRAWS = "draws"
# What Stan, brms, JAGS, coda, ArviZ and pandas write beside the parameters.
_SAMPLERS_OWN = re.compile(
    r"\.?(chain|draw|iter(ation)?|sample|deviance|lp|lprior|unnamed: \d+)|.*__"
)


class PosteriorFile(Settings):
    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    # Each dotted key's column. Without it, the columns are named for the keys.
    columns: dict[str, Any] | None = None


class Uncertain(NamedTuple):
    """The uncertain numbers, by their dotted keys. Those of the posterior go together by row."""

    distributions: dict[str, Distribution]
    file: PosteriorFile | None
    posterior: Mapping[str, np.ndarray]

    @classmethod
    def read(
        cls, table: Mapping[str, Any], numbers: Mapping[str, float], read: Callable[..., bytes]
    ) -> "Uncertain":
        """Check the table against the scenario's `numbers`."""
        written = _by_key(
            {key: value for key, value in table.items() if key.split(".")[0] != DRAWS}
        )
        distributions = {key: _distribution(key, one, numbers) for key, one in written.items()}
        if not (file := _posterior_file(table)):
            return cls(distributions, None, {})
        for key in file.columns or ():
            check_is_number(key, numbers, place="uncertain.draws.columns has the key")
        content = read(file.file, place="uncertain.draws")
        posterior, said = _read_posterior(content, file.model_dump_json(), tuple(numbers))
        for message in said:
            warn(message)
        if both := posterior.keys() & distributions.keys():
            raise InputError(
                f'uncertain has a distribution for "{min(both)}", and {file.file} has draws of it. '
                "Remove one."
            )
        return cls(distributions, file, posterior)

    @property
    def keys(self) -> list[str]:
        return [*self.distributions, *self.posterior]

    def document(self) -> dict[str, Any] | None:
        """The table as a scenario file would hold it."""
        table: dict[str, Any] = {key: one.document() for key, one in self.distributions.items()}
        if self.file:
            given = self.file.document()
            table[DRAWS] = given if len(given) > 1 else self.file.file
        return table or None


def _by_key(table: Mapping[str, Any]) -> dict[str, Any]:
    """Each key's table, with any change that `--set` has made within it."""
    tables: dict[str, Any] = {}
    for key, value in dotted(table):
        owners = (
            one for one in tables if key.startswith(f"{one}.") and isinstance(tables[one], dict)
        )
        if owner := next(owners, None):
            tables[owner] = with_overrides(tables[owner], {key.removeprefix(f"{owner}."): value})
        else:
            tables[key] = value
    return tables


def _distribution(key: str, table: Any, numbers: Mapping[str, float]) -> Distribution:
    place = f'uncertain."{key}"'
    if not isinstance(table, dict) or "distribution" not in table:
        raise InputError(
            f"{place} is {shown(table)}. Give a dotted key a distribution, such as "
            '{ distribution = "beta", mean = 0.8, sd = 0.05 }, or write draws = "FILE".'
        )
    check_is_number(key, numbers, place="uncertain has the key")
    if not isinstance(name := table["distribution"], str) or name not in DISTRIBUTIONS:
        raise InputError(
            f"{place}.distribution is {shown(name)}. {suggest(name, DISTRIBUTIONS)} For values "
            'from a file, write draws = "FILE".'
        )
    distribution = validated(DISTRIBUTIONS[name], table, place=place)
    if distribution.marginal().overflows():
        raise InputError(f"{place} has draws too extreme to compute with. Make its spread smaller.")
    return distribution


def _posterior_file(table: Mapping[str, Any]) -> PosteriorFile | None:
    given = table.get(DRAWS, {})
    changes = {
        key.removeprefix(f"{DRAWS}."): x for key, x in table.items() if key.startswith(f"{DRAWS}.")
    }
    if given == {} and not changes:
        return None
    given = with_overrides(given if isinstance(given, dict) else {"file": given}, changes)
    file = validated(PosteriorFile, given, place="uncertain.draws")
    columns = dict(dotted(file.columns or {}))
    for key, column in columns.items():
        if not isinstance(column, str):
            raise InputError(
                f'uncertain.draws.columns."{key}" is {shown(column)}. Name a column, in quotes.'
            )
    return file.model_copy(update={"columns": columns or None})


@lru_cache(maxsize=4)
def _read_posterior(
    content: bytes, settings: str, keys: tuple[str, ...]
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each key's draws, and any warnings. Every case of a sweep reads the same file."""
    file = PosteriorFile.model_validate_json(settings)
    with held_warnings() as said:
        try:
            table = read_table(
                content,
                name=file.file,
                columns=list((file.columns or {}).values()),
                sheet=file.sheet,
                decimal=file.decimal,
            )
            columns = file.columns or _columns_by_key(table, keys)
            rows = table.select({}, list(columns.values()))
            return {key: _draws(table, column, rows) for key, column in columns.items()}, said
        except InputError as error:
            raise InputError(f"uncertain.draws: {error}") from None


def _columns_by_key(table: Table, keys: tuple[str, ...]) -> dict[str, str]:
    spelt, columns, ignored = {loosely(key): key for key in keys}, {}, []
    for name in filter(None, table.columns):
        if _SAMPLERS_OWN.fullmatch(name.lower()):
            ignored.append(name)
            continue
        key = spelt.get(loosely(name), name)
        try:
            check_is_number(key, dict.fromkeys(keys, 0), place=f"{table.name} has the column")
        except InputError as error:
            raise InputError(
                f"{error} Rename or delete the column, or name those to use: draws = "
                f'{{ file = "{table.name}", columns = {{ "KEY" = "COLUMN" }} }}.'
            ) from None
        columns[key] = name
    if not columns:
        raise InputError(f"{table.name} has no column of draws. Head each with a dotted key.")
    if ignored:
        warn(f"uncertain.draws: ignored the sampler's own columns {', '.join(ignored)}.")
    return columns


def _draws(table: Table, column: str, rows: Rows) -> np.ndarray:
    values = table.numbers(column, rows)
    if len(gaps := np.flatnonzero(np.isnan(values))):
        raise InputError(
            f"{table.place(rows[gaps[0]], table.index(column))} has no value "
            f"({len(gaps):,} of {len(values):,} draws). Delete such rows."
        )
    if len(values) < 2:
        raise InputError(f"{table.name} has {len(values)} row of draws. Give one for each draw.")
    return values
