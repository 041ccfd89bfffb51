"""Commands for users to paste, which mean the same in sh, cmd.exe and PowerShell."""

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
    # The leading space makes the library quote the word, which it does only for white space.
    return '"' + subprocess.list2cmdline([f" {word}"])[2:] if windows else shlex.quote(word)


def as_command(words: Iterable[str]) -> str:
    return " ".join(map(as_argument, words))
