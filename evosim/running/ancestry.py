"""What a run records of ancestry, if it is asked to: the genealogy, and the effective size."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from evosim.common.limits import usable_bytes
from evosim.environment.streams import stream
from evosim.genetics.drift import RECORDED, DriftGauge
from evosim.genetics.genealogist import Genealogist
from evosim.results.variables import Variable, Variables
from evosim.running.ancestry_budget import bytes_of_ancestry, too_large_a_genealogy
from evosim.scenario.chromosomes import lay_out_chromosomes
from evosim.scenario.scenario import Scenario

if TYPE_CHECKING:
    from evosim.running.recorder import Engine


class Ancestry:
    """Follows an engine's births through one leg of a replicate, whose snapshot `years` are given.

    `earlier` holds the arrays of the state in which the last leg ended.
    """

    def __init__(
        self,
        scenario: Scenario,
        replicate: int,
        engine: "Engine",
        earlier: Mapping[str, np.ndarray] | None,
        *,
        years: np.ndarray,
        memory: float,
    ) -> None:
        settings, (_, rules, _, architecture, groups) = scenario.settings, scenario.parts
        self._engine, self._seasons = engine, rules.season_count
        self._by_species = ("species",) if groups and groups.species else ()
        self._genealogist: Genealogist | None = None
        self._gauge: DriftGauge | None = None

        def key(name: str) -> np.uint64:
            return stream(scenario.seed or 0, replicate, name).integers(2**64, dtype=np.uint64)

        if settings.record.genealogy:
            # A cluster's workers are the first to know how much memory they have.
            if not (memory or earlier):
                need = bytes_of_ancestry(scenario)
                if refusal := too_large_a_genealogy(scenario, need, usable_bytes()):
                    raise refusal
            self._genealogist = Genealogist(
                architecture,
                lay_out_chromosomes(settings.genetics, settings.traits),
                engine.turnover,
                earlier,
                key=key("crossovers"),
                memory=memory or usable_bytes(),
            )
            engine.followers.append(self._genealogist)
        if settings.record.measures_drift:
            self._gauge = DriftGauge(
                architecture.ploidy,
                engine.turnover,
                earlier,
                key=key("drift"),
                species=groups.species_count if groups else 1,
                seasons=rules.season_count,
                years=years,
                first_year=engine.year,
            )
            engine.followers.append(self._gauge)

    def drift_records(self) -> Variables:
        if not self._gauge:
            return {}
        history = self._gauge.history if self._by_species else self._gauge.history[:, 0]
        dimensions = "snapshot_year", *self._by_species
        return {name: Variable(dimensions, history[..., at]) for at, name in enumerate(RECORDED)}

    def genealogy_of(self, chosen: np.ndarray) -> dict[str, np.ndarray] | None:
        """The genealogy of some of the living, with what a tree sequence says of each besides."""
        if not self._genealogist:
            return None
        engine, genomes = self._engine, self._engine.genomes(chosen)
        own = {
            "seasons": np.array([self._seasons]),
            "stage_of": engine.stages(chosen),
            "genetic_values": engine.architecture.genetic_values(genomes),
        }
        if male := engine.architecture.columns.get("male"):
            own["is_male"] = genomes[:, male.start].astype(np.uint8)
        return self._genealogist.of_sample(engine.turnover.rows[chosen]) | own
