"""What -o may replace, under any spelling of a path."""

import json
import os
import stat
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

from qhtcli.files.kinds import file_kind
from tests.helpers import QHTCLI, run_process, snapshot

SIMULATE = ("simulate", "vacuum", "-n", "100", "-o")
RECONSTRUCT = ("reconstruct", "samples.h5", "--dim", "2", "-o")
REPORT = ("report", "result.h5", "--format", "json", "-o")


@pytest.fixture(autouse=True)
def _other_files(_old_data):
    Path("other.h5").write_bytes(Path("samples.h5").read_bytes())
    Path("broken.h5").write_bytes(Path("samples.h5").read_bytes()[:5000])
    h5py.File("foreign.h5", "w").close()


def spellings(name):
    os.makedirs("deep/down")
    os.symlink("deep/down", "shortcut")
    os.symlink(name, "soft.h5")
    os.symlink("soft.h5", "softer.h5")
    os.link(name, "hard.h5")
    return [
        name,
        f"./{name}",
        os.path.abspath(name),
        f"deep/../{name}",
        f"shortcut/../../{name}",
        "softer.h5",
        "hard.h5",
    ]


@pytest.mark.parametrize(
    ("command", "target"), [(SIMULATE, "other.h5"), (RECONSTRUCT, "old.h5"), (REPORT, "notes.txt")]
)
def test_like_replaces_like(run, command, target):
    before = Path(target).read_bytes()
    assert run(*command, target).exit_code == 0
    assert Path(target).read_bytes() != before


@pytest.mark.parametrize(
    ("command", "targets"),
    [
        (SIMULATE, ["old.h5", "notes.txt", "foreign.h5", "broken.h5"]),
        (RECONSTRUCT, ["other.h5", "notes.txt", "foreign.h5", "broken.h5"]),
        (REPORT, ["other.h5", "old.h5", "foreign.h5", "broken.h5"]),
    ],
)
def test_any_other_file_needs_force(run, refusal, command, targets):
    for target in targets:
        before = Path(target).read_bytes()
        message = refusal(*command, target)
        assert f"{target} exists" in message
        assert "--force" in message
        assert run(*command, target, "--force").exit_code == 0
        assert Path(target).read_bytes() != before


@pytest.mark.parametrize(
    ("command", "protected"),
    [
        (RECONSTRUCT, "samples.h5"),
        (("optimize", "result.h5", "-o"), "result.h5"),
        (("optimize", "result.h5", "-o"), "samples.h5"),
        (("optimize", "result.h5", "--samples", "other.h5", "-o"), "other.h5"),
        (REPORT, "result.h5"),
        (REPORT, "samples.h5"),
        (("report", "result.h5", "--save-rho"), "samples.h5"),
        (("report", "result.h5", "--compare", "file:ket.npy", "-o"), "ket.npy"),
        (("simulate", "file:ket.npy", "-o"), "ket.npy"),
        (("reconstruct", "samples.h5", "--observable", "fidelity:file:ket.npy", "-o"), "ket.npy"),
        (("optimize", "samples.h5", "--observable", "operator:parity.npy", "-o"), "parity.npy"),
        (("import", "lab.npz", "--vacuum-variance", "0.25", "-o"), "lab.npz"),
        (("import", "lab.npz", "--vacuum", "vacuum.npy", "-o"), "vacuum.npy"),
    ],
)
def test_an_input_is_never_replaced(refusal, command, protected):
    x, phi = np.random.default_rng(0).normal(size=(2, 1000))
    np.save("ket.npy", [0.6, 0.8])
    np.save("parity.npy", np.diag([1, -1]))
    np.save("vacuum.npy", x)
    np.savez("lab.npz", x=x, phi=phi)
    for spelling in spellings(protected):
        assert "never replaced" in refusal(*command, spelling, "--force")


def test_a_link_is_judged_by_its_file_and_stays_a_link(run, refusal):
    os.symlink("notes.txt", "latest.h5")
    assert "--force" in refusal(*SIMULATE, "latest.h5")
    assert run(*SIMULATE, "latest.h5", "--force").exit_code == 0
    assert os.readlink("latest.h5") == "notes.txt"
    assert file_kind("notes.txt") == "samples"


def test_places_that_cannot_hold_a_file(refusal):
    os.mkdir("folder")
    os.symlink("loop.h5", "loop.h5")
    assert "is a folder" in refusal(*SIMULATE, "folder", "--force")
    assert "does not exist" in refusal(*SIMULATE, "nowhere/s.h5")
    assert "does not exist" in refusal(*SIMULATE, "notes.txt/s.h5")
    assert "loop" in refusal(*SIMULATE, "loop.h5")
    assert "too long" in refusal(*SIMULATE, "s" * 300)


@pytest.mark.slow
@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o002, 0o664), (0o077, 0o600)])
def test_new_files_follow_the_umask_and_old_ones_keep_their_mode(run, umask, mode):
    os.chmod("old.h5", 0o640)
    usual = os.umask(umask)
    try:
        for command, target in [(SIMULATE, "s.h5"), (RECONSTRUCT, "r.h5"), (REPORT, "r.json"), (RECONSTRUCT, "old.h5")]:
            assert run(*command, target).exit_code == 0
    finally:
        os.umask(usual)
    modes = [stat.S_IMODE(os.stat(name).st_mode) for name in ("s.h5", "r.h5", "r.json", "old.h5")]
    assert modes == [mode, mode, mode, 0o640]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "mode", "message"),
    [
        ("old.h5", 0o444, "old.h5 exists and is protected by its permissions"),
        (".", 0o555, "old.h5: no permission to write in the folder"),
        ("samples.h5", 0o200, "samples.h5: cannot read: Permission denied"),
    ],
)
def test_permissions_are_respected(path, mode, message):
    as_a_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    if subprocess.run([*as_a_user, "true"], capture_output=True).returncode:
        pytest.skip("root cannot give up its right to every file here")
    before, usual = snapshot(), os.stat(path).st_mode
    os.chmod(path, mode)
    outcome = subprocess.run([*as_a_user, *QHTCLI, *RECONSTRUCT, "old.h5"], capture_output=True, text=True)
    os.chmod(path, usual)
    assert outcome.returncode == 1
    assert message in outcome.stderr
    assert snapshot() == before


def test_a_pipe_is_written_to_and_not_replaced(run):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        assert run(*REPORT, "pipe").exit_code == 0
        assert json.load(pipe)["format"] == "qhtcli-report"
    assert Path("pipe").is_fifo()


@pytest.mark.slow
def test_dev_stdout_appends_to_a_log():
    with open("notes.txt", "a") as log:
        assert run_process(*REPORT, "/dev/stdout", stdout=log).returncode == 0
    old, new = Path("notes.txt").read_text().split("\n", 1)
    assert (old, json.loads(new)["format"]) == ("three weeks of work", "qhtcli-report")
