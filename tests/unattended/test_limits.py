"""Past a limit the refusal is quick, under a cap of 4 GB of memory and 15 s of processor time."""

import resource

import h5py
import pytest

from qhtcli.files.results import read_result
from tests.helpers import coherent_samples, run_process, snapshot, write_minimal


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
    resource.setrlimit(resource.RLIMIT_CPU, (15, 15))


def capped_refusal(*args):
    before = snapshot()
    outcome = run_process(*args, preexec_fn=cap)
    assert outcome.stderr.count("Error: ") == 1
    assert "Traceback" not in outcome.stderr
    assert snapshot() == before
    return outcome.returncode, outcome.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("reconstruct samples.h5 --dim 1000000 -o old.h5", "200"),
        ("optimize samples.h5 --family I -M 1000000 -o old.h5", "200"),
        ("reconstruct samples.h5 --observable moment:1000000,1000000 -o old.h5", "20"),
        ("reconstruct samples.h5 --method maxlik --bootstrap 1000000000 -o old.h5", "10000"),
        ("simulate vacuum --phases 1000000000 -o samples.h5", "10000"),
        ("simulate vacuum -n 1e30 -o samples.h5", "1e+13"),
        ("simulate fock:n=1000000000 -o samples.h5", "999"),
        ("import notes.txt --phases 0:1:999999 --vacuum-variance 0.5 -o samples.h5", "10000"),
    ],
)
def test_an_option_past_its_limit(command, limit):
    status, message = capped_refusal(*command.split())
    assert status == 2
    assert limit in message.replace(",", "").replace("1000000000", "")


@pytest.mark.slow
@pytest.mark.parametrize("storage", [{}, {"chunks": (1024,), "compression": "gzip"}], ids=["contiguous", "chunked"])
def test_a_tiny_file_that_declares_ten_trillion_samples(storage):
    with h5py.File("huge.h5", "w") as file:
        file.attrs.update(format="qhtcli-samples", format_version=1)
        for key in ("x", "phi"):
            dataset = file.create_dataset(key, (10**13,), "f8", **storage)
            if storage:
                dataset[:10] = dataset[-10:] = 0.5
    status, message = capped_refusal("optimize", "huge.h5", "-o", "old.h5")
    assert status == 1
    assert "huge.h5: /x declares 10,000,000,000,000 values" in message


@pytest.mark.slow
def test_a_text_line_that_never_ends():
    with open("line.csv", "wb") as file:
        file.write(b"x,phi\n0.1,0.2\n0.3,0.4\n" + b"7" * 2**24)
    status, message = capped_refusal("import", "line.csv", "--vacuum-variance", "1", "-o", "samples.h5")
    assert status == 1
    assert "line.csv, line 4 is longer than the limit" in message


@pytest.mark.slow
def test_more_files_than_may_be_open_at_once():
    names = [f"part{seed}.h5" for seed in range(100)]
    for seed, name in enumerate(names):
        write_minimal(name, *coherent_samples(200, seed))
    outcome = run_process(
        "optimize", *names, "-o", "all.h5", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))
    )
    assert outcome.returncode == 0, outcome.stderr
    result = read_result("all.h5")
    assert [entry.name for entry in result.inputs] == names
    assert result.samples == 20_000
    assert result.observables["n"].value == pytest.approx(1.25, abs=4 * result.observables["n"].error)
