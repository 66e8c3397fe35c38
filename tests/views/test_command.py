"""The options of `qhtcli report`, and how it behaves when nobody is watching."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from qhtcli.files.results import write_result
from tests.views import examples

COMMAND = [sys.executable, "-m", "qhtcli", "report", "best.h5"]


@pytest.fixture
def best(run):
    write_result("best.h5", examples.adaptive(warnings=(examples.OFFSET,)))


@pytest.mark.parametrize(
    ("options", "start"),
    [(["out.json"], "{"), (["OUT.CSV"], "path,"), (["out.dat"], "best.h5"), (["out.csv", "--format", "json"], "{")],
)
def test_the_extension_sets_the_format(report, options, start):
    assert report(examples.kernel(), "-q", "-o", *options).output == ""
    assert Path(options[0]).read_text("utf-8").startswith(start)


def test_warnings_travel_with_the_result_and_strict_still_writes(report):
    result = examples.kernel(warnings=(examples.OFFSET,))
    assert report(result, "-q", "-o", "a.json").stderr == f"Warning [offset]: {examples.OFFSET.message}\n"
    report(result, "--strict", "-o", "b.json", status=3)
    assert Path("b.json").read_bytes() == Path("a.json").read_bytes()
    report(examples.kernel(), "--strict")


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["missing.h5", "-o", "out.json"], 1, "missing.h5"),
        (["--compare", "coherent:alpha=one", "-o", "out.json"], 2, "alpha"),
        (["--vacuum-variance", "0"], 2, "vacuum variance"),
        (["--vacuum-variance", "nan"], 2, "vacuum variance"),
        (["best.h5", "-o", "out.npy"], 2, "one result"),
        (["-o", "out.npy", "--save-rho", "./out.npy"], 2, "both name"),
        (["--figure-format", "png"], 2, "--figures"),
        (["--figures", "state.npy"], 1, "folder"),
        (["-o", "./best.h5", "--force"], 1, "never replaced"),
        (["--compare", "file:state.npy", "--save-rho", "state.npy"], 1, "never replaced"),
        (["-o", "other.h5"], 1, "--force"),
        (["-o", "nowhere/out.json", "--save-rho", "rho.npy"], 1, "does not exist"),
        (["-o", "nowhere/out.json", "--figures", "plots"], 1, "does not exist"),
    ],
)
def test_a_refusal_changes_no_file(run, best, options, status, message):
    np.save("state.npy", [1.0, 0.0])
    write_result("other.h5", examples.kernel())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run("report", "best.h5", *options)
    assert (outcome.exit_code, outcome.stdout) == (status, "")
    assert message in outcome.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
def test_cron_hears_nothing_of_a_page_made_without_a_home_or_a_locale(run):
    write_result("best.h5", examples.phase_averaged(0))
    Path("matplotlibrc").write_text("text.usetex: True\nno.such.key: 1\n")
    environment = {"PATH": os.environ["PATH"], "HOME": os.devnull, "LANG": "C", "LC_ALL": "C", "PYTHONUTF8": "0"}
    done = subprocess.run([*COMMAND, "-q", "-o", "page.html"], env=environment, capture_output=True, check=True)
    assert done.stdout + done.stderr == b""
    assert "1.2500 <span" in Path("page.html").read_text("utf-8")


@pytest.mark.slow
def test_an_ascii_pipe_gets_ascii_and_no_heavy_import(best):
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPROFILEIMPORTTIME": "1", "COLUMNS": "20"}
    done = subprocess.run(COMMAND, env=environment, capture_output=True, encoding="ascii", check=True)
    assert "n 1.2500 +/- 0.0062 1.2500 +/- 0.0031 0.750" in " ".join(done.stdout.split())
    assert "\\" not in done.stdout
    assert " rich.table" in done.stderr
    assert " scipy" not in done.stderr
    assert " matplotlib" not in done.stderr


@pytest.mark.slow
def test_a_report_that_is_cut_short_is_an_error(best):
    limited = ["sh", "-c", 'ulimit -f 1; exec "$@" > out.csv', "sh", *COMMAND, "--format", "csv"]
    environment = os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(limited, env=environment, capture_output=True, check=False)
    assert done.returncode == 1
    assert done.stderr.startswith(b"Error: ")


@pytest.mark.slow
@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_a_terminal_gets_colour_unless_told_not_to_and_each_warning_once(best, no_color, coloured):
    screen, terminal = pty.openpty()
    environment = os.environ | {"NO_COLOR": no_color, "TERM": "xterm"}
    shown = b""
    with subprocess.Popen(COMMAND, stdout=terminal, stderr=terminal, env=environment):
        os.close(terminal)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 1 << 16):
                shown += chunk
    os.close(screen)
    assert (b"\x1b[" in shown) == coloured
    assert shown.count(b"--remove-offset") == 1


def test_the_name_of_an_image_is_not_given_to_text(run):
    run("simulate", "vacuum", "-n", 500, "-o", "vacuum.h5")
    outcome = run("report", "vacuum.h5", "-o", "wigner.png")
    assert outcome.exit_code == 2
    assert "--figures" in outcome.stderr


def test_a_format_that_is_not_written_draws_a_warning(report):
    assert ".csv" in report(examples.kernel(0), "-q", "-o", "z.xlsx", "--strict", status=3).stderr
    assert Path("z.xlsx").read_text("utf-8").startswith("best.h5")
    report(examples.kernel(0), "-o", "z.tmp", "--format", "csv", "--strict")


def test_a_warning_that_several_files_share_is_given_once(run, best):
    write_result("other.h5", examples.kernel(warnings=(examples.OFFSET,)))
    outcome = run("report", "best.h5", "other.h5", "-q", "-o", "out.csv")
    assert outcome.stderr == f"Warning [offset]: best.h5, other.h5: {examples.OFFSET.message}\n"
