"""Fixtures for running the command."""

import pytest
from click.testing import CliRunner

from qhtcli.cli.main import cli


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run `qhtcli ARGS` in this process, in a temporary current folder. An exception that escapes fails the test."""
    monkeypatch.chdir(tmp_path)

    def invoke(*args, **options):
        return CliRunner().invoke(
            cli, [str(arg) for arg in args], catch_exceptions=False, prog_name="qhtcli", **options
        )

    return invoke
