"""A compile cache that is full or damaged costs only the time to compile again."""

import errno
import os
import subprocess
import sys

import numba
import pytest
from builders import SCENARIOS
from numba.core.caching import IndexDataCacheFile

import evosim
from evosim.common import numba_cache


def _double(number):
    return 2 * number


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Doubles a number as a new process would, and says whether the cache had the code."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    numba_cache._warn_once.cache_clear()

    def double(number):
        compiled = numba_cache.cached(numba.njit(_double))
        assert compiled(number) == 2 * number
        return bool(compiled.stats.cache_hits)

    return double


def with_a_wrong_bit(content):
    """In machine code, this would go unnoticed by pickle."""
    middle = len(content) // 4
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbled": lambda content: content[::-1],
}


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        *(pytest.param(s, DAMAGE[n], id=f"{n} {s}") for s in ("nbi", "nbc") for n in DAMAGE),
        ("nbc", with_a_wrong_bit),
    ],
)
def test_a_damaged_file_is_compiled_again_and_mended(afresh, tmp_path, suffix, damage):
    afresh(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [afresh(1), afresh(1)] == [False, True]


def fill_the_disk(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_full_disk_warns_once(afresh, monkeypatch):
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", fill_the_disk)
    with pytest.warns(evosim.EvosimWarning, match="no space left.*NUMBA_CACHE_DIR") as said:
        assert [afresh(1), afresh(1)] == [False, False]
    assert len(said) == 1


def test_a_failed_write_does_not_leave_another_signatures_code(afresh, tmp_path, monkeypatch):
    afresh(1)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    with monkeypatch.context() as patch, pytest.warns(evosim.EvosimWarning):
        patch.setattr(IndexDataCacheFile, "_save_data", fill_the_disk)
        afresh(0.25)
    assert not afresh(0.25)


@pytest.mark.slow
def test_a_command_gives_the_same_answer_from_a_damaged_cache(tmp_path):
    command = [sys.executable, "-m", "evosim", "ess", SCENARIOS / "cohen.toml"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    sound = subprocess.check_output(command, env=environment)
    for damage, pattern in ((with_a_wrong_bit, "*.nbc"), (DAMAGE["empty"], "*.nbi")):
        for file in tmp_path.rglob(pattern):
            file.write_bytes(damage(file.read_bytes()))
        assert subprocess.check_output(command, env=environment) == sound
