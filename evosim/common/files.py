"""Users' text files, in the encodings that editors and spreadsheets save."""

import contextlib
import math
import os
import re
import stat
from pathlib import Path

from evosim.common.errors import InputError, suggest

MOST_MEGABYTES = 20
_MOST_BYTES = MOST_MEGABYTES * 2**20

_BINARY_FORMATS = {
    b"PK\x03\x04": "a spreadsheet (xlsx, ods) or another zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel (xls) or Word file",
    b"\x89HDF": "an HDF5 file, such as a result",
    b"\x1f\x8b": "a compressed file (gz, rds, RData)",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text (RTF) document",
}
# In order of preference.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_UNMARKED_UTF_16 = ["utf_16_le", "utf_16_be"]
_BYTE_ORDER_MARK = re.compile("^(?:\ufeff|ï»¿)+")
_BINARY_CHARACTER = re.compile(r"[\x00-\x08]")
_SAVE_AS_TEXT = "Save it as CSV or plain text (UTF-8)."


def with_home(path: str | os.PathLike[str]) -> Path:
    """The path with ~ expanded. A name such as Excel's ~$table.csv stays as it is."""
    given = Path(path)
    with contextlib.suppress(RuntimeError, ValueError, OSError, IndexError):
        # Windows takes any ~name for a user's home, whether or not there is such a user.
        if given.parts[0] == "~" or Path(given.parts[0]).expanduser().is_dir():
            return given.expanduser()
    return given


def read_bytes(path: Path, *, place: str) -> bytes:
    """The content of a file. `place` says who asked for it, and starts any message."""
    start = f'{place}: "{path}"'
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= _MOST_BYTES:
            with path.open("rb") as file:
                content = file.read(_MOST_BYTES + 1)  # It may have grown since.
            if len(content) <= _MOST_BYTES:
                return content
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{start} does not exist. {_files_nearby(path)}") from None
    except OSError as error:
        raise InputError(
            f"{start} cannot be read ({error.strerror}). "
            "Check its name and permissions, and close any program that has it open."
        ) from None
    except ValueError:
        raise InputError(f"{place}: {str(path)!r} is no valid file name. Retype it.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{start} is a folder. Name a file inside it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{start} is a device or a pipe. Save its content to a file first.")
    raise InputError(
        f"{start} is larger than the limit of {MOST_MEGABYTES} MB. "
        "Check that it is the right file, or keep only the part that is needed."
    )


def _files_nearby(path: Path) -> str:
    try:
        names = sorted(entry.name for entry in path.parent.iterdir() if entry.is_file())
    except OSError:
        return f'Check the folder "{path.parent}", which cannot be opened.'
    visible = [name for name in names if not name.startswith(".")]
    return suggest(path.name, visible) if visible else "Its folder has no files. Check the path."


def decode(content: bytes, *, name: str) -> str:
    """The text of a file, with every line ending in a plain newline."""
    from charset_normalizer import from_bytes

    for signature, kind in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}, not plain text. {_SAVE_AS_TEXT}")
    # The library ranks encodings by how much a sample looks like prose, and so takes "−1,5" in
    # UTF-8 for cp1252. A sample of one byte makes it take the first that fits. Only UTF-16 without
    # a byte-order mark, which is full of zeros, needs the ranking.
    has_zeros = content.count(0) > len(content) / 8
    match = from_bytes(
        content,
        cp_isolation=_ENCODINGS + _UNMARKED_UTF_16 if has_zeros else _ENCODINGS,
        steps=1,
        chunk_size=512 if has_zeros else 1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    # The five bytes that cp1252 lacks are letters in Czech and on a Mac, and spoil only a label.
    text = _BYTE_ORDER_MARK.sub("", str(match) if match else content.decode("cp1252", "replace"))
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if found := _BINARY_CHARACTER.search(text):
        if text.startswith(("ÿþ", "þÿ")):  # The byte-order mark, read as Windows-1252.
            raise InputError(f"{name} is binary, or damaged UTF-16 text. {_SAVE_AS_TEXT}")
        line = text.count("\n", 0, found.start()) + 1
        kind = "a NUL" if found.group() == "\0" else "a control"
        raise InputError(
            f"{name} is binary or damaged: line {line} has {kind} character. {_SAVE_AS_TEXT}"
        )
    return text
