"""What `run` says of a result's effective sizes and genealogies."""

from collections.abc import Iterator

import numpy as np

from evosim.results.effective_sizes import differs_in_the_long_term, harmonic_mean
from evosim.results.result import Result, SweepResult
from evosim.results.variables import names_of
from evosim.views.formatting import lines

_MOST_SPECIES = 12
_METHOD = "Both are for the run's last half, from how fast neutral diversity was lost."
_STRUCTURED = (
    "Drift had another rate in the long term than over a few generations, as where part of the "
    "census seldom breeds or mixes, or where clones sweep. There the size is the long term's, "
    "which is rough in any one replicate."
)


def ancestry_text(result: SweepResult) -> str:
    cases = list(result.completed.values())
    measured = [case for case in cases if "effective_size" in case.variables]
    said = []
    if measured and result.scenario.axes:
        said.append("Each case's effective_size and generation_time are in the result.")
    elif measured:
        said += [*_sizes(measured[0]), _METHOD]
    if any(differs_in_the_long_term(case.variables).any() for case in measured):
        said.append(_STRUCTURED)
    if any(case.genealogies and case.survived.any() for case in cases):
        said.append("The genealogies are stored: `evosim export` writes them for tskit, or as VCF.")
    followed = (case.scenario for case in cases if case.scenario.settings.record.follows_births)
    if any(one.parts.architecture.shares_genomes for one in followed):
        said.append(
            "Clones were followed one by one, so without these records the same seed may give "
            "another run of the same model."
        )
    return lines(*said)


def _sizes(result: Result) -> Iterator[str]:
    names = names_of(result, "species") or [""]
    sizes, times = (
        result[k].reshape(-1, len(names)).T for k in ("effective_size", "generation_time")
    )
    for name, size, time in list(zip(names, sizes, times, strict=True))[:_MOST_SPECIES]:
        whose = f" of {name}" * bool(name)
        yield f"Effective size{whose}: {_spread(size)}. Generation time in years: {_spread(time)}."
    if len(names) > _MOST_SPECIES:
        yield "The other species' are in the result."


def _spread(values: np.ndarray) -> str:
    """The harmonic mean of the replicates that have a value, and their range."""
    if not len(known := values[~np.isnan(values)]):
        return "unknown, as no replicate lived and bred for long enough"
    figures = known.min(), harmonic_mean(known), known.max()
    low, mean, high = (f"{float(f'{one:.3g}'):,.12g}" for one in figures)
    return mean if low == high else f"{mean} ({low} to {high} among replicates)"
