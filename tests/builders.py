"""Scenarios and other inputs for tests."""

import io
from pathlib import Path

import numpy as np
import openpyxl

import evosim
from evosim.simulation.census import Census

SCENARIOS = Path(__file__).resolve().parents[1] / "scenarios"
MUTATING = {"mutation_rate": 0.01, "mutation_sd": 0.05}


def shipped(name, **overrides):
    """A shipped scenario. Two underscores in a key stand for a dot."""
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return evosim.load(SCENARIOS / f"{name}.toml", overrides=changes)


def small(**overrides):
    return shipped(
        "bet_hedging",
        **{
            "years": 40,
            "replicates": 3,
            "population__size": 300,
            "life_cycle__capacity__values": [600, 24],
            "traits__hatching_fraction__initial": 0.5,
        }
        | overrides,
    )


def own_kind(folder, name, source, initial, *, years=10, size=500):
    """A scenario for the class `name` in `source`, which it saves, with these initial traits."""
    (file := folder / f"{name.lower()}.py").write_text(source)
    return {
        "years": years,
        "life_cycle": {"kind": f"{file.as_posix()}:{name}"},
        "population": {"size": size},
        "traits": {trait: {"initial": value} for trait, value in initial.items()},
    }


def discrete(values, probabilities=(0.5, 0.5)):
    return {"distribution": "discrete", "values": values, "probabilities": probabilities}


def lognormal(mean, cv):
    return {"distribution": "lognormal", "mean": mean, "cv": cv}


def seed_bank(density, survival, seeds=None, **parameters):
    life_cycle = {"kind": "seed_bank", "density": density, "dormant_survival": survival}
    return {
        "years": 40,
        "life_cycle": life_cycle | parameters | ({} if seeds is None else {"yield": seeds}),
        "population": {"size": 1000},
        "traits": {"hatching_fraction": {"initial": 0.5} | MUTATING},
    }


def normal(mean, sd):
    return {"distribution": "normal", "mean": mean, "sd": sd}


def evolving(initial):
    return {"initial": initial} | MUTATING


def effort(rates=(4, 10, 0.6, 0.85), **parameters):
    """Benton and Grant's model: by default life history 5, with Ricker density on fecundity."""
    names = ("fecundity_1", "fecundity_2", "survival_1", "survival_2")
    life_cycle = {"kind": "effort", "density": "ricker", "trade_off": 6}
    if parameters.get("density") not in ("none", "saturated"):
        life_cycle["crowding"] = 1e-3
    return {
        "years": 40,
        "life_cycle": life_cycle | dict(zip(names, rates, strict=True)) | parameters,
        "population": {"size": 1000},
        "traits": {"effort": evolving(0.5)},
    }


def diapause(date, **parameters):
    """The copepod, with `date` as its catastrophe date."""
    life_cycle = {
        "kind": "diapause",
        "dormant_survival": 0.9,
        "selection_strength": 0.5,
        "capacity": 1000,
        "capacity_slope": 0.5,
        "catastrophe_date": date,
    }
    return {
        "years": 40,
        "life_cycle": life_cycle | parameters,
        "population": {"size": 1000},
        "traits": {"switch_date": evolving(0.3), "hatching_fraction": evolving(0.6)},
    }


def census(genomes, rows, stages=None):
    stages = np.zeros(len(rows), dtype=int) if stages is None else stages
    return Census(np.asarray(genomes, dtype=np.float32), rows, stages)


def xlsx(sheets):
    """A workbook's bytes, from each sheet's title and rows."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def own(kind, traits, *, size=1000, **parameters):
    """A scenario for a class in tests/own, such as "textbook.py:Lottery"."""
    return {
        "seed": 1,
        "years": 10,
        "life_cycle": {"kind": (Path(__file__).parent / "own" / kind).as_posix()} | parameters,
        "population": {"size": size},
        "traits": traits,
    }


def catastrophe(usual, value, probability):
    return {
        "distribution": "catastrophe",
        "usual": usual,
        "value": value,
        "probability": probability,
    }
