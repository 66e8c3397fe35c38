"""Old data that a failure must leave alone."""

import shutil

import pytest

from tests.helpers import invoke, snapshot


@pytest.fixture(scope="session")
def _originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for arguments in (
        ["simulate", "coherent:alpha=1+0.5j", "-n", "4000", "--seed", "1", "-o", folder / "samples.h5"],
        ["reconstruct", folder / "samples.h5", "-o", folder / "result.h5"],
    ):
        assert invoke(*arguments).exit_code == 0
    shutil.copy(folder / "result.h5", folder / "old.h5")
    (folder / "notes.txt").write_text("three weeks of work\n")
    return folder


@pytest.fixture(autouse=True)
def _old_data(_originals, tmp_path, monkeypatch):
    """The current folder holds samples.h5, its result as result.h5 and old.h5, and notes.txt."""
    shutil.copytree(_originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refusal(run):
    """Run a command that must fail with one error and change no file, and return its message."""

    def refused(*args, status=1):
        before = snapshot()
        outcome = run(*args)
        assert (outcome.exit_code, outcome.stdout) == (status, ""), outcome.stderr
        assert outcome.stderr.count("Error: ") == 1
        assert snapshot() == before
        return outcome.stderr

    return refused
