"""Fixtures that take results built by hand through the command."""

import json

import pytest

from qhtcli.files.results import write_result


@pytest.fixture
def report(run):
    """Write a result as best.h5, and run `qhtcli report best.h5 ARGS`, which must end with `status`."""

    def invoke(result, *args, status=0):
        write_result("best.h5", result)
        outcome = run("report", "best.h5", *args)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return invoke


@pytest.fixture
def as_json(report):
    """The one entry of the JSON report, from a parser that refuses NaN and Infinity."""

    def invoke(result, *args):
        (entry,) = json.loads(report(result, "--format", "json", *args).stdout, parse_constant=pytest.fail)["results"]
        return entry

    return invoke
