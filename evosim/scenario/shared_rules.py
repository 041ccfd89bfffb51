"""Bind the life cycle's rules, which all groups share, and try each habitat's founders by them."""

from collections.abc import Sequence

import numpy as np

from evosim.common.errors import InputError
from evosim.compiled.culprits import Inputs
from evosim.compiled.diagnosis import check_founders, try_in_python
from evosim.compiled.readers import Response
from evosim.compiled.rules import Rules
from evosim.environment.weather import Environment, typical_year
from evosim.genetics.architecture import Architecture
from evosim.life_cycles.interface import BuiltIn
from evosim.scenario.group_keys import OwnKeys
from evosim.scenario.groups import Groups
from evosim.scenario.habitats import Habitats
from evosim.scenario.parameters import inspect_years
from evosim.scenario.schema import ScenarioSettings


def checked_rules(
    settings: ScenarioSettings,
    habitats: Habitats,
    environments: list[Environment],
    genes: Architecture,
    answers: Sequence[Response],
    groups: Groups | None,
) -> Rules:
    """The rules that all groups share, once each habitat's founders have been tried under them."""
    nearby = (genes.initial + np.outer([0, -3, 3], genes.mutation_sd)).clip(genes.low, genes.high)
    kind, size = settings.life_cycle["kind"], settings.population.size
    joined, bound = habitats.joined(environments), dict[int, Rules]()
    years = typical_year(joined).reshape(habitats.which.size, -1)

    def check(keys: OwnKeys, group: int) -> Rules:
        place = habitats.which.flat[group]
        life_cycle, columns = habitats.each[place].life_cycle, list(environments[place].ranges)
        written = {name: value.written for name, value in habitats.each[place].values.items()}
        inputs = Inputs(written, years[[group]], nearby)
        if id(life_cycle) not in bound:
            bound[id(life_cycle)] = Rules(
                life_cycle,
                kind=kind,
                traits=list(settings.traits),
                year_columns=columns,
                inputs=inputs,
                responses=answers,
                positions=habitats.positions,
            )
        rules, first = bound[id(life_cycle)], next(iter(bound.values()))
        if rules is not first and not rules.is_like(first):
            raise InputError(
                f"these keys give {kind} other stages, parameters or functions than it has in "
                f"{habitats.each[0].keys.label}. All groups share those, so make them alike."
            )
        initial = groups.initial.reshape(groups.count, -1)[group] if groups else genes.initial
        inspect_years(life_cycle, environments[place], settings.traits)
        if isinstance(life_cycle, BuiltIn) and rules.built_in:
            life_cycle.check_year(dict(zip(columns, years[group].tolist(), strict=True)))
            check_founders(rules.with_inputs(inputs), initial, size)
        else:
            try_in_python(rules.with_inputs(inputs), initial, size)
        return rules

    first_groups = np.unique(habitats.which, return_index=True)[1]
    return habitats.for_each([one.keys for one in habitats.each], first_groups, check)[0]
