"""Commands for users to paste, quoted to suit sh, cmd.exe and PowerShell at once where that can be.

No quotes keep both of Windows' shells from expanding a variable, as in $data or %data%.
"""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable

_PLAIN = re.compile(r"[\w+=:,./-]+")
_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:,./\\~-]+")
# What some shell still acts on between double quotes.
_ACTIVE = re.compile(r'["$`\\!]')


def as_argument(word: str, *, windows: bool = os.name == "nt") -> str:
    """A word in double quotes, if it needs any. Where those fail, it suits this system's shell."""
    if (_PLAIN_ON_WINDOWS if windows else _PLAIN).fullmatch(word):
        return word
    if not _ACTIVE.search(word):
        return f'"{word}"'
    if not windows:
        return shlex.quote(word)
    # The leading space makes the library quote the word, which it does only for white space.
    inside = subprocess.list2cmdline([f" {word}"])[2:-1]
    # PowerShell knows no backslash before a quote, but both shells take a doubled one.
    return '"' + inside.replace('\\"', '""') + '"'


def as_command(words: Iterable[str]) -> str:
    return " ".join(map(as_argument, words))
