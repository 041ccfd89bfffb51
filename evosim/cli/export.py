"""The command that writes a stored genealogy for other programs: `export`."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from evosim.cli import options
from evosim.common.errors import InputError

if TYPE_CHECKING:
    from tskit import TreeSequence


@click.command()
@click.argument("path", metavar="RESULT", type=options.PATH)
@click.option("--trees", "trees_file", metavar="FILE", help="Write a tree sequence for tskit.")
@click.option("--vcf", "vcf_file", metavar="FILE", help="Write the sample's genotypes.")
@click.option("--replicate", type=int, default=0, show_default=True, help="Counted from 0.")
@click.option("--case", type=int, help="Which case of a sweep, counted from 0.")
@click.option("--species", metavar="NAME", help="Only this species of a community.")
@click.option(
    "--mutation-rate",
    type=float,
    default=0.0,
    metavar="RATE",
    help="Add neutral mutations, at this rate for each base and year.",
)
@click.option(
    "--complete",
    is_flag=True,
    help="Add the founders' ancestry, from the coalescent with the run's effective size.",
)
@click.option(
    "--ancestral-size",
    type=float,
    metavar="N",
    help="Complete it with this effective size instead.",
)
@click.option("--overwrite", is_flag=True, help="Replace existing files.")
@options.json_option
def export(
    path: Path,
    trees_file: str | None,
    vcf_file: str | None,
    overwrite: bool,
    as_json: bool,
    **which: Any,
) -> None:
    """Write the genealogy of a result's final sample as a tree sequence, or as VCF.

    The run must have had record.genealogy = true.
    """
    from evosim.results.safe_files import output_path, write_whole
    from evosim.results.storage import read_result
    from evosim.views.vcf import write_vcf

    if "-" in (trees_file, vcf_file):
        raise InputError('The output is "-", but export writes only files. Give a file\'s name.')
    trees, vcf = (output_path(name) if name else None for name in (trees_file, vcf_file))
    result = read_result(path)
    _check_outputs(trees, vcf, overwrite=overwrite)
    sequence = result.tree_sequence(**which)
    written = {}
    if vcf:
        _check_room(sequence, vcf)
    if trees:
        written["trees"] = write_whole(trees, sequence.dump, overwrite=overwrite)
    if vcf:
        written["vcf"] = write_whole(vcf, lambda to: write_vcf(sequence, to), overwrite=overwrite)
    counts = {"individuals": sequence.num_individuals, "sites": sequence.num_sites}
    lines = [
        f"Replicate {which['replicate']}. Individuals: {sequence.num_individuals:,}. "
        f"Sites: {sequence.num_sites:,}. Trees: {sequence.num_trees:,}."
    ]
    names = {"trees": "Tree sequence", "vcf": "VCF"}
    lines += [f"{names[kind]}: {file}" for kind, file in written.items()]
    files = {kind: str(file) for kind, file in written.items()}
    document = files | {"replicate": which["replicate"]} | counts
    options.print_answer(document, "\n".join(lines), as_json=as_json)


def _check_outputs(trees: Path | None, vcf: Path | None, *, overwrite: bool) -> None:
    from evosim.results.safe_files import check_writable
    from evosim.scenario.stored_results import is_hdf5

    if not (trees or vcf):
        raise InputError("There is nothing to write. Give --trees FILE, --vcf FILE or both.")
    if vcf and vcf.suffix.lower() in (".gz", ".bgz", ".bcf"):
        raise InputError(
            f'"{vcf}" would be plain text, whatever its name. End it in .vcf, and then compress it '
            "with bgzip or bcftools."
        )
    for file in filter(None, (trees, vcf)):
        check_writable(file)
        if is_hdf5(file):
            raise InputError(f'The output "{file}" is an HDF5 file already. Choose another name.')
        if file.exists() and not overwrite:
            raise InputError(
                f'The output "{file}" exists. Choose another name, or replace it with --overwrite.'
            )
    if trees and vcf and trees.resolve() == vcf.resolve():
        raise InputError(f'--trees and --vcf are both "{vcf}". Give each a name of its own.')


def _check_room(sequence: "TreeSequence", vcf: Path) -> None:
    from evosim.simulation.memory import readable
    from evosim.views.vcf import least_bytes

    if (needed := least_bytes(sequence)) > (free := shutil.disk_usage(vcf.resolve().parent).free):
        raise InputError(
            f'"{vcf}" would take {readable(needed)}, but its disk has {readable(free)} free. '
            "Lower --mutation-rate, or write only --trees, which is far smaller."
        )
