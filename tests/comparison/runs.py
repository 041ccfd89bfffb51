"""Small scenarios with known answers, in any unit, and their comparisons."""

from pathlib import Path

from builders import diapause, normal

import evosim

TEXTBOOK = Path(__file__).resolve().parents[1] / "own" / "textbook.py"


def seed_size(unit, trait, *, years, replicates=6, **parameters):
    """Smith and Fretwell's model, whose ESS is a mass of one `unit`. About 1,000 plants."""
    life_cycle = {"origin": 0, "unit": unit, "resources": 40, "steepness": 2, "capacity": 1000}
    return {
        "seed": 1,
        "years": years,
        "replicates": replicates,
        "life_cycle": {"kind": f"{TEXTBOOK.as_posix()}:SeedSize"} | life_cycle | parameters,
        "population": {"size": 1000},
        "traits": {"mass": {"bounds": [0.05 * unit, 10 * unit]} | trait},
    }


def dates(start, *, years, unit=1, origin=0, rate=0.05, hatching=1, seed=1, **parameters):
    """A lottery whose ESS is the date `origin`. Log fitness is 0.5 less one `unit` away."""
    in_units = {
        "dormant_survival": 1,
        "selection_strength": 0.5 / unit**2,
        "capacity": 500 * hatching,
        "capacity_slope": 0,
        "reference_date": origin,
    }
    date = {"initial": origin + start * unit, "mutation_rate": rate, "mutation_sd": 0.2 * unit}
    return diapause(normal(origin, 0.2 * unit), **in_units | parameters) | {
        "seed": seed,
        "years": years,
        "replicates": 6,
        "population": {"size": 500},
        "traits": {"switch_date": date, "hatching_fraction": {"initial": hatching}},
    }


def judged(scenario, **options):
    """The comparison of a run's first trait."""
    return next(iter(evosim.compare(evosim.run(scenario), **options).traits.values()))
