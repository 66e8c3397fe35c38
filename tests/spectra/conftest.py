"""Fixtures for steady light. Every test runs in a temporary folder."""

import json
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _in_a_temporary_folder(run):
    """`run` changes the folder."""


@pytest.fixture
def entry(run):
    """Run a command that must succeed. Returns the JSON entry of its output, with the warnings' `codes`."""

    def made(*words):
        outcome = run(*words, "-o", "out.h5", "--force")
        assert outcome.exit_code == 0, outcome.stderr
        (found,) = json.loads(run("report", "out.h5", "--format", "json").stdout)["results"]
        return found | {"codes": [each["code"] for each in found["warnings"]], "said": outcome.stderr}

    return made


@pytest.fixture
def refusal(run):
    """Run a command that must fail with one message, and leave nothing behind. Returns the message."""

    def message(*words):
        before = set(Path().iterdir())
        outcome = run(*words, "-o", "refused.h5")
        assert (outcome.exit_code in (1, 2), outcome.stderr.count("Error:")) == (True, 1), outcome.stderr
        assert set(Path().iterdir()) == before
        return outcome.stderr

    return message
