"""Commands under Windows' shells: their quotes, their ~, and the encoding of redirected output."""

import ast
import io
import json
import ntpath
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest
from builders import SCENARIOS, small

import evosim
from evosim.cli import commands
from evosim.common.files import with_home
from evosim.common.shells import as_argument

ROOT = SCENARIOS.parent
COHEN = SCENARIOS / "cohen.toml"
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
SOURCES = [*(ROOT / "evosim").rglob("*.py"), *SCENARIOS.rglob("*.py")]
MATRICES = "year,a11,a12,a21,a22\n1,0,3.1,0.2,0.55\n2,0,1.2,0.35,0.7\n3,0,2.4,0.1,0.6\n"


def manual_commands():
    pattern = re.compile(r"^(?:evosim|python scenarios/\S+) .*", re.MULTILINE)
    blocks = re.compile(r"^```sh\n(.*?)^```", re.MULTILINE | re.DOTALL)
    texts = (block for page in PAGES for block in blocks.findall(page.read_text("utf-8")))
    return [line.strip() for text in texts for line in pattern.findall(text)]


def test_no_page_or_message_puts_an_argument_in_single_quotes():
    for path in [*PAGES, *SOURCES, *SCENARIOS.glob("*.toml")]:
        found = re.search(r"(--[a-z-]+|pip install) '[^\s)]\S*[=\[]", path.read_text("utf-8"))
        assert not found, (path.name, found)


def test_the_manuals_commands_hold_nothing_that_only_sh_reads():
    lines = manual_commands()
    assert len(lines) > 20
    for line in lines:
        assert re.fullmatch(r"""([\w +=:,./-]|"[^"$`\\!%]*")*""", line), line


@pytest.mark.slow
@pytest.mark.parametrize("shell", ["cmd", "powershell", "pwsh", "sh"])
def test_each_shell_gives_the_manuals_commands_the_same_words(shell, tmp_path):
    if not (program := shutil.which(shell)):
        pytest.skip(f"{shell} is not on the PATH")
    (tmp_path / "words.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    lines = manual_commands()
    *flags, script = {"cmd": ["/q", "/c", "s.bat"], "sh": ["s.sh"]}.get(
        shell, ["-NoProfile", "-ExecutionPolicy", "Bypass", "-File", "s.ps1"]
    )
    (tmp_path / script).write_text("".join(f"python words.py {line}\n" for line in lines))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    said = subprocess.check_output(
        [program, *flags, script], cwd=tmp_path, env=os.environ | {"PATH": path}
    )
    assert list(map(json.loads, said.splitlines())) == list(map(shlex.split, lines))


@pytest.mark.parametrize(
    ("word", "in_sh", "on_windows"),
    [
        ("years=5", "years=5", "years=5"),
        ("my run.h5", '"my run.h5"', '"my run.h5"'),
        ("sweep={}", '"sweep={}"', '"sweep={}"'),
        ("a=['x','y']", "\"a=['x','y']\"", "\"a=['x','y']\""),
        ("", '""', '""'),
        (r"out\r.h5", r"'out\r.h5'", r"out\r.h5"),
        (r"R&D\r.h5", r"'R&D\r.h5'", r'"R&D\r.h5"'),
        ('a="x"', "'a=\"x\"'", '"a=""x"""'),
    ],
)
def test_a_word_is_quoted_for_the_shell(word, in_sh, on_windows):
    assert [as_argument(word, windows=each) for each in (False, True)] == [in_sh, on_windows]


def test_a_program_in_a_folder_with_spaces_is_named_without_quotes(tmp_path, monkeypatch):
    (folder := tmp_path / "Jane Doe").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [str(folder / "venv" / "evosim")])
    assert commands._program() == ["./venv/evosim".replace("/", os.sep)]


@pytest.mark.parametrize("words", [["'sweep={}'"], ["'sweep.years=[5,", "6]'"]])
def test_single_quotes_that_cmd_passes_on_are_explained(cli, words):
    ended = cli("ess", COHEN, "--set", *words)
    assert ended.status == 2 and "Use double quotes" in ended.err


def test_the_advice_on_text_that_has_lost_its_quotes_works(cli):
    ended = cli("ess", COHEN, "--set", "life_cycle.yield={ distribution = normal }")
    advised = shlex.split(ended.err[ended.err.rindex("--set") :].rstrip(".\n"))
    advised[1] = advised[1].replace("KEY", "life_cycle.yield").replace("mean = 0", "mean = 9")
    assert '"' not in advised[1] and cli("summarise", COHEN, *advised).status == 0


@pytest.fixture
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    return folder


def test_every_path_of_a_command_may_start_at_home(cli, home):
    (home / "m.csv").write_text(MATRICES)
    evosim.run(small(), "~/r.h5", predict=True)
    for words in (
        "examples cohen --copy ~/copies",
        "compare ~/r.h5 --csv ~/compared.csv",
        "ess ~/copies/cohen.toml --csv=~/ess.csv",
        "demography ~/m.csv --years 1000 --csv ~/cells.csv --xlsx ~/all.xlsx",
    ):
        assert cli(*words.split()).status == 0
    assert not list(Path().iterdir())
    made = {"copies", "compared.csv", "ess.csv", "cells.csv", "all.xlsx"}
    assert made <= {path.name for path in home.iterdir()}
    for command in commands.commands.commands.values():
        for option in (one for one in command.params if isinstance(one.type, click.Path)):
            assert option.type.convert("~/x", option, None) == home / "x"


def test_a_name_that_starts_with_a_tilde_is_no_home_on_windows(home, monkeypatch):
    monkeypatch.setenv("USERNAME", home.name)
    monkeypatch.setattr(Path, "expanduser", lambda path: Path(ntpath.expanduser(path)))
    assert with_home("~$table.csv") == Path("~$table.csv")


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize("command", ["demography", "buffering"])
def test_redirected_output_escapes_only_what_its_encoding_lacks(cli, monkeypatch, command, flags):
    Path("m.csv").write_text(MATRICES)
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert cli(command, "m.csv", "--csv", "é λ.csv", *flags).status == 0
    text = out.buffer.getvalue().decode("cp1252")
    assert json.loads(text)["csv"] == "é λ.csv" if flags else r"é \u03bb.csv" in text


def test_a_script_writes_to_home_and_escapes_what_its_encoding_lacks(home, tmp_path):
    words = [SCENARIOS / "bet_hedging_chapter" / "growth.py", "--quick", "--outputs", "~/out"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    said = subprocess.check_output([sys.executable, *words], cwd=tmp_path, env=environment)
    assert rb"\u03bb" in said and (home / "out").is_dir()


def test_no_text_file_is_read_or_written_in_the_systems_encoding():
    for path in SOURCES:
        if not re.search(r"(read|write)_text\(", source := path.read_text("utf-8")):
            continue
        for call in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)):
            if getattr(call.func, "attr", "") in ("read_text", "write_text"):
                assert "utf-8" in ast.unparse(call), (path.name, call.lineno)
