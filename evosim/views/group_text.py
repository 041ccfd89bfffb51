"""Tables by species and by patch. A row maps its columns' names to their cells."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from evosim.common.digits import brief, number, resolution
from evosim.comparison.comparison import Comparison, PatchComparison
from evosim.theory.prediction import Bootstrap, Prediction
from evosim.views.cells import JUDGED_HEADER, half_width, interval, judged_cells
from evosim.views.formatting import Table, evenly_spaced, filled_table, paragraphs
from evosim.views.gap_text import GAP_HEADER, gap_cells
from evosim.views.species import each_species, is_excluded

Row: TypeAlias = dict[str, str]

MOST_PATCH_ROWS, _MOST_PATCHES = 40, 20
_PERSISTS = {True: "yes", False: "no", None: ""}


class _Listed(NamedTuple):
    """The patches that a table has room for, and a sentence on any that it leaves out."""

    names: list[str]
    note: str

    @classmethod
    def of(cls, names: Sequence[str], rows_each: int) -> "_Listed":
        most = min(max(MOST_PATCH_ROWS // max(rows_each, 1), 2), _MOST_PATCHES)
        kept = [names[place] for place in evenly_spaced(len(names), most)]
        note = f"These are {len(kept)} of the {len(names):,} patches, evenly spaced."
        return cls(kept, note * (len(kept) < len(names)))

    def table(self, rows: Sequence[Row], title: str = "") -> Table:
        kept = set(self.names)
        return Table.filled([row for row in rows if row["patch"] in kept], title, self.note)


def _size(size: float | None) -> str:
    return "" if size is None else f"{size:,.0f}" if size >= 100 else brief(size, digits=2)


def _share(share: float | None) -> str:
    return "" if share is None else f"{share:.3f}"


def persistence_rows(prediction: Prediction) -> list[Row]:
    """Who persists. An excluded species' growth is that of its best traits, which are named."""
    rows = []
    for name, one in (prediction.species or {}).items():
        best = (one.traits or {}) if one.persists is False else {}
        traits = [
            f"{trait} = {brief(value, resolution([value], scale=prediction.scales.get(trait)))}"
            for trait, value in best.items()
            if trait in prediction.free_traits
        ]
        rows.append(
            {
                "species": name,
                "persists": _PERSISTS[one.persists] or "unknown",
                "log growth when rare": number(one.growth_when_rare, one.standard_error),
                "standard error": number(one.standard_error),
                "at its best traits": ", ".join(traits),
            }
        )
    return rows


def predicted_patch_rows(prediction: Prediction) -> list[Row]:
    groups = [
        (patch, species, own)
        for patch, one in (prediction.patches or {}).items()
        for species, own in (one.species or {"": one}).items()
    ]
    within = {
        trait: resolution(
            [own.traits[trait] for _, _, own in groups if own.traits],
            [one.standard_error[trait] for one in prediction.types],
            prediction.scales.get(trait),
        )
        for trait in prediction.free_traits
    }
    return [
        {"patch": patch, "species": species}
        | {
            f"mean {trait}": number(own.traits[trait], digits) if own.traits else ""
            for trait, digits in within.items()
        }
        | {"mean number": _size(own.mean_population_size)}
        for patch, species, own in groups
        if prediction.types
    ]


def predicted_patches_text(prediction: Prediction) -> str:
    if not (rows := predicted_patch_rows(prediction)):
        return ""
    listed = _Listed.of(list(prediction.patches or ()), len(prediction.species or ()))
    return str(listed.table(rows))


def bootstrap_tables(bootstrap: Bootstrap) -> str:
    """The intervals of each species and, where there is one species at most, of each patch."""

    def rows(kind: str, intervals: Mapping[str, Mapping[str, Mapping[str, float]]]) -> list[Row]:
        return [
            {kind: name, "trait": trait, "middle 95% of the resamples": _between(**ends)}
            for name, traits in intervals.items()
            for trait, ends in traits.items()
        ]

    species, patches = bootstrap.species or {}, bootstrap.patches or {}
    by_patch = rows("patch", patches) if len(species) < 2 else []
    listed = _Listed.of(list(patches), max(map(len, patches.values()), default=1))
    return paragraphs(
        filled_table(rows("species", species)),
        str(listed.table(by_patch)) if by_patch else "",
    )


def _between(low: float, high: float) -> str:
    return interval(low, high, resolution([low, high], [half_width(low, high)]))


def species_rows(comparison: Comparison) -> list[Row]:
    """Each species' fate and share of the census, in theory and in the run."""
    rows, errors = [], comparison.prediction.species or {}
    for name, one in (comparison.species or {}).items():
        error = errors[name].standard_error if name in errors else None
        growth = "" if one.growth_when_rare is None else number(one.growth_when_rare, error)
        judged = one.verdict if comparison.prediction.free_traits and errors else ""
        rows.append(
            {
                "species": name,
                "persists in theory": _PERSISTS[one.persists],
                "log growth when rare": growth and growth + f" ± {number(error)}" * bool(error),
                "predicted share": _share(one.predicted_share),
                "share": _share(one.share),
                "died out in": f"{one.extinct_replicates} of {comparison.replicates}",
                "verdict": "excluded" if is_excluded(comparison, name) else judged,
            }
        )
    return rows


def _patch_groups(comparison: Comparison) -> list[tuple[str, str, PatchComparison]]:
    return [
        (patch, species, own)
        for patch, one in (comparison.patches or {}).items()
        for species, own in (one.species or {"": one}).items()
        if not (is_excluded(comparison, species) and not own.size)
    ]


def _patch_verdict(own: PatchComparison, verdict: str) -> str:
    """Where the theory has nobody there is nothing to judge, and nobody died where none lived."""
    if own.predicted_size == 0:
        return "not expected" if own.size else "empty"
    return verdict


def patch_rows(comparison: Comparison, names: Sequence[str] | None = None) -> list[Row]:
    """A row for each free trait of each species in each patch, or in those named."""
    rows, prediction = [], comparison.prediction
    for patch, species, own in _patch_groups(comparison):
        if names is not None and patch not in names:
            continue
        sizes = {"predicted number": _size(own.predicted_size), "number": _size(own.size)}
        for trait in prediction.free_traits or [""]:
            row = {"patch": patch, "species": species, "trait": trait}
            if trait:
                row |= zip(JUDGED_HEADER[:-1], judged_cells(own.traits[trait]), strict=False)
                row["verdict"] = _patch_verdict(own, row["verdict"])
                row |= {} if prediction.attempted else {"predicted": "", "verdict": ""}
            rows.append(row | sizes)
    return rows


def _patch_gap_rows(comparison: Comparison) -> list[Row]:
    return [
        {"patch": patch, "species": species, "trait": name}
        | dict(zip(GAP_HEADER, gap_cells(trait.gap, trait.tolerance), strict=True))
        for patch, species, own in _patch_groups(comparison)
        for name, trait in own.traits.items()
        if trait.gap
    ]


def patch_tables(comparison: Comparison) -> list[Table]:
    """Each patch's traits and numbers against the predicted ones, and its gaps in their parts."""
    if not comparison.patches:
        return []
    rows_each = len(comparison.prediction.free_traits or [""]) * len(comparison.species or [""])
    listed = _Listed.of(list(comparison.patches), rows_each)
    judged = listed.table(patch_rows(comparison, listed.names), "The patches")
    gaps = listed.table(_patch_gap_rows(comparison), "Each patch's gap, in its parts")
    summary = [f"All the patches: {patches_summary(comparison)}."] if listed.note else []
    return [replace(judged, remarks=summary), replace(gaps, left_out="")]


def patches_summary(comparison: Comparison) -> str:
    """How many patches have each verdict or, without a prediction, how many were lived in."""
    patches, prediction = (comparison.patches or {}).values(), comparison.prediction
    if not patches:
        return ""
    if not prediction.types or not prediction.free_traits:
        occupied = sum(one.size > 0 for one in patches)
        return f"{occupied:,} of {len(patches):,} lived in during the last half"
    counts = Counter(_patch_verdict(one, one.verdict) for one in patches).most_common()
    return ", ".join(f"{verdict} in {count:,}" for verdict, count in counts)


def fate_sentences(comparison: Comparison) -> list[str]:
    """What became of each species that is excluded in theory, or that died out."""
    sentences = []
    for name, own in each_species(comparison).items() if comparison.species else ():
        died = f"died out in {own.extinct_replicates} of {comparison.replicates} replicates"
        if is_excluded(comparison, name):
            sentences.append(f"The species {name}, which the theory excludes, {died}.")
        elif own.extinct_replicates:
            sentences.append(f"The species {name} {died}.")
    return sentences
