"""A script's command line, its output folder and its table of claims."""

import argparse
import io
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import evosim


class Run:
    """One run of a script: its options, and the claims, tables and figures that it writes."""

    def __init__(self, name: str, quick: bool, outputs: Path, data: Path | None) -> None:
        self.quick, self.data = quick, data
        # A quick run never replaces a full one's files.
        self.folder = outputs / (f"{name}_quick" if quick else name)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._claims: list[dict[str, str]] = []
        self._notes: list[str] = []

    def note(self, *notes: str) -> None:
        """A credit or an assumption, to print and to write on each figure."""
        self._notes += notes

    def claim(self, what: str, paper: object, ours: object, holds: bool | None) -> None:
        """Set our figure beside the paper's. `holds` is None where there is nothing to judge.

        docs/papers.md has a row for each claim, which begins with the words of `what`.
        """
        verdict = "-" if holds is None else "yes" if holds else "no"
        self._claims.append(
            {"claim": what, "paper": _text(paper), "ours": _text(ours), "holds": verdict}
        )

    def save_table(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self.folder / f"{name}.csv", index=False)

    def save_figure(self, name: str, figure: Figure) -> None:
        if self._notes:
            figure.suptitle(self._wrapped(int(15 * figure.get_figwidth())), size=8, color="0.25")
        figure.savefig(self.folder / f"{name}.png", dpi=150)

    def finish(self) -> None:
        self.save_table("claims", pd.DataFrame(self._claims))
        for claim in self._claims:
            print(
                "{claim}\n    paper: {paper}\n    ours:  {ours}\n    holds: {holds}".format(**claim)
            )
        if self._notes:
            print(f"\n{self._wrapped(100)}")
        rough = " These are rough figures; leave out --quick for the real ones." * self.quick
        print(f"\nData and figures are in {self.folder}.{rough}")

    def _wrapped(self, width: int) -> str:
        return "\n".join(textwrap.fill(note, width, break_on_hyphens=False) for note in self._notes)


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _path(text: str) -> Path:
    """Windows' shells leave ~ as it is."""
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's raises for an unknown ~name)


def answers(sweep: Any, names: Sequence[object] | None = None) -> list[Any]:
    """The predictions or comparisons for a list of scenarios, none of which may have failed."""
    for number, (parameters, answer, error) in enumerate(sweep.cases):
        if answer is None:
            name = names[number] if names else f"The case {parameters}"
            raise evosim.EvosimError(f"{name} failed: {error}")
    return [answer for _, answer, _ in sweep.cases]


def main(check_claims: Callable[[Run], None], name: str, *, data: str | None = None) -> None:
    """Run a script into outputs/`name`. `data` describes the file or folder it needs, if any."""
    script = sys.modules[check_claims.__module__]
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output on Windows has an encoding without λ.
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        description=script.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if data:
        parser.add_argument("data", type=_path, help=data)
    parser.add_argument("--quick", action="store_true", help="Fewer cases and shorter runs.")
    parser.add_argument("--outputs", type=_path, default="outputs", help="Default: outputs.")
    given = parser.parse_args()
    if data and not given.data.exists():
        parser.error(f'"{given.data}" does not exist. {data}')
    try:
        run = Run(name, given.quick, given.outputs, getattr(given, "data", None))
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"Warning: {text}", file=sys.stderr)
            check_claims(run)
        run.finish()
    except (evosim.EvosimError, OSError) as error:
        parser.exit(2 if isinstance(error, evosim.InputError | OSError) else 1, f"Error: {error}\n")
