"""Running `import` on files that a test has just written."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

from qhtcli.core.samples import SampleInfo
from qhtcli.files.samples import open_samples


@dataclass
class Samples:
    x: np.ndarray
    phi: np.ndarray | None
    info: SampleInfo
    said: str

    @property
    def codes(self):
        return [notice.code for notice in self.info.warnings]

    def match(self, x, degrees):
        np.testing.assert_allclose(self.x, x, rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(np.degrees(self.phi), np.broadcast_to(degrees, len(x)), atol=1e-9)


@pytest.fixture
def attempt(run):
    """Import at a scale of 1, unless the arguments give another."""

    def invoke(*args):
        scale = [] if {"--vacuum", "--vacuum-variance"} & set(args) else ["--vacuum-variance", "0.25"]
        Path("out.h5").unlink(missing_ok=True)
        return run("import", *args, *scale, "-o", "out.h5")

    return invoke


@pytest.fixture
def imported(attempt):
    def invoke(*args):
        result = attempt(*args)
        assert result.exit_code == 0, result.output
        with h5py.File("out.h5") as file:
            x, phi = file["x"][:], file["phi"][:] if "phi" in file else None
        return Samples(x, phi, open_samples("out.h5").info, result.stderr)

    return invoke


@pytest.fixture
def refused(attempt):
    """The message of an import that fails and leaves nothing behind."""

    def invoke(*args, status=1):
        before = set(Path().iterdir()) - {Path("out.h5")}
        result = attempt(*args)
        assert result.exit_code == status, result.output
        assert set(Path().iterdir()) == before
        return result.stderr

    return invoke


@pytest.fixture
def save(run):
    """Write text or bytes into the test's folder, and give the name back."""

    def write(content, name="data.csv", encoding="utf-8"):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return name

    return write
