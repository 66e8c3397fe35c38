"""The shell round the subcommands."""

import io
import shlex
import subprocess
import sys

import pytest

from qhtcli import __version__
from qhtcli.cli.main import MODULES, cli, main
from qhtcli.cli.printer import Printer
from qhtcli.files.samples import open_samples
from tests.helpers import environment


@pytest.mark.parametrize("name", MODULES)
def test_every_help_has_examples_that_parse(run, name):
    text = run(name, "--help").stdout.replace("\\\n", " ")
    examples = [
        shlex.split(line, comments=True) for line in text.splitlines() if line.startswith(f"    qhtcli {name} ")
    ]
    assert examples
    for example in examples:
        cli.get_command(None, name).make_context(name, example[2:])
    assert "--quiet" in text
    assert "--strict" in text


@pytest.mark.slow
def test_help_imports_nothing_heavy():
    script = "import sys; from qhtcli.cli.main import cli; cli(['--help'], standalone_mode=False); print(*sys.modules)"
    words = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert words >= {*MODULES, "click"}
    assert not words & {"numpy", "scipy", "h5py", "rich", "matplotlib", "qhtcli.api.caller"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "offer"),
    [("qhtcli re", "plain,reconstruct\nplain,report\n"), ("qhtcli optimize --fam", "plain,--family\n")],
)
def test_shell_completion(words, offer):
    env = environment(_QHTCLI_COMPLETE="bash_complete", COMP_WORDS=words, COMP_CWORD=words.count(" "))
    assert subprocess.check_output(["qhtcli"], env=env, text=True) == offer


@pytest.mark.parametrize(
    "option",
    [("-n", "0"), ("-n", "1.5"), ("-n", "inf"), ("-n", "many"), ("--efficiency", "nan"), ("--efficiency", "85")],
)
def test_an_impossible_number_is_bad_usage(run, option):
    outcome = run("simulate", "vacuum", *option, "-o", "s.h5")
    assert outcome.exit_code == 2
    assert f"'{option[1]}' is not" in outcome.stderr


def test_a_file_records_what_made_it(run):
    run("simulate", "vacuum", "-n", "1e1", "-o", "a b.h5")
    record = open_samples("a b.h5").info.provenance
    assert (record["command"], record["version"]) == ("qhtcli simulate vacuum -n 1e1 -o 'a b.h5'", __version__)
    assert record["options"]["output"] == "a b.h5"


def test_a_bug_is_one_message_unless_debugging(monkeypatch, capsys):
    monkeypatch.setattr("qhtcli.cli.main.cli", lambda *args, **options: 1 / 0)
    monkeypatch.setattr("qhtcli.cli.signals.SIGNALS", [])
    monkeypatch.setattr("sys.unraisablehook", sys.unraisablehook)
    monkeypatch.setenv("QHTCLI_DEBUG", "")
    with pytest.raises(SystemExit, match="1"):
        main()
    assert "failed unexpectedly (ZeroDivisionError" in capsys.readouterr().err
    monkeypatch.setenv("QHTCLI_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        main()


@pytest.mark.parametrize(("terminal", "quiet"), [(True, False), (True, True), (False, False)])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal, quiet):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("qhtcli.cli.printer.DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")
    with Printer(quiet).progress() as progress:
        progress("Reading [red]", 1, 4)
    if terminal and not quiet:
        assert "Reading [red]" in screen.getvalue()
        assert "25%" in screen.getvalue()
    else:
        assert screen.getvalue() == ""
