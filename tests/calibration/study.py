"""How often evosim's predictions and verdicts are right, on models whose answers are known.

    python tests/calibration/study.py [ess|unfinished|settled] [--only N ...] [--every K]

prints each failure, and then a table for docs/theory.md. It exits with 1 if a target is missed.
"""

import argparse
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import models
import numpy as np
import tomli_w

import evosim

# With 20 batches, 150 honest answers all lie within 5 standard errors 99 times in 100.
STANDARD_ERRORS = 5
# For rounding and finite differences, as a share of the trait's own scale.
ALLOWANCE = 0.002
SHARE_ALLOWANCE = 0.03
# Notes that say the answer may be off. That a standard error is larger than was asked for is not
# among them, since the answer must still lie within it; nor is how hard the search looked.
DOUBT = re.compile(
    r"(may|might|could) be (off|wrong|biased|inaccurate)|did not settle|cannot tell which", re.I
)


@dataclass(frozen=True)
class Finding:
    """What came of one case. `marks` are the things counted of it."""

    marks: set
    detail: str = ""


class Measure(NamedTuple):
    label: str
    mark: str
    # The mark of the cases that it is a share of, or None for all.
    among: str | None
    least: float
    most: float

    def count(self, findings):
        pool = [one for one in findings if self.among is None or self.among in one.marks]
        return sum(self.mark in one.marks for one in pool), len(pool)

    def met(self, findings):
        count, total = self.count(findings)
        return total > 0 and self.least <= count / total <= self.most

    def row(self, findings):
        count, total = self.count(findings)
        if self.most == 0:
            target = "None"
        elif self.least == 0:
            target = f"At most {self.most:.0%}"
        elif self.most == 1:
            target = f"At least {self.least:.0%}"
        else:
            target = f"{self.least:.0%} to {self.most:.0%}"
        share = f" ({count / total:.1%})" if total else ""
        missed = "" if self.met(findings) else ", **missed**"
        return f"| {self.label} | {count} of {total}{share} | {target}{missed} |"


def judge_prediction(case, prediction):
    """Marks for a prediction, in the form of its JSON."""
    model, outcome = case.model, prediction["outcome"]
    types = sorted(prediction["types"], key=lambda one: case.standard(one["traits"]).tolist())
    found = np.array([case.standard(one["traits"]) for one in types])
    errors = [[one["standard_error"][name] for name in model.traits] for one in types]
    # An error that is unknown allows nothing.
    errors = np.nan_to_num(np.array(errors, dtype=float).reshape(-1, len(case.units))) / case.units
    shares = np.array([one["share"] for one in types])
    detail = (
        f"On the standard scale ({model.scale:.3g} is the trait's own), the answer is "
        f"{model.outcome} {model.answer.tolist()}. Given: {outcome} {found.tolist()} "
        f"± {errors.tolist()}, shares {shares.tolist()}, notes {prediction['notes']}"
    )
    if outcome == "unresolved":
        return Finding({"unresolved"}, detail)

    if model.neutral and outcome == "coalition":
        outcome, found, errors = "ess", (shares @ found)[None], (shares @ errors)[None]
    marks, right = set(), outcome == model.outcome and found.shape == model.answer.shape
    if right:
        misses = np.abs(found - model.answer)
        right = (misses <= STANDARD_ERRORS * errors + ALLOWANCE * model.scale).all()
        if model.shares:
            right &= np.allclose(shares, model.shares, rtol=0, atol=SHARE_ALLOWANCE)
        # One interval for each model, since those of its types and traits share their years.
        if model.varies and errors[0, 0] > 0:
            marks |= {"interval", "covers" if misses[0, 0] <= 1.96 * errors[0, 0] else "uncovered"}
    if any(DOUBT.search(note) for note in prediction["notes"]):
        marks.add("warned")
    elif not right:
        marks.add("wrong")
    return Finding(marks, detail)


def predict(case):
    return judge_prediction(case, evosim.ess(case.scenario, workers=1).to_dict())


def simulate(case):
    comparison = evosim.compare(evosim.run(case.scenario, workers=1, predict=True)).to_dict()
    model, verdict, (name,) = case.model, comparison["verdict"], case.model.traits
    trait = comparison["traits"][name]

    def widths(value):
        if value is None:
            return "none"
        return f"{(case.standard({name: value}) - model.answer).item() / model.scale:.3g}"

    places = {"initial": case.scenario["traits"][name]["initial"]}
    places |= {key: trait[key] for key in ("predicted", "evolved", "low", "high")}
    detail = (
        f"{verdict}. In widths of the peak from the ESS: "
        + ", ".join(f"{key} {widths(value)}" for key, value in places.items())
        + f". Tolerance: {trait['tolerance']}, where a width is {case.units[0] * model.scale:.3g}. "
        f"Advice: {trait['advice']}"
    )
    marks = {"agrees" if verdict == "agrees" else "does not agree"}
    return Finding(marks | ({"decided"} if verdict in ("agrees", "differs") else set()), detail)


class Part(NamedTuple):
    size: int
    draw: Callable
    examine: Callable
    # The marks of a case that is printed as a failure.
    failures: set
    measures: list


PARTS = {
    "ess": Part(
        len(models.MODEL_FAMILIES),
        models.known_model,
        predict,
        {"wrong", "unresolved", "warned", "uncovered"},
        [
            Measure("Answers that are wrong without a warning", "wrong", None, 0, 0),
            Measure("Answers that are `unresolved`", "unresolved", None, 0, 0.05),
            # A warning on every answer would otherwise pass the study.
            Measure("Other answers with a warning", "warned", None, 0, 0.1),
            Measure("95% intervals that hold the ESS", "covers", "interval", 0.9, 0.99),
        ],
    ),
    "unfinished": Part(
        200,
        models.unfinished_run,
        simulate,
        {"decided"},
        [Measure("Short or frozen runs that say `agrees` or `differs`", "decided", None, 0, 0.01)],
    ),
    "settled": Part(
        200,
        models.settled_run,
        simulate,
        {"does not agree"},
        [Measure("Settled runs that say `agrees`", "agrees", None, 0.9, 1)],
    ),
}


def study(name, numbers=None, *, verbose=False):
    """Examine a part's cases, and print the failures. `verbose` prints every case in full."""
    part, findings = PARTS[name], []
    for number in range(part.size) if numbers is None else numbers:
        case, began = part.draw(number), time.perf_counter()
        try:
            finding = part.examine(case)
        except Exception as error:
            # Every case is valid, so a refusal counts against whichever measure is taken.
            finding = Finding({"wrong", "decided"}, f"It raised {error!r}")
        findings.append(finding)
        if verbose or finding.marks & part.failures:
            marks = ", ".join(sorted(finding.marks & part.failures)) or "passed"
            seconds = time.perf_counter() - began
            heading = f"{name} --only {number} ({case.family}, {case.model.kind}, {seconds:.1f} s)"
            print(f"{heading}: {marks}\n  {finding.detail}", flush=True)
        if verbose:
            print(tomli_w.dumps(case.scenario))
    return findings


def table(findings_by_part):
    rows = [
        measure.row(findings)
        for name, findings in findings_by_part.items()
        for measure in PARTS[name].measures
    ]
    return "\n".join(["| Measure | Found | Target |", "|---|---|---|", *rows])


def meets_targets(name, findings):
    return all(measure.met(findings) for measure in PARTS[name].measures)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=list(PARTS))
    parser.add_argument(
        "--only", type=int, nargs="+", metavar="N", help="these cases, each with its scenario"
    )
    parser.add_argument("--every", type=int, default=1, metavar="K", help="one case in K")
    given = parser.parse_args()
    names = [given.part] if given.part else list(PARTS)
    size = min(PARTS[name].size for name in names)
    if given.every < 1 or not all(0 <= number < size for number in given.only or []):
        parser.error(f"--only takes numbers from 0 to {size - 1}, and --every 1 or more.")
    found = {}
    for name in names:
        began = time.perf_counter()
        numbers = given.only or range(0, PARTS[name].size, given.every)
        found[name] = study(name, numbers, verbose=bool(given.only))
        print(f"{name}: {len(numbers)} cases in {time.perf_counter() - began:.0f} s\n")
    print(table(found))
    return 0 if all(meets_targets(*pair) for pair in found.items()) else 1


if __name__ == "__main__":
    sys.exit(main())
