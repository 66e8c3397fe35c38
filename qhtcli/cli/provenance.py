"""The record of how a file was made."""

import json
import shlex
from datetime import datetime, timezone
from typing import Any

import click

from qhtcli.cli.options import ARGUMENTS
from qhtcli.version import __version__


def provenance(**extra: Any) -> dict[str, Any]:
    """The running command, its version and options, the time in UTC and `extra`, as plain JSON values."""
    context = click.get_current_context()
    record = {
        "command": shlex.join(["qhtcli", *context.meta.get(ARGUMENTS, ())]),
        "version": __version__,
        "options": context.params,
        "time": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        **extra,
    }
    return json.loads(json.dumps(record, default=_plain))


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers as Python's, and anything else, such as a path, as text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
