import os

import pytest

from evosim.common.errors import InputError
from evosim.common.files import MOST_MEGABYTES, decode, read_bytes

TEXT = "site,rain\nCañón,1.5\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(encoding, newline):
    content = (TEXT.replace("\n", newline) + "\x1a").encode(encoding)
    assert decode(content, name="a.csv") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "",
        "rain\n1\n",
        "x|a11|year\n€|0.5|1,5\n",
        "year;rain;share\n" + "2001;½;±1,5 €\n" * 50,
        "site,rain\n" + "Canyon,1.5\n" * 5000 + "Cañon,2\n",
        '# coding: latin-1\nNAME = "Genève"\n',
    ],
    ids=["empty", "tiny", "tiny with a symbol", "symbols", "one late accent", "wrong declaration"],
)
def test_text_that_is_unlike_prose_is_decoded(text, encoding):
    assert decode(text.encode(encoding), name="a.csv") == text


def test_numbers_survive_an_encoding_that_is_not_known():
    text = decode("site,rain\nGenève,1.5\n".encode("mac_roman"), name="a.csv")
    assert text.startswith("site,rain\nGen") and text.endswith("ve,1.5\n")


def test_a_letter_that_is_not_known_spoils_no_other():
    text = decode("Šťáhlavy,–\n".encode("cp1250"), name="a.csv")
    assert text == "Š\ufffdáhlavy,–\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"rain\n1.5\x00\n2.5\n", "line 2 has a NUL"),
        (bytes(64), "NUL"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
    ],
)
def test_binary_files_are_named(content, cause):
    with pytest.raises(InputError, match=f"a.csv .*{cause}.*Save it as CSV"):
        decode(content, name="a.csv")


def test_file_is_read_and_suggested(tmp_path):
    (tmp_path / "rain.csv").write_bytes(b"1\r\n")
    assert read_bytes(tmp_path / "rain.csv", place="yield.file") == b"1\r\n"
    with pytest.raises(InputError, match=r'^yield\.file.*Did you mean "rain\.csv"'):
        read_bytes(tmp_path / "rian.csv", place="yield.file")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("", "is a folder"), ("absent/a.csv", "Check the folder"), ("a\0", "no valid file name")],
)
def test_paths_that_are_no_files(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path / name, place="The scenario")


def test_unreadable_file(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    (tmp_path / "a.csv").touch()
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Permission denied"):
        patch.setattr(type(tmp_path), "open", refuse)
        read_bytes(tmp_path / "a.csv", place="The scenario")


def test_huge_file_is_refused(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(MOST_MEGABYTES * 2**20 + 1)
    with pytest.raises(InputError, match="20 MB"):
        read_bytes(tmp_path / "a.csv", place="The scenario")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        read_bytes(tmp_path / "pipe", place="The scenario")
