"""Write the variants of one of evosim's tree sequences as VCF.

tskit's own writer has one chromosome and at most nine alleles, and a trait locus may have hundreds.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import evosim


def write_vcf(trees: Any, path: Path) -> None:
    metadata = trees.metadata
    # VCF's keys are ASCII.
    keys = {
        name: name if name.isascii() else f"trait_{number}"
        for number, name in enumerate(metadata["traits"], start=1)
    }
    numbers = [one["number"] for one in metadata["chromosomes"]]
    starts = np.array([one["start"] for one in metadata["chromosomes"]])
    separators = np.resize([*b"|" * (metadata["ploidy"] - 1), *b"\t"], trees.num_samples)
    separators[-1:] = list(b"\n")
    with path.open("wb") as file:
        file.writelines(f"{line}\n".encode() for line in _header(trees, keys))
        for variant in trees.variants(copy=False, isolated_as_missing=False):
            site, carried = variant.site, np.bincount(variant.genotypes, minlength=1) > 0
            carried[0] = True
            states = [variant.alleles[allele] for allele in np.flatnonzero(carried)]
            name, alleles, info = _described(site.metadata, states, keys)
            chromosome = starts.searchsorted(site.position, side="right") - 1
            place = numbers[chromosome], int(site.position) - starts[chromosome] + 1
            fields = *place, name, alleles[0], ",".join(alleles[1:]) or ".", ".", "PASS", info, "GT"
            file.write("".join(f"{field}\t" for field in fields).encode())
            file.write(_genotypes(variant.genotypes, carried.cumsum() - 1, separators))


def least_bytes(trees: Any) -> int:
    return int(2 * trees.num_sites * trees.num_samples)


def _header(trees: Any, keys: Mapping[str, str]) -> Iterator[str]:
    yield "##fileformat=VCFv4.3"
    yield f"##source=evosim {evosim.__version__}"
    for chromosome in trees.metadata["chromosomes"]:
        yield f"##contig=<ID={chromosome['number']},length={chromosome['bases']}>"
    for name, key in keys.items():
        meaning = f"Effect of each ALT allele on {name}. REF has none"
        yield f'##INFO=<ID={key},Number=A,Type=Float,Description="{meaning}">'
    yield '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype, maternal copy first">'
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    yield "\t".join(columns + [f"id{one.metadata['id']}" for one in trees.individuals()])


def _described(
    site: Mapping[str, Any], states: list[str], keys: Mapping[str, str]
) -> tuple[str, list[str], str]:
    """A site's ID, alleles and INFO. A trait's alleles have no bases, so several get symbols."""
    if not site:
        return ".", states, "."
    traits, others = [keys[name] for name in site["traits"]], states[1:]
    alleles = ["T"] if len(others) == 1 else [f"<A{k + 1}>" for k in range(len(others))]
    effects = zip(*(state.split(";") for state in others), strict=True)
    info = ";".join(f"{key}={','.join(own)}" for key, own in zip(traits, effects, strict=False))
    return ";".join(f"{key}:{site['locus']}" for key in traits), ["A", *alleles], info or "."


def _genotypes(alleles: np.ndarray, numbers: np.ndarray, separators: np.ndarray) -> bytes:
    """The `numbers` of the samples' alleles, each followed by its separator."""
    digits = np.array(list(map(str, numbers)), "S")
    cells = np.empty((len(alleles), digits.itemsize + 1), np.uint8)
    cells[:, :-1], cells[:, -1] = (
        digits.take(alleles).view(np.uint8).reshape(len(cells), -1),
        separators,
    )
    return cells.tobytes().replace(b"\0", b"")
