"""Measure speed and memory: `python benchmarks/run.py [PART ...]`, on a quiet machine."""

import argparse
import importlib
import warnings

PARTS = (
    "peers",
    "cross_check",
    "kernels",
    "competition",
    "landscapes",
    "genealogies",
    "memory",
    "theory",
    "demography",
    "commands",
    "first_release",
    "unused_features",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Any of: {', '.join(PARTS)}.")
    warnings.filterwarnings("ignore", ".*(clipped|more warnings)")
    for part in parser.parse_args().parts or PARTS:
        if part not in PARTS:
            parser.error(f'There is no part "{part}". Choose from: {", ".join(PARTS)}.')
        module = importlib.import_module(part)
        print(f"\n{module.__doc__}")
        module.measure()
