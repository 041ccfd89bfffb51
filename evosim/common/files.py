"""Users' text files, in the encodings that editors and spreadsheets save."""

import codecs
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
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_CHARACTER = re.compile(r"[\x00-\x08]")
_SAVE_AS_TEXT = "Save it as CSV or plain text (UTF-8)."


def with_home(path: str | os.PathLike[str]) -> Path:
    """The path with ~ expanded. A name such as Excel's ~$table.csv stays as it is."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)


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
    for signature, kind in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}, not plain text. {_SAVE_AS_TEXT}")
    if encoding := _wide_encoding(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"{name} is binary, or damaged {encoding.upper()} text. {_SAVE_AS_TEXT}"
            ) from None
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if found := _BINARY_CHARACTER.search(text):
        line = text.count("\n", 0, found.start()) + 1
        kind = "a NUL" if found.group() == "\0" else "a control"
        raise InputError(
            f"{name} is binary or damaged: line {line} has {kind} character. {_SAVE_AS_TEXT}"
        )
    return text


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16, one byte of each digit, delimiter and Latin letter is zero.
    sample = content[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
