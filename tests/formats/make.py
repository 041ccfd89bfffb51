"""Write a small file of each stored format. Run it only when a format gets a new version.

The files `clones_1` and `unfinished_clones_1` are this scenario as the first release stored it.
"""

import itertools
import os
import tempfile
from pathlib import Path
from unittest import mock

import evosim
from evosim.results.checkpoints import CHECKPOINT_VERSION
from evosim.running.legs import Ledger
from evosim.scenario.stored_results import FORMAT_VERSION

HERE = Path(__file__).resolve().parent
SCENARIO = {
    "seed": 1,
    "years": 20,
    "replicates": 2,
    "life_cycle": {
        "kind": "seed_bank",
        "density": "none",
        "dormant_survival": 0.8,
        "yield": {"distribution": "data", "file": "field.csv", "column": "seeds"},
    },
    "population": {"size": 5},
    "genetics": {"loci": 2},
    "traits": {"hatching_fraction": {"initial": 0.5, "mutation_rate": 0.05, "mutation_sd": 0.05}},
}

GROUPS = SCENARIO | {
    "landscape": {"patches": 2, "dispersal_cost": 0.1},
    "community": {"species": [{"name": "forb"}, {"name": "grass", "dormant_survival": 0.9}]},
    "traits": SCENARIO["traits"] | {"dispersal": {"initial": 0.2}},
}

# Long enough to have been simplified once.
GENEALOGY = SCENARIO | {
    "years": 420,
    "record_every": 60,
    "life_cycle": {
        "kind": "seed_bank",
        "density": "saturated",
        "dormant_survival": 0.8,
        "capacity": 40,
    },
    "genetics": {"ploidy": 2, "loci": 2, "chromosome_lengths": [10, 4]},
    "traits": {
        "hatching_fraction": SCENARIO["traits"]["hatching_fraction"] | {"positions": [2, 7]}
    },
    "record": {"genealogy": True, "final_sample": 6, "genotypes": True},
    "replicates": 1,
}


def write_unfinished(scenario, path):
    """Run until a few checkpoints have been written."""
    save, calls = Ledger.save, itertools.count()

    def save_and_stop(ledger):
        save(ledger)
        if next(calls) == 2:
            raise KeyboardInterrupt

    with mock.patch.object(Ledger, "save", save_and_stop):
        try:
            evosim.run(scenario, path, workers=1, checkpoint_every=1e-9)
        except KeyboardInterrupt:
            path.with_name(f"{path.name}.checkpoints").joinpath("lock").unlink(missing_ok=True)


def write_plain():
    evosim.run(SCENARIO, HERE / f"result_{FORMAT_VERSION}.h5", predict=True)
    sweep = SCENARIO | {"sweep": {"genetics.ploidy": [1, 2]}}
    evosim.run(sweep, HERE / f"sweep_{FORMAT_VERSION}.h5", predict=True)
    write_unfinished(SCENARIO, HERE / f"unfinished_{CHECKPOINT_VERSION}.h5")


def write_groups():
    evosim.run(GROUPS, HERE / f"groups_{FORMAT_VERSION}.h5")
    write_unfinished(GROUPS, HERE / f"unfinished_groups_{CHECKPOINT_VERSION}.h5")


def write_genealogy():
    evosim.run(GENEALOGY, HERE / f"genealogy_{FORMAT_VERSION}.h5")
    write_unfinished(GENEALOGY, HERE / f"unfinished_genealogy_{CHECKPOINT_VERSION}.h5")


if __name__ == "__main__":
    os.chdir(tempfile.mkdtemp())
    Path("field.csv").write_text("year,seeds\n1,0.2\n2,9\n3,4\n")
    write_plain()
    write_groups()
    write_genealogy()
