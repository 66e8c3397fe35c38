"""Cron's world: no terminal, no display, no home, no locale, and nobody reading."""

import json
import os
import pty
import re
import subprocess
from pathlib import Path

import pytest

from qhtcli.files.results import read_result
from tests.helpers import coherent_samples, environment, finish, read_terminal, run_process, spawn, write_minimal

CRON = {"PATH": "/usr/bin:/bin", "HOME": "/dev/null/home", "LANG": "C", "LC_ALL": "C"}
ASCII = CRON | {"PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def on_terminal(*args, **variables):
    """All that the command sends to a terminal."""
    ours, theirs = pty.openpty()
    env = environment(**{"TERM": "xterm-256color", "NO_COLOR": None} | variables)
    process = spawn(*args, stdout=theirs, stderr=theirs, env=env)
    screen = read_terminal(ours, theirs)
    assert finish(process).returncode == 0
    return screen.decode()


@pytest.mark.slow
def test_a_sound_quiet_run_prints_nothing_under_cron():
    for command in [
        ("simulate", "coherent:alpha=1+0.5j", "-n", "2e4", "--seed", "1", "-o", "données.h5"),
        ("optimize", "données.h5", "-o", "best.h5"),
        ("report", "best.h5", "-o", "page.html"),
    ]:
        outcome = run_process(*command, "-q", "--strict", env=CRON)
        assert (outcome.returncode, outcome.stdout, outcome.stderr) == (0, "", "")
    assert "données.h5" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_ascii_locale_and_a_name_that_is_not_unicode(run):
    name = os.fsdecode(b"caf\xe9.h5")
    os.rename("samples.h5", name)
    assert run("reconstruct", name, "--dim", "2", "-o", "low.h5").exit_code == 0
    assert read_result("low.h5").inputs[0].name == name
    outcome = run_process("report", "low.h5", env=ASCII)
    assert outcome.returncode == 0
    assert "+/-" in outcome.stdout
    assert "Warning [truncation]" in outcome.stderr
    assert (outcome.stdout + outcome.stderr).isascii()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["reconstruct", "optimize"])
def test_warnings_pass_quiet_and_fail_strict(run, command):
    x, phi = coherent_samples(20_000)
    write_minimal("offset.h5", x + 0.2, phi)
    lenient = run(command, "offset.h5", "-q", "-o", "lenient.h5")
    strict = run(command, "offset.h5", "-q", "--strict", "-o", "strict.h5")
    assert (lenient.exit_code, strict.exit_code) == (0, 3)
    assert "Warning [offset]: " in lenient.stderr
    assert (strict.stdout, strict.stderr) == ("", lenient.stderr)
    report = run("report", "strict.h5", "--format", "json", "-q", "--strict")
    assert report.exit_code == 3
    assert "offset" in [warning["code"] for warning in json.loads(report.stdout)["results"][0]["warnings"]]


@pytest.mark.slow
def test_a_piped_table_keeps_every_digit(run):
    assert run("optimize", "result.h5", "-o", "best.h5").exit_code == 0
    arguments = ("report", "best.h5", "--compare", "coherent:alpha=1+0.5j", "--subensemble")
    narrow, wide = (run(*arguments, env={"COLUMNS": columns}).stdout for columns in ("30", "300"))
    assert re.findall(r"\d+\.\d+", narrow) == re.findall(r"\d+\.\d+", wide) != []
    assert "\x1b" not in narrow


@pytest.mark.slow
def test_no_color_is_respected():
    colour = re.compile(r"\x1b\[(\d+;)*(3\d|9[0-7])[;m]")
    assert colour.search(on_terminal("report", "result.h5"))
    assert not colour.search(on_terminal("report", "result.h5", NO_COLOR="1"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [("report", "result.h5"), ("report", "result.h5", "--format", "json"), ("--help",)]
)
def test_a_closed_pipe_ends_the_run_without_a_word(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    outcome = run_process(*arguments, stdout=writing)
    os.close(writing)
    assert (outcome.returncode, outcome.stderr) == (1, "")


@pytest.mark.slow
def test_closed_standard_streams_do_not_reach_the_output():
    script = "qhtcli reconstruct samples.h5 --dim 2 -o new.h5 <&- >&- 2>&-"
    assert subprocess.run(["sh", "-c", script], env=environment()).returncode == 0
    assert read_result("new.h5").samples == 4000


def test_a_file_name_cannot_drive_the_terminal(refusal):
    assert "\\x1b]0;title\\x07.h5" in refusal("report", "\x1b]0;title\x07.h5")


@pytest.mark.slow
def test_a_warning_wraps_at_words_on_a_terminal_and_is_one_line_in_a_log(run):
    arguments = ("reconstruct", "samples.h5", "--dim", "2", "-q", "-o", "low.h5")
    shown, logged = on_terminal(*arguments, COLUMNS="50"), run(*arguments).stderr
    assert max(map(len, shown.splitlines())) < 50
    assert shown.split() == logged.split()
    assert all(line.startswith("Warning [") for line in logged.splitlines())


@pytest.mark.slow
def test_a_log_of_both_streams_has_each_warning_once(run):
    run("reconstruct", "samples.h5", "--dim", "2", "-o", "low.h5")
    log = run_process("report", "low.h5", stderr=subprocess.STDOUT).stdout
    assert log.count("The state reaches past") == 1
